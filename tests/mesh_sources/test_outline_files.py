import json

import numpy as np
import pyogrio
import pytest
import shapely
from pyproj import CRS, Transformer

from icefem.errors import InputError, InputWarning
from icefem.mesh.sources.outline import read_outline, read_polyline

UTM = "EPSG:32632"
GLACIER = shapely.transform(
    (shapely.box(0, 0, 900, 600) - shapely.box(200, 200, 400, 300)) | shapely.box(1000, 0, 1200, 100),
    lambda points: points + np.array([4e5, 5.1e6]),
)


def save(path, shape, crs):
    shape = shapely.transform(
        shape, Transformer.from_crs(UTM, crs, always_xy=True).transform, interleaved=False
    )
    parts = shapely.get_parts(shape)
    pyogrio.raw.write(path, shapely.to_wkb(parts), [], [], geometry_type=parts[0].geom_type, crs=crs)
    return path


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
@pytest.mark.parametrize("stored", [UTM, "EPSG:4326"])
def test_every_format_and_projection_gives_one_outline(tmp_path, suffix, stored):
    path = save(tmp_path / f"outline.{suffix}", GLACIER, stored)
    outline, crs = read_outline(path, UTM)
    assert crs == UTM
    assert shapely.hausdorff_distance(outline, GLACIER) < 0.02
    outline, crs = read_outline(path, None)
    assert CRS(crs).is_projected
    assert outline.area == pytest.approx(GLACIER.area, rel=2e-3)


@pytest.mark.parametrize("crs", [None, UTM])
def test_geojson_in_metres_without_a_projection_is_taken_as_it_is(tmp_path, crs):
    features = [{"type": "Feature", "geometry": shape} for shape in (None, GLACIER.__geo_interface__)]
    (tmp_path / "a.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features}), "utf-16"
    )
    outline, found = read_outline(tmp_path / "a.json", crs)
    assert outline.equals(GLACIER)
    assert found == crs


def test_text_may_hold_holes_and_parts(tmp_path):
    np.savetxt(tmp_path / "closed.txt", shapely.get_coordinates(GLACIER))
    rings = [[*ring.coords[:-1], (np.nan, np.nan)] for ring in shapely.get_rings(GLACIER.geoms)]
    np.savetxt(tmp_path / "open.csv", np.concatenate(rings), delimiter=",", header="x,y", comments="")
    assert read_outline(tmp_path / "closed.txt", None)[0].equals(GLACIER)
    assert read_outline(tmp_path / "open.csv", None)[0].equals(GLACIER)


def test_a_small_loop_is_repaired_with_a_warning(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[0, 0], [101, 0], [101, -1], [100, -1], [100, 100], [0, 100]])
    with pytest.warns(InputWarning, match="Self-intersection"):
        assert read_outline(tmp_path / "a.txt", None)[0].area == pytest.approx(1e4, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "0 0\n1 1\n1 0\n0 1\n", "in order"),
        ("a.txt", "0 0\n1 1\n", "no polygon"),
        ("a.txt", "0\n1\n2\n", "two columns"),
        ("a.geojson", '{"type": "Polygon"', "not valid GeoJSON"),
        ("a.geojson", "[1]", "not valid GeoJSON"),
        ("a.geojson", '{"type": "Point", "coordinates": [1, 2]}', "no polygon"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "no polygon"),
        ("a.shp", "text", "damaged"),
        ("a.gpkg", "SQLite format 3", "Cannot read"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_faulty_outlines_are_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match="no file"):
        read_outline(tmp_path / name, None)
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        read_outline(tmp_path / name, None)
    assert name in str(refusal.value)


def test_a_polyline_keeps_its_direction(tmp_path):
    points = np.array([[900.0, 0], [500, 100], [0, 0]]) + np.array([4e5, 5.1e6])
    path = save(tmp_path / "line.gpkg", shapely.MultiLineString([points[1:], points[:2]]), "EPSG:4326")
    assert np.abs(read_polyline(path, UTM)[0] - points).max() < 1e-6
    np.savetxt(tmp_path / "line.txt", points[[0, 0, 1, 2]])
    assert np.array_equal(read_polyline(tmp_path / "line.txt", None)[0], points)


def test_separate_lines_are_refused(tmp_path):
    with pytest.raises(InputError, match="but has 3"):
        read_polyline(save(tmp_path / "lines.shp", GLACIER.boundary, UTM), None)
