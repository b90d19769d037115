"""Samples a grid at points, reading only the window that they need."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.data import crs
from icefem.data.gaps import no_data
from icefem.data.points import Points, describe_extent
from icefem.data.readers.formats import Raster
from icefem.errors import InputError
from icefem.settings.field import Source

AVERAGE_BEYOND = 3.0
"""Data are averaged where a cell of the mesh is wider than this many of their spacings."""


@dataclass(frozen=True)
class Boxes:
    """A run of pixels along one axis and its weight, for each point."""

    start: Indices
    stop: Indices
    weight: Floats


def boxes(axis: Floats, positions: Floats, widths: Floats) -> tuple[Boxes, Boxes]:
    """Give the two runs of pixels, each about as wide as the point's cell, between whose means it lies.

    Runs stay whole at the edge of the grid, and the weights extrapolate there, so a plane is always exact.
    """
    count = len(axis)
    before = np.clip(np.searchsorted(axis, positions, side="right") - 1, 0, count - 2)
    pixels = widths / np.diff(axis)[before]
    radius = np.where(pixels > AVERAGE_BEYOND * (1 + 1e-6), np.floor(pixels / 2 + 1e-6), 0)
    radius = np.minimum(radius, (count - 1) // 4).astype(int)
    first, last = radius, count - 1 - radius
    low = np.where(before < first, first, np.where(before >= last, last - 2 * radius, before))
    high = np.where(before < first, first + 2 * radius, np.where(before >= last, last, before + 1))

    sums = np.append(0, np.cumsum(axis - axis[0]))
    left, right = (
        np.where(radius, axis[0] + (sums[at + radius + 1] - sums[at - radius]) / (2 * radius + 1), axis[at])
        for at in (low, high)
    )
    weight = (positions - left) / (right - left)
    return Boxes(low - radius, low + radius + 1, 1 - weight), Boxes(high - radius, high + radius + 1, weight)


def _means(values: Floats, rows: tuple[Boxes, Boxes], columns: tuple[Boxes, Boxes]) -> Floats:
    """Give the weighted means of a grid that has no gaps. At its edge they may leave its range."""
    result = np.zeros(len(rows[0].weight))
    sums = None
    for row, column in product(rows, columns):
        area = (row.stop - row.start) * (column.stop - column.start)
        means = values[row.start, column.start]
        if (area > 1).any():
            sums = _summed(values) if sums is None else sums
            means = np.where(area > 1, _box_sums(sums, row, column) / area + values.flat[0], means)
        result += row.weight * column.weight * means
    if sums is not None:  # The table's round-off must leave no trace of ice where there is none.
        result[np.abs(result) < np.finfo(float).eps * values.size * np.ptp(values)] = 0
    return result


def apply(values: Floats, rows: tuple[Boxes, Boxes], columns: tuple[Boxes, Boxes]) -> Floats:
    """Give those means, within the grid's range."""
    return np.clip(_means(values, rows, columns), values.min(), values.max())


def _summed(values: Floats) -> Floats:
    """Give the summed-area table of the departures from the first value, which keeps a flat grid exact."""
    sums = np.zeros((values.shape[0] + 1, values.shape[1] + 1))
    np.cumsum(values - values.flat[0], axis=0, out=sums[1:, 1:])
    return np.cumsum(sums, axis=1, out=sums)


def _box_sums(sums: Floats, row: Boxes, column: Boxes) -> Floats:
    upper = sums[row.stop, column.stop] - sums[row.stop, column.start]
    return upper - (sums[row.start, column.stop] - sums[row.start, column.start])


STRIP_PIXELS = 4_000_000
"""A larger window is read in strips, and coarsened as far as the mesh allows."""
MAX_PIXELS = 100_000_000
"""The largest window, after coarsening."""


class GridSampler:
    """For the index of a time, this gives the value at each point and the part of it that was missing."""

    def __init__(self, raster: Raster, source: Source, points: Points) -> None:
        self._raster, self._source = raster, source
        axes = [np.asarray(raster.x), np.asarray(raster.y)]
        for name, axis in zip("xy", axes, strict=True):
            if len(axis) < 2 or not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
                raise InputError(f"{source.file} needs two or more {name} that rise or fall throughout")
        xy, widths = _in_grid_coordinates(points, raster.crs)
        orders: list[Indices] = [np.argsort(axis) for axis in axes]
        axes = [axis[order] for axis, order in zip(axes, orders, strict=True)]
        grid = raster.crs, *(axis.tobytes() for axis in axes)
        if crs.is_geographic(raster.crs):
            middle = points.layout(
                ("middle", grid), lambda: np.angle(np.exp(1j * np.radians(xy[:, 0])).mean())
            )
            axes[0], orders[0], xy[:, 0] = _wrap(axes[0], orders[0], xy[:, 0], np.degrees(middle))
        _check_covers(axes, xy[points.is_needed], raster, source)

        windows, finest = points.layout(
            grid, lambda: ([*map(_window, axes, xy.T, widths.T)], widths.min(axis=0))
        )
        self._columns, self._rows = (order[window] for order, window in zip(orders, windows, strict=True))
        axes = [axis[window] for axis, window in zip(axes, windows, strict=True)]
        large = len(axes[0]) * len(axes[1]) > STRIP_PIXELS
        self._blocks = [_block(axis, finest[index]) if large else 1 for index, axis in enumerate(axes)]
        pixels = len(axes[0]) * len(axes[1]) / (self._blocks[0] * self._blocks[1])
        if pixels > MAX_PIXELS:
            raise InputError(
                f"the mesh spans {pixels:.3g} pixels of {source.file}, and the limit is {MAX_PIXELS:,}. "
                "Coarsen the raster."
            )
        self._axes = [_block_means(axis, block) for axis, block in zip(axes, self._blocks, strict=True)]
        self._boxes = [
            boxes(coarse, np.clip(xy[:, index], fine[0], fine[-1]), widths[:, index])
            for index, (fine, coarse) in enumerate(zip(axes, self._axes, strict=True))
        ]
        self._is_part = points.sharing is not None

    def __call__(self, time: int) -> tuple[Floats, Floats]:
        columns, rows = self._boxes
        if self._is_part and (found := self._from_part(time)) is not None:
            return found, np.zeros(len(found))
        values, absent = self._read(time, self._rows, self._columns)
        gaps = np.isnan(values)
        if gaps.all():
            raise no_data(self._source)
        missing = apply(absent, rows, columns) if absent.any() else np.zeros(len(rows[0].weight))
        if gaps.any():
            values = _fill_from_edges(values, *self._axes)
        return apply(values, rows, columns), missing

    def _from_part(self, time: int) -> Floats | None:
        """Sample only the pixels under one rank's points, unless the answer depends on the rest.

        It does if they have a gap, which is filled from its whole rim, or if a mean leaves their range.
        """
        pixels, runs = [], []
        for (low, high), block, order in zip(
            self._boxes, self._blocks, (self._columns, self._rows), strict=True
        ):
            first = low.start.min()
            pixels.append(order[first * block : high.stop.max() * block])
            runs.append(
                tuple(Boxes(each.start - first, each.stop - first, each.weight) for each in (low, high))
            )
        values, absent = self._read(time, *pixels[::-1])
        if absent.any():
            return None
        found = _means(values, *runs[::-1])  # type: ignore[arg-type]
        within = np.clip(found, values.min(), values.max())
        return within if np.allclose(found, within, rtol=1e-12, atol=0) else None

    def _read(self, time: int, all_rows: Indices, all_columns: Indices) -> tuple[Floats, Floats]:
        """Give some of the window with both axes rising, and the part of each pixel that is missing."""
        across, down = self._blocks
        height = down * max(1, STRIP_PIXELS // (len(all_columns) * down))
        # A window across the seam of a global grid has two runs of columns.
        runs = np.split(all_columns, np.flatnonzero(np.abs(np.diff(all_columns)) != 1) + 1)
        values, absent = [], []
        for start in range(0, len(all_rows), height):
            rows = all_rows[start : start + height]
            strip = np.hstack([self._read_run(time, rows, columns) for columns in runs])
            if self._source.fill is not None:
                strip[np.isnan(strip)] = self._source.fill
            known, total = (
                _block_means(_block_means(part, down).T, across).T
                for part in ((~np.isnan(strip)).astype(float), np.nan_to_num(strip))
            )
            values.append(np.divide(total, known, out=np.full_like(total, np.nan), where=known > 0))
            absent.append(1 - known)
        return np.vstack(values), np.vstack(absent)

    def _read_run(self, time: int, rows: Indices, columns: Indices) -> Floats:
        spans = [slice(int(run.min()), int(run.max()) + 1) for run in (rows, columns)]
        return self._raster.read(time, *spans)[np.ix_(rows - rows.min(), columns - columns.min())]


def nearest_pixels(raster: Raster, points: Points) -> Floats:
    """Give the value of the pixel in which each point lies, and NaN beyond the raster."""
    if raster.x is None or raster.y is None or raster.times is not None:
        raise InputError("it must be one map")
    xy, x, y = _in_grid_coordinates(points, raster.crs)[0], raster.x, raster.y
    if crs.is_geographic(raster.crs):
        xy[:, 0] = np.mean(x) + (xy[:, 0] - np.mean(x) + 180) % 360 - 180
    if raster.scattered:
        from scipy.spatial import KDTree

        return raster.read(0, slice(None), slice(None))[0, KDTree(np.column_stack([x, y])).query(xy)[1]]
    pixels, within = [], np.ones(len(xy), dtype=bool)
    for axis, positions in (y, xy[:, 1]), (x, xy[:, 0]):
        order = np.argsort(axis)
        pixels.append(np.interp(positions, axis[order], order).round().astype(int))
        within &= np.abs(axis[pixels[-1]] - positions) <= 0.501 * np.abs(np.diff(axis)).max()
    window = raster.read(0, *(slice(each.min(), each.max() + 1) for each in pixels))
    return np.where(within, window[tuple(each - each.min() for each in pixels)], np.nan)


def _in_grid_coordinates(points: Points, grid_crs: str | None) -> tuple[Floats, Floats]:
    """Give the points, and the width of their cells along each of the grid's axes."""
    crs.require_mesh_crs(grid_crs, points.crs)
    xy = np.array(points.on_map, dtype=float)
    if grid_crs is None or points.crs in (None, grid_crs):
        return xy, np.column_stack([points.spacing, points.spacing])
    shifted = np.vstack([xy + step for step in ([0, 0], [1, 0], [0, 1])])
    moved = crs.transform(shifted, points.crs, grid_crs).reshape(3, -1, 2)
    if not np.isfinite(moved).all():
        raise InputError(f"the mesh ({describe_extent(xy)}) has no place in {crs.name_of(grid_crs)}")
    steps = (moved[1:] - moved[0] + 180) % 360 - 180  # A metre may cross the date line.
    return moved[0], np.hypot(*steps) * points.spacing[:, None]


def _wrap(axis: Floats, order: Indices, longitudes: Floats, middle: float) -> tuple[Floats, Indices, Floats]:
    """Bring the points' longitudes to the grid's range, and repeat a global grid about their `middle`."""
    step = np.diff(axis).max()
    centre = (axis[0] + axis[-1]) / 2
    if axis[-1] - axis[0] + step > 360 - step / 2:
        once = axis < axis[0] + 360 - step / 2
        axis = np.concatenate([axis[once] + turn for turn in (-360, 0, 360)])
        order = np.tile(order[once], 3)
        centre += (middle - centre + 180) % 360 - 180
    return axis, order, centre + (longitudes - centre + 180) % 360 - 180


def _check_covers(axes: list[Floats], xy: Floats, raster: Raster, source: Source) -> None:
    """Values lie at the centres of pixels, so the data reach half a pixel further."""
    low = np.array([axis[0] - 0.501 * (axis[1] - axis[0]) for axis in axes])
    high = np.array([axis[-1] + 0.501 * (axis[-1] - axis[-2]) for axis in axes])
    if raster.y_bounds:
        low[1], high[1] = min(low[1], raster.y_bounds[0]), max(high[1], raster.y_bounds[1])
    if source.outside != "hold" and ((xy < low) | (xy > high)).any():
        corners = np.array([[axis[end] for axis in axes] for end in (0, -1)])
        raise beyond_data(source, corners, xy, raster.crs)


def beyond_data(source: Source, data: Floats, mesh: Floats, system: str | None) -> InputError:
    """Give the error for a mesh that reaches beyond its data. Both are in the same coordinate system."""
    where = f" (both in {crs.name_of(system)})" if system else ""
    return InputError(
        f"{source.file} covers {describe_extent(data)}, but the mesh has {describe_extent(mesh)}{where}. "
        'Check crs and axis_units, or set outside = "hold" to continue the values at its edge.'
    )


def _window(axis: Floats, positions: Floats, widths: Floats) -> slice:
    """Give the pixels within reach of the points' averages, and some more from which to fill gaps."""
    positions = np.clip(positions, axis[0], axis[-1])
    start = np.searchsorted(axis, (positions - 2 * widths).min()) - 4
    stop = np.searchsorted(axis, (positions + 2 * widths).max()) + 4
    return slice(max(int(start), 0), int(stop))


def _block(axis: Floats, finest: float) -> int:
    """Say how many pixels can merge and still leave five to the smallest cell."""
    return max(1, min(int(finest / np.diff(axis).max() / 5), len(axis) // 8))


def _block_means(values: Floats, block: int) -> Floats:
    if block == 1:
        return values
    starts = np.arange(0, len(values), block)
    return (np.add.reduceat(values, starts, axis=0).T / np.diff(starts, append=len(values))).T


def _fill_from_edges(values: Floats, x: Floats, y: Floats) -> Floats:
    """Interpolate gaps linearly between the pixels round them, or else set them to the nearest."""
    from scipy import interpolate, ndimage, spatial

    gaps = np.isnan(values)
    filled = values[tuple(ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    rim = ndimage.binary_dilation(gaps, np.ones((3, 3), dtype=bool)) & ~gaps

    def places(chosen: np.ndarray) -> Floats:
        rows, columns = np.nonzero(chosen)
        return np.column_stack([(x[columns] - x[0]) / (x[1] - x[0]), (y[rows] - y[0]) / (y[1] - y[0])])

    try:
        linear = interpolate.LinearNDInterpolator(places(rim), values[rim])(places(gaps))
    except spatial.QhullError:
        return filled  # The rim is one straight line.
    filled[gaps] = np.where(np.isnan(linear), filled[gaps], linear)
    return filled
