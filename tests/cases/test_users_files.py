"""No command replaces a file that its case reads or that icefem did not write. A folder has one writer."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from commands import ROOT, cli, table
from PIL import Image

import icefem
from icefem.case.compare import compare_models
from icefem.case.export import export
from icefem.plot import plot_all

pytestmark = pytest.mark.filterwarnings("ignore::icefem.InputWarning")

FIT = ROOT / "tests" / "cases" / "stored_fit" / "fit.toml"
MAP = """
mesh = { x = [0, 4e3], y = [0, 2e3], resolution = 500, layers = 2 }
geometry = { bed = "2900 - 0.1 * x", thickness = 80 }
model.name = "sia"
time = { end = 0.02, step = 0.01 }
output.plot = false
"""


@pytest.fixture
def valley(tmp_path):
    (tmp_path / "valley.toml").write_text(MAP)
    return lambda changes=None: icefem.load_case(tmp_path / "valley.toml", changes)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refused(folder, message, command):
    before = contents(folder)
    with pytest.raises(icefem.InputError, match=message):
        command()
    assert contents(folder) == before


@pytest.mark.parametrize("flags", [{}, {"overwrite": True}, {"restart": True}])
@pytest.mark.parametrize(
    "name",
    [
        "state.nc",
        "summary.json",
        "surface.csv",
        "timeseries.csv",
        "flow.pvd",
        "flow/frame_0000.pvtu",
        "overview.png",
    ],
)
def test_a_run_replaces_no_file_of_the_users(valley, tmp_path, name, flags):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("x,surface\n0,2000\n")
    case = valley({"output.plot": True})
    refused(tmp_path, f"{name} .* did not write", lambda: icefem.run(case, folder=tmp_path, **flags))


@pytest.mark.parametrize("flag", ["overwrite", "restart"])
def test_a_run_replaces_no_result_that_its_case_reads(valley, tmp_path, flag):
    icefem.run(valley(), folder=tmp_path / "out")
    (tmp_path / "link.nc").symlink_to(tmp_path / "out" / "state.nc")
    case = valley({"geometry": {"bed": "2900 - 0.1 * x", "state": "link.nc"}})
    refused(tmp_path, r"reads .*state\.nc", lambda: icefem.run(case, folder=tmp_path / "out", **{flag: True}))


@pytest.mark.parametrize("name", ["iterations.csv", "l_curve.csv", "l_curve.png", "fit.png", "fit.nc"])
def test_a_fit_replaces_no_file_of_the_users(tmp_path, name):
    (tmp_path / name).write_text("mine")
    everything = icefem.load_case(FIT, {"output.plot": True, "inversion.l_curve": True})
    refused(tmp_path, "did not write", lambda: icefem.invert(everything, folder=tmp_path, overwrite=True))
    if name.startswith("l_curve"):
        icefem.invert(icefem.load_case(FIT), folder=tmp_path, overwrite=True)
        assert (tmp_path / name).read_text() == "mine"


def test_an_export_replaces_only_earlier_exports_that_the_case_does_not_read(valley, tmp_path):
    project = tmp_path / "project"
    icefem.run(valley(), folder=project / "first")
    for _ in range(2):
        export(project / "first", None, None, frames=True)
    (project / "bed.tif").write_text("mine")
    refused(project, "did not write", lambda: export(project / "first", project, None, frames=False))

    (project / "case.toml").write_text(MAP.replace("80", '{ file = "first/export/thickness.tif" }'))
    case = icefem.load_case(project / "case.toml")
    icefem.run(case, folder=project / "first", overwrite=True)
    assert [path.name for path in (project / "first" / "export").iterdir()] == ["thickness.tif"]
    moved = project.rename(tmp_path / "moved")
    refused(moved, r"reads .*thickness\.tif", lambda: export(moved / "first", None, None, frames=False))


def test_pictures_and_comparisons_replace_no_file_of_the_users(valley, tmp_path):
    flowline = valley({"mesh.y": None})
    icefem.run(flowline, folder=tmp_path)
    assert plot_all(tmp_path) == plot_all(tmp_path)
    for name in "sections.png", "comparison.png":
        Image.new("RGB", (2, 2)).save(tmp_path / name)
    refused(tmp_path, r"sections\.png .* did not write", lambda: plot_all(tmp_path))
    refused(
        tmp_path,
        "did not write",
        lambda: compare_models(flowline, ["sia", "molho"], tmp_path, overwrite=True),
    )
    icefem.run(flowline, folder=tmp_path, overwrite=True)
    assert [path.name for path in sorted(tmp_path.glob("*.[pg][ni]*"))] == ["comparison.png", "sections.png"]


HOLDER = """
import sys, icefem
simulation = icefem.Simulation(icefem.load_case(sys.argv[1]), folder=sys.argv[2])
simulation.step()
print("writing", flush=True)
input()
"""


def test_a_second_writer_is_refused_and_a_killed_one_leaves_no_lock(valley, tmp_path):
    out, late = tmp_path / "out", icefem.Simulation(valley(), folder=tmp_path / "out", overwrite=True)
    command = [sys.executable, "-c", HOLDER, tmp_path / "valley.toml", out]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as first:
        assert first.stdout.readline() == "writing\n"
        for second in (
            late.step,
            lambda: icefem.run(valley(), folder=out, restart=True),
            lambda: icefem.run(valley(), folder=out, overwrite=True),
            lambda: icefem.invert(icefem.load_case(FIT), folder=out, overwrite=True),
        ):
            refused(out, "Another icefem is writing", second)
        first.kill()
    icefem.run(valley(), folder=out, restart=True)
    assert table(out / "timeseries.csv")["time"].tolist() == [0, 0.01, 0.02]
    assert not list(out.glob(".*"))


def test_a_later_simulation_takes_the_folder_from_an_earlier_one(valley, tmp_path):
    earlier = icefem.Simulation(valley(), folder=tmp_path)
    earlier.step()
    icefem.run(valley(), folder=tmp_path, restart=True)
    refused(tmp_path, "Another run has written", earlier.step)


@pytest.mark.slow
def test_a_project_moves_with_its_fit(tmp_path):
    (here := tmp_path / "here").mkdir()
    (here / "bed.csv").write_text("x,bed\n0,0\n20000,-200\n")
    (tmp_path / "smb.csv").write_text("x,smb\n0,1\n20000,0\n")
    changes = "geometry.bed={file='bed.csv'}", f"climate.smb={{file='{tmp_path / 'smb.csv'}'}}"
    cli("invert", shutil.copy(FIT, here), "-o", here / "fit", "--set", *changes, ranks=2)
    before = icefem.run(icefem.load_case(here / "fit" / "case.toml"))
    (tmp_path / "far").mkdir()
    after = icefem.run(icefem.load_case(here.rename(tmp_path / "far" / "there") / "fit" / "case.toml"))
    assert np.array_equal(after["thickness"], before["thickness"])
