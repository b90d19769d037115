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
"""
TOTALS = "totals 4.666666666667 12"


@pytest.fixture
def launch(tmp_path):
    (tmp_path / "powers.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2] / "experiments")}

    def run(*options, through=()):
        command = [*through, sys.executable, "powers.py", "--output", "out", *options]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )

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


def test_two_ranks_speak_and_write_once(launch, tmp_path):
    mpirun = shutil.which(
        "mpirun", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    )
    lines = launch(through=[mpirun, "-n", "2"]).stdout.splitlines()
    assert len(lines) == 4
    assert lines[-1] == TOTALS
    assert (tmp_path / "out/squares.png").read_bytes().startswith(b"\x89PNG")
