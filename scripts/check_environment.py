"""Exit with 0 if this Python has the pinned packages, and this checkout installed as editable."""

import json
import sys
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def has_pins() -> bool:
    lines = (line.partition("#")[0].strip() for line in (ROOT / "requirements.txt").read_text().splitlines())
    pins = (line.split("==") for line in lines if line)
    return all(metadata.version(name) == version for name, version in pins)


def has_checkout() -> bool:
    origin = json.loads(metadata.distribution("icefem").read_text("direct_url.json") or "{}")
    editable = origin.get("url") == ROOT.as_uri() and origin.get("dir_info", {}).get("editable", False)
    return editable and Path(sys.executable).with_name("icefem").exists()


if __name__ == "__main__":
    try:
        sys.exit(0 if has_pins() and has_checkout() else 1)
    except metadata.PackageNotFoundError:
        sys.exit(1)
