"""No step brings a whole field to one rank, whatever its processes and files."""

import json

import numpy as np
import pytest
import xarray
from commands import python, table

import icefem
from icefem.io.state import read_state

SCRIPT = """
import sys, icefem
from icefem.io import records
from icefem.mesh.sharing import Distribution

records._SLAB = 200
glacier = icefem.Glacier(
    mesh={"x": (0, 96e3), "y": (0, 64e3), "cells": [48, 32], "layers": 2, "temperature_layers": 4},
    fields={"radius": "hypot(x - 30e3, y - 25e3)"},
    geometry={
        "bed": "max(300 - radius / 15, 200 - hypot(x - 80e3, y - 50e3) / 30)",
        "thickness": "700 * max(0, 1 - radius**2 / 2.6e8)**0.4",
    },
    friction={"law": "weertman", "coefficient": 3e4},
    climate={"smb": {"file": "smb.nc"}},
    ocean={"pico": {"temperature": -1, "salinity": 34.5}},
    heat={"surface_temperature": -20, "initial_temperature": -15},
    regions={"file": "basins.nc"},
)
time, output = icefem.Time(end=2, step=0.25), icefem.Output(plot=False, interval=0.5)
solver = icefem.Solver(tolerance=1e-9)
simulation = icefem.Simulation(glacier, "ssa", time, solver=solver, output=output, folder=sys.argv[1])
simulation.step()
Distribution.gather = Distribution.scatter = None
window = simulation._coupler.dynamics.window
simulation.advance_to(2)
result = simulation.result(gather=["thickness"])
assert simulation._coupler.dynamics.window is not window
assert list(result) == ["thickness"] and result.velocity is None and len(result["thickness"]) == 49 * 33
"""


@pytest.mark.slow
def test_steps_windows_and_files_need_no_whole_field(tmp_path):
    x, y = np.arange(0, 97e3, 2e3), np.arange(0, 65e3, 2e3)
    radius = np.hypot(x - 30e3, y[:, None] - 25e3)
    snow = (
        np.maximum(2 - radius / 5e3, -1) + np.array([0, 0, 4])[:, None, None]
    )  # It comes to lie on an island.
    axes = {"time": [0.0, 1, 2], "y": y, "x": x}
    xarray.Dataset({"smb": (tuple(axes), snow)}, axes).to_netcdf(tmp_path / "smb.nc")
    basins = (("y", "x"), 1 + (x > 31e3) + 0 * radius)
    xarray.Dataset({"basin": basins}, {"y": y, "x": x}).to_netcdf(tmp_path / "basins.nc")
    for ranks in 1, 3:
        python("-c", SCRIPT, ranks, ranks=ranks, cwd=tmp_path)
    alone, shared = (read_state(tmp_path / ranks / "state.nc") for ranks in "13")
    assert alone.fields["ocean_box"].max() > 1
    for name, values in (alone.fields | alone.layered).items():
        found = (shared.fields | shared.layered)[name]
        np.testing.assert_allclose(found, values, 0, 1e-5 * np.abs(values).max(), err_msg=name)
    for name in "surface.csv", "regions.csv":
        first, second = (table(tmp_path / ranks / name) for ranks in "13")
        for column in {"thickness", "x", "length", "ela"} & {*first.dtype.names}:
            assert np.isfinite(first[column]).any()
            np.testing.assert_allclose(second[column], first[column], 1e-5, 1e-3, err_msg=column)
    first, second = (np.load(max((tmp_path / ranks / "years").iterdir())) for ranks in "13")
    np.testing.assert_array_equal(second["thickness"], shared.fields["thickness"])
    np.testing.assert_array_equal(second["cells"], first["cells"])


def test_a_result_has_only_what_is_gathered():
    glacier = icefem.Glacier(
        mesh={"x": (0, 5e3), "cells": [10]}, geometry={"bed": "-x / 20", "thickness": 100}
    )
    whole, part = (icefem.run(glacier, "sia", gather=names) for names in (None, ["surface", "velocity"]))
    assert list(part) == ["surface"] and part.pressure is None and part.positions is None
    np.testing.assert_array_equal(part["surface"], whole["surface"])
    np.testing.assert_array_equal(part.velocity, whole.velocity)
    with pytest.raises(icefem.InputError, match=r"gather: there is no field 'speeed'.*thickness"):
        icefem.run(glacier, "sia", gather=["speeed"])


CUTS = """
import json, numpy as np
from icefem.parallel import WORLD
from icefem.mesh.cells import EDGE
from icefem.mesh.footprint import Footprint
from icefem.mesh.global_mesh import GlobalMesh
from icefem.mesh.sources.structured import grid
from icefem.mesh.submesh import Submesh

random, found = np.random.default_rng(0), []
for shape in range(12):
    mesh = grid([np.arange(31.0), np.arange(21.0)])
    if shape % 2:
        mesh = GlobalMesh(mesh.points, mesh.cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), mesh.boundaries)
    whole = Footprint(WORLD, None if WORLD.rank else mesh)
    centres, loose = random.uniform(0, [30, 20], (3, 2)), random.uniform(size=len(mesh.points)) < 0.5
    inner = (np.linalg.norm(whole.positions[:, None] - centres, axis=2) < random.uniform(2, 6)).any(axis=1)
    cut = Submesh(whole, inner, loose[whole.labels])
    part = cut.footprint
    assert np.array_equal(cut.restrict(whole.positions), part.positions)
    assert np.array_equal(cut.restrict_cells(whole.domain.corners), part.domain.corners)
    assert np.ptp(WORLD.allgather(len(part.nodes.cells))) <= 1
    walls = {name: WORLD.allreduce(len(faces)) for name, faces in part.walls.items()}
    found.append([walls, part.nodes.index_map.size_global, part.quadratic_nodes.index_map.size_global])
if WORLD.rank == 0:
    print(json.dumps(found))
"""


def test_a_submesh_is_the_same_however_many_ranks_share_it():
    alone, shared = (json.loads(python("-c", CUTS, ranks=ranks).stdout) for ranks in (1, 5))
    assert shared == alone and all(walls[""] > 0 for walls, *_ in alone)
