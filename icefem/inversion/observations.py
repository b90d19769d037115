"""The observations of a case, as the first rank reads them and finds them on the mesh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from icefem import data
from icefem.arrays import Flags, Floats
from icefem.core.input_geometry import InputGeometry
from icefem.data.crs import turning
from icefem.data.interpolation import as_triangles, locate
from icefem.data.observed import Observed, observe
from icefem.errors import InputError, warn
from icefem.mesh.sources import topology
from icefem.settings.field import FieldLike
from icefem.settings.inversion import Observations

_UNITS = {"velocity": "m/year", "thickness": "m", "thickening": "m/year"}
_SHARES = {"velocity": 0.02, "thickness": 0.05}
"""A default error is this fraction of the value, and of the values' rms."""


@dataclass(frozen=True)
class Dataset:
    """Observations of one quantity."""

    places: Floats
    operator: Any
    """The map from values at the global mesh's points to those at the places."""
    values: Floats
    """The observed values, as (places, components)."""
    errors: Floats
    weights: Floats
    """Neighbours that are not independent share a weight of 1."""
    is_speed: bool = False

    def where(self, chosen: Flags) -> "Dataset":
        names, rows = ("places", "operator", "values", "errors", "weights"), np.flatnonzero(chosen)
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


class _Reader:
    def __init__(
        self, settings: Observations, input_geometry: InputGeometry, reach: float, density: float
    ) -> None:
        self._settings, self._input_geometry = settings, input_geometry
        self._reach, self._density = reach, density
        self._global_mesh, self._points = input_geometry.global_mesh, input_geometry.points

    def _observe(self, key: str, kind: str) -> Observed:
        quantity = data.Quantity(f"observations.{key}", _UNITS[kind], self._density)
        return observe(getattr(self._settings, key), self._points, quantity, by_pixel=key == "thickness")

    def _operator(self, places: Floats | None) -> tuple[Floats, Any]:
        """Give the places on the mesh's axes, and the interpolation to them. Those outside get empty rows."""
        global_mesh = self._global_mesh
        if places is None:
            return global_mesh.points, sparse.diags_array(
                1.0 * (global_mesh.originals == np.arange(len(global_mesh.points)))
            ).tocsr()
        near = np.isfinite(places).all(axis=1)
        places = np.where(near[:, None], places, 0)
        if places.shape[1] > global_mesh.dimension:
            import shapely

            line, spots = shapely.linestrings(np.asarray(self._points.map_xy)), shapely.points(places)
            near &= line.distance(spots) <= max(self._points.spacing.max(), self._reach)
            places = line.line_locate_point(spots, normalized=True)[:, None] * global_mesh.points.max()
        slack = 1e-9 * np.ptp(global_mesh.points)
        near &= (
            (places >= global_mesh.points.min(axis=0) - slack)
            & (places <= global_mesh.points.max(axis=0) + slack)
        ).all(axis=1)
        rows, cells = np.flatnonzero(near), as_triangles(global_mesh.cells)
        if not len(rows):
            return places, sparse.csr_array((len(places), len(global_mesh.points)))
        found, weights = locate(global_mesh.points[cells], places[rows])
        corners = global_mesh.points[cells[found]]
        misses = np.linalg.norm((corners * weights[..., None]).sum(axis=1) - places[rows], axis=1)
        weights *= (misses <= 1e-3 * np.ptp(corners, axis=1).max(axis=1))[:, None]
        entries = np.repeat(rows, cells.shape[1]), global_mesh.originals[cells[found]].ravel()
        return places, sparse.csr_array((weights.ravel(), entries), (len(places), len(global_mesh.points)))

    def _alongside(self, key: str, kind: str, first: Observed, operator: Any) -> Observed:
        """Give another field at the places of the first."""
        other = self._observe(key, kind)
        if other.places is None:
            return (
                other if first.places is None else Observed(operator @ other.values, first.places, other.crs)
            )
        if first.places is None or not np.array_equal(other.places, first.places, equal_nan=True):
            raise InputError(
                f"observations.{key} must be a grid, or have the points of the values that it goes with."
            )
        return other

    def _along_mesh(self, vectors: Floats, data_crs: str | None, operator: Any) -> Floats:
        """Turn components on a file's axes to the mesh's, or take them along a flowline."""
        on_map = self._points.on_map
        if on_map is None:
            raise InputError(
                "observations.v: a flowline has no velocity along y, unless mesh.flowline places it."
            )
        turned = vectors @ [1, 1j] * (operator @ np.exp(1j * turning(data_crs, self._points.crs, on_map)))
        if self._global_mesh.dimension == 2:
            return np.column_stack([turned.real, turned.imag])
        heading = np.exp(1j * np.angle(operator @ (np.gradient(on_map, axis=0) @ [1, 1j])))
        return (turned / heading).real[:, None]

    def _weights(self, places: Floats, is_nodal: bool, chosen: Flags) -> Floats:
        if is_nodal:
            return np.minimum(self._points.spacing[chosen] / self._reach, 1) ** self._global_mesh.dimension
        boxes = np.unique(np.floor(places[chosen] / self._reach), axis=0, return_inverse=True)[1]
        return 1 / np.bincount(boxes)[boxes]

    def _allowed(self, spec: FieldLike | None, places: Floats, operator: Any, is_nodal: bool) -> Flags:
        if spec is None:
            return np.ones(len(places), dtype=bool)
        key, source = "observations.where", data.as_source(spec)
        if is_nodal or source.file or isinstance(source.value, np.ndarray):
            return operator @ data.sample_mask(spec, self._points, key, self._input_geometry.geometry) >= 0.5
        values = {name: operator @ nodal for name, nodal in self._input_geometry.geometry.items()}
        return data.sample_mask(
            spec, data.Points(places, np.ones(len(places)), named=self._points.named), key, values
        )

    def read(self, kind: str, keys: list[str], error_key: str, usable: Flags) -> Dataset:
        """Read one kind. `usable` are the points at which the model has something to compare."""
        first = self._observe(keys[0], kind)
        places, operator = self._operator(first.places)
        values = np.column_stack(
            [first.values, *(self._alongside(key, kind, first, operator).values for key in keys[1:])]
        )
        if keys[1:]:
            values = self._along_mesh(values, first.crs, operator)
        known = np.isfinite(values).all(axis=1)
        chosen = known & (operator @ usable > 1 - 1e-6)
        chosen &= self._allowed(self._settings.where, places, operator, first.places is None)
        if getattr(self._settings, error_key) is not None:
            errors = self._alongside(error_key, kind, first, operator).values
            chosen &= np.isfinite(errors)
        if not chosen.any():
            raise InputError(
                f"observations.{keys[0]}: none of its {known.sum():,} values lies on ice that is free to "
                "move, within observations.where. Check its crs and its gaps."
            )
        if getattr(self._settings, error_key) is None:
            sizes = np.linalg.norm(values, axis=1)
            errors = _SHARES[kind] * (sizes + np.sqrt(np.mean(sizes[chosen] ** 2)))
        if not (errors[chosen] > 0).all():
            place = places[chosen][errors[chosen].argmin()].tolist()
            raise InputError(f"observations.{error_key} must be positive, but is not at {place}.")
        if (
            first.places is not None
            and (outside := known & (operator.sum(axis=1) == 0)).sum() > known.sum() / 2
        ):
            warn(f"observations.{keys[0]}: {outside.sum():,} of its {known.sum():,} points are off the mesh.")
        weights = self._weights(places, first.places is None, chosen)
        rows = np.flatnonzero(chosen)
        return Dataset(places[rows], operator[rows], values[rows], errors[rows], weights, keys == ["speed"])


def read_datasets(
    settings: Observations,
    input_geometry: InputGeometry,
    ice: Flags,
    prescribed: Flags,
    front: Flags,
    reach: float,
    density: float,
) -> dict[str, Dataset]:
    """Read the velocity, thickness and thickening. Errors are taken to be alike over the distance `reach`.

    What reaches a `front` at sea advances it or breaks off, so the thickening there is left out. Without a
    velocity, the thickening serves in the apparent balance instead.
    """
    if settings.u is not None and settings.v is None and input_geometry.global_mesh.dimension == 2:
        raise InputError("observations.v is needed with u in the map plane. For a speed alone, give speed.")
    reader = _Reader(settings, input_geometry, reach, density)
    keys = [key for key in ("u", "v", "speed") if getattr(settings, key) is not None]
    datasets = {"velocity": reader.read("velocity", keys, "error", ice & ~prescribed)} if keys else {}
    if settings.thickness is not None:
        datasets["thickness"] = reader.read("thickness", ["thickness"], "thickness_error", np.ones_like(ice))
    if settings.thickening is not None and (keys or settings.apparent_balance is False):
        edge = topology.boundary_facets(
            input_geometry.global_mesh.points, input_geometry.global_mesh.cells, "mesh"
        )
        inner = ~np.isin(np.arange(len(ice)), edge) & ice & ~prescribed & ~front
        found = reader.read("thickening", ["thickening"], "thickening_error", inner)
        datasets["thickening"] = replace(found, operator=found.operator @ _averaging(input_geometry, inner))
    return datasets


def _averaging(input_geometry: InputGeometry, within: Flags) -> Any:
    """Give the matrix that takes a mean over the few cells round each point.

    Single nodes, and those on the mesh's edge, balance only with the help of a time step's damping. Asked to
    balance them without it, a fit would put a sawtooth in the thickness.
    """
    cells = input_geometry.global_mesh.originals[input_geometry.global_mesh.cells]
    entries = cells.ravel(), np.repeat(np.arange(len(cells)), cells.shape[1])
    touches = sparse.csr_array((np.ones(cells.size), entries), (len(within), len(cells)))
    beside = (
        touches
        @ touches.T
        @ sparse.diags_array(within * input_geometry.points.spacing**input_geometry.global_mesh.dimension)
    )
    once = sparse.diags_array(1 / np.maximum(beside.sum(axis=1), 1e-300)) @ beside
    return once @ once @ once
