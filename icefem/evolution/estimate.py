"""How wrong a step is, beside what is allowed."""

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.front import front_nodes
from icefem.evolution.stepper import Stepper

_METRES_A_CELL = 3.0
"""A grounding line that is out by a whole cell counts as an error of so many metres. At the default tolerance
that places it to a thirtieth of a cell, which is as finely as a flowline's cell is integrated."""
_STRAY = 0.03
"""How far a fixed step may stray from the trend at grounding lines, as a share of the thickness. That is
about how much thicker the ice is a cell inland, so the line stays near the cell in which it was
linearised."""
_HEAP = 10.0
"""How far (m) a fixed step may heap a margin above the ice behind it. Less is within a rough bed's relief."""


def at_front(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> Flags:
    """The nodes that a front may be filling. Their rates jump as it passes, however short the step."""
    return front_nodes(stepper.glacier, current.state) | front_nodes(stepper.glacier, later.state)


def linearises_grounding_line(stepper: Stepper, current: Checkpoint) -> bool:
    return stepper.theta > 0 and current.unknowns is not None


def _strays_at_grounding_lines(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> bool:
    if not linearises_grounding_line(stepper, current):
        return False
    footprint, state = stepper.glacier.footprint, current.state
    ice = state.thickness > stepper.glacier.settings.geometry.min_thickness
    near = footprint.beside(ice & later.state.floating) & footprint.beside(ice & ~state.floating)
    near &= ~at_front(stepper, current, later)
    stray = later.last_step * np.abs(later.rate - current.rate)
    return footprint.integral(near * stray**2) > _STRAY**2 * footprint.integral(near * state.thickness**2)


def _heaps_up_a_margin(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> bool:
    """Whether the flow heaped a thin node above the ice behind it. A margin advances about a node a step."""
    footprint, state = stepper.glacier.footprint, current.state
    behind = footprint.edges.largest_beside(state.effective_thickness)
    by_flow = state.thickness + later.last_step * (later.rate - np.maximum(later.source, 0))
    return footprint.nodes.anywhere(
        (by_flow > behind + _HEAP) & (state.thickness < behind / 2) & ~state.floating
    )


def outruns_linearisation(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> bool:
    """Whether a fixed step was too long for a grounding line or a margin, which it holds in their cells."""
    return _strays_at_grounding_lines(stepper, current, later) or _heaps_up_a_margin(stepper, current, later)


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
    across = np.abs(state.excess[tails] - state.excess[heads]) + 1e-300
    shifts = (np.abs(drift[tails]) + np.abs(drift[heads])) / 2 / across
    return glacier.comm.allreduce(np.minimum(shifts, 1).sum()) / max(glacier.comm.allreduce(len(shifts)), 1)


def error(stepper: Stepper, current: Checkpoint, later: Checkpoint, drift: Floats) -> float:
    """A step's error over what is allowed.

    At second order it is the mean over the ice, which a few nodes at a margin cannot rule. At first order it
    is the root mean square, since an explicit step must notice an instability at a few nodes.
    """
    size = (stepper.size if stepper.order == 1 else stepper.mean_size)(later.state, drift)
    of_line = _METRES_A_CELL * _misplaced(stepper, later, drift)
    return max(size, of_line) / stepper.allowed_error(current, later.last_step)
