"""A glacier stepping through time."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from icefem.arrays import Floats
from icefem.evolution import trend as trends
from icefem.evolution.breakup import Breakup
from icefem.evolution.budget import Budget, Energy
from icefem.evolution.calving import CalvingFronts
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.dynamics import Dynamics
from icefem.evolution.exchange import Exchange, limit
from icefem.evolution.front import Front
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.models import catalogue
from icefem.models.shared.flow import Flow, StressBalance, Trend
from icefem.models.shared.problem import AddedTerm, Problem
from icefem.settings.run import Model, Solver, Time

_NEGLIGIBLE = 0.2
"""An error is negligible beside five times as much, since the two add up as squares."""


def after_change(glacier: MeshedGlacier, current: Checkpoint, state: State) -> Checkpoint:
    """The checkpoint with the state that a replaced field has left. The last step still suggests the next."""
    imposed = Budget(imposed=glacier.footprint.integral(state.thickness - current.state.thickness))
    source = np.subtract(*glacier.forcing(state))
    rate = current.rate + (source - current.source) * ((state.thickness > 0) & ~glacier.prescribed.inside)
    budget = current.budget + imposed
    energy = current.energy + Energy(carried=glacier.enthalpy(state) - glacier.enthalpy(current.state))
    if state.thermal and not current.steps and glacier.material.settings.initial_temperature is None:
        state = replace(state, thermal=replace(state.thermal, is_guess=True))
    return replace(current, state=state, rate=rate, source=source, budget=budget, energy=energy, exact=False)


class Stepper:
    """A model on a glacier. Steps leave old checkpoints intact, so a failed step loses nothing."""

    def __init__(
        self,
        glacier: MeshedGlacier,
        model: Model,
        time: Time | None,
        solver: Solver,
        resumed: Checkpoint | None = None,
        terms: tuple[AddedTerm, ...] = (),
    ) -> None:
        self.glacier, self.model, self._time, self.evolves = glacier, model, time, time is not None
        self.theta = catalogue.fssa_theta(model, glacier.settings.ice.glen_exponent) if time else 0.0
        problem = Problem(glacier=glacier, model=model, solver=solver, fssa=self.theta > 0, terms=terms)
        self.dynamics = Dynamics(problem, time, self.theta, resumed)
        floats, spacing = catalogue.floats(model) and glacier.extruded, time.shortest_event if time else 1.0
        self._breakup = Breakup(glacier, floats=floats)
        self._fronts = CalvingFronts(glacier, spacing, floats=floats) if glacier.settings.calving else None
        self._heat = None
        if glacier.settings.heat:
            from icefem.evolution.heat.coupling import Coupling  # It loads much of SciPy.

            self._heat = Coupling(glacier, model, self.dynamics)
        self.forcing = lru_cache(maxsize=2)(lambda state, years: glacier.forcing(state, years, spacing))
        """`MeshedGlacier.forcing`, which step control and the step itself both need."""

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

    def extend(self, year: float) -> None:
        """Let the run last until this year, at least."""
        if year > self.time.end:
            self._time = self.time.model_copy(update={"end": year})

    def follow_change(self, state: State, *, rebuild: bool) -> None:
        """After a field of the glacier was replaced. To `rebuild` is to lay out the stress balance anew."""
        self.forcing.cache_clear()
        self.dynamics.follow_change(state, rebuild=rebuild)

    def settled(self, state: State) -> State:
        """With its steady temperature, if it has only a guess at one."""
        return self._heat.steady(state) if self._heat and state.thermal and state.thermal.is_guess else state

    def begin(self, state: State) -> Checkpoint:
        state = self.settled(state)
        flow, footprint = self.dynamics.solve(state), self.glacier.footprint
        source = np.subtract(*self.glacier.forcing(state))
        gain = flow.gain(footprint.edges, self.dynamics.share(state))
        rate = gain / footprint.areas + source * Front(self.glacier, state).cover
        rate = np.where(state.thickness > 0, rate, np.maximum(rate, 0)) * ~self.glacier.prescribed.inside
        return Checkpoint(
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
            energy=Energy(first=self.glacier.enthalpy(state)),
        )

    def diagnosed(self, current: Checkpoint) -> Checkpoint:
        """The checkpoint with the flow of its own state."""
        if current.exact:
            return current
        if (state := self.settled(current.state)) is not current.state:
            current = replace(current, state=state, energy=Energy(first=self.glacier.enthalpy(state)))
        flow = self.dynamics.solve(current.state)
        # A restart may change the model, and so its unknowns.
        alike = getattr(current.unknowns, "shape", None) == getattr(flow.unknowns, "shape", None)
        return replace(current, flow=flow, exact=True, unknowns=current.unknowns if alike else flow.unknowns)

    def _heave(self, state: State, step: float, flow: Flow) -> Floats | None:
        """After a step. Without FSSA, the flow has looked ahead by `model.sea_spring` instead."""
        if flow.heave is None or self.theta > 0:
            return flow.heave
        before = 0 if state.heave is None else state.heave
        return before + (flow.heave - before) * np.where(
            state.floating, min(step / self.model.sea_spring, 1), 1
        )

    def _after(
        self, current: Checkpoint, step: float, wanted: Exchange, flow: Flow
    ) -> tuple[Checkpoint, Exchange]:
        """The checkpoint that an exchange leads to, and as much of the exchange as took place."""
        glacier, footprint, state = self.glacier, self.glacier.footprint, current.state
        if glacier.settings.prescribed:
            held = glacier.prescribed.inside
            given = glacier.prescribed.thickness(glacier.variables(state) | {"t": state.time + step})
            gain = footprint.areas * (given - state.thickness)
            thickness, done, added = limit(footprint, state.thickness, wanted.holding(footprint, held, gain))
            thickness, done = np.where(held, given, thickness), done.holding(footprint, held, gain)
        else:
            thickness, done, added = limit(footprint, state.thickness, wanted)
        later = replace(
            current,
            state=glacier.reshaped(
                replace(state, heave=self._heave(state, step, flow)), thickness, state.time + step
            ),
            velocity=flow.surface,
            unknowns=flow.unknowns,
            budget=current.budget + done.budget(footprint, glacier.prescribed.nodes) + Budget(added=added),
            flow=flow,
            exact=False,
            extent=self.dynamics.extent,
        )
        return later, done

    def _likely_error(self, current: Checkpoint, step: float) -> float:
        """The mean error in thickness of the coming step, or zero if nothing tells it."""
        if self.time.step == "auto":
            return self.allowed_error(current, step)
        return step**2 / 2 * self.mean_size(current.state, current.bend) * (self.order == 1)

    def _step(self, current: Checkpoint, trend: Trend) -> tuple[Checkpoint, Exchange]:
        flow = None
        if self.theta == 0:
            flow = (
                self.diagnosed(current).flow if not trend.extrapolates else self.dynamics.solve(trend.state)
            )
        else:
            trend = replace(trend, accuracy=_NEGLIGIBLE * self._likely_error(current, trend.length))
        geometry = replace(trend.state, time=trend.start.time) if trend.extrapolates else trend.start
        smb, melt = self.forcing(geometry, trend.length)
        flow, wanted = self.dynamics.exchange(current, trend, (smb, melt), flow)
        later, done = self._after(current, trend.length, wanted, flow)
        return replace(later, source=smb - melt, midway=trend.state.thickness), done

    def _extrapolated(self, current: Checkpoint, step: float) -> tuple[Checkpoint, Exchange]:
        """Twice two half steps less one whole, which cancels the first-order error, FSSA's included."""
        rough, whole = self._step(current, trends.held(current.state, step))
        halfway, first = self._step(current, trends.held(current.state, step / 2))
        end, second = self._step(halfway, trends.held(halfway.state, step / 2))
        assert end.flow is not None
        later, done = self._after(current, step, (first + second) * 2 + whole * -1, end.flow)
        return replace(later, source=rough.source), done

    def _trend(self, current: Checkpoint, step: float) -> Trend:
        if self.order == 1 or not current.steps:
            return trends.held(current.state, step)
        rate = current.rate + np.subtract(*self.forcing(current.state, step)) - current.source
        return trends.extrapolated(self.glacier, current, step, rate)

    def _losing(self, current: Checkpoint, left: State, calved: Floats, melted: Floats) -> Checkpoint:
        """With these thicknesses gone, and booked."""
        glacier, integral = self.glacier, self.glacier.footprint.integral
        budget = current.budget + Budget(calved=integral(calved), melt=integral(melted))
        carried = Energy(carried=glacier.enthalpy(left) - glacier.enthalpy(current.state))
        return replace(current, state=left, budget=budget, energy=current.energy + carried)

    def advance(self, current: Checkpoint, step: float, *, hasty: bool = False) -> Checkpoint:
        """One step of this length. A `hasty` one may fail as soon as its solve proves difficult."""
        if self.order == 2 and self.time.step != "auto":
            later, done = self._extrapolated(current, step)
        else:
            later, done = self._step(current, replace(self._trend(current, step), hasty=hasty))
        if self._heat:
            later = self._heat.after(current.state, later, done, step)
        if self._fronts:
            assert later.flow is not None
            retreat = self._fronts(current.state, later.state, later.flow.mean)
            later = self._losing(
                replace(later, front_cells=retreat.cells), retreat.state, retreat.calved, retreat.melted
            )
        thickness = later.state.thickness
        free = ~self.glacier.prescribed.inside
        rate = (thickness - current.state.thickness) / step * free
        change = ((rate - later.source) - (current.rate - current.source)) * free
        if self.glacier.settings.ocean:
            lost = thickness - self._breakup(later.state)
            later = self._losing(later, self.glacier.reshaped(later.state, thickness - lost), lost, 0 * lost)
        # A much longer step before would hide an instability that it started.
        bend = 2 * change / (step + min(current.last_step, step / _NEGLIGIBLE)) * (later.state.thickness > 0)
        most = max(current.largest_volume, self.glacier.footprint.integral(current.state.thickness))
        return replace(
            later, rate=rate, bend=bend, steps=current.steps + 1, last_step=step, largest_volume=most
        )

    def size(self, state: State, values: Floats) -> float:
        """The root mean square over the ice."""
        footprint, covered = self.glacier.footprint, (state.thickness > 0) | (values != 0)
        return float(np.sqrt(footprint.integral(values**2) / max(footprint.integral(covered * 1.0), 1e-300)))

    def mean_size(self, state: State, values: Floats) -> float:
        """The mean magnitude over the ice."""
        return self.size(state, np.sqrt(np.abs(values))) ** 2

    def allowed_error(self, current: Checkpoint, step: float) -> float:
        """In the thickness (m), for an automatic step."""
        time = self.time
        if not time.steady_rate:
            return time.tolerance
        # Noise at the level of the tolerance would hide a steady state for ever.
        rate = self.size(current.state, current.rate) + _NEGLIGIBLE * time.steady_rate
        return min(time.tolerance, _NEGLIGIBLE * step * rate)
