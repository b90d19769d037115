"""Meshes that follow the ice: MISMIP, MISMIP3d and MISMIP+ with `mesh.adapt`, and Antarctica fitted and run.

Every run has default settings, but for a tolerance of 0.5 in MISMIP+'s spin-ups.
Antarctica needs ICEFEM_DATA.
"""

import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np
from figures.adaptive import report
from setups.marine import mismip3d, mismip_cycle, mismip_plus, mismip_plus_bed
from study import WORLD, Row, Study

import icefem
from icefem.reference import mismip

PARTS = "mismip", "mismip3d", "mismip_plus", "antarctica"
BEDS = "linear", "polynomial"
NEAR_A_FOLD = "polynomial", 0.25
"""One stage of this cycle lies so near a fold that a small error in the flux moves its line far."""
SPIN_UP = ((8000, 10000), (4000, 3000), (2000, 5000), (1000, 1000), (500, 1000))
"""MISMIP+ settles for so many years with each of these finest cells in turn."""


def cycle(part: str, bed: str, connectivity: float, resolution: int, turn: int) -> Row:
    return mismip_cycle(bed, connectivity, resolution, "subgrid", turn=turn, adapt=True)


def line_across(result: icefem.Result) -> np.ndarray:
    """Where the ice first floats (km), at every kilometre across MISMIP3d's channel."""
    x, y = np.meshgrid(np.arange(520e3, 660e3, 50), np.linspace(0, mismip.MISMIP3D_WIDTH, 51))
    level = result.interpolator("flotation")(x, y)
    rows, first = np.arange(len(x)), np.argmax(level < 0, axis=1)
    before, after = level[rows, first - 1], level[rows, first]
    return (x[rows, first] + 50 * after / (before - after)) / 1e3


def there_and_back(part: str, resolution: int, adapt: bool) -> Row:
    """A century each of P75S and P75R in SSA, from the steady flowline of that resolution."""
    steady = icefem.run(mismip3d(resolution), "ssa", icefem.Time(end=30e3))
    line, order = steady.summary["grounding_line"], np.argsort(steady.x)

    def glacier(weak_at: float | None) -> icefem.Glacier:
        def thickness(x: np.ndarray) -> np.ndarray:
            return np.interp(x, steady.x[order], steady["thickness"][order])

        return mismip3d(resolution, thickness, plane=True, banded=False, weak_at=weak_at, adapt=adapt)

    simulation, shifts, spent = None, [], 0.0
    for year in 100, 200:
        start = time.process_time()
        if simulation:
            simulation.set("friction.coefficient", glacier(None).friction.coefficient)
        simulation = simulation or icefem.Simulation(glacier(line), "ssa", icefem.Time(end=200))
        simulation.advance_to(year)
        result = simulation.result()
        spent += time.process_time() - start
        shifts.append(line_across(result) - line / 1e3)
    return _counts(result) | {"processor_seconds": spent, "shifts": np.array(shifts)}


def _counts(result: icefem.Result) -> Row:
    found = {name: result.summary.get(name, 0) for name in ("steps", "remeshings", "unknowns", "mass_error")}
    return found | {"most_cells": result.summary.get("most_cells", len(result.cells))}


def ice1r(study: Study, law: str, finest: int) -> None:
    def glacier(resolution: int, state: Path | None, **keys: Any) -> icefem.Glacier:
        made = mismip_plus(resolution, law=law, adapt=True, **keys)
        geometry = icefem.Geometry(bed=mismip_plus_bed, state=state) if state else made.geometry
        return made.model_copy(update={"geometry": geometry})

    def melted(part: str, law: str, resolution: int) -> Row:
        state, plain = None, icefem.Output(plot=False)
        for size, years in (each for each in SPIN_UP if each[0] >= resolution):
            folder, span = study.output / f"{law}-{size}", icefem.Time(end=years, tolerance=0.5)
            icefem.run(glacier(size, state), "ssa", span, output=plain, folder=folder, overwrite=True)
            state = folder / "state.nc"
        start = time.process_time()
        result = icefem.run(glacier(resolution, state, melting=True), "ssa", icefem.Time(end=100))
        series = result.timeseries
        return _counts(result) | {
            "processor_seconds": time.process_time() - start,
            "first_line": series["grounding_line"][0] / 1e3,
            "grounding_line": series["grounding_line"][-1] / 1e3,
            "loss": -2e-9 * np.diff(series["volume_above_flotation"][[0, -1]]).item(),
            "area_lost": -2e-6 * np.diff(series["grounded_area"][[0, -1]]).item(),
            **{"x": result.x, "y": result.y, "cells": result.cells, "flotation": result["flotation"]},
        }

    study.run(melted, part="mismip_plus", law=law, resolution=finest)


def antarctica(study: Study) -> None:
    assert study.data is not None
    path = study.output / "antarctica_graded.toml"
    if WORLD.rank == 0:
        shutil.copy(Path(__file__).parent / "cases" / path.name, path)
        if not (link := study.output / "antarctica").exists():
            link.symlink_to(study.data.resolve() / "antarctica")
    WORLD.barrier()

    def fitted(part: str, phase: str) -> Row:
        fit = icefem.invert(
            icefem.load_case(path), folder=study.output / "fit", overwrite=True, progress=True
        )
        velocity = fit.summary["inversion"]["observations"]["velocity"]
        return _counts(fit) | velocity | {"iterations": fit.summary["iterations"]}

    def century(part: str, phase: str) -> Row:
        case = icefem.load_case(study.output / "fit" / "case.toml")
        result = icefem.run(case, folder=study.output / "century", overwrite=True, progress=True)
        return _counts(result) | {"sea_level": result.summary["sea_level_contribution"]}

    study.run(fitted, part="antarctica", phase="fit")
    study.run(century, part="antarctica", phase="century")


def main() -> None:
    study = Study(
        __doc__,
        parts={"nargs": "+", "default": PARTS, "choices": PARTS},
        beds={"nargs": "+", "default": BEDS, "choices": BEDS},
    )
    parts, quick = study.options.parts, study.quick
    if "mismip" in parts:
        for bed in ["linear"] if quick else study.options.beds:
            for p in [1] if quick else [0, 0.25, 0.5, 0.75, 1]:
                study.run(
                    cycle,
                    part="mismip",
                    bed=bed,
                    connectivity=p,
                    resolution=1600 if quick else 100 if (bed, p) == NEAR_A_FOLD else 300,
                    turn=2 * quick,
                )
    if "mismip3d" in parts:
        for size, adapt in [(4000, True)] if quick else [(500, True), (500, False), (250, True)]:
            study.run(there_and_back, part="mismip3d", resolution=size, adapt=adapt)
    if "mismip_plus" in parts:
        ice1r(study, "schoof", 4000 if quick else 500)
    if "antarctica" in parts and study.data and not quick:
        antarctica(study)
    report(study)


if __name__ == "__main__":
    main()
