"""A glacier's stress balance and transport, solved in a window that follows the ice."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.core.flow import Flow
from icefem.core.forcing import net_source
from icefem.core.state import State
from icefem.momentum import catalogue
from icefem.momentum.shared.balance import IterationCounts, Linearisation, Problem, StressBalance
from icefem.momentum.shared.weak import WeakBalance
from icefem.momentum.shared.window import WORTHWHILE, ActiveRegion, Window, active_region, has_ice
from icefem.processes.thickness.exchange import Exchange
from icefem.processes.thickness.linearisation import held
from icefem.processes.thickness.transport import Transport
from icefem.settings.run import Time
from icefem.solvers.options import release

_SLACK = 2
"""A window first leaves so many rings of cells for ice that grows. A margin advances about one in a step."""
_SHORT_LIFE = 20
"""A window that the ice outgrows within this many steps gets twice the slack. None so young shrinks,
since laying out a window costs several steps."""


class Dynamics:
    """This takes and gives arrays of the whole glacier, collectively. `theta` is FSSA's weight."""

    def __init__(self, problem: Problem, time: Time | None, theta: float, state: State) -> None:
        glacier = problem.glacier
        self._problem, self._glacier, self._model = problem, glacier, problem.model
        self._time, self._theta, self._entry = time, theta, catalogue.entry_of(problem.model)
        self._floats = self._entry.floats
        self.spent = IterationCounts(0)
        """The iterations that earlier stress balances took."""
        self._outgrown: ActiveRegion | None = None
        """The last step's window, if a solve since has had to leave it."""
        self.region = ActiveRegion.noted_in(state)
        if self.region is None or not glacier.extruded:
            source = net_source(state)
            ice, growing = self._ice(state, source), (source >= 0) | state.floating
            self.region = active_region(state, ice, growing, _SLACK if time else 0, floats=self._floats)
        elif not (self._floats and glacier.settings.ocean):  # The restart has changed the model.
            self.region = replace(self.region, loose=np.zeros_like(self.region.loose))
        self.window = Window(state, self.region)
        self._problem = replace(problem, contact=catalogue.needs_contact(state))
        self.balance: StressBalance = self._entry.build(replace(self._problem, glacier=self.window.glacier))

    @property
    def iteration_counts(self) -> IterationCounts:
        """The iterations in all windows so far. The unknowns are those of the largest."""
        return self.spent + self.balance.iteration_counts

    @cached_property
    def _transport(self) -> Transport:
        return Transport(
            self.window.glacier,
            self.balance.reconstruction,
            self._time.upwind if self._time else Time.model_fields["upwind"].default,
            staggered=self._entry.staggered,
            damps_surface=self._entry.damps_surface,
            contact=self._problem.contact,
        )

    def _watch_contact(self, state: State) -> None:
        if not self._problem.contact and catalogue.needs_contact(state):
            self._problem = replace(self._problem, contact=True)
            self._rebuild(self.window)

    def _ice(self, state: State, source: Floats) -> Flags:
        """Say where there is ice, or snow or an inflow is about to make some."""
        glacier = self._glacier
        coming = ((source > 0) & ~state.floating) | (glacier.prescribed.thickness(state) > 0)
        return has_ice(glacier, state.thickness) | (coming & bool(self._time))

    def _move(self, state: State, ice: Flags, growing: Flags, *, outgrown: bool) -> None:
        """Go on in a new window, from the last solutions in the old."""
        assert self.region is not None
        slack = self.region.slack if outgrown else min(self.region.slack, _SLACK)
        if outgrown and self.region.age < _SHORT_LIFE:
            slack = 2 * slack
        self.region = active_region(state, ice, growing, slack, floats=self._floats)
        old, self.window = self.window, Window(state, self.region)
        if old.glacier is not self.window.glacier:
            self._rebuild(old)

    def follow_change(self, state: State, *, rebuild: bool) -> None:
        """Follow a field that was replaced. To `rebuild` is to lay out the stress balance anew."""
        self.window.follow_change(state)
        if rebuild:
            self._rebuild(self.window)

    def _rebuild(self, old: Window) -> None:
        self.spent = self.iteration_counts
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
        if self.region is None:
            return
        footprint, outgrown = self._glacier.footprint, bool(self._outgrown) or not self.window.surrounds(ice)
        self.region, self._outgrown = self._outgrown or self.region, None
        roomy = footprint.nodes.total(footprint.beside(ice)) < WORTHWHILE * self.region.needed
        if outgrown or (roomy and self.region.age >= _SHORT_LIFE):
            growing = (rate > 0) | state.floating
            self._move(state, ice, growing, outgrown=outgrown)

    def solve(self, state: State) -> Flow:
        """Give the flow of a state."""
        self._watch_contact(state)
        ice = has_ice(self._glacier, state.thickness)
        if not self.window.surrounds(ice):
            if self._theta > 0:  # Steps need no such solve, and must be the same with or without it.
                self._outgrown = self._outgrown or self.region
            self._move(state, ice, ice, outgrown=False)
        inside = self.window.restrict_state(state)
        return self.window.extend_flow(catalogue.checked_solve(self._model, self.balance, inside))

    def limiter(self, state: State) -> Floats:
        """Give the part of a state's flux that each edge lets through."""
        return self.window.extend_cells(
            self.balance.reconstruction(self.window.restrict_state(state)).limiter
        )

    def fluxes(self, state: State, flow: Flow) -> Floats:
        """Give what a flow moves along each edge in a year: see `Transport.fluxes`."""
        window = self.window
        linearisation = held(window.restrict_state(state), 1.0)
        return window.extend_cells(self._transport.fluxes(linearisation, window.restrict_flow(flow)))

    def exchange(
        self, linearisation: Linearisation, forcing: tuple[Floats, ...], flow: Flow | None
    ) -> tuple[Flow, Exchange]:
        """Give a step's flow, and what it asks to move. Without FSSA, pass the `flow` of its state.

        The `forcing` is the mass balance, the melt and the melt that is offered.
        """
        glacier, state = self._glacier, linearisation.start
        ice = self._ice(state, forcing[0] - forcing[1])
        self._watch_contact(state)
        self._follow(state, ice, state["thickening"])
        while True:
            found, wanted = self._within(linearisation, forcing, flow)
            if self.region is None:
                return found, wanted
            reached = has_ice(
                glacier, state.thickness + wanted.gain(glacier.footprint) / glacier.footprint.areas
            )
            if not self.window.is_reached(reached):
                self.region = replace(self.region, age=self.region.age + 1)
                return found, wanted
            ice, self.region = ice | reached, replace(self.region, age=0)
            self._move(state, ice, ice, outgrown=True)
            flow = flow and self.solve(linearisation.state)

    def _within(
        self, linearisation: Linearisation, forcing: tuple[Floats, ...], flow: Flow | None
    ) -> tuple[Flow, Exchange]:
        window, restrict, transport = self.window, self.window.restrict, self._transport
        inner = replace(
            linearisation,
            start=window.restrict_state(linearisation.start),
            state=window.restrict_state(linearisation.state),
            rate=restrict(linearisation.rate),
            weight=restrict(linearisation.weight),
        )
        step = transport.prepare(inner, *map(restrict, forcing))
        if flow is None:
            predictor = transport.predictor(step, self._theta)
            inside = catalogue.checked_solve(self._model, self.balance, inner.state, predictor, inner.start)
            flow = window.extend_flow(inside)
        else:
            inside = window.restrict_flow(flow)
        wanted = transport.exchange(step, inside)
        land = (
            linearisation.length
            * window.outside
            * self._glacier.footprint.areas
            * ~linearisation.start.floating
        )
        return flow, Exchange(
            window.extend_cells(wanted.passed),
            window.extend(wanted.discharged),
            window.extend(wanted.smb) + land * forcing[0],
            window.extend(wanted.melt),
        )
