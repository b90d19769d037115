"""The mesh of a NetCDF variable that follows the UGRID conventions, as state.nc does."""

from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Indices
from icefem.errors import InputError


def _topology(dataset: Any, variable: Any) -> Any:
    """The attributes of the mesh, if the variable is given at its nodes."""
    name = variable.attrs.get("mesh")
    if name not in dataset.variables or variable.attrs.get("location", "node") != "node":
        return {}
    return dataset[name].attrs


def node_coordinates(dataset: Any, variable: Any) -> list[Any]:
    """Those that the mesh names, if there is one."""
    topology = _topology(dataset, variable)
    names = str(topology.get("node_coordinates", "")).split()
    if topology.get("topology_dimension") == 1 and "icefem_format_version" in dataset.attrs:
        names = ["x"]  # A flowline's fields run along its distance, wherever it lies on the map.
    return [dataset[name] for name in names if name in dataset.variables]


def triangles(dataset: Any, variable: Any, nodes: int, path: Path) -> Indices | None:
    """The mesh's faces, which may have any number of corners, each cut into a fan of triangles."""
    topology = _topology(dataset, variable)
    if (name := topology.get("face_node_connectivity")) not in dataset.variables:
        return None
    faces = dataset[name]
    stored = np.asarray(faces.values, dtype=float)
    if faces.ndim == 2 and faces.dims[1] == topology.get("face_dimension"):
        stored = stored.T
    corners = stored - float(faces.attrs.get("start_index", 0))
    absent = np.isnan(stored) | (stored == faces.attrs.get("_FillValue", np.nan)) | (corners < 0)
    if faces.ndim != 2 or corners.shape[1] < 3 or absent[:, :3].any() or corners[~absent].max() >= nodes:
        raise InputError(f"{name} in {path} does not list faces of its {nodes} nodes. Check its start_index.")
    fans = [corners[~absent[:, last]][:, [0, last - 1, last]] for last in range(2, corners.shape[1])]
    return np.vstack(fans).astype(np.int64)
