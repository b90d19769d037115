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
from icefem.case import snapshots
from icefem.case.figures import Gauge, Row
from icefem.case.provenance import Provenance
from icefem.case.writer import Writer
from icefem.errors import IcefemError, OutputError
from icefem.evolution import stepping
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.stepper import Stepper
from icefem.glacier.meshed import MeshedGlacier
from icefem.io.records import Snapshot

_FIGURES = (
    "time",
    "volume",
    "volume_above_flotation",
    "mass_error",
    "added",
    "max_surface_speed",
    "grounding_line",
)


class Record:
    """`started` is by `time.perf_counter`. Every method is collective."""

    def __init__(
        self,
        glacier: MeshedGlacier,
        provenance: Provenance,
        writer: Writer | None,
        resumed: Checkpoint | None,
        started: float,
    ) -> None:
        self._glacier, self._gauge, self._started = glacier, Gauge(glacier), started
        self._provenance, self._writer = provenance, writer
        if writer:
            writer.begin(glacier, provenance, resumed.state.time if resumed else None)
        self._is_written, self._is_open = resumed is not None, False
        self._noted: Checkpoint | None = None
        self.rows: list[Row] = []

    def open(self, stepper: Stepper, current: Checkpoint | None) -> None:
        """Before any work, so that a folder never passes for finished when it is not."""
        if self._writer:
            self._writer.take()
            if not self._is_open:
                self._writer.summarise(self._summary(stepper, current, "The run has not finished."))
        self._is_open = True

    def add(self, current: Checkpoint, *, draw: bool, save: bool = True) -> Row:
        """Note a checkpoint, in place of any of its year. `draw` makes a frame even if none is due."""
        if self.rows and self.rows[-1]["time"] == current.state.time:
            self.rows.pop()
        self.rows.append(self._gauge.row(current))
        if self._writer and self._is_written:
            self._is_written = False
            self._writer.resume(self.rows[-1])
            return self.rows[-1]
        if self._writer:
            self._writer.record(current, self.rows[-1], draw=draw, save=save)
        self._noted = current
        return self.rows[-1]

    @contextmanager
    def _closing(self) -> Iterator[None]:
        self._is_open = False
        try:
            yield
        finally:
            if self._writer:
                self._writer.release()

    def amend(self, current: Checkpoint) -> None:
        """After a script's change. A restart from this very year would otherwise miss it."""
        if self._writer and self._writer.has_saved(current.state.time):
            self._writer.take()
            with nullcontext() if self._is_open else self._closing():
                self._writer.save(current)

    def fail(self, stepper: Stepper, current: Checkpoint | None, error: BaseException) -> None:
        """Keep the last good state, and the reason."""
        with self._closing():
            if self._writer:
                # After a failed write, the files may lack a row or a frame that this state needs.
                if current and current.flow and not isinstance(error, OutputError):
                    with suppress(IcefemError):  # The first error is the one to report.
                        self._writer.save(current)
                self._writer.summarise(self._summary(stepper, current, str(error)))

    def finish(
        self, stepper: Stepper, current: Checkpoint, *, is_over: bool
    ) -> tuple[Snapshot | None, dict[str, Any]]:
        """Complete the folder. Only the first rank gets the whole footprint."""
        with self._closing():
            if self._writer:
                self._writer.take()
            if self._noted is not current:
                self.add(current, draw=False, save=False)
            snapshot = snapshots.snapshot(self._glacier, current)
            summary = self._glacier.comm.bcast(self._summary(stepper, current, None))
            if self._writer:
                self._writer.finish(current, snapshot, summary, is_over=is_over or summary["steady"])
        return snapshot, summary

    def _summary(self, stepper: Stepper, current: Checkpoint | None, error: str | None) -> dict[str, Any]:
        row, glacier = self.rows[-1] if self.rows else {}, self._glacier
        return {
            "converged": error is None,
            "error": error,
            **asdict(stepper.dynamics.effort),
            "steps": current.steps if current else 0,
            **{name: row.get(name) for name in _FIGURES},
            "steady": bool(stepper.evolves and current and stepping.steady(stepper, current)),
            "budget": asdict(current.budget) if current else None,
            **{name: row[name] for name in ("thawed_share", "energy_error") if name in row},
            **({"energy": asdict(current.energy)} if current and current.state.thermal else {}),
            "fssa_theta": stepper.theta,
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
