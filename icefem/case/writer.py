"""The result folder of a run, and when each of its files is written."""

import math
import time
import weakref
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from icefem.arrays import Floats
from icefem.case import snapshots
from icefem.case.frames import Frame
from icefem.case.provenance import Provenance
from icefem.case.yearly_maps import YearlyMaps, keeps_maps
from icefem.core.glacier import MeshedGlacier
from icefem.core.process import Row
from icefem.core.state import State
from icefem.errors import IcefemError
from icefem.evolution.coupler import Checkpoint
from icefem.io import vtk
from icefem.io.folder import REGIONS, STATE, SUMMARY, SURFACE, TIMESERIES, Claim, protect
from icefem.io.lock import Lock
from icefem.io.records import Snapshot
from icefem.io.state import read_state, write_state
from icefem.io.tables import Timeseries, write_summary, write_surface
from icefem.parallel import Comm, from_root, on_root, together
from icefem.settings.base import input_files
from icefem.settings.case import Case

DEFAULT_FRAMES = 20


class Schedule:
    """Frames and the rows of regions fall at even intervals from the start. Steps end on them whether or not
    they are written. It is false if the case has neither an end nor an interval for its frames.
    """

    def __init__(self, case: Case) -> None:
        time, output = case.time, case.output
        self._start, is_automatic = time.start if time else 0.0, not time or time.step == "auto"
        self._rows = output.row_interval or (1.0 if case.regions or case.climate.degree_day else math.inf)
        frames = (time.end - time.start) / DEFAULT_FRAMES if time else math.inf
        if time and time.end - time.start >= self._rows:  # A frame between two rows would split a year.
            frames = self._rows * math.ceil(frames / self._rows - 1e-9)
        self._interval = output.interval or frames
        # The defaults do not cut a fixed step.
        self._binding = [self._interval] * bool(output.interval or is_automatic)
        self._binding += [self._rows] * bool(output.row_interval or is_automatic)
        self._arrival = case.spin_up.year if case.spin_up else math.inf

    def __bool__(self) -> bool:
        return self._interval < math.inf

    def _passed(self, year: float, interval: float) -> int:
        rounding = 4 * math.ulp(max(abs(year), abs(self._start)))
        return math.floor((year - self._start + rounding) / interval + 1e-9)

    def period(self, year: float) -> int:
        """Say how many intervals between frames have passed."""
        return self._passed(year, self._interval)

    def row_period(self, year: float) -> int:
        return self._passed(year, self._rows)

    def next_stop(self, year: float, end: float) -> float:
        """Give the year that the next step must not pass."""
        if year + 1e-6 < self._arrival < end - 1e-6:
            end = self._arrival
        for interval in self._binding:
            stop = self._start + (self._passed(year, interval) + 1) * interval
            end = stop if stop < end - 1e-6 * interval else end
        return end


def _draw_overview(folder: Path) -> None:
    from icefem.plot import overview

    overview(folder)


def _draw_if_still_ours(folder: Path, lock: Lock) -> None:
    if not lock.is_disturbed:
        with suppress(IcefemError):  # The folder may be gone.
            _draw_overview(folder)


class Writer:
    """Making it only checks the folder. Every method is collective."""

    def __init__(self, case: Case, comm: Comm, folder: Path, *, overwrite: bool, restart: bool) -> None:
        self._comm, self._folder, self._output, self._schedule = comm, folder, case.output, Schedule(case)
        self._case = case
        self._claim: Claim = on_root(
            comm,
            lambda: Claim(
                folder, input_files(case), overwrite=overwrite, restart=restart, plot=case.output.plot
            ),
        )
        if case.regions:
            on_root(comm, lambda: protect([folder / REGIONS], input_files(case)))
        self._framed: tuple[weakref.ref[State], weakref.ref[Checkpoint]] | None = None
        self._deferred: weakref.finalize | None = None

    def begin(self, glacier: MeshedGlacier, provenance: Provenance, resumed: float | None) -> None:
        """Clear the folder, or drop what is later than the year from which the run has `resumed`."""
        comm, folder = self._comm, self._folder
        self._provenance = provenance
        self.take()
        self._drawn, self._saved, self._saved_at = resumed, resumed, time.monotonic()
        self._frame, self._frame_year = 0, None
        self._maps = YearlyMaps(folder, comm, is_wanted=keeps_maps(self._case, glacier))
        if resumed is not None:
            self._frame = from_root(comm, lambda: vtk.keep_frames_until(folder, resumed))
            self._frame_year = from_root(comm, lambda: vtk.frame_times(folder).get(self._frame - 1))
        self._series = on_root(comm, lambda: Timeseries(folder / TIMESERIES, keep_until=resumed))
        if glacier.regions.is_given:
            self._regions = on_root(comm, lambda: Timeseries(folder / REGIONS, keep_until=resumed))

    def take(self) -> None:
        """Keep other runs out of the folder."""
        on_root(self._comm, lambda: self._claim.take())

    def release(self) -> None:
        on_root(self._comm, lambda: self._claim.lock.release())

    def record(self, current: Checkpoint, row: Row, *, draw: bool, save: bool = True) -> None:
        """Note a checkpoint, in place of any of the same year.

        The state goes last, so that a restart finds all that came before it.
        """
        year, period = current.state.time, self._schedule.period
        on_root(self._comm, lambda: self._series.append(row))
        self._maps.note(current)
        draw = draw or self._drawn is None or period(year) > period(self._drawn) or self._outdates(current)
        if draw:
            self._draw(current)
        is_due = self._comm.bcast(time.monotonic() - self._saved_at >= self._output.checkpoint_seconds)
        if save and (draw or is_due):
            self.save(current)

    def tabulate(self, rows: list[dict[str, Any]], *, if_first: bool) -> None:
        """Add the regions' rows. Call it before `record`."""
        on_root(
            self._comm,
            lambda: (if_first and self._regions.last_time is not None) or self._regions.append(*rows),
        )

    def resume(self, current: Checkpoint, row: Row) -> None:
        """Note the checkpoint that a restart began from, if a crash has taken its row."""
        on_root(self._comm, lambda: self._series.last_time == row["time"] or self._series.append(row))
        self._maps.resume(current)

    def change_mesh(self, before: Checkpoint, after: Checkpoint) -> None:
        self._maps.change_mesh(before, after)

    def _outdates(self, current: Checkpoint) -> bool:
        """Say whether the last frame is of this year, but of other ice.

        Without a schedule any frame may be the run's last, so it gets the exact flow too.
        """
        framed = self._framed
        is_same = framed and (framed[0]() is current.state if self._schedule else framed[1]() is current)
        return current.state.time == self._frame_year and not is_same

    def _draw(self, current: Checkpoint) -> None:
        assert current.flow is not None
        pieces, year = Frame(current.state, current.flow), current.state.time
        frame = self._frame - (year == self._frame_year)
        with together(self._comm):
            for part, piece in enumerate(pieces):
                vtk.write_piece(self._folder, frame, self._comm.rank, piece, part)
        parts = self._comm.allgather(part + 1)
        on_root(self._comm, lambda: vtk.write_frame(self._folder, frame, year, parts, piece))
        self._frame, self._drawn, self._frame_year = frame + 1, year, year
        self._framed = weakref.ref(current.state), weakref.ref(current)

    def has_saved(self, year: float) -> bool:
        return self._saved == year

    def save(self, current: Checkpoint) -> None:
        self._store(current, snapshots.stored_values(current.state, current.flow))

    def _store(self, current: Checkpoint, nodal: dict[str, Floats]) -> None:
        path = self._folder / STATE

        def write(snapshot: Snapshot) -> None:
            # A restart that has not solved yet keeps the velocities that it found.
            earlier = snapshot if current.flow else read_state(path)
            fields, attributes = earlier.outputs | snapshot.fields, earlier.attributes | snapshot.attributes
            write_state(
                path, self._provenance.added_to(replace(snapshot, fields=fields, attributes=attributes))
            )

        snapshots.with_snapshot(current.state, nodal, write)
        self._saved, self._saved_at = current.state.time, time.monotonic()

    def summarise(self, summary: dict[str, Any]) -> None:
        on_root(self._comm, lambda: write_summary(self._folder / SUMMARY, summary))

    def finish(
        self, current: Checkpoint, nodal: dict[str, Floats], summary: dict[str, Any], *, is_over: bool
    ) -> None:
        """Write the last files, with the checkpoint's `snapshots.stored_values`.

        The overview takes longer than many a step. So unless the run `is_over`, it waits until the
        simulation is dropped or Python ends.
        """
        self._store(current, nodal)
        path, names = self._folder / SURFACE, snapshots.tabulated(current.state.glacier)
        snapshots.with_snapshot(current.state, nodal, lambda snapshot: write_surface(path, snapshot, names))
        self.summarise(summary)
        if self._deferred:
            self._deferred.detach()
        if self._output.plot and is_over:
            on_root(self._comm, lambda: _draw_overview(self._folder))
        elif self._output.plot and self._comm.rank == 0:
            self._deferred = weakref.finalize(
                self, _draw_if_still_ours, self._folder.absolute(), self._claim.lock
            )
