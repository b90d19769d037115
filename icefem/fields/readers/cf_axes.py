"""The coordinates of a NetCDF variable: which they are, and the places and years that they stand for."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError, InputWarning
from icefem.fields import crs
from icefem.fields.readers.calendars import decimal_years
from icefem.fields.readers.columns import LATITUDES, LONGITUDES, X_NAMES, Y_NAMES
from icefem.fields.readers.grid_mapping import Landmarks, informal_readings, mappings_of, readings
from icefem.fields.readers.packing import unpack
from icefem.fields.units import conversion
from icefem.settings.field import Source

_ROLES = {
    "x": (X_NAMES, r"projection_x_coordinate|(grid_)?longitude", r"degrees?_?e(ast)?"),
    "y": (Y_NAMES, r"projection_y_coordinate|(grid_)?latitude", r"degrees?_?n(orth)?"),
    "t": (("t", "time", "times", "year", "years"), r"time", r"\w+ (since|as %y).*"),
}
"""What marks a coordinate: its name, its standard name, or its units."""


def role(coordinate: Any) -> str | None:
    """Whether a variable is the coordinate x, y or t."""
    axis, standard, units = (
        str(coordinate.attrs.get(key, "")).lower() for key in ("axis", "standard_name", "units")
    )
    for found, (_, standard_names, unit_names) in _ROLES.items():
        if axis == found or re.fullmatch(standard_names, standard) or re.fullmatch(unit_names, units):
            return found
    name = _plain_name(coordinate)
    return next(
        (found for found, (names, _, _) in _ROLES.items() if name in names or name[:-1] == found), None
    )


def vertical(coordinate: Any, path: Path, source: Source) -> tuple[str, Floats]:
    """A vertical coordinate's kind, as `Source.vertical` names it, and its values in metres or as shares."""
    units, positive, standard = (
        str(coordinate.attrs.get(key, "")).strip().lower() for key in ("units", "positive", "standard_name")
    )
    values, kind = unpack(coordinate.variable.load(), None), source.vertical
    is_share = units in ("", "1", "-") and np.abs(values - 0.5).max() <= 0.5 + 1e-6
    if kind is None and is_share:
        kind = "sigma" if positive == "up" else "zeta" if positive == "down" else None
    elif kind is None and "depth" in (standard, str(coordinate.name).lower()) and positive != "up":
        kind = "depth"
    elif kind is None and standard == "altitude":
        kind = "z"
    if kind is None:
        raise InputError(
            f"{path} does not say what its layers along {coordinate.name} are at. Set vertical to "
            f"{'sigma or zeta' if is_share else 'depth, z or height'}, or band to take one layer."
        )
    if kind not in ("sigma", "zeta"):
        return kind, conversion(str(coordinate.attrs["units"]) if units else None, "m")(values)
    if not is_share:
        raise InputError(f"vertical: {kind} runs from 0 to 1, but {coordinate.name} in {path} does not.")
    return kind, values


def _plain_name(coordinate: Any) -> str:
    """Without the marks that some models give to arrays of longitude and latitude."""
    return re.sub(r"^(?:nav_|x)?(long?|lat)(?:_?2d)?$", r"\1", str(coordinate.name).lower())


def coordinates(dataset: Any, variable: Any) -> dict[str, Any]:
    """The best coordinate for each role: an axis before a 2-D array, and metres before degrees."""
    candidates = [
        dataset[name]
        for name, other in dataset.variables.items()
        if name != variable.name and other.ndim and set(other.dims) <= set(variable.dims)
        if other.dtype.kind in "iuf"
    ]
    candidates.sort(
        key=lambda each: (_is_index(each), each.ndim, each.name not in each.dims, _is_angle(each))
    )
    found: dict[str, Any] = {}
    for candidate in candidates:
        part = role(candidate)
        if part and (part != "t" or candidate.ndim == 1):
            found.setdefault(part, candidate)
    # A profile may carry its place on the map beside its distance.
    if "x" in found and "y" in found and found["x"].dims == found["y"].dims == (found["x"].name,):
        del found["y"]
    return found


def _is_index(coordinate: Any) -> bool:
    """Whether an axis merely counts the pixels."""
    if coordinate.ndim != 1 or "units" in coordinate.attrs or not coordinate.size:
        return False
    return coordinate.values[0] in (0, 1) and bool((np.diff(coordinate.values) == 1).all())


def _is_angle(coordinate: Any) -> bool:
    units = str(coordinate.attrs.get("units", "")).lower()
    return units.startswith("deg") or (not units and _plain_name(coordinate) in (*LONGITUDES, *LATITUDES))


def find_place(
    dataset: Any, variable: Any, x: Any, y: Any, source: Source, mesh_crs: str | None
) -> tuple[Any, Any, str | None]:
    """The coordinates by which to place a map, and their system. Without one, they are in the mesh's."""
    path, mappings, unit = source.file, mappings_of(dataset, variable, x), 1.0
    with suppress(InputError):  # It is reported when the positions are read.
        unit = crs.axis_scale(source.axis_units or x.attrs.get("units"), None)
    by_mapping = [list(readings(dataset[name].attrs, unit)) for name in mappings]
    informal = [*informal_readings(variable.attrs), *informal_readings(dataset.attrs)]
    if _is_angle(x):
        return x, y, _angular_crs(x, [each[0] for each in by_mapping if each] + informal, path)
    # Axes in metres are not in the longitude and latitude that a file may also mention.
    stated = [each[0] for each in by_mapping if each] or informal[:1]
    stated = [
        each for each in dict.fromkeys(stated) if not (x.attrs.get("units") and crs.is_geographic(each))
    ]
    system = stated[0] if len(stated) == 1 else None
    angles = None if crs.is_geographic(system) else _angles(dataset, x, y)
    if angles and (landmarks := _landmarks(x, y, angles, system, source)):
        others = [each for found in by_mapping for each in found] + informal
        for candidate in filter(None, [system, *others, mesh_crs, crs.ARCTIC, crs.ANTARCTIC]):
            if landmarks.confirm(candidate):
                return x, y, candidate
        by_angles = mesh_crs not in (None, system)
        if system:
            _warn(
                f"{path}: its grid mapping puts pixels up to {landmarks.miss(system) / 1e3:.3g} km from "
                f"its own {angles[0].name} and {angles[1].name}. "
                f"{'Those are' if by_angles else 'The mapping is'} used. "
                "Set crs to say which projection the axes are in."
            )
        if by_angles:
            return *angles, crs.LONGITUDE_LATITUDE
    if len(stated) > 1 or (mappings and not any(by_mapping) and not informal):
        problem = "tell which is the" if stated else "read the"
        _warn(
            f"{path}: cannot {problem} grid mapping {' or '.join(map(repr, mappings))}, so the file is "
            "taken to be in the mesh's coordinates. Set crs to say what they are."
        )
    return x, y, system


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _angular_crs(x: Any, stated: list[str], path: Path | None) -> str:
    rotated = x.name == "rlon" or x.attrs.get("standard_name") == "grid_longitude"
    for system in stated:
        if crs.is_geographic(system) and rotated == crs.parse(system).is_derived:
            return system
    if rotated:
        raise InputError(f"{path} has a rotated pole, but no grid mapping for it. Set crs.")
    return crs.LONGITUDE_LATITUDE


def _angles(dataset: Any, x: Any, y: Any) -> tuple[Any, Any] | None:
    """The longitude and latitude of each pixel of a grid with these axes, if the file has them."""
    if x.ndim != 1 or y.ndim != 1 or x.dims == y.dims:
        return None
    arrays = [dataset[name] for name, each in dataset.variables.items() if {*each.dims} == {*x.dims, *y.dims}]
    found = [
        [each for each in arrays if role(each) == axis and _is_angle(each) and each.dtype.kind in "iuf"]
        for axis in "xy"
    ]
    return (found[0][0], found[1][0]) if all(found) else None


def _landmarks(x: Any, y: Any, angles: tuple[Any, Any], system: str | None, source: Source) -> Landmarks:
    axes = [positions(axis, list(axis.dims), system, source) * crs.metres_per_unit(system) for axis in (x, y)]
    steps = {axis.dims[0]: slice(None, None, max((axis.size - 1) // 6, 1)) for axis in (x, y)}
    xy = np.meshgrid(*(axis[step] for axis, step in zip(axes, steps.values(), strict=True)), indexing="ij")
    degrees = [unpack(each.variable.isel(steps).load().transpose(*steps), None) for each in angles]
    pixel = max(np.ptp(axis) / max(len(axis) - 1, 1) for axis in axes)
    return Landmarks(np.stack(xy, axis=-1).reshape(-1, 2), np.stack(degrees, axis=-1).reshape(-1, 2), pixel)


def positions(axis: Any, space: list[str], system: str | None, source: Source) -> Floats:
    """In the units of the coordinate system."""
    ordered = axis.variable.load().transpose(*(name for name in space if name in axis.dims))
    values = unpack(ordered, None, usual_gaps=False).ravel()
    if _is_angle(axis) and not source.axis_units:
        if crs.is_geographic(system):
            return np.unwrap(values, period=360) if axis.ndim == 1 and axis.name in axis.dims else values
        raise InputError(f"{axis.name} in {source.file} is in degrees, which suits neither crs nor a profile")
    try:
        return values * crs.axis_scale(source.axis_units or axis.attrs.get("units"), system)
    except InputError as error:
        raise InputError(
            f"for {axis.name} in {source.file}, {str(error).rstrip('.')}. Set axis_units."
        ) from None


def times_of(dataset: Any, time: Any, path: Path) -> tuple[Floats | None, Floats | None]:
    """The years of a series, and their bounds."""
    if time is None or time.size == 1:
        return None, None

    def years(variable: Any) -> Floats:
        values = unpack(variable, None, usual_gaps=False).ravel()
        if np.isnan(values).any() or (variable is time and len(np.unique(values)) < len(values)):
            raise InputError(f"{path} has missing or repeated times")
        return decimal_years(values, time.attrs.get("units"), time.attrs.get("calendar", "standard"))

    times = years(time)
    bounds = time.attrs.get("bounds")
    if bounds not in dataset.variables or dataset[bounds].size != 2 * time.size:
        return times, None
    return times, years(dataset[bounds].load().transpose(*time.dims, ...)).reshape(-1, 2)
