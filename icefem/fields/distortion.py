"""How far a projection's metres are from those on the ground, and which projection suits a place."""

import warnings
from collections.abc import Sequence

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError, InputWarning
from icefem.fields.crs import (
    ANTARCTIC,
    ARCTIC,
    LONGITUDE_LATITUDE,
    is_metric,
    name_of,
    parse,
    transform,
)

NOTICEABLE = 0.02
"""A scale that is further than this from 1 gets a warning, unless the projection is polar stereographic."""
EXCESSIVE = 0.05
"""One that is further than this always does, and is replaced where the case allows."""
_TURNED = 2.0
"""Degrees between two projections' axes at which a vector's components are no longer alike."""


def _some(xy: Floats) -> Floats:
    """A few hundred of these points, with those that lie furthest out."""
    ways = xy @ np.array([[1, 0, 1, 1], [0, 1, 1, -1]])
    return np.vstack([xy[:: len(xy) // 300 + 1], xy[ways.argmin(axis=0)], xy[ways.argmax(axis=0)]])


def lattice(bounds: Sequence[float] | Floats) -> Floats:
    """Points all over the rectangle (x0, y0, x1, y1)."""
    x0, y0, x1, y1 = np.ravel(bounds)
    return np.stack(np.meshgrid(np.linspace(x0, x1, 21), np.linspace(y0, y1, 21)), axis=-1).reshape(-1, 2)


def scale_range(crs: str, xy: Floats) -> tuple[float, float]:
    """The least and greatest length on the map of a metre on the ground, in any direction at these points."""
    import pyproj

    if not parse(crs).is_projected:
        return 1.0, 1.0
    try:
        to_angles = pyproj.Transformer.from_crs(parse(crs), parse(crs).geodetic_crs, always_xy=True)
    except pyproj.exceptions.ProjError:
        return 1.0, 1.0
    radians = parse(crs).geodetic_crs.axis_info[0].unit_conversion_factor
    steps = _some(xy) + np.array([[0, 0], [100, 0], [0, 100]])[:, None]
    east, north = np.degrees(radians * np.array(to_angles.transform(steps[..., 0], steps[..., 1])))
    bearings, _, lengths = parse(crs).get_geod().inv(east[[0, 0]], north[[0, 0]], east[1:], north[1:])
    ground = (lengths * np.array([np.sin(np.radians(bearings)), np.cos(np.radians(bearings))])).T / 100
    ground = ground[np.isfinite(ground).all(axis=(1, 2))]
    scales = 1 / np.maximum(np.linalg.svd(ground, compute_uv=False), 1e-9)
    return (float(scales.min()), float(scales.max())) if len(ground) else (1.0, 1.0)


def distortion(crs: str, xy: Floats) -> float:
    """The largest error in length at these points, as a share."""
    return max(abs(scale - 1) for scale in scale_range(crs, xy))


def local_crs(crs: str, xy: Floats) -> str:
    """A projection that suits these points of another.

    It is a UTM zone for a small area, the usual polar stereographic projection for Greenland, the Arctic or
    Antarctica, and an equal-area projection centred on any other large area.
    """
    longitude, latitude = transform(xy, crs, LONGITUDE_LATITUDE).T
    placed = np.abs(latitude) <= 90 + 1e-6
    if not placed.any() or (parse(crs).is_geographic and not placed.all()):
        (x0, y0), (x1, y1) = xy.min(axis=0), xy.max(axis=0)
        raise InputError(f"x from {x0:g} to {x1:g}, y from {y0:g} to {y1:g} is not a place in {name_of(crs)}")
    longitude, latitude = longitude[placed], latitude[placed]
    east = float(np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean())))
    north = float(latitude.min() + latitude.max()) / 2
    width = np.ptp((longitude - east + 180) % 360)
    if north < -60 and (width > 6 or latitude.min() < -80):
        return ANTARCTIC
    if north > 60 and (width > 12 or latitude.max() > 84):
        return ARCTIC
    if width <= 12:
        return f"EPSG:{(32601 if north >= 0 else 32701) + int((east + 180) // 6) % 60}"
    return f"+proj=laea +lat_0={north:.2f} +lon_0={east:.2f} +datum=WGS84 +units=m"


def metric_crs(crs: str, bounds: Sequence[float] | Floats) -> str:
    """A projection in metres for data with bounds (x0, y0, x1, y1) in crs: crs itself, if it is one."""
    return crs if is_metric(crs) else local_crs(crs, lattice(bounds))


def truer_crs(crs: str, place_crs: str, xy: Floats, limit: float) -> str | None:
    """If `crs` distorts a place beyond the limit, a projection that does so by under half as much."""
    error = distortion(crs, transform(xy, place_crs, crs))
    if error <= limit:
        return None
    better = local_crs(place_crs, xy)
    return better if distortion(better, transform(xy, place_crs, better)) < error / 2 else None


def describe_scale(crs: str, xy: Floats) -> str:
    low, high = (f"{scale:.3f}" for scale in scale_range(crs, xy))
    return low if low == high else f"{low} to {high}"


def warn_if_distorted(crs: str | None, xy: Floats) -> None:
    """`xy` are the places that matter, in crs."""
    if crs is None or (error := distortion(crs, xy)) <= NOTICEABLE:
        return
    method = getattr(parse(crs).coordinate_operation, "method_name", "")
    if error > EXCESSIVE or "Polar Stereographic" not in method:
        better = truer_crs(crs, crs, _some(xy), NOTICEABLE)
        remedy = (
            f' Set mesh.crs = "{better}", and give the mesh\'s own coordinates in that.' if better else ""
        )
        warnings.warn(
            f"The mesh is in {name_of(crs)}, where a metre on the ground measures {describe_scale(crs, xy)} "
            f"m. Slopes are wrong by as much, and speeds by about their cube.{remedy}",
            InputWarning,
            stacklevel=2,
        )


def turning(data_crs: str | None, mesh_crs: str | None, xy: Floats) -> Floats:
    """At points of the mesh, how far a file's axes are turned anticlockwise from the mesh's, in radians."""
    if data_crs is None or mesh_crs is None or data_crs == mesh_crs:
        return np.zeros(len(xy))
    there, step = transform(xy, mesh_crs, data_crs), 1e-5 if parse(data_crs).is_geographic else 1
    north = transform(there + np.array([0, step]), data_crs, mesh_crs) - transform(there, data_crs, mesh_crs)
    return -np.nan_to_num(np.arctan2(*north.T))


def warn_if_turned(key: str, data_crs: str | None, mesh_crs: str | None, xy: Floats) -> None:
    """For a vector's component from a file, which is not rotated."""
    if data_crs and (angle := np.degrees(np.abs(turning(data_crs, mesh_crs, _some(xy))).max())) > _TURNED:
        warnings.warn(
            f"{key}: the axes of the file's {name_of(data_crs)} are turned by up to {angle:.0f}° from the "
            "mesh's, but its values are taken to lie along the mesh's. Rotate them, or change mesh.crs.",
            InputWarning,
            stacklevel=2,
        )
