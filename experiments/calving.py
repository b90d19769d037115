"""CalvingMIP's experiments 1 and 2, and Helheim Glacier under the von Mises law.

Helheim needs the folder of third-party data in ICEFEM_DATA: see docs/validation.md.
"""

import warnings
from typing import Any

import numpy as np
from figures.cells import fixed, number
from matplotlib.tri import Triangulation
from setups.calving import DENSITY, FRONT_SPEED, RADIUS, SNOW, along_rays, exact_radius, island
from setups.regional import load_beside
from study import Row, Study

import icefem

PARTS = ["calvingmip", "helheim"]
GIGATONNES = DENSITY / 1e12


def calvingmip(model: str, resolution: int, spin_up: float) -> Row:
    """The ice grows on cells twice as large, and then settles on its own."""
    coarse = icefem.run(island(2 * resolution), model, icefem.Time(end=2 * spin_up, tolerance=1))
    glacier = island(resolution, coarse.interpolator("thickness"))
    simulation = icefem.Simulation(glacier, model, icefem.Time(start=-spin_up, end=1000, tolerance=0.3))

    def calving_until(year: float) -> tuple[icefem.Result, float]:
        """The result, and the flux over its last year."""
        simulation.advance_to(year)
        result = simulation.result()
        series = result.timeseries
        return result, np.diff(series["calved"][-2:])[0] / series["step"][-1]

    steady, flux = calving_until(0)
    row: Row = {
        "steady_radius_error": np.abs(along_rays(steady, resolution)[0] - RADIUS).max() / 1e3,
        "steady_flux": flux * GIGATONNES,
        "exact_flux": np.pi * RADIUS**2 * SNOW * GIGATONNES,
        "x": steady.x,
        "y": steady.y,
    }
    simulation.set("calving.front_speed", FRONT_SPEED)
    simulation.set("calving.extent", 1)
    years, fronts, calved = np.arange(0, 1001, 50), [], []
    for year in years.tolist():
        result = calving_until(year)[0]
        fronts.append(along_rays(result, resolution))
        calved.append(result.summary["budget"]["calved"])
        if year == 500:
            row["least"] = result["thickness"]
    radius, thickness, speed = np.stack(fronts, axis=1)
    exact, fine = exact_radius(years), np.arange(1000) + 0.5
    # What passes through the exact front, for the thickness and the speed that the model has there.
    section, outflow = (
        np.interp(fine, years, exact * each.mean(axis=1)) for each in (thickness, thickness * speed)
    )
    due = 2 * np.pi * (outflow + section * 300 * np.sin(2 * np.pi * fine / 1000)).reshape(-1, 50).mean(axis=1)
    fluxes = np.diff(calved) / 50
    return row | {
        "radius_error": np.abs(radius - exact[:, None]).max() / 1e3,
        "cycle_flux_error": fluxes.sum() / due.sum() - 1,
        "worst_flux_error": np.abs(fluxes - due).max() / due.mean(),
        "mass_error": result.summary["mass_error"],
        "steps": result.summary["steps"],
        "years": years,
        "radius": radius,
        "speed": speed.mean(axis=1),
        "fluxes": fluxes * GIGATONNES,
        "due": due * GIGATONNES,
    }


def draw_calvingmip(study: Study, row: Row) -> None:
    with study.figure("calvingmip", (13, 4)) as figure:
        plan, error, flux = figure.subplots(1, 3)
        x, y = np.unique(row["x"]) / 1e3, np.unique(row["y"]) / 1e3
        thickness = np.ma.masked_less(row["least"].reshape(len(y), -1), 1)
        figure.colorbar(
            plan.pcolormesh(x, y, thickness, vmin=0, vmax=2000, cmap="Blues"), label="thickness (m)"
        )
        angles = np.linspace(0, 2 * np.pi, 200)
        plan.plot(*exact_radius(500) / 1e3 * np.array([np.cos(angles), np.sin(angles)]), "k", linewidth=0.6)
        plan.set(title="Year 500, and the exact front", xlabel="x (km)", ylabel="y (km)", aspect="equal")
        lines = error.plot(row["years"], (row["radius"] - exact_radius(row["years"])[:, None]) / 1e3)
        for index, line in enumerate(lines):
            line.set_color(f"C{index % 2}")
        error.legend(lines[:2], ["along the axes", "along the diagonals"])
        limit = row["resolution"] / 2e3
        error.set(title="Error in the radius", xlabel="year", ylabel="km", ylim=(-limit, limit))
        flux.stairs(row["fluxes"], row["years"], baseline=None, label="booked")
        flux.plot(row["years"][1:] - 25, row["due"], "k.", label="through the exact front")
        flux.set(title="Calving flux", xlabel="year", ylabel="Gt/a")
        flux.legend(loc="upper right")


def tabulate_calvingmip(study: Study, row: Row) -> None:
    fluxes = f"{fixed(row['steady_flux'])} Gt/a, for an exact {fixed(row['exact_flux'])}"
    cycle, worst = (fixed(100 * abs(row[name])) for name in ("cycle_flux_error", "worst_flux_error"))
    study.table(
        "calvingmip",
        ["Experiment", "Worst error in the radius, on eight rays", "Calving flux"],
        [
            ["1: a front held still", f"{fixed(row['steady_radius_error'])} km", fluxes],
            [
                "2: a front that retreats and returns",
                f"{fixed(row['radius_error'])} km",
                f"Within {cycle}% over the cycle, and {worst}% in any 50 years",
            ],
        ],
    )


def _helheim(study: Study) -> None:
    warnings.filterwarnings("ignore", ".*has gaps at or beside")
    folder, years = study.output / "helheim", 0.2 if study.quick else 10

    def fit(part: str) -> Row:
        changes = {"inversion.max_iterations": 3} if study.quick else {}
        case = load_beside(study, "helheim", "helheim_fit.toml", changes)
        return {"misfit": icefem.invert(case, folder=folder, overwrite=True).summary["misfit"]}

    def forward(max_stress: float) -> Row:
        changes: dict[str, Any] = {
            "calving": {"law": "von-mises", "max_stress": max_stress},
            "time.end": years,
        }
        result = icefem.run(
            icefem.load_case(folder / "case.toml", changes),
            folder=study.output / f"helheim {max_stress:g}",
            overwrite=True,
        )
        series = result.timeseries
        return {
            "steps": result.summary["steps"],
            "area_lost_km2": (series["area"][0] - series["area"][-1]) / 1e6,
            **{f"{name}_km3": series[name][-1] / 1e9 for name in ("calved", "outflow")},
            "volume_percent": 100 * (series["volume"][-1] / series["volume"][0] - 1),
            "last_peak": series["max_surface_speed"][-1],
            "mass_error": result.summary["mass_error"],
            **{"x": result.x, "y": result.y, "thickness": result["thickness"]},
            "speed": np.hypot(result["u_surface"], result["v_surface"]),
        }

    study.run(fit, part="helheim")
    rows = [study.run(forward, max_stress=each) for each in study.options.max_stress]
    columns = {
        "area_lost_km2": "Area lost (km²)",
        "calved_km3": "Calved (km³)",
        "outflow_km3": "Outflow (km³)",
    }
    columns |= {"volume_percent": "Change in volume (%)", "last_peak": "Last peak speed (m/a)"}
    study.table(
        "helheim",
        ["`max_stress`", "Steps", *columns.values()],
        (
            [
                f"{row['max_stress'] / 1e6:g} MPa",
                row["steps"],
                *(number(row[name], 2 if row[name] < 10 else 3) for name in columns),
            ]
            for row in rows
        ),
    )
    with study.figure("helheim", (1 + 4.2 * len(rows), 4.2)) as figure:
        for axes, row in zip(figure.subplots(1, len(rows), sharey=True, squeeze=False)[0], rows, strict=True):
            mesh = Triangulation(row["x"] / 1e3, row["y"] / 1e3)
            mesh.set_mask(
                np.ptp(row["x"][mesh.triangles], axis=1) + np.ptp(row["y"][mesh.triangles], axis=1) > 700
            )
            speed = np.where(row["thickness"] > 1, row["speed"] / 1e3, np.nan)
            axes.tripcolor(mesh, np.zeros(len(speed)), cmap="cool", vmin=-0.2, vmax=1)
            colours = axes.tripcolor(mesh, speed, cmap="magma_r", vmin=0, vmax=10)
            axes.set(title=f"{row['max_stress'] / 1e6:g} MPa, year {years}", xlabel="x (km)", aspect="equal")
        figure.axes[0].set_ylabel("y (km)")
        figure.colorbar(colours, ax=figure.axes, label="speed (km/a); blue has no ice", extend="max")


def main() -> None:
    study = Study(
        __doc__,
        parts={"nargs": "+", "default": PARTS, "choices": PARTS},
        model={"default": "ssa", "help": "for CalvingMIP"},
        max_stress={"nargs": "+", "type": float, "default": [1e6, 5e5], "help": "for Helheim, in Pa"},
    )
    if "calvingmip" in study.options.parts:
        size = (
            {"resolution": 20000, "spin_up": 4000} if study.quick else {"resolution": 10000, "spin_up": 5000}
        )
        row = study.run(calvingmip, model=study.options.model, **size)
        draw_calvingmip(study, row)
        tabulate_calvingmip(study, row)
    if "helheim" in study.options.parts and study.data:
        _helheim(study)


if __name__ == "__main__":
    main()
