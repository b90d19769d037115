"""MISMIP+ (Asay-Davis et al. 2016): an ice stream settles, then retreats as its shelf melts, and recovers.

Ice1r melts the shelf by its draft, and Ice2r all of it beyond 480 km. Ice1ra and Ice2ra follow, with no melt.
The participants' Ice1r stands beside them, if ICEFEM_DATA is set. Every experiment has default settings.

SSA's spin-up under each law starts from 100 m of ice on a coarse mesh, and each finer mesh goes on from a
coarser one. Other models and cell shapes go on from that of their own mesh.
"""

from typing import Any

import numpy as np
from figures.mismip_plus import report
from scipy.interpolate import RegularGridInterpolator
from setups.marine import UNCONFINED_OCEANS, mismip_plus, unconfined_change, unconfined_retreat
from study import Row, Study

import icefem

EXPERIMENTS = {"Ice1r": "spin-up", "Ice1ra": "Ice1r", "Ice2r": "spin-up", "Ice2ra": "Ice2r"}
"""Each lasts a century, and starts from another."""
SPIN_UP_YEARS = {10000: 8000, 8000: 10000, 4000: 8000, 2000: 8000, 1000: 2000}
SPIN_UP_TOLERANCE = 0.5
SETTLING_YEARS = {4000: 3000, 2000: 3000, 1000: 600}
"""Under Weertman's law, ice that barely grounds on the walls rattles at that tolerance, and holds the line
10 to 30 km inland. So on these cells it settles at the default one."""
SCHEMES = "tapered", "fraction", "none", "full", "flotation"
USUAL = {
    "model": "ssa",
    "law": "schoof",
    "shape": "quadrilateral",
    "subgrid_melt": "tapered",
    "tolerance": 0.1,
}


def _grounded_area(flotation: np.ndarray, x: np.ndarray, y: np.ndarray) -> float:
    """Of the whole channel (km^2)."""
    fine = np.meshgrid(np.arange(125, x[-1], 250), np.arange(y[0] + 125, y[-1], 250), sparse=True)
    return float(2 * (RegularGridInterpolator((x, y), flotation)(tuple(fine)) >= 0).sum() / 16)


def on_grid(result: icefem.Result) -> dict[str, Any]:
    x, y, order = np.unique(result.x), np.unique(result.y), np.lexsort((result.y, result.x))
    fields = {
        name: result[name][order].reshape(len(x), len(y)) for name in ("thickness", "flotation", "u_surface")
    }
    summary, series = result.summary, result.timeseries
    return {
        "grounding_line": summary["grounding_line"] / 1e3,
        "volume_above_flotation": 2 * summary["volume_above_flotation"] / 1e9,
        "grounded_area": _grounded_area(fields["flotation"], x, y),
        "thickness_rate": series["max_thickness_rate"][-1],
        **{name: summary[name] for name in ("steps", "mass_error")},
        **{"x": x, "y": y, "years": series["time"], "track": series["grounding_line"] / 1e3},
        "volumes": 2 * series["volume_above_flotation"] / 1e9,
        **fields,
    }


def continued(study: Study, earlier: Row | None, phase: str, resolution: int, **changes: Any) -> Row:
    """A spin-up or an experiment, from an earlier one's thickness."""
    thickness: Any = 100.0
    if earlier:
        table = RegularGridInterpolator((earlier["x"], earlier["y"]), earlier["thickness"])
        thickness = lambda x, y: table((x, y))  # noqa: E731

    def evolve(phase: str, resolution: int, model: str, tolerance: float, **keys: Any) -> dict[str, Any]:
        glacier = mismip_plus(resolution, thickness, melting=phase, **keys)
        years = {"spin-up": SPIN_UP_YEARS, "settling": SETTLING_YEARS}.get(phase, {}).get(resolution, 100)
        time = icefem.Time(end=years, tolerance=tolerance)
        row = on_grid(icefem.run(glacier, model, time))
        if earlier and phase in EXPERIMENTS:
            row["first_line"] = earlier["grounding_line"]
            row["loss"] = earlier["volume_above_flotation"] - row["volume_above_flotation"]
            row["area_lost"] = earlier["grounded_area"] - row["grounded_area"]
        return row

    usual = USUAL | {"tolerance": SPIN_UP_TOLERANCE} if phase == "spin-up" else USUAL
    return study.run(evolve, phase=phase, resolution=resolution, **usual | changes)


def unconfined(phase: str, resolution: int, subgrid_melt: str) -> Row:
    """With the grounding line at four places in its cell."""
    ocean = UNCONFINED_OCEANS[phase] | {"subgrid_melt": subgrid_melt}
    return {"changes": np.array([unconfined_change(resolution, shift / 4, **ocean) for shift in range(4)])}


def retreating(phase: str, resolution: int) -> Row:
    return {"change": unconfined_retreat(resolution, **UNCONFINED_OCEANS[phase])}


def steady(study: Study, earlier: Row | None, size: int, law: str, **changes: Any) -> Row:
    phase = "settling" if law == "weertman" and size in SETTLING_YEARS else "spin-up"
    return continued(study, earlier, phase, size, law=law, **changes)


def spin_ups(study: Study, sizes: list[int], law: str) -> dict[int, Row]:
    settled: dict[int, Row] = {}
    for coarser, size in zip([0, *sizes], sizes, strict=False):
        start = settled.get(coarser)
        if law == "weertman" and size in (4000, 2000):  # On cells of 4 km its line lies far inland.
            start = continued(study, settled[8000], "spin-up", size, law=law)
        settled[size] = steady(study, start, size, law)
    return settled


def main() -> None:
    study = Study(
        __doc__,
        models={"nargs": "+", "default": ["ssa", "molho"], "choices": ["ssa", "molho", "blatter-pattyn"]},
        laws={"nargs": "+", "default": ["schoof", "weertman"], "choices": ["schoof", "weertman"]},
        finest={"type": int, "default": 1000, "choices": [2000, 1000], "help": "the finest cells (m)"},
    )
    options = study.options
    sizes = [10000] if study.quick else [size for size in (8000, 4000, 2000, 1000) if size >= options.finest]
    settled = spin_ups(study, sizes, "schoof")
    size = max(sizes[-1], 2000)
    rows = {"spin-up": settled[size]}
    for name, earlier in EXPERIMENTS.items():
        rows[name] = continued(study, rows[earlier], name, size)

    if not study.quick:
        for size in 4000, 2000:
            continued(study, settled[size], "Ice1r", size, tolerance=0.01)
            for scheme in SCHEMES:
                continued(study, settled[size], "Ice1r", size, subgrid_melt=scheme)
        for size in 4000, 1000:
            study.run(unconfined, phase="removal", resolution=size, subgrid_melt="tapered")
            for scheme in SCHEMES:
                study.run(unconfined, phase="melt", resolution=size, subgrid_melt=scheme)
        for size in 16000, 8000, 4000, 2000, 1000, 500:
            for phase in "removal", "melt", "whole melt":
                study.run(retreating, phase=phase, resolution=size)
        runs = [(4000, {"shape": "triangle"})]
        runs += [(size, {"model": model}) for size in sizes[1:] for model in options.models]
        for law in options.laws:
            settled = spin_ups(study, sizes, law)
            for size, changes in runs:
                start = steady(study, settled[size], size, law, **changes)
                continued(study, start, "Ice1r", size, law=law, **changes)
    report(study, rows, USUAL, SCHEMES)


if __name__ == "__main__":
    main()
