"""The tables and pictures of the meshes that adapt."""

import numpy as np
from matplotlib.tri import Triangulation
from study import Row, Study

from figures.cells import fixed, length


def _mismip(study: Study) -> None:
    header = [
        "Bed",
        "p",
        "Finest cells",
        "Largest error (km)",
        "End less start (km)",
        "Most cells",
        "Longest stage (ka)",
    ]
    lines = [
        [
            row["bed"].capitalize(),
            row["connectivity"],
            length(row["resolution"]),
            fixed(row["max_error"], 2),
            fixed(row["final_minus_initial"], 2),
            row["most_cells"],
            fixed(row["longest_stage"] / 1e3, 0),
        ]
        for row in study.rows(part="mismip")
    ]
    study.table("mismip", header, lines)


def _mismip3d(study: Study) -> None:
    rows = study.rows(part="mismip3d")
    uniform = next((row for row in rows if not row["adapt"]), rows[0])
    header = ["Mesh", "Most cells", "P75S at y = 0 and 50 km", "P75R at y = 0 and 50 km"]
    header += ["Furthest from the uniform mesh's lines (km)", "Changes of mesh", "Seconds"]
    lines = [
        [
            f"{'Adapts to' if row['adapt'] else 'Uniform'} {length(row['resolution'])}",
            f"{row['most_cells']:,}",
            *(f"{fixed(shifts[0], 2)} and {fixed(shifts[-1], 2)}" for shifts in row["shifts"]),
            None if row is uniform else fixed(np.abs(row["shifts"] - uniform["shifts"]).max(), 2),
            row["remeshings"] or None,
            fixed(row["processor_seconds"], 0),
        ]
        for row in rows
    ]
    study.table("mismip3d", header, lines)


def _draw_mesh(study: Study, name: str, size: tuple[float, float], title: str, **mesh: np.ndarray) -> None:
    x, y, cells, shade = mesh["x"] / 1e3, mesh["y"] / 1e3, mesh["cells"], mesh["shade"]
    with study.figure(name, size) as figure:
        axes = figure.subplots()
        axes.tricontourf(
            Triangulation(x, y, cells), shade, levels=[-1e5, 0, 1e5], colors=["#b9dcf2", "#f3ede2"]
        )
        axes.triplot(x, y, cells, color="#22313f", lw=0.2)
        axes.set(title=title, xlabel="x (km)", ylabel="y (km)", aspect="equal", xlim=(330, 560))


def _mismip_plus(study: Study, row: Row) -> None:
    header = ["Run", "Line at the start (km)", "Loss above flotation (km³)", "Loss of grounded area (km²)"]
    header += ["Line after a century (km)", "Most cells", "Changes of mesh", "Seconds"]
    ours = [f"Adapts to {length(row['resolution'])}", fixed(row["first_line"]), fixed(row["loss"], 0)]
    ours += [fixed(row["area_lost"], 0), fixed(row["grounding_line"]), f"{row['most_cells']:,}"]
    study.table("mismip-plus", header, [[*ours, row["remeshings"], fixed(row["processor_seconds"], 0)]])
    mesh = {name: row[name] for name in ("x", "y", "cells")}
    _draw_mesh(
        study, "mesh", (11, 2.7), "The mesh after Ice1r. Floating ice is blue", shade=row["flotation"], **mesh
    )


def _antarctica(study: Study, fit: Row, century: Row) -> None:
    header = ["Phase", "Most cells", "Result", "Minutes"]
    results = [
        f"A misfit of {fit['misfit']:.1f} m/a, or {fit['misfit'] / fit['rms']:.1%} of the rms speed, after "
        f"{fit['iterations']} iterations",
        f"{1e3 * century['sea_level']:.1f} mm of sea level, in {century['steps']} steps on "
        f"{century['remeshings'] + 1} meshes",
    ]
    lines = [
        [
            name,
            f"{row['most_cells']:,}",
            words,
            fixed(row["seconds"] / 60, 0),
        ]
        for name, row, words in zip(("The fit", "A century"), (fit, century), results, strict=True)
    ]
    study.table("antarctica", header, lines)


def report(study: Study) -> None:
    if study.rows(part="mismip"):
        _mismip(study)
    if study.rows(part="mismip3d"):
        _mismip3d(study)
    for row in study.rows(part="mismip_plus"):
        _mismip_plus(study, row)
    if rows := study.rows(part="antarctica"):
        _antarctica(study, *rows)
