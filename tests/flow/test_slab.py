import numpy as np
import pytest
import ufl
from glaciers import FLOWLINE_MODELS, SLOPE, changed, slab

import icefem
from icefem.reference import Slab

BALANCES = {
    "stokes": "stokes",
    "w-sia-stokes": "stokes",
    "blatter-pattyn": "blatter-pattyn",
    "molho": "blatter-pattyn",
}


def exact(model, **keys):
    return Slab(thickness=1000, slope=SLOPE, balance=BALANCES.get(model, "sia"), **keys)


@pytest.mark.parametrize(("n", "rate_factor"), [(1, 1e-6), (3, 1e-16), (4, 1e-21)])
@pytest.mark.parametrize("model", FLOWLINE_MODELS)
def test_slab_speed(model, n, rate_factor):
    result = icefem.run(slab(layers=16, ice=icefem.Ice(glen_exponent=n, rate_factor=rate_factor)), model)
    reference = exact(model, glen_exponent=n, rate_factor=rate_factor)
    assert result["u_surface"] == pytest.approx(reference.surface_velocity, rel=5e-3)
    assert result["u_mean"] == pytest.approx(reference.mean_velocity, rel=6e-3)
    assert result["w_surface"] == pytest.approx(-SLOPE * reference.surface_velocity, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("law", "coefficient", "exponent"), [("linear", 1e3, 1), ("weertman", 3e4, 1 / 3)])
@pytest.mark.parametrize("model", [*FLOWLINE_MODELS, "ssa"])
def test_sliding_speed(model, law, coefficient, exponent):
    result = icefem.run(slab(friction=icefem.Friction(law=law, coefficient=coefficient)), model)
    reference = exact(model, friction_coefficient=coefficient, friction_exponent=exponent)
    assert result["u_basal"] == pytest.approx(reference.velocity(0.0), rel=1e-3)
    if model != "ssa":
        assert result["u_surface"] == pytest.approx(reference.surface_velocity, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["stokes", "w-sia", "sia"])
def test_a_users_laws(model):
    """Glen's law with a linear term, written as a viscosity, has no closed form that icefem knows."""

    def flow_law(strain_rate, rate_factor, glen_exponent):
        return 0.5 * (rate_factor * strain_rate**2) ** (-1 / 3) + 1e6

    def friction_law(speed, bed):
        return bed.coefficient * ufl.sqrt(speed) + 500 * speed

    from scipy.integrate import quad
    from scipy.optimize import brentq

    stress = 910 * 9.81 * 1000 * SLOPE
    sliding = brentq(lambda u: 1e4 * u**0.5 + 500 * u - stress, 0, 1e4)

    def shear(depth):
        return 2 * brentq(lambda rate: (rate / 1e-16) ** (1 / 3) + 2e6 * rate - stress * depth, 0, 1)

    glacier = slab(
        ice=icefem.Ice(flow_law=flow_law), friction=icefem.Friction(law=friction_law, coefficient=1e4)
    )
    result = icefem.run(glacier, model)
    assert result["u_basal"] == pytest.approx(sliding, rel=1e-3)
    assert result["u_surface"] - result["u_basal"] == pytest.approx(1000 * quad(shear, 0, 1)[0], rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("model", FLOWLINE_MODELS)
def test_an_oblique_slab_in_three_dimensions(model, shape):
    """Nothing strains the surface, so the viscosity rises a thousandfold within the top layer."""
    layers, side = 3 if "stokes" in model else 16, (0, 8e3)
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(x=side, y=side, cells=[8, 8], layers=layers + 2, periodic=["x", "y"], shape=shape),
        geometry=icefem.Geometry(surface=f"-{SLOPE} * (0.8 * x + 0.6 * y)", thickness=1000),
    )
    result = icefem.run(glacier, model)
    assert result["u_surface"] == pytest.approx(0.8 * exact(model).surface_velocity, rel=5e-3)
    assert result["v_surface"] == pytest.approx(0.6 * exact(model).surface_velocity, rel=5e-3)
    assert result.summary["nonlinear_iterations"] <= 10
    assert result.summary["linear_iterations"] <= 25 * result.summary["nonlinear_iterations"]


def test_ice_too_slow_for_a_given_regularisation_gets_a_warning():
    gentle = changed(slab(), geometry=icefem.Geometry(surface="-2e-4 * x", thickness=1000))
    with pytest.warns(icefem.InputWarning, match="min_strain_rate"):
        icefem.run(gentle, icefem.Model(min_strain_rate=1e-7))


def test_rate_factor_varies_in_space():
    glacier = slab(cells=8, ice=icefem.Ice(rate_factor="1e-16 * (2 + sin(2 * pi * x / 80e3))"))
    result = icefem.run(glacier, "sia")
    assert result["u_surface"] == pytest.approx(
        exact("sia").surface_velocity * (2 + np.sin(2 * np.pi * result.x / 80e3))
    )


@pytest.mark.parametrize(("celsius", "per_second"), [(0, 2.4e-24), (-10, 3.5e-25), (-20, 1.2e-25)])
def test_rate_factor_from_temperature(celsius, per_second):
    """Against the rounded values that Cuffey and Paterson (2010) recommend."""
    result = icefem.run(slab(ice=icefem.Ice(temperature=celsius)), "sia")
    assert result["u_surface"] == pytest.approx(
        exact("sia", rate_factor=per_second * 31_556_926).surface_velocity, rel=0.02
    )


def test_thin_layers_at_the_bed_are_more_accurate():
    def error(grading):
        mesh = icefem.Mesh(x=(0, 80e3), cells=[4], layers=6, grading=grading, periodic=["x"])
        result = icefem.run(changed(slab(), mesh=mesh), "blatter-pattyn")
        return abs(result["u_surface"][0] / exact("blatter-pattyn").surface_velocity - 1)

    assert error(2) < error(1) < error(0.5)
