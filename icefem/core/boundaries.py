"""The mesh's edge: the parts of it that `where` picks out, and the condition on each face."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from icefem import data
from icefem.arrays import Flags, Floats, Indices
from icefem.core.state import State
from icefem.data.binding import as_source
from icefem.data.interpolation import interpolator
from icefem.errors import InputError
from icefem.mesh.body import Body
from icefem.mesh.cells import EDGE
from icefem.mesh.domain import Faces
from icefem.mesh.footprint import Footprint
from icefem.mesh.global_mesh import GlobalMesh, GlobalVolumeMesh
from icefem.mesh.sources import topology
from icefem.parallel import together
from icefem.settings.boundary import Boundary
from icefem.settings.field import FieldLike
from icefem.settings.glacier import Glacier


def _edge(mesh: GlobalMesh | GlobalVolumeMesh) -> Indices:
    """Give the lateral facets, facing outwards."""
    if isinstance(mesh, GlobalMesh):
        facets = topology.boundary_facets(mesh.points, mesh.cells, "mesh")
        wrapped = topology.label_rows(np.sort(mesh.originals[facets]))
        return facets[np.bincount(wrapped)[wrapped] == 1]
    facets = topology.boundary_facets(mesh.points, mesh.cells, "mesh.file")
    return facets[~topology.among(facets, np.vstack([mesh.bed, mesh.surface]))]


class _Facets:
    """Some of the lateral facets, at which a mask is to be sampled."""

    def __init__(
        self,
        mesh: GlobalMesh | GlobalVolumeMesh,
        facets: Indices,
        global_mesh: GlobalMesh,
        points: data.Points,
    ) -> None:
        middles = mesh.points[facets].mean(axis=1)[:, : global_mesh.dimension]
        self._middles, self._at = middles, interpolator(global_mesh.points, global_mesh.cells, middles)
        on_map = None if points.map_xy is None else np.column_stack([*map(self._at, points.map_xy.T)])
        self._points = data.Points(middles, self._at(points.spacing), points.crs, on_map, points.named)
        self._outward = None
        if global_mesh.dimension == 2:
            normals = topology.outward_normals(mesh.points, facets)[:, :2]
            self._outward = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)

    def within(
        self, where: FieldLike, key: str, geometry: Mapping[str, Floats], points: data.Points
    ) -> Flags:
        """A file is also sampled a cell further out, since what it marks often lies just beyond the mesh."""
        source = as_source(where)
        if isinstance(source.value, np.ndarray):
            return self._at(data.sample_mask(source, points, key).astype(float)) > 1 - 1e-9
        values = {name: self._at(nodal) for name, nodal in geometry.items()}
        chosen = data.sample_mask(source, self._points, key, values)
        if source.file and self._outward is not None:
            beyond = replace(self._points, xy=self._middles + self._outward * self._points.spacing[:, None])
            chosen |= data.sample_mask(
                source.model_copy(update={"outside": "hold"}), beyond, key, values, fraction=0.01
            )
        return chosen


def with_parts[T: (GlobalMesh, GlobalVolumeMesh)](
    mesh: T, glacier: Glacier, global_mesh: GlobalMesh, points: data.Points, geometry: Mapping[str, Floats]
) -> T:
    """Give the mesh a boundary for each part. `geometry` has the variables at the `global_mesh`'s points."""
    wheres = {
        name: table.where
        for name, table in glacier.boundaries.items()
        if isinstance(table, Boundary) and table.where is not None
    }
    if not wheres:
        return mesh
    edge, named, parts = _edge(mesh), dict(mesh.boundaries), {}
    for name, where in wheres.items():
        key = f"boundaries.{name}.where"
        facets = edge[topology.among(edge, named[name])] if name in named else edge
        if len(facets):
            facets = facets[_Facets(mesh, facets, global_mesh, points).within(where, key, geometry, points)]
        if not len(facets):
            raise InputError(
                f"{key} is zero all along {f'the boundary {name}' if name in named else 'the edge'}."
            )
        parts[name] = facets
    for name, facets in parts.items():
        for other in set(glacier.boundaries) & set(named):
            named[other] = named[other][~topology.among(named[other], facets)]
        named[name] = facets
    return replace(mesh, boundaries=named)


_CONDITIONS = ("no-slip", "free-slip", "stress-free", "ocean", "prescribed")


def check_names(settings: Glacier, footprint: Footprint) -> None:
    for name in settings.boundaries:
        if name not in footprint.walls or name == EDGE:
            known = ", ".join(sorted(set(footprint.walls) - {EDGE})) or "none"
            raise InputError(f"boundaries.{name}: the mesh has no such boundary. It has: {known}.")


def _listed(settings: Glacier, mesh: Footprint | Body, region: Flags) -> NDArray[np.object_]:
    """Give the condition that the case gives to each face of the edge, or "". Collective."""
    edge = mesh.walls[EDGE]
    owner, condition = (np.full(len(edge), "", dtype=object) for _ in range(2))
    with together(mesh.domain.comm):
        for name, wall in settings._conditions.items():
            listed = np.isin(edge @ [8, 1], mesh.walls[name] @ [8, 1])
            clashes = owner[listed & (owner != "") & (condition != wall)]
            if len(clashes):
                raise InputError(f"boundaries.{name} and boundaries.{clashes[0]} overlap, and differ.")
            owner[listed], condition[listed] = name, wall
    condition[mesh.domain.faces_within(edge, region)] = "prescribed"
    return condition


def by_condition(settings: Glacier, mesh: Footprint | Body, region: Flags, bare: Flags) -> dict[str, Faces]:
    """Sort the edge's faces by their condition, collectively. The flags are for the mesh's corner nodes.

    `region` marks those at which `[prescribed]` gives the velocity, and `bare` those of `bare_edge`.
    """
    edge, condition = mesh.walls[EDGE], _listed(settings, mesh, region)
    opening = "ocean" if settings.ocean else "stress-free"
    condition[(condition == "") & mesh.domain.faces_within(edge, bare)] = opening
    condition[condition == ""] = "no-slip"
    return {wall: edge[condition == wall] for wall in _CONDITIONS}


def bare_edge(
    settings: Glacier, footprint: Footprint, region: Flags, first: State, snowy_slope: Floats
) -> Flags:
    """Give the nodes of the faces that are not listed, and begin with no ice. Collective.

    `snowy_slope` is the bed's, where snow falls on it. If that rises to the edge, the edge is a glacier's
    head and no way out. Floating ice at the edge is refused, since the answer depends on what lies beyond.
    """
    domain, unlisted = footprint.domain, footprint.walls[EDGE][_listed(settings, footprint, region) == ""]
    has_ice = first.thickness >= settings.geometry.min_thickness
    cut = domain.nodes_on(domain.scalars, unlisted) & has_ice & first.floating
    if footprint.nodes.anywhere(cut):
        raise InputError(_choices(settings, footprint, cut * first.thickness))
    is_head = (snowy_slope * footprint.outward(unlisted)).sum(axis=1) > 1e-9
    is_open = domain.faces_within(unlisted, ~has_ice) & ~domain.faces_within(unlisted, is_head)
    return domain.nodes_on(domain.scalars, unlisted[is_open])


def _choices(settings: Glacier, footprint: Footprint, cut: Floats) -> str:
    domain = footprint.domain
    names = [
        name
        for name in sorted(set(footprint.walls) - {EDGE, *settings.boundaries})
        if footprint.nodes.anywhere(domain.nodes_on(domain.scalars, footprint.walls[name]) & (cut > 0))
    ]
    place = f"cuts floating ice at {footprint.describe_largest(cut)}, and has no condition"
    choices = (
        '"ocean" for an ice front, "no-slip" or "free-slip" for a wall, or a velocity such as '
        "{ u = 200 } where the ice goes on"
    )
    if names:
        return f"{', '.join(f'boundaries.{name}' for name in names)}: the edge {place}. Give {choices}."
    example = 'boundaries.shelf = { where = "base > bed", condition = "ocean" }'
    return f"boundaries: the mesh's edge {place}. List that part, as in {example}. Give {choices}."
