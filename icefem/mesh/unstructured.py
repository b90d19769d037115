"""An ice body of triangles or tetrahedra. Its footprint is the projection of its surface."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.data.interpolation import locate
from icefem.errors import InputError, SolveError
from icefem.jit import compile_form
from icefem.mesh import reference_cells
from icefem.mesh.cells import EDGE
from icefem.mesh.domain import Domain, Faces, Rule, Space, faces_by_rank, find_faces, outer_faces
from icefem.mesh.footprint import Footprint
from icefem.mesh.global_mesh import GlobalMesh, GlobalVolumeMesh
from icefem.mesh.matrices import multiply, row_matrix
from icefem.mesh.sharing import distribute, partition, quadratic_nodes
from icefem.parallel import largest, on_root


def _elevation(volume: GlobalVolumeMesh, facets: Indices, where: Floats) -> Floats:
    cells, weights = locate(volume.points[facets, :-1], where)
    return (volume.points[facets[cells], -1] * weights).sum(axis=1)


def project(volume: GlobalVolumeMesh) -> tuple[GlobalMesh, Floats, Floats]:
    """Give a volume's footprint, with the bed and thickness at its points."""
    used, cells = np.unique(volume.surface, return_inverse=True)
    points, cells = volume.points[used, :-1], cells.reshape(volume.surface.shape)
    sizes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])
    if np.abs(sizes).min() <= 1e-12 * np.abs(sizes).max():
        where = points[cells[np.abs(sizes).argmin()]].mean(axis=0)
        raise InputError(
            f"mesh.file: the surface is vertical near {where.tolist()}. Put cliffs in another group."
        )
    cells[sizes < 0] = cells[sizes < 0, ::-1]
    shape = reference_cells.FOOTPRINT_SHAPES[volume.surface.shape[1]]
    edge = outer_faces(shape, cells)
    rim = np.take_along_axis(cells[edge[:, 0]], np.array(reference_cells.facets(shape))[edge[:, 1]], axis=1)
    named: dict[str, Indices] = {
        name: rim[np.isin(used[rim], facets).all(axis=1)] for name, facets in volume.boundaries.items()
    }
    bed = _elevation(volume, volume.bed, points)
    return GlobalMesh(points, cells, named), bed, np.maximum(volume.points[used, -1] - bed, 0)


class Unstructured:
    """Nodes keep their fraction of the thickness as the surface moves. See `Body`.

    Only the first rank is given the `volume`. With `keep_shape`, the mesh as drawn is that of the first
    `move`; without, it is stretched between the base and surface of every one.
    """

    def __init__(self, footprint: Footprint, volume: Any, *, keep_shape: bool) -> None:
        self.footprint, comm = footprint, footprint.comm
        self._shape = {1: "triangle", 2: "tetrahedron"}[footprint.dimension]
        self._parts = volume and partition(volume.points[volume.cells, :-1].mean(axis=1), comm.size)
        self._distribution = distribute(
            comm, comm.scatter(volume and [volume.cells[part] for part in self._parts])
        )
        nodes, scatter = self._distribution.nodes, self._distribution.scatter
        self._points = scatter(volume and volume.points)
        self.point_numbers: Indices = self._distribution.labels
        """This says which of the volume's points each node is."""
        self.domain = Domain(self._shape, nodes, self._points[nodes.cells])
        self.bed, self.top, self.walls = comm.scatter(volume and self._faces(volume))

        body_numbers = self._distribution.gather(nodes.numbers)
        footprint_numbers = footprint.gather(footprint.nodes.numbers)
        whole = on_root(comm, lambda: self._locate(volume, body_numbers, footprint_numbers)) or [None] * 8
        self.fraction, bed, depth, columns, weights = map(scatter, whole[:5])
        self._drawn = (bed, depth) if keep_shape else None
        self._first: tuple[Floats, Floats] | None = None
        self._spread = row_matrix(comm, columns[: nodes.owned], weights[: nodes.owned], footprint.nodes.owned)
        tops, columns, weights = (footprint.scatter(rows)[: footprint.nodes.owned] for rows in whole[5:])
        self._to_surface = row_matrix(comm, tops, np.ones(tops.shape), nodes.owned)
        self._to_bed = row_matrix(comm, columns, weights, nodes.owned)
        self._on_top = self.domain.nodes_on(self.domain.scalars, self.top)
        self._averages: dict[Space, fem.Form] = {}

    def _faces(self, volume: GlobalVolumeMesh) -> list[tuple[Faces, Faces, dict[str, Faces]]]:
        def find(facets: Indices) -> Faces:
            return find_faces(self._shape, volume.cells, facets)

        ends = {"bed": find(volume.bed), "top": find(volume.surface)}
        outer = outer_faces(self._shape, volume.cells)
        lateral = ~np.isin(outer @ [4, 1], np.vstack(list(ends.values())) @ [4, 1])
        walls = {**{name: find(facets) for name, facets in volume.boundaries.items()}, EDGE: outer[lateral]}
        contributions = zip(faces_by_rank(ends, self._parts), faces_by_rank(walls, self._parts), strict=True)
        return [(own["bed"], own["top"], own_walls) for own, own_walls in contributions]

    def _locate(
        self, volume: GlobalVolumeMesh, body_numbers: Indices, footprint_numbers: Indices
    ) -> list[Any]:
        """Give each point's fraction, bed, depth of ice and footprint weights, and the reverse lookups."""
        global_mesh, where = self.footprint.global_mesh, volume.points[:, :-1]
        bed = _elevation(volume, volume.bed, where)
        bed[volume.bed] = volume.points[volume.bed, -1]
        depth = np.maximum(_elevation(volume, volume.surface, where) - bed, 0)
        fraction = np.clip((volume.points[:, -1] - bed) / np.maximum(depth, 1e-9), 0, 1)
        fraction[volume.surface], fraction[volume.bed] = 1, 0
        cells, weights = locate(global_mesh.points[global_mesh.cells], where)
        facets, bed_weights = locate(volume.points[volume.bed, :-1], global_mesh.points)
        return [
            fraction,
            volume.points[:, -1] - fraction * depth,
            depth,
            np.where(weights > 0, footprint_numbers[global_mesh.cells[cells]], -1),
            weights,
            body_numbers[np.unique(volume.surface)][:, None],
            body_numbers[volume.bed[facets]],
            bed_weights,
        ]

    @property
    def spread(self) -> PETSc.Mat:
        return self._spread

    def lift(self, values: Floats) -> Floats:
        return self.domain.nodes.with_ghosts(multiply(self._spread, values))

    def collapse(self, contributions: Floats) -> Floats:
        return self.footprint.nodes.with_ghosts(multiply(self._spread, contributions, transpose=True))

    def at_surface(self, values: Floats) -> Floats:
        return self.footprint.nodes.with_ghosts(multiply(self._to_surface, values))

    def move(self, base: Floats, thickness: Floats) -> Floats:
        under, depth = self.lift(base), self.lift(thickness)
        surface = under + depth
        if self._drawn is not None:
            if self._first is None:
                self._first = under, depth
            under, depth = self._drawn[0] + (under - self._first[0]), self._drawn[1] * depth / self._first[1]
        heights = under + self.fraction * depth
        corners = self.domain.corners
        corners[..., -1] = heights[self.domain.nodes.cells]
        folded = np.zeros(len(heights))
        folded[self.domain.nodes.cells[np.linalg.det(corners[:, 1:] - corners[:, :1]) <= 0]] = 1
        if largest(self.domain.comm, folded) > 0:
            where = self.footprint.describe_largest(self.collapse(self.domain.nodes.summed(folded)))
            raise SolveError(
                f"Cells of the volume mesh turn inside out near {where}, as the surface is too far from the "
                "mesh's own shape. An extruded mesh can follow any surface."
            )
        return np.where(self._on_top, heights, surface)

    @cached_property
    def _quadratic(self) -> Any:
        return quadratic_nodes(self._shape, self.domain.nodes)

    def space(self, degree: int, vertical_degree: int, components: int) -> Space:
        if max(degree, vertical_degree) == 1:
            return self.domain.vectors(components)
        return self.domain.space(reference_cells.lagrange(self._shape, 2), self._quadratic, components)

    def inside(self, degree: int, vertical_degree: int) -> Rule:
        return self.domain.inside(reference_cells.gauss(self._shape, 2 * max(degree, vertical_degree)))

    def traces(self, space: Space, velocity: fem.Function) -> tuple[Floats, Floats, Floats]:
        moments = self.domain.vectors(space.components + 1)
        if space not in self._averages:
            weighted = ufl.dot(ufl.as_vector([*velocity, 1]), ufl.TestFunction(moments.functions))
            self._averages[space] = compile_form(weighted * self.inside(2, 2).measure)
        contributions = self.domain.nodes.summed(
            fem.assemble_vector(self._averages[space]).array.reshape(-1, moments.components)
        )
        *sums, volumes = (self.collapse(np.ascontiguousarray(part)) for part in contributions.T)
        values = space.rows(velocity)[self.domain.corner_nodes(space)]
        surface, basal = (
            self.footprint.nodes.with_ghosts(np.column_stack([multiply(matrix, part) for part in values.T]))
            for matrix in (self._to_surface, self._to_bed)
        )
        return surface, basal, np.column_stack(sums) / volumes[:, None]
