"""The figures of fssa_time_step.py."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from setups.fssa import explicit_limit
from study import Row, Study

_COLOURS = {"sia": "C3", "w-sia": "C1", "w-sia-stokes": "C0", "stokes": "k"}
_DASHES = {0: ":", 1: "--", 3: "-"}


def _style(row: Row) -> dict[str, Any]:
    name = row["model"] + (f", θ = {row['theta']:g}" if row["theta"] else "")
    return {"color": _COLOURS[row["model"]], "ls": _DASHES[row["theta"]], "label": name}


def _curves(axes: Axes, rows: list[Row], across: str, up: str) -> None:
    """A line for each scheme, with crosses where it is upwinded."""
    schemes: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        schemes.setdefault((row["model"], row["theta"], row["upwind"]), []).append(row)
    for (*_, upwind), line in schemes.items():
        points = ([row[name] for row in line] for name in (across, up))
        axes.loglog(*points, marker="x" if upwind else ".", **_style(line[0]))
    axes.grid(color="0.9")


def _legend(figure: Figure) -> None:
    lines = {line.get_label(): line for axes in figure.axes[::-1] for line in axes.lines[::-1]}
    names = sorted(map(str, lines))
    figure.legend([lines[name] for name in names], names, loc="outside upper center", ncols=5)


def _limits(study: Study, cases: list[str]) -> None:
    """A panel for each test that ran on several meshes."""
    tests = [("modes", "slab"), *(("energy", case) for case in cases)]
    panels = {}
    for (part, case), upwind in itertools.product(tests, (False, True)):
        rows = study.rows(part=part, case=case, upwind=upwind)
        if len({row["spacing"] for row in rows}) > 1:
            panels[f"{case}, {part}{', upwind' * upwind}"] = rows
    lines = -(-len(panels) // 3)
    with study.figure("limits", (11, 1 + 3.2 * lines)) as figure:
        grid = figure.subplots(lines, min(len(panels), 3), sharey=True, squeeze=False)
        for axes, (title, rows) in zip(grid.flat, panels.items(), strict=False):
            spacings = np.unique([row["spacing"] for row in rows])
            if rows[0]["part"] == "modes":
                axes.loglog(spacings, explicit_limit(spacings), color="0.85", lw=6, label="dx² / 2C₃")
            _curves(axes, rows, "spacing", "step")
            axes.set(title=title, xlabel="dx (m)")
            axes.set_xticks(spacings, [f"{spacing:g}" for spacing in spacings])
            axes.set_xticks([], minor=True)
        for axes in grid[:, 0]:
            axes.set_ylabel("longest step (a)")
        for axes in grid.flat[len(panels) :]:
            axes.remove()
        _legend(figure)


def _theta_and_order(study: Study) -> None:
    with study.figure("theta-and-order", (11, 4.2)) as figure:
        left, right = figure.subplots(1, 2)
        for spacing in dict.fromkeys(study.column("spacing", part="theta").tolist()):
            sweep = (study.column(name, part="theta", spacing=spacing) for name in ("theta", "step"))
            left.semilogy(*sweep, marker=".", label=f"dx = {spacing:g} m")
        left.set(title="w-sia-stokes on the slab", xlabel="θ", ylabel="longest step (a)")
        for row in study.rows(part="order"):
            style = _style(row) | {"ls": "-" if row["order"] == 2 else "--"}
            style["label"] += f", order {row['order']}: {row['exponent']:.2f}"
            right.loglog(row["steps"], row["changes"], marker=".", **style)
        right.set(title="convergence in time", xlabel="step (a)", ylabel="change on halving the step (m)")
        left.legend()
        right.legend(fontsize="small")


def _accuracy(study: Study, cases: list[str]) -> None:
    with study.figure("accuracy", (4.2 * len(cases), 4.6)) as figure:
        for axes, case in zip(figure.subplots(1, len(cases), squeeze=False)[0], cases, strict=True):
            rows = study.rows(part="accuracy", case=case)
            _curves(axes, rows, "run_seconds", "error")
            axes.tick_params(which="minor", labelbottom=False)
            axes.set(
                title=f"{case}, {rows[0]['years']} years", xlabel="run time (s)", ylabel="thickness error (m)"
            )
        _legend(figure)


def _long_runs(study: Study, cases: list[str]) -> None:
    upwinding = list(dict.fromkeys(study.column("upwind", part="long run").tolist()))
    with study.figure("long-runs", (max(5.5 * len(cases), 9), 1 + 3 * len(upwinding))) as figure:
        for line, upwind in zip(
            figure.subplots(len(upwinding), len(cases), squeeze=False), upwinding, strict=True
        ):
            for axes, case in zip(line, cases, strict=True):
                rows = [row for row in study.rows(part="long run", case=case, upwind=upwind) if "x" in row]
                for row in rows:
                    axes.plot(row["x"] / 1e3, row["bed"] + row["thickness"], lw=1, **_style(row))
                for row in rows[:1]:
                    axes.fill_between(row["x"] / 1e3, row["bed"], row["bed"].min() - 100, color="0.8")
                axes.set(
                    title=f"{case}{', upwind' * upwind}, year 10,000", xlabel="x (km)", ylabel="elevation (m)"
                )
        _legend(figure)


def draw(study: Study, cases: list[str]) -> None:
    _limits(study, cases)
    _accuracy(study, cases)
    if "slab" in cases:
        _theta_and_order(study)
    if sheets := [case for case in cases if case != "slab"]:
        _long_runs(study, sheets)
