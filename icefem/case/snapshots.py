"""A state's variables on the whole footprint, as results and state.nc hold them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.core.flow import Flow
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import ELEVATIONS, State
from icefem.core.variables import Declared, Variable
from icefem.io.records import Snapshot
from icefem.levels import Profiles
from icefem.mesh.slabs import serving


def values_of(variable: Declared, state: State, flow: Flow | None) -> Floats | None:
    """Give a variable at the nodes, or None if it is not there. `ELEVATIONS` leave out the glacier's
    plane."""
    if variable.diagnose:
        return variable.diagnose(state, flow) if flow else None
    if variable.is_stored:
        return state.fields.get(variable.name)
    if variable.name in ELEVATIONS:
        return state.bed if variable.name == "bed" else state[variable.name] - state.glacier.plane
    return state[variable.name]


def whole(
    glacier: MeshedGlacier,
    time: float,
    fields: Mapping[str, Floats],
    variables: Mapping[str, Variable],
    counters: Mapping[str, float],
) -> Snapshot:
    """Make a snapshot of fields that the first rank holds. One with a column for each fine level is
    layered."""
    mesh, levels = glacier.footprint.global_mesh, glacier.column.fine
    layered = {
        name: values
        for name, values in fields.items()
        if getattr(variables.get(name), "on_levels", values.shape[1:] == levels.shape)
    }
    return Snapshot(
        time,
        mesh.points,
        mesh.cells,
        {name: values for name, values in fields.items() if name not in layered},
        dict(counters),
        glacier.crs,
        glacier.settings.model_dump_json(),
        glacier.points.map_xy,
        layered,
        levels if layered else None,
        attributes={name: variables[name].attributes for name in fields if name in variables},
    )


def stored_values(state: State, flow: Flow | None) -> dict[str, Floats]:
    """Give the output and all that a restart needs, at this rank's nodes. Collective."""
    wanted = {name: each for name, each in state.glacier.variables.items() if each.in_results}
    found = {name: values_of(each, state, flow) for name, each in wanted.items()}
    return {name: values for name, values in found.items() if values is not None}


@dataclass(frozen=True)
class _Tilted:
    """An elevation with the glacier's plane added, which differs between the sides of a periodic seam."""

    values: Any
    plane: Floats
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.plane.shape

    def __len__(self) -> int:
        return len(self.plane)

    def __getitem__(self, rows: Any) -> Floats:
        return self.values[rows] + self.plane[rows]


def with_snapshot[T](state: State, nodal: Mapping[str, Floats], task: Callable[[Snapshot], T]) -> T | Any:
    """Run a task on the first rank, with a snapshot whose fields it may only slice. Collective."""
    glacier = state.glacier

    def described(fields: dict[str, Any]) -> T:
        plane = glacier.footprint.global_mesh.points @ glacier.tilt
        fields |= {name: _Tilted(fields[name], plane) for name in ELEVATIONS if name in fields}
        return task(whole(glacier, state.time, fields, glacier.variables, state.scalars))

    return serving(glacier.footprint, nodal, described)


def gathered(state: State, nodal: Mapping[str, Floats]) -> Snapshot:
    """Give every rank a snapshot of these fields. Collective."""

    def fetched(snapshot: Snapshot) -> Snapshot:
        fields, layered = (
            {name: values[:] for name, values in each.items()} for each in (snapshot.fields, snapshot.layered)
        )
        return replace(snapshot, fields=fields, layered=layered)

    return state.glacier.comm.bcast(with_snapshot(state, nodal, fetched))


def tabulated(glacier: MeshedGlacier) -> list[str]:
    """Give the names of the columns of surface.csv."""
    return [name for name, variable in glacier.variables.items() if variable.in_table]


def profiles(state: State, stored: Snapshot) -> dict[str, Floats]:
    """Give the layered fields as a `Result` has them. A true temperature remembers its melting point."""
    glacier, melting = state.glacier, 0.0
    if "temperature" in stored.layered and "melting_point" in glacier.variables:
        melting = glacier.comm.bcast(glacier.footprint.gather(state["melting_point"]))
    return {
        name: Profiles.of(values, glacier.column, melting if name == "temperature" else 0.0)
        for name, values in stored.layered.items()
        if glacier.variables[name].is_output
    }
