"""Solving only round the ice changes no answer, but for the pull of the layer on bare ground and sea."""

import json

import numpy as np
import pytest
from commands import ROOT, cli, python, results, run_case
from glaciers import difference
from marks import full_size

import icefem
from icefem.momentum.shared import window

CASE = """
mesh = { x = [0, 12e3], y = [0, 8e3], cells = [48, 32], layers = 2 }
geometry.bed = "1000 - 0.05 * x"
geometry.thickness = "200 * sqrt(max(0, 1 - ((x - 2500)**2 + (y - 3e3)**2) / 1500**2))"
friction = { law = "weertman", coefficient = 2e4 }
model = { name = "molho" }
solver = { tolerance = 1e-9 }
time = { end = 12, step = 1 }
output = { plot = false }
"""
SEA = {
    "geometry.bed": "300 - 0.2 * x",
    "ocean": {},
    "boundaries": dict.fromkeys(("right", "front", "back"), "ocean"),
    "time": {"end": 6, "step": 0.5},
}
SCENES = {
    "advance": {"climate.smb": "where(thickness > 20, 15, -1)"},
    "retreat": {"climate.smb": -3.5, "time.end": 24},
    "new ice far away": {
        "climate.smb": "5 * (t > 4) * (abs(x - 10e3) < 600) * (abs(y - 6e3) < 600)",
        "time.end": 10,
    },
    "from nothing": {"geometry.thickness": 0, "climate.smb": "20 * (t > 2) * (x < 1500) * (y > 5e3)"},
    "a front at sea": SEA | {"geometry.min_thickness": 0.05},
    "triangles": {"mesh.shape": "triangle", "model.name": "ssa"},
    "across a seam": {
        "mesh.periodic": ["y"],
        "geometry.thickness": "150 * (abs(x - 3e3) < 1e3) * (abs(y - 4e3) > 3e3)",
    },
    "explicit steps": {"model.name": "sia", "time": {"end": 0.2, "step": 0.002}},
    "columns": {"model.name": "blatter-pattyn", "climate.smb": -15, "time.end": 6},
}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "cap.toml").write_text(CASE)
    return tmp_path / "cap.toml"


def in_window_and_whole(case, monkeypatch):
    inside = icefem.run(case)
    monkeypatch.setattr(window, "FEWEST_CELLS", np.inf)
    return inside, icefem.run(case)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::icefem.InputWarning")
@pytest.mark.parametrize("scene", SCENES)
def test_the_window_follows_the_ice(path, monkeypatch, scene):
    inside, whole = in_window_and_whole(icefem.load_case(path, SCENES[scene]), monkeypatch)
    assert inside.summary["unknowns"] < 0.7 * whole.summary["unknowns"]
    assert whole["thickness"].max() > 10
    thin = whole["thickness"] < 5  # The layer on bare ground is as thick by default, and pulls on such ice.
    assert difference(inside["thickness"][~thin], whole["thickness"][~thin]) < 2e-3
    assert inside["thickness"][thin] == pytest.approx(whole["thickness"][thin], abs=1)
    assert inside.timeseries["mass_error"].max() < 1e-12
    # Where most of the ice melts away, that pull changes how much thin ice is left to melt.
    limit = 2e-3 if scene == "columns" else 1e-4
    assert inside.summary["volume"] == pytest.approx(whole.summary["volume"], rel=limit)


@pytest.mark.slow
def test_stokes_has_the_same_velocity_in_a_window(path, monkeypatch):
    changes = {"model.name": "stokes", "mesh.cells": [40, 25], "mesh.layers": 1, "time": None}
    inside, whole = in_window_and_whole(icefem.load_case(path, changes), monkeypatch)
    assert inside.summary["unknowns"] < 0.25 * whole.summary["unknowns"]
    assert max(difference(inside[name], whole[name]) for name in ("u_surface", "w_surface")) < 2e-3


def test_an_iceberg_alone_in_its_window_spreads_as_in_the_open_sea(path, monkeypatch):
    changes = SEA | {
        "geometry.bed": -1000,
        "geometry.thickness": "200 * (abs(x - 6e3) < 1100) * (abs(y - 4e3) < 1100)",
        "boundaries": dict.fromkeys(["left", "right", "front", "back"], "no-slip"),
    }
    inside, whole = in_window_and_whole(icefem.load_case(path, changes | {"time": None}), monkeypatch)
    assert inside.summary["unknowns"] < 0.25 * whole.summary["unknowns"]
    assert np.ptp(inside["u_surface"]) == pytest.approx(np.ptp(whole["u_surface"]), rel=0.15)


def test_a_film_of_ice_on_a_shoal_does_not_race_off(path, monkeypatch):
    """One node touches the bed, by a centimetre, and the sea floor falls away more steeply on one side."""
    near = "(abs(x - 6e3) < {0}) * (abs(y - 4e3) < {0})".format
    changes = SEA | {
        "geometry.bed": f"where({near(100)}, -0.875, -50 - 200 * (x > 6100))",
        "geometry.thickness": f"(0.5 + 0.3 * (x > 5900)) * {near(300)}",
        "boundaries": dict.fromkeys(["left", "right", "front", "back"], "no-slip"),
    }
    inside, whole = in_window_and_whole(icefem.load_case(path, changes | {"time": None}), monkeypatch)
    assert inside.summary["unknowns"] < 0.25 * whole.summary["unknowns"]
    assert inside.summary["max_surface_speed"] < 2 * whole.summary["max_surface_speed"]


def test_more_bare_ground_adds_no_unknowns(path):
    small, large = (
        icefem.run(
            icefem.load_case(
                path, {"mesh.x": [0, 12e3 * times], "mesh.cells": [48 * times, 32], "time.end": 2}
            )
        )
        for times in (1, 3)
    )
    assert large.summary["unknowns"] == small.summary["unknowns"]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, full_size(3)])
def test_a_window_that_the_ice_outgrows_moves_alike_after_a_restart_on_more_ranks(path, tmp_path, ranks):
    snow, parts = "climate.smb=where(thickness > 20, 15, -1)", tmp_path / "parts"
    alone = run_case(path, tmp_path / "whole", snow)[1]
    run_case(path, parts, snow, "time.end=7")
    cli("run", path, "-o", parts, "--restart", "--set", snow, ranks=ranks)
    resumed = results(parts)[1]
    assert max(difference(resumed[name], alone[name]) for name in alone.dtype.names) < 1e-6


def test_ranks_share_the_ice_evenly(path):
    script = """
import sys, icefem
from icefem.evolution.coupler import Coupler
from icefem.parallel import WORLD
from icefem.processes.registry import set_up

case = icefem.load_case(sys.argv[1])
site = Coupler(set_up(case, WORLD), case.model, case.time, case.solver).dynamics.window.glacier
counts = WORLD.gather(len(site.footprint.nodes.cells))
if counts:
    print(counts)
"""
    counts = json.loads(python("-c", script, path, ranks=4, cwd=ROOT).stdout)
    assert max(counts) - min(counts) <= 1
    assert sum(counts) < 48 * 32 / 3
