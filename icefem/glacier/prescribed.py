"""The velocities and thicknesses that boundaries and `[prescribed]` give, at a rank's footprint nodes."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from icefem import fields
from icefem.arrays import Flags, Floats, Indices
from icefem.errors import InputError
from icefem.glacier.input import VARIABLES, Input
from icefem.glacier.terrain import Terrain
from icefem.mesh.footprint import Footprint
from icefem.parallel import on_root
from icefem.settings.boundary import LEVELS, Boundary, Prescribed
from icefem.settings.glacier import Glacier


@dataclass(frozen=True)
class _Table:
    key: str
    settings: Boundary | Prescribed
    points: Flags | None
    """Those of the plan at which it applies, on the first rank."""
    inputs: dict[str, Input]
    nodes: Flags


def _chosen(key: str, table: Boundary | Prescribed, terrain: Terrain) -> Flags:
    if isinstance(table, Boundary):
        facets = terrain.plan.boundaries[key.removeprefix("boundaries.")]
        return np.isin(np.arange(len(terrain.points)), facets)
    chosen = fields.sample_mask(table.where, terrain.points, "prescribed.where", terrain.geometry)
    if not chosen.any():
        raise InputError("prescribed.where is zero at every node of the mesh.")
    return chosen


def _bind(key: str, table: Boundary | Prescribed, footprint: Footprint, terrain: Any) -> _Table:
    chosen = on_root(footprint.comm, lambda: _chosen(key, table, terrain))
    specs: dict[str, Any] = {}
    for level in table._levels:
        specs |= {name: getattr(table, name) for name in (f"u{LEVELS[level]}", f"v{LEVELS[level]}")}
        if footprint.dimension == 1 and specs.pop(f"v{LEVELS[level]}") is not None:
            raise InputError(f"{key}.v{LEVELS[level]}: a flowline has no velocity along y.")
    specs["thickness"] = table.thickness if table.thickness is not None else terrain and terrain.thickness
    inputs = {}
    for name, spec in specs.items():
        moves = name != "thickness"
        quantity = fields.Quantity(f"{key}.{name}", "m/year" if moves else "m", is_component=moves)
        bind = partial(
            fields.bind_within,
            0.0 if spec is None else spec,
            chosen=chosen,
            quantity=quantity,
            variables=VARIABLES,
        )
        inputs[name] = Input(footprint, terrain and terrain.points, bind, local=False)
    return _Table(key, table, chosen, inputs, footprint.scatter(chosen))


class Prescriptions:
    """Where tables overlap, the later counts, and the region comes last. Every method is collective.

    Only the first rank has the `terrain`. Tables that `earlier` has already are not read again.
    """

    def __init__(
        self, settings: Glacier, footprint: Footprint, terrain: Any, earlier: "Prescriptions | None" = None
    ) -> None:
        known = {id(table.settings): table for table in earlier._tables} if earlier else {}
        self._tables: list[_Table] = [
            known[id(table)]
            if id(table) in known and known[id(table)].key == key
            else _bind(key, table, footprint, terrain)
            for key, table in settings._prescriptions.items()
        ]
        self.has_velocity = any(table.settings._levels for table in self._tables)
        self._place(footprint)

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
        """All that have something prescribed."""
        self.moving = union(table for table in self._tables if table.settings._levels)
        """Those with a velocity."""
        self.inside = union(table for table in self._tables if isinstance(table.settings, Prescribed))
        """Those of the region, which keep their thickness."""
        self.region = self.inside & any(
            each.settings._levels for each in self._tables if each.key == "prescribed"
        )
        """The same, if the region has a velocity."""

    def on(self, footprint: Footprint) -> "Prescriptions":
        """The same on a cut from the same plan."""
        moved = copy.copy(self)
        moved._tables = [
            replace(
                table,
                inputs={name: field.on(footprint) for name, field in table.inputs.items()},
                nodes=footprint.scatter(table.points),
            )
            for table in self._tables
        ]
        moved._place(footprint)
        return moved

    @property
    def inputs(self) -> list[Input]:
        return [field for table in self._tables for field in table.inputs.values()]

    def thickness(self, variables: dict[str, Any]) -> Floats:
        """Zero at the other nodes."""
        footprint, thickness = self._footprint, np.zeros(len(self.nodes))
        for table in self._tables:
            given = table.inputs["thickness"](variables)
            if footprint.nodes.anywhere(given < -1e-6):
                raise InputError(
                    f"{table.key}.thickness is negative at {footprint.describe_largest(-given)}."
                )
            thickness[table.nodes] = np.maximum(given[table.nodes], 0)
        return thickness

    def extra_inflow(self, variables: dict[str, Any], velocity: Floats) -> Floats | float:
        """What enters each node in a year because the ice beyond its boundary is thicker than its own."""
        if self._outward is None:
            return 0.0
        entering = np.maximum(-(velocity * self._outward).sum(axis=1), 0)
        return entering * (self.thickness(variables) - variables["thickness"])

    def velocity(self, variables: dict[str, Any]) -> tuple[Indices, Floats]:
        """The lower and the higher of `LEVELS` that each node has, and the velocities there.

        They are (2, nodes) and (2, nodes, dimension). A node with one level has it twice.
        """
        axes = "uv"[: self._footprint.dimension]
        levels, values = np.ones((2, len(self.nodes)), dtype=int), np.zeros((2, len(self.nodes), len(axes)))
        for table in self._tables:
            given = {
                level: np.column_stack([table.inputs[axis + LEVELS[level]](variables) for axis in axes])
                for level in table.settings._levels
            }
            for end, level in enumerate((min(given), max(given)) if given else ()):
                levels[end, table.nodes], values[end, table.nodes] = level, given[level][table.nodes]
        return levels, values
