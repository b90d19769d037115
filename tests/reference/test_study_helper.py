"""experiments/study.py, through a small script that uses it."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import numpy as np
from study import Study

study = Study("Powers.", stop_at={"type": int})

def power(base, label):
    if base == study.options.stop_at:
        raise SystemExit(3)
    return {"square": base**2 / 3, "odd": bool(base % 2), "curve": base * np.arange(3.0)}

for base in np.arange(1, 4):
    study.run(power, base=base, label="007")
totals = study.column("square", label="007").sum(), study.column("curve", odd=True).sum()
study.say("totals {:.12f} {:g}".format(*totals))
with study.figure("squares") as figure:
    figure.subplots().plot(study.column("base"), study.column("square"))
study.table("odd", ["Base", "Odd"], [[row["base"], "yes" if row["odd"] else None] for row in study.rows()])
"""
TOTALS = "totals 4.666666666667 12"


@pytest.fixture
def launch(tmp_path):
    (tmp_path / "powers.py").write_text(SCRIPT)
    shutil.copy(Path(__file__).parents[2] / "experiments" / "study.py", tmp_path)
    for name in ("icefem/__init__.py", "setups/glacier.py", "cases/case.toml", "figures/drawing.py"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(f"# {name}\n")

    def run(*options, through=()):
        command = [*through, sys.executable, "powers.py", "--output", "out", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    return run


def test_an_interrupted_study_resumes_and_keeps_quick_rows_out(launch, tmp_path):
    assert launch("--stop-at", "3").returncode == 3
    resumed = launch("--stop-at", "1").stdout.splitlines()
    assert [line.split()[0] for line in resumed] == ["base=3", "totals"]
    assert resumed[-1] == TOTALS
    table = (tmp_path / "out/results.csv").read_text()
    assert [row["base"] for row in csv.DictReader(table.splitlines())] == ["1", "2", "3"]
    refused = launch("--quick")
    assert refused.returncode == 2
    assert "holds a full run" in refused.stderr
    assert (tmp_path / "out/results.csv").read_text() == table


@pytest.mark.slow
@pytest.mark.parametrize("name", ["powers.py", "icefem/__init__.py", "setups/glacier.py", "cases/case.toml"])
def test_rows_of_other_code_are_set_aside_and_made_again(launch, tmp_path, name):
    launch()
    table = (tmp_path / "out/results.csv").read_text()
    (tmp_path / "figures/drawing.py").write_text("# redrawn")
    assert launch().stdout.splitlines() == [TOTALS]
    with (tmp_path / name).open("a") as file:
        file.write("# changed")
    notice, *rows, totals = launch().stdout.splitlines()
    assert "other code" in notice and len(rows) == 3 and totals == TOTALS
    (earlier,) = tmp_path.glob("out/earlier-*")
    assert (earlier / "results.csv").read_text() == table
    assert len(list(earlier.glob("arrays/*.npz"))) == 3


def test_two_ranks_speak_and_write_once(launch, tmp_path):
    mpirun = shutil.which(
        "mpirun", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    )
    lines = launch(through=[mpirun, "-n", "2"]).stdout.splitlines()
    assert len(lines) == 4
    assert lines[-1] == TOTALS
    assert (tmp_path / "out/squares.png").read_bytes().startswith(b"\x89PNG")
    table = (tmp_path / "out/odd.md").read_text()
    assert table == "| Base | Odd |\n|---|---|\n| 1 | yes |\n| 2 | |\n| 3 | yes |\n"
