"""What icefem writes for other programs: maps, grid mappings and flowlines."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import pyvista
import rasterio
import xarray
from commands import cli

import icefem
from icefem.case.export import export
from icefem.io.state import grid_mapping, read_state, write_state

UTM, X, Y = "EPSG:32632", (4e5, 4.04e5), (5.1e6, 5.102e6)
GEOMETRY = {"bed": "1000 - 0.05 * (x - 4e5) + 0.02 * (y - 5.1e6)", "thickness": 100}


def run(folder, time=None, output=None, **mesh):
    glacier = icefem.Glacier(mesh={"layers": 2, "crs": UTM, **mesh}, geometry=GEOMETRY)
    return icefem.run(
        glacier, "sia", time, folder=folder, output=icefem.Output(plot=False, **output or {}), overwrite=True
    )


def test_a_regular_mesh_is_exported_node_for_node(tmp_path):
    result = run(tmp_path, icefem.Time(end=1), {"interval": 0.5}, x=X, y=Y, cells=[8, 5])
    assert "frames.nc" in cli("export", tmp_path, "--frames").stdout
    with rasterio.open(tmp_path / "export/thickness.tif") as image:
        assert (image.crs, image.units, image.shape) == (UTM, ("m",), (6, 9))
        found = np.ravel(list(image.sample(zip(result.x, result.y, strict=True))))
    np.testing.assert_allclose(found, result["thickness"], rtol=1e-6)
    maps, frames = (xarray.load_dataset(tmp_path / "export" / name) for name in ("maps.nc", "frames.nc"))
    np.testing.assert_allclose(
        maps.speed.values.ravel(), np.hypot(result["u_surface"], result["v_surface"]), rtol=1e-6
    )
    assert frames.time.values.tolist() == [0, 0.5, 1] and (frames.thickness[0] == 100).all()
    for name in ("surface", "thickness", "u_surface", "speed"):
        np.testing.assert_allclose(frames[name][-1], maps[name], rtol=1e-5, atol=1e-6)

    (tmp_path / "export/mine.txt").touch()
    run(tmp_path, x=X, y=Y, cells=[4, 4])
    assert [path.name for path in (tmp_path / "export").iterdir()] == ["mine.txt"]


def test_gdal_places_the_netcdf_maps_as_it_does_the_geotiffs(tmp_path):
    with rasterio.Env() as gdal:
        if "netCDF" not in gdal.drivers():
            pytest.skip("conda-forge's GDAL has no netCDF driver of its own")
    run(tmp_path, x=X, y=Y, cells=[8, 5])
    cli("export", tmp_path)
    with (
        rasterio.open(tmp_path / "export/thickness.tif") as image,
        rasterio.open(f"netcdf:{tmp_path}/export/maps.nc:bed") as grid,
    ):
        assert grid.crs == UTM and grid.transform.almost_equals(image.transform)


def test_an_outline_is_exported_with_gaps_outside_and_reads_back(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[X[0], Y[0]], [X[1], Y[0]], [X[0], Y[1]]])
    result = run(tmp_path, outline=tmp_path / "a.txt", resolution=300)
    export(tmp_path, tmp_path / "elsewhere", 50, frames=False)
    bed = xarray.load_dataset(tmp_path / "elsewhere/maps.nc").bed
    assert float(bed.count()) * 50**2 == pytest.approx(4e6, rel=0.02)
    assert abs(bed - (1000 - 0.05 * (bed.x - 4e5) + 0.02 * (bed.y - 5.1e6))).max() < 1e-3
    for source in ({"file": "bed.tif"}, {"file": "maps.nc", "variable": "bed"}):
        geometry = {"bed": source | {"file": tmp_path / "elsewhere" / source["file"]}, "thickness": 100}
        again = icefem.Glacier(mesh={"outline": tmp_path / "a.txt", "resolution": 300}, geometry=geometry)
        with pytest.warns(icefem.InputWarning, match="gaps"):
            back = icefem.run(again, "sia")
        assert back.summary["crs"] == UTM and np.abs(back["bed"] - result["bed"]).max() < 6
    for resolution, message in ((0, "must be a length"), (0.01, "coarser")):
        with pytest.raises(icefem.InputError, match=message):
            export(tmp_path, None, resolution, frames=False)


@pytest.mark.parametrize("on_map", [False, True])
def test_a_flowline_has_a_distance_and_a_place(tmp_path, on_map):
    mesh = {"flowline": [(X[0], Y[0]), (X[0] + 3000, Y[0] + 4000)]} if on_map else {"x": (0, 5000)}
    glacier = icefem.Glacier(
        mesh={**mesh, "cells": [5], "crs": UTM}, geometry={"bed": "-0.1 * x", "thickness": 50}
    )
    result = icefem.run(glacier, "sia", folder=tmp_path, output=icefem.Output(plot=False))
    state = xarray.load_dataset(tmp_path / "state.nc")
    assert "standard_name" not in state.x.attrs and state.x[-1] == 5000
    ends = [float(state[name][-1]) for name in state.mesh.node_coordinates.split()]
    assert ends == ([X[0] + 3000, Y[0] + 4000] if on_map else [5000, 0])
    assert ("grid_mapping" in state.bed.attrs) == ("standard_name" in state.map_x.attrs) == on_map
    assert (read_state(tmp_path / "state.nc").map_points is not None) == on_map
    geometry = {"bed": {"file": tmp_path / "state.nc", "variable": "bed"}, "thickness": 50}
    again = icefem.run(icefem.Glacier(mesh=glacier.mesh, geometry=geometry), "sia")
    np.testing.assert_array_equal(again["bed"], result["bed"])
    with pytest.raises(icefem.InputError, match="flowline"):
        export(tmp_path, None, None, frames=False)


@pytest.mark.parametrize(
    ("code", "place", "kind"),
    [
        (3413, (-45, 70), "polar_stereographic"),
        (3031, (100, -75), "polar_stereographic"),
        (32632, (7, 46), "transverse_mercator"),
        (2154, (7, 46), "lambert_conformal_conic"),
        (3338, (-148, 63), "albers_conical_equal_area"),
        (31281, (11, 47), "transverse_mercator"),
        (27572, (7, 46), None),
        (2056, (8, 46.5), None),
        (21781, (8, 46.5), None),
    ],
)
def test_grid_mappings_are_right_without_their_wkt_or_left_out(code, place, kind):
    xy = pyproj.Proj(code)(*place)
    attributes = grid_mapping(f"EPSG:{code}", np.array([xy]))
    assert pyproj.CRS(attributes.pop("crs_wkt")) == pyproj.CRS(code)
    assert attributes.get("grid_mapping_name") == kind and bool(attributes) == bool(kind)
    if kind:
        with warnings.catch_warnings(action="ignore"):
            assert pyproj.Proj(pyproj.CRS.from_cf(attributes))(*place) == pytest.approx(xy, abs=0.01)


def test_a_state_with_only_wkt_keeps_its_place(tmp_path, snapshot):
    write_state(tmp_path / "state.nc", replace(snapshot, crs="EPSG:2056"))
    assert read_state(tmp_path / "state.nc").crs == "EPSG:2056"


def test_columns_of_triangles_become_tetrahedra_that_fit_together(tmp_path):
    run(tmp_path, x=X, y=Y, cells=[3, 3], shape="triangle")
    grid = pyvista.read(tmp_path / "flow.pvd")[0]
    volumes = grid.compute_cell_sizes()["Volume"]
    assert set(grid.celltypes) == {pyvista.CellType.TETRA}
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(8e8)
    faces = np.sort(grid.cells_dict[pyvista.CellType.TETRA][:, list(itertools.combinations(range(4), 3))])
    _, uses = np.unique(faces.reshape(-1, 3), axis=0, return_counts=True)
    layers = len(volumes) // (3 * 18)
    assert (uses == 1).sum() == 2 * 18 + 2 * 12 * layers
