"""The maps from which ISMIP's yearly files are made.

A record is kept at both ends of each step in which a year ends. So a year's end lies on a record or between
two, where the states and the running totals are linear in time.
"""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from icefem.errors import InputError
from icefem.io.atomic import replacing, writing
from icefem.io.records import slabs

YEARS = "years"
MARK = "icefem_years_format"
CHANGES = "remeshings"
"""A state and a record count the changes of their mesh under this name."""
MOMENT = 1e-7
"""A time that is so near a year's end (years) is that end."""


def step_files(folder: Path) -> list[Path]:
    return sorted((folder / YEARS).glob("step_" + "[0-9]" * 8 + ".npz"))


def year_files(folder: Path) -> list[Path]:
    """Give all the records."""
    both = [path for change in changes(folder) for path in change_files(folder, change)]
    return [*step_files(folder), *filter(Path.exists, both)]


def steps_of(path: Path) -> int:
    return int(path.stem.removeprefix("step_"))


def step_file(folder: Path, steps: int) -> Path:
    return folder / YEARS / f"step_{steps:08d}.npz"


def change_files(folder: Path, change: int) -> list[Path]:
    """Give the records from just before and just after a change of mesh. The first change is 1."""
    return [folder / YEARS / f"mesh_{change:08d}_{side}.npz" for side in ("old", "new")]


def changes(folder: Path) -> list[int]:
    found = (folder / YEARS).glob("mesh_" + "[0-9]" * 8 + "_old.npz")
    return sorted(int(path.stem.split("_")[1]) for path in found)


def write_record(path: Path, arrays: Mapping[str, Any]) -> None:
    with writing(path.parent):
        path.parent.mkdir(exist_ok=True)
    # NumPy's own compression takes three times as long, and saves a twentieth.
    with (
        replacing(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, values in {MARK: np.array(1), **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                about = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
                np.lib.format.write_array_header_1_0(member, about)
                for rows in slabs(len(values)) if values.shape else [()]:
                    member.write(values[rows].tobytes())


def read_record(path: Path, name: str) -> Any:
    try:
        with np.load(path) as arrays:
            return arrays[name]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is truncated or damaged.") from error


def year_ends(folder: Path) -> dict[int, list[tuple[Path, float]]]:
    """Give each year's start that the records cover, with the weight of each record there."""
    paths, found = step_files(folder), {}
    times = [float(read_record(path, "time")) for path in paths]
    for index, (path, time) in enumerate(zip(paths, times, strict=True)):
        if index and steps_of(paths[index - 1]) == steps_of(path) - 1:
            before = times[index - 1]
            for year in range(int(np.floor(before + MOMENT)) + 1, int(np.ceil(time - MOMENT))):
                way = (year - before) / (time - before)
                found[year] = [(paths[index - 1], 1 - way), (path, way)]
        if abs(time - round(time)) <= MOMENT:
            found[round(time)] = [(path, 1.0)]
    return found
