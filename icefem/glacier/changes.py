"""Replace a field of a glacier that is running. A change that is refused leaves it as it was."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from icefem import fields
from icefem.errors import InputError
from icefem.fields.geometry import ROUNDING, thickness_under
from icefem.fields.sampler import naming
from icefem.glacier.added import plain
from icefem.glacier.input import VARIABLES
from icefem.glacier.inputs import Inputs
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.prescribed import Prescriptions
from icefem.glacier.state import State
from icefem.glacier.terrain import tilt_of
from icefem.parallel import on_root
from icefem.settings.changes import GEOMETRY, with_field


def replace_field(glacier: MeshedGlacier, state: State, key: str, value: Any) -> State:
    """Change the glacier, and give its new state. Collective."""
    with naming(key):
        value = plain(glacier, value)
    if key in GEOMETRY:
        return _reshape(glacier, state, key, value)
    trial = copy.copy(glacier)
    trial.settings = with_field(glacier.settings, key, value)
    trial.inputs = Inputs(trial.settings, glacier.footprint, glacier.points, glacier.inputs)
    trial.prescribed = Prescriptions(trial.settings, glacier.footprint, glacier.terrain, glacier.prescribed)
    heave = state.heave
    if heave is not None:  # A base that moves by its own equation does not jump with the sea.
        heave = heave + state.sea_level - trial.inputs.sea_level({"t": state.time})
    state = replace(trial.state(state.time, state.thickness, state.thermal, heave), front=state.front)
    variables = trial.variables(state)
    if trial.inputs.heat:
        trial.heat.check(variables)
    trial.prescribed.thickness(variables)
    trial.prescribed.velocity(variables)
    trial.forcing(state)
    trial.vet_fields(state, key)
    glacier.settings, glacier.inputs, glacier.prescribed = trial.settings, trial.inputs, trial.prescribed
    return state


def _reshape(glacier: MeshedGlacier, state: State, key: str, value: Any) -> State:
    """A new bed keeps the thickness, and a new surface or thickness keeps the bed."""
    footprint, settings, plan = glacier.footprint, glacier.settings, glacier.footprint.plan
    now = {
        name: nodal if name == "t" else footprint.gather(nodal - glacier.plane * (name != "thickness"))
        for name, nodal in glacier.variables(state).items()
    }
    sea_level = footprint.gather(state.sea_level)

    def sample() -> Any:
        plane = plan.points @ glacier.tilt
        variables = now | {name: now[name] + plane for name in ("bed", "base", "surface")}
        given = fields.bind(
            value, glacier.points, fields.Quantity(key, "m", settings.ice.density), VARIABLES
        )(**variables)
        bed, thickness = variables["bed"], given
        if key == "geometry.bed":
            bed, thickness = given, now["thickness"]
        elif key == "geometry.surface":
            thickness = thickness_under(given, bed, sea_level, glacier.density_ratio)
        if (negative := thickness < -ROUNDING).any():
            raise InputError(
                f"{key} makes the thickness negative at {glacier.points.describe(negative)}, by up to "
                f"{-thickness.min():.3g} m."
            )
        with naming(key):
            if not np.allclose(tilt_of(plan, bed, thickness), glacier.tilt, rtol=1e-6, atol=1e-9):
                raise InputError("on a periodic mesh, the bed must keep its mean slope.")
        return np.column_stack([bed - plane, np.maximum(thickness, 0)])

    bed, thickness = footprint.scatter(on_root(glacier.comm, sample)).T.copy()
    if key == "geometry.bed":
        glacier.move_bed(bed)
    return replace(glacier.reshaped(state, thickness), front=state.front if key == "geometry.bed" else None)
