"""W-SIA with a pressure and equal-order elements, as Tominec and Ahlkrona write it."""

import json

import numpy as np
import pytest
from commands import ROOT, python, table
from glaciers import changed, difference, mountain, orders
from setups.fssa import SLOPE, slab
from setups.ismip import periodic
from setups.triangle_slab import TriangleSlab

import icefem

PUBLISHED = icefem.Model(name="w-sia", w_sia_form="published")
SURFACE_SPEED = 1e-16 / 2 * (910 * 9.81 * SLOPE) ** 3 * 1000**4


def test_the_slab_converges_at_second_order_under_a_hydrostatic_pressure():
    model = PUBLISHED.model_copy(update={"min_stress": 1.0})
    results = [icefem.run(slab(4, layers, bump=0), model) for layers in (5, 10, 20)]
    errors = [abs(result["u_surface"].mean() / SURFACE_SPEED - 1) for result in results]
    assert orders(errors) == pytest.approx(2, abs=0.1)
    result = results[-1]
    assert result["w_surface"] == pytest.approx(-SLOPE * result["u_surface"])
    depth = result["surface"][:, None] - result.positions[..., 2]
    assert result.pressure == pytest.approx(910 * 9.81 * depth, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("friction", [{}, {"law": "weertman", "coefficient": 3e4}])
@pytest.mark.parametrize(("experiment", "cells"), [("B", 80), ("A", 12)])
def test_it_flows_as_the_hydrostatic_form_does(experiment, cells, friction):
    glacier = changed(periodic(experiment, 80e3, cells, 12), friction=friction)
    own, usual = (icefem.run(glacier, model) for model in (PUBLISHED, "w-sia"))
    assert difference(own["u_surface"], usual["u_surface"]) < 0.02
    if experiment == "B":  # A has too few cells for a derivative.
        assert difference(own["w_surface"], usual["w_surface"]) < 0.02


@pytest.mark.parametrize(("theta", "step"), [(0, 0.05), (1, 0.5), (3, 5)])
def test_long_waves_decay_as_in_the_papers_own_scheme(theta, step):
    """That scheme shares no code with icefem, and has other cells and another surface equation."""
    theirs, wave = TriangleSlab(160, 11, theta, "projected"), 1e-2 * np.cos(np.arange(160) * np.pi / 40)
    expected = np.fft.fft(theirs.advance(wave, step))[2] / np.fft.fft(wave)[2]
    model, time = PUBLISHED.model_copy(update={"fssa": theta}), icefem.Time(end=10, step=step, upwind=False)
    found = icefem.growth_factors(slab(160, 11, bump=0), model=model, time=time)[2]
    assert found - 1 == pytest.approx(expected - 1, rel=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::icefem.InputWarning")
def test_a_mountain_glacier_evolves_alike_on_two_ranks_and_in_both_forms():
    script = """
import icefem
from glaciers import mountain
from icefem.parallel import WORLD
model = icefem.Model(name="w-sia", w_sia_form="published")
result = icefem.run(mountain(12, 4), model, icefem.Time(end=0.1, step=0.005))
if WORLD.rank == 0:
    print([result["thickness"].tolist(), result.summary["mass_error"]])
"""
    (alone, error), (shared, _) = (
        json.loads(python("-c", script, ranks=ranks, cwd=ROOT / "tests").stdout) for ranks in (1, 2)
    )
    assert difference(np.array(shared), np.array(alone)) < 1e-7 and error < 1e-12
    usual = icefem.run(
        mountain(12, 4), icefem.Model(name="w-sia", vertical_degree=1), icefem.Time(end=0.1, step=0.005)
    )
    assert difference(np.array(alone), usual["thickness"]) < 0.03


def test_it_refuses_a_prescribed_velocity_and_a_volume_mesh():
    with pytest.raises(icefem.InputError, match=r"model\.w_sia_form.*prescribed"):
        icefem.run(changed(slab(8, 2), prescribed={"where": "x < 2e4", "u": 10}), PUBLISHED)
    glacier = icefem.Glacier(mesh=icefem.Mesh(file=ROOT / "meshes" / "section.geo"))
    with pytest.raises(icefem.InputError, match=r"published model\.w_sia_form needs columns"):
        icefem.run(glacier, PUBLISHED)


@pytest.mark.slow
def test_the_quick_experiment(tmp_path):
    python(
        ROOT / "experiments" / "fssa_surfaces.py", "--quick", "--output", tmp_path, "--parts", "w-sia", "slab"
    )
    rows = table(tmp_path / "results.csv")
    limits = rows["limit"][rows["scheme"] == "w-sia-published"]
    assert 0 < limits[0] < limits[1] < limits[2]
    assert (tmp_path / "slab.png").exists()
