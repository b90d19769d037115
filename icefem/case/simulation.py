"""A run that a script steps itself."""

import itertools
import math
import time as clock
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from icefem.parallel import Comm, communicator  # isort: skip (before dolfinx)

from dolfinx import fem

from icefem.case import signals, snapshots
from icefem.case.alerts import Alerts
from icefem.case.body import Body
from icefem.case.capacity import Memory
from icefem.case.functions import Functions
from icefem.case.progress import Report, reporting
from icefem.case.provenance import Provenance
from icefem.case.record import Record
from icefem.case.result import Result
from icefem.case.resuming import resume
from icefem.case.schedule import Schedule
from icefem.case.writer import Writer
from icefem.errors import IcefemError, InputError
from icefem.evolution import stepping
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.stepper import Stepper, after_change
from icefem.glacier.changes import replace_field
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.io.folder import STATE
from icefem.io.records import Snapshot
from icefem.models import catalogue
from icefem.models.shared.problem import AddedTerm
from icefem.settings.case import as_case
from icefem.settings.glacier import Glacier
from icefem.settings.run import Model, Output, Solver, Time
from icefem.solvers.garbage import release

_MADE = itertools.count()


class Simulation:
    """A glacier that a script solves, steps and changes. Make it, and call its methods, on every rank.

    After a `SolveError` or an `InputError` it stands where the last good step left it, and can go on.

    Args:
        glacier: A `Glacier`, or a case from `load_case`, whose own settings serve where none are given here.
        model: The stress balance, or just its name.
        time: The first year, and how to step. By default, automatic steps from year 0.
        solver: Solver settings.
        terms: Functions `term(ice, velocity, test)`, each of which adds to the stress balance: see `forms`.
        output: What to write, and how often.
        folder: Where to write. Without one, nothing is written. `result` completes it.
        restart: Go on from the folder's state.nc.
        allow: Which of "geometry.bed" and "time.start" a restart may change.
        overwrite: Replace results that the folder already holds.
        progress: Show progress on standard output.
        comm: The ranks to use. By default, all.
    """

    def __init__(
        self,
        glacier: Glacier,
        model: Model | str | None = None,
        time: Time | None = None,
        *,
        solver: Solver | None = None,
        terms: Iterable[AddedTerm] = (),
        output: Output | None = None,
        folder: str | PathLike[str] | None = None,
        restart: bool = False,
        allow: Collection[str] = (),
        overwrite: bool = False,
        progress: bool = False,
        comm: Comm | None = None,
    ) -> None:
        comm, self._started = communicator(comm), clock.perf_counter()
        self._case = case = as_case(glacier, model, time=time, solver=solver, output=output)
        self._terms = tuple(terms) if isinstance(terms, Iterable) else (terms,)
        release(comm, cycles=next(_MADE) > 0)
        self._folder = path = None if folder is None else Path(folder)
        self._writer = Writer(case, comm, path, overwrite=overwrite, restart=restart) if path else None
        if restart and not path:
            raise InputError("restart needs the folder of the run to go on from.")
        self._glacier = MeshedGlacier(case, comm, case.time.start if case.time else 0.0, Memory(case, comm))
        self._provenance = Provenance(case, path, comm)
        self._current = (
            resume(self._glacier, path / STATE, self._provenance, allow) if path and restart else None
        )
        catalogue.check_fit(self._glacier, case.model, has_terms=bool(self._terms))
        self._schedule, self._functions = Schedule(case), Functions(self._glacier)
        self._stepper: Any = None
        self._shows, self._is_changed, self._has_result = progress and comm.rank == 0, False, False

    @property
    def year(self) -> float:
        """The year that the simulation has reached."""
        return self._state.time

    def solve(self) -> None:
        """Find the velocity of the present state. `function` and `result` do so themselves if they must."""
        self._distrust_flow()
        self._solved()

    def advance_to(self, year: float) -> None:
        """Step to this year, which may lie beyond `time.end`. With `time.steady_rate`, it may stop sooner."""
        self._advance(year, math.inf)

    def step(self, until: float | None = None) -> None:
        """Take one step, which ends no later than the year `until`: by default, `time.end`."""
        if until is None and (self._case.time is None or self.year >= self._case.time.end):
            raise InputError("step needs a year that it must not pass. Give until, or a later time.end.")
        self._is_changed = True
        self._advance(self._case.time.end if until is None and self._case.time else until, 1)

    def set(self, key: str, value: Any) -> None:
        """Replace a field from now on.

        Args:
            key: Its key in a case file, such as "climate.smb" or "boundaries.left.u". A new "geometry.bed"
                keeps the thickness, and a new "geometry.thickness" or "geometry.surface" keeps the bed.
            value: A number, formula, function, `Source`, array with a value for each of `Result.x`, or a
                dolfinx Function, which is copied. For the geometry, a formula is worked out once, with the
                present t, bed, base, surface and thickness.
        """
        glacier, before, moving = self._glacier, self._state, self._glacier.prescribed.moving
        was_layered = glacier.inputs.is_layered
        state = replace_field(glacier, before, key, value)
        if self._current is None:
            glacier.begin_with(state)
        else:
            self._current = after_change(glacier, self._current, state)
        if self._stepper:
            rebuild = glacier.footprint.nodes.anywhere(moving != glacier.prescribed.moving)
            self._stepper.follow_change(state, rebuild=rebuild or was_layered != glacier.inputs.is_layered)
        self._is_changed = True
        self._provenance.note(key, glacier.settings)
        if self._current and self._writer:
            self._record.amend(self._current)

    def function(self, name: str) -> fem.Function:
        """A copy of a field as it is now.

        Args:
            name: "velocity", "pressure", "temperature" or "water_content", in the ice body, or any field of
                `Result`, on the footprint.
        """
        glacier = self._glacier
        if name not in (nodal := snapshots.geometry(glacier, self._state)):
            current = self._solved()
            assert current.flow is not None
            if name not in (nodal := nodal | snapshots.solution(glacier, current.state, current.flow)):
                return self._functions.in_body(name, Body(glacier, current.state, current.flow), list(nodal))
        return self._functions.on_footprint(name, nodal[name])

    def result(self) -> Result:
        """The present state, as `run` gives it. It brings the folder up to date, and adds no frame."""
        snapshot, summary = self._finish()
        current, comm = self._solved(), self._glacier.comm
        assert current.flow is not None
        body = Body(self._glacier, current.state, current.flow).whole()
        return Result(comm.bcast(snapshot), summary, self._record.rows, body)

    @property
    def _state(self) -> State:
        return self._current.state if self._current else self._glacier.first

    @cached_property
    def _record(self) -> Record:
        """Made only once the stress balance stands, so that wrong input leaves the folder as it was."""
        return Record(self._glacier, self._provenance, self._writer, self._current, self._started)

    @cached_property
    def _alerts(self) -> Alerts:
        return Alerts(self._glacier)

    def _distrust_flow(self) -> None:
        """The user's terms may hold Functions that have changed."""
        if self._terms and self._current:
            self._current = replace(self._current, exact=False)

    def _prepare(self, until: float | None) -> Stepper:
        """The stepper, fit to go as far as a year. One that need only solve is cheaper."""
        case, stepper = self._case, self._stepper
        if stepper is None or (until is not None and not stepper.evolves):
            time = case.time or (None if until is None else Time(start=min(self.year, 0), end=until))
            resumed = self._current and (replace(self._current, extent=None) if stepper else self._current)
            self._stepper = Stepper(self._glacier, case.model, time, case.solver, resumed, self._terms)
            if stepper:
                self._stepper.dynamics.spent = stepper.dynamics.effort
        if until is not None:
            self._stepper.extend(until)
        return self._stepper

    @contextmanager
    def _working(self, until: float | None) -> Iterator[Report]:
        """Shows progress, begins the record, and keeps the folder true if the work fails."""
        self._provenance.check()
        glacier, stepper = self._glacier, self._prepare(until)
        record, title = self._record, None
        if not record.rows:
            title = f"{self._case.model.name} on {glacier.footprint.cell_count:,} footprint cells"
            title += f" and {glacier.comm.size} ranks" if glacier.comm.size > 1 else ""
        record.open(stepper, self._current)
        try:
            with reporting(title, None if until is None else stepper.time, shown=self._shows) as report:
                if not record.rows:
                    self._current = (
                        stepper.diagnosed(self._current) if self._current else stepper.begin(glacier.first)
                    )
                    report(record.add(self._current, draw=True))
                yield report
        except (IcefemError, signals.Interrupted) as error:
            record.fail(stepper, self._current, error)
            raise

    def _solved(self) -> Checkpoint:
        if not (self._current and self._current.exact):
            with self._working(None):
                self._current = self._stepper.diagnosed(self._current)
        assert self._current is not None
        return self._current

    def _advance(self, until: Any, steps: float) -> None:
        if (
            not isinstance(until, Real)
            or not math.isfinite(until)
            or until < self.year - 1e-9 * abs(self.year)
        ):
            raise InputError(f"The simulation is in year {self.year:.8g}, so it cannot advance to {until!r}.")
        if until <= self.year + 1e-12 * abs(self.year):
            return
        until, comm, time = float(until), self._glacier.comm, self._case.time
        self._distrust_flow()
        with signals.deferred(comm, active=bool(self._folder)) as signalled, self._working(until) as report:
            stepper, current = self._stepper, self._current
            assert current is not None
            is_over = not self._is_changed and stepping.steady(stepper, current)
            while not (number := signalled()) and not is_over:
                self._current = current = stepping.take_step(
                    stepper, current, self._schedule.next_stop(self.year, until)
                )
                self._is_changed, steps, is_steady = False, steps - 1, stepping.steady(stepper, current)
                is_over = is_steady or self.year >= until or steps == 0
                if ends := is_steady or bool(time and self.year == time.end):
                    self._current = current = stepper.diagnosed(current)
                report(self._record.add(current, draw=ends or (self.year >= until and not self._schedule)))
                self._alerts.check(current)
                release(comm, cycles=False)
            if number:
                raise signals.Interrupted(number, f"Stopped in year {self.year:.8g}. Go on with --restart.")

    def _finish(self) -> tuple[Snapshot | None, dict[str, Any]]:
        current, time = self._solved(), self._case.time
        # A first result may well be the only one, if the run has no end or has taken no step.
        is_only = not self._has_result and not (time and current.steps)
        is_over, self._has_result = bool(time and self.year == time.end) or is_only, True
        return self._record.finish(self._stepper, current, is_over=is_over)
