"""Regional models from the case files of experiments/cases, and their observations."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray
from study import WORLD, Study

import icefem

CASES = Path(__file__).parent.parent / "cases"
# MacAyeal et al. (1996), as tabulated in the manual of PISM 0.2: chi^2 and the peak speed (m/a).
ROSS_MODELS = {
    "Bremerhaven 1": (3605, 1379),
    "Bremerhaven 2": (12518, 1663),
    "Chicago 1": (5114, 1497),
    "Chicago 2": (5125, 1497),
    "Grenoble": (5237, 1508),
    "PISM 0.2": (3637, 1365),
}


def _copy_beside(folder: Path, data: Path, name: str) -> Path:
    """Copy a case file into a folder, beside a link to its data, whose own folder need not be writable."""
    folder.mkdir(exist_ok=True)
    if not (folder / data.name).exists():
        (folder / data.name).symlink_to(data.resolve())
    return Path(shutil.copy(CASES / name, folder))


def load_beside(study: Study, data: str, name: str, changes: dict[str, Any]) -> Any:
    """A case whose files stay in the study's folder, so that a case which a fit writes can find them."""
    folder = study.output / "cases"
    if WORLD.rank == 0 and study.data:
        _copy_beside(folder, study.data / data, name)
    WORLD.barrier()
    return icefem.load_case(folder / name, changes)


def run(name: str, data: Path, model: Any, changes: Mapping[str, Any] | None = None) -> icefem.Result:
    """Run a case on its third-party data, and leave no files."""
    with TemporaryDirectory() as folder:
        path = _copy_beside(Path(folder), data / name, f"{name}.toml")
        return icefem.run(icefem.load_case(path, changes), model)


def ross_stations(data: Path, result: icefem.Result) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of the RIGGS stations on the shelf, and the observed and the modelled velocity there."""
    table = np.genfromtxt(data / "ross" / "riggs.csv", delimiter=",", names=True)
    table = table[table["on_shelf"] == 1]
    modelled = [result.interpolator(name)(table["x"], table["y"]) for name in ("u_surface", "v_surface")]
    return np.array([table["x"], table["y"]]), np.array([table["vx"], table["vy"]]), np.array(modelled)


def chi_squared(observed: np.ndarray, modelled: np.ndarray) -> float:
    """EISMINT's: for an error of 30 m/a, and scaled to 156 stations."""
    return float(156 * ((modelled - observed) ** 2).sum(axis=0).mean() / 30**2)


def pine_island_velocity(data: Path, result: icefem.Result) -> np.ndarray:
    """The observed u and v at the result's points."""
    with xarray.open_dataset(data / "pine_island" / "pine_island_500m.nc") as raster:
        there = raster.sel(x=xarray.DataArray(result.x), y=xarray.DataArray(result.y), method="nearest")
        return np.array([there["vx"], there["vy"]], dtype=float)
