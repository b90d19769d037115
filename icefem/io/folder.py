"""The folder that holds a run's results."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from icefem.errors import InputError
from icefem.io.atomic import PARTIAL, writing
from icefem.io.authorship import is_ours
from icefem.io.lock import Lock
from icefem.io.quantities import MAPPED
from icefem.io.vtk import COLLECTION, FRAMES, frame_files

STATE = "state.nc"
SUMMARY = "summary.json"
SURFACE = "surface.csv"
TIMESERIES = "timeseries.csv"
OVERVIEW = "overview.png"
MAPS = "maps.png"
SECTIONS = "sections.png"
VIEW = "view3d.png"
ANIMATION = "animation.gif"
EXPORT = "export"
STATE_GRID = "maps.nc"
FRAMES_GRID = "frames.nc"
FIT = "fit.nc"
FIT_CASE = "case.toml"
FIT_HISTORY = "iterations.csv"
FIT_PICTURE = "fit.png"
L_CURVE = "l_curve.csv"
L_CURVE_PICTURE = "l_curve.png"
FIT_CONTINUED = "continued.nc"
COMPARISON = "comparison.csv"
COMPARISON_PICTURE = "comparison.png"

FIT_FILES = (FIT_CONTINUED, FIT, FIT_CASE, FIT_HISTORY, FIT_PICTURE, L_CURVE, L_CURVE_PICTURE)
"""A run leaves these alone, since it may be reading them."""
PICTURES = (OVERVIEW, MAPS, SECTIONS, VIEW, ANIMATION)
# The state goes first, so that a half-cleared folder cannot be restarted.
_OF_EVERY_RUN = (STATE, SUMMARY, SURFACE, TIMESERIES, COLLECTION)


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return any(other.exists() and path.samefile(other) for other in others)


def protect(paths: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse to write these files if one is among the case's `inputs`, or if icefem did not write it."""
    for path in paths:
        with writing(path):
            if path.exists() and _is_among(path, inputs):
                raise InputError(f"The case reads {path}, which would be replaced. Give another folder.")
            if path.exists() and not is_ours(path):
                raise InputError(
                    f"{path} would be replaced, and icefem did not write it. Move it, or give another folder."
                )


def remove(paths: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Delete those of these files that icefem wrote, but for the case's `inputs`."""
    paths = list(paths)
    for path in [path for path in paths if is_ours(path) and not _is_among(path, inputs)]:
        with writing(path):
            path.unlink()
    for path in paths:
        with suppress(OSError):
            path.with_name(path.name + PARTIAL).unlink()
    for folder in {path.parent for path in paths if path.parent.name in (FRAMES, EXPORT)}:
        with suppress(OSError):  # It is missing, or holds other files.
            folder.rmdir()


def exports(folder: Path) -> list[Path]:
    """The files that `icefem export` may write to a folder."""
    return [folder / name for name in (STATE_GRID, FRAMES_GRID, *(f"{field}.tif" for field in MAPPED))]


def results(folder: Path) -> list[Path]:
    """All that a run may leave in a folder, with its pictures and exports."""
    named = [folder / name for name in (*_OF_EVERY_RUN, *PICTURES)]
    return [*named, *frame_files(folder), *exports(folder / EXPORT)]


def check_folder(
    folder: Path, inputs: Sequence[Path], *, overwrite: bool, restart: bool, plot: bool = True
) -> None:
    """Refuse a folder that a run may not use, and change nothing."""
    if overwrite and restart:
        raise InputError("Give --overwrite to start again or --restart to go on, but not both.")
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"The output folder {folder} is a file.")
        Lock(folder, STATE).check()
        written = [folder / name for name in _OF_EVERY_RUN + (OVERVIEW,) * plot]
        protect([*written, *frame_files(folder)], inputs)
        found = [name for name in (*_OF_EVERY_RUN, *PICTURES) if is_ours(folder / name)]
    if restart and STATE not in found:
        advice = "Give --overwrite instead" if found else "Leave out --restart"
        raise InputError(f"There is no {folder / STATE} to restart from. {advice}, to begin.")
    if found and not (overwrite or restart):
        raise InputError(
            f"{folder} already holds results ({', '.join(found)}). Give --overwrite to replace them, "
            "--restart to go on from them, or another folder."
        )


class Claim:
    """A run's hold on its folder. Making it only checks the folder, so that wrong input changes nothing."""

    def __init__(
        self, folder: Path, inputs: Sequence[Path], *, overwrite: bool, restart: bool, plot: bool = True
    ) -> None:
        check_folder(folder, inputs, overwrite=overwrite, restart=restart, plot=plot)
        self._folder, self._inputs, self._overwrite, self._plot = folder, inputs, overwrite, plot
        self._has_begun, self.lock = restart, Lock(folder, STATE)

    def take(self) -> None:
        """Before any writing. The first time, this clears the folder unless the run is a restart."""
        folder = self._folder
        if self._has_begun and self.lock.is_disturbed:
            raise InputError(f"Another run has written to {folder}, so this one cannot go on there.")
        if not self._has_begun:
            check_folder(folder, self._inputs, overwrite=self._overwrite, restart=False, plot=self._plot)
        self.lock.acquire()
        if not self._has_begun and self._overwrite:
            remove(results(folder), self._inputs)
        self._has_begun = True
