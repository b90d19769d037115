"""How the stress-free surface is discretised, after Berends et al. (2024).

One-sided differences, the ghost node and the natural condition of icefem's finite elements are compared in a
shallow-ice column and on ISMIP-HOM A and C. docs/surface-condition.md has the results.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import ufl
from figures.cells import beside, fixed, number
from matplotlib.axes import Axes
from scipy.integrate import quad
from scipy.optimize import brentq
from study import Row, Study

import icefem
from icefem.reference import glen_viscosity, solve_blatter_pattyn, solve_column

study = Study(__doc__)

DIFFERENCES = ["two-point", "three-point", "four-point", "five-point", "ghost-node"]
COMMON = ["two-point", "three-point", "ghost-node"]
ELEMENTS: dict[str, Literal[1, 2]] = {"linear elements": 1, "quadratic elements": 2}

# Regularisation is the paper's: the square of the strain rate that is added in Glen's law (a^-2).
REGULARISATION = {"Glen": 1e-20, "linear": 1e-20, "over-regularised": 1e-1}
# Length (m), slope (degrees) and flow law.
CASES = {
    "A 160 km": (160e3, 0.5, "Glen"),
    "C 160 km": (160e3, 0.1, "Glen"),
    "A 5 km": (5e3, 0.5, "Glen"),
    "A 160 km linear": (160e3, 1e-5, "linear"),
}

# Columns are counted in intervals between nodes, of which a quadratic element has two.
COLUMN_GRIDS = [64, 128, 256] if study.quick else [16, 32, 64, 128, 256, 512, 1000]
SWEEPS = {
    "grading": (COMMON, np.logspace(-2, 2, 3 if study.quick else 17)),
    "regularisation": (DIFFERENCES, 10.0 ** np.arange(-40, 1, 10 if study.quick else 2)),
}
CELLS, GRIDS = (8, [8, 16]) if study.quick else (20, [8, 16, 32])
PROFILE_CELLS, PROFILE_GRID = (8, 8) if study.quick else (40, 16)
# The paper's orders in the column, under each law.
PAPER_ORDERS = dict(zip(DIFFERENCES, [(1, 1, 1), (1, 2, 2), (1, 2, 2), (2, 2, 2), (2, 2, 2)], strict=True))


def schemes_for(differences: list[str], needed: bool) -> list[str]:
    """The quick form compiles finite elements only where it must."""
    return [*differences, *ELEMENTS] if needed or not study.quick else differences


def viscosity(law: str, regularisation: float, at_surface: float) -> Any:
    """The viscosity at a strain rate and a depth. The linear law's falls by 1 Pa a each metre down."""
    if law == "linear":
        return lambda strain_rate, depth: at_surface - depth
    return glen_viscosity(min_strain_rate=regularisation**0.5)


@dataclass(frozen=True)
class LinearLaw:
    """The same linear law for the finite elements, under the surface z = -slope x."""

    slope: float
    at_surface: float

    def __call__(self, strain_rate: Any, rate_factor: Any, glen_exponent: float) -> Any:
        position = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(strain_rate))
        return self.at_surface + position[len(position) - 1] + self.slope * position[0]


def finite_elements(glacier: icefem.Glacier, scheme: str, regularisation: float) -> icefem.Result:
    degree, floor = ELEMENTS[scheme], regularisation**0.5
    model = icefem.Model(name="blatter-pattyn", vertical_degree=degree, min_strain_rate=floor)
    return icefem.run(glacier, model, solver=icefem.Solver(tolerance=1e-10))


def exact_surface_speed(law: str, slope: float) -> float:
    """The column's shear, from the flow law at the exact stress, integrated over its 2000 m."""
    rule = viscosity(law, REGULARISATION[law], 2100)

    def shear(depth: float) -> float:
        stress = 910 * 9.81 * slope * depth
        return brentq(lambda shear: rule(shear / 2, depth) * shear - stress, 0, 1e3, xtol=1e-16)

    return quad(shear, 0, 2000, epsrel=1e-12)[0]


def column(law: str, scheme: str, intervals: int, grading: float, regularisation: float) -> Row:
    """The relative error at the surface of a frozen slab."""
    slope = 1e-5 if law == "linear" else 1e-2
    if scheme in ELEMENTS:
        layers = intervals // ELEMENTS[scheme]
        slab = icefem.Glacier(
            mesh=icefem.Mesh(x=(0, 4e4), cells=[4], layers=layers, grading=grading, periodic=["x"]),
            geometry=icefem.Geometry(surface=f"-{slope} * x", thickness=2000),
            ice=icefem.Ice(flow_law=LinearLaw(slope, 2100) if law == "linear" else None),
        )
        # A Blatter-Pattyn slab is exactly a shallow-ice one, with its slope and speed divided by this.
        tilt = np.sqrt(1 + 4 * slope**2)
        try:
            speed = tilt * finite_elements(slab, scheme, regularisation)["u_surface"].mean()
        except icefem.SolveError:
            return {"error": np.nan}  # Round-off can swamp the residual of a thin and nearly rigid top layer.
        return {"error": speed / exact_surface_speed(law, slope / tilt) - 1}
    grid: dict[str, Any] = {"layers": intervals, "grading": grading, "scheme": scheme}
    try:
        _, velocity = solve_column(
            thickness=2000, slope=slope, viscosity=viscosity(law, regularisation, 2100), **grid
        )
    except icefem.SolveError:
        return {"error": np.nan}  # Where Picard iteration cycles, that is the result.
    return {"error": velocity[-1] / exact_surface_speed(law, slope) - 1}


def ismip_hom(case: str, scheme: str, cells: int, intervals: int) -> Row:
    """The surface speed at the nodes, with the axes (x, y)."""
    length, degrees, law = CASES[case]
    slope, sliding = np.tan(np.radians(degrees)), case.startswith("C")

    def bumps(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.sin(2 * np.pi * x / length) * np.sin(2 * np.pi * y / length)

    def thickness(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 1000 - (0 if sliding else 500) * bumps(x, y)

    def friction(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 1000 + 1000 * bumps(x, y)

    if scheme in ELEMENTS:
        square, layers = (0, length), intervals // ELEMENTS[scheme]
        glacier = icefem.Glacier(
            mesh=icefem.Mesh(x=square, y=square, cells=[cells, cells], layers=layers, periodic=["x", "y"]),
            geometry=icefem.Geometry(surface=f"-{slope} * x", thickness=thickness),
            ice=icefem.Ice(flow_law=LinearLaw(slope, 1600) if law == "linear" else None),
            friction=icefem.Friction(law="linear", coefficient=friction) if sliding else icefem.Friction(),
        )
        result = finite_elements(glacier, scheme, REGULARISATION[law])
        speed = np.zeros((cells, cells))
        along, across = np.rint(np.array([result.x, result.y]) * cells / length).astype(int) % cells
        speed[along, across] = np.hypot(result["u_surface"], result["v_surface"])
    else:
        grid: dict[str, Any] = {"cells": cells, "layers": intervals, "scheme": scheme}
        velocity = solve_blatter_pattyn(
            length=length,
            slope=slope,
            thickness=thickness,
            friction=friction if sliding else None,
            viscosity=viscosity(law, REGULARISATION[law], 1600),
            **grid,
        )
        speed = np.hypot(*velocity[..., -1])
    return {"peak_speed": speed[:, cells // 4].max(), "speed": speed}


def surface_speed(case: str, scheme: str, cells: int, intervals: int) -> np.ndarray:
    return study.run(ismip_hom, case=case, scheme=scheme, cells=cells, intervals=intervals)["speed"]


def fit(grids: list[int], errors: list[float]) -> Row:
    """The order of convergence, from the errors that stand clear of the solvers' own."""
    sizes, clear = np.abs(errors), np.abs(errors) > 5e-11
    order = -np.polyfit(np.log(grids)[clear], np.log(sizes[clear]), 1)[0] if clear.sum() > 1 else np.nan
    return {"order": order, "error": errors[-1], "grids": np.array(grids), "errors": sizes}


def column_convergence(part: str, law: str, scheme: str, grading: float, regularisation: float) -> Row:
    grids = COLUMN_GRIDS if part == "column" else COLUMN_GRIDS[-3:]
    errors = [column(law, scheme, intervals, grading, regularisation)["error"] for intervals in grids]
    return fit(grids, errors)


def vertical_convergence(part: str, case: str, scheme: str) -> Row:
    """Root-mean-square errors against the best scheme with the same horizontal discretisation."""
    best_scheme, finer = ("quadratic elements", 2) if scheme in ELEMENTS else ("ghost-node", 4)
    best = surface_speed(case, best_scheme, CELLS, finer * GRIDS[-1])
    speeds = [surface_speed(case, scheme, CELLS, intervals) for intervals in GRIDS]
    return fit(GRIDS, [float(np.linalg.norm(speed - best) / np.linalg.norm(best)) for speed in speeds])


def participants(case: str) -> dict[str, np.ndarray] | None:
    """The published ISMIP-HOM curves along y = L / 4, where they are at hand."""
    length, _, law = CASES[case]
    if study.data is None or law != "Glen":
        return None
    path = study.data / f"ismip_hom/{case[0].lower()}{length / 1e3:03.0f}.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)
    return {name: table[name] for name in ("x_hat", "bp_median")}


def misfit(part: str, case: str, scheme: str) -> Row:
    """The root-mean-square distance from the participants' Blatter-Pattyn median, over its peak."""
    table: Any = participants(case)
    median = np.interp(np.arange(PROFILE_CELLS) / PROFILE_CELLS, table["x_hat"], table["bp_median"])
    line = surface_speed(case, scheme, PROFILE_CELLS, PROFILE_GRID)[:, PROFILE_CELLS // 4]
    return {"error": np.sqrt(np.mean((line - median) ** 2)) / median.max()}


def column_line(scheme: str) -> list[str]:
    rows = study.rows(part="column", scheme=scheme)
    orders = map(beside, (fixed(row["order"], 2) for row in rows), PAPER_ORDERS.get(scheme, [None] * 3))
    return [
        scheme.capitalize(),
        *orders,
        f"{rows[0]['error']:.1e}" if abs(rows[0]["error"]) > 1e-11 else "below 1e-11",
    ]


def ismip_line(scheme: str) -> list[str]:
    rows = study.rows(part="ismip-hom", scheme=scheme)
    return [scheme.capitalize(), *(f"{fixed(row['order'], 2)} and {row['error']:.1e}" for row in rows)]


def peak_line(scheme: str) -> list[str]:
    mesh = {"scheme": scheme, "cells": PROFILE_CELLS, "intervals": PROFILE_GRID}
    cells = [
        f"{number(study.rows(case=row['case'], **mesh)[0]['peak_speed'], 4)} ({fixed(100 * row['error'])}%)"
        for row in study.rows(part="misfit", scheme=scheme)
    ]
    return [scheme.capitalize(), *cells]


def style(scheme: str) -> dict[str, Any]:
    colour = f"C{[*DIFFERENCES, *ELEMENTS].index(scheme)}"
    return {"color": colour} | ({"marker": "x", "ls": "--"} if scheme in ELEMENTS else {"marker": "."})


def draw_convergence(axes: Axes, title: str, rows: list[Row]) -> None:
    for row in rows:
        label = f"{row['scheme']}: {row['order']:.2f}"
        axes.loglog(row["grids"], row["errors"], label=label, **style(row["scheme"]))
    axes.set(title=title, xlabel="vertical intervals", ylabel="relative error at the surface")
    axes.set_xticks(rows[0]["grids"], map(str, rows[0]["grids"]))
    axes.set_xticks([], minor=True)
    axes.legend(title="order", fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.18))


def draw_sweep(error_axes: Axes, order_axes: Axes, part: str, label: str) -> None:
    for scheme in dict.fromkeys(study.column("scheme", part=part)):
        values, errors, orders = (
            study.column(name, part=part, scheme=scheme) for name in (part, "error", "order")
        )
        error_axes.loglog(values, np.abs(errors), label=scheme, **style(scheme))
        order_axes.semilogx(values, orders, **style(scheme))
    error_axes.set(ylabel=f"relative error with {COLUMN_GRIDS[-1]} intervals")
    order_axes.set(xlabel=label, ylabel="order", ylim=(-1, 5))


for law, regularisation in REGULARISATION.items():
    for scheme in schemes_for(DIFFERENCES, needed=law == "Glen"):
        study.run(
            column_convergence,
            part="column",
            law=law,
            scheme=scheme,
            grading=1,
            regularisation=regularisation,
        )
with study.figure("column", (12, 6)) as figure:
    for axes, law in zip(figure.subplots(1, 3), REGULARISATION, strict=True):
        draw_convergence(axes, f"{law} law", study.rows(part="column", law=law))

for part, (differences, values) in SWEEPS.items():
    for scheme in schemes_for(differences, needed=False):
        for value in values[::2] if scheme in ELEMENTS else values:
            settings = {"grading": 1, "regularisation": REGULARISATION["Glen"], part: value}
            study.run(column_convergence, part=part, law="Glen", scheme=scheme, **settings)
with study.figure("sweeps", (11, 7)) as figure:
    errors, orders = figure.subplots(2, 2, sharex="col")
    draw_sweep(errors[0], orders[0], "grading", "top layer / bottom layer")
    draw_sweep(errors[1], orders[1], "regularisation", r"regularisation $\varepsilon_0^2$ (a$^{-2}$)")
    figure.legend(*errors[1].get_legend_handles_labels(), loc="outside upper center", ncols=4)

for case in CASES:
    for scheme in schemes_for(COMMON, needed=case == "A 160 km"):
        study.run(vertical_convergence, part="ismip-hom", case=case, scheme=scheme)
with study.figure("ismip-hom", (14, 5.5)) as figure:
    for axes, case in zip(figure.subplots(1, 4), CASES, strict=True):
        draw_convergence(axes, case, study.rows(part="ismip-hom", case=case))

with study.figure("profiles", (11, 8)) as figure:
    for axes, case in zip(figure.subplots(2, 2).flat, CASES, strict=True):
        if (table := participants(case)) is not None:
            axes.plot(table["x_hat"], table["bp_median"], color="0.8", lw=7, label="participants' median")
        for scheme in study.column("scheme", part="ismip-hom", case=case).tolist():
            line = surface_speed(case, scheme, PROFILE_CELLS, PROFILE_GRID)[:, PROFILE_CELLS // 4]
            axes.plot(np.linspace(0, 1, PROFILE_CELLS + 1), [*line, line[0]], label=scheme, **style(scheme))
            if table is not None:
                study.run(misfit, part="misfit", case=case, scheme=scheme)
        axes.set(title=f"{case}, {PROFILE_GRID} intervals", xlabel="x / L", ylabel="speed on y = L / 4 (m/a)")
    figure.axes[0].legend()

laws = ["Glen's law", "Linear law", "Over-regularised", "Error with Glen's law"]
study.table("column", ["Scheme", *laws], map(column_line, [*DIFFERENCES, *ELEMENTS]))
study.table("orders", ["Scheme", *CASES], map(ismip_line, [*COMMON, *ELEMENTS]))
study.table("peaks", ["Scheme", *list(CASES)[:3]], map(peak_line, [*COMMON, *ELEMENTS]))
