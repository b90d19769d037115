"""Observations from rasters and points: where they count, and which way they point."""

import numpy as np
import pyproj
import pytest
import xarray

import icefem
from icefem.core.input_geometry import read_geometry
from icefem.inversion.observations import read_datasets

UTM, X0, Y0 = "EPSG:32633", 5e5, 8.66e6
MESH = {"x": (X0, X0 + 4000), "y": (Y0, Y0 + 2000), "cells": [8, 4], "crs": UTM}


def read(mesh=MESH, kind="velocity", **observations):
    input_geometry = read_geometry(icefem.Glacier(mesh=mesh, geometry={"bed": 0, "thickness": 100}), 0, 1)
    ice = np.ones(len(input_geometry.points), dtype=bool)
    return read_datasets(icefem.Observations(**observations), input_geometry, ice, ~ice, ~ice, 100, 910)[
        kind
    ], input_geometry.global_mesh.points


def test_gaps_and_the_ground_beyond_a_raster_carry_no_weight(tmp_path):
    x, y = X0 + 500.0 * np.arange(6), Y0 + 500.0 * np.arange(5)
    speed = np.tile(x - X0, (5, 1))
    speed[2, 2], speed[1, 4] = np.nan, -9999
    xarray.Dataset({"s": (("y", "x"), speed, {"units": "m/day"})}, {"x": x, "y": y}).to_netcdf(
        tmp_path / "s.nc"
    )
    data, _ = read(speed={"file": tmp_path / "s.nc"})
    assert len(data.values) == 28 and [X0 + 1000, Y0 + 1000] not in data.places.tolist()
    np.testing.assert_allclose(data.values[:, 0], (data.places[:, 0] - X0) * 365.2422, rtol=1e-6)
    assert np.count_nonzero(data.operator.sum(axis=0)) == 28


def test_points_are_compared_where_they_are_with_their_own_errors(tmp_path):
    rows = [
        (130, 720, 3, 4, 0.5),
        (3999, 10, 1, 2, 2),
        (2500, 1500, 5, np.nan, 1),
        (9000, 10, 1, 1, 1),
        (140, 730, 0, 0, 1),
    ]
    np.savetxt(
        tmp_path / "a.csv", np.add(rows, [X0, Y0, 0, 0, 0]), delimiter=",", header="x,y,u,v,e", comments=""
    )
    data, points = read(
        **{key: {"file": tmp_path / "a.csv", "column": key[0]} for key in ("u", "v", "error")}
    )
    assert data.values.tolist() == [[3, 4], [1, 2], [0, 0]]
    assert (data.errors.tolist(), data.weights.tolist()) == ([0.5, 2, 1], [0.5, 1, 0.5])
    np.testing.assert_allclose(data.operator @ points, data.places)
    soundings = {"thickness": {"file": tmp_path / "a.csv", "column": "e"}, "where": f"x < {X0 + 3000}"}
    assert read(kind="thickness", speed=1, **soundings)[0].values.ravel().tolist() == [0.5, 1, 1]


@pytest.mark.parametrize("flowline", [False, True])
def test_components_are_turned_to_the_mesh(tmp_path, flowline):
    to_file = pyproj.Transformer.from_crs(UTM, 3413, always_xy=True).transform
    middle = np.array(to_file(X0, Y0))
    vector = np.array(to_file(X0 + 30, Y0 + 40)) - middle
    vector *= 50 / np.linalg.norm(vector)
    axes = {name: at + 1e3 * np.arange(-8, 9) for name, at in zip("xy", middle, strict=True)}
    parts = {name: (("y", "x"), np.full((17, 17), part)) for name, part in zip("uv", vector, strict=True)}
    xarray.Dataset(parts, axes, {"crs": "EPSG:3413"}).to_netcdf(tmp_path / "v.nc")
    mesh = {"flowline": [(X0, Y0), (X0, Y0 + 3000)], "cells": [6], "crs": UTM} if flowline else MESH
    data, _ = read(mesh, **{name: {"file": tmp_path / "v.nc", "variable": name} for name in "uv"})
    np.testing.assert_allclose(data.values - ([40] if flowline else [30, 40]), 0, atol=0.2)


@pytest.mark.parametrize(
    ("observations", "message"),
    [
        ({"u": 1}, r"observations\.v is needed"),
        ({"u": 1, "speed": 1}, "not both"),
        ({"v": 1}, "v needs u"),
        ({"speed": 1, "where": "x < 0"}, "none of its 45 values"),
        ({"speed": 1, "error": f"x - {X0}"}, r"observations\.error must be positive"),
    ],
)
def test_refusals(observations, message):
    with pytest.raises(icefem.InputError, match=message):
        read(**observations)
