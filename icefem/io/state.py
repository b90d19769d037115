"""state.nc: the footprint at one time, in CF NetCDF with a UGRID mesh. A run restarts from it."""

import functools
import json
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.io.atomic import replacing
from icefem.io.classic import Stored, write_classic
from icefem.io.migrations import migrated
from icefem.io.records import Snapshot

if TYPE_CHECKING:
    from netCDF4 import Dataset

_NAMES = (
    "projected_crs_name",
    "geographic_crs_name",
    "horizontal_datum_name",
    "reference_ellipsoid_name",
    "prime_meridian_name",
)


def grid_mapping(crs: str, points: Floats) -> dict[str, Any]:
    """Give `crs_wkt`, and CF's own attributes if they put the surroundings of these points right."""
    return dict(_attributes(crs, *np.round(points.mean(axis=0), -4)))


@functools.lru_cache(maxsize=8)
def _attributes(crs: str, x: float, y: float) -> dict[str, Any]:
    from pyproj import CRS, Proj
    from pyproj.exceptions import ProjError

    system = CRS(crs)
    whole = {"crs_wkt": system.to_wkt()}
    places = np.array([x, y]) + 2e5 * np.array([[0, 0], [1, 1], [-1, 1], [0, -1]])
    with warnings.catch_warnings(action="ignore"):  # About parameters that CF lacks.
        # pyproj leaves angles in the system's own unit, which a PROJ string turns into degrees.
        for version in (lambda: system, lambda: CRS(system.to_proj4())):
            try:
                attributes = _completed(version().to_cf())
                numbers = {key: value for key, value in attributes.items() if key not in (*_NAMES, "crs_wkt")}
                found = Proj(CRS.from_cf(numbers))(*Proj(system)(places[:, 0], places[:, 1], inverse=True))
            except (ProjError, KeyError, ValueError):
                continue
            # CF's oblique Mercator does not say how the grid is turned, and readers differ.
            is_definite = attributes["grid_mapping_name"] != "oblique_mercator"
            if is_definite and np.allclose(np.transpose(found), places, rtol=0, atol=0.01):
                return attributes | whole
    return whole


def _completed(attributes: dict[str, Any]) -> dict[str, Any]:
    """Add the latitude of the origin, which CF requires and pyproj leaves out where it follows."""
    kind, parallel = attributes.get("grid_mapping_name"), attributes.get("standard_parallel")
    if parallel is not None and kind == "polar_stereographic":
        attributes.setdefault("latitude_of_projection_origin", np.copysign(90.0, parallel))
    if parallel is not None and kind == "lambert_conformal_conic":
        attributes.setdefault("latitude_of_projection_origin", parallel)
    return attributes


FORMAT_VERSION = 3
"""`io.migrations` has what changed since each earlier format."""

_END_MARK = 0x01020304
"""The last value in the file. Past the end of a truncated one, the NetCDF library silently reads zeros."""
_RESERVED = {"end_mark", "mesh", "cells", "x", "y", "time", "crs", "map_x", "map_y"}
_RESERVED |= {"node", "face", "edge", "corner", "level"}


def write_state(path: Path, snapshot: Snapshot) -> None:
    """Write a snapshot, so that `read_state` returns it bit for bit."""
    attributes = {
        "Conventions": "CF-1.11 UGRID-1.0",
        "title": "State of an ice-flow run",
        "source": "icefem",
        "icefem_format_version": FORMAT_VERSION,
        "icefem_case": snapshot.case,
        "icefem_counters": json.dumps(snapshot.counters, default=lambda number: number.item()),
        "icefem_notes": json.dumps(snapshot.notes, default=lambda number: number.item()),
    }
    variables = _mesh(snapshot)
    _add_fields(variables, snapshot)
    variables["end_mark"] = Stored((), np.array(_END_MARK), {"long_name": "mark of a complete file"})
    with replacing(path, durable=True) as stream:
        write_classic(stream, attributes, variables)


def read_state(path: Path) -> Snapshot:
    """Read what `write_state` wrote."""
    from netCDF4 import Dataset

    if not path.is_file():
        raise InputError(f"There is no state file {path}.")
    try:
        with Dataset(path.resolve()) as dataset:
            dataset.set_auto_maskandscale(False)
            _check_format(path, dataset)
            return migrated(_snapshot(dataset), int(dataset.icefem_format_version), path)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read the state file {path}: {error.strerror}.") from error
    except (OSError, RuntimeError, AttributeError, LookupError, ValueError) as error:
        raise InputError(f"{path} is truncated or damaged, or is not a NetCDF file.") from error


def _check_format(path: Path, dataset: "Dataset") -> None:
    if not dataset.variables:
        raise ValueError("the header is cut short")
    version = getattr(dataset, "icefem_format_version", None)
    if version is None:
        raise InputError(f"{path} is a NetCDF file, but not a state that icefem wrote.")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this icefem reads up to version {FORMAT_VERSION}. "
            "Install a newer icefem."
        )
    if dataset["end_mark"][...] != _END_MARK:
        raise ValueError("the data are cut short")


def _snapshot(dataset: "Dataset") -> Snapshot:
    variables = dataset.variables
    is_placed = "map_x" in variables and "standard_name" in variables["map_x"].ncattrs()
    stored = {each.icefem_field: each for each in variables.values() if "icefem_field" in each.ncattrs()}
    described = "units", "long_name", "standard_name", "units_metadata"
    return Snapshot(
        time=float(variables["time"][...]),
        points=np.column_stack([variables[axis][:] for axis in "xy"[: variables["mesh"].topology_dimension]]),
        cells=variables["cells"][:],
        fields={name: each[:].T.copy() for name, each in stored.items() if "level" not in each.dimensions},
        counters=json.loads(dataset.icefem_counters),
        crs=variables["crs"].icefem_crs if "crs" in variables else None,
        case=dataset.icefem_case,
        map_points=np.column_stack([variables["map_x"][:], variables["map_y"][:]]) if is_placed else None,
        layered={name: each[:].T.copy() for name, each in stored.items() if "level" in each.dimensions},
        levels=variables["level"][:] if "level" in dataset.dimensions else None,
        notes=json.loads(getattr(dataset, "icefem_notes", "{}")),
        attributes={
            name: {key: each.getncattr(key) for key in described if key in each.ncattrs()}
            for name, each in stored.items()
        },
    )


def _mesh(snapshot: Snapshot) -> dict[str, Stored]:
    dimension = snapshot.points.shape[1]
    cell = "face" if dimension == 2 else "edge"
    connectivity = f"{cell}_node_connectivity"
    topology = {
        "cf_role": "mesh_topology",
        "long_name": "footprint of the ice",
        "topology_dimension": dimension,
        "node_coordinates": "x y" if dimension == 2 else "map_x map_y",
        connectivity: "cells",
    }
    corners = {"cf_role": connectivity, "long_name": "nodes of each cell", "start_index": 0}
    found = {
        "mesh": Stored((), np.array(0), topology),
        "cells": Stored((cell, "corner"), snapshot.cells, corners),
    }
    for name, (values, description) in _coordinates(snapshot).items():
        found[name] = Stored(("node",), values.astype(np.float64), {"units": "m", **description})
    # Model years have no calendar, so this is a duration, and not a CF time coordinate.
    found["time"] = Stored((), np.array(float(snapshot.time)), {"units": "year", "long_name": "model time"})
    if snapshot.crs is not None:
        on_map = snapshot.points if dimension == 2 else snapshot.map_points
        mapping = {} if on_map is None else grid_mapping(snapshot.crs, on_map)
        found["crs"] = Stored((), np.array(0), mapping | {"icefem_crs": snapshot.crs})
    return found


def _coordinates(snapshot: Snapshot) -> dict[str, tuple[NDArray, dict[str, str]]]:
    """UGRID needs a place in the plane even for a flowline. One that is on no map lies along its x axis."""
    x = snapshot.points[:, 0]
    on_map: NDArray | None
    if snapshot.points.shape[1] == 2:
        along, prefix, on_map = {}, "", snapshot.points
    else:
        along, prefix = {"x": (x, {"long_name": "distance along the flowline"})}, "map_"
        on_map = snapshot.map_points
    if on_map is None:
        return along | {
            "map_x": (x, {"long_name": "distance along the flowline, which is on no map"}),
            "map_y": (0 * x, {"long_name": "distance across the flowline"}),
        }
    return along | {
        prefix + axis: (
            values,
            {"long_name": prefix + axis, "standard_name": f"projection_{axis}_coordinate"},
        )
        for axis, values in zip("xy", on_map.T, strict=True)
    }


def _add_fields(variables: dict[str, Stored], snapshot: Snapshot) -> None:
    in_plane = snapshot.points.shape[1] == 2
    names = "x y time" if in_plane else "x map_x map_y time"
    place = {"mesh": "mesh", "location": "node", "coordinates": names}
    if snapshot.crs is not None and (in_plane or snapshot.map_points is not None):
        place["grid_mapping"] = "crs"
    if snapshot.levels is not None:
        about = {"long_name": "height above the base, over the thickness", "units": "1", "positive": "up"}
        variables["level"] = Stored(("level",), snapshot.levels, about | {"axis": "Z"})
    for name, values in (snapshot.fields | snapshot.layered).items():
        attributes = {"long_name": name} | snapshot.attributes.get(name, {}) | place | {"icefem_field": name}
        across = "level" if name in snapshot.layered else f"parts_{values.shape[-1]}"
        dimensions = (across, "node")[-len(values.shape) :]
        variables[_variable_name(name, variables)] = Stored(
            dimensions, values, attributes, len(dimensions) == 2
        )


def _variable_name(field: str, taken: Collection[str]) -> str:
    """Give the field's name if CF allows it and it is free, else a numbered one."""
    name, number = field, 0
    while name in _RESERVED or name in taken or not re.fullmatch(r"[A-Za-z]\w{0,99}", name, re.A):
        name, number = f"field_{number}", number + 1
    return name
