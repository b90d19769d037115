"""Find points in a mesh's cells, and interpolate there."""

from collections.abc import Callable
from typing import Any

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.errors import InputError


def sizes_of(corners: Floats) -> Floats:
    """Give the length of each interval, or twice the area of each triangle."""
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))


def _shapes(corners: Floats) -> Any:
    """Make polygons of cells. Intervals become strips one metre wide."""
    import shapely

    if corners.shape[2] == 2:
        return shapely.polygons(corners)
    return shapely.box(corners.min(axis=(1, 2)), -0.5, corners.max(axis=(1, 2)), 0.5)


def locate(
    corners: Floats, points: Floats, reach: float | None = None, *, beyond: float = 0.0
) -> tuple[Indices, Floats]:
    """Give the nearest interval or triangle to each point, and the point's weights on its corners.

    A point that is not within `reach` of any has NaN for its weights. Those of a point outside its cell may
    be negative, down to -`beyond`.
    """
    import shapely

    sizes, cells = sizes_of(corners), np.full(len(points), -1)
    usable, places = np.flatnonzero(sizes > 1e-12 * sizes.max()), np.pad(points, ((0, 0), (0, 1)))[:, :2]
    tree = shapely.STRtree(_shapes(corners[usable]))
    found, nearest = tree.query_nearest(shapely.points(places), max_distance=reach, all_matches=False)
    cells[found] = nearest
    chosen = corners[usable[cells]]
    edges = chosen[:, 1:] - chosen[:, :1]
    along = np.linalg.solve(edges.swapaxes(1, 2), (points - chosen[:, 0])[..., None])[..., 0]
    weights = np.column_stack([1 - along.sum(axis=1), along])
    weights[(np.abs(weights) < 1e-9) | (weights < -beyond)] = 0
    return usable[cells], np.where(cells[:, None] < 0, np.nan, weights / weights.sum(axis=1, keepdims=True))


def as_triangles(cells: Indices) -> Indices:
    """Cut quadrilaterals in two, and leave other cells as they are."""
    return cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) if cells.shape[1] == 4 else cells


def interpolator(
    points: Floats,
    cells: Indices,
    targets: Floats,
    *,
    gaps: bool = False,
    beyond: float = 0.0,
    hold: bool = False,
) -> Callable[[Floats], Floats]:
    """Give the function from a nodal field to its values at other points. A flowline's is the same at any y.

    With `gaps`, points outside the mesh get NaN. Otherwise those that are over a cell away are refused,
    unless they are to `hold` the values at its edge.
    Within the fraction `beyond` of a cell from the mesh, the field is extrapolated.
    """
    if targets.shape[1] < points.shape[1]:
        raise InputError("A map-plane state cannot start a flowline.")
    targets, cells = targets[:, : points.shape[1]], as_triangles(cells)
    reach = 1e-6 * np.sqrt(np.median(sizes_of(points[cells]))) if gaps else None
    found, weights = locate(points[cells], targets, None if beyond else reach, beyond=beyond)
    corners = cells[found]

    def at_targets(values: Floats) -> Floats:
        factors = weights.reshape(*weights.shape, *[1] * (values.ndim - 1))
        return np.where(factors == 0, 0, values[corners] * factors).sum(axis=1)

    miss = np.linalg.norm(at_targets(points) - targets, axis=1)
    if gaps and beyond:
        weights[miss > (reach or 0)] = np.nan
    elif not hold and (outside := miss > np.ptp(points[corners], axis=1).max(axis=1)).any():
        raise InputError(
            f"The point {targets[outside][0].tolist()} lies outside the state, which reaches from "
            f"{points.min(axis=0).tolist()} to {points.max(axis=0).tolist()}."
        )
    return at_targets


def interpolation_matrix(points: Floats, cells: Indices, targets: Floats, originals: Indices) -> Any:
    """Give the sparse array that interpolates to points of the mesh, with its weights at the `originals`."""
    from scipy.sparse import csr_array

    cells = as_triangles(cells)
    found, weights = locate(points[cells], targets)
    entries = np.repeat(np.arange(len(targets)), cells.shape[1]), originals[cells[found]].ravel()
    return csr_array((weights.ravel(), entries), (len(targets), len(points)))


def nodal_areas(points: Floats, cells: Indices) -> Floats:
    """Give the integral of each node's basis function, for cells whose corners go round them."""
    corners = points[cells]
    if cells.shape[1] < 4:
        parts = np.repeat(sizes_of(corners) / (2 if cells.shape[1] == 2 else 6), cells.shape[1])
    else:
        ears = np.stack([np.roll(corners, shift, axis=1) for shift in (0, 1, -1)], axis=2)
        ears = sizes_of(ears.reshape(-1, 3, 2)).reshape(-1, 4) / 2
        parts = (ears.sum(axis=1, keepdims=True) / 2 + ears) / 6
    return np.bincount(cells.ravel(), parts.ravel(), len(points))
