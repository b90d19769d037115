"""Redrawing a polygon with edges as long as the cells that are to fill it."""

import warnings
from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import MultiPolygon, Polygon

from icefem.arrays import Floats
from icefem.errors import InputError, InputWarning
from icefem.mesh.limits import IN_METRES, check_size

type Size = Callable[[Floats], Floats]
"""The cell size at each of (n, 2) points."""

_TOLERANCE = 0.04
"""Detail finer than this share of a cell is dropped before anything else."""
_CORNER = np.radians(35)
"""The least turn, over the length of a cell, that makes a corner."""
_SHORTEST = 0.6
"""The least distance between corners, in cells."""


def resample(polygon: Polygon | MultiPolygon, size: Size, what: str) -> MultiPolygon:
    """Keep the polygon's corners, and space points evenly between them. Its rings come out apart."""
    finest = size(shapely.get_coordinates(polygon)).min()
    if not polygon.boundary.is_simple:  # Rings that touch at a point would pinch the mesh.
        polygon = polygon.buffer(-_TOLERANCE * finest, join_style="mitre")
    parts = _without_specks(polygon, size, what).simplify(_TOLERANCE * finest)
    rings = [
        [_Ring(ring, size, what) for ring in shapely.get_rings(part)] for part in shapely.get_parts(parts)
    ]

    def draw() -> MultiPolygon:
        return MultiPolygon([(shell.draw(), [hole.draw() for hole in holes]) for shell, *holes in rings])

    # Cutting corners can close a narrow neck or inlet. There, keep more and more of the true vertices.
    for reach in (1, 2, 4, 8, np.inf):
        drawn = draw()
        if drawn.is_valid and drawn.boundary.is_simple:
            return drawn
        crossings = _crossings(drawn)
        for part in rings:
            for ring in part:
                ring.keep_near(crossings, reach)
    return draw()


def _without_specks(polygon: Polygon | MultiPolygon, size: Size, what: str) -> MultiPolygon:
    def is_large(ring: shapely.LinearRing) -> bool:
        return bool(Polygon(ring).area >= 0.4 * size(shapely.get_coordinates(ring)).min() ** 2)

    parts = [part for part in shapely.get_parts(polygon) if not part.is_empty]
    kept = MultiPolygon(
        [
            Polygon(part.exterior, list(filter(is_large, part.interiors)))
            for part in parts
            if is_large(part.exterior)
        ]
    )
    if kept.is_empty:
        raise InputError(f"{what} is smaller than one cell. {IN_METRES}")
    if not kept.is_valid:
        kept = MultiPolygon(list(shapely.get_parts(shapely.union_all(kept.geoms))))
    if dropped := len(shapely.get_rings(parts)) - len(shapely.get_rings(kept.geoms)):
        message = f"{what} has {dropped} parts or holes smaller than a cell, which are left out."
        warnings.warn(message, InputWarning, stacklevel=4)
    return kept


def _crossings(polygon: MultiPolygon) -> shapely.MultiPoint:
    """The starts of the edges that meet more than their two neighbours."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon.geoms)]
    ends = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    edges = shapely.linestrings(ends)
    meetings = np.bincount(shapely.STRtree(edges).query(edges, predicate="intersects")[0])
    return shapely.MultiPoint(ends[meetings > 3, 0])


class _Ring:
    """A closed line, on which distance is counted in cells."""

    def __init__(self, ring: shapely.LinearRing, size: Size, what: str) -> None:
        self.vertices = shapely.get_coordinates(ring)
        self.sizes = size(self.vertices)
        lengths = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(self.vertices, axis=0), axis=1))])
        # Halve the steps along it until they resolve the cell size.
        samples = lengths
        while True:
            points = np.column_stack([np.interp(samples, lengths, axis) for axis in self.vertices.T])
            density = 1 / size(points)
            steps = np.diff(samples) * (density[1:] + density[:-1]) / 2
            if steps.max() <= 0.51:
                break
            check_size(np.sum(np.diff(samples) * np.minimum(density[1:], density[:-1])), what)
            samples = np.union1d(samples, ((samples[1:] + samples[:-1]) / 2)[steps > 0.51])
        self.samples = points
        self.sample_distances = np.concatenate([[0], np.cumsum(steps)])
        self.length = self.sample_distances[-1]
        self.distances = np.interp(lengths[:-1], samples, self.sample_distances)
        self.kept = self._corners()
        self._keep_area(Polygon(ring).area)

    def at(self, distances: Floats) -> Floats:
        wrapped = distances % self.length
        return np.column_stack([np.interp(wrapped, self.sample_distances, axis) for axis in self.samples.T])

    def _corners(self) -> NDArray[np.bool]:
        before, here, after = (self.at(self.distances + shift) @ [1, 1j] for shift in (-0.5, 0, 0.5))
        turns = np.abs(np.angle((after - here) * np.conj(here - before))).round(6)
        edges = np.diff(self.distances, append=self.length)
        candidates = (turns > _CORNER) | (np.minimum(edges, np.roll(edges, 1)) > 2)
        candidates[turns.argmax()] = True
        kept = np.zeros(len(turns), bool)
        for index in np.argsort(-turns, kind="stable"):
            if candidates[index]:
                kept[index] = True
                apart = np.abs(self.distances - self.distances[index])
                candidates &= np.minimum(apart, self.length - apart) >= _SHORTEST
        return kept

    def _keep_area(self, area: float) -> None:
        """A ring hardly wider than a cell needs more than its corners: add the worst-drawn vertices."""
        vertices = shapely.points(self.vertices[:-1])
        for _ in range(20):
            drawn = self.draw()
            if len(drawn) >= 3 and abs(Polygon(drawn).area / area - 1) < 0.1:
                return
            self.kept[shapely.distance(vertices, shapely.LineString([*drawn, drawn[0]])).argmax()] = True
        self.kept[:] = True

    def keep_near(self, places: shapely.MultiPoint, cells: float) -> None:
        distances = np.nan_to_num(shapely.distance(shapely.points(self.vertices[:-1]), places), nan=np.inf)
        self.kept |= distances <= cells * self.sizes[:-1]

    def draw(self) -> Floats:
        starts = self.distances[self.kept]
        spans = np.diff(starts, append=starts[0] + self.length)
        counts = np.maximum(1, np.floor(spans.round(6) + 0.5)).astype(int)
        return self.at(
            np.interp(np.arange(counts.sum()), np.cumsum([0, *counts]), [*starts, starts[0] + self.length])
        )
