"""How long each step of a run is, and when the run is over."""

import math
from dataclasses import replace

import numpy as np

from icefem.errors import SolveError
from icefem.evolution import estimate
from icefem.evolution.events import uneventful
from icefem.evolution.moment import Moment
from icefem.evolution.simulation import Simulation
from icefem.parallel import largest

MAX_RETRIES = 12
MAX_HALVINGS = 5
MAX_SWINGS = 5
_HASTY_TRIES = 2
"""So many times, a shorter step is tried before a difficult solve is seen through."""
_FIRST_CHANGE = 10
"""The first step of second order changes the thickness by about this many tolerances."""
_HEAP = 10.0
"""How far (m) a step may heap ice at a margin above the ice behind it."""


def next_moment(simulation: Simulation, moment: Moment, stop: float = math.inf) -> Moment:
    """After a step of the set length, or of one that meets the tolerance. No step passes the year `stop`."""
    time = simulation.time
    stop = min(stop, time.end)
    if time.step == "auto":
        later = _adaptive(simulation, moment, stop)
    else:
        left = stop - moment.state.time
        later = _in_parts(
            simulation, moment, left if left < time.step * (1 + 1e-6) else time.step, MAX_HALVINGS
        )
        later = replace(later, swings=_count_swings(simulation, moment, later))
    if abs(later.state.time - stop) < 1e-6 * later.last_step:
        later = replace(later, state=replace(later.state, time=stop))
    return later if simulation.theta > 0 else simulation.diagnosed(later)


def steady(simulation: Simulation, moment: Moment) -> bool:
    limit = simulation.time.steady_rate
    return (
        limit is not None and moment.steps > 0 and largest(simulation.site.comm, np.abs(moment.rate)) < limit
    )


def finished(simulation: Simulation, moment: Moment) -> bool:
    return moment.state.time >= simulation.time.end or steady(simulation, moment)


def _towards(left: float, step: float) -> float:
    """The next step of at most this length, which leaves no sliver of the years that are left."""
    return left if left < step * (1 + 1e-6) else min(step, left / 2)


def _outruns_margin(simulation: Simulation, moment: Moment, later: Moment) -> bool:
    """Whether the flow heaped a thin node above the ice behind it. A margin advances about a node a step."""
    footprint, state = simulation.site.footprint, moment.state
    behind = footprint.edges.largest_beside(state.solid)
    heaped = state.thickness + later.last_step * (later.rate - np.maximum(later.source, 0)) > behind + _HEAP
    return footprint.nodes.anywhere(heaped & (state.thickness < behind / 2) & ~state.floating)


def _in_parts(simulation: Simulation, moment: Moment, step: float, halvings: int) -> Moment:
    """One step of a set length, taken in halves where a grounding line or a margin demands it."""
    try:
        later = simulation.advance(moment, step)
    except SolveError:
        if not (halvings and estimate.linearises_grounding_line(simulation, moment)):
            raise
    else:
        if not (
            halvings
            and (estimate.upset(simulation, moment, later) > 1 or _outruns_margin(simulation, moment, later))
        ):
            return later
    halfway = _in_parts(simulation, moment, step / 2, halvings - 1)
    return replace(
        _in_parts(simulation, halfway, step / 2, halvings - 1), steps=moment.steps + 1, last_step=step
    )


def _adaptive(simulation: Simulation, moment: Moment, stop: float) -> Moment:
    time, reason = simulation.time, ""
    longest = time.max_step or time.end - time.start
    change = time.tolerance * (_FIRST_CHANGE if simulation.order == 2 else 1)
    step = moment.next_step or min(
        change / max(simulation.size(moment.state, moment.rate), 1e-300), longest / 100
    )
    for attempt in range(MAX_RETRIES):
        proposed = min(max(step, time.min_step), longest)
        step = _towards(stop - moment.state.time, proposed)
        if (calm := max(uneventful(simulation, moment, step), time.min_step)) < step:
            step = proposed = calm
        tried = step
        try:
            later = simulation.advance(moment, step, hasty=attempt < _HASTY_TRIES and step > time.min_step)
        except SolveError as failure:
            shrink, reason = 0.5 if attempt == 0 else 0.25, str(failure)
        else:
            drift = estimate.drift_of(simulation, moment, later)
            error = estimate.error(simulation, moment, later, drift)
            if error <= 2:
                growth = min(0.9 / max(error, 1e-12) ** 0.3, 2)
                return replace(later, next_step=max(step * growth, proposed * (growth > 1)))
            where = simulation.site.footprint.describe_largest(np.abs(drift))
            shrink, reason = max(0.8 / np.sqrt(error), 0.1), f"The thickness changes erratically at {where}."
        if step <= time.min_step:
            break
        # Where a rate jumps, the error falls far more slowly than the step.
        step *= min(shrink, 0.25) if simulation.order == 2 and attempt >= 3 else shrink
    raise SolveError(
        f"No step from year {moment.state.time:.8g} succeeded, down to {tried:.3g} years. {reason} "
        "A larger time.tolerance or a smaller time.min_step may help."
    )


def _count_swings(simulation: Simulation, moment: Moment, later: Moment) -> int:
    """Refuse steps in which the flow undoes what it did a step before: once violently, or again and again.

    An instability often saturates, so the solves go on succeeding.
    """
    site = simulation.site
    before, now = moment.rate - moment.source, later.rate - later.source
    now *= (
        (moment.state.thickness > 0)
        & (later.state.thickness > 0)
        & ~estimate.at_front(simulation, moment, later)
    )
    swing = later.last_step * np.minimum(np.abs(now), np.abs(before)) * (now * before < 0)
    size = largest(site.comm, swing) / largest(site.comm, moment.state.solid)
    count = moment.swings + 1 if size > 0.02 else 0
    if size > 0.25 or count > MAX_SWINGS:
        raise SolveError(
            f"In year {later.state.time:.8g} the time stepping is unstable: the thickness swings up and down "
            f'at {site.footprint.describe_largest(swing)}. Use a shorter time.step, or "auto"'
            f"{'' if simulation.model.fssa else ', or turn on model.fssa'}."
        )
    return count
