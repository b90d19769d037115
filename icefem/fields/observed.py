"""Observations, which keep their gaps and, if they are scattered, their own places."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields import crs
from icefem.fields.files import open_raster, time_axis
from icefem.fields.grid import GridSampler
from icefem.fields.points import Points, Quantity
from icefem.fields.readers.formats import FORMATS
from icefem.fields.readers.raster import Raster
from icefem.fields.readers.text import expecting
from icefem.fields.sampler import as_source, bind, naming
from icefem.fields.units import conversion
from icefem.settings.field import FieldLike, Source

_LEAST_COVER = 0.7
"""A point is observed if this share of the pixels round it are."""


@dataclass(frozen=True)
class Observed:
    values: Floats
    """With NaN in gaps."""
    places: Floats | None = None
    """Their own places, if they are not at the points that were asked for: on the map, or along x."""
    crs: str | None = None
    """The file's coordinate system, along whose axes a vector's components lie."""


def observe(spec: FieldLike, points: Points, quantity: Quantity) -> Observed:
    """A grid, a formula or an array at these points, and any other file at its own."""
    source = as_source(spec)
    if source.file is None or source.against not in (None, "x", "xy") or source.fill is not None:
        return Observed(bind(source, points, quantity)())
    with naming(quantity.key), expecting(FORMATS):
        raster = _at_one_time(open_raster(source.file, source, points.on_map, points.crs), source)
        convert = conversion(raster.units, quantity.units or "", quantity.ice_density)
        if raster.y is not None and points.on_map is None:
            raise InputError(
                f"{source.file} is a map, but the mesh is a flowline. Place it with mesh.flowline."
            )
        if raster.y is not None and not raster.scattered:
            return Observed(convert(_from_grid(raster, source, points)), None, raster.crs)
        values = convert(raster.read(0, slice(None), slice(None))[0])
        if raster.x is None:
            return Observed(np.full(len(points), values.item()))
        if raster.y is None:
            if points.xy.shape[1] == 2:
                raise InputError(f"{source.file} is a profile, but the mesh needs x, y and a value.")
            return Observed(values, raster.x[:, None])
        crs.require_mesh_crs(raster.crs, points.crs)
        return Observed(
            values, crs.transform(np.column_stack([raster.x, raster.y]), raster.crs, points.crs), raster.crs
        )


def _at_one_time(raster: Raster, source: Source) -> Raster:
    if raster.times is None:
        return raster
    if source.year is None:
        raise InputError(f"{source.file} has several times. Set year to take one.")
    axis, order = time_axis(raster.times, raster.time_bounds, source)
    before, after, weight = axis.locate(np.array(source.year))

    def read(_time: int, *window: Any) -> Floats:
        earlier, later = (raster.read(int(order[index]), *window) for index in (before, after))
        return earlier + weight * (later - earlier)

    return replace(raster, read=read, times=None)


def _from_grid(raster: Raster, source: Source, points: Points) -> Floats:
    """The mean of the pixels that have data. Beyond the grid there are none."""
    held = source.model_copy(update={"outside": "hold", "fill": 0.0})
    known = replace(raster, read=lambda *window: np.isfinite(raster.read(*window)).astype(float))
    total, cover = (GridSampler(each, held, points)(0)[0] for each in (raster, known))
    xy = crs.transform(np.asarray(points.on_map), points.crs, raster.crs)
    for index, axis in enumerate(map(np.asarray, (raster.x, raster.y))):
        offset = xy[:, index] - (axis.min() + axis.max()) / 2
        if index == 0 and crs.is_geographic(raster.crs):
            offset = (offset + 180) % 360 - 180
        cover = cover * (np.abs(offset) <= np.ptp(axis) / 2 * len(axis) / (len(axis) - 1))
    return np.where(cover >= _LEAST_COVER, total / np.maximum(cover, _LEAST_COVER), np.nan)
