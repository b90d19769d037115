"""A checkpoint of a run as the whole footprint that state.nc holds."""

from dataclasses import asdict

import numpy as np

from icefem.arrays import Floats
from icefem.evolution.checkpoint import Checkpoint
from icefem.formula import OF_HEAT
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.io.records import Snapshot
from icefem.models.shared.flow import Flow

ELEVATIONS = ("bed", "base", "surface")


def _components(name: str, vectors: Floats) -> dict[str, Floats]:
    return {name.format(letter): part for letter, part in zip("uv", vectors.T, strict=False)}


def geometry(glacier: MeshedGlacier, state: State) -> dict[str, Floats]:
    """At the nodes. The `ELEVATIONS` leave out the glacier's plane."""
    variables = glacier.variables(state)
    return {
        **{name: variables[name] - glacier.plane for name in ELEVATIONS},
        "thickness": state.thickness,
        **({"flotation": np.minimum(state.flotation, state.thickness)} if glacier.settings.ocean else {}),
    }


def _at_base(glacier: MeshedGlacier, state: State) -> dict[str, Floats]:
    if state.thermal is None:
        return {}
    variables = glacier.variables(state)
    melt = np.where(state.floating, glacier.forcing(state)[1], state.thermal.melt) * (state.thickness > 0)
    return {name: variables[name] for name in OF_HEAT} | {
        "basal_melt": melt,
        "basal_water": state.thermal.water,
    }


def solution(glacier: MeshedGlacier, state: State, flow: Flow) -> dict[str, Floats]:
    """At the nodes: the velocities, which are zero where there is no ice, and the heat at the base."""
    parts = {
        **_components("{}_surface", flow.surface),
        "w_surface": flow.interior.w_surface,
        **_components("{}_basal", flow.basal),
        **_components("{}_mean", flow.mean),
    }
    velocities = {name: np.where(state.thickness > 0, values, 0) for name, values in parts.items()}
    return velocities | _at_base(glacier, state)


def snapshot(glacier: MeshedGlacier, current: Checkpoint) -> Snapshot | None:
    """On the first rank, the whole footprint."""
    state = current.state
    nodal = {
        **geometry(glacier, state),
        **(solution(glacier, state, current.flow) if current.flow else {}),
        "step_rate": current.rate,
        "step_source": current.source,
        "step_bend": current.bend,
        **_components("step_{}", current.velocity),
    }
    if current.unknowns is not None:
        nodal |= {f"step_unknown_{index:03d}": part for index, part in enumerate(current.unknowns.T)}
    if state.heave is not None:
        nodal["step_heave"] = state.heave
    if state.front is not None:
        nodal["step_front"] = state.front
    extent = current.extent
    if extent:
        nodal["step_window"] = extent.inner + 2.0 * extent.loose
    layered = {}
    if state.thermal:
        nodal["step_melt"] = state.thermal.melt
        layered = glacier.material.fields(state.thermal, state.thickness)
        layered["step_enthalpy"] = state.thermal.excess
    layered = {name: glacier.footprint.gather(values) for name, values in layered.items()}
    columns = glacier.footprint.gather(np.column_stack(list(nodal.values())))
    if columns is None:
        return None
    plan, whole = glacier.footprint.plan, dict(zip(nodal, columns.T.copy(), strict=True))
    for name in ELEVATIONS:
        whole[name] += plan.points @ glacier.tilt
    counters = {
        "steps": current.steps,
        "last_step": current.last_step,
        "next_step": current.next_step,
        "first_volume": current.first_volume,
        "largest_volume": current.largest_volume,
        **asdict(current.budget),
        **({f"energy_{name}": part for name, part in asdict(current.energy).items()} if layered else {}),
        **({"warming": current.warming} if layered else {}),
        **({"bed_moved": 1} if glacier.bed_has_moved else {}),
        **(
            {f"window_{name}": getattr(extent, name) for name in ("needed", "slack", "age")} if extent else {}
        ),
    }
    case, on_map = glacier.settings.model_dump_json(), glacier.points.map_xy
    return Snapshot(
        state.time,
        plan.points,
        plan.cells,
        whole,
        counters,
        glacier.crs,
        case,
        on_map,
        layered,
        glacier.levels if layered else None,
    )
