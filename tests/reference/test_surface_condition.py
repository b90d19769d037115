"""icefem's Blatter-Pattyn elements against the finite differences, and the experiment that compares them."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import icefem
from icefem.reference import Slab, glen_viscosity, solve_blatter_pattyn, solve_column

SCRIPT = Path(__file__).parents[2] / "experiments/surface_condition.py"


def slab_speed(layers, degree=1, grading=1.0):
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 4e4), cells=[4], layers=layers, grading=grading, periodic=["x"]),
        geometry=icefem.Geometry(surface="-0.01 * x", thickness=2000),
    )
    model = icefem.Model(name="blatter-pattyn", vertical_degree=degree, min_strain_rate=1e-10)
    return icefem.run(glacier, model, solver=icefem.Solver(tolerance=1e-10))["u_surface"]


@pytest.mark.parametrize(("layers", "grading"), [(3, 1), (10, 1), (10, 4)])
def test_linear_elements_equal_the_ghost_node_scheme(layers, grading):
    """On a slab a linear element has one strain rate, so any quadrature gives the midpoint's viscosity."""
    tilt = np.sqrt(1 + 4 * 0.01**2)  # Blatter-Pattyn's slab is the column with slope and speed over this.
    _, ghost = solve_column(
        thickness=2000, slope=0.01 / tilt, layers=layers, grading=grading, viscosity=glen_viscosity()
    )
    assert slab_speed(layers, grading=grading) == pytest.approx(ghost[-1] / tilt, rel=1e-8)


def test_blatter_pattyn_is_second_order_in_the_vertical():
    exact = Slab(thickness=2000, slope=0.01, balance="blatter-pattyn").surface_velocity
    errors = [np.abs(slab_speed(layers) - exact).max() for layers in (4, 8, 16, 32)]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("sliding", [False, True], ids=["ISMIP-HOM A", "ISMIP-HOM C"])
def test_elements_and_differences_converge_to_one_flow(sliding):
    length, slope = 20e3, np.tan(np.radians(0.1 if sliding else 0.5))

    def bumps(x, y):
        return np.sin(2 * np.pi * x / length) * np.sin(2 * np.pi * y / length)

    def thickness(x, y):
        return 1000 - (0 if sliding else 500) * bumps(x, y)

    def friction(x, y):
        return 1000 + 1000 * bumps(x, y)

    gaps = []
    for cells, layers in [(12, 4), (24, 8)]:
        mesh = icefem.Mesh(
            x=(0, length), y=(0, length), cells=[cells] * 2, layers=layers, periodic=["x", "y"]
        )
        glacier = icefem.Glacier(
            mesh=mesh,
            geometry=icefem.Geometry(surface=f"-{slope} * x", thickness=thickness),
            friction=icefem.Friction(law="linear", coefficient=friction) if sliding else icefem.Friction(),
        )
        result = icefem.run(glacier, icefem.Model(name="blatter-pattyn"))
        differences = solve_blatter_pattyn(
            length=length,
            slope=slope,
            thickness=thickness,
            friction=friction if sliding else None,
            cells=cells,
            layers=layers,
            viscosity=glen_viscosity(),
        )
        along, across = np.rint(np.array([result.x, result.y]) * cells / length).astype(int) % cells
        gap = differences[:, along, across, -1] - [result["u_surface"], result["v_surface"]]
        gaps.append(np.abs(gap).max() / differences.max())
    assert gaps[1] < 0.02
    assert gaps[0] / gaps[1] > 3


@pytest.mark.slow
def test_quick_experiment_finds_the_orders(tmp_path):
    subprocess.run([sys.executable, SCRIPT, "--quick", "--output", tmp_path], check=True, timeout=600)
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))

    def orders(**wanted):
        return {row["scheme"]: float(row["order"]) for row in rows if wanted.items() <= row.items()}

    glen = orders(part="column", law="Glen")
    assert [glen[f"{points}-point"] for points in ("two", "three", "four")] == pytest.approx([1] * 3, abs=0.1)
    assert [glen["ghost-node"], glen["linear elements"]] == pytest.approx([2, 2], abs=0.01)
    assert glen["quadratic elements"] > 3
    for law in ("linear", "over-regularised"):
        smooth = orders(part="column", law=law)
        assert smooth.pop("two-point") == pytest.approx(1, abs=0.1)
        assert list(smooth.values()) == pytest.approx([2] * 4, abs=0.2)
    bumpy = orders(part="ismip-hom", case="A 160 km")
    assert bumpy["two-point"] == pytest.approx(1, abs=0.1)
    assert [bumpy["ghost-node"], bumpy["linear elements"]] == pytest.approx([2, 2], abs=0.2)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"column", "sweeps", "ismip-hom", "profiles"}
