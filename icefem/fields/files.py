"""Fields that come from files."""

import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.errors import InputError, InputWarning
from icefem.fields.curve import Axis, bridge, make_axis, rising
from icefem.fields.derived import combine, indicator
from icefem.fields.distortion import warn_if_turned
from icefem.fields.gaps import MAX_GAP, GapReport, no_data
from icefem.fields.grid import GridSampler
from icefem.fields.points import Points, Quantity, describe_span
from icefem.fields.readers.columns import is_map, read_columns
from icefem.fields.readers.formats import format_of
from icefem.fields.readers.geotiff import read_geotiff
from icefem.fields.readers.gridded_text import read_esri_ascii, read_xyz
from icefem.fields.readers.netcdf import read_netcdf
from icefem.fields.readers.raster import Raster
from icefem.fields.readers.table import read_table
from icefem.fields.scattered import ScatteredSampler
from icefem.formula import Formula
from icefem.settings.field import SERIES_KEYS, Source

type Evaluator = Callable[[Mapping[str, Any]], Floats]
type SliceSampler = Callable[[int], tuple[Floats, Floats]]
"""For one of a file's times: the value at each point, and the part of its data that was missing."""

_ALL = slice(None)
_SELECTORS = {"NetCDF": "variable", "text": "column"}
"""The key that picks a part of a file by name."""


@dataclass(frozen=True)
class Recipe:
    """How to evaluate a field."""

    uses: frozenset[str]
    evaluate: Evaluator
    units: str | None = None
    """Those of what `evaluate` gives."""
    axis: Axis | None = None
    """The axis along which the field is piecewise linear, if it is."""
    broadcasts: bool = False
    """Whether `evaluate` can take a column of times."""


def along(axis: Axis, heights: Floats, units: str | None) -> Recipe:
    """A piecewise-linear curve against one variable."""

    def evaluate(values: Mapping[str, Any]) -> Floats:
        return axis.interpolate(heights, np.asarray(values[axis.name], dtype=float))

    return Recipe(frozenset([axis.name]), evaluate, units, axis, broadcasts=True)


def from_file(path: Path, source: Source, points: Points, quantity: Quantity) -> Recipe:
    """The field that a file holds, at these points."""
    if source.against not in (None, "x", "xy"):
        return _curve(path, source, quantity.key)
    raster = open_raster(path, source, points.on_map, points.crs)
    if quantity.is_mask:
        raster, source = indicator(raster), source.model_copy(update={"fill": 0.0})
    for key in SERIES_KEYS if raster.times is None else ():
        if getattr(source, key) is not None:
            raise InputError(
                f'{key} needs a series in time, but {path} has one time. In a table, set against = "t".'
            )
    if quantity.is_component and points.xy.shape[1] == 2 and len(points):
        warn_if_turned(quantity.key, raster.crs, points.crs, points.xy)
    if not len(points):
        uses = frozenset([] if raster.times is None or source.year is not None else ["t"])
        return Recipe(uses, lambda values: np.empty(0), raster.units)
    sample, report = _slice_sampler(raster, source, points), GapReport(quantity.key, source, points)

    # Three, since a rejected time step goes back to the interval before.
    @functools.lru_cache(maxsize=3)
    def at_time(index: int) -> Floats:
        try:
            values, missing = sample(index)
            report.check(missing)
        except InputError as error:
            if raster.times is None:
                raise
            raise InputError(f"at t = {raster.times[index]:.9g}, {error}") from error.__cause__
        return values

    if raster.times is None:
        constant = at_time(0)
        return Recipe(frozenset(), lambda values: constant, raster.units)
    axis, order = time_axis(raster.times, raster.time_bounds, source)

    def evaluate(values: Mapping[str, Any]) -> Floats:
        before, after, weight = axis.locate(np.asarray(values["t"], dtype=float))
        return (1 - weight) * at_time(int(order[before])) + weight * at_time(int(order[after]))

    if source.year is None:
        return Recipe(frozenset("t"), evaluate, raster.units, axis)
    constant = evaluate({"t": source.year})
    return Recipe(frozenset(), lambda values: constant, raster.units)


def time_axis(times: Floats, bounds: Floats | None, source: Source) -> tuple[Axis, Indices]:
    """A file's times in rising order, and the place in the file of each."""
    order = np.argsort(times)
    return make_axis("t", times[order], source, None if bounds is None else bounds[order]), order


def open_raster(path: Path, source: Source, xy: Floats | None, mesh_crs: str | None = None) -> Raster:
    """Open a file of any format.

    The mesh's map coordinates help to tell x y z text from a profile, and its projection to place NetCDF.
    """
    if source.formula is not None:
        formula, selector = Formula(source.formula, any_names=True), _SELECTORS.get(format_of(path, source))
        if selector is None and formula.uses != {"value"}:
            raise InputError(f"formula: {path} has no named variables, so the formula may use only value")
        parts = {
            name: open_raster(
                path,
                source.model_copy(
                    update={"formula": None} | ({} if name == "value" else {str(selector): name})
                ),
                xy,
                mesh_crs,
            )
            for name in sorted(formula.uses)
        }
        return combine(formula, parts, source.units)
    match format_of(path, source):
        case "NetCDF":
            return read_netcdf(path, source, mesh_crs)
        case "GeoTIFF":
            return read_geotiff(path, source)
        case "ESRI ASCII":
            return read_esri_ascii(path, source)
    table = read_table(path, source.decimal).where(source.select)
    if is_map(table, source, xy):
        return read_xyz(table, source)
    columns = read_columns(table, source, 1)
    return Raster(columns.coordinates[:, 0], None, lambda *_: columns.values[None], columns.units)


def _slice_sampler(raster: Raster, source: Source, points: Points) -> SliceSampler:
    if raster.x is None:
        return functools.partial(_sample_uniform, raster, source, points)
    if raster.y is None:
        return functools.partial(_sample_profile, raster, source, points)
    if points.on_map is None:
        raise InputError(f"{source.file} is a map, but the mesh is a flowline. Place it with mesh.flowline.")
    return (ScatteredSampler if raster.scattered else GridSampler)(raster, source, points)


def _sample_uniform(raster: Raster, source: Source, points: Points, time: int) -> tuple[Floats, Floats]:
    value = raster.read(time, _ALL, _ALL).item()
    if np.isnan(value) and source.fill is None:
        raise no_data(source)
    return np.full(len(points), source.fill if np.isnan(value) else value), np.zeros(len(points))


def _sample_profile(raster: Raster, source: Source, points: Points, time: int) -> tuple[Floats, Floats]:
    at, values = rising(np.asarray(raster.x), raster.read(time, _ALL, _ALL)[0], "x", source)
    if np.isnan(values).all() and source.fill is None:
        raise no_data(source)
    axis = Axis("x", at, source)
    missing = axis.interpolate(np.isnan(values).astype(float), points.x)
    return axis.interpolate(bridge(at, values, source.fill), points.x), missing


def _curve(path: Path, source: Source, key: str) -> Recipe:
    """A table against time, an elevation or the thickness."""
    name = str(source.against)
    format_of(path, source)
    columns = read_columns(read_table(path, source.decimal).where(source.select), source, 1)
    at, heights = rising(columns.coordinates[:, 0], columns.values, name, source)
    gaps = np.isnan(heights)
    if gaps.any() and source.fill is None:
        found = f"{path} has gaps in {gaps.sum()} of {len(gaps)} rows ({describe_span(name, at[gaps])})"
        limit = MAX_GAP if source.max_gap is None else source.max_gap
        if gaps.mean() > limit or gaps.all():
            raise InputError(
                f"{found}. Raise {key}.max_gap from {limit:g} to bridge them, or set {key}.fill."
            )
        warnings.warn(f"{key}: {found}. They were filled from their edges.", InputWarning, stacklevel=2)
    return along(make_axis(name, at, source), bridge(at, heights, source.fill), columns.units)
