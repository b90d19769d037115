"""One field, written in each format, orientation and unit, gives one answer."""

import gzip
import itertools

import numpy as np
import pyproj
import pytest
import rasterio

from icefem.errors import InputError

UTM = "EPSG:32632"
X, Y = 400_000 + 100.0 * np.arange(13), 5_100_000 + 100.0 * np.arange(9)
WHERE = np.random.default_rng(1).uniform([X[1], Y[1]], [X[-2], Y[-2]], (30, 2))
METRES = {"y": (Y, {"units": "m"}), "x": (X, {"units": "m"})}


def plane(x, y):
    return 2000 + 0.1 * (x - X[0]) - 0.25 * (y - Y[0])


Z = plane(X, Y[:, None])


@pytest.fixture
def check(sample):
    def check(spec, tolerance=1e-6, **keys):
        found = sample({**spec, **keys}, WHERE, crs=UTM)
        np.testing.assert_allclose(found, plane(*WHERE.T), rtol=0, atol=tolerance)

    return check


def zipped(spec):
    path = spec["file"].with_name(spec["file"].name + ".gz")
    path.write_bytes(gzip.compress(spec["file"].read_bytes()))
    return {"file": path}


@pytest.mark.parametrize(
    ("across", "down", "turned", "km"), list(itertools.product((1, -1), (1, -1), (0, 1), (0, 1)))
)
def test_netcdf_axes(check, netcdf, across, down, turned, km):
    scale, units = (1e-3, "km") if km else (1, "m")
    axes = [("yc", (Y[::down] * scale, {"units": units})), ("xc", (X[::across] * scale, {"units": units}))]
    values = Z[::down, ::across] * scale
    check(netcdf(values.T if turned else values, dict(axes[::-1] if turned else axes), units=units))


def test_netcdf_encodings(check, netcdf):
    check(netcdf(np.int16((Z - 2000) * 10), METRES, scale_factor=0.1, add_offset=2000.0))
    check(netcdf(np.uint16(Z * 20).view(np.int16), METRES, scale_factor=0.05, _Unsigned="true"))
    check(zipped(netcdf(Z, METRES, format="NETCDF3_CLASSIC")))
    check(zipped(netcdf(Z, METRES)))
    check(netcdf(Z[None], {"time": ([0.0], {}), **METRES}, standard_name="bedrock_altitude"), variable="Z")
    check(netcdf([0 * Z, Z], {"level": None, **METRES}), band=2)
    check(
        netcdf(Z / 0.3048, {"y": (Y / 1e3, {}), "x": (X / 1e3, {})}, units="m"), units="ft", axis_units="km"
    )
    check(netcdf(Z.T, {"i": (X, {"axis": "X"}), "j": (Y, {"standard_name": "projection_y_coordinate"})}))
    uneven = [0, 1, 4, 5, 11, 12]
    check(netcdf(Z[:, uneven], {**METRES, "x": (X[uneven], {})}))


def test_geotiff(check, geotiff):
    check(geotiff(Z[::-1], X, Y[::-1], crs=UTM))
    check(geotiff(Z, X, Y))
    check(geotiff(Z[::-1], X, Y[::-1], crs=UTM, tags={"AREA_OR_POINT": "Point"}))
    check(zipped(geotiff(Z / 1e3, X, Y, described={"units": ["km"]})))
    packing = {"scales": [1, 0.1], "offsets": [0, 2000]}
    check(geotiff(np.int16([0 * Z, (Z - 2000) * 10]), X, Y, nodata=-32768, described=packing), band=2)
    turned = rasterio.Affine(0, 100, X[0] - 50, 100, 0, Y[0] - 50)
    check(geotiff(Z.T, Y, X, transform=turned))


def test_esri_ascii(check, geotiff, tmp_path):
    by_gdal = geotiff(Z[::-1], X, Y[::-1], name="z.asc", driver="AAIGrid", crs=UTM)
    check(by_gdal)
    check(zipped(by_gdal))
    header = f"NCOLS 13\r\nNROWS 9\r\nXLLCENTER {X[0]}\r\nYLLCENTER {Y[0]}\r\nCELLSIZE 100\r\n"
    text = (header + " ".join(map(str, Z[::-1].ravel()))).replace(".", ",")
    (tmp_path / "typed.txt").write_text(text, encoding="utf-16")
    check({"file": tmp_path / "typed.txt"})
    (tmp_path / "typed.txt").write_text(text[:-20])
    with pytest.raises(InputError, match="should hold 9 rows of 13"):
        check({"file": tmp_path / "typed.txt"})


def test_xyz(check, tmp_path):
    def written(rows, header=""):
        np.savetxt(tmp_path / "z.xyz", rows, header=header)
        return {"file": tmp_path / "z.xyz"}

    rows = np.column_stack([grid.ravel() for grid in (*np.meshgrid(X, Y), Z)])
    random = np.random.default_rng(2)
    check(written(rows))
    check(zipped(written(random.permutation(rows))))
    check(written(rows[:, [1, 2, 0]] / 1e3, "northing_km z_km easting_km"))
    check(written(rows / [1e3, 1e3, 1]), axis_units="km")
    scattered = random.uniform([X[0], Y[0]], [X[-1], Y[-1]], (400, 2))
    check(written(np.column_stack([scattered, plane(*scattered.T)])))
    longitude, latitude = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(*scattered.T)
    check(written(np.column_stack([latitude, longitude, plane(*scattered.T)]), "lat lon z"), 1e-5)


@pytest.mark.parametrize(("system", "step"), [("EPSG:4326", 1e-3), ("EPSG:2056", 100), ("EPSG:3857", 100)])
def test_other_coordinate_systems(check, netcdf, geotiff, system, step):
    transformer = pyproj.Transformer.from_crs(UTM, system, always_xy=True)
    x, y = (middle + step * np.arange(-12, 13) for middle in transformer.transform(X[6], Y[4]))
    values = plane(*transformer.transform(*np.meshgrid(x, y), direction="INVERSE"))
    check(geotiff(values, x, y, crs=system), 0.01)
    check(geotiff(values, x, y), 0.01, crs=system)
    check(geotiff(values[::-1], x, y[::-1], name="z.asc", driver="AAIGrid", crs=system), 0.01)
    mapping = {"mapping": ((), 0, pyproj.CRS(system).to_cf())}
    check(netcdf(values, {"y": (y, {}), "x": (x, {})}, extra=mapping, grid_mapping="mapping"), 0.01)
    check(netcdf(values, {"y": (y, {}), "x": (x, {})}, file_attributes={"proj4": system}), 0.01)


def test_curvilinear_grid(check, netcdf):
    longitude, latitude = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(*np.meshgrid(X, Y))
    places = {"lon": (("j", "i"), longitude, {}), "lat": (("j", "i"), latitude, {})}
    check(netcdf(Z, {"j": None, "i": None}, extra=places), 1e-5)


def test_rotated_pole(check, netcdf):
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    transformer = pyproj.Transformer.from_crs(UTM, pyproj.CRS.from_cf(pole), always_xy=True)
    x, y = (middle + 1e-3 * np.arange(-12, 13) for middle in transformer.transform(X[6], Y[4]))
    values = plane(*transformer.transform(*np.meshgrid(x, y), direction="INVERSE"))
    axes = {"rlat": (y, {"units": "degrees"}), "rlon": (x, {"units": "degrees"})}
    check(netcdf(values, axes, extra={"pole": ((), 0, pole)}, grid_mapping="pole"), 0.01)


@pytest.mark.parametrize(
    "longitudes", [np.arange(0.0, 360), np.arange(-180.0, 181), np.arange(359.0, -1, -1)]
)
def test_global_grid_has_no_seam(sample, netcdf, longitudes):
    latitudes = np.arange(-90.0, -60)
    values = np.sin(np.radians(longitudes)) + 0 * latitudes[:, None]
    spec = netcdf(values, {"lat": (latitudes, {}), "lon": (longitudes, {})})
    for angles in ([-0.5, 0.5], [179.5, 180.5], np.arange(0.25, 360, 7)):
        east, north = np.sin(np.radians(angles)), np.cos(np.radians(angles))
        found = sample(spec, 1e6 * np.column_stack([east, north]), crs="EPSG:3031")
        np.testing.assert_allclose(found, east, atol=1e-4)
    with pytest.raises(InputError, match=r"Set mesh\.crs"):
        sample(spec, [[0, 0]])


def test_flowlines(sample, netcdf):
    np.testing.assert_allclose(sample(netcdf(Z, METRES), range(30), map_xy=WHERE), plane(*WHERE.T))
    with pytest.raises(InputError, match=r"mesh\.flowline"):
        sample(netcdf(Z, METRES), range(30))
    assert sample(netcdf([1.0, 3.0], {"x": ([1.0, 0.0], {"units": "km"})}), [250]) == 2.5


def test_refusals(check, netcdf, geotiff):
    with pytest.raises(InputError, match="Set variable to one of: z, w"):
        check(netcdf(Z, METRES, extra={"w": (("y", "x"), Z, {})}))
    with pytest.raises(InputError, match="no coordinate"):
        check(netcdf(Z, {"j": None, "i": None}))
    with pytest.raises(InputError, match="Set band"):
        check(geotiff([Z, Z], X, Y))
    with pytest.raises(InputError, match="not a known coordinate system"):
        check(geotiff(Z, X, Y), crs="EPSG:1")
    for write in (
        lambda: netcdf(Z, METRES),
        lambda: netcdf(Z, METRES, format="NETCDF3_CLASSIC"),
        lambda: geotiff(Z, X, Y),
    ):
        path = write()["file"]
        path.write_bytes(path.read_bytes()[:700])
        with pytest.raises(InputError, match=r"cannot read|cut short"):
            check({"file": path})


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("records", [0, 1, 2])
def test_a_classic_file_cut_anywhere_is_refused(check, netcdf, format, records):
    import netCDF4

    path = netcdf(Z, METRES, format=format, file_attributes={"history": "long " * 301})["file"]
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("record", None)
        for index in range(records):
            file.createVariable(f"r{index}", "f4" if index else "i2", ("record",))[:] = np.arange(4)
    check({"file": path}, variable="z")
    content = path.read_bytes()
    for length in [*range(4, len(content), 211), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut short"):
            check({"file": path}, variable="z")


@pytest.mark.parametrize(
    "content",
    [
        b"MATLAB 5.0 MAT-file" + bytes(200),
        b"GRIB\0\0",
        b"\1\2\0\0" * 99,
        b"<!DOCTYPE html>\n404 1\n",
        b"hello",
    ],
)
def test_an_unknown_format_is_told_which_are_read(check, tmp_path, content):
    (tmp_path / "z.nc").write_bytes(content)
    with pytest.raises(InputError, match=r"z\.nc.* read from NetCDF, GeoTIFF"):
        check({"file": tmp_path / "z.nc"})


def test_each_band_has_its_own_units(check, geotiff):
    spec = geotiff([Z / 1e3, Z * 100, Z], X, Y, described={"units": ["km", "cm", ""]})
    for band in 1, 2, 3:
        check(spec, band=band)
    with rasterio.open(spec["file"], "r+") as file:
        file.write(Z * 1e3, 3)
        file.update_tags(3, UNITS="mm")
    check(spec, band=3)


@pytest.mark.parametrize(
    ("names", "units", "ice"),
    [
        ({"standard_name": "lwe_precipitation_rate"}, "m year-1", 1000 / 910),
        ({"standard_name": "land_ice_lwe_basal_melt_rate"}, "m year-1", 1000 / 910),
        ({"standard_name": "land_ice_surface_specific_mass_balance_rate"}, "m year-1", 1),
        ({"long_name": "Halweg's balance"}, "m year-1", 1),
        ({}, "m common_year-1", 31_556_926 / (365 * 86400)),
        ({}, "m/Julian_years", 31_556_926 / (365.25 * 86400)),
        ({}, "mm lwe/3hr", 31_556_926 / 10800 / 910),
        ({}, "m 365days-1", 31_556_926 / (365 * 86400)),
    ],
)
def test_units_of_a_mass_balance(sample, netcdf, names, units, ice):
    spec = netcdf(np.ones_like(Z), METRES, units=units, **names)
    assert sample(spec, WHERE[:1], units="m/year") == pytest.approx(ice)
