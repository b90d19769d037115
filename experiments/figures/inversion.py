"""The figures and tables of inversion.py."""

import numpy as np
from matplotlib.colors import Normalize
from study import Row, Study

from .cells import MODELS, fixed, number

_CASES = {
    "larsen_c": "Larsen C, 1 km, SSA",
    "pine_island": "Pine Island, 1 km, SSA",
    "helheim": "Helheim, 300 m, SSA",
    "greenland": "Greenland, 16 km, MOLHO",
    "antarctica": "Antarctica, 32 km, MOLHO",
    "mer_de_glace": "Mer de Glace, 100 m, MOLHO",
}
_CONTROLS = {"larsen_c": "Rate factor", "antarctica": "Friction and rate factor", "mer_de_glace": "Thickness"}
_VARIANTS = {
    "grounded": "Friction, to the grounded ice alone",
    "both": "Friction and rate factor",
    "soundings": "Friction and thickness, with soundings",
    "thickening": "The same, with the thickening too",
}


def _thicknesses(study: Study, row: Row) -> None:
    with study.figure("mer-de-glace", (10, 5.5)) as figure:
        panels = figure.subplots(1, 3, sharey=True)
        titles = {"fitted": "fitted to the speed", "millan": "Millan et al. (2022)", "igm": "IGM"}
        x, y = np.unique(row["x"]) / 1e3, np.unique(row["y"]) / 1e3
        for axes, (name, title) in zip(panels, titles.items(), strict=True):
            values = np.ma.masked_less_equal(row[name].reshape(len(y), -1), 0)
            colours = axes.pcolormesh(x, y, values, norm=Normalize(0, 600), cmap="viridis")
            volume = row["volume_km3" if name == "fitted" else f"{name}_km3"]
            axes.set(title=f"{title}: {volume:.2f} km³", xlabel="x (km)", aspect="equal")
        panels[0].set_ylabel("y (km)")
        figure.colorbar(colours, ax=panels, label="thickness (m)", extend="max", shrink=0.8)


def _misfit(row: Row) -> str:
    return f"{number(row['misfit'])} ({number(100 * row['misfit'] / row['rms_speed'], 2)}%)"


def _fitted(row: Row) -> list[str]:
    variant = row["variant"].removesuffix(" half")
    return [_CASES[row["case"]], _VARIANTS.get(variant) or _CONTROLS.get(row["case"], "Friction")]


def report(study: Study) -> None:
    fits = [row for case in _CASES for row in study.rows(case=case) if "misfit" in row]
    study.table(
        "fits",
        ["Glacier", "What is fitted", "Iterations", "Seconds", "First misfit", "Last misfit"],
        (
            [
                *_fitted(row),
                row["iterations"],
                fixed(row["seconds"], 0),
                number(row["first_misfit"]),
                _misfit(row),
            ]
            for row in fits
            if "held_back" not in row
        ),
    )
    study.table(
        "held-back",
        ["Glacier", "What is fitted", "Misfit on the squares fitted", "On the others"],
        (
            [*_fitted(row), number(row["misfit"]), number(row["held_back"])]
            for row in fits
            if "held_back" in row
        ),
    )
    study.table(
        "forward",
        ["Glacier", "What is fitted", "Steps", "Change in volume", "Peak speed, first and last (m/a)"],
        (
            [
                *_fitted(row),
                row["steps"],
                f"{number(row['volume_percent'], 2)}%",
                f"{number(row['first_peak'])} and {number(row['last_peak'])}",
            ]
            for case in _CASES
            for row in study.rows(case=case)
            if "volume_percent" in row
        ),
    )
    study.table(
        "twins",
        ["Control", "Model", "Cells", "Error in the control, rms", "Iterations"],
        (
            [
                row["control"].replace("_", " ").capitalize(),
                MODELS[row["model"]],
                f"{row['cells']} by {row['cells']}" if row["in_map"] else f"{row['cells']}, on a flowline",
                f"{fixed(100 * row['error'])}%",
                row["iterations"],
            ]
            for row in study.rows(case="twins")
        ),
    )
    for row in fits:
        if "fitted" in row:
            _thicknesses(study, row)
