"""A glacier stepping through time."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from icefem.arrays import Floats
from icefem.evolution import trend as trends
from icefem.evolution.budget import Budget
from icefem.evolution.calving import Calving
from icefem.evolution.dynamics import Dynamics
from icefem.evolution.exchange import Exchange, limit
from icefem.evolution.front import Front
from icefem.evolution.moment import Moment
from icefem.evolution.trend import Trend
from icefem.models import catalogue
from icefem.models.flow import Flow, StressBalance
from icefem.models.site import Site, State
from icefem.settings.run import Model, Solver, Time

_SOLVE_SHARE = 0.2
"""The error that a step's solve may leave, as a share of the step's own."""
_FIRST_ERROR = 0.02
"""A fixed step's error as a share of its term of next lower order, where there is no better estimate."""


class Simulation:
    """A model on a site. Steps make new moments and leave old ones intact, so a failed step loses nothing."""

    def __init__(
        self, site: Site, model: Model, time: Time | None, solver: Solver, resumed: Moment | None = None
    ) -> None:
        catalogue.check_fit(site, model)
        self.site, self.model, self._time = site, model, time
        self.theta = catalogue.fssa_theta(model, site.glacier.ice.glen_exponent) if time else 0.0
        self.dynamics = Dynamics(site, model, time, solver, self.theta, resumed)
        self._calving = Calving(site, floats=catalogue.MODELS[model.name].floats and site.extruded)
        spacing = time.shortest_event if time else 1.0
        self.forcing = lru_cache(maxsize=2)(lambda state, years: site.forcing(state, years, spacing))
        """`Site.forcing`, which step control and the step itself both need."""

    @property
    def time(self) -> Time:
        assert self._time is not None
        return self._time

    @property
    def balance(self) -> StressBalance:
        return self.dynamics.balance

    @property
    def order(self) -> int:
        """Without FSSA it is stability that limits a step, and first order allows the longest."""
        return self.time.order or (2 if self.time.step == "auto" and self.theta > 0 else 1)

    def begin(self, state: State) -> Moment:
        flow, footprint = self.dynamics.solve(state), self.site.footprint
        source = np.subtract(*self.site.forcing(state))
        rate = self.dynamics.gain(state, flow) / footprint.areas + source * Front(self.site, state).cover
        rate = np.where(state.thickness > 0, rate, np.maximum(rate, 0))
        return Moment(
            state,
            flow.surface,
            rate,
            source,
            np.zeros(len(rate)),
            flow.unknowns,
            first_volume=footprint.integral(state.thickness),
            flow=flow,
            exact=True,
            extent=self.dynamics.extent,
        )

    def diagnosed(self, moment: Moment) -> Moment:
        """The moment with the flow of its own state."""
        if moment.exact:
            return moment
        flow = self.dynamics.solve(moment.state)
        # A restart may change the model, and so its unknowns.
        alike = getattr(moment.unknowns, "shape", None) == getattr(flow.unknowns, "shape", None)
        return replace(moment, flow=flow, exact=True, unknowns=moment.unknowns if alike else flow.unknowns)

    def _after(self, moment: Moment, step: float, wanted: Exchange, flow: Flow) -> tuple[Moment, Exchange]:
        """The moment that an exchange leads to, and as much of the exchange as took place."""
        footprint, state = self.site.footprint, moment.state
        thickness, done, added = limit(footprint, state.thickness, wanted)
        later = replace(
            moment,
            state=self.site.state(state.time + step, thickness),
            velocity=flow.surface,
            unknowns=flow.unknowns,
            budget=moment.budget + done.budget(footprint) + Budget(added=added),
            flow=flow,
            exact=False,
            extent=self.dynamics.extent,
        )
        return later, done

    def _likely_error(self, moment: Moment, step: float) -> float:
        """The mean error in thickness of the coming step."""
        if self.time.step == "auto":
            return self.allowed_error(moment, step)
        if not moment.steps:
            return _FIRST_ERROR * step * self.mean_size(moment.state, moment.rate)
        return (
            step**2 / 2 * self.mean_size(moment.state, moment.bend) * (1 if self.order == 1 else _FIRST_ERROR)
        )

    def _step(self, moment: Moment, trend: Trend) -> tuple[Moment, Exchange]:
        flow = None
        if self.theta == 0:
            flow = self.diagnosed(moment).flow if not trend.extrapolates else self.dynamics.solve(trend.state)
        else:
            trend = replace(trend, accuracy=_SOLVE_SHARE * self._likely_error(moment, trend.length))
        geometry = replace(trend.state, time=trend.start.time) if trend.extrapolates else trend.start
        smb, melt = self.forcing(geometry, trend.length)
        flow, wanted = self.dynamics.exchange(moment, trend, (smb, melt), flow)
        later, done = self._after(moment, trend.length, wanted, flow)
        return replace(later, source=smb - melt, midway=trend.state.thickness), done

    def _extrapolated(self, moment: Moment, step: float) -> Moment:
        """Twice two half steps less one whole, which cancels the first-order error, FSSA's included."""
        rough, whole = self._step(moment, trends.held(moment.state, step))
        halfway, first = self._step(moment, trends.held(moment.state, step / 2))
        end, second = self._step(halfway, trends.held(halfway.state, step / 2))
        assert end.flow is not None
        later, _ = self._after(moment, step, (first + second) * 2 + whole * -1, end.flow)
        return replace(later, source=rough.source)

    def _trend(self, moment: Moment, step: float) -> Trend:
        if self.order == 1 or not moment.steps:
            return trends.held(moment.state, step)
        rate, inputs = moment.rate, self.site.inputs
        if "t" in inputs.smb.uses + inputs.melt.uses:
            rate = rate + np.subtract(*self.forcing(moment.state, step)) - moment.source
        return trends.extrapolated(self.site, moment, step, rate)

    def advance(self, moment: Moment, step: float, *, hasty: bool = False) -> Moment:
        """One step of this length. A `hasty` one may fail as soon as its solve proves difficult."""
        if self.order == 2 and self.time.step != "auto":
            later = self._extrapolated(moment, step)
        else:
            later, _ = self._step(moment, replace(self._trend(moment, step), hasty=hasty))
        thickness = later.state.thickness
        rate = (thickness - moment.state.thickness) / step
        change = (rate - later.source) - (moment.rate - moment.source)
        if self.site.glacier.ocean:
            lost = thickness * self._calving(later.state)
            budget = later.budget + Budget(calved=self.site.footprint.integral(lost))
            later = replace(later, state=self.site.state(later.state.time, thickness - lost), budget=budget)
        bend = 2 * change / (step + min(moment.last_step, 4 * step)) * (later.state.thickness > 0)
        return replace(later, rate=rate, bend=bend, steps=moment.steps + 1, last_step=step)

    def size(self, state: State, values: Floats) -> float:
        """The root mean square over the ice."""
        footprint, covered = self.site.footprint, (state.thickness > 0) | (values != 0)
        return float(np.sqrt(footprint.integral(values**2) / max(footprint.integral(covered * 1.0), 1e-300)))

    def mean_size(self, state: State, values: Floats) -> float:
        """The mean magnitude over the ice."""
        return self.size(state, np.sqrt(np.abs(values))) ** 2

    def allowed_error(self, moment: Moment, step: float) -> float:
        """In the thickness (m), for an automatic step."""
        time = self.time
        if not time.steady_rate:
            return time.tolerance
        # Noise at the level of the tolerance would hide a steady state for ever.
        return min(
            time.tolerance, 0.2 * step * (self.size(moment.state, moment.rate) + 0.1 * time.steady_rate)
        )
