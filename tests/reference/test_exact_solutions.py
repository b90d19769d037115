"""Each closed form, put back into its own differential equation by finite differences."""

import numpy as np
import pytest
from scipy.integrate import quad

from icefem.errors import InputError
from icefem.reference import HalfarDome, Shelf, Slab

WEIGHT = 910 * 9.81


def softness(n):
    """A rate factor that gives the usual strain rate at 100 kPa."""
    return 0.1 / 1e5**n


def slope_of(function, step):
    return lambda x: (function(x + step) - function(x - step)) / (2 * step)


@pytest.mark.parametrize("n", [1, 3, 4.5])
@pytest.mark.parametrize("balance", ["stokes", "blatter-pattyn", "sia"])
def test_slab_balances_its_weight(balance, n):
    slope = 0.2
    slab = Slab(thickness=80, slope=slope, balance=balance, glen_exponent=n, rate_factor=softness(n))
    height = np.linspace(1, 70, 9)
    u_z = slope_of(slab.velocity, 1e-3)(height)
    u_x = slope * u_z if balance != "sia" else 0 * u_z
    w_x = -slope * u_x if balance == "stokes" else 0 * u_z
    viscosity = 0.5 * softness(n) ** (-1 / n) * (u_x**2 + (u_z + w_x) ** 2 / 4) ** ((1 - n) / (2 * n))
    normal, shear = 2 * viscosity * u_x, viscosity * (u_z + w_x)
    # Forces on a plane parallel to the bed, per unit of map area, hold up the ice above it.
    load = WEIGHT * (80 - height)
    if balance == "stokes":
        pressure = load - normal + slope * shear
        assert slope * (normal - pressure) + shear == pytest.approx(0, abs=1e-6 * load.max())
    else:
        assert 2 * slope * normal + shear == pytest.approx(slope * load, rel=1e-6)
    assert slab.velocity(0) == 0
    assert slab.surface_velocity == pytest.approx(slab.velocity(80))
    assert slab.mean_velocity == pytest.approx(quad(slab.velocity, 0, 80)[0] / 80)


@pytest.mark.parametrize("m", [1, 1 / 3])
def test_slab_slides_until_the_drag_holds_it(m):
    angle = 0.1
    shape = {"thickness": 100, "slope": np.tan(angle), "friction_coefficient": 2e4, "friction_exponent": m}
    along_bed = Slab(**shape).velocity(0) / np.cos(angle)
    assert 2e4 * along_bed**m == pytest.approx(WEIGHT * 100 * np.cos(angle) * np.sin(angle))
    assert 2e4 * Slab(**shape, balance="sia").velocity(0) ** m == pytest.approx(WEIGHT * 100 * np.tan(angle))


@pytest.mark.parametrize("n", [1, 3, 4])
@pytest.mark.parametrize("accumulation", [0, 1e-14, 0.5, -0.5])
def test_shelf_conserves_mass_and_momentum(accumulation, n):
    shelf = Shelf(
        inflow_thickness=500,
        inflow_velocity=300,
        accumulation=accumulation,
        glen_exponent=n,
        rate_factor=softness(n) / 10,
    )
    x = np.linspace(1e3, 200e3, 12)
    flux_slope = slope_of(lambda x: shelf.velocity(x) * shelf.thickness(x), 1)(x)
    assert flux_slope == pytest.approx(accumulation, abs=1e-7)
    force = 2 * shelf.thickness(x) * (slope_of(shelf.velocity, 1)(x) / shelf.rate_factor) ** (1 / n)
    assert force == pytest.approx(WEIGHT * (1 - 910 / 1028) * shelf.thickness(x) ** 2 / 2, rel=1e-6)
    assert (shelf.thickness(0), shelf.velocity(0)) == pytest.approx((500, 300))


def test_melting_shelf_ends_where_its_flux_runs_out():
    shelf = Shelf(inflow_thickness=500, inflow_velocity=300, accumulation=-1)
    assert shelf.thickness(149e3) > 0
    assert shelf.thickness([150e3, 200e3]).tolist() == [0, 0]


@pytest.mark.parametrize("n", [1, 3, 4])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_dome_obeys_the_shallow_ice_equation(dimensions, n):
    dome = HalfarDome(
        height=3000, radius=5e5, dimensions=dimensions, glen_exponent=n, rate_factor=softness(n)
    )
    time, r = dome.age / 2, np.linspace(20e3, 480e3, 9)

    def flux(r):
        fall = -slope_of(lambda r: dome.thickness(r, time), 20)(r)
        return 2 * softness(n) / (n + 2) * (WEIGHT * fall) ** n * dome.thickness(r, time) ** (n + 2)

    divergence = slope_of(lambda r: r ** (dimensions - 1) * flux(r), 20)(r) / r ** (dimensions - 1)
    assert slope_of(lambda t: dome.thickness(r, t), time / 1e4)(time) == pytest.approx(-divergence, rel=1e-4)
    assert dome.mean_velocity(r, time) * dome.thickness(r, time) == pytest.approx(flux(r), rel=1e-5)
    assert dome.thickness([0, 5e5, -6e5]).tolist() == [3000, 0, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Slab(thickness=-1, slope=0.1), "thickness must be positive"),
        (lambda: Slab(thickness=1, slope=0.1, balance="ssa"), "balance 'ssa'"),
        (lambda: Shelf(inflow_thickness=1, inflow_velocity=1, water_density=900), "cannot float"),
        (lambda: HalfarDome(height=1, radius=1, dimensions=3), "1 or 2"),
        (lambda: HalfarDome(height=3000, radius=5e5).thickness(0, -1e9), "birth"),
    ],
)
def test_impossible_set_ups_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
