"""The velocities and thicknesses that boundaries and `[prescribed]` give, at a rank's footprint nodes."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from icefem import data
from icefem.arrays import Flags, Floats, Indices
from icefem.core.input_field import Input
from icefem.core.input_geometry import InputGeometry
from icefem.core.state import State
from icefem.data.crs import turning
from icefem.errors import InputError
from icefem.mesh.footprint import Footprint
from icefem.mesh.submesh import Submesh
from icefem.parallel import on_root
from icefem.settings.boundary import LEVELS, Boundary, Prescribed

if TYPE_CHECKING:
    from icefem.core.glacier import MeshedGlacier


@dataclass(frozen=True)
class _Table:
    key: str
    settings: Boundary | Prescribed
    inputs: dict[str, Input]
    nodes: Flags
    turns: dict[str, Input]
    """The angle from the mesh's axes to those of each component of a velocity in the map plane."""

    def velocity(self, level: int, dimension: int, state: State) -> Floats:
        """Give the velocity at one of `LEVELS`, along the mesh's axes."""
        names = [axis + LEVELS[level] for axis in "uv"[:dimension]]
        if dimension == 1:
            return self.inputs[names[0]](state)[:, None]
        u, v = (self.inputs[name](state) * np.exp(1j * self.turns[name](state)) for name in names)
        return np.column_stack([u.real - v.imag, u.imag + v.real])


def _chosen(key: str, table: Boundary | Prescribed, input_geometry: InputGeometry) -> Flags:
    if isinstance(table, Boundary):
        facets = input_geometry.global_mesh.boundaries[key.removeprefix("boundaries.")]
        return np.isin(np.arange(len(input_geometry.points)), facets)
    chosen = data.sample_mask(table.where, input_geometry.points, "prescribed.where", input_geometry.geometry)
    if not chosen.any():
        raise InputError("prescribed.where is zero at every node of the mesh.")
    return chosen


def _turn(crs: str | None, glacier: "MeshedGlacier") -> Input:
    mesh_crs = glacier.crs

    def angle(x: Floats, y: Floats) -> Floats:
        return turning(crs, mesh_crs, np.column_stack([x, y]))

    return Input.of(glacier, angle, data.Quantity("", None), ())


def _bind(key: str, table: Boundary | Prescribed, glacier: "MeshedGlacier") -> _Table:
    footprint, input_geometry = glacier.footprint, glacier.input_geometry
    chosen = on_root(footprint.comm, lambda: _chosen(key, table, input_geometry))
    nodes, first = footprint.scatter(chosen), footprint.scatter(input_geometry and input_geometry.thickness)
    specs: dict[str, Any] = {}
    for level in table._levels:
        specs |= {name: getattr(table, name) for name in (f"u{LEVELS[level]}", f"v{LEVELS[level]}")}
        if footprint.dimension == 1 and specs.pop(f"v{LEVELS[level]}") is not None:
            raise InputError(f"{key}.v{LEVELS[level]}: a flowline has no velocity along y.")
    specs["thickness"] = table.thickness if table.thickness is not None else lambda: first[nodes]
    inputs = {}
    for name, spec in specs.items():
        quantity = data.Quantity(f"{key}.{name}", "m" if name == "thickness" else "m/year")
        inputs[name] = Input.within(glacier, 0.0 if spec is None else spec, nodes, quantity)
    turns = {
        name: _turn(field.crs, glacier)
        for name, field in inputs.items()
        if name != "thickness" and footprint.dimension == 2
    }
    return _Table(key, table, inputs, nodes, turns)


class Prescriptions:
    """Where tables overlap, the later counts, and the region comes last. Every method is collective.

    Tables that `earlier` has already are not read again.
    """

    def __init__(self, glacier: "MeshedGlacier", earlier: "Prescriptions | None" = None) -> None:
        known = {id(table.settings): table for table in earlier._tables} if earlier else {}
        self._tables: list[_Table] = [
            known[id(table)]
            if id(table) in known and known[id(table)].key == key
            else _bind(key, table, glacier)
            for key, table in glacier.settings._prescriptions.items()
        ]
        self.has_velocity = any(table.settings._levels for table in self._tables)
        self._place(glacier.footprint)

    def _place(self, footprint: Footprint) -> None:
        self._footprint = footprint
        names = [
            key.removeprefix("boundaries.") for table in self._tables if (key := table.key) != "prescribed"
        ]
        faces = [footprint.walls[name] for name in names]
        self._outward = footprint.outward(np.unique(np.vstack(faces), axis=0)) if faces else None

        def union(tables: Iterator[_Table]) -> Flags:
            return np.any(
                [np.zeros(len(footprint.nodes), dtype=bool), *(each.nodes for each in tables)], axis=0
            )

        self.nodes = union(iter(self._tables))
        """The nodes that have something prescribed."""
        self.moving = union(table for table in self._tables if table.settings._levels)
        """The nodes that have a velocity."""
        self.inside = union(table for table in self._tables if isinstance(table.settings, Prescribed))
        """The nodes of the region, which keep their thickness."""
        self.region = self.inside & any(
            each.settings._levels for each in self._tables if each.key == "prescribed"
        )
        """The same, if the region has a velocity."""

    def on(self, submesh: Submesh) -> "Prescriptions":
        """Give the same prescriptions on a submesh."""
        moved = copy.copy(self)
        moved._tables = [
            replace(
                table,
                inputs={name: field.on(submesh) for name, field in table.inputs.items()},
                nodes=submesh.restrict(table.nodes),
                turns={name: field.on(submesh) for name, field in table.turns.items()},
            )
            for table in self._tables
        ]
        moved._place(submesh.footprint)
        return moved

    @property
    def inputs(self) -> list[Input]:
        return [field for table in self._tables for field in table.inputs.values()]

    def thickness(self, state: State) -> Floats:
        """Give the prescribed thickness, and zero at the other nodes."""
        footprint, thickness = self._footprint, np.zeros(len(self.nodes))
        for table in self._tables:
            given = table.inputs["thickness"](state)
            if footprint.nodes.anywhere(given < -1e-6):
                raise InputError(
                    f"{table.key}.thickness is negative at {footprint.describe_largest(-given)}."
                )
            thickness[table.nodes] = np.maximum(given[table.nodes], 0)
        return thickness

    def extra_inflow(self, state: State, velocity: Floats) -> Floats | float:
        """Give what enters each node in a year because the ice beyond its boundary is thicker."""
        if self._outward is None:
            return 0.0
        entering = np.maximum(-(velocity * self._outward).sum(axis=1), 0)
        return entering * (self.thickness(state) - state.thickness)

    def velocity(self, state: State) -> tuple[Indices, Floats]:
        """Give the lower and the higher of `LEVELS` that each node has, and the velocities there.

        They are (2, nodes) and (2, nodes, dimension). A node with one level has it twice.
        """
        count, dimension = len(self.nodes), self._footprint.dimension
        levels, values = np.ones((2, count), dtype=int), np.zeros((2, count, dimension))
        for table in self._tables:
            given = {level: table.velocity(level, dimension, state) for level in table.settings._levels}
            for end, level in enumerate((min(given), max(given)) if given else ()):
                levels[end, table.nodes], values[end, table.nodes] = level, given[level][table.nodes]
        return levels, values
