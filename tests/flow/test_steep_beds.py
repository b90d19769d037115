"""Drag over the bed's true area, at the speed along the bed."""

import numpy as np
import pytest
from commands import ROOT
from glaciers import FLOWLINE_MODELS, changed

import icefem

MODELS = [*FLOWLINE_MODELS, "ssa"]
LOAD = 910 * 9.81 * 60
ANGLE = np.arctan(0.6)
DRAG = LOAD * np.sin(ANGLE) * np.cos(ANGLE)
"""The weight along the slope, on each square metre of the bed itself."""
STEEP = icefem.Glacier(
    mesh=icefem.Mesh(x=(0, 2000), cells=[8], layers=8, periodic=["x"]),
    geometry=icefem.Geometry(surface="-0.6 * x", thickness=60),
    ice=icefem.Ice(rate_factor=7.8e-17),
    friction=icefem.Friction(law="weertman", coefficient=4.5e4),
)
SLIDING = np.cos(ANGLE) * (DRAG / 4.5e4) ** 3


@pytest.mark.parametrize("model", MODELS)
def test_a_slab_slides_at_the_exact_speed_on_31_degrees(model):
    assert icefem.run(STEEP, model)["u_basal"] == pytest.approx(SLIDING, rel=1e-6)


@pytest.mark.parametrize("model", ["ssa", "sia", "blatter-pattyn"])
def test_it_does_so_across_the_axes_of_a_mesh(model):
    glacier = changed(
        STEEP,
        mesh=icefem.Mesh(x=(0, 900), y=(0, 900), cells=[3, 3], layers=2, periodic=["x", "y"]),
        geometry=icefem.Geometry(surface="-0.48 * x - 0.36 * y", thickness=60),
    )
    result = icefem.run(glacier, model)
    assert result["u_basal"] == pytest.approx(0.8 * SLIDING, rel=1e-6)
    assert result["v_basal"] == pytest.approx(0.6 * SLIDING, rel=1e-6)


def test_sia_slides_along_a_bed_that_slopes_across_its_flow():
    """The ice does not climb, so only the bed's area is larger."""
    glacier = changed(
        STEEP,
        mesh=icefem.Mesh(x=(0, 900), y=(0, 200), cells=[3, 4], periodic=["x"]),
        geometry=icefem.Geometry(surface="-1e-3 * x", thickness="200 + 0.75 * y"),
        friction=icefem.Friction(law="linear", coefficient=100),
    )
    result = icefem.run(glacier, "sia")
    assert result["u_basal"] == pytest.approx(910 * 9.81e-3 * result["thickness"] / 125, rel=1e-5)


@pytest.mark.parametrize("model", ["ssa", "molho"])
def test_a_coulomb_limit_holds_on_the_true_area(model):
    limit = 0.47 * LOAD
    glacier = changed(STEEP, friction=icefem.Friction(law="schoof", coefficient=4.5e4, coulomb=0.47))
    assert icefem.run(glacier, model)["u_basal"] == pytest.approx(
        SLIDING / (1 - (DRAG / limit) ** 3), rel=1e-5
    )


@pytest.mark.parametrize("model", ["ssa", "stokes"])
def test_frictional_heat_is_the_energy_of_the_fall(model):
    glacier = changed(
        STEEP,
        ice=icefem.Ice(rate_factor=1e-20),
        heat=icefem.Heat(surface_temperature=-5, initial_temperature=-5),
    )
    summary = icefem.run(glacier, model, icefem.Time(end=0.01, step=0.01)).summary
    assert summary["energy"]["friction"] == pytest.approx(0.01 * 2000 * LOAD * 0.6 * SLIDING, rel=1e-3)


@pytest.mark.slow
def test_blatter_pattyn_moves_mer_de_glace_as_stokes_does(data):
    file = data / "mer_de_glace" / "mer_de_glace_100m.nc"
    changes = {
        **{"time": None, "mesh.resolution": 200, "friction.coefficient": 4.5e4},
        **{f"geometry.{key}.file": file for key in ("surface", "thickness")},
    }
    case = icefem.load_case(ROOT / "experiments" / "cases" / "mer_de_glace.toml", changes)

    def mean_and_peak(model):
        result = icefem.run(case, model)
        speed = np.hypot(result["u_surface"], result["v_surface"])
        return np.average(speed, weights=result["thickness"]), speed.max()

    (mean, peak), (exact_mean, exact_peak) = map(mean_and_peak, ("blatter-pattyn", "stokes"))
    assert mean == pytest.approx(exact_mean, rel=0.05)
    assert peak == pytest.approx(exact_peak, rel=0.15)
