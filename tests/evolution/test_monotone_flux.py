"""Ice too stiff to deform, which slides down an endless slope at 1000 m/a."""

import numpy as np
import pytest
from glaciers import orders

import icefem

pytestmark = pytest.mark.filterwarnings("ignore::icefem.InputWarning")

SHAPES = [None, "triangle", "quadrilateral"]


def carried(profile, shape, cells, **time):
    """The thickness after 3 years, and its exact value. In the map plane the flow is oblique to the mesh."""
    mesh = {"y": (0, 1e4), "shape": shape, "periodic": ["x", "y"]} if shape else {"periodic": ["x"]}
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 1e4), resolution=1e4 / cells, **mesh),
        geometry=icefem.Geometry(bed="-0.01 * x" + " + 0.004 * y" * bool(shape), thickness=profile),
        ice=icefem.Ice(rate_factor=1e-12, glen_exponent=1),
        friction=icefem.Friction(law="linear", coefficient=910 * 9.81 * 500 * 0.01 / 1000),
    )
    result = icefem.run(glacier, "ssa", icefem.Time(end=3, **time), output=icefem.Output(interval=3))
    u, v = result["u_mean"], result.get("v_mean", 0)
    return result["thickness"], profile(result.x - 3 * u, result.y - 3 * v if shape else 0)


def block(x, y):
    return 300 + 400.0 * (np.abs(x % 1e4 - 4100) < 2000) * (np.abs((y + 5000) % 1e4 - 4900) < 2500)


def wave(x, y):
    return 500 + 100 * np.sin(2 * np.pi * x / 1e4) * np.cos(2 * np.pi * y / 1e4)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_step_in_the_thickness_makes_no_new_extremum(shape):
    """Only the lag of the limiter within a step leaves any, and that falls with the step."""
    thickness, _ = carried(block, shape, 24, step=0.02)
    assert 299.9 < thickness.min() < 301
    assert 650 < thickness.max() < 700.1


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_smooth_ice_is_carried_at_second_order(shape):
    errors = [
        np.abs(np.subtract(*carried(wave, shape, cells, max_step=2 / cells, tolerance=1))).mean()
        for cells in (12, 24, 48)
    ]
    assert orders(errors).mean() > 1.8
