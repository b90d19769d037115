"""Second order for about one solve a step."""

import numpy as np
import pytest
from glaciers import changed, mountain, orders, shelf, slab
from setups.marine import mismip3d, sheet_glacier

import icefem
from icefem.core.glacier import MeshedGlacier
from icefem.evolution.coupler import Coupler
from icefem.momentum.shared.by_corner import ByCorner
from icefem.momentum.shared.sensitivity import Derived
from icefem.parallel import WORLD
from icefem.reference import mismip, steady_states

pytestmark = pytest.mark.filterwarnings("ignore::icefem.InputWarning")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["stokes", "blatter-pattyn", "molho", "w-sia"])
def test_the_order_is_two(model):
    """With a mass balance that feels the surface, and a rate factor that changes in time."""
    glacier = slab(
        20,
        3,
        bump=30,
        climate=icefem.Climate(smb="0.05 * (thickness - 1000) + sin(t / 4)"),
        ice=icefem.Ice(rate_factor="1e-17 * (1 + t / 50)"),
    )

    def thickness(**steps):
        return icefem.run(glacier, model, icefem.Time(end=16, **steps), output=icefem.Output(interval=16))[
            "thickness"
        ]

    reference = thickness(max_step=1 / 32, tolerance=100)
    errors = [np.abs(thickness(max_step=step, tolerance=100) - reference).max() for step in (1, 1 / 2, 1 / 4)]
    assert orders(errors) == pytest.approx(2, abs=0.25)


def test_the_error_follows_the_tolerance():
    loose, tight, reference = (
        icefem.run(
            slab(40, 4, bump=100),
            "molho",
            icefem.Time(end=50, tolerance=tolerance),
            output=icefem.Output(interval=50),
        )
        for tolerance in (0.1, 1e-3, 1e-5)
    )
    errors = [np.abs(result["thickness"] - reference["thickness"]).mean() for result in (loose, tight)]
    assert errors[1] < errors[0] / 10 < 0.03
    assert 2.5 < tight.summary["steps"] / loose.summary["steps"] < 6


@pytest.mark.slow
@pytest.mark.parametrize(("model", "cells"), [("molho", 48), ("blatter-pattyn", 32)])
def test_a_mountain_glacier_takes_few_solves_and_a_given_tolerance_is_obeyed(model, cells, no_fallback):
    glacier, output = mountain(cells), icefem.Output(interval=15)
    default, solved = (
        icefem.run(glacier, model, icefem.Time(end=15), solver=solver, output=output)
        for solver in (icefem.Solver(), icefem.Solver(tolerance=1e-8))
    )
    steps = default.summary["steps"]
    assert steps < 45
    assert default.summary["nonlinear_iterations"] < 1.5 * steps + 15
    assert solved.summary["nonlinear_iterations"] > 3 * steps
    misses = (default["thickness"] - solved["thickness"])[solved["thickness"] > 0]
    assert np.abs(misses).mean() < 0.1


def test_thin_ice_on_a_steep_slope_stays_steady_in_steps_that_its_waves_outrun():
    """Its waves travel at four times its speed, and so cross five cells in a step."""
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 4e3), cells=[40], periodic=["x"]),
        geometry=icefem.Geometry(bed="-x", thickness="20 + 0.01 * sin(2 * pi * x / 800)"),
        friction=icefem.Friction(law="weertman", coefficient=2.05e4),
    )
    result = icefem.run(glacier, "molho", icefem.Time(end=200, max_step=2.5))
    assert 4 * result["u_mean"].mean() * 2.5 > 500
    assert np.ptp(result["thickness"]) < 0.02
    assert result.summary["steps"] < 100


def test_a_grounding_line_that_races_over_a_flat_bed_keeps_its_place():
    """A metre of ice moves it by a kilometre, so the mean error in thickness would allow too much."""
    flowline = changed(mismip3d(5000), mesh=icefem.Mesh(x=(0, 800e3), resolution=5000))
    default, tight = (
        icefem.run(flowline, "molho", icefem.Time(end=500, **keys)).summary
        for keys in ({}, {"tolerance": 1e-3})
    )
    assert default["steps"] < 60
    assert default["grounding_line"] == pytest.approx(tight["grounding_line"], abs=500)


@pytest.mark.slow
def test_a_grounding_line_on_a_wet_bed_comes_to_rest():
    sheet, (last, before) = mismip.LINEAR, mismip.linear_steps()[:2]
    friction = icefem.Friction(
        law="schoof", coefficient=sheet.friction_coefficient, kappa=sheet.kappa, connectivity=1
    )
    start, goal = (steady_states(sheet, stage.rate_factor, 1)[0] for stage in (before, last))
    mesh = icefem.Mesh(x=(0, sheet.length), resolution=1600, layers=1)
    glacier = sheet_glacier(sheet, last.rate_factor, mesh, start.thickness, friction, "subgrid")
    result = icefem.run(glacier, "ssa", icefem.Time(end=15e3))
    assert (result.timeseries["time"] > 12e3).sum() < 10
    assert result.summary["grounding_line"] == pytest.approx(goal.grounding_line, abs=10e3)


@pytest.mark.slow
def test_long_steps_do_not_trap_a_retreating_line_at_a_node():
    """The ice is unstable just before a node grounds, and steps must let that grow."""
    sheet, (last, before) = mismip.LINEAR, mismip.linear_steps()[:2]
    friction = icefem.Friction(law="weertman", coefficient=sheet.friction_coefficient)
    mesh = icefem.Mesh(x=(0, 1400e3), resolution=1600, layers=1)
    (start,) = steady_states(sheet, before.rate_factor)
    glacier = sheet_glacier(sheet, last.rate_factor, mesh, start.thickness, friction)
    result = icefem.run(glacier, "ssa", icefem.Time(end=30e3))
    assert (result.timeseries["time"] > 24e3).sum() < 20
    assert result.timeseries["max_thickness_rate"][-1] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("model", ["molho", "ssa"])
def test_the_derivative_by_thickness_passes_a_taylor_test(model):
    """In the published form, since MOLHO's own leaves out a small term at the grounding line."""
    glacier = changed(shelf(12500), friction=icefem.Friction(law="schoof", coefficient=3e4, connectivity=1))
    site, settings = MeshedGlacier(glacier, WORLD), icefem.Model(name=model, molho_form="published")
    coupler = Coupler(site, settings, icefem.Time(end=1), icefem.Solver())
    coupler.begin(site.first)
    parts, change = (
        coupler.dynamics.balance.parts,
        np.random.default_rng(0).uniform(-1, 1, len(site.first.bed)),
    )
    matrix = parts.couplings[0](site.first, None).force
    ice, resistances = parts.coefficients, parts.residual.resistances
    Derived(ice, ByCorner(ice, resistances.space), resistances.residual, parts.residual.load)(
        site.first, matrix
    )
    direction, slope = matrix.createVecs()
    direction.array[:] = change
    matrix.mult(direction, slope)

    def imbalance(size):
        parts.coefficients.update(
            site.first.replace(thickness=site.first.thickness + size * change), nudge=True
        )
        return parts.residual.resistances.residual() - parts.residual.load()

    remainders = [
        np.linalg.norm(imbalance(size) - imbalance(0) - size * slope.array) for size in (4e-3, 2e-3, 1e-3)
    ]
    assert orders(remainders) == pytest.approx(2, abs=0.1)


def test_naming_t_in_a_formula_changes_no_step():
    def steps(melt):
        glacier = icefem.Glacier(
            mesh=icefem.Mesh(x=(0, 100e3), y=(0, 15e3), resolution=5000),
            geometry=icefem.Geometry(
                bed="-800 + 40 * sin(y / 2100) * cos(x / 3300)", thickness="1100 - x / 300"
            ),
            ice=icefem.Ice(temperature=-20),
            friction=icefem.Friction(law="weertman", coefficient=1e4),
            ocean=icefem.Ocean(melt=melt),
            boundaries={"left": "free-slip", "right": "ocean", "front": "no-slip", "back": "no-slip"},
        )
        return icefem.run(glacier, "ssa", icefem.Time(end=15)).timeseries["step"]

    melt = "60 * clip(-base / 400, 0, 1)"
    assert steps(f"{melt} + 0 * t") == pytest.approx(steps(melt), rel=1e-4)


@pytest.mark.parametrize("step", ["auto", 1e-3])
@pytest.mark.parametrize(("start", "years"), [(-120_000, 0.1), (3e6, 0.01)])
def test_a_short_run_far_from_year_0_is_that_from_year_0(start, years, step):
    near, far = (
        icefem.run(slab(20, 2, bump=30), "molho", icefem.Time(start=year, end=year + years, step=step))
        for year in (0, start)
    )
    assert far.summary["time"] == start + years
    assert far.summary["steps"] == near.summary["steps"]
    assert far["thickness"] == pytest.approx(near["thickness"], abs=1e-5)


def test_a_plain_that_is_held_at_flotation_does_not_stop_the_steps():
    """Freezing grounds this ice, and its flow lifts it off again, at several nodes side by side.

    Round-off alone moves the count between about 70 and 150.
    """
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 100e3), resolution=2e3, layers=1),
        geometry=icefem.Geometry(bed=-500, thickness="564.5 + 300 * max(1 - x / 3e4, 0)"),
        ice=icefem.Ice(temperature=-15),
        friction=icefem.Friction(law="weertman", coefficient=2e4),
        boundaries={"left": "free-slip", "right": "ocean"},
        climate=icefem.Climate(smb=0.5),
        ocean=icefem.Ocean(melt=-30),
    )
    assert icefem.run(glacier, "ssa", icefem.Time(end=1)).summary["steps"] < 300
