"""Start icefem as users do: from the command line, alone or under mpirun."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"


def launcher(ranks):
    return [sys.executable] if ranks == 1 else [MPIRUN, "-n", str(ranks), sys.executable]


def python(*arguments, ranks=1, status=0, timeout=900, **options):
    """Run Python, and check its exit status unless that is None."""
    command = [*launcher(ranks), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False, **options)
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def cli(*arguments, **options):
    return python("-m", "icefem", *arguments, **options)


def run_case(case, folder, *changes, **options):
    """Run a case file without its picture, and return the summary and the surface."""
    settings = [word for change in ("output.plot=false", *changes) for word in ("--set", change)]
    cli("run", case, "--output", folder, *settings, **options)
    return results(folder)


def results(folder):
    return json.loads((folder / "summary.json").read_text()), table(folder / "surface.csv")


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
