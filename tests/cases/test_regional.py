"""Real shelves and ice streams, fed through their edges."""

import numpy as np
import pytest
from commands import ROOT, python
from setups import regional

pytestmark = pytest.mark.filterwarnings("ignore:.*gaps at or beside")


def test_ross_is_among_the_published_models_on_two_meshes(data):
    scores, peaks = np.transpose(list(regional.ROSS_MODELS.values()))
    coarse, fine = (regional.run("ross", data, None, changes) for changes in ({}, {"mesh.resolution": 3411}))
    found = [regional.chi_squared(*regional.ross_stations(data, result)[1:]) for result in (coarse, fine)]
    assert scores.min() < found[0] < scores.max()
    assert found[1] == pytest.approx(found[0], rel=0.05)
    assert peaks.min() < coarse.summary["max_surface_speed"] < peaks.max()
    assert coarse.summary["nonlinear_iterations"] <= 12


@pytest.mark.slow
def test_pine_island_flows_as_observed_with_another_models_fields(data):
    result = regional.run("pine_island", data, None)
    observed = regional.pine_island_velocity(data, result)
    miss = np.array([result["u_surface"], result["v_surface"]]) - observed
    assert np.linalg.norm(miss) < 0.2 * np.linalg.norm(observed)
    assert result.summary["nonlinear_iterations"] <= 12


@pytest.mark.slow
def test_pine_island_evolves_with_the_flux_that_is_observed_to_enter(data):
    result = regional.run("pine_island", data, "molho", {"mesh.resolution": 2000, "time.end": 5})
    # The trunk is 25 to 35 km wide where it enters, about 1.8 km thick, and moves at 1 to 2 km/a.
    assert 40e9 < result.summary["budget"]["inflow"] / 5 < 150e9
    assert result.summary["mass_error"] < 1e-12
    assert result.summary["added"] < 1e-10 * result.summary["volume"]


@pytest.mark.slow
def test_pine_island_is_the_same_on_two_ranks_that_assemble_unlike_numbers_of_batches(data, tmp_path):
    script = f"""
from pathlib import Path
from setups import regional
import numpy as np
result = regional.run("pine_island", Path({str(data)!r}), None)
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    np.save({str(tmp_path / "u.npy")!r}, result["u_surface"])
"""
    python("-c", script, ranks=2, timeout=300, cwd=ROOT / "experiments")
    serial = regional.run("pine_island", data, None)["u_surface"]
    assert np.abs(np.load(tmp_path / "u.npy") - serial).max() < 1e-5 * np.abs(serial).max()
