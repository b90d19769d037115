"""The geometry about which a step is linearised, which sets its order of accuracy.

A step of length dt changes the thickness H at the rate r. If the last step suggests the rate r0, the flow is
solved at H + r0 dt / 2, and follows the further change  theta dt (r - r0)  through FSSA and implicit
advection. That is the semi-implicit Adams method of Frank, Hundsdorfer and Verwer (1997). It is of second
order for one solve, however roughly the flow follows. With r0 = 0 and theta = 1 it is the semi-implicit Euler
method.
"""

import numpy as np

from icefem.arrays import Floats
from icefem.core.state import State
from icefem.momentum.shared.balance import Linearisation
from icefem.processes.thickness.front import Front

_WEIGHT = 0.75
"""With this theta, a stiff wave shrinks to 0.58 in a step."""


def held(state: State, length: float) -> Linearisation:
    """Linearise a step of first order."""
    return Linearisation(
        state, length, state, np.zeros(len(state.thickness)), np.ones(len(state.thickness)), False
    )


def extrapolated(state: State, length: float, rate: Floats) -> Linearisation:
    """Linearise a step of second order, from the last step's rate under this step's forcing.

    A node falls back on first order where its past is no guide: at a front, and where the rate has just
    changed by as much as its own size. The forces near a grounding line have a kink at each node, so there a
    change counts once more for each cell that the ice crosses in the step. That damps the long steps of a
    line that is coming to rest, and leaves the short ones of a fast retreat their order.
    """
    glacier, footprint = state.glacier, state.glacier.footprint
    unsteady = np.abs(state["step_acceleration"]) * state.last_step / np.maximum(np.abs(rate), 1e-100)
    if glacier.settings.ocean:
        near = footprint.beside(state.floating) & footprint.beside(~state.floating)
        courant = np.linalg.norm(state["step_velocity"], axis=1) * length / footprint.widths
        unsteady *= 1 + courant * footprint.beside(footprint.beside(near))
    trust = (1 - np.minimum(unsteady, 1) ** 2) * ~Front.of(state).nodes
    rate = np.clip(trust * rate, -state.thickness / length, state.thickness / length)
    halfway = state.replace(state.time + length / 2, thickness=state.thickness + length / 2 * rate)
    return Linearisation(state, length, halfway, rate, 1 - trust * (1 - _WEIGHT), True)
