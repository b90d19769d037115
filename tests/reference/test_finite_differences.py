"""The finite-difference column and Blatter-Pattyn solver, on their own."""

import numpy as np
import pytest

from icefem.errors import InputError
from icefem.reference import Slab, glen_viscosity, solve_blatter_pattyn, solve_column

COLUMN = {"thickness": 2000, "slope": 0.01}
EXACT = Slab(**COLUMN, balance="sia").surface_velocity
STENCILS = {
    "two-point": [1, -1],
    "three-point": [3, -4, 1],
    "four-point": [11, -18, 9, -2],
    "five-point": [25, -48, 36, -16, 3],
}


def error(scheme, layers, min_strain_rate=1e-20, **others):
    viscosity = glen_viscosity(min_strain_rate=min_strain_rate)
    return (
        solve_column(**COLUMN, layers=layers, viscosity=viscosity, scheme=scheme, **others)[1][-1] / EXACT - 1
    )


def order(errors):
    """The order of convergence, from the errors on grids that each halve the spacing."""
    return -np.polyfit(np.arange(len(errors)), np.log2(np.abs(errors)), 1)[0]


@pytest.mark.parametrize("scheme", [*STENCILS, "ghost-node"])
def test_column_satisfies_the_difference_equations(scheme):
    viscosity = glen_viscosity()
    height, velocity = solve_column(**COLUMN, layers=10, viscosity=viscosity, scheme=scheme)
    shear = np.diff(velocity) / 200
    stress = viscosity(np.abs(shear) / 2, None) * shear
    assert height == pytest.approx(np.linspace(0, 2000, 11))
    assert np.diff(stress) / 200 == pytest.approx(-910 * 9.81 * 0.01, rel=1e-6)
    if scheme == "ghost-node":
        assert 2 * stress[-1] / 200 == pytest.approx(910 * 9.81 * 0.01, rel=1e-6)
    else:
        assert velocity[::-1][: len(STENCILS[scheme])] @ STENCILS[scheme] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [("two-point", 1), ("three-point", 1), ("four-point", 1), ("five-point", 2), ("ghost-node", 2)],
)
def test_orders_with_glens_law(scheme, expected):
    assert order([error(scheme, layers) for layers in (64, 128, 256, 512)]) == pytest.approx(
        expected, abs=0.05
    )


@pytest.mark.parametrize("grading", [0.1, 10])
@pytest.mark.parametrize(("scheme", "expected"), [("three-point", 1), ("ghost-node", 2)])
def test_grading_leaves_the_orders_alone(scheme, expected, grading):
    errors = [error(scheme, layers, grading=grading) for layers in (128, 256, 512)]
    assert order(errors) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("scheme", STENCILS)
def test_one_sided_error_is_a_false_load_on_the_surface(scheme):
    """The top layers shear as (load + depth)^3, so the stencil is a cubic in the load, counted in layers."""
    load = np.polynomial.Polynomial([0, 1])
    cubic = sum(
        weight * (load + layer + 0.5) ** 3 for layer, weight in enumerate(np.cumsum(STENCILS[scheme]))
    )
    found = error(scheme, 4096, min_strain_rate=1e-30) * 4096 / 4
    assert np.abs(cubic.roots() - found).min() < 0.005


@pytest.mark.parametrize("friction", [None, 500.0])
def test_blatter_pattyn_converges_to_the_steep_slab(friction):
    slab = Slab(thickness=100, slope=0.2, balance="blatter-pattyn", friction_coefficient=friction)
    errors = []
    for layers in (8, 16, 32):
        u, v = solve_blatter_pattyn(
            length=1000,
            slope=0.2,
            thickness=lambda x, y: 100,
            friction=friction and (lambda x, y: friction),
            cells=3,
            layers=layers,
            viscosity=glen_viscosity(),
            tolerance=1e-9,
        )
        errors.append(np.abs(u - slab.velocity(np.linspace(0, 100, layers + 1))).max())
        assert np.abs(v).max() < 1e-5
    assert order(errors) > 1.8
    assert errors[-1] < 2e-3 * slab.surface_velocity


@pytest.mark.parametrize("scheme", ["two-point", "three-point", "ghost-node"])
def test_blatter_pattyn_reduces_to_the_column_on_a_gentle_slope(scheme):
    shared = {"slope": 1e-5, "layers": 8, "viscosity": glen_viscosity(rate_factor=1e-7), "scheme": scheme}
    u, _ = solve_blatter_pattyn(length=1e5, thickness=lambda x, y: 2000, cells=3, **shared)
    assert u[1, 2] == pytest.approx(solve_column(thickness=2000, **shared)[1], rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("experiment", "length"), [("a", 160), ("a", 10), ("c", 20)])
def test_ismip_hom_lies_on_the_median_of_its_participants(data, experiment, length):
    def bumps(x, y):
        return np.sin(2e-3 * np.pi * x / length) * np.sin(2e-3 * np.pi * y / length)

    sliding = experiment == "c"
    velocity = solve_blatter_pattyn(
        length=length * 1e3,
        slope=np.tan(np.radians(0.1 if sliding else 0.5)),
        thickness=lambda x, y: 1000 if sliding else 1000 - 500 * bumps(x, y),
        friction=(lambda x, y: 1000 + 1000 * bumps(x, y)) if sliding else None,
        cells=32,
        layers=8,
        viscosity=glen_viscosity(),
        tolerance=1e-4,
    )
    table = np.genfromtxt(data / f"ismip_hom/{experiment}{length:03d}.csv", delimiter=",", names=True)
    median = np.interp(np.arange(32) / 32, table["x_hat"], table["bp_median"])
    assert np.hypot(*velocity[:, :, 8, -1]) == pytest.approx(median, abs=0.02 * median.max())


def test_bad_grids_and_schemes_are_refused():
    with pytest.raises(InputError, match="at least 4 layers"):
        error("five-point", 3)
    square = {"length": 1e4, "slope": 0.01, "cells": 4, "layers": 8, "viscosity": glen_viscosity()}
    with pytest.raises(InputError, match="not one of two-point, three-point, ghost-node"):
        solve_blatter_pattyn(**square, thickness=lambda x, y: 100, scheme="four-point")
    with pytest.raises(InputError, match="thickness must be positive"):
        solve_blatter_pattyn(**square, thickness=lambda x, y: x)
    with pytest.raises(InputError, match="friction must be positive"):
        solve_blatter_pattyn(**square, thickness=lambda x, y: 100, friction=lambda x, y: 0)
