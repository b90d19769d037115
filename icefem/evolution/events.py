"""Keep automatic steps from passing over changes in the fields that depend on time."""

import numpy as np

from icefem.arrays import Floats
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.stepper import Stepper
from icefem.fields import History
from icefem.glacier.input import Input
from icefem.parallel import largest

_RELATIVE = 0.1
"""How much friction, the rate factor or a prescribed field may change within a step."""
_DEGREES = 0.5
"""The change in temperature that does about as much."""
TOLERANCES = 10
"""How far the sea may rise within a step, or forcing stray from its mean, in units of `time.tolerance`.
A first step changes the thickness by as much. A step's error is about a tenth of the change that it spans."""
_PRECISION = 1 / 64
"""How closely a change is located, as a share of `time.shortest_event`."""


def before_event(stepper: Stepper, current: Checkpoint, step: float) -> float:
    """A step no longer than this, within which no field changes much. It ends just after a jump."""
    inputs, least = stepper.glacier.inputs, _PRECISION * stepper.time.shortest_event
    fields = *inputs.factors, *inputs.temperatures, *([inputs.heat.geothermal] if inputs.heat else [])
    at_front = (*inputs.calving.factors, *inputs.calving.speeds) if inputs.calving else ()
    for field in (*fields, *at_front, inputs.sea_level, *stepper.glacier.prescribed.inputs):
        if "t" in field.uses and _strays(stepper, current, field, 0, step):
            early = 0.0
            while step - early > least:
                middle = (early + step) / 2
                strays = _strays(stepper, current, field, early, middle)
                early, step = (early, middle) if strays else (middle, step)
    if "t" in inputs.smb.uses + inputs.melt.uses:
        while step > least and _forcing_strays(stepper, current, step):
            step /= 2
    return step


def _strays(stepper: Stepper, current: Checkpoint, field: Input, after: float, until: float) -> bool:
    """Whether a field leaves its present value between so many years from now."""
    glacier, time, state = stepper.glacier, stepper.time, current.state
    variables = glacier.variables(state)
    if glacier.inputs.calving:  # It is the change in time that counts, so rough values will do.
        stress = np.full(len(state.thickness), glacier.typical.stress)
        variables |= {"ice_speed": np.linalg.norm(current.velocity, axis=1), "tensile_stress": stress}
    now, later = field(variables), {**variables, "t": state.time + after}
    low, high = field.over(later, until - after, time.shortest_event, History.extremes).T
    change = np.maximum(high - now, now - low)
    if field is glacier.inputs.sea_level:
        return largest(glacier.comm, change) > TOLERANCES * time.tolerance
    if glacier.inputs.calving and field in glacier.inputs.calving.speeds:
        return glacier.footprint.nodes.anywhere(until * change > glacier.footprint.widths)
    if field in glacier.prescribed.inputs:
        return largest(glacier.comm, change) > _RELATIVE * largest(glacier.comm, np.abs([low, high]))
    allowed: Floats | float = _DEGREES
    if field not in glacier.inputs.temperatures:
        # A slippery patch has no size of its own to change by.
        allowed = _RELATIVE * np.maximum(now, 1e-3 * largest(glacier.comm, high))
    return glacier.footprint.nodes.anywhere((change > allowed) & (state.thickness > 0))


def _forcing_strays(stepper: Stepper, current: Checkpoint, step: float) -> bool:
    """Whether the mean mass balance and melt over a step would hide a change within it."""
    glacier, time, state = stepper.glacier, stepper.time, current.state
    variables, (smb, _) = glacier.variables(state), stepper.forcing(state, step)
    stray = np.zeros(len(smb))
    matters = (state.thickness > 0) | (~state.floating & (smb > 0))
    for field, felt in ((glacier.inputs.smb, 1.0), (glacier.inputs.melt, state.floating)):
        if "t" in field.uses:
            uneven = field.over(variables, step, time.shortest_event, History.unevenness)
            stray = np.maximum(stray, felt * uneven)
    if "t" in glacier.inputs.smb.uses:  # Snow may fall on bare ground for a while, and melt again.
        snowiest = glacier.inputs.smb.over(variables, step, time.shortest_event, History.extremes)[:, 1]
        matters |= ~state.floating & (snowiest > 0)
    return largest(glacier.comm, stray * matters) > TOLERANCES * time.tolerance
