"""Each rank reads its own part of a file, and finds what one rank finds alone."""

import json

import numpy as np
import pytest
import xarray
from commands import python

SCRIPT = """
import json, sys, warnings
import numpy as np, icefem
from icefem.data.grid import GridSampler
from icefem.parallel import WORLD
from icefem.processes.registry import set_up
from icefem.settings.case import as_case

pixels, read = [0], GridSampler._read_run
def counted(self, time, rows, columns):
    pixels[0] += len(rows) * len(columns)
    return read(self, time, rows, columns)
GridSampler._read_run = counted
icefem.data.grid.STRIP_PIXELS = 30_000

mesh = {"x": (0, 60e3), "y": (-1260e3, -1220e3), "cells": [30, 20], "crs": "EPSG:3413"}
found = {}
for name, field in (json.loads(sys.argv[1]) | {"array": np.arange(31.0 * 21)}).items():
    glacier = icefem.Glacier(mesh=mesh, geometry={"bed": "-x / 100", "thickness": 100}, fields={"a": field})
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            site = set_up(as_case(glacier, "sia"), WORLD)
            pixels[0] = 0
            values = [site.footprint.gather(site.first.input("fields.a", t=t)) for t in (0.0, 1.5, 3.0)]
            outcome = {"values": np.array(values).tolist(), "pixels": max(WORLD.allgather(pixels[0]))}
        except icefem.InputError as error:
            outcome = {"error": str(error)}
    found[name] = outcome | {"warnings": WORLD.allreduce([str(each.message) for each in said])}
if WORLD.rank == 0:
    print(json.dumps(found))
"""
FILES = "clean", "fine", "edge", "holed", "growing", "degrees", "scattered", "layers"


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("input"), np.random.default_rng(0)

    def write(name, spacing, margin=3e3, change=lambda values: None):
        x, y = (
            np.arange(start - margin, end + margin + 1, spacing)
            for start, end in ((0, 60e3), (-1260e3, -1220e3))
        )
        values = random.normal(size=(4, len(y), len(x))) + x / 1e3
        change(values)
        axes = {"time": np.arange(4.0), "y": y[::-1], "x": x}
        xarray.Dataset({"a": (tuple(axes), values)}, axes, {"crs": "EPSG:3413"}).to_netcdf(
            folder / f"{name}.nc"
        )

    write("clean", 1e3)
    write("fine", 150)
    write("edge", 400, margin=0)
    write("holed", 1e3, change=lambda values: values[1:, 20:25, 14:40].fill(np.nan))
    write("growing", 1e3, change=lambda values: values[3, 10:30, 10:50].fill(np.nan))
    axes = {"lat": np.arange(70, 85, 0.05), "lon": np.arange(0, 360, 0.5)}
    xarray.Dataset({"a": (tuple(axes), random.normal(size=(300, 720)))}, axes).to_netcdf(
        folder / "degrees.nc"
    )
    points = random.uniform([-2e3, -1262e3, 0], [62e3, -1218e3, 1], (3000, 3))
    np.savetxt(folder / "scattered.csv", points, delimiter=",", header="x,y,a", comments="")
    axes = {
        "z": [-700.0, -400, -200, -100, 50],
        "y": np.linspace(-1260e3, -1220e3, 9),
        "x": np.linspace(0, 60e3, 9),
    }
    xarray.Dataset({"a": (tuple(axes), random.normal(size=(5, 9, 9)))}, axes).to_netcdf(folder / "layers.nc")
    fields = {name: {"file": f"{name}.nc"} for name in FILES}
    fields["scattered"]["file"] = "scattered.csv"
    fields["layers"] |= {"at": "base", "vertical": "z"}
    return [json.loads(python("-c", SCRIPT, json.dumps(fields), ranks=n, cwd=folder).stdout) for n in (1, 4)]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*(name for name in FILES if name != "growing"), "array"])
def test_values_and_warnings_do_not_depend_on_the_ranks(outcomes, name):
    alone, shared = (each[name] for each in outcomes)
    assert "error" not in alone, alone["error"]
    assert np.ptp(alone["values"]) > 0.5
    np.testing.assert_allclose(shared["values"], alone["values"], rtol=0, atol=1e-9)
    assert shared["warnings"] == alone["warnings"]
    assert len(alone["warnings"]) == (name == "holed")


@pytest.mark.slow
def test_a_gap_is_judged_by_the_whole_mesh(outcomes):
    alone, shared = (each["growing"] for each in outcomes)
    assert "at t = 3" in alone["error"] and shared == alone


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clean", "fine"])
def test_a_rank_reads_only_the_pixels_under_it(outcomes, name):
    alone, shared = (each[name]["pixels"] for each in outcomes)
    assert 0 < shared < 0.3 * alone
