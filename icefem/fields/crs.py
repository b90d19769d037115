"""Coordinate systems. A mesh is always in metres."""

import functools
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.readers.text import read_text
from icefem.fields.units import conversion

LONGITUDE_LATITUDE = "EPSG:4326"
ARCTIC = "EPSG:3413"
ANTARCTIC = "EPSG:3031"


@functools.lru_cache(maxsize=64)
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
    """Whether a mesh can be in it: it is flat and in metres, and is not that of web maps."""
    parsed = parse(crs)
    flat = (parsed.is_projected or parsed.is_engineering) and "Pseudo-Mercator" not in parsed.name
    return flat and metres_per_unit(crs) == 1


def metres_per_unit(crs: str | None) -> float:
    return 1.0 if crs is None else float(parse(crs).axis_info[0].unit_conversion_factor)


def name_of(crs: str) -> str:
    return crs if len(crs) <= 80 else parse(crs).name


@functools.lru_cache(maxsize=64)
def shorten(crs: str) -> str:
    """A code such as "EPSG:3413" where one fits exactly."""
    parsed = parse(crs)
    if code := parsed.to_authority(min_confidence=90):
        return ":".join(code)
    # A CF grid mapping has no names by which PROJ could recognise it, so see where it puts some places.
    if parsed.is_projected and not parsed.is_bound:
        import pyproj

        for polar, pole in (ARCTIC, 1), (ANTARCTIC, -1):
            places = [0, 100, -130], pole * np.array([60, 70, 85])
            with warnings.catch_warnings(action="ignore"), suppress(pyproj.exceptions.ProjError):
                if np.allclose(pyproj.Proj(parsed)(*places), pyproj.Proj(polar)(*places), rtol=0, atol=0.01):
                    return polar
    return crs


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


def sidecar_crs(path: Path) -> str | None:
    """The coordinate system in the .prj file beside a text file."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    for sidecar in (plain.with_suffix(".prj"), plain.with_suffix(".PRJ")):
        if sidecar.is_file():
            try:
                return shorten(read_text(sidecar).strip())
            except InputError:
                raise InputError(f"{sidecar} holds no known coordinate system. Set crs instead.") from None
    return None


def axis_scale(units: str | None, crs: str | None) -> float:
    """The factor that takes coordinates in the given units to those of their coordinate system."""
    if not units or is_geographic(crs):
        return 1.0
    return float(conversion(units, "m")(1.0)) / metres_per_unit(crs)
