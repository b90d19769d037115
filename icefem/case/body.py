"""The ice body of one state, unwrapped, as ParaView and scripts get it."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from icefem.arrays import Flags, Floats, Indices
from icefem.core.flow import Flow
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import ELEVATIONS, State
from icefem.core.variables import SPEED
from icefem.errors import InputError
from icefem.io.records import Piece
from icefem.mesh import reference_cells
from icefem.mesh.columns import stack_cells
from icefem.mesh.standard import StandardMesh


def _in_three_dimensions(rows: Floats) -> Floats:
    return np.insert(rows, 1, 0, axis=1) if rows.shape[1] == 2 else rows


def _layered_where_icy(cells: Indices, has_ice: Flags, levels: int) -> tuple[Indices, Flags]:
    """Stack cells with one layer over bare ground, and say which of the columns' points they use."""
    is_icy = has_ice[cells.T].any(axis=0)
    columns, is_top = np.divmod(stack_cells(cells[~is_icy], 1), 2)
    stacked = np.vstack([stack_cells(cells[is_icy], levels - 1), columns * levels + is_top * (levels - 1)])
    used = np.zeros(len(has_ice) * levels, dtype=bool)
    used[stacked] = True
    return (np.cumsum(used, dtype=stacked.dtype) - 1)[stacked], used


class UnwrappedBody:
    """This rank's part of the ice body. Every method is collective."""

    def __init__(self, state: State, flow: Flow, *, thin_where_bare: bool = False) -> None:
        self._glacier = glacier = state.glacier
        self._state, self._interior = state, flow.interior
        footprint, levels = glacier.footprint, glacier.levels
        self.shape: Any
        if glacier.extruded:
            under, count = footprint.point_nodes, len(levels)
            self.shape = reference_cells.EXTRUDED[footprint.shape]
            kept: Any = slice(None)
            if thin_where_bare and footprint.dimension == 2:
                self.cells, kept = _layered_where_icy(
                    footprint.point_cells, state.thickness[under] > 0, count
                )
            else:
                self.cells = stack_cells(footprint.point_cells, count - 1)
            points, level = np.divmod(np.arange(len(under) * count)[kept], count)
            bases = state.base[under] + footprint.points @ glacier.tilt
            heights = bases[points] + state.effective_thickness[under][points] * levels[level]
            self.points = np.column_stack([footprint.points[points], heights])
            self._nodes, self.numbers = (
                each[points] * count + level for each in (under, footprint.point_numbers)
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
        return {name: rows[self._nodes] for name, rows in (nodal | self._declared(on_levels=True)).items()}

    def _declared(self, *, on_levels: bool) -> dict[str, Floats]:
        """Give the variables that frames have, at the body's nodes."""
        glacier, found = self._glacier, {}
        for name, variable in glacier.variables.items():
            if variable.in_frames and variable.on_levels == on_levels:
                values = self._state[name]
                if on_levels:
                    found[name] = values[:, glacier.column.shared].ravel()
                else:
                    found[name] = (
                        np.repeat(values, len(glacier.levels))
                        if glacier.extruded
                        else glacier.body.lift(values)
                    )
        return found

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

    def piece(self) -> Piece:
        """Give this rank's piece of a frame of flow.pvd."""
        has_ice, cells = self._thickness[self._nodes, None] > 0, self.cells
        velocity = _in_three_dimensions(self._interior.velocity[self._nodes] * has_ice)
        if self.shape in ("quadrilateral", "hexahedron"):
            cells = cells.take([0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]], axis=1)
        declared = self._declared(on_levels=True) | self._declared(on_levels=False)
        nodal = {"thickness": self._thickness, **self._interior.scalars, **declared}
        units = {name: self._glacier.variables[name].units for name in ("thickness", *declared)}
        units |= dict.fromkeys(self._interior.scalars, "Pa") | {"velocity": SPEED, "speed": SPEED}
        values = {"velocity": velocity, "speed": np.sqrt(np.einsum("na,na->n", velocity, velocity))}
        values |= {name: rows[self._nodes] for name, rows in nodal.items()}
        return Piece(_in_three_dimensions(self.points), cells, self.shape, values, units)

    def whole(self, names: list[str]) -> dict[str, Floats]:
        """Give any of the positions, the velocity and the pressure on every rank, as `Result` has them."""
        glacier, found = self._glacier, {}
        numbers = np.concatenate(glacier.comm.allgather(self.numbers))
        for name in names:
            own = self.points if name == "positions" else self.fields[name]
            own = _in_three_dimensions(own) if own.ndim == 2 else own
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
