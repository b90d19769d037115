"""Fields that come from files."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.data.curve import Axis, bridge, calendar_reach, calendar_spans, make_axis, rising
from icefem.data.gaps import MAX_GAP, GapReport, no_data
from icefem.data.grid import GridSampler
from icefem.data.points import Points, Quantity, describe_span
from icefem.data.profiles import by_year_and_height
from icefem.data.readers.columns import is_map, read_columns, read_xyz
from icefem.data.readers.formats import Raster, format_of
from icefem.data.readers.geotiff import read_esri_ascii, read_geotiff
from icefem.data.readers.netcdf import read_netcdf
from icefem.data.readers.parsing import read_table
from icefem.data.readers.times import has_times
from icefem.data.sampler import Sampler, Values
from icefem.data.scattered import ScatteredSampler
from icefem.errors import InputError, warn
from icefem.formula import Formula
from icefem.settings.field import SERIES_KEYS, Source

type SliceSampler = Callable[[int], tuple[Floats, Floats]]
"""For one of a file's times, this gives the value at each point and the part of its data that was missing."""

_ALL = slice(None)
_SELECTORS = {"NetCDF": "variable", "text": "column", "vector": "column"}
"""These keys pick a part of a file by name."""
_KEPT_VALUES = 16e6
"""A series keeps its last records up to so many values, since step control goes over a span many times."""


def along(axis: Axis, heights: Floats, units: str | None) -> Sampler:
    """Make a piecewise-linear curve against one variable."""

    def evaluate(values: Values) -> Floats:
        return axis.interpolate(heights, np.asarray(values[axis.name], dtype=float))

    return Sampler(
        frozenset([axis.name]), evaluate, units, ((axis, evaluate),) * (axis.name == "t"), is_linear=True
    )


def from_file(source: Source, points: Points, quantity: Quantity) -> Sampler:
    """Give the field that a file holds, at these points."""
    if quantity.records and source.against is None and format_of(source) == "text":
        is_station = has_times(read_table(source.files[0], source.decimal))
        source = source.model_copy(update={"against": "t"}) if is_station else source
    if source.against == "surface" and (profiles := by_year_and_height(source)):
        return profiles
    if source.against not in (None, "x", "xy"):
        return _curve(source, quantity)
    if format_of(source) == "vector":
        from icefem.data.readers.drawings import in_outlines

        if (inside := in_outlines(source, points)) is not None:
            return Sampler(frozenset(), lambda _: inside, source.units)
    raster = open_raster(source, points.on_map, points.crs)
    if quantity.is_mask:
        read, source = raster.read, source.model_copy(update={"fill": 0.0})
        raster = replace(raster, read=lambda *window: (np.abs(read(*window)) > 0).astype(float), units=None)
    for key in SERIES_KEYS if raster.times is None else ():
        if getattr(source, key) is not None:
            raise InputError(
                f"{key} needs a series in time, but {source.file} has one time. "
                'In a table, set against = "t".'
            )
    if not len(points):
        uses = frozenset([] if raster.times is None or source.year is not None else ["t"])
        return Sampler(uses, lambda _: np.empty(0), raster.units)
    sample, report = _slice_sampler(raster, source, points), GapReport(quantity.key, source, points)

    @functools.lru_cache(maxsize=max(int(_KEPT_VALUES / len(points)), 3))
    def record(index: int) -> Floats:
        if points.sharing and points.sharing.is_survey:
            return np.zeros(len(points))
        try:
            values, missing = sample(index)
            report.check(missing)
        except InputError as error:
            if raster.times is None:
                raise
            raise InputError(f"at t = {raster.times[index]:.9g}, {error}") from error.__cause__
        return values

    if raster.times is not None:
        axis, order = time_axis(raster.times, raster.time_bounds, source, is_climate=bool(quantity.records))

        def evaluate(values: Values) -> Floats:
            *ends, weight = axis.locate(np.asarray(values["t"], dtype=float))
            before, after = (np.array([*map(record, order[each].ravel().tolist())]) for each in ends)
            return (before + weight * (after - before)).reshape(*weight.shape[:1], -1)

        if source.year is None:
            return Sampler(
                frozenset("t"), evaluate, raster.units, ((axis, evaluate),), is_linear=True, crs=raster.crs
            )
    constant = record(0) if raster.times is None else evaluate({"t": source.year or 0.0})
    return Sampler(frozenset(), lambda _: constant, raster.units, crs=raster.crs)


def time_axis(
    times: Floats, bounds: Floats | None, source: Source, *, is_climate: bool = False
) -> tuple[Axis, Indices]:
    """Give a file's times in rising order, and the place in the file of each."""
    order = np.argsort(times)
    at, spans = times[order], None if bounds is None else bounds[order]
    axis = make_axis("t", at, source, calendar_spans(at, source, spans) if is_climate else spans)
    if spans is None and axis.entries is None:
        axis = replace(axis, bounds=calendar_reach(at, source))
    return axis, order


def part_of(source: Source, name: str) -> Source:
    """Give what a name stands for in a source's formula, in the units in which it is stored."""
    selector = _SELECTORS.get(format_of(source))
    if selector is None and name != "value":
        raise InputError(
            f"formula: {source.file} has no named variables, so it offers only value, and no {name}"
        )
    return source.model_copy(update={"formula": None} | ({} if name == "value" else {str(selector): name}))


def holds(source: Source, name: str, points: Points) -> bool:
    """Say whether a file has a variable or a column of this name."""
    try:
        return bool(open_raster(part_of(source, name), points.on_map, points.crs))
    except InputError:
        return False


def _combined(formula: Formula, parts: Mapping[str, Raster], units: str | None) -> Raster:
    """Work a formula out at each pixel. It has a gap wherever one of its parts does, or it is not finite."""
    name, leading = max(parts.items(), key=lambda part: part[1].times is not None)
    for other, part in parts.items():
        axes = ("x", "y") if part.times is None else ("x", "y", "times")
        if not all(np.array_equal(getattr(part, axis), getattr(leading, axis)) for axis in axes):
            raise InputError(f"formula: {name} and {other} are not given at the same places and times")

    def read(time: int, rows: slice, columns: slice) -> Floats:
        values = {
            key: part.read(0 if part.times is None else time, rows, columns) for key, part in parts.items()
        }
        result = formula(**values)
        return np.where(np.isfinite([result, *values.values()]).all(axis=0), result, np.nan)

    return replace(leading, read=read, units=units)


def _joined(parts: Mapping[Path, Raster]) -> Raster:
    """Make one series of the records of several files."""
    first_path, first = next(iter(parts.items()))
    owners: dict[float, tuple[Path, int]] = {}
    for path, part in parts.items():
        if part.times is None:
            raise InputError(f"{path} has no time, so it cannot be part of a series")
        for key in "x", "y", "crs", "units":
            if not np.array_equal(getattr(part, key), getattr(first, key)):
                raise InputError(f"{path} and {first_path} differ in their {key}, so they are no one series")
        for index, time in enumerate(part.times.tolist()):
            if owners.setdefault(time, (path, index))[0] != path:
                raise InputError(f"{owners[time][0]} and {path} both have the time {time:.9g}")
    records, bounds = list(owners.values()), [part.time_bounds for part in parts.values()]
    spans = None if any(each is None for each in bounds) else np.vstack(bounds)  # type: ignore[arg-type]

    def read(time: int, *window: Any) -> Floats:
        return parts[records[time][0]].read(records[time][1], *window)

    return replace(first, read=read, times=np.array(list(owners)), time_bounds=spans)


def open_raster(source: Source, xy: Floats | None, mesh_crs: str | None = None) -> Raster:
    """Open a source of any format.

    The mesh's map coordinates help to tell x y z text from a profile, and its projection to place NetCDF.
    """
    if source.formula is not None:
        formula = Formula(source.formula)
        parts = {name: open_raster(part_of(source, name), xy, mesh_crs) for name in sorted(formula.uses)}
        return _combined(formula, parts, source.units)
    (path, *others), kind = source.files, format_of(source)
    if others and kind != "NetCDF":
        raise InputError(
            f'{source.file} stands for several files. Only NetCDF and tables against = "t" make a series.'
        )
    if others:
        return _joined({each: read_netcdf(each, source, mesh_crs, is_part=True) for each in source.files})
    match kind:
        case "NetCDF":
            return read_netcdf(path, source, mesh_crs)
        case "GeoTIFF":
            return read_geotiff(path, source)
        case "ESRI ASCII":
            return read_esri_ascii(path, source)
        case "vector":
            from icefem.data.readers.drawings import read_point_features

            return read_point_features(source)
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


def _curve(source: Source, quantity: Quantity) -> Sampler:
    """Read a table against time, an elevation or the thickness. The rows of several files make one."""
    name, path, key = str(source.against), source.file, quantity.key
    format_of(source)
    parts = [
        read_columns(read_table(each, source.decimal).where(source.select), source, 1)
        for each in source.files
    ]
    if len({part.units for part in parts}) > 1:
        raise InputError(f"the files of {path} differ in their units")
    rows = np.vstack([np.column_stack([part.coordinates[:, 0], part.values]) for part in parts])
    at, heights = rising(rows[:, 0], rows[:, 1], name, source)
    gaps = np.isnan(heights)
    if gaps.any() and source.fill is None:
        found = f"{path} has gaps in {gaps.sum()} of {len(gaps)} rows ({describe_span(name, at[gaps])})"
        limit = MAX_GAP if source.max_gap is None else source.max_gap
        if gaps.mean() > limit or gaps.all():
            raise InputError(
                f"{found}. Raise {key}.max_gap from {limit:g} to bridge them, or set {key}.fill."
            )
        warn(f"{key}: {found}. They were filled from their edges.")
    spans = calendar_spans(at, source, None) if quantity.records and name == "t" else None
    return along(make_axis(name, at, source, spans), bridge(at, heights, source.fill), parts[0].units)
