"""How long each step of a run is, and when the run is over."""

from dataclasses import replace

import numpy as np

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.evolution.moment import Moment
from icefem.evolution.simulation import Simulation
from icefem.parallel import largest

MAX_RETRIES = 12
MAX_HALVINGS = 5
MAX_SWINGS = 5
_UPSET = 0.03
"""At a grounding line, how far a step may stray from the last one's trend, as a share of the thickness."""


def next_moment(simulation: Simulation, moment: Moment) -> Moment:
    """After a step of the set length, or of one that meets the tolerance."""
    time = simulation.time
    if time.step == "auto":
        later = _adaptive(simulation, moment)
    else:
        later = _in_parts(simulation, moment, _within_run(simulation, moment, time.step), MAX_HALVINGS)
        later = replace(later, swings=_count_swings(simulation, moment, later))
    if abs(later.state.time - time.end) < 1e-6 * later.last_step:
        later = replace(later, state=replace(later.state, time=time.end))
    return later if simulation.theta > 0 else simulation.diagnosed(later)


def steady(simulation: Simulation, moment: Moment) -> bool:
    limit = simulation.time.steady_rate
    return (
        limit is not None and moment.steps > 0 and largest(simulation.site.comm, np.abs(moment.rate)) < limit
    )


def finished(simulation: Simulation, moment: Moment) -> bool:
    return moment.state.time >= simulation.time.end or steady(simulation, moment)


def _within_run(simulation: Simulation, moment: Moment, step: float) -> float:
    left = simulation.time.end - moment.state.time
    return left if left < step * (1 + 1e-6) else step


def _linearises_grounding_line(simulation: Simulation, moment: Moment) -> bool:
    return simulation.theta > 0 and moment.unknowns is not None


def _upset(simulation: Simulation, moment: Moment, later: Moment) -> float:
    """Above 1, the step was too long for FSSA's linearisation of the grounding line to hold."""
    if not _linearises_grounding_line(simulation, moment):
        return 0.0
    site, state = simulation.site, moment.state

    ice = state.thickness > site.glacier.geometry.min_thickness
    near = site.footprint.beside(ice & later.state.floating) & site.footprint.beside(ice & ~state.floating)
    stray = later.last_step * np.abs(later.rate - moment.rate) / (state.solid + 100)
    return largest(site.comm, stray * near) / _UPSET


def _in_parts(simulation: Simulation, moment: Moment, step: float, halvings: int) -> Moment:
    """One step of a set length, taken in halves where a grounding line demands it."""
    divisible = halvings > 0 and _linearises_grounding_line(simulation, moment)
    try:
        later = simulation.advance(moment, step)
    except SolveError:
        if not divisible:
            raise
    else:
        if not divisible or _upset(simulation, moment, later) <= 1:
            return later
    halfway = _in_parts(simulation, moment, step / 2, halvings - 1)
    return replace(
        _in_parts(simulation, halfway, step / 2, halvings - 1), steps=moment.steps + 1, last_step=step
    )


def _size(simulation: Simulation, moment: Moment, values: Floats) -> float:
    """The root mean square over the ice."""
    footprint, covered = simulation.site.footprint, (moment.state.thickness > 0) | (values != 0)
    return float(np.sqrt(footprint.integral(values**2) / max(footprint.integral(covered * 1.0), 1e-300)))


def _error(simulation: Simulation, moment: Moment, later: Moment) -> float:
    """A step's error over what is allowed, from how much its rate of thickening differs from the last's."""
    time, step = simulation.time, later.last_step
    allowed = time.tolerance
    if time.steady_rate:  # Noise at the level of the tolerance would hide a steady state for ever.
        allowed = min(allowed, 0.2 * step * (_size(simulation, later, later.rate) + 0.1 * time.steady_rate))
    error = step**2 / (step + moment.last_step) * _size(simulation, later, later.rate - moment.rate)
    return max(error / allowed, 2 * _upset(simulation, moment, later))


def _adaptive(simulation: Simulation, moment: Moment) -> Moment:
    time, reason = simulation.time, ""
    longest = time.max_step or time.end - time.start
    step = moment.next_step or min(
        time.tolerance / max(_size(simulation, moment, moment.rate), 1e-300), longest / 100
    )
    for _ in range(MAX_RETRIES):
        proposed = min(max(step, time.min_step), longest)
        step = tried = _within_run(simulation, moment, proposed)
        try:
            later = simulation.advance(moment, step)
        except SolveError as failure:
            shrink, reason = 0.25, str(failure)
        else:
            error = _error(simulation, moment, later)
            if error <= 2:
                growth = min(0.9 / max(error, 1e-12) ** 0.3, 2)
                return replace(later, next_step=proposed if step < proposed and growth > 1 else step * growth)
            where = simulation.site.footprint.describe_largest(np.abs(later.rate - moment.rate))
            shrink, reason = max(0.8 / np.sqrt(error), 0.1), f"The thickness changes erratically at {where}."
        if step <= time.min_step:
            break
        step *= shrink
    raise SolveError(
        f"No step from year {moment.state.time:.8g} succeeded, down to {tried:.3g} years. {reason} "
        "A larger time.tolerance or a smaller time.min_step may help."
    )


def _count_swings(simulation: Simulation, moment: Moment, later: Moment) -> int:
    """Refuse steps in which the flow undoes what it did a step before: once violently, or again and again.

    An instability often saturates, so the solves go on succeeding.
    """
    site = simulation.site
    before = moment.rate - np.subtract(*site.forcing(moment.state, -moment.last_step / 2))
    now = later.rate - np.subtract(*site.forcing(moment.state, later.last_step / 2))
    now *= (moment.state.thickness > 0) & (later.state.thickness > 0)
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
