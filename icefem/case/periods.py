"""The case that held in each period of a run, and how a restart's case differs from the last.

A period has its `start`, the keys that `changed` then, its `case`, and its `inputs`. Those are a digest of
each file and array, with the file's path from the run's folder. A state of format 1 or 2 has no inputs.
"""

import hashlib
import json
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from icefem.io.records import Snapshot
from icefem.settings.base import Settings, leaves, seen_from

type Period = dict[str, Any]

_PATH_KEYS = (".file", ".state", ".footprint", ".outline", ".flowline")


@lru_cache
def _digest(path: Path, _size: int, _modified: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def period_of(case: Settings, folder: Path | None, start: float) -> Period:
    """Without a folder there can be no restart, so the inputs are not read."""
    inputs: dict[str, dict[str, str]] = {}
    for key, value in leaves(case):
        if folder and isinstance(value, np.ndarray):
            inputs[key] = {"sha256": hashlib.sha256(value.tobytes()).hexdigest()}
        elif folder and isinstance(value, Path) and value.is_file():
            digest = _digest(value, value.stat().st_size, value.stat().st_ctime_ns)
            inputs[key] = {"file": seen_from(folder, value), "sha256": digest}
    return {"start": start, "changed": [], "case": json.loads(case.model_dump_json()), "inputs": inputs}


def stored_periods(stored: Snapshot) -> list[Period]:
    case = json.loads(stored.case or "{}")
    return stored.notes.get("periods") or [{"start": first_year(case), "changed": [], "case": case}]


def first_year(case: dict[str, Any]) -> float:
    return (case.get("time") or {}).get("start", 0.0)


def stored_inputs(stored: Snapshot, folder: Path) -> list[Path]:
    """The files that a run has read, both where they were and where they would have moved with its folder."""
    return [
        folder / value
        for period in stored_periods(stored)
        for key, value in leaves(period)
        if key.endswith(_PATH_KEYS) and isinstance(value, str)
    ]


def differences(before: Period, now: Period) -> dict[str, str]:
    """Each key that differs, with words for how. Files count by their content, wherever they lie."""
    old, new = (dict(leaves(period["case"])) for period in (before, now))
    found = {}
    for key in old | new:
        was, given = (period.get("inputs", {}).get(key) for period in (before, now))
        if was and given:
            if was["sha256"] != given["sha256"]:
                found[key] = f"{Path(given['file']).name} differs" if "file" in given else "its values differ"
        elif given and "file" in given and isinstance(old.get(key), str):
            if Path(old[key]).name != Path(given["file"]).name:
                found[key] = f"was {old[key]}, is {new[key]}"
        elif old.get(key) != new.get(key):
            found[key] = f"was {old.get(key, 'not set')}, is {new.get(key, 'not set')}"
    return found


def touches(key: str, changed: Iterable[str]) -> bool:
    """Whether a key, or one within it, is among these."""
    return any(f"{each}.".startswith(f"{key}.") for each in changed)


def describe(found: dict[str, str], path: Path) -> str:
    return (
        f"The case differs from that of {path}: "
        + "; ".join(f"{key} ({how})" for key, how in found.items())
        + "."
    )
