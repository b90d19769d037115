"""The result folder of a run, and when each of its files is written."""

import math
import time
from pathlib import Path
from typing import Any

from icefem.case import snapshots
from icefem.case.body import Body
from icefem.case.figures import Row
from icefem.case.schedule import Schedule
from icefem.evolution.checkpoint import Checkpoint
from icefem.glacier.meshed import MeshedGlacier
from icefem.io import vtk
from icefem.io.folder import prepare_folder
from icefem.io.state import write_state
from icefem.io.tables import Timeseries, write_summary, write_surface
from icefem.parallel import from_root, on_root, together
from icefem.settings.run import Output


class Writer:
    """Every method is collective. `resumed` is the year from which a restart continues the files."""

    def __init__(
        self, glacier: MeshedGlacier, folder: Path, schedule: Schedule, resumed: float | None
    ) -> None:
        self._glacier, self._comm, self._folder, self._period = glacier, glacier.comm, folder, schedule.period
        self._output: Output = dict(glacier.settings)["output"]
        on_root(
            self._comm, lambda: prepare_folder(folder, overwrite=resumed is None, restart=resumed is not None)
        )
        self._drawn = self._recorded = resumed
        self._saved_at = time.monotonic()
        self._keep_until(resumed)

    def _keep_until(self, year: float | None) -> None:
        comm, folder = self._comm, self._folder
        self._frame = 0 if year is None else from_root(comm, lambda: vtk.keep_frames_until(folder, year))
        self._series = on_root(comm, lambda: Timeseries(folder / "timeseries.csv", keep_until=year))

    def record(self, current: Checkpoint, row: Row, *, draw: bool) -> None:
        """Note a checkpoint, in place of any of the same year.

        The state goes last, so that a restart finds all that came before it.
        """
        year = current.state.time
        if year == self._recorded:
            self._keep_until(math.nextafter(year, -math.inf))
        on_root(self._comm, lambda: self._series.append(row))
        self._recorded = year
        draw = draw or self._drawn is None or self._period(year) > self._period(self._drawn)
        if draw:
            self._draw(current)
        if draw or self._comm.bcast(time.monotonic() - self._saved_at >= self._output.checkpoint_seconds):
            self.save(current)

    def _draw(self, current: Checkpoint) -> None:
        assert current.flow is not None
        piece, year = Body(self._glacier, current.state, current.flow).piece(), current.state.time
        mirrored = self._output.prism_order == "classic"
        with together(self._comm):
            vtk.write_piece(self._folder, self._frame, self._comm.rank, piece, mirror_prisms=mirrored)
        on_root(self._comm, lambda: vtk.write_frame(self._folder, self._frame, year, self._comm.size, piece))
        self._frame, self._drawn = self._frame + 1, year

    def save(self, current: Checkpoint) -> None:
        snapshot: Any = snapshots.snapshot(self._glacier, current)
        on_root(self._comm, lambda: write_state(self._folder / "state.nc", snapshot))
        self._saved_at = time.monotonic()

    def summarise(self, summary: dict[str, Any]) -> None:
        on_root(self._comm, lambda: write_summary(self._folder / "summary.json", summary))

    def finish(self, snapshot: Any, summary: dict[str, Any]) -> None:
        """Only the first rank needs the snapshot."""
        on_root(self._comm, lambda: write_surface(self._folder / "surface.csv", snapshot))
        self.summarise(summary)
        if self._output.plot:
            on_root(self._comm, self._draw_overview)

    def _draw_overview(self) -> None:
        from icefem.plot import overview

        overview(self._folder)
