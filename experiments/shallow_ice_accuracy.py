"""How far each model is from Stokes as the aspect ratio falls, after Ahlkrona et al. (2013).

Ice a kilometre thick flows over a frozen bed with sinusoidal bumps. docs/shallow-ice.md has the results.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from figures.cells import beside, fixed, number, span
from matplotlib.axes import Axes
from setups.shallow_ice import RATE_FACTOR, Bumps, departures, relative_errors, surface_velocity
from study import Row, Study

import icefem

study = Study(__doc__)

LENGTHS = [10 * 2**power for power in range(11)]
"""km."""
AMPLITUDES = [0.5] if study.quick else [0.5, 0.1]
CELLS, LAYERS = (48, 10) if study.quick else (160, 20)
HEIGHTS = [0.05, 0.5, 0.75, 0.9, 0.95]
FIELDS = ["velocity", "shear_stress"]

# The paper's best SOSIA has a floor in the denominators, with a coefficient for each bump height.
BEST = {0.5: "sosia denominators boundary-layer 3", 0.1: "sosia denominators boundary-layer 1.5"}
CLASSICAL = {
    way: [
        f"sosia {way} classical {coefficient}"
        for coefficient in ([0.35] if study.quick else [0.11, 0.35, 1.12])
    ]
    for way in ("added", "floor")
}
RESCALED = [
    "sosia denominators classical 0.35",
    "sosia added boundary-layer 3",
    "sosia floor boundary-layer 3",
    "sosia denominators boundary-layer 4",
]
# W-SIAStokes may be followed by a min_stress, as a share of the driving stress.
HIGHER = ["w-sia-stokes 0.01", "molho", "blatter-pattyn", "w-sia-stokes"]
NAMES = {
    "blatter-pattyn": "`blatter-pattyn`, quadratic in the vertical",
    "molho": "`molho`",
    None: "`sosia`",
    "sia": "`sia`",
    "w-sia-stokes": "`w-sia-stokes`",
    "w-sia-stokes 0.01": "`w-sia-stokes`, `min_stress` 0.01 of the driving stress",
}
# Each ends with the paper's slopes.
SLOPES = [
    ("SIA", "sia", "All", 0, 0.1, (1.43, 1.38)),
    ("SIA", "sia", "Below 0.001", 0, 1e-3, (None, None)),
    ("SOSIA, `floor`, `classical`", "sosia floor classical 0.35", "Above 0.003", 3e-3, 0.1, (2.81, 2.51)),
]
CLAIMS = {
    BEST[0.5]: "Closer below 0.01",
    "sosia denominators boundary-layer 4": "Closer up to larger ratios, but by less",
    "sosia added classical 0.35": "Never closer",
}


def settings(scheme: str, bumps: Bumps) -> icefem.Model:
    """The flow law's regularisation is far below the default, since errors of a millionth are measured."""
    words: list[Any] = scheme.split()
    if words[0] == "sosia":
        sosia = icefem.Sosia(regularisation=words[1], scaling=words[2], coefficient=float(words[3]))
        return icefem.Model(name="sosia", sosia=sosia)
    return icefem.Model(
        name=words[0],
        vertical_degree=2,
        min_strain_rate=1e-7 * RATE_FACTOR * bumps.stress**3,
        min_stress=bumps.stress * float(words[1]) if words[1:] else None,
    )


@lru_cache(maxsize=1)
def stokes(bumps: Bumps) -> dict[str, np.ndarray]:
    return departures(bumps, settings("stokes", bumps))


def errors(scheme: str, kilometres: int, amplitude: float, cells: int, layers: int) -> Row:
    """Relative L2 errors against Stokes, over the whole ice and at heights above the bed."""
    bumps = Bumps(1e3 * kilometres, amplitude, cells, layers)
    row = {"aspect_ratio": bumps.aspect_ratio}
    for field, departure in departures(bumps, settings(scheme, bumps)).items():
        row[field], by_layer = relative_errors(bumps, field, departure, stokes(bumps)[field])
        row |= {f"{field}_at_{height}": np.interp(height, bumps.heights, by_layer) for height in HEIGHTS}
    return row


def curve(
    name: str, scheme: str, amplitude: float = 0.5, cells: int = CELLS
) -> tuple[np.ndarray, np.ndarray]:
    wanted = {"scheme": scheme, "amplitude": amplitude, "cells": cells}
    return study.column("aspect_ratio", **wanted), study.column(name, **wanted)


def slopes(fitted: str, amplitude: float, smallest: float, largest: float) -> Row:
    """The power of the aspect ratio that the errors follow, between these two."""
    row = {}
    for field in FIELDS if fitted.split()[0] in ("sia", "sosia") else FIELDS[:1]:
        ratios, sizes = curve(field, fitted, amplitude)
        within = (ratios >= smallest) & (ratios <= largest)
        row[f"{field}_slope"] = np.polyfit(np.log(ratios[within]), np.log(sizes[within]), 1)[0]
    return row


def profile(drawn: str, kilometres: int) -> Row:
    bumps = Bumps(1e3 * kilometres, 0.5, CELLS, LAYERS)
    return {"u_surface": surface_velocity(bumps, settings(drawn, bumps))}


def shortest_within_a_percent(scheme: str, amplitude: float) -> str:
    sizes = curve("velocity", scheme, amplitude)[1]
    if sizes[-1] >= 0.01:
        return f"never: {fixed(100 * sizes[-1])}% remains"
    return str(LENGTHS[np.flatnonzero(sizes >= 0.01).max(initial=-1) + 1])


def against_sia(scheme: str) -> list[str]:
    """At how many lengths its velocity is closer to Stokes's, up to what aspect ratio, and how much."""
    ratios, sizes = curve("velocity", scheme)
    gain = curve("velocity", "sia")[1] / sizes
    count = f"{(gain > 1).sum()} of {len(gain)}"
    return (
        [count, f"{ratios[gain > 1].max():g}", span(gain[gain > 1], 2)]
        if any(gain > 1)
        else [count, "-", "-"]
    )


def label(axes: Axes, field: str, title: str) -> None:
    axes.set(title=title, xlabel="aspect ratio H / L", ylabel=f"relative error in {field.replace('_', ' ')}")
    axes.grid(color="0.9")


for amplitude in AMPLITUDES:
    schemes = ["sia", BEST[amplitude], *HIGHER]
    if amplitude == 0.5:
        schemes += [*CLASSICAL["added"], *CLASSICAL["floor"], *RESCALED]
    for kilometres in LENGTHS:
        place = {"kilometres": kilometres, "amplitude": amplitude}
        for scheme in schemes:
            study.run(errors, scheme=scheme, **place, cells=CELLS, layers=LAYERS)
        if amplitude == 0.5 and not study.quick:
            for scheme in schemes[:5]:  # How much of each error is the mesh's?
                study.run(errors, scheme=scheme, **place, cells=CELLS // 2, layers=LAYERS // 2)
    for scheme in schemes:
        for smallest, largest in [(0, 0.1), (0, 1e-3), (3e-3, 0.1)]:
            study.run(slopes, fitted=scheme, amplitude=amplitude, smallest=smallest, largest=largest)

with study.figure("models", (5.5 * len(AMPLITUDES), 5)) as figure:
    for axes, amplitude in zip(
        figure.subplots(1, len(AMPLITUDES), sharey=True, squeeze=False)[0], AMPLITUDES, strict=True
    ):
        for scheme in ["sia", BEST[amplitude], *HIGHER]:
            axes.loglog(
                *curve("velocity", scheme, amplitude),
                marker=".",
                label="sosia" if scheme == BEST[amplitude] else scheme,
            )
        axes.axhline(0.01, color="0.4", ls=":")
        label(axes, "velocity", f"bumps of {amplitude:.0%} of the thickness")
        axes.legend()

with study.figure("regularisation", (13, 8)) as figure:
    groups = {
        **{f"{way}, classical scaling": names for way, names in CLASSICAL.items()},
        "others": [BEST[0.5], *RESCALED],
    }
    for panels, field in zip(figure.subplots(2, 3, sharex=True, sharey="row"), FIELDS, strict=True):
        for axes, (title, names) in zip(panels, groups.items(), strict=True):
            axes.loglog(*curve(field, "sia"), color="k", lw=2.5, label="sia")
            for scheme in names:
                axes.loglog(*curve(field, scheme), marker=".", label=scheme.removeprefix("sosia "))
            label(axes, field, title)
            axes.legend(fontsize="small")
            axes.label_outer()

with study.figure("layers", (13, 8)) as figure:
    for panels, field in zip(figure.subplots(2, 3, sharex=True, sharey="row"), FIELDS, strict=True):
        for axes, scheme in zip(panels, ["sia", "sosia added classical 0.35", BEST[0.5]], strict=True):
            axes.loglog(*curve(field, scheme), color="k", lw=2.5, label="whole ice")
            for height in HEIGHTS:
                axes.loglog(*curve(f"{field}_at_{height}", scheme), label=f"{height} H above the bed")
            label(axes, field, scheme)
            axes.label_outer()
    figure.axes[0].legend(fontsize="small")

with study.figure("surface", (11, 4.4)) as figure:  # The paper's Fig. 3.
    for axes, kilometres in zip(figure.subplots(1, 2), (160, 40), strict=True):
        for scheme in ["stokes", "sia", *CLASSICAL["floor"]]:
            speed = study.run(profile, drawn=scheme, kilometres=kilometres)["u_surface"]
            style: dict[str, Any] = {"stokes": {"color": "k", "lw": 2.5}, "sia": {"color": "k", "ls": ":"}}
            name = scheme.replace(" floor classical", ", C =")
            axes.plot(np.linspace(0, 1, len(speed)), speed, label=name, **style.get(scheme, {}))
            if scheme == "sia":
                axes.set_ylim(-0.25 * speed.max(), 1.5 * speed.max())
        axes.set(title=f"aspect ratio 1 / {kilometres}", xlabel="x / L", ylabel="surface velocity (m/a)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)

study.table(
    "lengths",
    ["Model", *(f"Bumps of {each} H" for each in AMPLITUDES), "Error at L = 80 H, bumps of 0.5 H"],
    (
        [
            name,
            *(shortest_within_a_percent(scheme or BEST[each], each) for each in AMPLITUDES),
            f"{number(100 * curve('velocity', scheme or BEST[0.5])[1][LENGTHS.index(80)], 2)}%",
        ]
        for scheme, name in NAMES.items()
    ),
)
study.table(
    "slopes",
    ["Model", "Aspect ratios", "Velocity", "Shear stress"],
    (
        [
            name,
            ratios,
            *(
                beside(fixed(row[f"{field}_slope"], 2), each)
                for field, each in zip(FIELDS, paper, strict=True)
            ),
        ]
        for name, scheme, ratios, smallest, largest, paper in SLOPES
        for row in study.rows(fitted=scheme, amplitude=0.5, smallest=smallest, largest=largest)
    ),
)
study.table(
    "against-sia",
    ["SOSIA", "Lengths at which it is closer", "Up to the aspect ratio", "By a factor of", "The paper"],
    (
        ["`{1}`, `{2}`, C = {3}".format(*scheme.split()), *against_sia(scheme), claim]
        for scheme, claim in CLAIMS.items()
    ),
)
study.table(
    "by-height",
    ["Height above the bed", *(f"{height} H" for height in HEIGHTS)],
    (
        [
            f"Error in the {field.replace('_', ' ')}",
            *(
                f"{fixed(100 * curve(f'{field}_at_{height}', 'sia')[1][LENGTHS.index(320)])}%"
                for height in HEIGHTS
            ),
        ]
        for field in FIELDS
    ),
)
