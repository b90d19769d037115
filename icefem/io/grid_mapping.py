"""A projection as the attributes of a CF grid mapping."""

import functools
import warnings
from typing import Any

import numpy as np

from icefem.arrays import Floats

_NAMES = (
    "projected_crs_name",
    "geographic_crs_name",
    "horizontal_datum_name",
    "reference_ellipsoid_name",
    "prime_meridian_name",
)


def grid_mapping(crs: str, points: Floats) -> dict[str, Any]:
    """`crs_wkt` always, and CF's own attributes if they put the surroundings of these points right."""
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
    """With the latitude of the origin, which CF requires and pyproj leaves out where it follows."""
    kind, parallel = attributes.get("grid_mapping_name"), attributes.get("standard_parallel")
    if parallel is not None and kind == "polar_stereographic":
        attributes.setdefault("latitude_of_projection_origin", np.copysign(90.0, parallel))
    if parallel is not None and kind == "lambert_conformal_conic":
        attributes.setdefault("latitude_of_projection_origin", parallel)
    return attributes
