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

from icefem.arrays import Floats
from icefem.case import signals, snapshots
from icefem.case.body import Functions, UnwrappedBody
from icefem.case.capacity import Memory, check_series
from icefem.case.observed_series import observed_series
from icefem.case.progress import Report, reporting
from icefem.case.provenance import Provenance
from icefem.case.record import Record
from icefem.case.refit import refitted
from icefem.case.restart import resume
from icefem.case.result import IN_BODY, Result, chosen_fields
from icefem.case.timeseries import warn_of_added_ice
from icefem.case.writer import Schedule, Writer
from icefem.core.changes import replace_field, state_keys
from icefem.core.glacier import MeshedGlacier
from icefem.core.process import Process
from icefem.core.softness import is_layered
from icefem.core.state import GEOMETRY, State
from icefem.errors import IcefemError, InputError
from icefem.evolution import remeshing, step_control
from icefem.evolution.coupler import Checkpoint, Coupler
from icefem.evolution.spin_up import Shooting
from icefem.io.folder import STATE
from icefem.io.tables import by_region
from icefem.momentum import catalogue
from icefem.momentum.shared.balance import AddedTerm
from icefem.momentum.shared.window import WINDOW
from icefem.processes.registry import set_up
from icefem.processes.thickness.process import after_change
from icefem.settings.case import as_case
from icefem.settings.glacier import Glacier
from icefem.settings.run import Model, Output, Solver, SpinUp, Time
from icefem.solvers.options import release

_MADE = itertools.count()


class Simulation:
    """A glacier that a script solves, steps and changes. Make it, and call its methods, on every rank.

    After a `SolveError` or an `InputError` it stands where the last good step left it, and can go on.

    Args:
        glacier: A `Glacier`, or a case from `load_case`, whose own settings serve where none are given here.
        model: The stress balance, or just its name.
        time: The first year, and how to step. By default, automatic steps from year 0.
        spin_up: The volume or area at which the run is to arrive, and when.
        solver: Solver settings.
        terms: Functions `term(ice, velocity, test)`, each of which adds to the stress balance: see `forms`.
        processes: Pieces of physics of your own, as instances of `Process`. They advance in this order.
        output: What to write, and how often.
        folder: Where to write. Without one, nothing is written. `result` completes it.
        restart: Go on from the folder's state.nc.
        allow: Which of "geometry.bed", "mesh" and "time.start" a restart may change.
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
        spin_up: SpinUp | None = None,
        solver: Solver | None = None,
        terms: Iterable[AddedTerm] = (),
        processes: Iterable[Process] = (),
        output: Output | None = None,
        folder: str | PathLike[str] | None = None,
        restart: bool = False,
        allow: Collection[str] = (),
        overwrite: bool = False,
        progress: bool = False,
        comm: Comm | None = None,
    ) -> None:
        comm, self._started = communicator(comm), clock.perf_counter()
        self._case = case = as_case(glacier, model, time=time, spin_up=spin_up, solver=solver, output=output)
        if case._lacks_thickness:
            raise InputError(
                "geometry needs two of bed, surface and thickness, but has surface. To find the thickness, "
                "fit the case with icefem invert, and run the case.toml that this writes."
            )
        self._terms = tuple(terms) if isinstance(terms, Iterable) else (terms,)
        release(comm, cycles=next(_MADE) > 0)
        self._folder = path = None if folder is None else Path(folder)
        self._writer = Writer(case, comm, path, overwrite=overwrite, restart=restart) if path else None
        if restart and not path:
            raise InputError("restart needs the folder of the run to go on from.")
        own = [*processes] if isinstance(processes, Iterable) else [processes]
        self._memory = Memory(case, comm)
        self._provenance, state = Provenance(case, path, comm), set_up(case, comm, self._memory, own).first
        if path and restart:
            state = resume(state.glacier, path / STATE, self._provenance, allow, self._memory)
        elif case.mesh.fitted:
            catalogue.check_fit(state.glacier, case.model, has_terms=bool(self._terms))
            state = refitted(state.glacier, case, self._memory, own, shows=progress and comm.rank == 0)
        self._current, self._resumed = Checkpoint(state), state.time if restart else None
        catalogue.check_fit(self._glacier, case.model, has_terms=bool(self._terms))
        self._schedule, self._functions = Schedule(case), Functions(self._glacier)
        self._coupler: Any = None
        self._shows = progress and comm.rank == 0
        self._is_changed = self._has_result = self._has_warned = False
        self._gradings = 0 if restart else remeshing.first_gradings(case)
        self._is_as_given = True
        if case.spin_up and case.time and not restart:
            check_series(self._glacier, case.time, whole=False)  # Wrong input should not wait for the trials.
            observed_series(self._glacier)
            shooting = Shooting(self._glacier, case, self._terms, self._schedule.next_stop)
            self._current = Checkpoint(
                shooting(lambda text: print(text, flush=True) if self._shows else None)
            )

    @property
    def _glacier(self) -> MeshedGlacier:
        return self._current.state.glacier

    @property
    def year(self) -> float:
        """The year that the simulation has reached."""
        return self._current.state.time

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
            key: Its key in a case file, such as "climate.smb" or "fields.anomaly", or the name of a
                process's variable. A new "geometry.bed" keeps the thickness, and a new "geometry.thickness"
                or "geometry.surface" keeps the bed.
            value: A number, formula, function, `Source`, array with a value for each of `Result.x`, or a
                dolfinx Function, which is copied. For the geometry and for a variable, a formula is worked
                out once, in the present state.
        """
        glacier, before = self._glacier, self._current.state
        moving, was_layered = glacier.prescribed.moving, is_layered(glacier)
        has_begun = "first_volume" in before.scalars
        state = replace_field(before, key, value)
        for process in glacier.processes:
            state = state.updated(process.after_change(state))
        if not has_begun:
            glacier.begin_with(state)
        self._current = Checkpoint(
            after_change(before, state) if has_begun else glacier.first, self._current.flow
        )
        if self._coupler:
            rebuild = glacier.footprint.nodes.anywhere(moving != glacier.prescribed.moving)
            self._coupler.dynamics.follow_change(state, rebuild=rebuild or was_layered != is_layered(glacier))
        self._is_changed = True
        self._is_as_given &= key not in state_keys(glacier)
        self._provenance.note(key, glacier.settings, is_in_state=key in state_keys(glacier))
        if has_begun and self._writer:
            self._record.amend(self._current)

    def function(self, name: str) -> fem.Function:
        """Give a copy of a field as it is now.

        Args:
            name: "velocity", "pressure", "temperature" or "water_content", in the ice body, or any field of
                `Result` or of the case's [fields], on the footprint.
        """
        glacier, current = self._glacier, self._current
        if name in glacier.settings.fields:
            return self._functions.on_footprint(name, current.state.input(f"fields.{name}"))
        nodal = {
            key: each for key, each in glacier.variables.items() if each.is_output and not each.on_levels
        }
        if name not in (*GEOMETRY, "flotation"):
            current = self._solved()
        if (
            name in nodal
            and (values := snapshots.values_of(nodal[name], current.state, current.flow)) is not None
        ):
            return self._functions.on_footprint(name, values)
        current = self._solved()
        assert current.flow is not None
        others = [
            key
            for key, each in nodal.items()
            if snapshots.values_of(each, current.state, current.flow) is not None
        ]
        return self._functions.in_body(name, UnwrappedBody(current.state, current.flow), others)

    def result(self, gather: Collection[str] | None = None) -> Result:
        """Give the present state, as `run` gives it. It brings the folder up to date, and adds no frame.

        Args:
            gather: As for `run`.
        """
        wanted = chosen_fields(self._glacier, gather)
        nodal, summary = self._finish()
        current = self._solved()
        assert current.flow is not None
        names = [name for name in IN_BODY if name in wanted]
        body = UnwrappedBody(current.state, current.flow).whole(names) if names else {}
        whole = snapshots.gathered(current.state, {name: nodal[name] for name in nodal if name in wanted})
        regions = by_region(itertools.chain(*self._record.regions.values()))
        return Result(
            whole, summary, self._record.rows, body | snapshots.profiles(current.state, whole), regions
        )

    @cached_property
    def _record(self) -> Record:
        """This is made once the stress balance stands, so that wrong input leaves the folder as it was."""
        return Record(
            self._glacier, self._provenance, self._schedule, self._writer, self._resumed, self._started
        )

    def _distrust_flow(self) -> None:
        """The user's terms may hold Functions that have changed."""
        if self._terms:
            self._current = replace(self._current, is_exact=False)

    def _prepare(self, until: float | None) -> Coupler:
        """Give a coupler that is fit to go as far as a year. One that need only solve is cheaper."""
        case, coupler = self._case, self._coupler
        if coupler is None or (until is not None and not coupler.evolves):
            time = case.time or (None if until is None else Time(start=min(self.year, 0), end=until))
            state = self._current.state.without(*[WINDOW.name] * bool(coupler))
            self._coupler = Coupler(self._glacier, case.model, time, case.solver, state, self._terms)
            if coupler:
                self._coupler.dynamics.spent = coupler.dynamics.iteration_counts
        if until is not None:
            self._coupler.extend(until)
        return self._coupler

    def _go_on_from(self, state: State) -> None:
        """Change to a state on another mesh, once its flow has been found."""
        case, earlier = self._case, self._coupler
        time = earlier.time if earlier.evolves else None
        coupler = Coupler(state.glacier, case.model, time, case.solver, state, self._terms)
        coupler.dynamics.spent = earlier.dynamics.iteration_counts
        self._current, self._coupler = coupler.diagnosed(Checkpoint(state)), coupler
        self._functions = Functions(state.glacier)
        self._provenance.follow_mesh(state.glacier.settings)
        del earlier
        release(state.glacier.comm)

    def _grade_by_flow(self) -> None:
        """Refine a first mesh that adapts where its own flow asks for it, unless observations have."""
        while self._gradings:
            self._current = self._coupler.diagnosed(self._current)
            state = self._current.state
            changes, mesh = remeshing.next_mesh(state, is_first=True)
            if changes:
                glacier = remeshing.on_mesh(state.glacier, mesh, self._memory)
                self._go_on_from(remeshing.begun_again(state, glacier, is_as_given=self._is_as_given))
            self._gradings = (self._gradings - 1) * changes

    def _remesh(self) -> None:
        """Change the mesh if the ice needs it. A spin-up's trials had one mesh, so its run keeps that."""
        case = self._case
        if case.mesh.adapt and not (case.spin_up and self.year < case.spin_up.year):
            self._current = before = replace(
                self._current, state=remeshing.with_lines_noted(self._current.state)
            )
            changes, mesh = remeshing.next_mesh(before.state)
            if changes:
                self._go_on_from(
                    remeshing.carried(before.state, remeshing.on_mesh(self._glacier, mesh, self._memory))
                )
                self._record.change_mesh(before, self._current)

    @contextmanager
    def _working(self, until: float | None) -> Iterator[Report]:
        """Show progress, begin the record, and keep the folder true if the work fails."""
        self._provenance.check()
        self._prepare(until)
        self._grade_by_flow()
        glacier, coupler, record, title = self._glacier, self._coupler, self._record, None
        if not record.rows:
            title = f"{self._case.model.name} on {glacier.footprint.cell_count:,} footprint cells"
            title += f" and {glacier.comm.size} ranks" if glacier.comm.size > 1 else ""
        record.open(coupler, self._current)
        try:
            with reporting(title, None if until is None else coupler.time, shown=self._shows) as report:
                if not record.rows:
                    self._current = coupler.diagnosed(self._current)
                    report(record.add(self._current, draw=True))
                yield report
        except (IcefemError, signals.Interrupted) as error:
            record.fail(self._coupler, self._current, error)
            raise

    def _solved(self) -> Checkpoint:
        if not self._current.is_exact:
            with self._working(None):
                self._current = self._coupler.diagnosed(self._current)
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
            is_over = not self._is_changed and step_control.steady(self._coupler, self._current.state)
            while not (number := signalled()) and not is_over:
                self._remesh()
                coupler = self._coupler
                self._current = current = step_control.take_step(
                    coupler, self._current, self._schedule.next_stop(self.year, until)
                )
                self._is_changed, steps = False, steps - 1
                is_steady = step_control.steady(coupler, current.state)
                is_over = is_steady or self.year >= until or steps == 0
                if ends := is_steady or bool(time and self.year == time.end):
                    self._current = current = coupler.diagnosed(current)
                report(self._record.add(current, draw=ends or (self.year >= until and not self._schedule)))
                self._has_warned = self._has_warned or warn_of_added_ice(current.state)
                release(comm, cycles=False)
            if number:
                raise signals.Interrupted(number, f"Stopped in year {self.year:.8g}. Go on with --restart.")

    def _finish(self) -> tuple[dict[str, Floats], dict[str, Any]]:
        current, time = self._solved(), self._case.time
        # A first result may well be the only one, if the run has no end or has taken no step.
        is_only = not self._has_result and not (time and current.state.steps)
        is_over, self._has_result = bool(time and self.year == time.end) or is_only, True
        return self._record.finish(self._coupler, current, is_over=is_over)
