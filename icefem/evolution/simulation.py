"""A glacier stepping through time."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from icefem.evolution.budget import Budget
from icefem.evolution.moment import Moment
from icefem.evolution.positivity import repay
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
        volume = self.site.footprint.integral(state.thickness)
        return Moment(state, flow.surface, rate, flow.unknowns, first_volume=volume, flow=flow, exact=True)

    def diagnosed(self, moment: Moment) -> Moment:
        """The moment with the flow of its own state."""
        if moment.exact:
            return moment
        flow = catalogue.checked_solve(self.site, self.model, self.balance, moment.state, None)
        # A restart may change the model, and so its unknowns.
        alike = getattr(moment.unknowns, "shape", None) == getattr(flow.unknowns, "shape", None)
        return replace(moment, flow=flow, exact=True, unknowns=moment.unknowns if alike else flow.unknowns)

    def _euler(self, moment: Moment, step: float) -> Moment:
        state = moment.state
        flow: Flow | None
        if self.theta > 0:
            forecast = self._transport.forecast(moment, step, self.theta)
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
