"""Restarts whose case differs from the stored one, or in which a script has set fields."""

import gc
import json
import warnings

import numpy as np
import pytest
from commands import cli, table

import icefem
from icefem.io import tables, vtk

CASE = """
mesh = { x = [0, 20e3], cells = [10], layers = 2 }
geometry = { bed = { file = "bed.csv" }, thickness = "600 - x / 200" }
friction = { law = "weertman", coefficient = 4e4 }
ocean = {}
boundaries = { left = "free-slip", right = "ocean" }
climate.smb = { file = "smb.csv" }
model.name = "ssa"
time = { end = 2, step = 1 }
output = { plot = false, interval = 2 }
"""
LATER = {"time.end": 4}


@pytest.fixture
def project(tmp_path):
    (folder := tmp_path / "project").mkdir()
    (folder / "case.toml").write_text(CASE)
    (folder / "bed.csv").write_text("x,bed\n0,-100\n20000,-500\n")
    (folder / "smb.csv").write_text("x,smb\n0,1\n20000,0\n")
    return folder


def run(project, changes=None, **options):
    return icefem.run(icefem.load_case(project / "case.toml", changes), folder=project / "out", **options)


def simulation(project, changes=LATER, **options):
    return icefem.Simulation(
        icefem.load_case(project / "case.toml", changes), folder=project / "out", **options
    )


def test_every_difference_is_named_and_each_period_is_kept(project):
    run(project, {"ocean.melt": 2})
    (project / "smb.csv").write_text("x,smb\n0,3\n20000,0\n")
    with pytest.warns(icefem.InputWarning) as said:
        run(project, LATER | {"model.name": "molho"}, restart=True)
    words = (
        "ocean.melt (was 2.0, is 0.0)",
        "climate.smb.file (smb.csv differs)",
        "model.name (was ssa, is molho)",
    )
    assert len(said) == 1 and all(each in str(said[0].message) for each in words)
    periods = json.loads((project / "out" / "summary.json").read_text())["periods"]
    assert [(each["start"], each["case"]["ocean"]["melt"]) for each in periods] == [(0, 2), (2, 0)]
    assert set(periods[1]["changed"]) == {"ocean.melt", "climate.smb.file", "model.name", "time.end"}


def test_a_project_that_has_only_moved_goes_on_in_silence(project):
    run(project)
    with warnings.catch_warnings(action="error"):
        summary = run(project.rename(project.with_name("moved")), LATER, restart=True).summary
    assert summary["time"] == 4 and len(summary["periods"]) == 1


def test_arrays_count_by_all_their_values(project):
    run(project, {"climate.smb": np.linspace(0, 1, 11)})
    with pytest.warns(icefem.InputWarning, match=r"climate\.smb \(its values differ\)"):
        run(project, LATER | {"climate.smb": np.linspace(1, 0, 11)}, restart=True)


@pytest.mark.filterwarnings("ignore::icefem.InputWarning")
def test_another_bed_or_start_is_refused_unless_it_is_allowed(project):
    first = run(project)
    later = {"time.start": 100, "time.end": 102}
    with pytest.raises(icefem.InputError, match=r"time\.start is 100, .* --allow time\.start"):
        run(project, later, restart=True)
    (project / "bed.csv").write_text("x,bed\n0,-130\n20000,-500\n")
    with pytest.raises(icefem.InputError, match=r"geometry\.bed differs .* by up to 30 m at x = 0"):
        run(project, LATER, restart=True)
    allowed = run(project, later, restart=True, allow=["geometry.bed", "time.start"])
    assert allowed["bed"][0] == -130 and allowed.timeseries["volume"][0] == first.summary["volume"]
    assert table(project / "out" / "timeseries.csv")["time"].tolist() == [0, 1, 2, 100, 101, 102]


@pytest.mark.slow
def test_the_command_line_names_and_allows_changes_on_two_ranks(project):
    run(project)
    command = "run", project / "case.toml", "-o", project / "out", "--restart", "--set", "geometry.bed=-400"
    assert "--allow geometry.bed" in cli(*command, "time.end=4", ranks=2, status=2).stderr
    done = cli(*command, "time.end=4", "--allow", "geometry.bed", ranks=2)
    assert done.stderr.count("The case differs") == 1


SETTINGS = {
    "geometry.bed": "bed - 30",
    "geometry.thickness": "thickness + 5",
    "ocean.sea_level": 3,
    "climate.smb": {"value": np.linspace(0, 900, 11), "units": "mm ice/a"},
    "friction.coefficient": np.linspace(3e4, 5e4, 11),
    "ice.temperature": np.linspace(-20, -5, 33).reshape(11, 3),
    "ocean.melt": {"file": "smb.csv"},
}


@pytest.mark.parametrize("restarts", [1, 2])
def test_what_a_script_has_set_survives_a_restart_in_the_same_year(project, monkeypatch, restarts):
    monkeypatch.chdir(project)

    def drive(restarts):
        running = simulation(project, overwrite=True)
        running.advance_to(2)
        for keys in np.array_split(list(SETTINGS), max(restarts, 1)):
            for key in keys.tolist():
                running.set(key, SETTINGS[key])
            running = simulation(project, restart=True) if restarts else running
        running.advance_to(4)
        return running.result()

    straight, resumed = drive(0), drive(restarts)
    assert resumed["bed"] == pytest.approx(straight["bed"], abs=1e-9)
    assert resumed["thickness"] == pytest.approx(straight["thickness"], abs=1e-4)
    assert resumed.summary["budget"] == pytest.approx(straight.summary["budget"], rel=1e-5)
    assert resumed.summary["periods"][0]["set"] == sorted(SETTINGS)


def test_a_function_must_be_set_again_and_a_changed_key_wins(project):
    running = simulation(project)
    running.advance_to(2)
    running.set("climate.smb", lambda x: 0 * x)
    running.set("ocean.melt", 7)
    with pytest.warns(icefem.InputWarning, match=r"ocean\.melt"):
        running = simulation(project, LATER | {"ocean.melt": 1}, restart=True)
    with pytest.raises(icefem.InputError, match=r"climate\.smb to a Python function"):
        running.step()
    running.set("climate.smb", lambda x: 0 * x)
    assert running.result().summary["case"]["ocean"]["melt"] == 1


def test_yearly_results_add_no_frame_and_read_nothing_back(project, monkeypatch):
    running = simulation(project, {"time.end": 10, "output.plot": True})
    running.step()
    with monkeypatch.context() as patch:
        for module, reader in (vtk, "frame_times"), (tables, "_read_rows"):
            patch.delattr(module, reader)
        for year in range(2, 6):
            running.advance_to(year)
            assert running.result().summary["time"] == year
    out = project / "out"
    assert list(vtk.frame_times(out).values()) == [0, 2, 4]
    assert table(out / "timeseries.csv")["time"].tolist() == list(range(6))
    assert json.loads((out / "summary.json").read_text())["converged"] and not (out / "overview.png").exists()
    del running
    gc.collect()
    assert (out / "overview.png").exists()
