"""Runs and fits that are killed, or run out of disk, at writes chosen by a seeded generator."""

import json
import resource
import shutil
import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import pyvista
from commands import ROOT, table

import icefem

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::icefem.InputWarning")]

FIT = ROOT / "tests" / "cases" / "stored_fit" / "fit.toml"
USERS = {"notes.txt": "mine", "maps.png": "mine too", "flow/frame_notes.txt": "and this"}
_WATCHERS = []


def _audit(event, arguments):
    if _WATCHERS and event in ("open", "os.rename", "os.remove", "os.truncate", "os.mkdir"):
        folder, act = watcher = _WATCHERS.pop()  # What it does is not watched.
        try:
            if str(arguments[0]).startswith(str(folder)):
                act()
        finally:
            _WATCHERS.append(watcher)


sys.addaudithook(_audit)


@contextmanager
def before_each_write(folder, act):
    _WATCHERS.append((folder, act))
    try:
        yield
    finally:
        _WATCHERS.clear()


def with_users_files(folder):
    for name, text in USERS.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def wrecks(start, work, seed, count=12):
    """Copies of a folder, as a kill or a full disk would leave it in the midst of some work."""
    generator, scratch, killed = np.random.default_rng(seed), start.with_name("scratch"), []

    def copy():  # A kill leaves just what is there at that moment.
        killed.append(shutil.copytree(scratch, start.with_name(f"killed_{len(killed)}")))

    with before_each_write(shutil.copytree(start, scratch), copy):
        work(scratch)
    yield from generator.choice(killed, count, replace=False)

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for number in generator.choice(len(killed), count, replace=False):
        folder, writes = shutil.copytree(start, start.with_name(f"starved_{number}")), iter(range(10**6))

        def starve(number=number, writes=writes):
            if next(writes) == number:
                resource.setrlimit(resource.RLIMIT_FSIZE, (int(2 ** generator.uniform(4, 13)), limits[1]))

        try:
            with before_each_write(folder, starve), suppress(icefem.OutputError):
                work(folder)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        yield folder


def assert_whole(folder):
    assert {name: (folder / name).read_text() for name in USERS} == USERS
    assert json.loads((folder / "summary.json").read_text())["converged"]
    assert not [*folder.glob(".*"), *folder.rglob("*.partial"), *folder.glob("continued.nc")]


def test_a_run_restarts_to_the_same_answer(tmp_path):
    changes = {"time.end": 6, "output.interval": 2, "output.checkpoint_seconds": 0, "climate.smb": "sin(t)"}
    case = icefem.load_case(FIT, changes)
    straight = icefem.run(case)
    for folder in wrecks(with_users_files(tmp_path / "start"), lambda to: icefem.run(case, folder=to), 1):
        has_state = (folder / "state.nc").exists()
        result = icefem.run(case, folder=folder, restart=has_state, overwrite=not has_state)
        assert result["thickness"] == pytest.approx(straight["thickness"], rel=1e-8)
        assert table(folder / "timeseries.csv")["volume"] == pytest.approx(straight.timeseries["volume"])
        assert pyvista.get_reader(folder / "flow.pvd").time_values == [0, 2, 4, 6]
        assert_whole(folder)


@pytest.mark.parametrize("is_finished", [False, True], ids=["a new fit", "a continuation"])
def test_a_fit_restarts_to_the_same_answer(tmp_path, is_finished):
    settings = {"controls": ["friction"], "strength": 1e3, "tolerance": 1e-7}
    case = icefem.load_case(FIT, {"inversion": settings, "output.checkpoint_seconds": 0})
    straight, start = icefem.invert(case), with_users_files(tmp_path / "start")
    if is_finished:
        first = icefem.invert(case, inversion=icefem.Inversion(max_iterations=3, **settings), folder=start)

    for folder in wrecks(start, lambda to: icefem.invert(case, folder=to, restart=is_finished), 2, count=6):
        if is_finished:  # It still has one whole fit or the other.
            speed = icefem.run(icefem.load_case(folder / "case.toml", {"time": None}))["u_surface"]
            assert any(speed == pytest.approx(fit["u_surface"], abs=0.05) for fit in (first, straight))
            assert json.loads((folder / "summary.json").read_text())["converged"]
        has_fit = (folder / "fit.nc").exists()
        fit = icefem.invert(case, folder=folder, restart=has_fit, overwrite=not has_fit)
        assert fit["u_surface"] == pytest.approx(straight["u_surface"], abs=0.05)
        assert table(folder / "iterations.csv")["iteration"].tolist() == list(
            range(len(fit.history["misfit"]))
        )
        assert_whole(folder)
