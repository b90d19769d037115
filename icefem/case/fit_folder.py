"""The files that an inversion adds to a result folder. All is on the first rank."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from icefem.arrays import Floats
from icefem.case import periods
from icefem.case.resuming import check_mesh
from icefem.errors import InputError
from icefem.io import folder as files
from icefem.io.atomic import PARTIAL, replacing, writing
from icefem.io.authorship import is_ours
from icefem.io.lock import Lock
from icefem.io.records import Snapshot
from icefem.io.state import read_state, write_state
from icefem.io.tables import read_timeseries, write_table
from icefem.mesh.plan import Plan
from icefem.settings.base import input_files
from icefem.settings.case import Case

type Rows = list[dict[str, float]]


def staging(folder: Path) -> Path:
    """Where a fit's results are put together, so that they replace an earlier fit's only once whole."""
    return folder / f"fit{PARTIAL}"


class FitFolder:
    """Making it refuses a folder that an inversion may not use, and changes nothing."""

    def __init__(self, folder: Path, case: Case, *, overwrite: bool, restart: bool) -> None:
        self._folder, self._case, self._inputs = folder, case, input_files(case)
        self._overwrite, self._restart = overwrite, restart
        self._check()
        self._checkpoint = folder / files.FIT
        if restart and any(
            is_ours(folder / name) for name in (files.FIT_CASE, files.STATE, files.FIT_CONTINUED)
        ):
            self._checkpoint = folder / files.FIT_CONTINUED

    def _check(self) -> None:
        folder, overwrite, restart, case = self._folder, self._overwrite, self._restart, self._case
        traces = bool(case.inversion and case.inversion.l_curve)
        names = [files.FIT, files.FIT_CONTINUED, files.FIT_CASE, files.FIT_HISTORY, *[files.L_CURVE] * traces]
        names += [files.FIT_PICTURE, *[files.L_CURVE_PICTURE] * traces] * case.output.plot
        files.protect((folder / name for name in names), self._inputs)
        files.check_folder(
            folder,
            self._inputs,
            overwrite=overwrite or restart,
            restart=overwrite and restart,
            plot=case.output.plot,
        )
        if restart and not (folder / files.FIT).is_file():
            raise InputError(f"There is no {folder / files.FIT} to go on from. Leave out --restart to begin.")
        if (folder / files.FIT).exists() and not (overwrite or restart):
            raise InputError(
                f"{folder} already holds a fit. Give --restart to go on from it, --overwrite, "
                "or another folder."
            )

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. Folders that this makes are removed again if nothing comes of it."""
        folder = self._folder
        made = [each for each in (folder, *folder.parents) if not each.exists()]
        try:
            with Lock(folder, files.FIT):
                try:
                    shutil.rmtree(staging(folder), ignore_errors=True)
                    yield
                finally:
                    shutil.rmtree(staging(folder), ignore_errors=True)
        finally:
            for each in made:
                with suppress(OSError):
                    each.rmdir()

    def _earlier(self) -> list[Path]:
        return [*(self._folder / name for name in files.FIT_FILES), *files.results(self._folder)]

    def clear(self) -> None:
        """Remove an earlier fit and its results, unless this one goes on from it."""
        if not self._restart:
            files.remove(self._earlier(), self._inputs)

    def notes(self, year: float, history: Rows) -> dict[str, object]:
        return {"periods": [periods.period_of(self._case, self._folder, year)], "iterations": history}

    def save(self, snapshot: Snapshot) -> None:
        """As the checkpoint. That of a finished fit's continuation leaves the finished fit whole."""
        write_state(self._checkpoint, snapshot)
        if self._checkpoint.name == files.FIT:
            write_table(self._folder / files.FIT_HISTORY, snapshot.notes["iterations"])

    def stage(self, snapshot: Snapshot, case: str) -> None:
        """Begin the results with the last checkpoint, and the text of the fitted case if there is one."""
        staged = staging(self._folder)
        with writing(staged):
            staged.mkdir()
        write_state(staged / files.FIT, snapshot)
        write_table(staged / files.FIT_HISTORY, snapshot.notes["iterations"])
        if case:
            with replacing(staged / files.FIT_CASE) as stream:
                stream.write(case.encode())

    def publish(self) -> None:
        """Move the staged results into place. The checkpoint of a continuation goes only after that."""
        folder, staged = self._folder, staging(self._folder)
        moves = {path: folder / path.relative_to(staged) for path in staged.rglob("*") if path.is_file()}
        stale = [path for path in self._earlier() if path not in moves.values()]
        for path in sorted(moves, key=lambda path: (path.name != files.FIT, path.parent == staged)):
            with writing(moves[path]):
                moves[path].parent.mkdir(exist_ok=True)
                path.replace(moves[path])
        files.remove(stale, self._inputs)

    def resume(self, plan: Plan, controls: list[str]) -> tuple[Mapping[str, Floats], Rows, str]:
        """The controls' free logarithms, the iterations that led to them, and any words on a changed case."""
        path = self._checkpoint if self._checkpoint.exists() else self._folder / files.FIT
        stored = read_state(path)
        check_mesh(path, stored, plan, "The fit cannot go on from it.")
        if lost := [
            name[4:] for name in stored.fields if name.startswith("log_") and name[4:] not in controls
        ]:
            raise InputError(f"{path} has a fitted {lost[0]}, which inversion.controls leaves out.")
        now = periods.period_of(self._case, self._folder, stored.time)
        found = periods.differences(periods.stored_periods(stored)[-1], now)
        return (
            {name: stored.fields.get(f"log_{name}", np.zeros(len(plan.points))) for name in controls},
            stored.notes.get("iterations") or self._tabulated(int(stored.counters["iteration"])),
            periods.describe(found, path) if set(found) - {"inversion.max_iterations"} else "",
        )

    def _tabulated(self, last: int) -> Rows:
        """Format 2 kept the iterations only in their table, which a crash could cut short."""
        path = self._folder / files.FIT_HISTORY
        columns = read_timeseries(path) if path.is_file() else {}
        rows = [
            dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        rows += [{"misfit": np.nan}] * (last + 1 - len(rows))
        return [row | {"iteration": number} for number, row in enumerate(rows[: last + 1])]
