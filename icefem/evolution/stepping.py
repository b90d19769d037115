"""How long each step of a run is, and when the run is over."""

import math
from dataclasses import replace

import numpy as np

from icefem.errors import SolveError
from icefem.evolution import estimate
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.events import TOLERANCES, before_event
from icefem.evolution.stepper import Stepper
from icefem.parallel import largest

_SAFETY, _MOST_GROWTH, _MOST_SHRINKAGE = 0.9, 2.0, 0.2
"""The usual limits on the change from one step to the next (Hairer et al. 1993). A step is rejected if its
error is as many times too large as a step may grow."""
_KELVIN_A_METRE = 0.01
"""A steady state may warm by this much for each metre that it may thicken, which is the air's lapse rate."""
_MOST_HALVINGS = 5
"""A fixed step costs at most 32 solves, however rough the data."""
_NOISE, _UNSTABLE = 0.02, 0.25
"""Swings in the thickness, as shares of its greatest value. Margins and fronts bring about the first. Larger
ones are an instability once they add up to the second in successive steps."""
_SLIVER = 1e-6
"""This share of a step is round-off."""


def take_step(stepper: Stepper, current: Checkpoint, stop: float = math.inf) -> Checkpoint:
    """After a step of the set length, or of one that meets the tolerance. No step passes the year `stop`."""
    time = stepper.time
    stop = min(stop, time.end)
    if current.state.thermal and current.state.thermal.is_guess:
        current = stepper.diagnosed(current)
    if time.step == "auto":
        later = _adaptive(stepper, current, stop)
    else:
        later = _in_parts(stepper, current, _up_to(current, stop, time.step), _MOST_HALVINGS)
        later = replace(later, swings=_swings(stepper, current, later))
    if abs(later.state.time - stop) < _round_off(later, later.last_step):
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


def _round_off(current: Checkpoint, step: float) -> float:
    """Years that cannot be told from none. Far from year 0, every step so far has rounded the time."""
    return _SLIVER * step + (current.steps + 1) * math.ulp(current.state.time)


def _up_to(current: Checkpoint, stop: float, step: float) -> float:
    """The step, or the years that are left if it would reach the year `stop`."""
    left = stop - current.state.time
    return left if left < step + _round_off(current, step) else step


def _in_parts(stepper: Stepper, current: Checkpoint, step: float, halvings: int) -> Checkpoint:
    """One step of a set length, taken in halves where a grounding line or a margin demands it."""
    try:
        later = stepper.advance(current, step)
    except SolveError:
        if not (halvings and estimate.linearises_grounding_line(stepper, current)):
            raise
    else:
        if not (halvings and estimate.outruns_linearisation(stepper, current, later)):
            return later
    halfway = _in_parts(stepper, current, step / 2, halvings - 1)
    return replace(
        _in_parts(stepper, halfway, step / 2, halvings - 1), steps=current.steps + 1, last_step=step
    )


def _adaptive(stepper: Stepper, current: Checkpoint, stop: float) -> Checkpoint:
    """One step whose error is at most twice what it aimed at."""
    time, heat = stepper.time, stepper.glacier.settings.heat
    change = time.tolerance * (TOLERANCES if stepper.order == 2 else 1)
    step = current.next_step or change / max(stepper.size(current.state, current.rate), 1e-300)
    is_retry = False
    while True:
        proposed = min(max(step, time.min_step), time.max_step or math.inf)
        step, left = _up_to(current, stop, proposed), stop - current.state.time
        if step < left:  # Two even steps are better than a long one and a sliver.
            step = min(step, left / 2)
        if (uneventful := max(before_event(stepper, current, step), time.min_step)) < step:
            step = proposed = uneventful
        is_shortest = min(step, proposed) <= time.min_step
        try:
            later = stepper.advance(current, step, hasty=not (is_retry or is_shortest))
        except SolveError as failure:
            factor, reason = _MOST_SHRINKAGE, str(failure)
        else:
            drift = estimate.drift_of(stepper, current, later)
            error = estimate.error(stepper, current, later, drift)
            # A front may move a cell, the Courant limit. It and the temperature are stable at any step, so
            # they reject a step only once.
            pace = max(later.warming / heat.tolerance if heat else 0.0, later.front_cells * _MOST_GROWTH)
            error = max(error, min(pace, _MOST_GROWTH) if is_retry or is_shortest else pace)
            factor = _SAFETY * max(error, 1e-300) ** (-1 / 3)
            if error <= _MOST_GROWTH:
                factor = min(factor, _MOST_GROWTH)
                return replace(later, next_step=max(step * factor, proposed * (factor > 1)))
            where = stepper.glacier.footprint.describe_largest(np.abs(drift))
            factor = max(_SAFETY / (error if pace >= error else np.sqrt(error)), _MOST_SHRINKAGE)
            reason = f"The thickness changes erratically at {where}."
        if is_shortest:
            raise SolveError(
                f"No step from year {current.state.time:.8g} succeeded, down to {step:.3g} years. {reason} "
                "A larger time.tolerance or a smaller time.min_step may help."
            )
        step, is_retry = step * factor, True


def _swings(stepper: Stepper, current: Checkpoint, later: Checkpoint) -> float:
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
    total = current.swings + size if size > _NOISE else 0.0
    if total > _UNSTABLE:
        raise SolveError(
            f"In year {later.state.time:.8g} the time stepping is unstable: the thickness swings up and down "
            f'at {glacier.footprint.describe_largest(swing)}. Use a shorter time.step, or "auto"'
            f"{'' if stepper.model.fssa else ', or turn on model.fssa'}."
        )
    return total
