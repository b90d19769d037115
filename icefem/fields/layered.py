"""Fields that vary with depth, from a NetCDF variable with layers or an array with a value for each level."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.files import Recipe, from_file
from icefem.fields.points import Points, Quantity
from icefem.fields.readers.formats import format_of
from icefem.fields.readers.netcdf import read_layers
from icefem.settings.field import Source

_THINNEST = 1e-9
_PLACES: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    "depth": lambda at: at["depth"],
    "z": lambda at: at["z"],
    "height": lambda at: at["thickness"] - at["depth"],
    "zeta": lambda at: at["depth"] / np.maximum(at["thickness"], _THINNEST),
    "sigma": lambda at: 1 - at["depth"] / np.maximum(at["thickness"], _THINNEST),
}
"""Each kind of vertical coordinate, from the variables of a formula."""


def _between(kind: str, positions: Floats, layers: Callable[[Mapping[str, Any]], Floats]) -> Any:
    """Linear between layers, which are (layers, points), and constant beyond."""
    order = np.argsort(positions)

    def evaluate(values: Mapping[str, Any]) -> Floats:
        stack = layers(values)
        place = np.interp(_PLACES[kind](values), positions[order], np.arange(len(order)))
        lower, points = np.minimum(place.astype(int), len(order) - 2), np.arange(stack.shape[1])
        below, above = stack[order[lower], points], stack[order[lower + 1], points]
        return below + (place - lower) * (above - below)

    return evaluate


def from_layers(path: Path, source: Source, points: Points, quantity: Quantity) -> Recipe | None:
    """None if the file has no layers, or the source takes just one."""
    if source.band or source.formula or source.against or format_of(path, source) != "NetCDF":
        return None
    if not (found := read_layers(path, source)):
        return None
    kind, positions = found
    if not (np.isfinite(positions).all() and len(np.unique(positions)) == len(positions)):
        raise InputError(f"the layers of {path} must each have a position of their own")
    parts = [
        from_file(path, source.model_copy(update={"band": band + 1}), points, quantity)
        for band in range(len(positions))
    ]
    uses = parts[0].uses | ({"z"} if kind == "z" else {"depth", "thickness"})
    evaluate = _between(kind, positions, lambda values: np.array([part.evaluate(values) for part in parts]))
    return Recipe(uses, evaluate, parts[0].units)


def from_columns(columns: Floats, units: str | None, levels: Floats) -> Recipe:
    """From (points, levels)."""
    if columns.shape[1] != len(levels):
        raise InputError(
            f"has {columns.shape[1]} values for each point, but the mesh has {len(levels)} levels"
        )
    return Recipe(frozenset({"depth", "thickness"}), _between("sigma", levels, lambda _: columns.T), units)
