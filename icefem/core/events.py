"""Keep automatic steps from passing over changes in the inputs that depend on time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.core.input_field import Input
from icefem.core.state import State
from icefem.data import History
from icefem.parallel import largest
from icefem.settings.run import Time

RELATIVE = 0.1
"""Friction, the rate factor or a prescribed field may change by this fraction within a step."""
DEGREES = 0.5
"""This change in temperature does about as much."""
PRECISION = 1 / 64
"""A change is located to this fraction of `time.shortest_event`."""

type Limit = Callable[[Floats, Floats, float], Flags | bool]
"""From a field's present values, its (lowest, highest) values and the years until those, this says where it
changes too much."""


def change(now: Floats, extremes: Floats) -> Floats:
    return np.maximum(extremes[:, 1] - now, now - extremes[:, 0])


def relative_limit(state: State) -> Limit:
    """Give the limit for a factor. A slippery patch has no size of its own to change by."""

    def exceeds(now: Floats, extremes: Floats, _years: float) -> Flags:
        allowed = RELATIVE * np.maximum(now, 1e-3 * largest(state.glacier.comm, extremes))
        return (change(now, extremes) > allowed) & (state.thickness > 0)

    return exceeds


def before_change(state: State, field: Input, limit: Limit, step: float, time: Time, **held: Any) -> float:
    """Shorten a step until the field keeps within its limit. It then ends just after any jump. Collective."""
    if "t" not in field.uses:
        return step
    glacier, now = state.glacier, field(state, **held)

    def exceeds(after: float, until: float) -> bool:
        extremes = field.over(
            state, glacier.span(state.time + after, until - after), History.extremes, **held
        )
        return glacier.footprint.nodes.anywhere(np.broadcast_to(limit(now, extremes, until), now.shape))

    early = 0.0 if exceeds(0, step) else step
    while step - early > PRECISION * time.shortest_event:
        middle = (early + step) / 2
        early, step = (early, middle) if exceeds(early, middle) else (middle, step)
    return step
