"""The thickness as a process: one step of it, and the rates that the next step builds on."""

from dataclasses import dataclass, fields, replace

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.core import events
from icefem.core.flow import Flow
from icefem.core.forcing import forcing, net_source, offered_melt
from icefem.core.process import Component, Update
from icefem.core.state import HEAVE, State
from icefem.core.variables import SPEED, Declared
from icefem.data import History
from icefem.momentum import catalogue
from icefem.momentum.shared.balance import Linearisation, Problem
from icefem.momentum.shared.window import WINDOW
from icefem.parallel import largest
from icefem.processes.thickness import error
from icefem.processes.thickness.dynamics import Dynamics
from icefem.processes.thickness.exchange import Exchange, limit
from icefem.processes.thickness.front import Front
from icefem.processes.thickness.linearisation import extrapolated, held
from icefem.settings.run import Time

FACTORS = (
    *("ice.rate_factor", "ice.enhancement"),
    *("friction.coefficient", "friction.coulomb", "friction.effective_pressure"),
)
"""The flow's inputs whose relative change is what matters."""
TOLERANCES = 10
"""The sea may rise within a step, and forcing stray from its mean, by so many times `time.tolerance`. A first
step changes the thickness by as much. A step's error is about a tenth of the change that it spans."""


def variables(*, has_contact: bool) -> tuple[Declared, ...]:
    """Declare what a step leaves for the next, and for the results."""
    heave = Declared(HEAVE, "m", "weight of the ice less the pressure on its base, as sea water")
    return (
        Declared(
            *("thickening", SPEED, "thickness change over the last step", "tendency_of_land_ice_thickness"),
            in_table=True,
        ),
        Declared("step_smb", SPEED, "surface mass balance over the last step"),
        Declared("step_source", SPEED, "surface mass balance less basal melt over the last step"),
        Declared("step_acceleration", "m year-2", "change a year in thickening less step_source"),
        Declared("step_velocity", SPEED, "surface velocity in the last step"),
        Declared("step_unknowns", "", "the model's own unknowns in the last step", transfer="dropped"),
        WINDOW,
        *[heave] * has_contact,
    )


@dataclass(frozen=True, kw_only=True)
class StepFlow(Flow):
    """A step's flow, with what it did to the ice."""

    start: State
    midway: Floats | None
    """The thickness at which it was solved, if the step had one solve."""
    moved: Exchange
    thickness: Floats
    """The thickness that this left, before any other process took ice."""
    dynamics: Dynamics


def after_change(before: State, state: State) -> State:
    """Book a script's change to a run that has begun. The last step still suggests the next."""
    source, free = net_source(state), (state.thickness > 0) & ~state.glacier.prescribed.inside
    imposed = state.glacier.footprint.areas * (state.thickness - before.thickness)
    state = state.updated(Update(budget=state.glacier.regions.booked(imposed=imposed)))
    if "thickening" not in state.fields:
        return state
    return state.without("step_smb").replace(
        thickening=state["thickening"] + (source - state["step_source"]) * free, step_source=source
    )


class Thickness(Component):
    """The one process that every run has. It solves the flow, and so sets the error of a step."""

    def __init__(self, problem: Problem, time: Time | None, state: State) -> None:
        self._glacier, self.model, self._time = problem.glacier, problem.model, time
        exponent = problem.glacier.settings.ice.glen_exponent
        self.theta = catalogue.fssa_theta(problem.model, exponent) if time else 0.0
        """FSSA's weight."""
        self.is_automatic = bool(time and time.step == "auto")
        self.order = (time and time.order) or (2 if self.is_automatic and self.theta > 0 else 1)
        """Without FSSA it is stability that limits a step, and first order allows the longest."""
        self._has_terms = bool(problem.terms)
        self.dynamics = Dynamics(replace(problem, fssa=self.theta > 0), time, self.theta, state)

    def _noted(self, state: State, flow: Flow) -> State:
        """Keep what the next step's solve starts from."""
        unknowns = {} if flow.unknowns is None else {"step_unknowns": flow.unknowns}
        window = self.dynamics.region.noted() if self.dynamics.region else Update()
        velocities = {"step_velocity": flow.surface, "step_basal": flow.basal, "step_mean": flow.mean}
        kept = {name: values for name, values in velocities.items() if name in self._glacier.variables}
        return state.updated(replace(window, fields={**window.fields, **kept, **unknowns}))

    def first_rates(self, state: State, flow: Flow) -> State:
        """Give a state that no step has led to the rates of its own flow."""
        footprint, source = self._glacier.footprint, net_source(state)
        covered, passed = footprint.areas * Front.of(state).cover, self.dynamics.limiter(state) * flow.fluxes
        yearly = Exchange(passed, flow.discharge, *(covered * each for each in forcing(state)))
        rate = yearly.gain(footprint) / footprint.areas
        rate = np.where(state.thickness > 0, rate, np.maximum(rate, 0)) * ~self._glacier.prescribed.inside
        state = self._noted(state, flow).replace(
            thickening=rate, step_source=source, step_acceleration=0 * rate
        )
        if "first_volume" in state.scalars:
            return state
        for process in self._glacier.processes:
            state = state.updated(process.begin(state, yearly))
        return state.noting(**self._glacier.regions.booked(first_volume=footprint.areas * state.thickness))

    def _after(self, state: State, step: float, wanted: Exchange, flow: Flow) -> tuple[State, Exchange]:
        """Give the state that an exchange leads to, and as much of the exchange as took place."""
        footprint, prescribed = self._glacier.footprint, self._glacier.prescribed
        if self._glacier.settings.prescribed:
            fixed, given = prescribed.inside, prescribed.thickness(state.replace(state.time + step))
            gain = footprint.areas * (given - state.thickness)
            thickness, done, added = limit(footprint, state.thickness, wanted.holding(footprint, fixed, gain))
            thickness, done = np.where(fixed, given, thickness), done.holding(footprint, fixed, gain)
        else:
            thickness, done, added = limit(footprint, state.thickness, wanted)
        changed = {"thickness": thickness} | ({} if flow.heave is None else {HEAVE: flow.heave})
        if flow.heave is not None and self.theta == 0:  # The flow has looked ahead by `model.sea_spring`.
            before, reached = 0 if state.heave is None else state.heave, min(step / self.model.sea_spring, 1)
            changed[HEAVE] = before + (flow.heave - before) * np.where(state.floating, reached, 1)
        budget = done.budget(self._glacier.regions, prescribed.nodes, added)
        later = state.without(*[HEAVE] * (flow.heave is None)).replace(state.time + step, **changed)
        return self._noted(later, flow).updated(Update(budget=budget)), done

    @property
    def _flow_follows_time(self) -> bool:
        inputs = [self._glacier.inputs[key] for key in (*FACTORS, "ice.temperature", "ocean.sea_level")]
        return self._has_terms or any(
            "t" in field.uses for field in (*inputs, *self._glacier.prescribed.inputs)
        )

    def _likely_error(self, state: State, step: float) -> float:
        """Give the mean error in thickness of the coming step, or zero if nothing tells it."""
        assert self._time is not None
        if self.is_automatic:
            return error.allowed(state, step, self._time)
        return step**2 / 2 * error.mean_size(state, state["step_acceleration"]) * (self.order == 1)

    def _step(self, about: Linearisation, exact: Flow | None) -> tuple[State, Flow, Exchange]:
        """Take a step with one solve. `exact` is the flow at its start, if that is known."""
        start, step, flow, varies = about.start, about.length, None, self._flow_follows_time
        span = self._glacier.span(start.time, step)
        if varies:
            # An automatic step ends just after a jump, and that sliver must not count towards the mean.
            sliver = min(events.PRECISION * span.spacing, step / 4) * self.is_automatic
            within = self._glacier.span(start.time + sliver, step - 2 * sliver)
            about = replace(about, state=about.state.during(within))
        if self.theta > 0:
            about = replace(about, accuracy=error.NEGLIGIBLE * self._likely_error(start, step))
        else:
            flow = exact if exact and not (about.extrapolates or varies) else self.dynamics.solve(about.state)
        forced = start.replace(thickness=about.state.thickness) if about.extrapolates else start
        smb, melt = forcing(forced, span)
        flow, wanted = self.dynamics.exchange(about, (smb, melt, offered_melt(forced, span)), flow)
        later, done = self._after(start, step, wanted, flow)
        return later.replace(step_smb=smb, step_source=smb - melt), flow, done

    def move(
        self, state: State, exact: Flow | None, step: float, *, fail_fast: bool
    ) -> tuple[State, StepFlow]:
        """Move the ice. With `fail_fast`, the step may fail as soon as its solve proves difficult."""
        if self.order == 2 and not self.is_automatic:
            # Twice two half steps less one whole cancels the first-order error, FSSA's included.
            rough, _, whole = self._step(held(state, step), exact)
            halfway, _, first = self._step(held(state, step / 2), exact)
            _, flow, second = self._step(held(halfway, step / 2), None)
            later, done = self._after(state, step, (first + second) * 2 + whole * -1, flow)
            later, midway = later.replace(step_smb=rough["step_smb"], step_source=rough["step_source"]), None
        else:
            about = held(state, step)
            if self.order == 2 and state.steps:
                source = net_source(state, self._glacier.span(state.time, step))
                about = extrapolated(state, step, state["thickening"] + source - state["step_source"])
            later, flow, done = self._step(replace(about, fail_fast=fail_fast), exact)
            midway = about.state.thickness
        solution = {each.name: getattr(flow, each.name) for each in fields(Flow)}
        return later, StepFlow(
            **solution,
            start=state,
            midway=midway,
            moved=done,
            thickness=later.thickness,
            dynamics=self.dynamics,
        )

    def rates(self, start: State, steady: Floats, end: State, step: float) -> Update:
        """Note a step's rates. `steady` is the thickness at its end, but for what was taken suddenly."""
        free, volume = ~self._glacier.prescribed.inside, self._glacier.footprint.integral(start.thickness)
        rate = (steady - start.thickness) / step * free
        change = ((rate - end["step_source"]) - (start["thickening"] - start["step_source"])) * free
        # A much longer step before would hide an instability that it started.
        apart = (step + min(start.last_step, step / error.NEGLIGIBLE)) / 2
        most = max(start.scalars.get("largest_volume", 0.0), volume)
        return Update(
            {"thickening": rate, "step_acceleration": change / apart * (end.thickness > 0)},
            {"steps": start.steps + 1, "last_step": step, "largest_volume": most},
        )

    def shorten(self, state: State, step: float, time: Time) -> float:
        inputs, comm = self._glacier.inputs, self._glacier.comm

        def warms(now: Floats, extremes: Floats, _years: float) -> Flags:
            return (events.change(now, extremes) > events.DEGREES) & (state.thickness > 0)

        def floods(now: Floats, extremes: Floats, _years: float) -> Flags:
            return events.change(now, extremes) > TOLERANCES * time.tolerance

        def departs(now: Floats, extremes: Floats, _years: float) -> Flags:
            return events.change(now, extremes) > events.RELATIVE * largest(comm, np.abs(extremes))

        limits = [(inputs[key], events.relative_limit(state)) for key in FACTORS]
        limits += [(inputs["ice.temperature"], warms), (inputs["ocean.sea_level"], floods)]
        middle = {"depth": state.thickness / 2, "z": state["surface"] - state.thickness / 2}
        for field, exceeds in (*limits, *((each, departs) for each in self._glacier.prescribed.inputs)):
            step = events.before_change(state, field, exceeds, step, time, **middle)
        if "t" in inputs["climate.smb"].uses + inputs["ocean.melt"].uses:
            least = events.PRECISION * time.shortest_event
            while step > least and _hidden_forcing(state, step) > TOLERANCES * time.tolerance:
                step /= 2
        return step


def _hidden_forcing(state: State, step: float) -> float:
    """Give the largest change in thickness (m) that the mean mass balance and melt of a step would hide."""
    glacier, span = state.glacier, state.glacier.span(state.time, step)
    smb, melt = glacier.inputs["climate.smb"], glacier.inputs["ocean.melt"]
    hidden, snowy = np.zeros(len(state.bed)), forcing(state, span)[0] > 0
    for field, felt in (smb, 1.0), (melt, state.floating):
        if "t" in field.uses:
            hidden = np.maximum(hidden, felt * field.over(state, span, History.unevenness))
    if "t" in smb.uses:  # Snow may fall on bare ground for a while, and melt again.
        snowy |= smb.over(state, span, History.extremes)[:, 1] > 0
    return largest(glacier.comm, hidden * ((state.thickness > 0) | (~state.floating & snowy)))
