"""The surface curves that ISMIP-HOM's participants submitted (Pattyn et al. 2008)."""

from pathlib import Path

import numpy as np
from scipy.interpolate import griddata

SHARES = np.linspace(0, 1, 101)
STOKES = {"aas1", "aas2", "cma1", "fpa2", "jvj1", "mmr1", "oga1", "rhi1", "rhi3", "spr1", "ssu1", "yko1"}
BLATTER_PATTYN = {"ahu1", "ahu2", "bds1", "cma2", "fpa1", "fsa1", "mbr1", "rhi2", "tpa1"}


def published(data: Path | None, name: str) -> dict[str, np.ndarray]:
    """Curves at `SHARES` of the length for a case such as "a080", or none if the data lack it.

    They are oga1 (Elmer), stokes_min, stokes_median, stokes_max and bp_median. They come from a table of
    those columns, ismip_hom/NAME.csv, or else for A to E from the submissions anywhere under ismip_hom.
    """
    if data is None:
        return {}
    table = data / "ismip_hom" / f"{name}.csv"
    if table.exists():
        columns = np.genfromtxt(table, delimiter=",", names=True)
        return {column: columns[column] for column in columns.dtype.names or ()}
    return from_submissions(data / "ismip_hom", name) if name[0] in "abcde" else {}


def curves(data: Path | None, experiment: str, case: int, quantity: str = "speed") -> dict[str, np.ndarray]:
    """The same, for a length in km or, in E and F, for whether the ice slips."""
    return published(data, f"{experiment.lower()}{case:03d}" + f"_{quantity}" * (experiment == "F"))


def from_submissions(folder: Path, name: str) -> dict[str, np.ndarray]:
    curves = {path.name[:4]: _curve(path, name[0]) for path in folder.rglob(f"????{name}.txt")}
    if name[0] == "d":
        curves.pop("jvj1", None)  # an outlier
    statistics = {model: curve for model, curve in curves.items() if model == "oga1"}
    for prefix, members in ("stokes", STOKES), ("bp", BLATTER_PATTYN):
        if group := [curve for model, curve in curves.items() if model in members]:
            low, middle, high = np.nanpercentile(group, [0, 50, 100], axis=0)
            statistics |= {f"{prefix}_min": low, f"{prefix}_median": middle, f"{prefix}_max": high}
    return statistics


def _curve(path: Path, experiment: str) -> np.ndarray:
    rows = np.loadtxt(path, usecols=range(4 if experiment in "ac" else 2))
    if experiment in "ac":
        return griddata(rows[:, :2], np.hypot(rows[:, 2], rows[:, 3]), (SHARES, 0.25))
    if experiment == "d" and path.name.startswith("rhi"):  # Their friction is half a period out.
        return np.interp(SHARES + 0.5, rows[:, 0], rows[:, 1], period=1)
    return np.interp(SHARES, *rows[np.argsort(rows[:, 0])].T)
