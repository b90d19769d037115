"""The account of a run: its time series, its summary, and its folder if it has one."""

import copy
import json
import platform
import time as clock
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict
from typing import Any

import dolfinx
from petsc4py import PETSc

import icefem
from icefem.arrays import Floats
from icefem.case import refit, snapshots
from icefem.case.observed_series import observed_series
from icefem.case.provenance import Provenance
from icefem.case.timeseries import region_rows, row_of
from icefem.case.writer import Schedule, Writer
from icefem.core.glacier import MeshedGlacier
from icefem.core.process import Row
from icefem.errors import IcefemError, OutputError
from icefem.evolution import remeshing, spin_up, step_control
from icefem.evolution.coupler import Checkpoint, Coupler

_ALWAYS = (
    "time",
    "volume",
    "volume_above_flotation",
    "mass_error",
    "added",
    "max_surface_speed",
    "grounding_line",
)
"""A summary has these even if the run failed before its first row."""


class Record:
    """`resumed` is the year of a restart, and `started` is by `time.perf_counter`. Every method is
    collective."""

    def __init__(
        self,
        glacier: MeshedGlacier,
        provenance: Provenance,
        schedule: Schedule,
        writer: Writer | None,
        resumed: float | None,
        started: float,
    ) -> None:
        self._started = started
        self._provenance, self._writer = provenance, writer
        self._observed, self._schedule = observed_series(glacier), schedule
        if writer:
            writer.begin(glacier, provenance, resumed)
        self._is_written, self._is_open = resumed is not None, False
        self._noted: Checkpoint | None = None
        self.rows: list[Row] = []
        self.regions: dict[float, list[dict[str, Any]]] = {}
        """The regions' rows, by their time."""

    def open(self, coupler: Coupler, current: Checkpoint) -> None:
        """Mark the folder as unfinished before any work, so that it never passes for finished."""
        if self._writer:
            self._writer.take()
            if not self._is_open:
                self._writer.summarise(self._summary(coupler, current, "The run has not finished."))
        self._is_open = True

    def add(self, current: Checkpoint, *, draw: bool, save: bool = True) -> Row:
        """Note a checkpoint, in place of any of its year. `draw` makes a frame even if none is due."""
        if self.rows and self.rows[-1]["time"] == current.state.time:
            self.rows.pop()
        assert current.flow is not None
        self.rows.append(row_of(current.state, current.flow))
        year, last, period = current.state.time, next(reversed(self.regions), None), self._schedule.row_period
        if current.state.glacier.regions.is_given and (
            draw or last is None or last == year or period(year) > period(last)
        ):
            self.regions[year] = region_rows(current.state, current.flow, self.rows[-1])
            if self._writer:
                self._writer.tabulate(self.regions[year], if_first=self._is_written)
        if self._writer and self._is_written:
            self._is_written = False
            self._writer.resume(current, self.rows[-1])
            return self.rows[-1]
        self._noted = None  # The last frame's fields need not wait for this one's.
        if self._writer:
            self._writer.record(current, self.rows[-1], draw=draw, save=save)
        self._noted = current
        return self.rows[-1]

    def change_mesh(self, before: Checkpoint, after: Checkpoint) -> None:
        """Note that the same ice now lies on another mesh."""
        if self._writer:
            self._writer.change_mesh(before, after)

    @contextmanager
    def _closing(self) -> Iterator[None]:
        self._is_open = False
        try:
            yield
        finally:
            if self._writer:
                self._writer.release()

    def amend(self, current: Checkpoint) -> None:
        """Save the state again after a script's change, which a restart in this year would miss."""
        if self._writer and self._writer.has_saved(current.state.time):
            self._writer.take()
            with nullcontext() if self._is_open else self._closing():
                self._writer.save(current)

    def fail(self, coupler: Coupler, current: Checkpoint, error: BaseException) -> None:
        """Keep the last good state, and the reason."""
        with self._closing():
            if self._writer:
                # After a failed write, the files may lack a row or a frame that this state needs.
                if current.flow and not isinstance(error, OutputError):
                    with suppress(IcefemError):  # The first error is the one to report.
                        self._writer.save(current)
                self._writer.summarise(self._summary(coupler, current, str(error)))

    def finish(
        self, coupler: Coupler, current: Checkpoint, *, is_over: bool
    ) -> tuple[dict[str, Floats], dict[str, Any]]:
        """Complete the folder. Give the `snapshots.stored_values` and the summary."""
        with self._closing():
            if self._writer:
                self._writer.take()
            if self._noted is not current:
                self.add(current, draw=False, save=False)
            nodal = snapshots.stored_values(current.state, current.flow)
            summary = current.state.glacier.comm.bcast(self._summary(coupler, current, None))
            if self._writer:
                self._writer.finish(current, nodal, summary, is_over=is_over or summary["steady"])
        return nodal, summary

    def _summary(self, coupler: Coupler, current: Checkpoint, error: str | None) -> dict[str, Any]:
        row, glacier, state = self.rows[-1] if self.rows else {}, current.state.glacier, current.state
        return {
            "converged": error is None,
            "error": error,
            **asdict(coupler.dynamics.iteration_counts),
            "steps": state.steps,
            **dict.fromkeys(_ALWAYS) | row,
            "steady": bool(coupler.evolves and row and step_control.steady(coupler, state)),
            "budget": state.budget if "first_volume" in state.scalars else None,
            **{
                name: value for process in glacier.processes for name, value in process.summary(state).items()
            },
            **{
                name: each
                for name, each in (("spin_up", spin_up.report(state)), ("observed", self._observed))
                if each
            },
            **remeshing.report(state),
            **refit.report(state),
            "fssa_theta": coupler.thickness.theta,
            "crs": glacier.crs,
            "ranks": glacier.comm.size,
            "seconds": clock.perf_counter() - self._started,
            "versions": {
                "icefem": icefem.__version__,
                "dolfinx": dolfinx.__version__,
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "python": platform.python_version(),
            },
            "case": json.loads(glacier.settings.model_dump_json()),
            "periods": copy.deepcopy(self._provenance.periods),
        }
