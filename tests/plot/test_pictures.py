import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from icefem.errors import InputError, OutputError
from icefem.io.records import Piece, Snapshot
from icefem.io.state import read_state, write_state
from icefem.io.tables import Timeseries
from icefem.io.vtk import read_frame, write_frame, write_piece
from icefem.mesh.sources.structured import grid
from icefem.plot import comparison, overview, plot_all, style
from icefem.plot.animation import surface_state
from icefem.plot.results import Results
from icefem.plot.sections import top_points
from icefem.plot.view import view


def valley(x, y, time):
    """A shrinking glacier with bare ground round it. x and y run from 0 to 1."""
    shape = 1 - ((x - 0.45) / 0.4) ** 2 - ((y - 0.5) / 0.4) ** 2 - time / 50
    thickness = 70 * np.sqrt(np.maximum(shape, 0))
    return 3300 - 200 * x + 150 * (y - 0.5) ** 2, thickness, thickness**2 / 400


def slab(x, y, time):
    return -1000 - 1047 * x, 1000 + np.exp(-320 * (x - 0.5) ** 2) / (1 + time), np.full(len(x), 80.0)


def marine(x, y, time):
    return 200 - 1200 * x + 400 * (y - 0.5) ** 2, (1500 - 10 * time) * (1 - x) ** 1.5 + 200, 5 * np.exp(6 * x)


def bare(x, y, time):
    return 0 * x, 0 * x, 0 * x


def write_run(folder, glacier, size, *, origin=0.0, times=(0.0, 10.0, 20.0), layers=4, cells=24):
    """Results as two ranks would write them, for a glacier given as bed, thickness and surface speed."""
    global_mesh = grid([origin + np.linspace(0, length, cells + 1) for length in size])
    x, y = [*((global_mesh.points - origin) / size).T, 0.5][:2]
    count, series = len(x), Timeseries(folder / "timeseries.csv")
    for frame, time in enumerate(times):
        bed, thickness, speed = glacier(x, y, time)
        base = np.maximum(bed, -0.9 * thickness) if glacier is marine else bed
        height = np.repeat(np.linspace(0, 1, layers + 1), count)
        points = np.zeros((len(height), 3))
        points[:, : len(size)] = np.tile(global_mesh.points, (layers + 1, 1))
        points[:, 2] = np.resize(base, len(height)) + height * np.resize(
            np.maximum(thickness, 0.1), len(height)
        )
        inside = np.resize(speed, len(height)) * (1 - 0.8 * (1 - height) ** 4)
        fields = {
            "velocity": np.outer(inside, [1, 0, -0.01]),
            "speed": inside,
            "pressure": 1e6 * (1 - height),
        }
        fields["thickness"] = np.resize(thickness, len(height))
        for rank, lower in enumerate(np.array_split(global_mesh.cells, 2)):
            column = np.hstack([lower, (lower[:, ::-1] if len(size) == 1 else lower) + count])
            body = np.vstack([column + layer * count for layer in range(layers)])
            used, body = np.unique(body, return_inverse=True)
            shape = "quadrilateral" if len(size) == 1 else "hexahedron"
            piece = Piece(points[used], body, shape, {name: values[used] for name, values in fields.items()})
            write_piece(folder, frame, rank, piece)
        write_frame(folder, frame, time, [1, 1], piece)
        series.append({"time": time, "volume": thickness.mean() * np.prod(size)})
    fields = {
        "bed": bed,
        "base": base,
        "surface": base + thickness,
        "thickness": thickness,
        "w_surface": -speed / 100,
    }
    for level, share in {"surface": 1, "mean": 0.8, "basal": 0.2}.items():
        fields |= {f"u_{level}": share * speed, f"v_{level}": 0 * speed}
    if glacier is marine:
        fields["flotation"] = thickness + np.minimum(bed, 0) / 0.9
    case = {"model": {"name": "stokes"}, "mesh": {"periodic": ["x"] if glacier is slab else []}}
    write_state(
        folder / "state.nc",
        Snapshot(time, global_mesh.points, global_mesh.cells, fields, case=json.dumps(case)),
    )
    return folder


def share_of(path, colour):
    pixels = np.asarray(Image.open(path).convert("RGB"))
    return np.all(pixels == list(bytes.fromhex(colour[1:])), axis=2).mean()


def share_of_relief(path):
    """Rock in any of its shades."""
    colours, counts = np.unique(
        np.asarray(Image.open(path).convert("RGB")).reshape(-1, 3), axis=0, return_counts=True
    )
    shades = style.RELIEF(np.linspace(0, 1, 256))[:, :3] * 255
    return counts[np.abs(colours[:, None] - shades).max(axis=2).min(axis=1) < 2].sum() / counts.sum()


@pytest.mark.parametrize("size", [(6e5,), (6e5, 5e4)])
def test_an_overview_marks_the_grounding_line(tmp_path, size):
    assert share_of(overview(write_run(tmp_path, marine, size)), style.GROUNDING) > 0


def test_ice_free_ground_shows_far_from_the_origin(tmp_path):
    picture = overview(write_run(tmp_path, valley, (600, 400), origin=2e6, times=[0.0]))
    assert 0.1 < share_of_relief(picture) < 0.4


@pytest.mark.parametrize("size", [(1e3,), (1e3, 1e3)])
def test_a_glacier_that_has_vanished_can_be_drawn(tmp_path, size):
    assert share_of(overview(write_run(tmp_path, bare, size)), style.ROCK) > 0.05


def test_a_periodic_slab_loses_its_tilt_and_needs_only_its_state(tmp_path):
    write_run(tmp_path, slab, (8e4,))
    (tmp_path / "flow.pvd").unlink()
    (tmp_path / "timeseries.csv").unlink()
    assert Results(tmp_path).tilt == pytest.approx(-1047 / 8e4)
    assert share_of(overview(tmp_path), style.ICE) > 0.2


def test_the_top_of_a_frame_is_found_across_ranks(tmp_path):
    for name, size in {"line": (600,), "map": (600, 400)}.items():
        (folder := tmp_path / name).mkdir()
        state, piece = read_state(write_run(folder, valley, size) / "state.nc"), read_frame(folder, 2)
        assert surface_state(state, piece, piece).fields["speed"] == pytest.approx(state.fields["u_surface"])
        if name == "line":
            x, surface, _ = top_points(piece).T
            assert surface == pytest.approx(
                np.interp(x, state.points[:, 0], state.fields["surface"]), abs=0.11
            )


def test_all_pictures_of_a_flowline(tmp_path):
    paths = plot_all(write_run(tmp_path, valley, (600,)))
    assert [path.name for path in paths] == ["overview.png", "sections.png", "animation.gif"]
    with Image.open(paths[-1]) as animation:
        assert animation.n_frames == 3


def test_without_opengl_the_other_pictures_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.executable", "false")
    with pytest.warns(UserWarning, match="needs OpenGL"):
        paths = plot_all(write_run(tmp_path, valley, (600, 400), times=[0.0, 10.0]))
    assert [path.name for path in paths] == ["overview.png", "maps.png", "sections.png", "animation.gif"]


def test_the_view_shows_the_ice(tmp_path):
    try:
        picture = view(write_run(tmp_path, valley, (600, 400), origin=2e6, times=[0.0]))
    except OutputError as error:
        if "Error:" in str(error):  # A Python exception, and not a crash for want of OpenGL.
            raise
        pytest.skip(str(error))
    assert 0.4 < share_of(picture, "#ffffff") < 0.9


@pytest.mark.parametrize("size", [(600,), (600, 400)])
def test_a_comparison_adds_thickness_only_if_it_differs(tmp_path, size):
    state = read_state(write_run(tmp_path, valley, size, times=[0.0]) / "state.nc")
    heights = []
    for name in ("u_surface", "thickness"):
        other = replace(state, fields=state.fields | {name: 1.1 * state.fields[name]})
        path = comparison(
            tmp_path / "c.png", {"sia": other, "stokes": state}, "stokes", {"sia": 0.2, "stokes": 31}
        )
        with Image.open(path) as picture:
            heights.append(picture.height)
    assert heights[1] > 1.5 * heights[0]
    with pytest.raises(InputError, match="meshes differ"):
        comparison(path, {"sia": replace(state, points=state.points + 1), "stokes": state}, "stokes", {})


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"state\.nc"):
        plot_all(tmp_path)
