"""The figures and tables of ismip_hom.py."""

from collections.abc import Iterator
from typing import Any

from setups.ismip import LENGTHS, misfit
from setups.ismip_participants import SHARES, curves
from study import Study

from .cells import MODELS, beside, fixed, length, number

_ORDER = ("stokes", "blatter-pattyn", "molho", "molho-published", "ssa", "w-sia-stokes", "w-sia", "sia")
# Dias dos Santos et al. (2022) give the size of MOLHO's difference from Blatter-Pattyn (%), at some lengths.
_PAPER_PEAKS: dict[str, dict[int, float]] = {"A": {5: 60, 20: 11, 40: 4, 160: 2}, "C": {5: 0.05, 160: 1.2}}
# Their Appendix A: the most that 3, 5 and 10 points differ from 15 (%).
_PAPER_POINTS = {"A": (1, 0.1, 0.0005), "C": (1, 0.1, 0.0005), "E": (3, 0.5, 0.005)}


def _curves(study: Study, experiment: str) -> None:
    cases = sorted(set(study.column("case", experiment=experiment)))
    panels = [(case, name) for name in ("speed", "elevation")[: 1 + (experiment == "F")] for case in cases]
    columns = 3 if len(panels) > 4 else min(len(panels), 2)
    rows = -(-len(panels) // columns)
    with study.figure(f"ismip-hom-{experiment.lower()}", (max(3.6 * columns, 7), 2.8 * rows + 0.8)) as figure:
        for axes, (case, name) in zip(
            figure.subplots(rows, columns, squeeze=False).flat, panels, strict=False
        ):
            peers = curves(study.data, experiment, case, name)
            if "stokes_min" in peers:
                span = peers["stokes_min"], peers["stokes_max"]
                axes.fill_between(SHARES, *span, color="0.88", label="participants: Stokes")
            if "bp_median" in peers:
                axes.plot(SHARES, peers["bp_median"], "k:", label="participants: Blatter-Pattyn median")
            for row in study.rows(experiment=experiment, case=case):
                colour = f"C{_ORDER.index(row['model'])}"
                if row["model"] in _ORDER[-3:]:
                    axes.set_ylim(axes.get_ylim())  # They overshoot far on short waves.
                axes.plot(SHARES, row[name], color=colour, linewidth=1.1, label=MODELS[row["model"]])
            title = ("no slip", "slip")[case] if experiment in "EF" else f"{case} km"
            axes.set(
                title=f"{experiment}, {title}",
                xlabel="x / L",
                ylabel="m/a" if name == "speed" else "elevation (m)",
            )
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns + 1, fontsize="small"
        )


def _one(study: Study, name: str, **wanted: Any) -> Any:
    return next((row.get(name) for row in study.rows(**wanted)), None)


def _misfit(study: Study, **wanted: Any) -> str | None:
    found = _one(study, "misfit_percent", **wanted)
    return None if found is None else fixed(found, 2 if found < 10 else 0)


def _molho_lines(study: Study) -> Iterator[list[Any]]:
    for experiment, paper in _PAPER_PEAKS.items():
        for model in "molho", "molho-published":
            cells = []
            for case in LENGTHS:
                own, full = (
                    _one(study, "peak", experiment=experiment, case=case, model=each)
                    for each in (model, "blatter-pattyn")
                )
                published = paper.get(case) if model != "molho" else None
                cells.append(own and beside(fixed(100 * (own / full - 1), 2), published))
            yield [experiment, MODELS[model], *cells]


def _tables(study: Study) -> None:
    lengths = [f"{each} km" for each in LENGTHS]
    study.table(
        "periodic",
        ["Model", "Experiment", *lengths],
        (
            [
                MODELS[model],
                each,
                *(_misfit(study, experiment=each, case=case, model=model) for case in LENGTHS),
            ]
            for model in _ORDER[:2]
            for each in "ABCD"
        ),
    )
    cases = [(experiment, case) for experiment in "EF" for case in (0, 1)]
    study.table(
        "e-and-f",
        ["Model", *(f"{experiment}, {('no slip', 'slip')[case]}" for experiment, case in cases)],
        (
            [
                MODELS[model],
                *(_misfit(study, experiment=each, case=case, model=model) for each, case in cases),
            ]
            for model in _ORDER[:3]
        ),
    )
    study.table("molho", ["Experiment", "Model", *lengths], _molho_lines(study))
    meshes = dict.fromkeys((row["cells"], row["width"]) for row in study.rows(part="slip zone"))
    study.table(
        "slip-zone",
        ["Width of the zone", "Cells", "Blatter-Pattyn", "Stokes"],
        (
            [
                length(width),
                length(5000 / cells),
                *(
                    f"{fixed(row['peak'])} ({fixed(row['misfit_percent'])}%)"
                    for row in study.rows(part="slip zone", cells=cells, width=width)
                ),
            ]
            for cells, width in meshes
        ),
    )
    counted = [(experiment, case) for experiment in "AC" for case in (5, 80)]
    study.table(
        "krylov",
        ["Model", *(f"{experiment}, {case} km" for experiment, case in counted)],
        (
            [
                MODELS[model],
                *(" and ".join(map(fixed, row["steps"])) for row in study.rows(part="krylov", model=model)),
            ]
            for model in _ORDER[:2]
        ),
    )


def _integration(study: Study, experiments: list[str]) -> None:
    lines = []
    with study.figure("molho-integration", (1 + 3.2 * len(experiments), 3.8)) as figure:
        panels = figure.subplots(1, len(experiments), squeeze=False)[0]
        for axes, experiment in zip(panels, experiments, strict=True):
            for model in "molho", "molho-published":
                *rows, best = study.rows(part="integration", of=experiment, model=model)
                paper = _PAPER_POINTS[experiment] if model != "molho" else [None] * 3
                errors = (number(misfit(row["speed"], best["speed"]), 2) for row in rows)
                lines.append([experiment, MODELS[model], *map(beside, errors, paper)])
            for row, dashes in zip((*rows, best), ("-", "-", "--", ":"), strict=True):
                axes.plot(SHARES, row["speed"], dashes, label=f"{row['points']} points")
            title = "E, no slip" if experiment == "E" else f"{experiment}, 5 km"
            axes.set(title=title, xlabel="x / L", ylabel="surface speed (m/a)")
            axes.ticklabel_format(useOffset=False)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    study.table("integration", ["Experiment", "Model", "3 points", "5 points", "10 points"], lines)


def report(study: Study) -> None:
    for experiment in "ABCDEF":
        if study.rows(experiment=experiment):
            _curves(study, experiment)
    _tables(study)
    if integrated := sorted(set(study.column("of", part="integration"))):
        _integration(study, integrated)
