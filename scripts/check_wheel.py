"""Build the wheel into dist/, and run a case from it on two ranks, away from the checkout.

The wheel goes into an empty environment that borrows only the dependencies from this one.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MPIRUN = Path(sys.executable).with_name("mpirun")
RESULTS = ("overview.png", "flow.pvd", "flow/frame_0000_rank_1.vtu", "surface.csv", "state.nc")


def run(*command: str | Path, folder: Path) -> str:
    """What a command prints. If it fails, so does the check."""
    environment = {"UCX_TLS": "self,sm", **os.environ, "PYTHONPATH": ""}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def build(scratch: Path) -> Path:
    """Build through the source distribution, which checks that too and leaves out stale files."""
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", scratch / "dist", ROOT, folder=scratch)
    shutil.copytree(scratch / "dist", ROOT / "dist", dirs_exist_ok=True)
    return next((scratch / "dist").glob("*.whl"))


def check_contents(wheel: Path) -> None:
    patterns = ("forms/*.py", "case/*.toml", "**/*.py", "py.typed")
    wanted = {path.relative_to(ROOT).as_posix() for glob in patterns for path in (ROOT / "icefem").glob(glob)}
    wanted |= {"icefem/forms/stokes.py", "icefem/case/flowline.toml", "icefem/case/map.toml"}
    with zipfile.ZipFile(wheel) as archive:
        if absent := wanted - set(archive.namelist()):
            sys.exit(f"The wheel lacks {', '.join(sorted(absent))}.")


def install(wheel: Path, prefix: Path) -> Path:
    """Install the wheel, and return its `icefem` command."""
    venv.create(prefix, symlinks=True)
    python = prefix / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel, folder=prefix)

    # Python skips the .pth files of a folder added this way, so the editable icefem stays out of reach.
    packages = Path(sysconfig.get_path("purelib", vars={"base": str(prefix)}))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # The MPICH wheel keeps its libraries beside site-packages, and is looked for under the running prefix.
    for library in Path(sys.prefix, "lib").iterdir():
        if not (prefix / "lib" / library.name).exists():
            (prefix / "lib" / library.name).symlink_to(library)

    origin = run(python, "-c", "import icefem.forms; print(icefem.forms.__file__)", folder=prefix)
    if not Path(origin).resolve().is_relative_to(packages):
        sys.exit(f"icefem came from {origin}, not from the wheel.")
    return prefix / "bin" / "icefem"


def run_case(icefem: Path, folder: Path) -> None:
    run(icefem, "init", folder=folder)
    changes = ("--set", "mesh.resolution=200", "--set", "time.end=4")
    run(MPIRUN, "-n", "2", icefem, "run", "case.toml", "--output", "results", *changes, folder=folder)
    if absent := [name for name in RESULTS if not (folder / "results" / name).is_file()]:
        sys.exit(f"The run left no {', '.join(absent)}.")
    summary = json.loads((folder / "results" / "summary.json").read_text())
    if not summary["converged"] or summary["time"] != 4:
        sys.exit(f"The run did not reach its end: {summary}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        wheel = build(scratch)
        check_contents(wheel)
        run_case(install(wheel, scratch / "environment"), scratch)
    print(f"dist/{wheel.name} is complete, and runs a case on 2 ranks.")


if __name__ == "__main__":
    main()
