"""A rank's part of a frame of flow.pvd."""

from collections.abc import Iterator

import numpy as np

from icefem.arrays import Flags, Floats, Indices, norm
from icefem.case.body import UnwrappedBody, column_points, in_three_dimensions, on_levels
from icefem.core.flow import Flow
from icefem.core.state import State
from icefem.core.variables import SPEED
from icefem.io.records import Piece
from icefem.mesh import reference_cells

_MOST_CELLS = 2**19
"""A rank's part is cut into pieces of at most so many cells, since writing one takes 500 bytes for each."""


def _stacked(cells: Indices, is_layered: Flags, levels: int) -> tuple[Indices, Indices, Indices]:
    """Stack cells, with one layer over those that are not layered. Give the footprint's point and the level
    of each point of theirs too."""
    layered, plain = cells[is_layered], cells[~is_layered]
    counts = np.zeros(cells.max(initial=0) + 1, np.int32)
    counts[plain], counts[layered] = 2, levels
    firsts = np.cumsum(counts, dtype=np.int32) - counts
    points = np.repeat(np.arange(len(counts)), counts)
    level = (np.arange(len(points)) - firsts[points]) * np.where(counts < levels, levels - 1, 1)[points]
    lowest = np.hstack([firsts[layered], firsts[layered] + 1])
    layers = np.tile(lowest, levels - 1) + np.repeat(np.arange(levels - 1, dtype=np.int32), lowest.shape[1])
    single = np.hstack([firsts[plain], (firsts + counts - 1)[plain]])
    return np.vstack([layers.reshape(-1, lowest.shape[1]), single]), points, level


class Frame:
    """Making it is collective, but going through its pieces is not."""

    def __init__(self, state: State, flow: Flow) -> None:
        self._state, glacier, interior = state, state.glacier, flow.interior
        self._velocity, self._in_body = interior.velocity, interior.scalars | on_levels(state)
        names = [name for name, each in glacier.variables.items() if each.in_frames and not each.on_levels]
        self._on_footprint = {"thickness": state.thickness} | {name: state[name] for name in names}
        declared = {*self._in_body, *self._on_footprint} - {*interior.scalars}
        self._units = {name: glacier.variables[name].units for name in declared}
        self._units |= dict.fromkeys(interior.scalars, "Pa") | {"velocity": SPEED, "speed": SPEED}
        self._volume = None if glacier.extruded else UnwrappedBody(state, flow)
        if self._volume:
            self._on_footprint = {name: glacier.body.lift(each) for name, each in self._on_footprint.items()}

    def _piece(self, points: Floats, cells: Indices, shape: str, nodes: Indices, under: Indices) -> Piece:
        """The points stand for these `nodes` of the body, and take the footprint's fields from `under`."""
        flat = {name: values.take(under, axis=0) for name, values in self._on_footprint.items()}
        velocity = self._velocity.take(nodes, axis=0)
        velocity[flat["thickness"] == 0] = 0
        values = {
            "velocity": in_three_dimensions(velocity),
            "speed": norm(velocity),
            "thickness": flat["thickness"],
        }
        values |= {name: rows.take(nodes, axis=0) for name, rows in self._in_body.items()} | flat
        return Piece(in_three_dimensions(points), cells, shape, values, self._units)  # type: ignore[arg-type]

    def __iter__(self) -> Iterator[Piece]:
        state, footprint, count = self._state, self._state.glacier.footprint, len(self._state.glacier.levels)
        if volume := self._volume:
            nodes = np.arange(len(volume.points))
            yield self._piece(
                volume.points, _in_vtk_order(volume.cells, volume.shape), volume.shape, nodes, nodes
            )
            return
        shape, has_ice = reference_cells.EXTRUDED[footprint.shape], state.thickness[footprint.point_nodes] > 0
        parts = -(-len(footprint.point_cells) * (count - 1) // _MOST_CELLS)
        for below in np.array_split(footprint.point_cells, parts):
            is_layered = has_ice[below.T].any(axis=0) | (footprint.dimension == 1)
            cells, points, level = _stacked(below, is_layered, count)
            under, positions = footprint.point_nodes[points], column_points(state, points, level)
            yield self._piece(positions, _in_vtk_order(cells, shape), shape, under * count + level, under)


def _in_vtk_order(cells: Indices, shape: str) -> Indices:
    is_box = shape in ("quadrilateral", "hexahedron")
    return cells.take([0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]], axis=1) if is_box else cells
