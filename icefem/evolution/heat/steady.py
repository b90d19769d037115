"""The temperature and the flow that suit each other, in a geometry that is held."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.glacier.meshed import MeshedGlacier, State
from icefem.glacier.thermal import Thermal

_MOST_ROUNDS = 300
_SHARE = 0.1
"""Of `heat.tolerance`."""


def warming(glacier: MeshedGlacier, thickness: Floats, before: Thermal, after: Thermal) -> float:
    """The rms change in the enthalpy (K) over so much ice, but for its surface."""
    squares = (after.excess - before.excess)[:, :-1] ** 2 @ glacier.material.shares[:-1]
    integral = glacier.footprint.integral
    return float(np.sqrt(integral(thickness * squares) / max(integral(thickness), 1e-300)))


def steady_state(glacier: MeshedGlacier, state: State, answer: Callable[[State], Thermal]) -> State:
    """`answer` gives the steady heat under a state's flow. Collective.

    A column that warms flows faster and so draws in cold ice, which makes plain iteration swing. So each
    column takes a smaller part of its change whenever that turns round, and a larger one while it does not.
    """
    assert state.thermal is not None
    thermal, tolerance = state.thermal, _SHARE * glacier.material.settings.tolerance
    part, last = np.ones(len(state.thickness)), np.zeros_like(thermal.excess)
    for _ in range(_MOST_ROUNDS):
        found = answer(replace(state, thermal=thermal))
        change = found.excess - thermal.excess
        if (size := warming(glacier, state.thickness, thermal, found)) < tolerance:
            return replace(state, thermal=found)
        part = np.where(
            (change * last).sum(axis=1) < 0, np.maximum(part / 2, 0.01), np.minimum(part * 1.2, 1)
        )
        excess, melt = (
            thermal.excess + part[:, None] * change,
            thermal.melt + part * (found.melt - thermal.melt),
        )
        thermal, last = Thermal(excess, thermal.water, melt), change
    where = glacier.footprint.describe_largest(state.thickness * np.abs(change).max(axis=1))
    raise SolveError(
        f"No steady temperature was found: it still changes by {size:.2g} K rms, and most at {where}. "
        "The flow may surge there. Raise heat.tolerance, or give heat.initial_temperature and step in time."
    )
