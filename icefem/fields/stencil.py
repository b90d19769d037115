"""Weights that take values on a grid to points: bilinear, between single pixels or between box averages."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from icefem.arrays import Floats, Indices

AVERAGE_BEYOND = 3.0
"""Data are averaged where a cell of the mesh is wider than this many of their spacings."""


@dataclass(frozen=True)
class Boxes:
    """Along one axis: for each point, a run of pixels and its weight."""

    start: Indices
    stop: Indices
    weight: Floats


def boxes(axis: Floats, positions: Floats, widths: Floats) -> tuple[Boxes, Boxes]:
    """The two runs of pixels, each about as wide as the point's cell, between whose means it lies.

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


def apply(values: Floats, rows: tuple[Boxes, Boxes], columns: tuple[Boxes, Boxes]) -> Floats:
    """The weighted means of a grid that has no gaps."""
    result = np.zeros(len(rows[0].weight))
    sums = None
    for row, column in product(rows, columns):
        area = (row.stop - row.start) * (column.stop - column.start)
        means = values[row.start, column.start]
        if (area > 1).any():
            sums = _summed(values) if sums is None else sums
            means = np.where(area > 1, _box_sums(sums, row, column) / area + values.flat[0], means)
        result += row.weight * column.weight * means
    return np.clip(result, values.min(), values.max())


def _summed(values: Floats) -> Floats:
    """The summed-area table of the departures from the first value, which keeps a flat grid exact."""
    sums = np.zeros((values.shape[0] + 1, values.shape[1] + 1))
    np.cumsum(values - values.flat[0], axis=0, out=sums[1:, 1:])
    return np.cumsum(sums, axis=1, out=sums)


def _box_sums(sums: Floats, row: Boxes, column: Boxes) -> Floats:
    upper = sums[row.stop, column.stop] - sums[row.stop, column.start]
    return upper - (sums[row.start, column.stop] - sums[row.start, column.start])
