"""Centuries of real glaciers. The data are in the folder that ICEFEM_DATA names."""

import functools
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from processes import HERE, Timing, beside_ex48, icefem, launcher, timed
from reports import COSTS, Table, costs, report, rounded

ALPS, ANTARCTICA, GREENLAND = "mer_de_glace.toml", "antarctica.toml", "greenland.toml"
_DONE: dict[tuple[tuple[str, ...], int], Timing] = {}
BLATTER_PATTYN = "model.name=blatter-pattyn"
STOKES = ("model.name=stokes", "mesh.resolution=200")
FINE = ("mesh.resolution=8000", "time.end=2")
FLOATING = ("pine_island.toml", "mesh.resolution=5000", "mesh.layers=2", "time.end=2")
TIGHT = ("time.step=auto", "time.tolerance=0.002", "solver.tolerance=1e-6")
WARM_UP = ("solver.tolerance=0.1", "time.end=0.01", "output.interval=1")


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    """The case files beside their data."""
    data = os.environ.get("ICEFEM_DATA")
    if not data or not Path(data).is_dir():
        sys.exit("Set ICEFEM_DATA to the folder of third-party data, or leave this part out with --only.")
    folder = tempfile.TemporaryDirectory()
    for entry in Path(data).resolve().iterdir():
        if entry.is_dir():
            Path(folder.name, entry.name).symlink_to(entry)
    shutil.copytree(HERE.parent / "experiments" / "cases", folder.name, dirs_exist_ok=True)
    return folder


@functools.cache
def _ready(case: str, *changes: str) -> Callable[..., Timing]:
    """A case to run, after a short run that compiles its forms."""
    path = Path(_folder().name, case)
    start = functools.partial(icefem, path, "output.plot=false", *changes, repeats=1)
    start(*(WARM_UP[:1] if "time=" in changes else WARM_UP), *["mesh.resolution=32e3"] * (FINE[0] in changes))
    return start


def run(*case: str, ranks: int = 1) -> Timing:
    if (case, ranks) not in _DONE:
        _DONE[case, ranks] = _ready(*case)(ranks=ranks)
    return _DONE[case, ranks]


def glaciers() -> Table:
    """Real glaciers, against ex48."""
    table = [["Case", "Model", *COSTS]]
    for name, model, case, limit, memory in (
        ("Mer de Glace, 100 m", "MOLHO", (ALPS,), 2, None),
        ("Mer de Glace, 100 m", "Blatter-Pattyn", (ALPS, BLATTER_PATTYN), 5, None),
        ("Mer de Glace, 200 m", "Stokes", (ALPS, *STOKES), 20, None),
        ("Mer de Glace, 200 m", "Stokes, one solve", (ALPS, *STOKES, "time="), 4, None),
        ("Antarctica, 32 km", "MOLHO", (ANTARCTICA,), 3.5, 450),
        ("Antarctica, 8 km, two years", "MOLHO", (ANTARCTICA, *FINE), 22, 4.5e9 / 2**20),
        ("Greenland, 16 km", "MOLHO", (GREENLAND,), 5, None),
    ):
        units, timing = beside_ex48(_ready(*case), repeats=3 if limit < 10 else 1)
        _DONE[case, 1] = timing
        report(f"{name}, {model}", units, " T", "at most", limit, timing)
        if memory:
            report("  its memory", timing.memory, " MiB", "at most", memory)
        table.append([name, model, *costs(units, timing)])
    return table


def floating() -> None:
    """Stokes against Blatter-Pattyn, where the ice floats."""
    stokes, hydrostatic = (run(*FLOATING, model) for model in (STOKES[0], BLATTER_PATTYN))
    report("Pine Island at 5 km", stokes.seconds / hydrostatic.seconds, " times", "at most", 4, stokes)
    rms, _ = _differences(stokes, run(*FLOATING, STOKES[0], TIGHT[-1]))
    report("  its thickness against tight solves", rms, " m rms", "at most", 2)


def compiling() -> None:
    """The wait for the compiler in a first run."""
    start = _ready(ANTARCTICA, "mesh.resolution=64e3")
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (start(*WARM_UP, XDG_CACHE_HOME=cache).seconds for _ in range(2))
    report("MOLHO with an ocean", cold - warm, " s", "at most", 15)


def _differences(one: Timing, other: Timing) -> tuple[float, float]:
    """The rms and the largest difference in thickness, over the nodes that have ice in either run."""
    misses = (one.thickness - other.thickness)[(one.thickness > 0) | (other.thickness > 0)]
    return float(np.sqrt(np.mean(misses**2))), float(np.abs(misses).max())


def accuracy() -> Table:
    """Default runs against runs with tight tolerances, and on two ranks."""
    table = [
        ["Case", "Thickness, rms (m)", "At the worst node (m)", "Volume (%)", "One rank against two, rms (m)"]
    ]
    for name, case, keys, metres in (
        ("Mer de Glace", (ALPS,), TIGHT, 2),
        ("Mer de Glace, Blatter-Pattyn", (ALPS, BLATTER_PATTYN), TIGHT, 2),
        ("Mer de Glace, Stokes", (ALPS, *STOKES), TIGHT[-1:], 2),
        ("Antarctica", (ANTARCTICA,), TIGHT, 5),
    ):
        default, tight = run(*case), run(*case, *keys)
        rms, worst = _differences(default, tight)
        report(f"{name}, thickness", rms, " m rms", "at most", metres, tight)
        volume = 100 * abs(default.summary["volume"] / tight.summary["volume"] - 1)
        report("  its volume", volume, "%", "at most", 0.3)
        between_ranks, _ = _differences(default, run(*case, ranks=2))
        table.append([name, *map(rounded, (rms, worst, volume, between_ranks))])
    return table


def heat() -> Table:
    """A time step with the heat equation against one without, three times over."""
    table = [["Case", "Model", "Layers", "Seconds without heat", "With it", "Ratio"]]
    for name, case, air in (
        ("Mer de Glace, 100 m", ALPS, "-0.0065 * (surface - 2500)"),
        (
            "Greenland, 16 km",
            GREENLAND,
            '{ file = "greenland/greenland_16km.nc", variable = "surface_temperature" }',
        ),
    ):
        command = [sys.executable, HERE / "heat_cost.py", Path(_folder().name, case), air]
        for model, layers in ("MOLHO", 10), *[("Blatter-Pattyn", 4)] * (case == ALPS):
            keys = f"model.name={model.lower()}", f"mesh.layers={layers}"
            runs = np.array([timed([*command, *keys]).output.split()[-3:] for _ in range(3)], dtype=float)
            report(f"{name}, {model}, {layers} layers", runs[:, 2].max(), " times", "at most", 1.5)
            plain, heated, _ = np.median(runs, axis=0)
            ratios = " to ".join(dict.fromkeys(f"{each(runs[:, 2]):.2f}" for each in (min, max)))
            table.append([name, model, str(layers), rounded(plain), rounded(heated), ratios])
    return table


def _with_more_ground() -> tuple[str, ...]:
    """Mer de Glace on a raster of twice the size, whose new half is low and bare."""
    import xarray

    path = Path(_folder().name, "wide.nc")
    with xarray.open_dataset(path.with_name("mer_de_glace") / "mer_de_glace_100m.nc") as data:
        y = data.y.values[0] + np.arange(2 * len(data.y)) * np.diff(data.y[:2])
        data.reindex(y=y, fill_value={"surface": 1500.0, "thickness_igm": 0.0}).to_netcdf(path)
    return "geometry.surface.file=wide.nc", "geometry.thickness.file=wide.nc"


def scaling() -> None:
    """A second rank, and more bare ground."""
    for name, case, limit in (
        ("Antarctica", (ANTARCTICA,), 1.6),
        ("Antarctica at 8 km", (ANTARCTICA, *FINE), 1.8),
        ("Mer de Glace at 50 m", (ALPS, "mesh.resolution=50"), 1.6),
    ):
        one, two = run(*case), run(*case, ranks=2)
        report(f"Two ranks against one, {name}", one.seconds / two.seconds, " times", "at least", limit, two)
    wide = run(ALPS, *_with_more_ground())
    report(
        "Twice the ground round Mer de Glace adds",
        100 * (wide.seconds / run(ALPS).seconds - 1),
        "%",
        "at most",
        15,
        wide,
    )


def cluster() -> Table:
    """Ten years of Greenland at 4.8 km on more ranks than cores: what each rank holds, and what it sends."""
    table = [
        [
            *("Ranks", "First rank (MiB)", "Mean of the others (MiB)", "Highest peak (MiB)", "Krylov steps"),
            *("Messages", "MB sent", "Collective calls"),
        ]
    ]
    fewest, path = 0, Path(_folder().name, "greenland_fine.toml")
    for count in 2, 8, 16:
        with tempfile.TemporaryDirectory() as folder:
            command = [*launcher(count), sys.executable, HERE / "many_ranks.py", path, folder]
            found = json.loads(timed(command).output.splitlines()[-1])
        ranks, summary = found["ranks"], found["summary"]
        first, *others = (each["after_set_up"] for each in ranks)
        fewest, steps = fewest or summary["linear_iterations"], summary["steps"] - 1
        excess = 100 * abs(first / np.mean(others) - 1)
        report(f"On {count} ranks, the first's memory beside the others'", excess, "%", "at most", 25)
        report("  Krylov steps", summary["linear_iterations"] / fewest, " times", "at most", 1.5)
        report("  most of a field gathered", 100 * ranks[0]["gathered"] / found["nodes"], "%", "at most", 50)
        sent = (
            np.mean([each[key] for each in ranks]) / steps for key in ("messages", "bytes", "collectives")
        )
        figures = first, np.mean(others), max(each["peak"] for each in ranks), summary["linear_iterations"]
        table.append([str(count), *map(rounded, (*figures, *np.multiply([*sent], [1, 1e-6, 1])))])
    return table
