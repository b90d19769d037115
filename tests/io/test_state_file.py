import warnings
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from icefem.errors import InputError
from icefem.io.records import Snapshot
from icefem.io.state import read_state, write_state

NAMES = st.sampled_from(["bed", "x", "time", "field_0", "a/b", " "]) | st.text(
    st.characters(categories=["L", "N", "P", "Zs"]), max_size=8
)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    time=st.floats(allow_nan=False),
    fields=st.dictionaries(NAMES, arrays(float, 3), max_size=4),
    counters=st.dictionaries(st.text(max_size=5), st.floats(allow_nan=False) | st.integers()),
    case=st.sampled_from(["", '{"name": "Tête Rousse"}', " " * 9000]),
)
def test_a_state_comes_back_bit_for_bit(tmp_path_factory, time, fields, counters, case):
    path = tmp_path_factory.mktemp("state") / "state.nc"
    line = Snapshot(
        time, np.array([[0.0], [0.1], [0.3]]), np.array([[0, 1], [1, 2]]), fields, counters, None, case
    )
    write_state(path, line)
    back = read_state(path)
    assert (back.time, back.counters, back.crs, back.case) == (time, counters, None, case)
    assert np.array_equal(back.points, line.points)
    assert np.array_equal(back.cells, line.cells)
    assert [(name, values.tobytes()) for name, values in back.fields.items()] == [
        (name, values.tobytes()) for name, values in fields.items()
    ]


def test_xarray_finds_units_mesh_and_projection(tmp_path, snapshot):
    write_state(tmp_path / "state.nc", snapshot)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        state = xarray.load_dataset(tmp_path / "state.nc", decode_coords="all")
    assert state.time == snapshot.time
    assert state.thickness.standard_name == "land_ice_thickness"
    assert state.u_surface.units == "m year-1"
    assert state[state.mesh.face_node_connectivity].shape == (2, 3)
    assert state.thickness.crs.grid_mapping_name == "polar_stereographic"
    assert state.crs.latitude_of_projection_origin == 90
    assert read_state(tmp_path / "state.nc").crs == "EPSG:3413"


@pytest.mark.parametrize("crs", [None, "EPSG:3413"])
def test_a_state_cut_anywhere_is_refused(tmp_path, snapshot, crs):
    path = tmp_path / "state.nc"
    write_state(path, replace(snapshot, crs=crs))
    content = path.read_bytes()
    for length in [*range(0, len(content), 97), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"state\.nc is truncated"):
            read_state(path)


def test_missing_foreign_and_newer_files_are_told_apart(tmp_path, snapshot):
    path = tmp_path / "state.nc"
    with pytest.raises(InputError, match="no state file"):
        read_state(path)
    xarray.Dataset({"bed": ("x", [1.0])}).to_netcdf(path)
    with pytest.raises(InputError, match="not a state that icefem wrote"):
        read_state(path)
    write_state(path, snapshot)
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.icefem_format_version = 4
    with pytest.raises(InputError, match="format version 4"):
        read_state(path)
