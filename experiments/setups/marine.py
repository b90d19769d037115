"""The marine ice sheets of MISMIP, MISMIP3d and MISMIP+, which experiments, tests and benchmarks share."""

from dataclasses import replace
from typing import Any

import numpy as np

import icefem
from icefem.reference import MarineIceSheet, mismip, steady_states

MISMIP3D_BAND = (500e3, 640e3)
"""Every model's grounding line settles within this stretch."""
COARSE = 8e3
UNCONFINED_OCEANS: dict[str, dict[str, Any]] = {
    "melt": {"melt": "50 * clip((thickness - 100) / 100, 0, 1)"},
    "whole melt": {"melt": 400},
    "removal": {"calving_thickness": 1e4},
}
"""Strong melt under the whole shelf, melt that leaves none of it, and its removal, as in ABUMIP."""
MISMIP_PLUS_MELT: dict[str, Any] = {
    "Ice1r": "0.2 * tanh((base - bed) / 75) * max(-100 - base, 0)",
    "Ice2r": "100 * (x > 480e3)",
}


def cells(resolution: float, coarsest: float | None) -> dict[str, Any]:
    """The keys of a uniform mesh, or of one that adapts between two sizes."""
    return (
        {"resolution": coarsest, "adapt": {"resolution": resolution}}
        if coarsest
        else {"resolution": resolution}
    )


def sheet_glacier(
    sheet: MarineIceSheet,
    rate_factor: float,
    mesh: icefem.Mesh,
    thickness: Any,
    friction: icefem.Friction,
    treatment: Any = "subgrid",
) -> icefem.Glacier:
    """A divide on the left, a calving front on the right, and slippery sides."""
    sides: Any = dict.fromkeys(["left", "front", "back"] if mesh.y else ["left"], "free-slip")
    return icefem.Glacier(
        mesh=mesh,
        geometry=icefem.Geometry(bed=sheet.bed, thickness=thickness),
        ice=icefem.Ice(rate_factor=rate_factor, density=sheet.density, gravity=sheet.gravity),
        friction=friction,
        ocean=icefem.Ocean(density=sheet.water_density, grounding_line=treatment),
        boundaries={**sides, "right": "ocean"},
        climate=icefem.Climate(smb=sheet.accumulation),
    )


def at_rest(glacier: icefem.Glacier, time: icefem.Time, rate: float) -> icefem.Result:
    """Run SSA to the end, and then on until the line moves at under this rate (m/a) over 5000 years."""
    simulation, lines = icefem.Simulation(glacier, "ssa", time), [np.inf]
    while simulation.year < time.end or abs(lines[-1] - lines[-2]) > 5000 * rate:
        simulation.advance_to(max(simulation.year + 5000, time.end - 5000))
        lines.append((result := simulation.result()).summary["grounding_line"])
    return result


def mismip_cycle(
    bed: str,
    connectivity: float,
    resolution: float,
    treatment: str,
    *,
    leguy: bool = False,
    upwind: bool = False,
    turn: int | None = None,
    adapt: bool = False,
) -> dict[str, Any]:
    """Advance and retreat with SSA, from the benchmark's first steady state. Positions are in km.

    `leguy` takes the constants of Leguy et al. (2014), whose denser ice needs a longer linear bed.
    `upwind` carries the ice by first-order upwinding, as they do. With `turn`, the line goes back after so
    many stages. With `adapt`, the resolution is that of the finest cells, the coarsest are 32 times as
    long, and each stage lasts until the line has come to rest.
    """
    sheet = mismip.LINEAR if bed == "linear" else mismip.POLYNOMIAL
    if leguy:
        sheet = replace(mismip.with_leguy_constants(sheet), length=2000e3 if bed == "linear" else 1800e3)
    stages = mismip.linear_steps() if bed == "linear" else mismip.polynomial_steps(connectivity)
    if turn:
        stages = stages[:turn] + stages[1 - turn :]
    mesh = icefem.Mesh(x=(0, sheet.length), **cells(resolution, 32 * resolution if adapt else None), layers=1)
    friction = icefem.Friction(
        law="schoof", coefficient=sheet.friction_coefficient, kappa=sheet.kappa, connectivity=connectivity
    )
    exact = steady_states(sheet, stages[0].rate_factor, connectivity)[0]
    thickness: Any = exact.thickness
    summaries, benchmark = [], []
    for stage in stages:
        glacier = sheet_glacier(sheet, stage.rate_factor, mesh, thickness, friction, treatment)
        time = icefem.Time(end=stage.duration, upwind=upwind or "high-order")
        result = (
            at_rest(glacier, time, 0.1 if resolution > 100 else 0.01)
            if adapt
            else icefem.run(glacier, "ssa", time)
        )
        thickness = result.interpolator("thickness") if adapt else result["thickness"]
        stable = [state for state in steady_states(sheet, stage.rate_factor, connectivity) if state.stable]
        exact = stable[int(np.argmin([abs(state.grounding_line - exact.grounding_line) for state in stable]))]
        summaries.append(result.summary)
        benchmark.append(exact.grounding_line / 1e3)
    positions = np.array([summary["grounding_line"] or sheet.length for summary in summaries]) / 1e3
    errors = np.abs(positions - benchmark)
    off_branch = (errors > 100) & (
        bed == "polynomial"
    )  # The loop's two branches are further apart than this.
    return {
        "max_error": errors.max(),
        "stages_off_branch": off_branch.sum(),
        "max_error_on_branch": errors[~off_branch].max(initial=0),
        "final_minus_initial": positions[-1] - positions[0],
        "steps": sum(summary["steps"] for summary in summaries),
        "mass_error": max(summary["mass_error"] for summary in summaries),
        "longest_stage": max(summary["time"] for summary in summaries),
        "most_cells": max(summary.get("most_cells", len(result.cells)) for summary in summaries),
        "rate_factor": np.array([stage.rate_factor for stage in stages]),
        "position": positions,
        "benchmark": np.array(benchmark),
    }


def mismip3d(
    resolution: float,
    thickness: Any = 100.0,
    *,
    plane: bool = False,
    banded: bool = True,
    weak_at: float | None = None,
    treatment: str = "subgrid",
    adapt: bool = False,
) -> icefem.Glacier:
    """A flowline or the map plane, fine throughout, in a band, or where it must be.

    P75S weakens the bed round `weak_at`.
    """
    sheet = mismip.MISMIP3D
    mesh = cells(resolution, COARSE if adapt else None)
    if banded and not adapt and resolution < COARSE:
        across = (0, mismip.MISMIP3D_WIDTH) if plane else None
        mesh = {"resolution": COARSE, "refine": icefem.Band(x=MISMIP3D_BAND, y=across, resolution=resolution)}
    weakening = f"0.75 * exp(-((x - {weak_at}) / 150e3)**2 / 2 - (y / 10e3)**2 / 2)" if weak_at else "0"
    return sheet_glacier(
        sheet,
        mismip.MISMIP3D_RATE_FACTOR,
        icefem.Mesh(x=(0, sheet.length), y=(0, mismip.MISMIP3D_WIDTH) if plane else None, **mesh),
        thickness,
        icefem.Friction(law="weertman", coefficient=f"{sheet.friction_coefficient} * (1 - {weakening})"),
        treatment,
    )


def mismip3d_flowline(resolution: float, model: str, softer: float, years: float = 20e3) -> icefem.Result:
    """The steady state, from MOLHO's for ice that is so many times softer. Only 540 to 563 km is refined."""
    sheet, rate_factor = mismip.MISMIP3D, mismip.MISMIP3D_RATE_FACTOR
    band = icefem.Band(x=(540e3, 563e3), resolution=resolution)
    mesh = icefem.Mesh(x=(0, sheet.length), resolution=COARSE, refine=band, layers=4)
    friction = icefem.Friction(law="weertman", coefficient=sheet.friction_coefficient)
    guess = steady_states(sheet, 1.6 * softer * rate_factor)[0].thickness
    start = icefem.run(
        sheet_glacier(sheet, softer * rate_factor, mesh, guess, friction), "molho", icefem.Time(end=15e3)
    )
    glacier = sheet_glacier(sheet, rate_factor, mesh, start["thickness"], friction)
    return icefem.run(glacier, model, icefem.Time(end=years, tolerance=0.2))


def mismip_plus_bed(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A trough with a sill (Asay-Davis et al. 2016)."""
    square = (x / 300e3) ** 2
    along = -150 - 728.8 * square + 343.91 * square**2 - 50.57 * square**3
    walls = 500 / (1 + np.exp(-2 * (y - 64e3) / 4e3)) + 500 / (1 + np.exp(2 * (y - 16e3) / 4e3))
    return np.maximum(along + walls, -720)


def mismip_plus(
    resolution: float,
    thickness: Any = 100.0,
    *,
    melting: bool | str = False,
    law: str = "schoof",
    shape: Any = None,
    subgrid_melt: Any = "tapered",
    adapt: bool = False,
) -> icefem.Glacier:
    """One half of the symmetric channel, so that the lowest y is the centre line.

    `melting` gives Ice1r, or names another experiment.
    """
    melt = MISMIP_PLUS_MELT.get("Ice1r" if melting is True else str(melting), 0)
    return icefem.Glacier(
        mesh=icefem.Mesh(
            x=(0, 640e3),
            y=(40e3, 80e3),
            **cells(resolution, COARSE if adapt else None),
            layers=4,
            shape=shape,
        ),
        geometry=icefem.Geometry(bed=mismip_plus_bed, thickness=thickness),
        ice=icefem.Ice(rate_factor=2e-17, density=918),
        friction=icefem.Friction(law=law, coefficient=1e4),
        ocean=icefem.Ocean(density=1028, melt=melt, subgrid_melt=subgrid_melt),
        boundaries={"left": "no-slip", "front": "free-slip", "back": "free-slip", "right": "ocean"},
        climate=icefem.Climate(smb=0.3),
    )


def _unconfined(
    resolution: float, shift: float, softening: float, years: float, ocean: dict[str, Any]
) -> tuple[float, float, float]:
    """MISMIP's steady flowline, run without and with this ocean.

    It gives the two changes in the volume above flotation, and the snow that falls on the grounded ice.
    """
    sheet, rate_factor = mismip.LINEAR, 3.156e-17
    (exact,) = steady_states(sheet, rate_factor)
    length = 1300e3 * (1 + shift * resolution / exact.grounding_line)
    glacier = sheet_glacier(
        sheet,
        softening * rate_factor,
        icefem.Mesh(x=(0, length), cells=[round(1300e3 / resolution)]),
        exact.thickness,
        icefem.Friction(law="weertman", coefficient=sheet.friction_coefficient),
    )
    forced = glacier.model_copy(update={"ocean": icefem.Ocean(density=sheet.water_density, **ocean)})
    control, changed = (
        np.diff(icefem.run(each, "ssa", icefem.Time(end=years)).timeseries["volume_above_flotation"]).sum()
        for each in (glacier, forced)
    )
    return control, changed, years * sheet.accumulation * exact.grounding_line


def unconfined_change(resolution: float, shift: float = 0.0, **ocean: Any) -> float:
    """What a century under this ocean does to MISMIP's steady flowline, where the right answer is nothing.

    It is the change in the volume above flotation, as a share of the ice that crosses the grounding line. The
    mesh is stretched so that its nodes there lie `shift` cells further out.
    """
    control, changed, snow = _unconfined(resolution, shift, 1, 100, ocean)
    return float((changed - control) / snow)


def unconfined_retreat(resolution: float, shift: float = 0.0, **ocean: Any) -> float:
    """The same, as a share of the loss in 50 years from ice that is ten times too soft, and so retreats."""
    control, changed, _ = _unconfined(resolution, shift, 10, 50, ocean)
    return float((changed - control) / -control)


def grounding_line(result: icefem.Result, y: float, treatment: str = "subgrid") -> float:
    """Where the ice first floats along a row of the mesh (km), as icefem places it."""
    row = np.flatnonzero(np.isclose(result.y, y))
    row = row[np.argsort(result.x[row])]
    afloat = int(np.argmax(result["flotation"][row] < 0))
    ends = row[[afloat, afloat - 1]]
    level = result["flotation"][ends] / result["thickness"][ends] ** (2 if treatment == "subgrid" else 0)
    return float(np.interp(0, level, result.x[ends]) / 1e3)
