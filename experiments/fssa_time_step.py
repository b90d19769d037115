"""How long a time step each model can take, with and without FSSA, after Tominec and Ahlkrona.

The glaciers are a slab, an ice cap and, given ICEFEM_DATA, a section of Greenland. docs/time-steps.md has the
results.
"""

import itertools
from typing import Any

import numpy as np
from figures import fssa, fssa_tables
from setups import fssa as setups
from setups.regional import load_beside
from study import Row, Study

import icefem

CASES = ["slab", "ice-cap", "greenland"]
study = Study(
    __doc__,
    height={"type": float, "default": 3000.0, "help": "the ice cap's (m), by default 3000"},
    cases={"nargs": "+", "default": CASES, "choices": CASES},
)

QUICK_SCHEMES = [("sia", 0), ("w-sia-stokes", 0), ("w-sia-stokes", 1), ("w-sia-stokes", 3)]
UPWINDING = [False] if study.quick else [False, True]
SCHEMES: list[Row] = [
    {"model": name, "theta": theta, "upwind": upwind}
    for upwind in UPWINDING
    for name, theta in (QUICK_SCHEMES if study.quick else setups.SCHEMES)
]
CENTRAL = [scheme for scheme in SCHEMES if not scheme["upwind"]]
WEAK_FORMS = ["stokes", "w-sia-stokes", "w-sia", "blatter-pattyn", "molho", "ssa"]
SLAB_LAYERS, LAYERS = (2, 2) if study.quick else (11, 12)
ICE_CAP = f"ice cap {study.options.height:g} m"
CELLS = {
    "slab": [20, 40, 80] if study.quick else [20, 80, 320],
    ICE_CAP: [20, 40] if study.quick else [80, 200, 400, 1000],
    "Greenland": [80, 160, 320, 800],
}
RUN_CELLS = {"slab": 40, ICE_CAP: 40} if study.quick else {"slab": 320, ICE_CAP: 400, "Greenland": 320}
"""The meshes on which the paper measures errors."""
RUN_YEARS = {"slab": 20, ICE_CAP: 100, "Greenland": 400}
MODE_CELLS = [20, 80, 320] if study.quick else [20, 40, 80, 160, 320, 640, 1280]
THETAS: list[float] = [0.5, 2] if study.quick else [0, 0.1, 0.2, 0.5, 1, 1.5, 2, 2.5, 3]
WEIGHTS: dict[str, list[float]] = {
    "w-sia": [1, 2, 3, 4],
    "w-sia-stokes": [1, 2, 3, 4],
    "stokes": [0.5, 0.878, 1, 2],
}
"""The candidates for each model's default theta."""
LONGEST = 1000.0
"""No longer step is tried (years)."""
TRIAL_STEPS = 40
PUBLISHED: dict[tuple[str, float], float] = {
    ("sia", 0): 0.008,
    ("w-sia", 0): 0.04,
    ("w-sia", 1): 12,
    ("w-sia-stokes", 0): 1.8,
    ("w-sia-stokes", 1): 6,
}
"""The paper's longest steps on the slab at 250 m (years)."""


def glacier(case: str, cells: int) -> icefem.Glacier:
    if case == "Greenland" and study.data:
        return setups.greenland(study.data, cells, LAYERS)
    if case == "slab":
        return setups.slab(cells, SLAB_LAYERS)
    return setups.ice_cap(cells, LAYERS, study.options.height)


def as_published(scheme: Row) -> icefem.Model:
    return icefem.Model(
        name=scheme["model"], fssa=scheme["theta"], fssa_form="published", **setups.REGULARISATION
    )


def search(ice: icefem.Glacier, criterion: Any, years: float, guess: float, scheme: Row) -> float:
    return icefem.largest_stable_step(
        ice,
        model=as_published(scheme),
        time=icefem.Time(end=years, step=guess, upwind=scheme["upwind"]),
        criterion=criterion,
        precision=0.01 if criterion == "modes" else 0.05,
        solver=icefem.Solver(linear="direct"),
    )


def by_modes(part: str, case: str, spacing: float, layers: int, **scheme: Any) -> Row:
    """The longest step at which no Fourier mode of the slab grows."""
    if case == "3-D slab":
        ice = setups.oblique_slab(8, layers, spacing)
    else:
        ice = setups.slab(round(setups.LENGTHS[case] / spacing), layers, bump=0)
    guess = setups.explicit_limit(spacing) * 1.3 if scheme["model"] in ("sia", "w-sia") else 4.0
    return {"step": search(ice, "modes", LONGEST, guess, scheme)}


def slab_limit(part: str, cells: int, layers: int = SLAB_LAYERS, **scheme: Any) -> float:
    return study.run(by_modes, part=part, case="slab", spacing=80e3 / cells, layers=layers, **scheme)["step"]


def by_energy(part: str, case: str, cells: int, guess: float, **scheme: Any) -> Row:
    """The longest step that passes the paper's test.

    The slab runs for the paper's years, kept between 10 and 1000 steps. For the others it gives no years, so
    each trial has TRIAL_STEPS steps, or as many as fit into 10,000 years.
    """
    ice = glacier(case, cells)

    def steps(step: float) -> int:
        return min(TRIAL_STEPS, int(10 * LONGEST / min(step, LONGEST)))

    def passes(step: float) -> bool:
        time = icefem.Time(end=step, upwind=scheme["upwind"])
        passed = setups.steps_until_energy_rises(ice, as_published(scheme), time, step, steps(step))
        return passed == steps(step)

    if case == "slab":
        years = setups.published_years(scheme["model"], scheme["theta"])
        years = float(np.clip(years, 10 * guess, 1000 * guess)) if guess < 50 else years
        step = search(ice, "energy", years, guess, scheme)
    else:
        step = setups.longest_step(passes, guess, LONGEST, precision=0.05)
        years = steps(step) * min(step, LONGEST)
    return {
        "spacing": np.ptp(ice.mesh.x or 0) / cells,
        "years": years,
        "step": step if step < LONGEST else np.inf,
    }


def published(part: str, step: float, model: Any, theta: float, min_stress: float) -> Row:
    """One of the paper's steps on its mesh: how long it passes the test, and how its worst mode grows."""
    settings = icefem.Model(name=model, fssa=theta, fssa_form="published", min_stress=min_stress)
    time = icefem.Time(end=setups.published_years(model, theta), step=step, upwind=False)
    factors = icefem.growth_factors(setups.slab(320, 11, bump=0), model=settings, time=time)
    needed = int(np.ceil(time.end / step))
    passed = setups.steps_until_energy_rises(setups.slab(320, 11), settings, time, step, needed)
    return {"steps_passed": passed, "steps_needed": needed, "growth": np.abs(factors[1:]).max()}


def exponent(part: str, fitted: str, case: str, **scheme: Any) -> Row:
    """The power of the spacing that the finite limits follow, where there are at least three."""
    spacings, steps = (study.column(name, part=fitted, case=case, **scheme) for name in ("spacing", "step"))
    finite = np.isfinite(steps)
    x, y = np.log(spacings[finite]), np.log(steps[finite])
    return {"exponent": np.polyfit(x, y, 1)[0] if len(x) >= 3 else np.nan}


def cost(part: str, **scheme: Any) -> Row:
    """Table 5: in three dimensions, m footprint nodes cost m^(1 + gamma / 2 + alpha), at the worst gamma."""
    gamma = np.fmax.reduce(study.column("exponent", part="exponent", **scheme))
    solvers = {"direct": 1.0, "multigrid": 0.05}
    powers = {name: 1 + gamma / 2 + alpha * (scheme["model"] != "sia") for name, alpha in solvers.items()}
    return {"exponent": gamma} | {f"cost_power_{name}": power for name, power in powers.items()}


def evolve(part: str, case: str, cells: int, years: float, step: float, order: Any, **scheme: Any) -> Row:
    """The final surface, or why there is none."""
    model = as_published(scheme)
    time = icefem.Time(end=years, step=step, order=order, upwind=scheme["upwind"])
    try:
        result = icefem.run(glacier(case, cells), model, time, solver=icefem.Solver(tolerance=1e-10))
    except icefem.SolveError as error:
        return {"failure": str(error)}
    return {
        "x": result.x,
        "bed": result["bed"],
        "thickness": result["thickness"],
        "iterations_a_step": result.summary["nonlinear_iterations"] / result.summary["steps"],
        "wiggle": np.median(np.abs(np.diff(result["surface"], 4))) / 16,  # The height of a sawtooth.
        "roughness": max(setups.roughness(result)),
    }


def by_default(part: str, case: str, model: Any, cells: int = 0) -> Row:
    """10,000 years with every setting at its default. SSA needs a bed that it can slide on."""
    if case == "Greenland's section":
        ice: icefem.Glacier = load_beside(study, "greenland", "greenland_section.toml", {})
    else:
        ice = glacier(case, cells)
    if model == "ssa":
        ice = ice.model_copy(update={"friction": icefem.Friction(law="weertman", coefficient=3e4)})
    result = icefem.run(ice, model, icefem.Time(end=10_000))
    return {"roughness": max(setups.roughness(result)), "steps_taken": result.summary["steps"]}


def distance(one: Row, other: Row) -> float:
    """The root-mean-square difference in thickness (m)."""
    if "failure" in one or "failure" in other:
        return np.nan
    return float(np.sqrt(np.mean((one["thickness"] - other["thickness"]) ** 2)))


def accuracy(part: str, case: str, cells: int, years: float, step: float, **scheme: Any) -> Row:
    """Error and run time, against second-order steps of the most complete model."""
    place = {"part": "run", "case": case, "cells": cells, "years": years}
    reference = study.run(evolve, **place, step=years / (10 if study.quick else 50), order=2, **CENTRAL[-1])
    run = study.run(evolve, **place, step=step, order=1, **scheme)
    return {"error": distance(run, reference), "run_seconds": run["seconds"]}


def weighted(part: str, case: str, model: Any, theta: float, steps: int = 0, tolerance: float = 0.1) -> Row:
    """Five times the paper's years with default settings, in so many equal steps or in automatic ones."""
    years = 5 * RUN_YEARS[case]
    time = icefem.Time(end=years, step=years / steps if steps else "auto", tolerance=tolerance)
    cells = CELLS[case][1] if model == "stokes" else RUN_CELLS[case]
    # A bump of a metre is too near the tolerance to need more than a few steps.
    ice = setups.slab(cells, SLAB_LAYERS, bump=100) if case == "slab" else glacier(case, cells)
    try:
        result = icefem.run(ice, icefem.Model(name=model, fssa=theta), time)
    except icefem.SolveError as error:
        return {"failure": str(error)}
    return {"thickness": result["thickness"], "steps_taken": result.summary["steps"]}


def weight(part: str, case: str, model: str, theta: float) -> Row:
    """What a weight costs in long steps and in automatic ones, against the same model in short steps."""
    place = {"part": "weighted", "case": case, "model": model}
    reference = study.run(weighted, **place, theta=WEIGHTS[model][2], tolerance=0.003)
    long, automatic = (study.run(weighted, **place, theta=theta, steps=steps) for steps in (20, 0))
    return {
        "error": distance(long, reference),
        "automatic_error": distance(automatic, reference),
        "steps_taken": automatic.get("steps_taken", np.nan),
    }


def time_order(part: str, order: int, **scheme: Any) -> Row:
    """From how much the slab's bump changes each time the step is halved."""
    steps = 2.0 ** -np.arange(*(3, 6) if study.quick else (-1, 6))
    place = {
        "part": "run",
        "case": "slab",
        "cells": 20 if study.quick else 40,
        "years": 2 if study.quick else 8,
    }
    runs = [study.run(evolve, **place, step=step, order=order, **scheme) for step in steps]
    changes = np.array([distance(*pair) for pair in itertools.pairwise(runs)])
    return {"exponent": np.log2(changes[-2] / changes[-1]), "steps": steps[:-1], "changes": changes}


def limit(case: str, cells: int, scheme: Row) -> float:
    """The step to plan a run by."""
    if case == "slab":
        return slab_limit("modes", cells, **scheme)
    return study.rows(part="energy", case=case, cells=cells, **scheme)[0]["step"]


def sweep_modes() -> None:
    for scheme in SCHEMES:
        for cells in MODE_CELLS:
            slab_limit("modes", cells, **scheme)
        study.run(exponent, part="exponent", fitted="modes", case="slab", **scheme)
    for scheme in [] if study.quick else CENTRAL:
        slab_limit("few layers", 320, layers=4, **scheme)
        slab_limit("default damping", 320, SLAB_LAYERS, **scheme | {"upwind": "high-order"})
    for ((name, theta), step), min_stress in itertools.product(
        {} if study.quick else PUBLISHED.items(), (1e3, 1)
    ):
        study.run(published, part="published", step=step, model=name, theta=theta, min_stress=min_stress)
    for theta, cells in itertools.product(THETAS, CELLS["slab"]):
        slab_limit("theta", cells, model="w-sia-stokes", theta=theta, upwind=False)
    for scheme, order in itertools.product(CENTRAL, (1, 2)):
        if scheme["theta"] == (1 if scheme["model"] == "stokes" else 3):
            study.run(time_order, part="order", order=order, **scheme)
    for scheme, spacing in itertools.product(CENTRAL[:1] if study.quick else CENTRAL, (4000, 1000)):
        study.run(by_modes, part="3-D", case="3-D slab", spacing=spacing, layers=3, **scheme)


def meshes(case: str, scheme: Row) -> list[int]:
    """The paper refines no Stokes off the slab, and upwinds only the shallow models on Greenland."""
    stokes = scheme["model"] == "stokes"
    if scheme["upwind"] and (stokes or case != "Greenland"):
        return [RUN_CELLS[case]]
    return CELLS[case][: 3 if stokes else None]


def sweep_energy(case: str) -> None:
    for scheme in SCHEMES:
        guess = limit(case, RUN_CELLS[case], scheme | {"upwind": False}) if scheme["upwind"] else 10.0
        for cells in meshes(case, scheme):
            guess = float(f"{min(limit(case, cells, scheme) if case == 'slab' else guess, LONGEST):.2g}")
            row = study.run(by_energy, part="energy", case=case, cells=cells, guess=guess, **scheme)
            guess = row["step"] / 2
        study.run(exponent, part="exponent", fitted="energy", case=case, **scheme)


def sweep_accuracy(case: str) -> None:
    """From near the limit, the step is halved three times, or less often if it is short and stable."""
    place: Row = {"part": "accuracy", "case": case, "cells": RUN_CELLS[case], "years": RUN_YEARS[case]}
    for scheme in SCHEMES:
        if not scheme["upwind"] or (case == "Greenland" and scheme["theta"]):
            steps = max(np.ceil(place["years"] / (0.8 * limit(case, place["cells"], scheme))), 1)
            wanted = 2 if study.quick else 4 if steps <= 20 else 2 if steps < 200 else 1
            for halvings in range(4):
                row = study.run(accuracy, **place, step=place["years"] / (steps * 2**halvings), **scheme)
                if halvings + 1 >= wanted and np.isfinite(row["error"]):
                    break


def sweep_long_runs(case: str) -> None:
    """The paper's Figs 7 and 12, which have the shallow models with FSSA, and then the default settings."""
    cells = RUN_CELLS[case]
    for scheme in SCHEMES:
        if scheme["theta"] and scheme["model"] != "stokes":
            step = min(limit(case, cells, scheme) / 2, 100)
            study.run(
                evolve, part="long run", case=case, cells=cells, years=10_000, step=step, order=1, **scheme
            )
    for name in [] if study.quick else WEAK_FORMS:
        study.run(by_default, part="default long run", case=case, cells=CELLS[case][1], model=name)
        if case == "Greenland":
            study.run(by_default, part="default long run", case="Greenland's section", model=name)


def main() -> None:
    cases = [case for option, case in zip(CASES, CELLS, strict=True) if option in study.options.cases]
    if "Greenland" in cases and (study.quick or not study.data):
        cases.remove("Greenland")
    for case in cases:
        if case == "slab":
            sweep_modes()
        sweep_energy(case)
        sweep_accuracy(case)
        if case != "slab":
            sweep_long_runs(case)
        for name, thetas in {} if study.quick else WEIGHTS.items():
            for theta in thetas:
                study.run(weight, part="weight", case=case, model=name, theta=theta)
    for scheme in SCHEMES if set(study.options.cases) == set(CASES) else []:
        study.run(cost, part="cost", **scheme)
    if cases:
        fssa.draw(study, cases)
        fssa_tables.write(study, {case: RUN_CELLS[case] for case in cases})


if __name__ == "__main__":
    main()
