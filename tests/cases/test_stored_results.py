"""Cases and result folders as earlier versions wrote them. Nothing in stored/ may ever be written again."""

import json
import shutil

import numpy as np
import pytest
import pyvista
from commands import ROOT, cli, results, table
from glaciers import difference

import icefem
from icefem.io.state import read_state

STORED = sorted((ROOT / "tests" / "cases" / "stored").iterdir())


@pytest.fixture(params=STORED, ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_stored_run_goes_on(stored, ranks):
    folder = stored / "result"
    (before, surface), rows = results(folder), table(folder / "timeseries.csv")
    end, first = 2 * before["time"], shutil.copy(folder / "state.nc", stored / "first.nc")
    changes = f"time.end={end}", "time.step=auto"
    cli("run", stored / "case.toml", "-o", folder, "--restart", "--set", *changes, ranks=ranks)
    (after, later), series = results(folder), table(folder / "timeseries.csv")
    assert set(before) <= set(after)
    assert later.dtype.names == surface.dtype.names
    assert series.dtype.names[: len(rows.dtype.names)] == rows.dtype.names
    assert np.array_equal(series["volume"][: len(rows)], rows["volume"])
    assert after["mass_error"] < 1e-12
    assert pyvista.get_reader(folder / "flow.pvd").time_values == [0, end / 2, end]
    case = icefem.load_case(
        stored / "case.toml", {"time.start": end / 2, "time.end": end, "time.step": "auto"}
    )
    geometry = icefem.Geometry(bed=case.geometry.bed, state=first)
    afresh = icefem.run(case.model_copy(update={"geometry": geometry}))
    assert difference(read_state(folder / "state.nc").fields["thickness"], afresh["thickness"]) < 5e-3


@pytest.mark.slow
def test_a_stored_folder_is_drawn_and_starts_another_run(stored):
    folder = stored / "result"
    cli("plot", folder)
    assert (folder / "overview.png").exists()
    case = icefem.load_case(stored / "case.toml")
    geometry = icefem.Geometry(bed=case.geometry.bed, state=folder / "state.nc")
    started = icefem.run(case.model_copy(update={"geometry": geometry, "time": None}))
    assert started.summary["volume"] == pytest.approx(
        json.loads((folder / "summary.json").read_text())["volume"]
    )
