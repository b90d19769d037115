"""Coordinate systems. A mesh is always in metres."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.units import conversion

LONGITUDE_LATITUDE = "EPSG:4326"
ARCTIC = "EPSG:3413"
ANTARCTIC = "EPSG:3031"


def metric_crs(crs: str, bounds: Sequence[float]) -> str:
    """A projection in metres for data with bounds (x0, y0, x1, y1) in crs: crs itself, if it is one.

    Otherwise a UTM zone for a small area, the usual polar stereographic projections for Greenland,
    the Arctic and Antarctica, and an equal-area projection centred on any other large area.
    """
    if is_metric(crs):
        return crs
    x0, y0, x1, y1 = np.ravel(bounds)
    x, y = np.meshgrid(np.linspace(x0, x1, 21), np.linspace(y0, y1, 21))
    longitude, latitude = transform(np.column_stack([x.ravel(), y.ravel()]), crs, LONGITUDE_LATITUDE).T
    if not (np.abs(latitude) <= 90 + 1e-6).all():
        raise InputError(f"x from {x0:g} to {x1:g}, y from {y0:g} to {y1:g} is not a place in {name_of(crs)}")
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


def parse(crs: str) -> Any:
    """The horizontal part of a coordinate system, as a pyproj.CRS."""
    import pyproj

    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f'{crs[:80]!r} is not a known coordinate system, such as "EPSG:3413"') from None
    return parsed.sub_crs_list[0] if parsed.is_compound else parsed


def is_geographic(crs: str | None) -> bool:
    return crs is not None and parse(crs).is_geographic


def is_metric(crs: str) -> bool:
    """Whether coordinates are metres on the ground, which those of web maps are not."""
    parsed = parse(crs)
    flat = (parsed.is_projected or parsed.is_engineering) and "Pseudo-Mercator" not in parsed.name
    return flat and metres_per_unit(crs) == 1


def metres_per_unit(crs: str | None) -> float:
    return 1.0 if crs is None else float(parse(crs).axis_info[0].unit_conversion_factor)


def name_of(crs: str) -> str:
    return crs if len(crs) <= 80 else parse(crs).name


def shorten(crs: str) -> str:
    """A code such as "EPSG:3413" where one fits exactly."""
    parsed = parse(crs)
    if code := parsed.to_authority(min_confidence=90):
        return ":".join(code)
    # A CF grid mapping has no names by which PROJ could recognise it, so compare parameters.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return next(
            (polar for polar in (ARCTIC, ANTARCTIC) if parse(polar).to_dict() == parsed.to_dict()), crs
        )


def transform(xy: Floats, source: str | None, target: str | None) -> Floats:
    """Points (n, 2) in another coordinate system, east first. An unknown system is taken to be the other."""
    if source is None or target is None or source == target:
        return xy
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(parse(source), parse(target), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"cannot transform from {name_of(source)} to {name_of(target)}") from error
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))


def require_mesh_crs(data_crs: str | None, mesh_crs: str | None) -> None:
    if mesh_crs is None and data_crs is not None and metres_per_unit(data_crs) != 1:
        raise InputError(
            f"the file's coordinates are not metres, but those of {name_of(data_crs)}. "
            "Set mesh.crs to say where the mesh lies."
        )


def from_grid_mapping(attributes: Mapping[str, Any]) -> str | None:
    """The coordinate system in the attributes of a CF grid mapping, if they make one."""
    import pyproj

    mapping = dict(attributes)
    origin = mapping.get("latitude_of_projection_origin", 90)
    if mapping.get("grid_mapping_name") == "polar_stereographic" and abs(float(origin)) != 90:
        # CF wants a pole here, but some ice-sheet models give the latitude of true scale.
        mapping.setdefault("standard_parallel", origin)
        mapping["latitude_of_projection_origin"] = np.copysign(90, float(origin))
        mapping.pop("scale_factor_at_projection_origin", None)
    try:
        return shorten(pyproj.CRS.from_cf(mapping).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        return from_attributes(attributes)


def from_attributes(attributes: Mapping[str, Any]) -> str | None:
    """A coordinate system in the informal attributes that many NetCDF files have instead."""
    for key, value in attributes.items():
        if not re.fullmatch(
            r"crs|crs_wkt|spatial_ref|srs|proj(4\w*|ection|_params)?|epsg(_code)?", key.lower()
        ):
            continue
        code = re.search(r"(?i)epsg:? ?(\d+)|^(\d{4,5})$", str(value))
        for candidate in (str(value), *([f"EPSG:{code[1] or code[2]}"] if code else [])):
            try:
                if re.match(r"(?i)\s*(\+proj|epsg:\d+$|[A-Z]+\[)", candidate):
                    return shorten(candidate)
            except InputError:
                continue
    return None


def axis_scale(units: str | None, crs: str | None) -> float:
    """The factor that takes coordinates in the given units to those of their coordinate system."""
    if not units or is_geographic(crs):
        return 1.0
    return float(conversion(units, "m")(1.0)) / metres_per_unit(crs)
