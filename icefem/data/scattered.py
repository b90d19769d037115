"""Samples scattered points and curvilinear grids, linearly on their own triangles or on Delaunay's."""

import functools
from itertools import product

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.data import crs
from icefem.data.gaps import no_data
from icefem.data.grid import AVERAGE_BEYOND, beyond_data
from icefem.data.interpolation import interpolator, sizes_of
from icefem.data.points import Points
from icefem.data.readers.formats import Raster
from icefem.errors import InputError
from icefem.settings.field import Source

GAP_BEYOND = 3.0
"""A point is in a gap if the nearest datum is further than its cell size and this many mean spacings."""
_EDGE = 0.1
"""Another mesh of the same outline may reach beyond a file's own by this fraction of a cell."""


def _on_mesh(mesh: tuple[Floats, Indices], values: Floats, targets: Floats) -> Floats:
    return interpolator(*mesh, targets, gaps=True, beyond=_EDGE)(values)


class ScatteredSampler:
    """For the index of a time, this gives the value at each point and the part of it that was missing."""

    def __init__(self, raster: Raster, source: Source, points: Points) -> None:
        from scipy import spatial

        self._raster, self._source, self._cells = raster, source, points.spacing
        crs.require_mesh_crs(raster.crs, points.crs)
        xy = np.asarray(points.on_map)
        data = crs.transform(
            np.column_stack([np.asarray(raster.x), np.asarray(raster.y)]), raster.crs, points.crs
        )
        self._used = np.flatnonzero(np.isfinite(data).all(axis=1))
        data = data[self._used]
        try:
            self._spacing = np.sqrt(spatial.ConvexHull(data - data[:1]).volume / len(data))
        except (spatial.QhullError, ValueError):
            raise InputError(
                f'the points in {source.file} do not span an area. If it is a profile, set against = "x".'
            ) from None
        beyond = (xy < data.min(axis=0) - self._spacing) | (xy > data.max(axis=0) + self._spacing)
        if beyond[points.is_needed].any() and source.outside != "hold":
            raise beyond_data(source, data, xy, points.crs)
        self._held = beyond.any(axis=1)

        centre, low, high, widest = points.layout(
            "scattered", lambda: (xy.mean(axis=0), xy.min(axis=0), xy.max(axis=0), points.spacing.max())
        )
        self._mesh = None
        if raster.triangles is not None and len(self._used) == len(np.asarray(raster.x)):
            self._mesh = data - centre, raster.triangles
            self._sizes = np.zeros(len(data))
            np.maximum.at(self._sizes, raster.triangles, np.sqrt(sizes_of(data[raster.triangles]))[:, None])

        margin = 20 * self._spacing + widest
        near = ((data > low - margin) & (data < high + margin)).all(axis=1)
        if near.sum() >= 1000 and self._mesh is None:
            self._used, data = self._used[near], data[near]
        # Qhull loses digits on coordinates in the millions.
        self._data, self._twin = np.unique(data - centre, axis=0, return_inverse=True)
        self._xy = xy - centre
        self._distance, self._nearest = spatial.KDTree(self._data).query(self._xy)
        self._known = np.zeros(0, dtype=bool)
        self._triangles = None

    def __call__(self, time: int) -> tuple[Floats, Floats]:
        from scipy import interpolate, spatial

        stored = self._raster.read(time, slice(None), slice(None))[0, self._used]
        values = self._merged(stored)
        known = ~np.isnan(values)
        spacing, gap = self._spacing, self._distance > np.maximum(GAP_BEYOND * self._spacing, self._cells)
        if self._mesh is not None and known.all():
            linear = functools.partial(_on_mesh, self._mesh, stored)
            spacing = (
                np.bincount(self._twin, self._sizes)[self._nearest] / np.bincount(self._twin)[self._nearest]
            )
            result = linear(self._xy)
            gap = np.isnan(result) & (self._distance > spacing)
        else:
            if not np.array_equal(known, self._known):
                try:
                    self._known, self._triangles = known, spatial.Delaunay(self._data[known])
                except (spatial.QhullError, ValueError):
                    raise no_data(self._source) from None
            linear = interpolate.LinearNDInterpolator(self._triangles, values[known])
            result = linear(self._xy)
        outside = np.isnan(result)
        result[outside] = interpolate.NearestNDInterpolator(self._data[known], values[known])(
            self._xy[outside]
        )

        # The mean is over pairs of opposite places in the cell, which keeps a plane exact at the data's edge.
        coarse = self._cells > AVERAGE_BEYOND * spacing
        if coarse.any():
            xy, cells = self._xy[coarse], self._cells[coarse, None]
            offsets = product(np.arange(-3.5, 4) / 8, np.arange(0.5, 4) / 8)
            pairs = [
                (linear(xy + cells * step) + linear(xy - cells * step)) / 2 for step in map(np.array, offsets)
            ]
            result[coarse] = np.nanmean([result[coarse], *pairs], axis=0)

        lost = (gap & ~self._held) | ~known[self._nearest]
        if self._source.fill is not None:
            result[lost] = self._source.fill
        beside = (
            outside & ~self._held & (self._distance > 1e-6 * self._spacing) & (self._source.outside != "hold")
        )
        return result, np.where(lost, 1.0, 0.5 * beside)

    def _merged(self, values: Floats) -> Floats:
        """Give the value at each distinct place: the mean, where it was measured more than once."""
        counts = np.bincount(self._twin, ~np.isnan(values))
        sums = np.bincount(self._twin, np.nan_to_num(values))
        return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
