"""The surfaces of Tominec and Ahlkrona's Figs 2, 3 and 10, and the steps that their own W-SIA can take.

Fig. 10 needs a section of Greenland, from ICEFEM_DATA. docs/time-steps.md has the results.
"""

from typing import Any

import numpy as np
from figures.fssa_surfaces import report
from setups import fssa as setups
from setups.triangle_slab import TriangleSlab
from study import Row, Study

import icefem

PARTS = ["w-sia", "slab", "greenland"]
# Each is a model, its theta, our step and the paper's (years). Ours is shorter where theirs is unstable here.
type Scheme = tuple[str, float, float, float]
SLAB: list[Scheme] = [
    ("w-sia-stokes", 1, 6, 6),
    ("w-sia-published", 1, 6, 12),
    ("w-sia-stokes", 0, 1.5, 1.8),
    ("w-sia", 0, 0.005, 0.04),
    ("sia", 0, 0.002, 0.008),
]
GREENLAND: dict[bool, list[Scheme]] = {
    False: [
        ("w-sia-stokes", 1, 200, 249),
        ("w-sia-published", 1, 2.5, 5),
        ("w-sia-stokes", 0, 1.25, 1.37),
        ("w-sia", 0, 0.08, 0.76),
    ],
    True: [("w-sia-stokes", 1, 400, 800), ("w-sia-published", 1, 400, 800)],
}
"""Without upwinding, and with it."""


def settings(model: str, theta: float) -> icefem.Model:
    name: Any = model.removesuffix("-published")
    form: Any = "hydrostatic" if name == model else "published"
    return icefem.Model(
        name=name, fssa=theta, fssa_form="published", w_sia_form=form, **setups.REGULARISATION
    )


def w_sia_steps(part: str, scheme: str, theta: float, cells: int) -> Row:
    """The longest step at which no mode of the slab grows, and how long the paper's step passes its test."""
    step, years = 12 if theta else 0.04, setups.published_years("w-sia", theta)
    needed = int(np.ceil(years / step))
    if scheme.startswith("w-sia"):
        model, time = settings(scheme, theta), icefem.Time(end=1000, step=0.01, upwind=False)
        limit = icefem.largest_stable_step(
            setups.slab(cells, 11, 0), model=model, time=time, criterion="modes"
        )
        passed = setups.steps_until_energy_rises(setups.slab(cells, 11), model, time, step, needed)
    else:
        slope: Any = scheme
        slab = TriangleSlab(cells, 11, theta, slope)
        limit, passed = slab.largest_stable_step(), slab.steps_until_energy_rises(step, needed)
    return {"limit": limit, "passed": passed, "needed": needed}


def surfaces(glacier: icefem.Glacier, model: icefem.Model, years: list[float], **time: Any) -> Row:
    simulation, found = icefem.Simulation(glacier, model, icefem.Time(end=years[-1], **time)), []
    for year in years:
        simulation.advance_to(year)
        found.append((result := simulation.result())["thickness"])
    return {"x": result.x, "bed": result["bed"], "years": np.array(years), "thickness": np.array(found)}


def main() -> None:
    study = Study(__doc__, parts={"nargs": "+", "default": PARTS, "choices": PARTS})
    parts, cells = study.options.parts, 20 if study.quick else 320

    def glacier(case: str) -> icefem.Glacier:
        if case == "greenland" and study.data:
            return setups.greenland(study.data, cells, 2 if study.quick else 12)
        return setups.slab(cells, 2 if study.quick else 11)

    def reference(part: str, case: str) -> Row:
        """Stokes, in steps of second order."""
        years: list[float] = [0, 6, 20, 50, 100] if case == "slab" else [400]
        step = 2 if case == "slab" else 8
        return surfaces(glacier(case), icefem.Model(), years, step=step, order=2)

    def run(part: str, model: str, theta: float, step: float, paper_step: float, upwind: bool) -> Row:
        step = max(step, 0.25 if part == "slab" else 2) if study.quick else step
        years = [6.0 if part == "slab" else 400]
        return surfaces(glacier(part), settings(model, theta), years, step=step, upwind=upwind)

    for scheme in ("w-sia", "w-sia-published", "projected", "fixed") if "w-sia" in parts else ():
        for weight in 0, 1, 3:
            study.run(w_sia_steps, part="w-sia", scheme=scheme, theta=weight, cells=cells)
    for case, schemes in ("slab", {False: SLAB}), ("greenland", GREENLAND):
        if case in parts and (case == "slab" or study.data):
            study.run(reference, part="reference", case=case)
            for upwind, rows in schemes.items():
                for model, theta, step, theirs in rows:
                    study.run(
                        run, part=case, model=model, theta=theta, step=step, paper_step=theirs, upwind=upwind
                    )
    report(study)


if __name__ == "__main__":
    main()
