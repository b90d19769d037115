"""MISMIP3d: a steady marine ice sheet (Stnd), a weak spot under it for a century (P75S), and recovery (P75R).

The steady state does not vary in y, so it is grown on a flowline. Figures stand beside those of Dias dos
Santos et al. (2022).
"""

from typing import Any

import numpy as np
from setups.marine import grounding_line, mismip3d, mismip3d_flowline
from study import Row, Study

import icefem
from icefem.reference.mismip import MISMIP3D_WIDTH

MODELS = ("ssa", "molho", "blatter-pattyn")
# Their Table 4: how far the grounding line moves in P75S at y = 0 and y = 50 km (km).
PAPER_SHIFTS = {
    "molho": {5000: (12.7, -4.5), 2000: (11.4, -5.7), 1000: (12.3, -5.3), 500: (13.2, -4.9)},
    "blatter-pattyn": {5000: (10.4, -6.5), 2000: (11.8, -5.4), 1000: (12.4, -5.3), 500: (13.4, -4.8)},
}
# Their Table 5: seconds on 28 cores for the first 500 years.
PAPER_SECONDS = {
    "ssa": {5000: 394, 2000: 1324, 1000: 4752},
    "molho": {5000: 570, 2000: 2498, 1000: 16223},
    "blatter-pattyn": {5000: 6047, 2000: 47580, 1000: 232904},
}


def steady(phase: str, model: str, resolution: int) -> dict[str, Any]:
    result = icefem.run(mismip3d(resolution), model, icefem.Time(end=30e3))
    return {"grounding_line": grounding_line(result, 0), "steps": result.summary["steps"],
            "x": result.x, "thickness": result["thickness"]}  # fmt: skip


def from_either_side(phase: str, model: str, resolution: int) -> dict[str, Any]:
    result = mismip3d_flowline(resolution, model, {"advance": 1.1, "retreat": 0.99}[phase])
    track = result.timeseries["grounding_line"] / 1e3
    return {
        "start": track[0],
        "grounding_line": track[-1],
        **{name: result.summary[name] for name in ("steps", "mass_error")},
        **{name: result[name] for name in ("bed", "base", "surface")},
        **{"x": result.x, "years": result.timeseries["time"], "track": track},
    }


def draw_stokes(study: Study, rows: list[Row]) -> None:
    with study.figure("mismip3d-stokes", (10, 4)) as figure:
        tracks, section = figure.subplots(1, 2)
        for index, row in enumerate(rows):
            label = f"{row['model']}, {row['resolution']} m"
            tracks.plot(
                row["years"] / 1e3, row["track"], f"C{index // 2}", label=None if index % 2 else label
            )
            if not index % 2:
                x = row["x"] / 1e3 - row["grounding_line"]
                freeboard = row["surface"] - (row["surface"] - row["base"]) / 10
                section.plot(x, np.where(row["base"] > row["bed"], freeboard, np.nan), f"C{index // 2}")
        tracks.axhline(537.1, color="k", linestyle=":", label="Elmer/Ice, 2013")
        tracks.set(xlabel="thousands of years", ylabel="grounding line (km)")
        tracks.legend(fontsize="small", loc=(0.5, 0.1))
        section.set(
            xlim=(-0.5, 5), xlabel="beyond the grounding line (km)", ylabel="height above flotation (m)"
        )


def first_centuries(phase: str, model: str, resolution: int) -> dict[str, Any]:
    result = icefem.run(mismip3d(resolution, plane=True, banded=False), model, icefem.Time(end=500))
    paper = PAPER_SECONDS[model].get(resolution)
    return {
        "grounding_line": grounding_line(result, 0),
        "steps": result.summary["steps"],
        "paper_seconds": paper,
    }


def perturb(study: Study, model: str, resolution: int, recovery: float) -> None:
    start = study.run(steady, phase="Stnd", model=model, resolution=resolution)

    def there_and_back(phase: str, model: str, resolution: int) -> dict[str, Any]:
        def thickness(x: np.ndarray) -> np.ndarray:
            return np.interp(x, start["x"], start["thickness"])

        weakened = mismip3d(resolution, thickness, plane=True, weak_at=start["grounding_line"] * 1e3)
        moved = icefem.run(weakened, model, icefem.Time(end=100, max_step=2))
        restored = mismip3d(resolution, moved["thickness"], plane=True)
        back = icefem.run(restored, model, icefem.Time(end=recovery, steady_rate=1e-4))
        across = np.unique(moved.y)
        shifts, left = (
            np.array([grounding_line(each, y) for y in across]) - start["grounding_line"]
            for each in (moved, back)
        )
        paper = PAPER_SHIFTS.get(model, {}).get(resolution, (None, None))
        return {
            "shift_y0": shifts[0],
            "paper_shift_y0": paper[0],
            "shift_y50": shifts[-1],
            "paper_shift_y50": paper[1],
            "not_recovered": np.abs(left).max(),
            "mass_error": max(each.summary["mass_error"] for each in (moved, back)),
            "y": across / 1e3,
            "shifts": shifts,
            "left": left,
        }

    study.run(there_and_back, phase="P75", model=model, resolution=resolution)


def draw(study: Study) -> None:
    with study.figure("mismip3d", (10, 4)) as figure:
        converging, moving = figure.subplots(1, 2)
        for index, model in enumerate(MODELS):
            rows = sorted(study.rows(phase="Stnd", model=model), key=lambda row: row["resolution"])
            if rows:
                points = [(row["resolution"], row["grounding_line"]) for row in rows]
                converging.semilogx(*zip(*points, strict=True), "o-", color=f"C{index}", label=model)
        converging.axhline(606.8, color="k", linestyle=":", label="Schoof's formula")
        converging.plot([250, 250], [562.1, 559.9], "kx", label="paper: MOLHO and Blatter-Pattyn")
        converging.set(xlabel="cell size (m)", ylabel="steady grounding line (km)", title="Stnd")
        sizes = [250, 500, 1000, 2000, 4000, 8000]
        converging.set_xticks(sizes, map(str, sizes))
        converging.minorticks_off()
        converging.legend(fontsize="small")
        for row in study.rows(phase="P75"):
            (line,) = moving.plot(row["shifts"], row["y"], label=f"{row['model']}, {row['resolution']} m")
            moving.plot(row["left"], row["y"], "--", color=line.get_color())
        moving.set(xlabel="shift from Stnd (km)", ylabel="y (km)", ylim=(0, MISMIP3D_WIDTH / 1e3))
        moving.set_title("P75S (solid) and P75R (dashed)")
        if study.rows(phase="P75"):
            moving.legend(fontsize="small")


def main() -> None:
    study = Study(
        __doc__,
        models={"nargs": "+", "default": MODELS, "choices": MODELS},
        steady={
            "nargs": "*",
            "type": int,
            "default": [4000, 2000, 1000, 500, 250],
            "help": "cell sizes for Stnd",
        },
        perturbed={
            "nargs": "*",
            "type": int,
            "default": [5000, 2000],
            "help": "cell sizes for P75S and P75R",
        },
        stokes={"nargs": "*", "type": int, "default": [250, 125], "help": "cell sizes for Stnd in Stokes"},
        timed={"nargs": "*", "type": int, "default": [5000], "help": "cell sizes for the first 500 years"},
    )
    options = study.options
    if study.quick:
        perturb(study, "ssa", 8000, recovery=200)
    for model in [] if study.quick else options.models:
        for resolution in options.steady:
            study.run(steady, phase="Stnd", model=model, resolution=resolution)
        for resolution in options.timed:
            study.run(first_centuries, phase="500 years", model=model, resolution=resolution)
        for resolution in options.perturbed:
            perturb(study, model, resolution, recovery=30e3)
    draw(study)
    if options.stokes and not study.quick:
        runs = [*(("stokes", each) for each in options.stokes), ("blatter-pattyn", options.stokes[-1])]
        rows = [
            study.run(from_either_side, phase=phase, model=model, resolution=resolution)
            for model, resolution in runs
            for phase in ("advance", "retreat")
        ]
        draw_stokes(study, rows)


if __name__ == "__main__":
    main()
