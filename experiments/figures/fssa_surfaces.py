"""The figures and tables of fssa_surfaces.py."""

import numpy as np
from study import Row, Study

from .cells import MODELS, beside, number

_SCHEMES = {
    "w-sia": "icefem, `hydrostatic`",
    "w-sia-published": "icefem, `published`",
    "projected": "The paper's whole scheme",
    "fixed": "The same, with a viscosity that ignores the bump's slope",
}


def _name(row: Row) -> str:
    return MODELS[row["model"]] + ", with FSSA" * bool(row["theta"]) + ", upwind" * row["upwind"]


def _departure(row: Row, reference: Row) -> np.ndarray:
    return row["thickness"][-1] - reference["thickness"][reference["years"] == row["years"][-1]][0]


def _errors(study: Study, reference: Row, unit: str, factor: float) -> None:
    study.table(
        reference["case"],
        ["Model", "Step (years)", f"Difference from Stokes, rms ({unit})", f"At the worst node ({unit})"],
        (
            [
                _name(row),
                beside(f"{row['step']:g}", row["paper_step"]),
                number(factor * np.sqrt(np.mean(_departure(row, reference) ** 2)), 2),
                number(factor * np.abs(_departure(row, reference)).max(), 2),
            ]
            for row in study.rows(part=reference["case"])
        ),
    )


def _slab(study: Study, reference: Row) -> None:
    x = reference["x"] / 1e3
    with study.figure("slab", (11, 4.2)) as figure:
        history, models = figure.subplots(1, 2)
        for year, thickness in zip(reference["years"], reference["thickness"], strict=True):
            history.plot(x, thickness - 1000, label=f"year {year:g}")
        history.set(title="Stokes", xlabel="x (km)", ylabel="height of the bump (m)")
        models.plot(x, reference["thickness"][1] - 1000, "k", linewidth=2.5, label="Stokes")
        for row, dashes in zip(study.rows(part="slab"), ("-", "-", "-", "-", "--"), strict=True):
            models.plot(x, row["thickness"][-1] - 1000, dashes, linewidth=1.1, label=_name(row))
        models.set(title="Each model in year 6", xlabel="x (km)")
        history.legend()
        models.legend(fontsize="small", loc="lower left")
    _errors(study, reference, "mm", 1e3)


def _greenland(study: Study, reference: Row) -> None:
    x, bed = reference["x"] / 1e3, reference["bed"]
    with study.figure("greenland", (11, 8.5)) as figure:
        panels = figure.subplots(3, 2, sharex=True, sharey=True)
        for axes, row in zip(panels.flat, study.rows(part="greenland"), strict=True):
            axes.fill_between(x, bed, bed.min() - 100, color="0.8")
            axes.plot(x, bed + reference["thickness"][-1], "k", linewidth=2.5, label="Stokes")
            axes.plot(x, bed + row["thickness"][-1], "C1", linewidth=1, label="the model")
            axes.set(
                title=f"{_name(row)}: steps of {row['step']:g} years", xlabel="x (km)", ylabel="elevation (m)"
            )
            axes.label_outer()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    _errors(study, reference, "m", 1)


def _steps(row: Row) -> str:
    limit = number(row["limit"], 2) if np.isfinite(row["limit"]) else "none"
    return f"{limit}; {row['passed']} of {row['needed']}"


def report(study: Study) -> None:
    if study.rows(part="w-sia"):
        lines = ([name, *map(_steps, study.rows(scheme=scheme))] for scheme, name in _SCHEMES.items())
        study.table("w-sia", ["W-SIA", "No FSSA", "θ = 1", "θ = 3"], lines)
    for reference in study.rows(part="reference"):
        (_slab if reference["case"] == "slab" else _greenland)(study, reference)
