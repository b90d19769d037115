"""Stokes with a base that floats, lifts off and grounds again."""

import json

import numpy as np
import pytest
from commands import ROOT, cli, python, results, run_case
from glaciers import difference, small_case
from setups.marine import mismip3d_flowline
from twins import outlet

import icefem
from icefem.reference import Shelf

RATIO, WATER = 910 / 1028, 1028 * 9.81
SPREADING = 1e-17 * (910 * 9.81 * (1 - RATIO) * 400 / 4) ** 3
FRONT = ROOT / "tests" / "evolution" / "cases" / "front.toml"


def slab(**tables):
    defaults = {
        "mesh": {"x": (0, 20e3), "cells": [40], "layers": 3},
        "geometry": {"bed": -2000, "thickness": 400},
        "ice": {"rate_factor": 1e-17},
        "friction": {"law": "weertman", "coefficient": 2e4},
        "ocean": {},
        "boundaries": {"left": "free-slip", "right": "ocean"},
    }
    return icefem.Glacier(**defaults | tables)


def heave(result, sea_level=0):
    return result["base"] - sea_level + RATIO * result["thickness"]


@pytest.mark.parametrize("spring", [0.01, 100])
@pytest.mark.parametrize("snow", [0, 2])
def test_a_slab_spreads_at_the_exact_rate_whatever_the_spring(spring, snow):
    result = icefem.run(slab(climate={"smb": snow}), icefem.Model(sea_spring=spring))
    inner = result.x < 10e3  # The front bends.
    assert difference(result["u_mean"][inner], SPREADING * result.x[inner]) < 3e-3
    assert result["w_surface"][inner] == pytest.approx(
        -SPREADING * 400 * (1 - RATIO) - RATIO * snow, rel=0.01
    )
    assert result.pressure[10, 0] == pytest.approx(910 * 9.81 * 400 * (1 - (1 - RATIO) / 4), rel=1e-3)
    assert result.summary["nonlinear_iterations"] <= 14


def test_a_slab_spreads_both_ways_in_three_dimensions():
    walls = {"left": "free-slip", "front": "free-slip", "right": "ocean", "back": "ocean"}
    mesh = {"x": (0, 12e3), "y": (0, 12e3), "cells": [6, 6], "layers": 2}
    result = icefem.run(slab(mesh=mesh, boundaries=walls), "stokes")
    assert result.interpolator("v_mean")(4e3, 4e3) == pytest.approx(8 / 9 * SPREADING * 4e3, rel=0.01)


@pytest.mark.parametrize("step", [0.1, 10])
@pytest.mark.parametrize("offset", [5, -5])
def test_a_slab_settles_to_flotation_without_ringing(offset, step):
    glacier = slab(geometry={"bed": -2000, "thickness": 400, "base": offset - 400 * RATIO})
    simulation, found = icefem.Simulation(glacier, "stokes", icefem.Time(end=8 * step, step=step)), []
    for _ in range(8):
        result = simulation.result()
        found.append(heave(result)[result.x < 15e3] / offset)
        simulation.step()
    assert found[0] == pytest.approx(1)
    assert np.abs(found[1:]).max() < 2e-3
    assert simulation.result().summary["mass_error"] < 1e-12


@pytest.mark.parametrize("fssa", [True, False])
def test_a_wave_in_the_base_relaxes_at_the_rate_of_a_viscous_plate(fssa):
    """A Newtonian plate has a mode that bends and one that necks, each with an exact rate."""
    wave, viscosity, thickness = 2 * np.pi / 4000, 5e7, 400
    glacier = slab(
        mesh={"x": (0, 4000), "cells": [40], "layers": 4, "periodic": ["x"]},
        geometry={"bed": -2000, "thickness": thickness, "base": f"{-thickness * RATIO} + cos({wave} * x)"},
        ice={"rate_factor": 1 / (2 * viscosity), "glen_exponent": 1},
        boundaries={},
    )
    product = wave * thickness
    rates = [
        1 / (2 * viscosity * wave) * ratio
        for ratio in (
            (np.cosh(product) + 1) / (np.sinh(product) - product),
            (np.cosh(product) - 1) / (np.sinh(product) + product),
        )
    ]
    # The rates of the surface and the base, from the pressures on them.
    mobility = np.array([[sum(rates), rates[0] - rates[1]], [rates[0] - rates[1], sum(rates)]]) / 2
    values, vectors = np.linalg.eig(mobility * [WATER * RATIO, WATER * (1 - RATIO)])
    exact = vectors @ (np.exp(-0.5 * values) * np.linalg.solve(vectors, [1, 1]))

    def anchor(ice, u, v):
        return 1e-3 * u[0] * v[0]

    model, time = icefem.Model(fssa=fssa, sea_spring=0.005), icefem.Time(end=0.5, step=0.005)
    simulation = icefem.Simulation(glacier, model, time, terms=[anchor])
    simulation.advance_to(0.5)
    result = simulation.result()
    assert 0.2 < exact[1] < 0.8
    assert [np.ptp(result[name]) / 2 for name in ("surface", "base")] == pytest.approx(exact, rel=0.02)


def test_a_fed_shelf_takes_the_exact_profile():
    exact = Shelf(inflow_thickness=500, inflow_velocity=300, rate_factor=1e-17)
    glacier = slab(boundaries={"left": {"u": 300, "thickness": 500}, "right": "ocean"})
    result = icefem.run(glacier, "stokes", icefem.Time(end=2000, step=20, steady_rate=1e-4))
    inner = (result.x > 2e3) & (result.x < 18e3)
    assert result["thickness"][inner] == pytest.approx(exact.thickness(result.x[inner]), rel=0.01)
    assert result.summary["steady"] and np.abs(heave(result)[inner]).max() < 0.1


def test_ice_lifts_off_a_shoal_and_grounds_on_it_again():
    glacier = slab(
        geometry={"bed": "-600 + 260 * exp(-((x - 8e3) / 2e3)**2)", "thickness": 400},
        ice={"rate_factor": 1e-18},
        ocean={"sea_level": "30 * sin(pi * t / 4)"},
    )
    simulation, grounded = icefem.Simulation(glacier, "stokes", icefem.Time(end=4, step=0.25)), []
    for year in (0, 2, 4):
        simulation.advance_to(year)
        result = simulation.result()
        assert (result["base"] >= result["bed"]).all()
        grounded.append((result["base"] == result["bed"]).sum())
    assert grounded[0] > 0 == grounded[1] < grounded[2]


def test_it_is_the_stress_that_grounds_ice_and_not_its_thickness():
    """A stiff shelf bears on a sharp shoal, and is held up beside it."""
    glacier = slab(
        geometry={"bed": "where(x == 8e3, -345, -600)", "thickness": 400, "base": -345},
        ice={"rate_factor": 1e-20},
    )
    result = icefem.run(glacier, "stokes", icefem.Time(end=0.01, step=0.01))
    assert result["base"][16] == -345 and result["flotation"][16] > 3 * (400 - 345 / RATIO)
    assert heave(result)[15] > 4


@pytest.mark.slow
def test_a_grounded_cliff_comes_afloat_as_the_sea_rises():
    glacier = slab(
        geometry={"bed": "-200 - x / 200", "thickness": "440 - x / 500"}, ocean={"sea_level": "10 * t"}
    )
    result = icefem.run(glacier, "stokes", icefem.Time(end=6))
    assert np.isnan(result.timeseries["grounding_line"][0])
    reference = icefem.run(glacier, "blatter-pattyn", icefem.Time(end=6))
    assert result.summary["grounding_line"] == pytest.approx(reference.summary["grounding_line"], abs=500)


@pytest.mark.slow
@pytest.mark.parametrize("friction", [{}, {"law": "schoof", "coefficient": 2e4}])
def test_a_marine_glacier_flows_as_in_blatter_pattyn(friction):
    glacier = outlet(friction=friction, mesh={"x": (0, 48e3), "cells": [96], "layers": 4})
    stokes, reference = (
        icefem.run(glacier, model, icefem.Time(end=20)) for model in ("stokes", "blatter-pattyn")
    )
    # The shelf's speed follows the grounding line, which retreats sooner in Stokes.
    assert difference(stokes["u_surface"], reference["u_surface"]) < 0.2
    assert stokes.summary["grounding_line"] == pytest.approx(reference.summary["grounding_line"], abs=1000)
    # With sliding, the earlier retreat also thins the grounded ice.
    assert np.median(np.abs(stokes["thickness"] - reference["thickness"])) < (4 if friction else 2)


def test_a_front_in_the_mesh_advances_at_the_exact_rate():
    result = icefem.run(small_case("front", {"time.step": "auto", "mesh.layers": 2}), "stokes")
    assert result["thickness"][:12] == pytest.approx(400 / (1 + 3 * SPREADING * 50) ** (1 / 3), rel=0.02)
    assert result.x[result["thickness"] > 0].max() == pytest.approx(14.5e3, abs=500)


def test_a_sea_that_is_set_leaves_the_base_where_it_is():
    simulation = icefem.Simulation(slab(), "stokes")
    simulation.advance_to(1)
    before = simulation.result()["base"]
    simulation.set("ocean.sea_level", 5)
    assert simulation.result()["base"] == pytest.approx(before)
    simulation.advance_to(2)
    assert heave(simulation.result(), 5)[:30] == pytest.approx(0, abs=0.01)


COAST = [
    "model.name=stokes",
    "mesh={ x = [0, 16e3], y = [0, 6e3], resolution = 2000, layers = 2 }",
    "geometry.bed=-200 - x / 25 + 30 * sin(y / 2e3)",
    "geometry.thickness=600 - x / 60",
    'friction={ law = "weertman", coefficient = 4e4 }',
    "ocean.melt=2",
    "boundaries.front=free-slip",
    "boundaries.back=no-slip",
    "time.step=1",
]


@pytest.mark.slow
def test_in_three_dimensions_a_restart_on_two_ranks_gives_the_same(tmp_path):
    straight, surface = run_case(FRONT, tmp_path / "straight", *COAST, "time.end=4")
    run_case(FRONT, tmp_path / "halves", *COAST, "time.end=2", ranks=2)
    cli("run", FRONT, "-o", tmp_path / "halves", "--restart", "--set", *COAST, "time.end=4", ranks=2)
    resumed, again = results(tmp_path / "halves")
    assert 0.2 < (surface["surface"] - surface["thickness"] > surface["bed"] + 0.01).mean() < 0.8
    for name in ("thickness", "surface", "u_surface", "w_surface"):
        assert difference(again[name], surface[name]) < 1e-6
    assert resumed["budget"] == pytest.approx(straight["budget"], rel=1e-6, abs=1e-3)


def test_compare_covers_a_marine_glacier(tmp_path):
    changes = ["mesh.layers=2", "time.end=2", "time.step=1"]
    python("-m", "icefem", "compare", FRONT, "--models", "stokes,ssa", "-o", tmp_path, "--set", *changes)
    speeds = [
        json.loads((tmp_path / name / "summary.json").read_text())["max_surface_speed"]
        for name in ("stokes", "ssa")
    ]
    assert speeds[0] == pytest.approx(speeds[1], rel=0.05)


def test_the_published_fssa_cannot_float():
    with pytest.raises(icefem.InputError, match="cannot float ice with the published"):
        icefem.run(slab(), icefem.Model(fssa_form="published"))


STREAM = """
import json, sys, icefem
from icefem.parallel import WORLD
from icefem.solvers.presets import WithFallback

WithFallback.strengthen = None
linear, cells = sys.argv[1], int(sys.argv[2])
glacier = icefem.Glacier(
    mesh={"x": (0, 60e3), "y": (0, 20e3), "cells": [3 * cells, cells], "layers": 2},
    geometry={"bed": "-300 - x / 100 + 100 * cos(y / 5e3)", "thickness": "(1000 - x / 70) * (x < 52e3)"},
    ice={"rate_factor": 1e-17},
    friction={"law": "weertman", "coefficient": 3e4},
    ocean={},
    boundaries={"left": "free-slip", "front": "free-slip", "back": "no-slip", "right": "ocean"},
)
solver = icefem.Solver(linear=linear, tolerance=1e-8)
result = icefem.run(glacier, "stokes", icefem.Time(end=1, step=0.5), solver=solver)
pace = result.summary["linear_iterations"] / result.summary["nonlinear_iterations"]
if WORLD.rank == 0:
    print(json.dumps([pace, result["thickness"].tolist()]))
"""


@pytest.mark.slow
def test_multigrid_floats_ice_as_the_direct_solver_does_and_at_a_pace_that_holds():
    runs = ("direct", 4, 1), ("multigrid", 4, 2), ("multigrid", 8, 1)
    direct, coarse, fine = (json.loads(python("-c", STREAM, *run[:2], ranks=run[2]).stdout) for run in runs)
    assert coarse[1] == pytest.approx(direct[1], abs=1e-4)
    assert 2 < coarse[0] < 25 and fine[0] < 1.5 * coarse[0]


def test_a_shelf_with_heat_thins_exactly_in_steps_of_second_order():
    glacier = slab(heat={"surface_temperature": -20}, ocean={"melt": 1})
    stokes, plug = (
        icefem.run(glacier, model, icefem.Time(end=10, step=2, order=2)) for model in ("stokes", "ssa")
    )
    assert stokes["thickness"][:30] == pytest.approx(plug["thickness"][:30], abs=0.3)
    assert stokes.temperature[:30] == pytest.approx(plug.temperature[:30], abs=0.1)
    assert stokes.summary["energy_error"] < 1e-6


@pytest.mark.slow
def test_a_tongue_is_solved_in_a_window_of_prisms():
    mesh = {"x": (0, 40e3), "y": (0, 14e3), "resolution": 1000, "layers": 1, "shape": "triangle"}
    tongue = {
        "bed": "where((x < 1500) * (y < 1500), -330, -2000)",
        "thickness": "400 * (x < 3500) * (y < 2500)",
    }
    glacier = slab(mesh=mesh, geometry=tongue, boundaries={"left": "free-slip", "front": "free-slip"})
    stokes, plug = (icefem.run(glacier, model, icefem.Time(end=10, step=2)) for model in ("stokes", "ssa"))
    assert stokes.summary["unknowns"] < 4000
    assert difference(stokes["thickness"], plug["thickness"]) < 0.05


@pytest.mark.full_size
def test_mismip3d_settles_in_one_place_from_either_side():
    advance, retreat = (
        mismip3d_flowline(250, "stokes", each, 15e3).summary["grounding_line"] for each in (1.1, 0.99)
    )
    assert advance == pytest.approx(retreat, abs=3e3)


@pytest.mark.slow
def test_mismip3d_stays_near_that_place_on_cells_of_a_kilometre():
    line = mismip3d_flowline(1000, "stokes", 1.1, 3e3).summary["grounding_line"]
    assert line == pytest.approx(552e3, abs=5e3)  # The steady line on cells of 125 m lies here.
