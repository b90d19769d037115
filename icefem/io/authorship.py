"""Whether icefem wrote a file, told from its content, so that the answer survives a move or a crash."""

import json
import mmap
import re
from contextlib import suppress
from pathlib import Path

PICTURE_MARK = "Drawn by icefem"
"""In the metadata of every picture."""
FIT_HEADING = "# The glacier that icefem invert fitted."

_XML = r"\A<\?xml version='1.0' encoding='utf-8'\?>\n<VTKFile "
_SIGNS = {
    ".csv": r"\A(x,(y,)?bed,surface,thickness,u_surface|time,step,volume,volume_above_flotation"
    r"|iteration,misfit|strength,misfit|model,max_surface_speed),",
    ".json": r'\A\{\n  "converged": (true|false),\n  "error": ',
    ".toml": r"\A" + FIT_HEADING,
    ".nc": "icefem_format_version|Maps of an ice-flow run",
    ".tif": '<Item name="model_year">',
    **dict.fromkeys([".pvd", ".pvtu", ".vtu"], _XML),
    **dict.fromkeys([".png", ".gif"], PICTURE_MARK),
}


def _predates_marks(folder: Path) -> bool:
    """Whether a run began there under format 1 or 2, which marked no pictures and listed no inputs."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        return "icefem" in summary["versions"] and summary.get("periods", [{}])[0].get("inputs") is None
    return False


def is_ours(path: Path) -> bool:
    """False if there is no such file. An empty one counts, since a power cut can leave it."""
    if not path.is_file():
        return False
    if not path.stat().st_size:
        return True
    sign = _SIGNS[path.suffix]
    if sign == PICTURE_MARK:
        runs = path.parent.iterdir() if path.stem == "comparison" else [path.parent]
        sign += r"|\A(\x89PNG|GIF8)" * any(map(_predates_marks, runs))
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return bool(re.search(sign.encode(), content))
