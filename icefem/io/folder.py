"""The folder that holds a run's results."""

import tempfile
from contextlib import suppress
from pathlib import Path

from icefem.errors import InputError
from icefem.io.atomic import PARTIAL, writing
from icefem.io.quantities import MAPPED
from icefem.io.vtk import COLLECTION, FRAMES, remove_frames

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

FIT_FILES = (FIT, FIT_CASE, FIT_HISTORY, FIT_PICTURE, L_CURVE, L_CURVE_PICTURE)
"""A run leaves these alone, since it may be reading them."""

# The state goes first, so that a half-cleared folder cannot be restarted.
_RESULTS = (STATE, SUMMARY, SURFACE, TIMESERIES, COLLECTION, OVERVIEW, MAPS, SECTIONS, VIEW, ANIMATION)


def check_folder(folder: Path, *, overwrite: bool, restart: bool) -> None:
    """Refuse a folder that a run may not use, and change nothing."""
    if overwrite and restart:
        raise InputError("Give --overwrite to start again or --restart to go on, but not both.")
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"The output folder {folder} is a file.")
        if restart and not (folder / STATE).is_file():
            raise InputError(f"There is no {folder / STATE} to restart from. Leave out --restart to begin.")
        found = [name for name in _RESULTS if (folder / name).exists()]
        if found and not (overwrite or restart):
            raise InputError(
                f"{folder} already holds results ({', '.join(found)}). Give --overwrite to replace them, "
                "--restart to go on from them, or another folder."
            )


def prepare_folder(folder: Path, *, overwrite: bool, restart: bool) -> None:
    """Make a folder ready for a run. Results in it are replaced only with `overwrite`; other files never."""
    check_folder(folder, overwrite=overwrite, restart=restart)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # Better to fail now than after the first solve.
    if overwrite:
        _remove_results(folder)


def remove_exports(folder: Path) -> None:
    """Delete the maps that `icefem export` wrote there, and no other files."""
    for name in (STATE_GRID, FRAMES_GRID, *(f"{field}.tif" for field in MAPPED)):
        if (path := folder / EXPORT / name).is_file():
            with writing(path):
                path.unlink()
    with suppress(OSError):
        (folder / EXPORT).rmdir()


def _remove_results(folder: Path) -> None:
    for name in _RESULTS:
        with writing(folder / name):
            (folder / name).unlink(missing_ok=True)
            (folder / (name + PARTIAL)).unlink(missing_ok=True)
    remove_frames(folder)
    remove_exports(folder)
    with suppress(OSError):  # It is missing, or holds someone else's files.
        (folder / FRAMES).rmdir()
