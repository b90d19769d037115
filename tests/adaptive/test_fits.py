"""Fits on graded meshes, and fits that serve on another mesh."""

import numpy as np
import pytest
from commands import cli, results
from glaciers import changed, difference
from twins import outlet

import icefem

pytestmark = pytest.mark.slow
QUIET = icefem.Output(plot=False)
OBSERVED = icefem.Observations(u="80 + 500 * (x / 48e3)**2")
MESH = {"x": (0, 48e3), "layers": 3}


def drift(result):
    return np.diff(result.timeseries["volume_above_flotation"][[0, -1]]).item()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_fit_keeps_its_graded_mesh_in_a_run(tmp_path, ranks):
    glacier = outlet(mesh=MESH | {"resolution": 4e3, "adapt": {"resolution": 250}})
    settings = icefem.Inversion(controls=["friction", "rate_factor"])
    fit = icefem.invert(glacier, "ssa", OBSERVED, settings, output=QUIET, folder=tmp_path / "fit")
    assert fit.summary["misfit"] < 15 and np.diff(fit.x).min() == 250 < np.diff(fit.x).max() / 2
    cli("run", tmp_path / "fit" / "case.toml", "-o", tmp_path / "run", ranks=ranks)
    for again in results(tmp_path / "run")[1], icefem.run(fit.glacier):
        assert difference(again["u_surface"], fit["u_surface"]) < 1e-4
    later = icefem.run(
        changed(fit.glacier.model_copy(), ocean={"melt": 20}) if 0 else fit.glacier, time=icefem.Time(end=100)
    )
    assert later.summary["remeshings"] and set(fit.x) < set(later.x) and "refit_misfit" not in later.summary


@pytest.mark.parametrize("mesh", [{"resolution": 1e3}, {"resolution": 4e3, "adapt": {"resolution": 500}}])
def test_a_fit_gives_its_flow_on_another_mesh(tmp_path, mesh):
    settings = icefem.Inversion(controls=["friction", "rate_factor"])
    glacier = outlet(mesh=MESH | {"resolution": 4e3})
    fit = icefem.invert(glacier, "ssa", OBSERVED, settings, output=QUIET, folder=tmp_path / "fit")
    keys = {f"mesh.{key}": value for key, value in mesh.items()}
    plain = icefem.run(icefem.load_case(tmp_path / "fit" / "case.toml", keys | {"mesh.fitted": None}))
    case = icefem.load_case(tmp_path / "fit" / "case.toml", keys)
    in_memory = fit.glacier.model_copy(update={"mesh": icefem.Mesh(**dict(fit.glacier.mesh) | mesh)})
    for each, folder in (in_memory, None), (case, tmp_path / "run"):
        with pytest.warns(icefem.InputWarning, match="made on another mesh"):
            carried = icefem.run(each, folder=folder)
        errors = [
            difference(found.interpolator("u_surface")(fit.x), fit["u_surface"]) for found in (carried, plain)
        ]
        assert errors[0] < 0.03 < errors[1] / 2
    in_toml = [f"{key}={value}".replace("'resolution':", "resolution =") for key, value in keys.items()]
    cli(
        "run",
        tmp_path / "fit" / "case.toml",
        "-o",
        tmp_path / "two",
        "--set",
        *in_toml,
        "output.plot=false",
        ranks=2,
    )
    two = results(tmp_path / "two")[1]
    assert len(two) == pytest.approx(len(carried.x), rel=0.03)
    assert difference(two["u_surface"], carried.interpolator("u_surface")(two["x"])) < 0.01
    resumed = icefem.Simulation(case, folder=tmp_path / "run", restart=True).result()
    assert difference(resumed["u_surface"], carried["u_surface"]) < 1e-4
