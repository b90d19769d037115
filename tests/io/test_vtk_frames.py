from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista
from vtkmodules.vtkCommonCore import vtkDataArray

import icefem
from icefem.errors import InputError
from icefem.io.records import Piece
from icefem.io.vtk import frame_times, keep_frames_until, read_frame, write_frame, write_piece

TRIANGLE = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
CELLS = {
    "triangle": ([[0, 0, 0], [1, 0, 0], [0, 0, 1]], 1 / 2),
    "quadrilateral": ([[0, 0, 0], [1, 0, 0], [1, 0, 1], [0, 0, 1]], 1),
    "tetrahedron": ([*TRIANGLE, [0, 0, 1]], 1 / 6),
    "prism": (TRIANGLE + [[x, y, 1] for x, y, _ in TRIANGLE], 1 / 2),
    "hexahedron": (SQUARE + [[x, y, 1] for x, y, _ in SQUARE], 1),
}


def one_cell(shape="hexahedron", shift=0.0):
    points = np.array(CELLS[shape][0], float) + shift
    fields = {"velocity": points / 3, "speed": points[:, 0] / 7}
    return Piece(points, np.arange(len(points))[None], shape, fields, {"speed": "m year-1"})


def write(folder, frame, time, *pieces):
    for rank, piece in enumerate(pieces):
        write_piece(folder, frame, rank, piece)
    write_frame(folder, frame, time, [1] * len(pieces), pieces[0])


@pytest.mark.parametrize("shape", CELLS)
def test_pyvista_reads_positive_cells_with_units(tmp_path, shape):
    write(tmp_path, 0, 0.0, one_cell(shape), one_cell(shape, 2e6))
    grid = pyvista.read(tmp_path / "flow.pvd")[0]
    sizes = grid.compute_cell_sizes()
    assert (sizes["Area"] + sizes["Volume"]).reshape(2, -1).sum(axis=1) == pytest.approx(
        [CELLS[shape][1]] * 2
    )
    assert grid.active_vectors_name == "velocity"
    assert np.array_equal(grid["velocity"], grid.points / 3)
    assert (
        vtkDataArray.UNITS_LABEL().Get(grid.GetPointData().GetArray("speed").GetInformation()) == "m year-1"
    )


def test_a_rank_may_have_no_cells(tmp_path):
    full = one_cell()
    empty = Piece(full.points[:0], full.cells[:0], full.shape, {k: v[:0] for k, v in full.fields.items()})
    write(tmp_path, 0, 0.0, empty, full, one_cell(shift=1.0))
    grid, back = pyvista.read(tmp_path / "flow.pvd")[0], read_frame(tmp_path, 0)
    assert np.array_equal(back.points, grid.points)
    assert np.array_equal(back.cells.ravel(), grid.cell_connectivity)
    assert np.array_equal(back.fields["speed"], grid["speed"])
    assert back.shape == "hexahedron"


@pytest.mark.parametrize(("edge", "icy_columns"), [(1e4, 4), (1500, 2)])
def test_bare_ground_is_one_cell_deep(tmp_path, edge, icy_columns):
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 4e3), y=(0, 2e3), resolution=1000, layers=3),
        geometry=icefem.Geometry(bed="-x / 50", thickness=f"100 * (x < {edge})"),
    )
    result = icefem.run(glacier, "sia", folder=tmp_path, output=icefem.Output(plot=False))
    frame = pyvista.get_reader(tmp_path / "flow.pvd").read()[0]
    assert frame.n_cells == 2 * (3 * icy_columns + 4 - icy_columns)
    assert frame.compute_cell_sizes()["Volume"].min() > 0
    assert frame.volume == pytest.approx(result.summary["volume"], rel=0.02)
    assert frame["speed"].max() == pytest.approx(result.summary["max_surface_speed"], rel=0.01)


def test_units_stay_text(tmp_path):
    units = "a\"<b>&é'"
    write(tmp_path, 0, 0.0, replace(one_cell(), fields={"snow": np.arange(8.0)}, units={"snow": units}))
    assert pyvista.read(tmp_path / "flow.pvd")[0]["snow"].tolist() == list(range(8))
    for path in (tmp_path / "flow").iterdir():
        markup = path.read_bytes()
        assert b"<AppendedData" not in markup  # Some builds of ParaView cannot parse that.
        labels = ElementTree.fromstring(markup).findall(".//InformationKey[@name='UNITS_LABEL']")
        assert [each.text.strip() for each in labels] == [units]


def test_a_restart_drops_later_and_unfinished_frames(tmp_path):
    assert keep_frames_until(tmp_path, 1.0) == 0
    for frame, time in enumerate([0.0, 0.1 + 0.2, 1.0]):
        write(tmp_path, frame, time, one_cell(), one_cell())
    write_piece(tmp_path, 3, 0, one_cell())
    assert keep_frames_until(tmp_path, 0.1 + 0.2) == 2
    assert len(list((tmp_path / "flow").iterdir())) == 6
    write(tmp_path, 2, 0.5, one_cell())
    assert pyvista.get_reader(tmp_path / "flow.pvd").time_values == [0.0, 0.1 + 0.2, 0.5]


def test_damaged_files_are_named(tmp_path):
    write(tmp_path, 0, 0.0, one_cell())
    (tmp_path / "flow" / "frame_0000_rank_0.vtu").write_text("<VTK")
    with pytest.raises(InputError, match="frame_0000"):
        read_frame(tmp_path, 0)
    (tmp_path / "flow.pvd").write_text("<VTK")
    with pytest.raises(InputError, match=r"flow\.pvd is damaged"):
        frame_times(tmp_path)
