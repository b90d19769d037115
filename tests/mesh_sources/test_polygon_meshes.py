import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from icefem.data.readers.drawings import read_sketch
from icefem.errors import InputError, InputWarning
from icefem.mesh.sources.outline import outline_of
from icefem.mesh.sources.polygon import mesh_polygon
from icefem.mesh.sources.topology import boundary_facets

RING = shapely.Point(0, 0).buffer(1000, 200) - shapely.box(-300, -200, 300, 200)


def area(global_mesh):
    cells = shapely.polygons(global_mesh.points[global_mesh.cells])
    assert shapely.is_ccw(shapely.get_exterior_ring(cells)).all()
    return shapely.area(cells).sum()


def edges(global_mesh):
    return np.linalg.norm(
        global_mesh.points[global_mesh.cells] - global_mesh.points[np.roll(global_mesh.cells, 1, axis=1)],
        axis=2,
    )


@pytest.mark.parametrize(("shape", "corners"), [("triangle", 3), ("quadrilateral", 4)])
def test_cells_have_the_resolution_and_holes_keep_their_corners(shape, corners):
    global_mesh = mesh_polygon(RING, 100, shape=shape)
    assert global_mesh.cells.shape[1] == corners
    assert area(global_mesh) == pytest.approx(RING.area, rel=0.015)
    assert np.median(edges(global_mesh)) == pytest.approx(100, rel=0.15)
    assert edges(global_mesh).min() > 30
    hole = shapely.MultiPoint(global_mesh.points[global_mesh.boundaries["holes"].ravel()]).convex_hull
    assert hole.area == pytest.approx(600 * 400, rel=1e-4)


def test_a_size_function_refines_and_is_called_on_arrays():
    calls = []

    def size(points):
        calls.append(len(points))
        return 15 + 0.2 * np.linalg.norm(points - [600, 0], axis=1)

    global_mesh = mesh_polygon(RING, 150, size=size)
    assert len(calls) < 40
    ratio = edges(global_mesh).mean(axis=1) / np.minimum(
        150, size(global_mesh.points[global_mesh.cells].mean(axis=1))
    )
    assert ratio.min() > 0.5 and ratio.max() < 1.4


@pytest.mark.filterwarnings("ignore::icefem.errors.InputWarning")
@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    seed=st.integers(0, 1000),
    resolution=st.floats(10, 35),
    shape=st.sampled_from(["triangle", "quadrilateral"]),
)
def test_outlines_traced_from_pixels_mesh_alike_wherever_they_lie(seed, resolution, shape):
    ice = np.argwhere(gaussian_filter(np.random.default_rng(seed).normal(size=(30, 30)), 1.5) > -0.08) * 10.0
    outline = shapely.union_all(shapely.box(*ice.T, *(ice.T + 10)))
    global_mesh = mesh_polygon(outline, resolution, shape=shape)
    assert area(global_mesh) == pytest.approx(outline.area, rel=0.25)
    assert len(np.unique(global_mesh.cells)) == len(global_mesh.points)
    assert len(boundary_facets(global_mesh.points, global_mesh.cells, "")) == sum(
        map(len, global_mesh.boundaries.values())
    )
    moved = mesh_polygon(
        shapely.transform(outline, lambda points: points + 1e6 + 0.1), resolution, shape=shape
    )
    assert np.array_equal(moved.cells, global_mesh.cells)
    assert np.abs(moved.points - 1e6 - 0.1 - global_mesh.points).max() < 1e-6


def test_specks_are_dropped_with_a_warning():
    with pytest.warns(InputWarning, match="1 parts or holes"):
        global_mesh = mesh_polygon(shapely.box(0, 0, 100, 100) | shapely.box(200, 0, 203, 3), 20)
    assert area(global_mesh) == pytest.approx(1e4)


@pytest.mark.parametrize(
    ("resolution", "size", "message"),
    [
        (1e4, None, "smaller than one cell"),
        (0.01, None, r"mesh\.resolution would make"),
        (100, lambda points: np.where(np.abs(points[:, 0]) < 700, 1e-6, 100), "would make"),
        (100, lambda points: points[:, 0], "must be positive"),
    ],
)
def test_impossible_sizes_are_refused(resolution, size, message):
    with pytest.raises(InputError, match=message):
        mesh_polygon(RING, resolution, size=size)


def test_tete_rousse_meshes_as_it_is(data):
    sketch = read_sketch(data / "tete_rousse/Contour_TR_glacier.dat")
    outline, crs = outline_of(sketch, None), sketch.place
    global_mesh = mesh_polygon(outline, 20)
    assert crs is None
    assert area(global_mesh) == pytest.approx(outline.area, rel=0.005)
    assert edges(global_mesh).min() > 8
    moved = mesh_polygon(shapely.transform(outline, lambda points: points - 1e6), 20)
    assert np.array_equal(moved.cells, global_mesh.cells)
