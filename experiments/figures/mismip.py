"""The figures and tables of mismip.py."""

from collections.abc import Iterator

import numpy as np
from study import Row, Study

from .cells import beside, fixed, length

TREATMENTS = ["subgrid", "fraction", "none"]


def _cycles(study: Study, name: str, connectivities: list[float], **wanted: str) -> None:
    with study.figure(name, (1.5 + 2.6 * len(connectivities), 6)) as figure:
        grid = figure.subplots(2, len(connectivities), sharex="col", sharey="row", squeeze=False)
        for (above, below), connectivity in zip(grid.T, connectivities, strict=True):
            rows = study.rows(connectivity=connectivity, **wanted)
            above.plot(rows[0]["benchmark"], "k_", markersize=12, label="benchmark")
            for row in rows:
                label = f"{length(row['resolution'])}, {row['treatment']}"
                above.plot(row["position"], ".-", linewidth=1, label=label)
                below.plot(row["position"] - row["benchmark"], ".-", linewidth=1)
            above.set_title(f"p = {connectivity:g}")
            below.set(xlabel="stage", yscale="symlog", xticks=np.arange(0, len(rows[0]["position"]), 4))
            below.yaxis.set_major_formatter("{x:g}")
            below.grid(alpha=0.3)
        grid[0, 0].set_ylabel("grounding line (km)")
        grid[1, 0].set_ylabel("error (km)")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _convergence(study: Study, bed: str, connectivities: list[float]) -> None:
    with study.figure(f"convergence-{bed}", (max(1 + 2.2 * len(connectivities), 7), 3.6)) as figure:
        panels = figure.subplots(1, len(connectivities), sharey=True, squeeze=False)[0]
        for axes, connectivity in zip(panels, connectivities, strict=True):
            for index, treatment in enumerate(TREATMENTS):
                rows = study.rows(bed=bed, connectivity=connectivity, treatment=treatment)
                sizes = [row["resolution"] / 1e3 for row in rows]
                if rows:
                    axes.loglog(sizes, [row["max_error"] for row in rows], f"C{index}o-", label=treatment)
                if rows and treatment != "subgrid":
                    theirs = [row.get("paper_max_error", np.nan) for row in rows]
                    axes.loglog(sizes, theirs, f"C{index}x:", label=f"{treatment}, Leguy et al.")
            ticks = np.unique(study.column("resolution", bed=bed)) / 1e3
            axes.set(title=f"p = {connectivity:g}", xlabel="cell size (km)")
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_xticks([], minor=True)
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(alpha=0.3)
        panels[0].set_ylabel("largest error (km)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)


def _cell(row: Row, name: str) -> str:
    published = None if row["treatment"] == "subgrid" else row.get(f"paper_{name}")
    cell = fixed(row[name], 1 if abs(row[name]) < 100 else 0)
    return beside(cell, published and f"{published:g}")


def _lines(study: Study, bed: str, connectivities: list[float], name: str) -> Iterator[list[str | None]]:
    for treatment in TREATMENTS:
        for resolution in sorted(set(study.column("resolution", bed=bed, treatment=treatment)), reverse=True):
            rows = study.rows(bed=bed, treatment=treatment, resolution=resolution)
            cells = {row["connectivity"]: _cell(row, name) for row in rows}
            yield [f"`{treatment}`", length(resolution), *map(cells.get, connectivities)]


def report(study: Study) -> None:
    for bed in sorted(set(study.column("bed"))):
        connectivities = sorted(set(study.column("connectivity", bed=bed)))
        first, *others = (each for each in TREATMENTS if study.rows(bed=bed, treatment=each))
        _cycles(study, f"mismip-{bed}", connectivities, bed=bed, treatment=first)
        for treatment in others:
            _cycles(study, f"mismip-{bed}-{treatment}", connectivities, bed=bed, treatment=treatment)
        _convergence(study, bed, connectivities)
        header = ["Treatment", "Cells", *(f"p = {each:g}" for each in connectivities)]
        for title, name in ("error", "max_error"), ("return", "final_minus_initial"):
            study.table(f"{bed}-{title}", header, _lines(study, bed, connectivities, name))
