"""Named fields, which formulas mix with one another, with time and with the live geometry."""

import json
import re

import numpy as np
import pytest
import shapely
import xarray

import icefem
from icefem.data import History, Points, Quantity, bind
from icefem.data.readers import netcdf as reader
from icefem.errors import InputError

X = np.linspace(0, 20e3, 5)
DRAFT = 500 * 910 / 1028
SHELF = """
mesh = { x = [0, 20e3], y = [0, 20e3], cells = [4, 4], layers = 1 }
geometry = { bed = -2000, thickness = 500 }
boundaries = { left = "no-slip", right = "no-slip", front = "no-slip", back = "no-slip" }
model = { name = "ssa" }
time = { end = 1e-3, step = 1e-3 }
[fields]
warmth = { file = "tf.nc", at = "base" }
reference = { file = "maps.nc", variable = "ref" }
anomaly = { file = "maps.nc", variable = "asmb" }
gradient = { file = "maps.nc", variable = "dsmbdz" }
"""
WARMTH, YEAR = 1 + DRAFT / 500, 31_556_926


@pytest.fixture
def shelf(tmp_path):
    """Forcing in the layout and the units of ISMIP6's."""
    z, flat = np.array([-30.0, -330, -630, -930]), np.ones((5, 5))
    forcing = ("time", "z", "y", "x"), (1 - z / 500)[:, None, None] * np.ones((2, 1, 5, 5)), {"units": "K"}
    axes = {"time": ("time", [0.0, 10], {"units": "years"}), "z": ("z", z, {"units": "m", "positive": "up"})}
    xarray.Dataset({"thermal_forcing": forcing}, axes | {"y": X, "x": X}).to_netcdf(tmp_path / "tf.nc")
    maps = {
        "asmb": (-0.1 * 910 / YEAR, "kg m-2 s-1"),
        "dsmbdz": (-1e-3 * 910 / YEAR, "kg m-2 s-1 m-1"),
        "ref": (273, "mm w.e./a"),
        "tf": (1.885, "degC"),
        "surface": (999, "m"),
    }
    variables = {name: (("y", "x"), value * flat, {"units": units}) for name, (value, units) in maps.items()}
    xarray.Dataset(variables, {"y": X, "x": X}).to_netcdf(tmp_path / "maps.nc")
    (tmp_path / "shelf.toml").write_text(SHELF)
    return tmp_path / "shelf.toml"


@pytest.mark.parametrize(
    ("key", "spec", "rate"),
    [
        ("ocean.melt", "2 * warmth**2", 2 * WARMTH**2),
        (
            "ocean.melt",
            {"file": "tf.nc", "formula": "2 * thermal_forcing**2", "at": "base", "units": "m ice/a"},
            2 * WARMTH**2,
        ),
        (
            "ocean.melt",
            {"file": "maps.nc", "formula": "2 * tf**2 * min(1, -base / 800)"},
            2 * 1.885**2 * DRAFT / 800,
        ),
        ("ocean.melt", {"file": "maps.nc", "formula": "2 * (tf + 200 * t)**2"}, 2 * (1.985**2 + 0.2**2 / 12)),
        ("climate.smb", "reference + anomaly", 0.2),
        ("climate.smb", "reference + anomaly + gradient * (surface - 50)", 0.2 - 1e-3 * (450 - DRAFT)),
        ("climate.smb", "reference + 9 * (surface - first_surface)", 0.3),
        (
            "climate.smb",
            {"file": "maps.nc", "formula": "tf * surface / 100 + anomaly"},
            1.885 * (5 - DRAFT / 100) - 0.1,
        ),
        ("climate.smb", lambda reference, thickness: reference * thickness / 1000, 0.15),
    ],
)
def test_the_forcings_of_an_ice_sheet(shelf, key, spec, rate):
    budget = icefem.run(icefem.load_case(shelf, {"ocean": {}, key: spec})).summary["budget"]
    assert budget[key.split(".")[1]] / 4e5 == pytest.approx(rate, rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fields.a": "b + 1", "fields.b": "a"}, "is made from itself"),
        ({"fields.surface": 1}, "surface has a meaning of its own"),
        ({"fields.my-field": 1}, "lower-case letters"),
        ({"climate.smb": "anomly"}, "Did you mean anomaly"),
        ({"geometry.bed": "-warmth"}, "geometry.bed: depends on base, t"),
        ({"fields.unused": {"file": "none_*.nc"}}, r"fields.unused: .*none_\*.nc does not exist"),
        ({"fields.warmth.at": "base +"}, "fields.warmth"),
        ({"time.end": 11, "time.step": 1}, "fields.warmth: .*covers t from 0 to 10"),
    ],
)
def test_a_wrong_field_is_named(shelf, changes, message):
    with pytest.raises(InputError, match=message):
        icefem.run(icefem.load_case(shelf, {"ocean": {}} | changes))


def at_two_points(spec, named, **values):
    points = Points(np.array([[5e3, 5e3], [15e3, 5e3]]), np.ones(2), "EPSG:3413", named=named)
    return bind(spec, points, Quantity("climate.smb", None), ["t", *values])


@pytest.mark.parametrize(
    ("value", "units", "expected"),
    [
        (263.15, "K", -10),
        (2, "K", 2),
        (-6.5, "K/km", -0.0065),
        (910, "kg m-2", 1),
        (2, "km/ka", 2),
        (50, "mW m-2", 0.05),
        (3, "kPa", 3000),
        (1e-24, "Pa^-3 s^-1", 1e-24 * YEAR),
        (917, "kg m-3", 917),
    ],
)
def test_a_named_field_is_in_icefems_own_units(value, units, expected):
    assert at_two_points("a", {"a": {"value": value, "units": units}})() == pytest.approx(expected, rel=1e-12)


@pytest.fixture
def months(tmp_path):
    """Three files of a year each, whose names are not in the order of their times."""
    for name, year in zip("bca", range(3), strict=True):
        days = 360 * year + 30.0 * np.arange(12)
        time = "time", days + 15, {"units": "days since 2000-01-01", "calendar": "360_day", "bounds": "span"}
        smb = ("time", "y", "x"), (days / 30)[:, None, None] * np.ones((5, 5))
        spans = ("time", "two"), np.column_stack([days, days + 30])
        xarray.Dataset({"smb": smb, "span": spans}, {"time": time, "y": X, "x": X}).to_netcdf(
            tmp_path / f"smb_{name}.nc"
        )
    return tmp_path


def test_a_pattern_or_a_list_is_one_series_and_each_record_is_read_once(months, monkeypatch):
    reads, unpack = [], reader.unpack
    monkeypatch.setattr(
        reader, "unpack", lambda stored, *rest: reads.append(len(stored)) or unpack(stored, *rest)
    )
    for file in months / "smb_*.nc", sorted(months.glob("smb_*.nc")):
        reads.clear()
        field = at_two_points("a**2 + a", {"a": {"file": file}})
        for _ in range(3):
            assert History(field, {}, 2000, 2003, 0.05).mean() == pytest.approx(
                np.mean(np.arange(36) * np.arange(1, 37))
            )
        assert sum(reads) == 36


def test_files_that_are_no_one_series_are_refused(months):
    with xarray.open_dataset(months / "smb_a.nc", decode_times=False) as file:
        file.to_netcdf(months / "twin.nc")
        file.assign_coords(x=X + 1, time=file.time.copy(data=file.time + 360)).to_netcdf(months / "moved.nc")
    for name, message in ("twin", "both have the time 2002"), ("moved", "differ in their x"):
        with pytest.raises(InputError, match=message):
            at_two_points({"file": [months / "smb_a.nc", months / f"{name}.nc"]}, {})


def test_a_restart_notices_a_changed_file_of_a_series(months):
    case = {"mesh": {"x": (0, 2e4), "y": (0, 2e4), "cells": [2, 2]}, "geometry": {"bed": 0, "thickness": 99}}
    glacier = icefem.Glacier(**case, climate={"smb": {"file": months / "smb_*.nc", "units": "mm ice/a"}})
    options = {"folder": months / "run", "output": icefem.Output(plot=False)}
    icefem.run(glacier, "sia", icefem.Time(start=2000, end=2001), **options)
    (xarray.load_dataset(months / "smb_a.nc", decode_times=False).assign_attrs(note="new")).to_netcdf(
        months / "smb_a.nc"
    )
    with pytest.warns(icefem.InputWarning, match=re.escape("smb_*.nc differs")):
        icefem.run(glacier, "sia", icefem.Time(start=2000, end=2002), restart=True, **options)


def features(path, shapes, **columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)] or [
        {}
    ] * len(shapes)
    items = [
        {"type": "Feature", "geometry": each.__geo_interface__, "properties": row}
        for each, row in zip(shapes, rows, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return path


def test_an_outline_is_one_inside_and_can_cut_the_mesh(tmp_path):
    boxes = shapely.box(900, 900, 6100, 6100), shapely.box(14e3, 0, 16e3, 9e3)
    path = features(tmp_path / "o.geojson", boxes, name=["a", "b"], depth=[70, 90])
    assert at_two_points("100 * inside", {"inside": {"file": path, "select": {"name": "a"}}})().tolist() == [
        100,
        0,
    ]
    assert at_two_points({"file": path, "column": "depth"}, {})().tolist() == [70, 90]
    assert at_two_points({"file": path, "formula": "3 * value"}, {})().tolist() == [3, 3]
    mesh = {"x": (0, 8e3), "y": (0, 8e3), "cells": [8, 8], "mask": {"file": path}}
    assert icefem.run(icefem.Glacier(mesh=mesh, geometry={"bed": 0, "thickness": 9}), "sia").summary[
        "area"
    ] == pytest.approx(25e6)


def test_the_points_of_a_vector_file_are_scattered_data(tmp_path):
    x, y = (each.ravel() for each in np.meshgrid(X, X))
    path = features(tmp_path / "p.geojson", shapely.points(x, y), id=range(25), depth=x / 100 + 1)
    assert at_two_points({"file": path}, {})() == pytest.approx([51, 151])
    features(path, shapely.points(x, y, y / 100), depth=x / 100)
    with pytest.raises(InputError, match="Set column to one of: z, depth"):
        at_two_points({"file": path}, {})
    assert at_two_points({"file": path, "column": "z"}, {})() == pytest.approx(50)
