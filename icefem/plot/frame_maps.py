"""The top of a frame as maps, which may lie on another mesh than the run's last."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import griddata
from scipy.spatial import Delaunay, KDTree

from icefem.arrays import Floats
from icefem.data.interpolation import interpolator
from icefem.io.records import Piece, Snapshot

_NAMES = "surface", "thickness", "u_surface", "v_surface"


def _tops(piece: Piece, origin: Floats) -> tuple[Floats, Floats]:
    """Give the place of each column from an origin, and the values on top of it."""
    parts = piece.points[:, 2], piece.fields["thickness"], piece.fields["velocity"][:, :2]
    order = np.argsort(-piece.points[:, 2])
    places, highest = np.unique(
        (piece.points[order, : len(origin)] - origin).round(4), axis=0, return_index=True
    )
    return places, np.column_stack(parts)[order[highest]]


def top_of(piece: Piece, points: Floats) -> dict[str, Floats]:
    """Give a frame's surface, thickness and surface velocity at the points of a footprint."""
    places, tops = _tops(piece, points[0])
    distances, nearest = KDTree(places).query(points - points[0])
    rows, elsewhere = tops[nearest], distances > 1e-3
    if elsewhere.any():  # The mesh has changed since.
        between = griddata(places, tops, points[elsewhere] - points[0]).reshape(-1, 4)
        rows[elsewhere] = np.where(np.isnan(between), rows[elsewhere], between)
    return dict(zip(_NAMES, rows.T, strict=True))


def on_own_mesh(piece: Piece, last: Snapshot) -> Snapshot:
    """Give a map-plane frame's top on the nodes that it had, and the bed of the `last` state there."""
    origin, bed = last.points[0], last.fields["bed"]
    places, tops = _tops(piece, origin)
    distances, nearest = KDTree(places).query(last.points - origin)
    if len(places) == len(last.points) and distances.max() <= 1e-3:
        return replace(last, fields=dict(zip(_NAMES, tops[nearest].T, strict=True)) | {"bed": bed})
    cells, points = Delaunay(places).simplices, places + origin
    sides = places[cells[:, 1:]] - places[cells[:, :1]]
    is_flat = np.abs(np.linalg.det(sides)) < 1e-4 * (sides**2).sum(axis=(1, 2))
    is_outside = np.isnan(interpolator(last.points, last.cells, points[cells].mean(axis=1), gaps=True)(bed))
    beds = interpolator(last.points, last.cells, points, hold=True)(bed)
    fields = dict(zip(_NAMES, tops.T, strict=True)) | {"bed": beds}
    return replace(last, points=points, cells=cells[~is_outside & ~is_flat], fields=fields)
