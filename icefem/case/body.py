"""The ice body of one state, unwrapped, as ParaView and scripts get it."""

from functools import cached_property
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.io.records import Piece
from icefem.mesh import reference_cells
from icefem.mesh.columns import stack_cells
from icefem.models.shared.flow import Flow


def _in_three_dimensions(rows: Floats) -> Floats:
    return np.insert(rows, 1, 0, axis=1) if rows.shape[1] == 2 else rows


class Body:
    """This rank's share. Every method is collective."""

    def __init__(self, glacier: MeshedGlacier, state: State, flow: Flow) -> None:
        self._glacier, self._state, self._interior = glacier, state, flow.interior
        footprint, levels = glacier.footprint, glacier.levels
        self.shape: Any
        if glacier.extruded:
            under, count = footprint.point_nodes, len(levels)
            bases = state.base[under] + footprint.points @ glacier.tilt
            heights = bases[:, None] + np.outer(state.effective_thickness[under], levels)
            self.points = np.column_stack([np.repeat(footprint.points, count, axis=0), heights.ravel()])
            self._nodes, self.numbers = (
                (each[:, None] * count + np.arange(count)).ravel()
                for each in (under, footprint.point_numbers)
            )
            self._thickness = np.repeat(state.thickness, count)
            self.shape = reference_cells.EXTRUDED[footprint.shape]
            self.cells = stack_cells(footprint.point_cells, count - 1)
        else:
            body: Any = glacier.body
            body.move(state.base, state.effective_thickness)
            self.shape, self.cells, self.numbers = (
                body.domain.shape,
                body.domain.nodes.cells,
                body.point_numbers,
            )
            self._nodes, self._thickness = np.arange(len(self.numbers)), body.lift(state.thickness)
            self.points = np.empty((len(self.numbers), body.domain.dimension))
            self.points[self.cells] = body.domain.corners

    @cached_property
    def fields(self) -> dict[str, Floats]:
        """At the points: the velocity, the pressure, and what else the model has."""
        interior, has_ice = self._interior, self._thickness > 0
        nodal = {"pressure": self._glacier.overburden(self._state), **interior.scalars}
        nodal = {
            "velocity": interior.velocity * has_ice[:, None],
            **{name: rows * has_ice for name, rows in nodal.items()},
        }
        return {name: rows[self._nodes] for name, rows in (nodal | self._heat).items()}

    @property
    def _heat(self) -> dict[str, Floats]:
        state = self._state
        found = self._glacier.material.fields(state.thermal, state.thickness) if state.thermal else {}
        return {name: values.ravel() for name, values in found.items()}

    def quadratic_velocity(self) -> Floats | None:
        """At the nodes of each cell's quadratic element, if the model has more than the corners' values."""
        if self._interior.quadratic is None:
            return None
        places = reference_cells.lagrange(self.shape, 2).basix_element.points
        thickness = (
            self._thickness[self._nodes][self.cells]
            @ reference_cells.basis(self.shape, 1, places).round(14).T
        )
        return self._interior.quadratic(places) * (thickness > 0)[..., None]

    def piece(self) -> Piece:
        """For a frame of flow.pvd."""
        velocity, cells = _in_three_dimensions(self.fields["velocity"]), self.cells
        if self.shape in ("quadrilateral", "hexahedron"):
            cells = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]]]
        nodal = {"thickness": self._thickness, **self._interior.scalars, **self._heat}
        values = {"velocity": velocity, "speed": np.linalg.norm(velocity, axis=1)}
        values |= {name: rows[self._nodes] for name, rows in nodal.items()}
        return Piece(_in_three_dimensions(self.points), cells, self.shape, values)

    def whole(self) -> tuple[Floats, Floats, Floats]:
        """Positions, velocity and pressure on every rank, as `Result` has them."""
        glacier, vectors = self._glacier, map(_in_three_dimensions, (self.points, self.fields["velocity"]))
        parts = glacier.comm.allgather((self.numbers, np.column_stack([*vectors, self.fields["pressure"]])))
        rows = np.empty((max(numbers.max() for numbers, _ in parts) + 1, 7))
        for numbers, part in parts:
            rows[numbers] = part
        rows = rows.reshape(-1, len(glacier.levels), 7) if glacier.extruded else rows
        return rows[..., :3], rows[..., 3:6], rows[..., 6]
