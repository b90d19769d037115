"""How wrong a step is, beside what is allowed."""

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.front import front_nodes
from icefem.evolution.stepper import Stepper
from icefem.parallel import largest

_STRAY = 0.03
"""How far a first-order step may stray from the trend at a grounding line, as a share of the thickness."""
_FEW, _LEEWAY = 0.02, 5
"""This share of the nodes at grounding lines may stray so many times as far."""
_METRES_A_CELL = 3.0
"""A grounding line that is out by a whole cell counts as an error of so many metres."""
_LEVEL = 1.0
"""Where the thickness above flotation changes by less (m) across a cell, the line has no sharp place."""
_LOCAL_SHARE, _THIN = 0.4, 50.0
"""No node may be out by more than this share of its thickness plus so many metres."""


def linearises_grounding_line(stepper: Stepper, current: Checkpoint) -> bool:
    return stepper.theta > 0 and current.unknowns is not None


def at_front(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> Flags:
    """The nodes that a front may be filling. Their rates jump as it passes, however short the step."""
    return front_nodes(stepper.glacier, current.state) | front_nodes(stepper.glacier, later.state)


def grounding_line_error(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> float:
    """Above 1, the step was too long for FSSA's linearisation of the grounding line to hold."""
    if not linearises_grounding_line(stepper, current):
        return 0.0
    glacier, state = stepper.glacier, current.state

    ice = state.thickness > glacier.settings.geometry.min_thickness
    near = glacier.footprint.beside(ice & later.state.floating) & glacier.footprint.beside(
        ice & ~state.floating
    )
    near &= ~at_front(stepper, current, later)
    stray = later.last_step * np.abs(later.rate - current.rate) / (state.effective_thickness + 100)
    owned = glacier.footprint.nodes.owned
    strays = np.sort(np.concatenate(glacier.comm.allgather(stray[:owned][near[:owned]])))[::-1]
    return float(max(strays[int(_FEW * len(strays))], strays[0] / _LEEWAY) / _STRAY) if len(strays) else 0.0


def drift_of(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> Floats:
    """A step's error in thickness at each node, by Milne's device: from how far it fell from the last trend.

    What mass balance and melt do in time is no error, since the step took their mean.
    """
    glacier, step = stepper.glacier, later.last_step
    second_order = stepper.order == 2 and current.steps > 0
    drift = step**2 * ((later.bend - current.bend) / 3 if second_order else later.bend / 2)
    if set(glacier.inputs.smb.uses + glacier.inputs.melt.uses) - {"t"} or glacier.settings.ocean:
        assert later.midway is not None
        before, used, after = (
            np.subtract(
                *glacier.forcing(glacier.reshaped(current.state, thickness, current.state.time + step / 2))
            )
            for thickness in (current.state.thickness, later.midway, later.state.thickness)
        )
        drift += step * ((before + after) / 2 - used)
    counts = later.state.thickness > 0
    return drift * (counts & ~at_front(stepper, current, later))


def _misplaced(stepper: Stepper, later: Checkpoint, drift: Floats) -> float:
    """How far the errors move the grounding line, in cells, on average along it."""
    glacier, state = stepper.glacier, later.state
    if not glacier.settings.ocean:
        return 0.0
    edges = glacier.footprint.edges
    crossed = (state.floating[edges.tails] != state.floating[edges.heads]) & (
        drift[edges.tails] * drift[edges.heads] != 0
    )
    tails, heads = edges.tails[crossed], edges.heads[crossed]
    across = np.maximum(np.abs(state.excess[tails] - state.excess[heads]), _LEVEL)
    shifts = (np.abs(drift[tails]) + np.abs(drift[heads])) / 2 / across
    return glacier.comm.allreduce(np.minimum(shifts, 1).sum()) / max(glacier.comm.allreduce(len(shifts)), 1)


def error(stepper: Stepper, current: Checkpoint, later: Checkpoint, drift: Floats) -> float:
    """A step's error over what is allowed.

    At second order it is the mean over the ice, which a few nodes at a margin cannot rule. At first order it
    is the root mean square, since an explicit step must notice an instability at a few nodes.
    """
    allowed = stepper.allowed_error(current, later.last_step)
    if stepper.order == 1:
        return max(
            stepper.size(later.state, drift) / allowed, 2 * grounding_line_error(stepper, current, later)
        )
    mean = stepper.mean_size(later.state, drift)
    local = largest(stepper.glacier.comm, np.abs(drift) / (later.state.thickness + _THIN))
    return max(
        mean / allowed, _METRES_A_CELL * _misplaced(stepper, later, drift) / allowed, local / _LOCAL_SHARE
    )
