"""The Ross Ice Shelf and Pine Island Glacier, fed through their edges, beside their observed velocity.

Both need the folder of third-party data in ICEFEM_DATA: see docs/validation.md.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from figures.cells import MODELS, fixed
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.tri import Triangulation
from setups import regional
from study import Row, Study

import icefem


def _mesh(result: icefem.Result) -> Row:
    return {"x": result.x / 1e3, "y": result.y / 1e3, "cells": result.cells}


def _effort(result: icefem.Result) -> Row:
    return {name: result.summary[name] for name in ("max_surface_speed", "nonlinear_iterations")}


def _map(axes: Axes, row: Row, values: np.ndarray, title: str, **style: Any) -> None:
    triangles = row["cells"][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    colours = axes.tripcolor(Triangulation(row["x"], row["y"], triangles), values, shading="gouraud", **style)
    axes.set(title=title, xlabel="x (km)", aspect="equal")
    axes.locator_params(nbins=4)
    axes.figure.colorbar(colours, ax=axes, label="m/a", shrink=0.7)


def ross(study: Study, data: Path) -> None:
    def solve(case: str, model: str, density: int) -> Row:
        result = regional.run(case, data, model, {"mesh.layers": 4, "ice.density": density})
        places, observed, modelled = regional.ross_stations(data, result)
        return {
            "chi_squared": regional.chi_squared(observed, modelled),
            **_effort(result),
            **_mesh(result),
            "speed": np.hypot(result["u_surface"], result["v_surface"]),
            "places": places / 1e3,
            "observed": observed,
            "modelled": modelled,
        }

    row, *_ = (
        study.run(solve, case="ross", model=model, density=density)
        for model in study.options.models
        for density in (910, 917)
    )
    study.table(
        "ross",
        ["Model", "Density of the ice", "χ²", "Peak speed (m/a)"],
        (
            [
                MODELS[each["model"]],
                each["density"],
                fixed(each["chi_squared"], 0),
                fixed(each["max_surface_speed"], 0),
            ]
            for each in study.rows(case="ross")
        ),
    )
    study.say(
        f"Published: {', '.join(f'{name} {score}' for name, (score, _) in regional.ROSS_MODELS.items())}"
    )
    with study.figure("ross", (12, 4.8)) as figure:
        plan, scatter = figure.subplots(1, 2, width_ratios=(3, 2))
        _map(plan, row, row["speed"], f"{row['model']}, with the stations' velocities", cmap="YlGnBu")
        for name, colour in ("observed", "k"), ("modelled", "r"):
            plan.quiver(*row["places"], *row[name], color=colour, scale=2e4, width=0.0025, label=name)
        plan.set_ylabel("y (km)")
        plan.legend(loc="upper right")
        scatter.plot(np.hypot(*row["observed"]), np.hypot(*row["modelled"]), ".")
        scatter.axline((0, 0), slope=1, color="k", linewidth=1)
        scatter.set(xlabel="observed speed (m/a)", ylabel="modelled speed (m/a)", aspect="equal")
        scatter.set_title(f"χ² = {row['chi_squared']:.0f}")


def pine_island(study: Study, data: Path) -> None:
    def solve(case: str, model: str, resolution: int) -> Row:
        result = regional.run(case, data, model, {"mesh.resolution": resolution, "mesh.layers": 4})
        observed = regional.pine_island_velocity(data, result)
        modelled = np.array([result["u_surface"], result["v_surface"]])
        return {
            "rms_misfit": np.sqrt(((modelled - observed) ** 2).sum(axis=0).mean()),
            "max_observed_speed": np.hypot(*observed).max(),
            **_effort(result),
            **_mesh(result),
            "speed": np.hypot(*modelled),
            "observed": np.hypot(*observed),
        }

    resolution = 2000 if study.quick else 500
    row, *_ = (
        study.run(solve, case="pine_island", model=model, resolution=resolution)
        for model in study.options.models
    )
    study.table(
        "pine-island",
        ["Model", "Misfit of the surface velocity, rms (m/a)", "Peak speed (m/a)"],
        (
            [MODELS[each["model"]], fixed(each["rms_misfit"], 0), fixed(each["max_surface_speed"], 0)]
            for each in study.rows(case="pine_island")
        ),
    )
    with study.figure("pine-island", (13, 4.6)) as figure:
        observed, modelled, difference = figure.subplots(1, 3, sharey=True)
        _map(observed, row, np.maximum(row["observed"], 10), "observed speed", norm=LogNorm(10, 4500))
        _map(modelled, row, np.maximum(row["speed"], 10), row["model"], norm=LogNorm(10, 4500))
        miss = row["speed"] - row["observed"]
        _map(difference, row, miss, "modelled less observed", cmap="RdBu_r", vmin=-500, vmax=500)
        observed.set_ylabel("y (km)")


def main() -> None:
    study = Study(
        __doc__,
        models={
            "nargs": "+",
            "default": ["ssa"],
            "choices": ["ssa", "molho", "blatter-pattyn"],
            "help": "the first is drawn",
        },
    )
    if study.data is None:
        sys.exit("Set ICEFEM_DATA to the folder of third-party data: see docs/validation.md.")
    ross(study, study.data)
    pine_island(study, study.data)


if __name__ == "__main__":
    main()
