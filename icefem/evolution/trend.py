"""The geometry about which a step is linearised, which sets its order of accuracy.

A step of length dt changes the thickness H at the rate r. If the last step suggests the rate r0, the flow is
solved at H + r0 dt / 2, and follows the further change  theta dt (r - r0)  through FSSA and implicit
advection. That is the semi-implicit Adams method of Frank, Hundsdorfer and Verwer (1997). It is of second
order for one solve, however roughly the flow follows. With r0 = 0 and theta = 1 it is the semi-implicit Euler
method.
"""

import numpy as np

from icefem.arrays import Floats
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.front import front_nodes
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.models.shared.flow import Trend

_WEIGHT = 0.75
"""theta. A stiff wave shrinks to 0.58 in a step."""
_WARINESS = 6
"""Near a grounding line a change in the rate counts this many times, since the forces there have a kink at
each node. With less, a line on a wet bed is slow to come to rest. With more, a fast retreat lags."""


def held(state: State, length: float) -> Trend:
    """For a step of first order."""
    return Trend(state, length, state, np.zeros(len(state.thickness)), np.ones(len(state.thickness)), False)


def extrapolated(glacier: MeshedGlacier, current: Checkpoint, length: float, rate: Floats) -> Trend:
    """For a step of second order, from the last step's rate under this step's forcing.

    A node falls back on first order where its past is no guide: at a front, and where the rate has just
    changed by as much as its own size.
    """
    state, footprint = current.state, glacier.footprint
    unsteady = np.abs(current.bend) * current.last_step / np.maximum(np.abs(rate), 1e-100)
    if glacier.settings.ocean:
        near = footprint.beside(state.floating) & footprint.beside(~state.floating)
        unsteady *= np.where(footprint.beside(footprint.beside(near)), _WARINESS, 1)
    trust = (1 - np.minimum(unsteady, 1) ** 2) * ~front_nodes(glacier, state)
    rate = np.clip(trust * rate, -state.thickness / length, state.thickness / length)
    halfway = glacier.reshaped(state, state.thickness + length / 2 * rate, state.time + length / 2)
    return Trend(state, length, halfway, rate, 1 - trust * (1 - _WEIGHT), True)
