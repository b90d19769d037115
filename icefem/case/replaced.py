"""The fields that a script has replaced, as state.nc keeps them for a restart."""

from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.io.records import Snapshot
from icefem.settings.base import ProjectPath, seen_from
from icefem.settings.field import Source

LOST = None
"""Stands for a Python function, which cannot be stored."""


def encode(replaced: dict[str, Any], folder: Path) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Values by their keys as JSON can hold them, and the arrays that those refer to."""
    arrays: dict[str, Floats] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, Source):
            keys = {name: plain(item) for name, item in value if item is not None}
            return LOST if keys.get("value", 0) is LOST else {"source": keys}
        if isinstance(value, np.ndarray):
            columns = {
                f"step_set_{len(arrays) + index}": column
                for index, column in enumerate(value.reshape(len(value), -1).T)
            }
            arrays.update(columns)
            return {"columns": list(columns), "shape": value.shape}
        if isinstance(value, Path):
            return seen_from(folder, value)
        return LOST if callable(value) else value

    return {key: plain(value) for key, value in replaced.items()}, arrays


def decode(stored: Snapshot, folder: Path) -> dict[str, Any]:
    """The reverse."""

    def value(plain: Any) -> Any:
        if not isinstance(plain, dict):
            return plain
        if "columns" in plain:
            return np.column_stack([stored.fields[name] for name in plain["columns"]]).reshape(plain["shape"])
        keys = dict(plain["source"])
        if "value" in keys:
            keys["value"] = value(keys["value"])
        if "file" in keys and not Path(keys["file"]).is_absolute():
            keys["file"] = ProjectPath(folder.resolve(), keys["file"])
        return Source(**keys)

    return {key: value(plain) for key, plain in stored.notes.get("replaced", {}).items()}
