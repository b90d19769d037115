"""ISMIP-HOM (Pattyn et al. 2008): experiments A to F with each model that applies.

Set ICEFEM_DATA to plot and measure them against the participants' results.
"""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from figures.ismip_hom import report
from setups import ismip as setups
from setups.ismip_participants import SHARES, curves
from study import Row, Study

import icefem

SHALLOW = ("w-sia-stokes", "w-sia", "sia")
HIGHER = ("stokes", "blatter-pattyn", "molho", "molho-published")
MODELS = {
    **dict.fromkeys("AB", HIGHER + SHALLOW),
    **dict.fromkeys("CD", (*HIGHER, "ssa")),  # The shallow-ice models have no answer where the drag is zero.
    "E": HIGHER,
    "F": ("stokes", "blatter-pattyn", "molho"),
}


def mesh_size(experiment: str, model: str, length: int, quick: bool) -> dict[str, int]:
    """Cells along an axis, and layers. Quadratic elements need fewer, and C's long, sharp peaks need more."""
    quadratic = model in ("stokes", "w-sia-stokes")
    if experiment in "BDE":
        cells, layers = 200, 8 if quadratic else 20
    elif experiment == "F":
        cells, layers = (20, 2) if quadratic else (40, 8)
    elif experiment == "C" and length >= 80:
        cells, layers = (48, 2) if quadratic else (100, 8)
    else:
        cells, layers = (24, 4) if quadratic else (60, 16)
    return {"cells": cells // 2, "layers": layers // 2} if quick else {"cells": cells, "layers": layers}


def settings(model: str) -> icefem.Model:
    name: Any = model.removesuffix("-published")
    return icefem.Model(name=name, molho_form="galerkin" if name == model else "published")


def solver(data: Path | None) -> Any:
    def solve(experiment: str, case: int, model: str, cells: int, layers: int) -> dict[str, Any]:
        """`case` is the length in km or, for E and F, whether the ice slips."""
        time = None
        if experiment == "E":
            assert data is not None
            glacier = setups.arolla(data / "ismip_hom" / "arolla100.dat", cells, layers, slip=bool(case))
        elif experiment == "F":
            glacier, time = (
                setups.bump(cells, layers, slip=bool(case)),
                icefem.Time(end=5e3, step=25, steady_rate=2e-4),
            )
        else:
            glacier = setups.periodic(experiment, case * 1e3, cells, layers)
        result = icefem.run(glacier, settings(model), time)
        row: dict[str, Any] = {
            key: result.summary[key] for key in ("nonlinear_iterations", "linear_iterations")
        }
        if experiment == "F":
            speed, elevation = setups.centre_line(result, SHARES)
            row |= {"lowest": elevation.min(), "highest": elevation.max(), "elevation": elevation}
        else:
            speed = setups.surface_curve(result, SHARES)
        peer = "bp_median" if model != "stokes" else "stokes_median" if experiment in "ACF" else "oga1"
        if (reference := curves(data, experiment, case).get(peer)) is not None:
            row["misfit_percent"] = setups.misfit(speed, reference)
        return {"peak": speed.max(), **row, "speed": speed}

    return solve


def slip_zone(study: Study, data: Path) -> None:
    """How much E's answer owes to the mesh, and how much to where the slip ends."""

    def widened(part: str, model: str, cells: int, width: int) -> Row:
        layers = mesh_size("E", model, 1, quick=False)["layers"]
        glacier = setups.arolla(data / "ismip_hom" / "arolla100.dat", cells, layers, slip=True, width=width)
        speed = setups.surface_curve(icefem.run(glacier, settings(model)), SHARES)
        reference = curves(data, "E", 1)["oga1" if model == "stokes" else "bp_median"]
        return {"peak": speed.max(), "misfit_percent": setups.misfit(speed, reference)}

    for cells, width in (100, 300), (200, 300), (400, 300), (800, 300), (800, 350), (800, 400), (800, 450):
        for model in "blatter-pattyn", "stokes":
            study.run(widened, part="slip zone", model=model, cells=cells, width=width)


def integration(study: Study, experiment: str) -> None:
    """Fig. A1 of Dias dos Santos et al. (2022): the Gauss points in MOLHO's integrals over depth."""

    def integrated(part: str, of: str, model: str, points: int) -> Row:
        glacier = setups.periodic(of, 5e3, 40, 1) if of != "E" else None
        if glacier is None:
            assert study.data
            glacier = setups.arolla(study.data / "ismip_hom" / "arolla100.dat", 200, 1, slip=False)
        result = icefem.run(glacier, settings(model).model_copy(update={"vertical_points": points}))
        return {"speed": setups.surface_curve(result, SHARES)}

    for model in "molho", "molho-published":
        for points in 3, 5, 10, 15:
            study.run(integrated, part="integration", of=experiment, model=model, points=points)


def krylov(part: str, of: str, case: int, model: str) -> Row:
    """Krylov steps for each Newton step, on a mesh and on one twice as fine."""
    cells, layers = (8, 2) if model == "stokes" else (24, 8)
    glaciers = (setups.periodic(of, case * 1e3, cells * each, layers * each) for each in (1, 2))
    summaries = (
        icefem.run(each, model, solver=icefem.Solver(linear="multigrid")).summary for each in glaciers
    )
    return {
        "steps": np.array([each["linear_iterations"] / each["nonlinear_iterations"] for each in summaries])
    }


def main() -> None:
    study = Study(__doc__, experiments={"default": "ABCDEF", "help": "which of ABCDEF"})
    solve = solver(study.data)
    for experiment in "AB" if study.quick else study.options.experiments.upper():
        if experiment == "E" and study.data is None:
            study.say("E is left out: it needs Arolla's profile, from ICEFEM_DATA.")
            continue
        for case in (0, 1) if experiment in "EF" else (20, 80) if study.quick else setups.LENGTHS:
            for model in MODELS[experiment]:
                if not study.quick or model in (
                    "stokes" if experiment == "B" else "",
                    "blatter-pattyn",
                    "molho",
                ):
                    size = mesh_size(experiment, model, case, study.quick)
                    study.run(solve, experiment=experiment, case=case, model=model, **size)
        if study.quick:
            continue
        if experiment in "ACE":
            integration(study, experiment)
        if experiment == "E" and study.data:
            slip_zone(study, study.data)
        for case, model in itertools.product((5, 80) if experiment in "AC" else (), HIGHER[:2]):
            study.run(krylov, part="krylov", of=experiment, case=case, model=model)
    report(study)


if __name__ == "__main__":
    main()
