"""The case of a fitted glacier, for Python and as a file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from icefem import fields
from icefem.arrays import Floats
from icefem.io.authorship import FIT_HEADING
from icefem.io.folder import FIT
from icefem.mesh.sources.mask import MASK
from icefem.settings.base import Settings, seen_from
from icefem.settings.case import Case

NAMES = {
    "friction": "friction_coefficient",
    "rate_factor": "rate_factor",
    "thickness": "thickness",
    "bed": "bed",
}
"""What each control is called among the results."""


class NotWritable(Exception):
    """A case holds a Python function."""


def _given(table: Settings) -> dict[str, Any]:
    return {name: value for name, value in table if name in table.model_fields_set and value is not None}


def fitted_case(case: Case, values: Mapping[str, Floats], crs: str | None, walls: Iterable[str]) -> Case:
    """With the controls as arrays. `values` are from `Objective.fitted`, and the mesh has these `walls`."""
    tables = {
        name: table for name, table in _given(case).items() if name not in ("observations", "inversion")
    }

    def change(name: str, *removed: str, **keys: Any) -> None:
        kept = {key: value for key, value in _given(getattr(case, name)).items() if key not in removed}
        tables[name] = kept | {key: value for key, value in keys.items() if value is not None}

    if "factor_on_friction" in values:
        change("friction", fitted_factor=values["factor_on_friction"])
    elif "friction" in values:
        change("friction", "fitted_factor", coefficient=values["friction"])
    if "factor_on_rate_factor" in values:
        change("ice", fitted_factor=values["factor_on_rate_factor"])
    elif "enhancement" in values:
        change("ice", "fitted_factor", enhancement=values["enhancement"])
    elif "rate_factor" in values:
        change("ice", "temperature", "enhancement", "fitted_factor", rate_factor=values["rate_factor"])
    if "temperature" in values:
        change("heat", initial_temperature=values["temperature"], initial_water=values["water_content"])
    if "thickness" in values:
        change("geometry", "surface", "state", bed=values["bed"], thickness=values["thickness"])
        # The mesh may have come from the geometry's files, which are now gone.
        mesh, extent = case.mesh, {}
        if not (mesh.x or mesh.outline or mesh.flowline or mesh.footprint):
            x, y = fields.raster_extent(case.geometry, crs, mesh.mask)
            extent = {"x": x, "y": y, "resolution": mesh.resolution or fields.pixel_size(mesh.mask, crs)}
            if MASK in case.boundaries:  # Its condition held on the raster's sides, as it will not on these.
                tables["boundaries"] = (
                    dict.fromkeys(filter(None, walls), case.boundaries[MASK]) | case.boundaries
                )
        change("mesh", crs=crs, **extent)
    return Case(**tables)


def as_toml(case: Case, values: Mapping[str, Floats], folder: Path) -> tuple[str, dict[str, Floats]]:
    """Its text for this folder, and the arrays that it reads from the fit's own file, beyond these values."""
    arrays: dict[str, Floats] = {}

    def plain(value: Any, key: str) -> Any:
        if isinstance(value, Settings):
            value = _given(value)
        if isinstance(value, dict):
            if isinstance(value.get("value"), np.ndarray):
                return plain(value.pop("value"), key) | value
            return {name: plain(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
        if isinstance(value, np.ndarray):
            name = next((name for name, known in values.items() if np.array_equal(known, value)), None)
            if name is None:
                arrays[name := f"input_{len(arrays) + 1}"] = value
            return {"file": FIT, "variable": name}
        if isinstance(value, list | tuple):
            return [plain(item, key) for item in value]
        if callable(value):
            raise NotWritable(key)
        return seen_from(folder, value) if isinstance(value, Path) else value

    return f"{FIT_HEADING} Keep {FIT} beside this file.\n\n{tomli_w.dumps(plain(case, ''))}", arrays
