"""The ice body of one state, unwrapped, as scripts get it."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from icefem.arrays import Floats, Indices
from icefem.core.flow import Flow
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import ELEVATIONS, State
from icefem.errors import InputError
from icefem.mesh import reference_cells
from icefem.mesh.columns import stack_cells
from icefem.mesh.standard import StandardMesh


def in_three_dimensions(rows: Floats) -> Floats:
    return np.insert(rows, 1, 0, axis=1) if rows.shape[1] == 2 else rows


def column_points(state: State, points: Indices, levels: Indices) -> Floats:
    """Give the positions of these levels over these of the footprint's points."""
    glacier, footprint, under = state.glacier, state.glacier.footprint, state.glacier.footprint.point_nodes
    bases = state.base[under] + footprint.points @ glacier.tilt
    heights = bases[points] + state.effective_thickness[under][points] * glacier.levels[levels]
    return np.column_stack([footprint.points.take(points, axis=0), heights])


def on_levels(state: State) -> dict[str, Floats]:
    """Give the layered variables that frames have, at the body's nodes. Collective."""
    glacier = state.glacier
    names = [name for name, each in glacier.variables.items() if each.in_frames and each.on_levels]
    return {name: state[name][:, glacier.column.shared].ravel() for name in names}


class UnwrappedBody:
    """This rank's part of the ice body. Every method is collective."""

    def __init__(self, state: State, flow: Flow) -> None:
        self._glacier = glacier = state.glacier
        self._state, self._interior = state, flow.interior
        footprint, count = glacier.footprint, len(glacier.levels)
        self.shape: Any
        if glacier.extruded:
            self.shape = reference_cells.EXTRUDED[footprint.shape]
            self.cells = stack_cells(footprint.point_cells, count - 1)
            points, level = np.divmod(np.arange(len(footprint.points) * count), count)
            self.points = column_points(state, points, level)
            self._nodes, self.numbers = (
                each[points] * count + level for each in (footprint.point_nodes, footprint.point_numbers)
            )
            self._thickness = np.repeat(state.thickness, count)
        else:
            body: Any = glacier.body
            body.move(state.base, state.effective_thickness)
            self.shape, self.cells = body.domain.shape, body.domain.nodes.cells
            self.numbers = body.point_numbers
            self._nodes, self._thickness = np.arange(len(self.numbers)), body.lift(state.thickness)
            self.points = np.empty((len(self.numbers), body.domain.dimension))
            self.points[self.cells] = body.domain.corners

    @cached_property
    def fields(self) -> dict[str, Floats]:
        """The velocity, the pressure and what else the model has, at the points."""
        interior, has_ice = self._interior, self._thickness > 0
        nodal = {"pressure": self._state.overburden, **interior.scalars}
        nodal = {
            "velocity": interior.velocity * has_ice[:, None],
            **{name: rows * has_ice for name, rows in nodal.items()},
        }
        return {name: rows[self._nodes] for name, rows in (nodal | on_levels(self._state)).items()}

    def quadratic_velocity(self) -> Floats | None:
        """Give the velocity at each cell's quadratic nodes, if the model has more than the corners'."""
        if self._interior.quadratic is None:
            return None
        places = reference_cells.lagrange(self.shape, 2).basix_element.points
        thickness = (
            self._thickness[self._nodes][self.cells]
            @ reference_cells.basis(self.shape, 1, places).round(14).T
        )
        return self._interior.quadratic(places) * (thickness > 0)[..., None]

    def whole(self, names: list[str]) -> dict[str, Floats]:
        """Give any of the positions, the velocity and the pressure on every rank, as `Result` has them."""
        glacier, found = self._glacier, {}
        numbers = np.concatenate(glacier.comm.allgather(self.numbers))
        for name in names:
            own = self.points if name == "positions" else self.fields[name]
            own = in_three_dimensions(own) if own.ndim == 2 else own
            rows = np.empty((numbers.max() + 1, *own.shape[1:]))
            rows[numbers] = np.concatenate(glacier.comm.allgather(own))
            found[name] = rows.reshape(-1, len(glacier.levels), *own.shape[1:]) if glacier.extruded else rows
        return found


class Functions:
    """A run's fields as dolfinx Functions, on one mesh of the footprint and one of the body. Collective."""

    def __init__(self, glacier: MeshedGlacier) -> None:
        self._glacier = glacier
        self._body: StandardMesh | None = None

    @cached_property
    def _footprint(self) -> StandardMesh:
        footprint = self._glacier.footprint
        cells = footprint.point_numbers[footprint.point_cells]
        return StandardMesh(footprint.comm, footprint.shape, cells, footprint.domain.corners)

    def on_footprint(self, name: str, nodal: Floats) -> fem.Function:
        footprint = self._glacier.footprint
        plane = footprint.domain.corners @ self._glacier.tilt if name in ELEVATIONS else 0
        return self._footprint.function(name, nodal[footprint.nodes.cells] + plane)

    def in_body(self, name: str, body: UnwrappedBody, others: list[str]) -> fem.Function:
        """Give a field of the body. `others` are the footprint's, for the message if it has no such field."""
        if name not in body.fields:
            raise InputError(
                f"There is no field {name!r}. This run has {', '.join([*body.fields, *others])}."
            )
        corners = body.points[body.cells]
        if self._body is None:
            self._body = StandardMesh(self._glacier.comm, body.shape, body.numbers[body.cells], corners)
        self._body.move(corners)
        if name == "velocity" and (quadratic := body.quadratic_velocity()) is not None:
            return self._body.function(name, quadratic, degree=2)
        return self._body.function(name, body.fields[name][body.cells])
