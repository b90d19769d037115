"""Replace a field of a glacier that is running. A change that is refused leaves it as it was."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from icefem import data
from icefem.core.forcing import forcing
from icefem.core.glacier import MeshedGlacier, check_inputs
from icefem.core.input_geometry import tilt_of
from icefem.core.inputs import Inputs, plain, scripted
from icefem.core.prescribed import Prescriptions
from icefem.core.process import Update
from icefem.core.state import ELEVATIONS, HEAVE, State
from icefem.data.geometry import ROUNDING, thickness_under
from icefem.errors import InputError, naming
from icefem.parallel import on_root
from icefem.settings.changes import GEOMETRY, with_field


def state_keys(glacier: MeshedGlacier) -> list[str]:
    """Give the keys whose values are part of the state: the geometry, and the processes' own variables."""
    return [*GEOMETRY, *(name for name, each in glacier.owned.items() if each.is_stored and each.is_output)]


def replace_field(state: State, key: str, value: Any) -> State:
    """Change the state's glacier, and give its new state. Collective."""
    glacier = state.glacier
    if key in GEOMETRY:
        return _reshape(state, key, value)
    if key in state_keys(glacier):
        return state.replace(None, **{key: scripted(glacier, key, value)(state)})
    with naming(key):
        value = plain(glacier, value)
    keys, trial = glacier.inputs.keys.values(), copy.copy(glacier)
    replaceable = [each.key for each in keys if not each.is_initial]
    trial.settings = with_field(glacier.settings, key, value, state_keys(glacier), replaceable)
    is_named = key.startswith("fields.")  # Any other field may use it.
    if is_named:
        trial.own_points = replace(glacier.own_points, named=trial.settings.fields)
        trial.points = glacier.points and replace(glacier.points, named=trial.settings.fields)
    trial.inputs = Inputs(trial, keys, None if is_named else glacier.inputs)
    trial.prescribed = Prescriptions(trial, None if is_named else glacier.prescribed)
    fields = dict(state.fields)
    if state.heave is not None:  # A base that moves by its own equation does not jump with the sea.
        fields[HEAVE] = state.heave + state.sea_level - trial.inputs["ocean.sea_level"](state)
    tried = State(trial, state.time, fields, state.scalars)
    trial.prescribed.thickness(tried)
    trial.prescribed.velocity(tried)
    forcing(tried)
    check_inputs(tried, key)
    for name in "settings", "points", "own_points", "inputs", "prescribed":
        setattr(glacier, name, getattr(trial, name))
    return State(glacier, state.time, fields, state.scalars)


def _reshape(state: State, key: str, value: Any) -> State:
    """A new bed keeps the thickness, and a new surface or thickness keeps the bed.

    The first rank works it out, since only it has both sides of a periodic seam.
    """
    glacier, footprint, names = state.glacier, state.glacier.footprint, state.glacier.inputs.variables[1:]
    with naming(key):
        value = plain(glacier, value)
    elevations = [name for name in names if name.removeprefix("first_") in ELEVATIONS]
    now = {name: footprint.gather(state[name] - glacier.plane * (name in elevations)) for name in names}
    sea_level = footprint.gather(state.sea_level)

    def sample() -> Any:
        plane = footprint.global_mesh.points @ glacier.tilt
        values: Any = now | {name: now[name] + plane for name in elevations} | {"t": state.time}
        quantity = data.Quantity(key, "m", glacier.settings.ice.density)
        bed = values["bed"]
        thickness = given = data.bind(value, glacier.points, quantity, values)(**values)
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
            tilt = tilt_of(footprint.global_mesh, bed, thickness)
            if not np.allclose(tilt, glacier.tilt, rtol=1e-6, atol=1e-9):
                raise InputError("on a periodic mesh, the bed must keep its mean slope.")
        return np.column_stack([bed - plane, np.maximum(thickness, 0)])

    bed, thickness = footprint.scatter(on_root(glacier.comm, sample)).T.copy()
    if key == "geometry.bed":
        return state.updated(Update({"bed": bed}))
    return state.without("step_front").replace(thickness=thickness)
