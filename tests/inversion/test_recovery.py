"""Twin experiments: a made-up truth must come back from its own noisy velocity."""

import json
import warnings

import numpy as np
import pytest
from commands import ROOT, python
from glaciers import changed
from marks import full_size
from setups.twins import ice_stream, recovery, twin
from twins import outlet

import icefem
from icefem.core.glacier import MeshedGlacier
from icefem.inversion.objective import Objective
from icefem.inversion.prior import Prior
from icefem.parallel import WORLD
from icefem.processes.registry import set_up
from icefem.settings.case import as_case

pytestmark = pytest.mark.filterwarnings("error::icefem.InputWarning")


@pytest.mark.slow
@pytest.mark.parametrize("control", ["friction", "rate_factor"])
def test_a_smooth_control_comes_back_in_as_many_iterations_on_a_finer_mesh(control):
    (coarse, coarse_error), (fine, fine_error) = (recovery(control, cells) for cells in (20, 40))
    assert max(coarse_error, fine_error) < 0.1
    assert fine.summary["iterations"] < 1.5 * coarse.summary["iterations"]
    assert 0.7 < fine.summary["inversion"]["observations"]["velocity"]["misfit_over_error"] < 1.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("control", "model"),
    [
        ("friction", "stokes"),
        ("friction", "blatter-pattyn"),
        *(("thickness", each) for each in ("molho", "ssa", "sia")),
    ],
)
def test_on_a_flowline(control, model):
    """At the default tolerance, the friction's error goes by where on a flat cost the descent stops."""
    fit, error = recovery(control, 40, model, in_map=False, tolerance=1e-3 if control == "friction" else 0.01)
    assert error < 0.1
    if control == "thickness":
        np.testing.assert_allclose(fit["surface"], -0.02 * fit.x, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("iterations", [15, full_size(1000)])
def test_two_ranks_give_the_same_fit(iterations):
    script = f"""
import icefem
from icefem.parallel import WORLD
from setups.twins import twin
*problem, _ = twin("friction", 12)
fit = icefem.invert(*problem, icefem.Inversion(strength=100, tolerance=1e-7, max_iterations={iterations}))
if WORLD.rank == 0:
    print(fit["friction_coefficient"].tolist())
"""
    alone, shared = (
        json.loads(python("-c", script, ranks=ranks, cwd=ROOT / "experiments").stdout) for ranks in (1, 2)
    )
    np.testing.assert_allclose(shared, alone, rtol=1e-3)


def test_a_gradient_is_one_linear_solve():
    guess, model, observations, _ = twin("friction", 52)
    case = as_case(guess, model, observations=observations)
    objective = Objective(set_up(case, WORLD), case)
    objective(np.zeros(objective.shape))
    before = objective.balance.iteration_counts
    trial = objective.run(objective.fields(np.full(objective.shape, 0.02)))
    warm = objective.balance.iteration_counts
    objective.gradient(trial)
    after = objective.balance.iteration_counts
    assert after.nonlinear_iterations == warm.nonlinear_iterations
    assert (
        0
        < after.linear_iterations - warm.linear_iterations
        < 1.5 * (warm.linear_iterations - before.linear_iterations)
    )


@pytest.mark.parametrize("in_map", [False, True])
def test_the_prior_has_its_spread_and_its_length(in_map):
    footprint = MeshedGlacier(ice_stream(120, in_map), WORLD).footprint
    prior, distance = (
        Prior(footprint, 8e3, 3.0, np.zeros(len(footprint.nodes), dtype=bool)),
        np.linalg.norm(footprint.positions - 20e3, axis=1),
    )
    covariance = prior.field(prior.adjoint(1.0 * (distance < 1)))
    assert np.sqrt(covariance.max()) == pytest.approx(np.log(3), rel=0.02)
    assert covariance[np.abs(distance - 8e3) < 1] / covariance.max() == pytest.approx(0.14, abs=0.01)


def test_bounds_hold_and_are_reported():
    *problem, _ = twin("friction", 40, in_map=False)
    with pytest.warns(icefem.InputWarning) as said:
        fit = icefem.invert(*problem, icefem.Inversion(bounds={"friction": (3e3, 9e3)}))
    found = fit["friction_coefficient"]
    assert 3e3 <= found.min() < 3.1e3 and 8.9e3 < found.max() <= 9e3
    text = " ".join(str(each.message) for each in said)
    assert "at its bounds" in text and "still misses" in text


def test_the_l_curve_trades_misfit_for_roughness():
    *problem, _ = twin("friction", 40, in_map=False)
    curve = icefem.invert(*problem, icefem.Inversion(strength=1, l_curve=[1e4, 0.1, 100])).l_curve
    assert curve["strength"].tolist() == [0.1, 1, 100, 1e4]
    assert (np.diff(curve["data_cost"]) > 0).all() and (np.diff(curve["roughness"]) < 0).all()


def test_the_strength_rises_until_the_noise_is_left_alone():
    *problem, truth = twin("friction", 40, in_map=False)
    fits = [icefem.invert(*problem, icefem.Inversion(strength=strength)) for strength in (1, None)]
    fixed, chosen = (np.std(fit["friction_coefficient"] / truth) for fit in fits)
    assert fits[1].summary["inversion"]["strength"] > 2 and chosen < fixed


@pytest.mark.slow
def test_matching_the_thickening_stops_the_drift():
    warnings.simplefilter("ignore", icefem.InputWarning)
    truth = outlet(floats=False, climate={"smb": 0.3})
    steady = icefem.run(truth, "ssa", icefem.Time(end=3000, steady_rate=1e-3))
    guess = changed(
        truth,
        geometry={"surface": steady["surface"], "thickness": steady["thickness"] * (1 - steady.x / 2e5)},
    )
    drifts = []
    for more in ({}, {"thickening": 0, "thickening_error": 0.02}):
        observations = icefem.Observations(u=steady["u_surface"], **more)
        fit = icefem.invert(guess, "ssa", observations, icefem.Inversion(controls=["friction", "thickness"]))
        later = icefem.run(fit.glacier, time=icefem.Time(end=20))
        drifts.append(np.sqrt(np.mean((later["thickness"] - fit["thickness"])[2:-3] ** 2)))
    assert drifts[1] < drifts[0] / 3


def test_what_cannot_be_constrained_is_said():
    guess = ice_stream(40, in_map=False)
    speed = icefem.run(guess, "ssa")["u_surface"]
    with pytest.warns(icefem.InputWarning, match="cannot constrain rate_factor"):
        icefem.invert(guess, "ssa", icefem.Observations(u=speed), icefem.Inversion(controls=["rate_factor"]))
    with pytest.warns(icefem.InputWarning, match="of the ice is further than"):
        icefem.invert(guess, "ssa", icefem.Observations(u=speed, where="x < 8e3"))
    with pytest.warns(icefem.InputWarning, match="cannot tell the thickness"):
        icefem.invert(
            guess, "ssa", icefem.Observations(u=speed), icefem.Inversion(controls=["friction", "thickness"])
        )
    with pytest.warns(icefem.InputWarning) as said:
        icefem.invert(guess, "ssa", icefem.Observations(u=2 * speed), icefem.Inversion(max_iterations=1))
    assert "still improving" in str(said[0].message)


def test_a_descent_gets_off_a_plateau_and_converges_as_fast_as_l_bfgs_with_a_long_memory():
    """At first this cost stays near 9760, and a line search that gets beyond that can fail."""
    *problem, _ = twin("friction", 12)
    history = icefem.invert(*problem, icefem.Inversion(strength=7)).history
    assert history["data_cost"][-1] + 7 * history["roughness"][-1] < 95
    assert len(history["misfit"]) < 120
