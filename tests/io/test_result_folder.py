import resource
from contextlib import contextmanager

import numpy as np
import pytest

from icefem.errors import InputError, OutputError
from icefem.io.folder import Claim
from icefem.io.records import Piece
from icefem.io.state import write_state
from icefem.io.tables import Timeseries, write_summary, write_surface
from icefem.io.vtk import write_frame, write_piece

PIECE = Piece(np.eye(3), np.array([[0, 1, 2]]), "triangle", {})
ROW = dict.fromkeys(["time", "step", "volume", "volume_above_flotation", "area"], 0.0)
WRITERS = {
    "state.nc": lambda folder, snapshot: write_state(folder / "state.nc", snapshot),
    "surface.csv": lambda folder, snapshot: write_surface(folder / "surface.csv", snapshot, snapshot.fields),
    "summary.json": lambda folder, _: write_summary(
        folder / "summary.json", {"converged": True, "error": None}
    ),
    "timeseries.csv": lambda folder, _: Timeseries(folder / "timeseries.csv").append(ROW),
    "frame_0000_rank_0.vtu": lambda folder, _: write_piece(folder, 0, 0, PIECE),
    "frame_0000.pvtu": lambda folder, _: write_frame(folder, 0, 0.0, [1], PIECE),
}


@pytest.fixture
def results(tmp_path, snapshot):
    for writer in WRITERS.values():
        writer(tmp_path, snapshot)
    return tmp_path


def prepare_folder(folder, **flags):
    claim = Claim(folder, [], **flags)
    claim.take()
    claim.lock.release()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_is_reported_and_spoils_nothing(results, snapshot, name):
    before = contents(results)
    with pytest.raises(OutputError, match=name), full_disk():
        WRITERS[name](results, snapshot)
    assert contents(results) == before


def test_results_are_kept_unless_overwritten(results):
    before = contents(results)
    with pytest.raises(InputError, match=r"--overwrite.*--restart"):
        prepare_folder(results, overwrite=False, restart=False)
    with pytest.raises(InputError, match="not both"):
        prepare_folder(results, overwrite=True, restart=True)
    prepare_folder(results, overwrite=False, restart=True)
    assert contents(results) == before


def test_overwriting_spares_other_files(results):
    for name in ("case.toml", "flow/frame_notes.txt", "state.nc.partial"):
        (results / name).touch()
    prepare_folder(results, overwrite=True, restart=False)
    assert set(contents(results)) == {"case.toml", "frame_notes.txt"}
    prepare_folder(results, overwrite=False, restart=False)


def test_a_restart_needs_a_state(tmp_path):
    with pytest.raises(InputError, match=r"no .*state\.nc"):
        prepare_folder(tmp_path / "new", overwrite=False, restart=True)


def test_a_folder_that_cannot_be_made_is_named(results):
    with pytest.raises(InputError, match="is a file"):
        prepare_folder(results / "state.nc", overwrite=False, restart=False)
    with pytest.raises(OutputError, match="below"):
        prepare_folder(results / "state.nc" / "below", overwrite=False, restart=False)
