"""Time whole processes: icefem's command, and PETSc's ex48."""

import functools
import glob
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
PROGRAMS = Path(sys.executable).parent
EX48_OPTIONS = """-thi_hom A -thi_L 80e3 -M 10 -P 3 -snes_grid_sequence 3 -thi_mat_type sbaij -snes_rtol 1e-8
    -snes_stol 0 -snes_ksp_ew -ksp_type fgmres -pc_type mg -mg_levels_ksp_type gmres -mg_levels_ksp_max_it 1
    -mg_levels_pc_type icc"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    memory: float
    """The largest process's peak, in MiB."""
    output: str
    summary: dict[str, Any]
    """For icefem, its summary.json."""
    thickness: Any = None
    """And its final thickness at each node."""


def _quickest(runs: list[Timing]) -> Timing:
    return min(runs, key=lambda run: run.seconds)


def timed(command: list[Any], repeats: int = 1, **environment: str) -> Timing:
    """The quickest of some runs."""
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            process = subprocess.Popen(command, stdout=log, stderr=log, env={**os.environ, **environment})
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - start, status
            log.seek(0)
            runs.append(Timing(seconds, usage.ru_maxrss / 1024, log.read(), {}))
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{runs[-1].output}")
    return _quickest(runs)


def launcher(ranks: int) -> list[str]:
    return [shutil.which("mpirun", path=PROGRAMS) or "mpirun", "-n", str(ranks)] if ranks > 1 else []


def icefem(case: str | Path, *changes: str, ranks: int = 1, repeats: int = 3, **environment: str) -> Timing:
    """The first repeat fills the cache of compiled forms."""
    settings = [word for change in changes for word in ("--set", change)]
    with tempfile.TemporaryDirectory() as folder:
        command = [
            *launcher(ranks),
            PROGRAMS / "icefem",
            "run",
            HERE / case,
            "-o",
            folder,
            "--overwrite",
            *settings,
        ]
        run = timed(command, repeats, **environment)
        with Path(folder, "surface.csv").open() as table:  # A child's peak memory includes this process's.
            column = table.readline().strip().split(",").index("thickness")
            thickness = np.loadtxt(table, delimiter=",", usecols=column)
        return replace(run, summary=json.loads(Path(folder, "summary.json").read_text()), thickness=thickness)


@functools.cache
def _compiled_ex48() -> tempfile.TemporaryDirectory[str]:
    """From the system's PETSc, with the system's MPI."""
    sources = glob.glob("/usr/share/petsc/*/share/petsc/examples/src/snes/tutorials/ex48.c")
    if not sources:
        sys.exit("PETSc's ex48.c is missing. Run `make bench`, which says what to install.")
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "petsc"], text=True).split()
    folder = tempfile.TemporaryDirectory()
    timed(
        [
            "/usr/bin/mpicc",
            "-O3",
            "-march=native",
            sources[0],
            *flags,
            "-lm",
            "-o",
            Path(folder.name, "ex48"),
        ],
        PATH="/usr/bin:/bin",
    )
    return folder


def ex48() -> Timing:
    """Solve ISMIP-HOM A on 80 x 80 x 16, once."""
    return timed([Path(_compiled_ex48().name, "ex48"), *EX48_OPTIONS.split()], OMP_NUM_THREADS="1")


def beside_ex48(run: Callable[[], Timing], repeats: int = 3) -> tuple[float, Timing]:
    """The quickest of some runs, and its time in T. ex48 takes turns with them, as machines drift."""
    units, runs = [ex48().seconds], []
    for _ in range(repeats):
        runs.append(run())
        units.append(ex48().seconds)
    best = _quickest(runs)
    print(f"       T = {min(units):.2f} s, and up to {max(units):.2f}", flush=True)
    return best.seconds / min(units), best
