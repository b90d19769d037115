"""A glacier stepping through time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.evolution.budget import Budget
from icefem.evolution.positivity import repay
from icefem.evolution.transport import Transport
from icefem.models import catalogue
from icefem.models.flow import Flow
from icefem.models.site import Site, State
from icefem.parallel import largest
from icefem.settings.run import Model, Solver, Time

MAX_RETRIES = 12
MAX_HALVINGS = 5
_UPSET = 0.03
"""At a grounding line, how far a step may stray from the last one's trend, as a share of the thickness."""


@dataclass(frozen=True)
class Moment:
    """All that the next step depends on."""

    state: State
    velocity: Floats
    """The surface velocity that the last step used."""
    rate: Floats
    """The thickness change a year over the last step."""
    unknowns: Floats | None = None
    """The last step's `Flow.unknowns`."""
    budget: Budget = Budget()
    steps: int = 0
    last_step: float = 0.0
    next_step: float = 0.0
    """What the error estimate proposes."""
    flow: Flow | None = None
    """The flow of this state or, after a step with FSSA, the step's, which approximates it."""
    exact: bool = False
    """Whether it is the former."""


class Simulation:
    """A model on a site. Steps make new moments and leave old ones intact, so a failed step loses nothing."""

    def __init__(self, site: Site, model: Model, time: Time | None, solver: Solver) -> None:
        catalogue.check_fit(site, model)
        self.site, self.model, self._time = site, model, time
        self.theta = catalogue.fssa_theta(model, site.glacier.ice.glen_exponent) if time else 0.0
        self.balance = catalogue.MODELS[model.name].build(site, model, solver, self.theta > 0)

    @property
    def time(self) -> Time:
        assert self._time is not None
        return self._time

    @cached_property
    def _transport(self) -> Transport:
        return Transport(self.site, self.time.upwind)

    def begin(self, state: State) -> Moment:
        flow = catalogue.checked_solve(self.site, self.model, self.balance, state, None)
        smb, melt = self.site.forcing(state)
        rate = flow.inflow / self.site.footprint.areas + smb - melt
        rate = np.where(state.thickness > 0, rate, np.maximum(rate, 0))
        return Moment(state, flow.surface, rate, flow.unknowns, flow=flow, exact=True)

    def diagnosed(self, moment: Moment) -> Moment:
        """The moment with the flow of its own state."""
        if moment.exact:
            return moment
        flow = catalogue.checked_solve(self.site, self.model, self.balance, moment.state, None)
        alike = np.shape(moment.unknowns) == np.shape(flow.unknowns)  # A restart may change the model.
        return replace(moment, flow=flow, exact=True, unknowns=moment.unknowns if alike else flow.unknowns)

    def _euler(self, moment: Moment, step: float) -> Moment:
        state = moment.state
        if self.theta > 0:
            forecast = self._transport.forecast(state, moment.velocity, moment.unknowns, step, self.theta)
            flow = catalogue.checked_solve(self.site, self.model, self.balance, state, forecast)
        else:
            flow = self.diagnosed(moment).flow
        assert flow is not None
        thickness, budget = self._transport.advance(state, flow, step)
        later = self.site.state(state.time + step, thickness)
        return replace(
            moment,
            state=later,
            velocity=flow.surface,
            unknowns=flow.unknowns,
            budget=moment.budget + budget,
            flow=flow,
            exact=False,
        )

    def _extrapolated(self, moment: Moment, step: float) -> Moment:
        """Twice two half steps less one whole, which cancels the first-order error, FSSA's included."""
        whole, halves = self._euler(moment, step), self._euler(self._euler(moment, step / 2), step / 2)
        thickness, added = repay(self.site.footprint, 2 * halves.state.thickness - whole.state.thickness)
        budget = halves.budget * 2 + whole.budget * -1 + Budget(added=added)
        return replace(halves, state=self.site.state(whole.state.time, thickness), budget=budget)

    def advance(self, moment: Moment, step: float) -> Moment:
        """One step of this length."""
        later = (self._euler if self.time.order == 1 else self._extrapolated)(moment, step)
        rate = (later.state.thickness - moment.state.thickness) / step
        ocean = self.site.glacier.ocean
        if ocean and ocean.calving_thickness:
            thickness = later.state.thickness
            lost = thickness * (later.state.floating & (thickness < ocean.calving_thickness))
            budget = later.budget + Budget(calved=self.site.footprint.integral(lost))
            later = replace(later, state=self.site.state(later.state.time, thickness - lost), budget=budget)
        return replace(later, rate=rate, steps=moment.steps + 1, last_step=step)

    def step(self, moment: Moment) -> Moment:
        """The next step of the run: of the set length, or of one that meets the tolerance."""
        time = self.time
        if time.step == "auto":
            later = self._adaptive(moment)
        else:
            later = self._in_parts(moment, self._within_run(moment, time.step), MAX_HALVINGS)
            self._check_stable(moment, later)
        if abs(later.state.time - time.end) < 1e-9 * later.last_step:
            later = replace(later, state=replace(later.state, time=time.end))
        return later if self.theta > 0 else self.diagnosed(later)

    def _upset(self, moment: Moment, later: Moment) -> float:
        """Above 1, the step was too long for FSSA's linearisation of the grounding line to hold."""
        if self.theta == 0 or moment.unknowns is None:
            return 0.0
        footprint, state = self.site.footprint, moment.state
        ice = state.thickness > self.site.glacier.geometry.min_thickness
        floating, grounded = ice & later.state.floating, ice & ~state.floating
        beside = (footprint.neighbour_sum(1.0 * floating) + floating > 0) & (
            footprint.neighbour_sum(1.0 * grounded) + grounded > 0
        )
        stray = later.last_step * np.abs(later.rate - moment.rate) / (state.solid + 100)
        return largest(self.site.comm, stray * beside) / _UPSET

    def _in_parts(self, moment: Moment, step: float, halvings: int) -> Moment:
        """One step of a set length, taken in halves where a grounding line demands it."""
        divisible = halvings > 0 and self.theta > 0 and moment.unknowns is not None
        try:
            later = self.advance(moment, step)
        except SolveError:
            if not divisible:
                raise
        else:
            if not divisible or self._upset(moment, later) <= 1:
                return later
        halfway = self._in_parts(moment, step / 2, halvings - 1)
        return replace(
            self._in_parts(halfway, step / 2, halvings - 1), steps=moment.steps + 1, last_step=step
        )

    def finished(self, moment: Moment) -> bool:
        return moment.state.time >= self.time.end or self.steady(moment)

    def steady(self, moment: Moment) -> bool:
        limit = self.time.steady_rate
        return limit is not None and moment.steps > 0 and largest(self.site.comm, np.abs(moment.rate)) < limit

    def _within_run(self, moment: Moment, step: float) -> float:
        left = self.time.end - moment.state.time
        return left if left < step * (1 + 1e-6) else step

    def _size(self, moment: Moment, values: Floats) -> float:
        """The root mean square over the ice."""
        footprint, covered = self.site.footprint, (moment.state.thickness > 0) | (values != 0)
        return float(np.sqrt(footprint.integral(values**2) / max(footprint.integral(covered * 1.0), 1e-300)))

    def _adaptive(self, moment: Moment) -> Moment:
        """The error is estimated from how much the rate of thickening differs from the last step's."""
        time, reason = self.time, ""
        longest = time.max_step or time.end - time.start
        step = moment.next_step or min(
            time.tolerance / max(self._size(moment, moment.rate), 1e-300), longest / 100
        )
        for _ in range(MAX_RETRIES):
            proposed = min(max(step, time.min_step), longest)
            step = self._within_run(moment, proposed)
            try:
                later = self.advance(moment, step)
            except SolveError as failure:
                shrink, reason = 0.25, str(failure)
            else:
                jolt = later.rate - moment.rate
                error = step**2 / (step + moment.last_step) * self._size(later, jolt) / time.tolerance
                error = max(error, 2 * self._upset(moment, later))
                if error <= 2:
                    growth = min(0.9 / max(error, 1e-12) ** 0.3, 2)
                    return replace(
                        later, next_step=proposed if step < proposed and growth > 1 else step * growth
                    )
                shrink = max(0.8 / np.sqrt(error), 0.1)
                reason = f"The thickness changes erratically at {self.site.footprint.describe_largest(np.abs(jolt))}."
            if step <= time.min_step:
                break
            step *= shrink
        raise SolveError(
            f"No step from year {moment.state.time:.8g} succeeded, down to {step:.3g} years. {reason} "
            "A larger time.tolerance or a smaller time.min_step may help."
        )

    def _check_stable(self, moment: Moment, later: Moment) -> None:
        """Refuse a step that undoes the last one and more, by a fair share of the glacier's thickness."""
        swing = later.last_step * np.abs(later.rate) * (later.rate * moment.rate < 0)
        swing *= np.abs(later.rate) > np.abs(moment.rate)
        swing *= later.last_step * np.abs(moment.rate) > 0.1 * swing
        if largest(self.site.comm, swing) > 0.25 * largest(self.site.comm, moment.state.solid):
            raise SolveError(
                f"In year {later.state.time:.8g} the time stepping is unstable: the thickness swings up and down "
                f'at {self.site.footprint.describe_largest(swing)}. Use a shorter time.step, or "auto"'
                f"{'' if self.model.fssa else ', or turn on model.fssa'}."
            )
