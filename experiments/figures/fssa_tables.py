"""The tables of fssa_time_step.py."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from study import Row, Study

from .cells import MODELS, beside, fixed, length, number

type Scheme = tuple[str, float]

# The paper's longest steps (years), on the meshes of its accuracy runs, without upwinding and with it.
_PAPER_STEPS: dict[tuple[str, bool], dict[Scheme, float]] = {
    (case, upwind): {
        scheme: step
        for scheme, step in zip(
            [("sia", 0), ("w-sia", 0), ("w-sia", 1), ("w-sia-stokes", 0), ("w-sia-stokes", 1)],
            steps,
            strict=True,
        )
        if step
    }
    for case, upwind, steps in [
        ("slab", False, (0.008, 0.04, 12, 1.8, 6)),
        ("ice cap 3000 m", False, (0.16, 1, 50, 1.6, 50)),
        ("Greenland", False, (0, 0.76, 5, 1.37, 249)),
        ("Greenland", True, (0, 0, 800, 0, 800)),
    ]
}


def _title(case: str) -> str:
    if case == "Greenland's section":
        return "`greenland_section.toml`"
    return "Ice cap" if case.startswith("ice cap") else case.capitalize()


def _step(row: Row) -> str:
    return number(row["step"], 2) if np.isfinite(row["step"]) else "no limit"


def _by_scheme(study: Study, name: str, columns: dict[str, Callable[[Row], str]], part: str) -> None:
    """A line for each model and theta that the part has. A column is a function of those two."""
    schemes = dict.fromkeys((row["model"], row["theta"]) for row in study.rows(part=part))
    study.table(
        name,
        ["Model", "θ", *columns],
        (
            [
                MODELS[model],
                f"{theta:g}",
                *(cell({"model": model, "theta": theta}) for cell in columns.values()),
            ]
            for model, theta in schemes
        ),
    )


def _column(study: Study, cell: Callable[[Row], str], **wanted: Any) -> Callable[[Row], str]:
    return lambda scheme: ", ".join(map(cell, study.rows(**wanted, **scheme)))


def _limits(study: Study, cells: dict[str, int]) -> None:
    def with_paper(row: Row) -> str:
        steps = _PAPER_STEPS.get((row["case"], row["upwind"]), {})
        return beside(_step(row), None if study.quick else steps.get((row["model"], row["theta"])))

    columns = {}
    for case, count in cells.items():
        for upwind in dict.fromkeys(study.column("upwind", part="energy").tolist()):
            wanted = {"part": "energy", "case": case, "cells": count, "upwind": upwind}
            title = f"{_title(case)}, {length(study.rows(**wanted)[0]['spacing'])}"
            columns[f"{_title(case)}, upwind" if upwind else title] = _column(study, with_paper, **wanted)
    _by_scheme(study, "energy", columns, "energy")


def _modes(study: Study) -> None:
    def column(part: str, spacing: float, upwind: Any = False) -> Callable[[Row], str]:
        return _column(study, _step, part=part, spacing=spacing, upwind=upwind)

    finest = min(study.column("spacing", part="modes"))
    columns = {length(spacing): column("modes", spacing) for spacing in (1000, 250, finest)}
    columns["250 m, 4 layers"] = column("few layers", 250)
    columns["250 m, default damping"] = column("default damping", 250, "high-order")
    columns["1 km, in three dimensions"] = column("3-D", 1000)
    _by_scheme(study, "modes", columns, "modes")


def _exponents(study: Study, cases: list[str]) -> None:
    def power(name: str, paper: Callable[[Row], str | None] = lambda _: None) -> Callable[[Row], str]:
        return lambda row: beside(fixed(row[name], 2) if np.isfinite(row[name]) else "no fit", paper(row))

    def gamma(row: Row) -> str | None:
        """Their Table 5."""
        if row["theta"] > 1:
            return None
        return "2" if row["model"] in ("sia", "w-sia") and not row["theta"] else "1"

    def cost(row: Row) -> str | None:
        return (theirs := gamma(row)) and f"{1 + int(theirs) / 2 + 0.05 * (row['model'] != 'sia'):g}"

    columns = {
        _title(case): _column(
            study,
            power("exponent"),
            part="exponent",
            case=case,
            fitted="modes" if case == "slab" else "energy",
            upwind=False,
        )
        for case in cases
    }
    columns["Worst"] = _column(study, power("exponent", gamma), part="cost", upwind=False)
    columns["Power of m"] = _column(study, power("cost_power_multigrid", cost), part="cost", upwind=False)
    _by_scheme(study, "exponents", columns, "cost")


def _weights(study: Study, cases: list[str]) -> None:
    def long(row: Row) -> str:
        return number(row["error"], 2) if np.isfinite(row["error"]) else "fails"

    def automatic(row: Row) -> str:
        if not np.isfinite(row["automatic_error"]):
            return "fails"
        return f"{number(row['automatic_error'], 2)} in {row['steps_taken']}"

    columns = {
        f"{_title(case)}, {kind}": _column(study, cell, part="weight", case=case)
        for kind, cell in (("20 steps", long), ("automatic", automatic))
        for case in cases
    }
    _by_scheme(study, "weights", columns, "weight")


def _long_runs(study: Study, cases: list[str]) -> None:
    def roughness(row: Row) -> str:
        if "failure" not in row:
            return number(row["roughness"], 2)
        year = re.search(r"year (\d+)", row["failure"])
        return f"year {year[1]}" if year else "fails"

    columns = {
        _title(case) + ", upwind" * upwind: _column(
            study, roughness, part="long run", case=case, upwind=upwind
        )
        for case in cases
        for upwind in dict.fromkeys(study.column("upwind", part="long run").tolist())
    }
    _by_scheme(study, "long-runs", columns, "long run")
    rows = study.rows(part="default long run")
    study.table(
        "default-long-runs",
        ["Glacier", *dict.fromkeys(MODELS[row["model"]] for row in rows)],
        (
            [_title(case), *(fixed(row["roughness"]) for row in rows if row["case"] == case)]
            for case in dict.fromkeys(row["case"] for row in rows)
        ),
    )


def write(study: Study, cells: dict[str, int]) -> None:
    """`cells` has each case's mesh for the table of limits."""
    _limits(study, cells)
    _exponents(study, list(cells))
    _weights(study, list(cells))
    _long_runs(study, [case for case in cells if case != "slab"])
    if "slab" in cells:
        _modes(study)
