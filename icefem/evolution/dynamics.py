"""A glacier's stress balance and transport, solved in a window that follows the ice."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.exchange import Exchange
from icefem.evolution.transport import Transport
from icefem.evolution.trend import held
from icefem.glacier.state import State
from icefem.models import catalogue
from icefem.models.shared.flow import Effort, Flow, StressBalance, Trend
from icefem.models.shared.problem import Problem
from icefem.models.shared.weak import WeakBalance
from icefem.models.shared.window import WORTHWHILE, Extent, Window, extent_for, has_ice
from icefem.settings.run import Time
from icefem.solvers.garbage import release

_SLACK = 2
"""Rings of cells that a window first leaves for ice that grows. A margin advances about one in a step."""
_SHORT_LIFE = 20
"""A window that the ice outgrows within this many steps gets twice the slack. None so young shrinks,
since laying out a window costs several steps."""


class Dynamics:
    """Takes and gives arrays of the whole glacier. `theta` is FSSA's weight. Every method is collective."""

    def __init__(self, problem: Problem, time: Time | None, theta: float, resumed: Checkpoint | None) -> None:
        glacier = problem.glacier
        self._problem, self._glacier, self._model = problem, glacier, problem.model
        self._time, self._theta, self._entry = time, theta, catalogue.entry_of(problem.model)
        self._floats = catalogue.floats(problem.model)
        self.spent = Effort(0)
        """By earlier stress balances."""
        self._outgrown: Extent | None = None
        """The last step's window, if a solve since has had to leave it."""
        state, self.extent = (resumed.state, resumed.extent) if resumed else (glacier.first, None)
        if self.extent is None or not glacier.extruded:
            source = np.subtract(*glacier.forcing(state))
            ice, growing = self._ice(state, source), (source >= 0) | state.floating
            self.extent = extent_for(glacier, state, ice, growing, _SLACK if time else 0, floats=self._floats)
        elif not (self._floats and glacier.settings.ocean):  # The restart has changed the model.
            self.extent = replace(self.extent, loose=np.zeros_like(self.extent.loose))
        self.window = Window(glacier, state, self.extent)
        self._problem = replace(problem, contact=catalogue.needs_contact(glacier, state))
        self.balance: StressBalance = self._entry.build(replace(self._problem, glacier=self.window.glacier))

    @property
    def effort(self) -> Effort:
        """In all windows so far. The unknowns are those of the largest."""
        return self.spent + self.balance.effort

    @cached_property
    def _transport(self) -> Transport:
        return Transport(
            self.window.glacier,
            self.balance.reconstruction,
            self._time.upwind if self._time else Time.model_fields["upwind"].default,
            staggered=self._entry.staggered,
            damps_surface=catalogue.damps_surface(self._model),
            contact=self._problem.contact,
        )

    def _watch_contact(self, state: State) -> None:
        if not self._problem.contact and catalogue.needs_contact(self._glacier, state):
            self._problem = replace(self._problem, contact=True)
            self._rebuild(self.window)

    def _ice(self, state: State, source: Floats) -> Flags:
        """Where there is ice, or snow or an inflow is about to make some."""
        glacier = self._glacier
        coming = ((source > 0) & ~state.floating) | (
            glacier.prescribed.thickness(glacier.variables(state)) > 0
        )
        return has_ice(glacier, state.thickness) | (coming & bool(self._time))

    def _move(self, state: State, ice: Flags, growing: Flags, *, outgrown: bool) -> None:
        """Go on in a new window, from the last solutions in the old."""
        assert self.extent is not None
        slack = self.extent.slack if outgrown else min(self.extent.slack, _SLACK)
        if outgrown and self.extent.age < _SHORT_LIFE:
            slack = 2 * slack
        self.extent = extent_for(self._glacier, state, ice, growing, slack, floats=self._floats)
        old, self.window = self.window, Window(self._glacier, state, self.extent)
        if old.glacier is not self.window.glacier:
            self._rebuild(old)

    def follow_change(self, state: State, *, rebuild: bool) -> None:
        """See `Stepper.follow_change`."""
        self.window.follow_change(state)
        if rebuild:
            self._rebuild(self.window)

    def _rebuild(self, old: Window) -> None:
        self.spent = self.effort
        memory = (
            self.balance.memory() if isinstance(self.balance, WeakBalance) and self._glacier.extruded else []
        )
        del self.balance
        vars(self).pop("_transport", None)
        release(self._glacier.comm)
        self.balance = self._entry.build(replace(self._problem, glacier=self.window.glacier))
        if isinstance(self.balance, WeakBalance):
            self.balance.recall(
                [(year, self.window.restrict_cells(old.extend_cells(cells))) for year, cells in memory]
            )

    def _follow(self, state: State, ice: Flags, rate: Floats) -> None:
        if self.extent is None:
            return
        footprint, outgrown = self._glacier.footprint, bool(self._outgrown) or not self.window.surrounds(ice)
        self.extent, self._outgrown = self._outgrown or self.extent, None
        roomy = footprint.nodes.total(footprint.beside(ice)) < WORTHWHILE * self.extent.needed
        if outgrown or (roomy and self.extent.age >= _SHORT_LIFE):
            growing = (rate > 0) | state.floating
            self._move(state, ice, growing, outgrown=outgrown)

    def solve(self, state: State) -> Flow:
        """The flow of a state."""
        self._watch_contact(state)
        ice = has_ice(self._glacier, state.thickness)
        if not self.window.surrounds(ice):
            if self._theta > 0:  # Steps need no such solve, and must be the same with or without it.
                self._outgrown = self._outgrown or self.extent
            self._move(state, ice, ice, outgrown=False)
        inside = self.window.restrict_state(state)
        return self.window.extend_flow(
            catalogue.checked_solve(self.window.glacier, self._model, self.balance, inside)
        )

    def share(self, state: State) -> Floats:
        """The part of a state's flux that each edge lets through."""
        return self.window.extend_cells(self.balance.reconstruction(self.window.restrict_state(state)).share)

    def fluxes(self, state: State, flow: Flow) -> Floats:
        """See `Transport.fluxes`."""
        window = self.window
        trend = held(window.restrict_state(state), 1.0)
        return window.extend_cells(self._transport.fluxes(trend, window.restrict_flow(flow)))

    def exchange(
        self, current: Checkpoint, trend: Trend, forcing: tuple[Floats, Floats], flow: Flow | None
    ) -> tuple[Flow, Exchange]:
        """A step's flow, and what it asks to move. Without FSSA, give the `flow` of the trend's state."""
        glacier, state = self._glacier, current.state
        ice = self._ice(state, np.subtract(*forcing))
        self._watch_contact(state)
        self._follow(state, ice, current.rate)
        while True:
            found, wanted = self._within(current, trend, forcing, flow)
            if self.extent is None:
                return found, wanted
            reached = has_ice(
                glacier, state.thickness + wanted.gain(glacier.footprint) / glacier.footprint.areas
            )
            if not self.window.is_reached(reached):
                self.extent = replace(self.extent, age=self.extent.age + 1)
                return found, wanted
            ice, self.extent = ice | reached, replace(self.extent, age=0)
            self._move(state, ice, ice, outgrown=True)
            flow = flow and self.solve(trend.state)

    def _within(
        self, current: Checkpoint, trend: Trend, forcing: tuple[Floats, Floats], flow: Flow | None
    ) -> tuple[Flow, Exchange]:
        window, restrict, transport = self.window, self.window.restrict, self._transport
        inner = replace(
            trend,
            start=window.restrict_state(trend.start),
            state=window.restrict_state(trend.state),
            rate=restrict(trend.rate),
            weight=restrict(trend.weight),
        )
        step = transport.plan(inner, *map(restrict, forcing))
        if flow is None:
            unknowns = None if current.unknowns is None else restrict(current.unknowns)
            forecast = transport.forecast(
                step, restrict(current.velocity), restrict(current.rate), unknowns, self._theta
            )
            inside = catalogue.checked_solve(
                window.glacier, self._model, self.balance, inner.state, forecast, inner.start
            )
            flow = window.extend_flow(inside)
        else:
            inside = window.restrict_flow(flow)
        wanted = transport.exchange(step, inside)
        land = trend.length * window.outside * self._glacier.footprint.areas * ~trend.start.floating
        return flow, Exchange(
            window.extend_cells(wanted.passed),
            window.extend(wanted.discharged),
            window.extend(wanted.smb) + land * forcing[0],
            window.extend(wanted.melt),
        )
