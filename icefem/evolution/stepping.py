"""How long each step of a run is, and when the run is over."""

import math
from dataclasses import replace

import numpy as np

from icefem.errors import SolveError
from icefem.evolution import estimate
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.events import uneventful
from icefem.evolution.stepper import Stepper
from icefem.parallel import largest

MAX_RETRIES = 12
MAX_HALVINGS = 5
MAX_SWINGS = 5
_HASTY_TRIES = 2
"""So many times, a shorter step is tried before a difficult solve is seen through."""
_FIRST_CHANGE = 10
"""The first step of second order changes the thickness by about this many tolerances."""
_KELVIN_A_METRE = 0.01
"""A steady state may warm by this much for each metre that it may thicken."""
_FRONT_CELLS = 0.5
"""How far a step aims to move a calving front."""
_HEAP = 10.0
"""How far (m) a step may heap ice at a margin above the ice behind it."""


def take_step(stepper: Stepper, current: Checkpoint, stop: float = math.inf) -> Checkpoint:
    """After a step of the set length, or of one that meets the tolerance. No step passes the year `stop`."""
    time = stepper.time
    stop = min(stop, time.end)
    if current.state.thermal and current.state.thermal.is_guess:
        current = stepper.diagnosed(current)
    if time.step == "auto":
        later = _adaptive(stepper, current, stop)
    else:
        left = stop - current.state.time
        later = _in_parts(
            stepper, current, left if left < time.step * (1 + 1e-6) else time.step, MAX_HALVINGS
        )
        later = replace(later, swings=_count_swings(stepper, current, later))
    if abs(later.state.time - stop) < 1e-6 * later.last_step:
        later = replace(later, state=replace(later.state, time=stop))
    return later if stepper.theta > 0 else stepper.diagnosed(later)


def steady(stepper: Stepper, current: Checkpoint) -> bool:
    limit = stepper.time.steady_rate
    return (
        limit is not None
        and current.steps > 0
        and largest(stepper.glacier.comm, np.abs(current.rate)) < limit
        and current.warming <= _KELVIN_A_METRE * limit * current.last_step
    )


def _towards(left: float, step: float) -> float:
    """The next step of at most this length, which leaves no sliver of the years that are left."""
    return left if left < step * (1 + 1e-6) else min(step, left / 2)


def _outruns_margin(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> bool:
    """Whether the flow heaped a thin node above the ice behind it. A margin advances about a node a step."""
    footprint, state = stepper.glacier.footprint, current.state
    behind = footprint.edges.largest_beside(state.effective_thickness)
    heaped = state.thickness + later.last_step * (later.rate - np.maximum(later.source, 0)) > behind + _HEAP
    return footprint.nodes.anywhere(heaped & (state.thickness < behind / 2) & ~state.floating)


def _in_parts(stepper: Stepper, current: Checkpoint, step: float, halvings: int) -> Checkpoint:
    """One step of a set length, taken in halves where a grounding line or a margin demands it."""
    try:
        later = stepper.advance(current, step)
    except SolveError:
        if not (halvings and estimate.linearises_grounding_line(stepper, current)):
            raise
    else:
        if not (
            halvings
            and (
                estimate.grounding_line_error(stepper, current, later) > 1
                or _outruns_margin(stepper, current, later)
            )
        ):
            return later
    halfway = _in_parts(stepper, current, step / 2, halvings - 1)
    return replace(
        _in_parts(stepper, halfway, step / 2, halvings - 1), steps=current.steps + 1, last_step=step
    )


def _adaptive(stepper: Stepper, current: Checkpoint, stop: float) -> Checkpoint:
    time, reason = stepper.time, ""
    longest = time.max_step or time.end - time.start
    change = time.tolerance * (_FIRST_CHANGE if stepper.order == 2 else 1)
    step = current.next_step or min(
        change / max(stepper.size(current.state, current.rate), 1e-300), longest / 100
    )
    for attempt in range(MAX_RETRIES):
        proposed = min(max(step, time.min_step), longest)
        step = _towards(stop - current.state.time, proposed)
        if (calm := max(uneventful(stepper, current, step), time.min_step)) < step:
            step = proposed = calm
        tried = step
        try:
            later = stepper.advance(current, step, hasty=attempt < _HASTY_TRIES and step > time.min_step)
        except SolveError as failure:
            shrink, reason = 0.5 if attempt == 0 else 0.25, str(failure)
        else:
            drift = estimate.drift_of(stepper, current, later)
            error = estimate.error(stepper, current, later, drift)
            heat = stepper.glacier.settings.heat
            hurry = max(later.warming / heat.tolerance if heat else 0.0, later.front_cells / _FRONT_CELLS)
            # The temperature and a front are stable at any step, so the shortest stands whatever it changes.
            error = max(error, min(hurry, 2) if step <= time.min_step or attempt >= 6 else hurry)
            if error <= 2:
                growth = min(0.9 / max(error, 1e-12) ** 0.3, 2)
                return replace(later, next_step=max(step * growth, proposed * (growth > 1)))
            where = stepper.glacier.footprint.describe_largest(np.abs(drift))
            shrink, reason = max(0.8 / np.sqrt(error), 0.1), f"The thickness changes erratically at {where}."
        if step <= time.min_step:
            break
        # Where a rate jumps, the error falls far more slowly than the step.
        step *= min(shrink, 0.25) if stepper.order == 2 and attempt >= 3 else shrink
    raise SolveError(
        f"No step from year {current.state.time:.8g} succeeded, down to {tried:.3g} years. {reason} "
        "A larger time.tolerance or a smaller time.min_step may help."
    )


def _count_swings(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> int:
    """Refuse steps in which the flow undoes what it did a step before: once violently, or again and again.

    An instability often saturates, so the solves go on succeeding.
    """
    glacier = stepper.glacier
    before, now = current.rate - current.source, later.rate - later.source
    now *= (
        (current.state.thickness > 0)
        & (later.state.thickness > 0)
        & ~estimate.at_front(stepper, current, later)
    )
    swing = later.last_step * np.minimum(np.abs(now), np.abs(before)) * (now * before < 0)
    size = largest(glacier.comm, swing) / largest(glacier.comm, current.state.effective_thickness)
    count = current.swings + 1 if size > 0.02 else 0
    if size > 0.25 or count > MAX_SWINGS:
        raise SolveError(
            f"In year {later.state.time:.8g} the time stepping is unstable: the thickness swings up and down "
            f'at {glacier.footprint.describe_largest(swing)}. Use a shorter time.step, or "auto"'
            f"{'' if stepper.model.fssa else ', or turn on model.fssa'}."
        )
    return count
