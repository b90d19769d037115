"""A glacier stepping through time."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from icefem.evolution.budget import Budget
from icefem.evolution.calving import Calving
from icefem.evolution.exchange import Exchange, limit
from icefem.evolution.front import Front
from icefem.evolution.moment import Moment
from icefem.evolution.transport import Transport
from icefem.models import catalogue
from icefem.models.flow import Flow
from icefem.models.site import Site, State
from icefem.settings.run import Model, Solver, Time


class Simulation:
    """A model on a site. Steps make new moments and leave old ones intact, so a failed step loses nothing."""

    def __init__(self, site: Site, model: Model, time: Time | None, solver: Solver) -> None:
        catalogue.check_fit(site, model)
        self.site, self.model, self._time = site, model, time
        self.theta = catalogue.fssa_theta(model, site.glacier.ice.glen_exponent) if time else 0.0
        self.balance = catalogue.MODELS[model.name].build(site, model, solver, self.theta > 0)
        self._calving = Calving(site, floats=catalogue.MODELS[model.name].floats and site.extruded)
        spacing = time.shortest_event if time else 1.0
        self.forcing = lru_cache(maxsize=2)(lambda state, years: site.forcing(state, years, spacing))
        """`Site.forcing`, which step control and the step itself both need."""

    @property
    def time(self) -> Time:
        assert self._time is not None
        return self._time

    @cached_property
    def _transport(self) -> Transport:
        return Transport(
            self.site,
            self.balance.reconstruction,
            self.time.upwind,
            collocated=catalogue.MODELS[self.model.name].collocated,
        )

    def begin(self, state: State) -> Moment:
        flow = catalogue.checked_solve(self.site, self.model, self.balance, state, None)
        footprint, source = self.site.footprint, np.subtract(*self.site.forcing(state))
        gain = footprint.edges.gain(self.balance.reconstruction(state).share * flow.fluxes)
        rate = (gain - flow.discharge) / footprint.areas + source * Front(self.site, state).cover
        rate = np.where(state.thickness > 0, rate, np.maximum(rate, 0))
        volume = footprint.integral(state.thickness)
        return Moment(
            state, flow.surface, rate, source, flow.unknowns, first_volume=volume, flow=flow, exact=True
        )

    def diagnosed(self, moment: Moment) -> Moment:
        """The moment with the flow of its own state."""
        if moment.exact:
            return moment
        flow = catalogue.checked_solve(self.site, self.model, self.balance, moment.state, None)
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
        )
        return later, done

    def _euler(self, moment: Moment, step: float) -> tuple[Moment, Exchange]:
        plan = self._transport.plan(moment.state, step, *self.forcing(moment.state, step))
        flow: Flow | None
        if self.theta > 0:
            forecast = self._transport.forecast(plan, moment, self.theta)
            flow = catalogue.checked_solve(self.site, self.model, self.balance, moment.state, forecast)
        else:
            flow = self.diagnosed(moment).flow
        assert flow is not None
        return self._after(moment, step, self._transport.exchange(plan, flow), flow)

    def _extrapolated(self, moment: Moment, step: float) -> tuple[Moment, Exchange]:
        """Twice two half steps less one whole, which cancels the first-order error, FSSA's included."""
        _, whole = self._euler(moment, step)
        halfway, first = self._euler(moment, step / 2)
        end, second = self._euler(halfway, step / 2)
        assert end.flow is not None
        return self._after(moment, step, (first + second) * 2 + whole * -1, end.flow)

    def advance(self, moment: Moment, step: float) -> Moment:
        """One step of this length."""
        source = np.subtract(*self.forcing(moment.state, step))
        later, _ = (self._euler if self.time.order == 1 else self._extrapolated)(moment, step)
        thickness = later.state.thickness
        rate = (thickness - moment.state.thickness) / step
        if self.site.glacier.ocean:
            lost = thickness * self._calving(later.state)
            budget = later.budget + Budget(calved=self.site.footprint.integral(lost))
            later = replace(later, state=self.site.state(later.state.time, thickness - lost), budget=budget)
        return replace(later, rate=rate, source=source, steps=moment.steps + 1, last_step=step)
