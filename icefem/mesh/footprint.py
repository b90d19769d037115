"""The footprint: the map-plane mesh on which all state lives."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Flags, Floats, Indices
from icefem.errors import InputError
from icefem.mesh import reference_cells
from icefem.mesh.cells import Cells
from icefem.mesh.domain import Domain, Faces, Space
from icefem.mesh.edges import Edges
from icefem.mesh.global_mesh import GlobalMesh
from icefem.mesh.nodes import Nodes
from icefem.mesh.sharing import distribute, partition, quadratic_nodes
from icefem.parallel import Comm, from_root


def _dealt(comm: Comm, global_mesh: Any) -> Cells:
    """Give this rank's share of the first rank's mesh."""
    if (count := from_root(comm, lambda: len(global_mesh.cells))) < comm.size:
        raise InputError(
            f"The mesh has {count} cells in the map plane, too few for {comm.size} ranks. Use fewer ranks."
        )
    cells: Any = global_mesh and Cells.of(global_mesh)
    return comm.scatter(cells and [cells[part] for part in partition(cells.corners.mean(axis=1), comm.size)])


class Footprint:
    """A rank's part of a global mesh, which only the first rank has: the rest give None.

    A cut from that mesh gives this rank's `cells`, and a function for its `colours`.
    """

    def __init__(
        self,
        comm: Comm,
        global_mesh: GlobalMesh | None,
        cells: Cells | None = None,
        colours: Callable[[], Indices] | None = None,
    ) -> None:
        self.comm, self._colours = comm, colours
        self.global_mesh: Any = global_mesh
        cells = cells or _dealt(comm, global_mesh)
        self.cell_count: int = comm.allreduce(len(cells.points))
        self.shape = reference_cells.FOOTPRINT_SHAPES[cells.points.shape[1]]
        self._distribution = distribute(comm, cells.originals)
        nodes, self.labels = self._distribution.nodes, self._distribution.labels
        """The label of a node is its point of the global mesh."""
        self.nodes = replace(
            nodes, cells=nodes.cells.astype(np.intp)
        )  # NumPy would convert them at each use.
        self.walls: dict[str, Faces] = {
            name: np.argwhere(flags).astype(np.int32) for name, flags in cells.walls.items()
        }
        self.point_numbers, first, used = np.unique(cells.points, return_index=True, return_inverse=True)
        self.points: Floats = cells.corners.reshape(cells.points.size, -1)[first]
        self.point_cells = used.reshape(cells.points.shape)
        """This rank's points and cells unwrapped, as they are drawn, with the points' numbers in the global
        mesh."""
        self.point_nodes = np.empty(len(self.points), dtype=np.int32)
        self.point_nodes[self.point_cells] = self.nodes.cells
        self.domain = Domain(self.shape, self.nodes, cells.corners)
        self.dimension = self.domain.dimension
        self.positions: Floats = np.empty((len(self.nodes), self.dimension))
        """The position of each node, which on a seam is that of its near copy."""
        self.positions[self.nodes.cells] = cells.positions
        self.edges = Edges(self.shape, self.nodes, self.domain.corners)
        unit = np.eye(self.nodes.cells.shape[1])
        self._from_first = unit - unit[:, :1]
        """This takes values at a cell's corners to their differences from the first."""
        self.corner_areas, self._moments = self._integrals()
        self.areas = self.nodes.from_corners(self.corner_areas)
        """The length or area that each node stands for."""

    def _integrals(self) -> tuple[Floats, Floats]:
        """Integrate each cell's basis functions, and their products with each other's gradients."""
        points, weights = reference_cells.gauss(self.shape, 2)
        table = reference_cells.lagrange(self.shape, 1).tabulate(1, points)
        corners = self.domain.corners - self.domain.corners[:, :1]
        jacobians = table[1:].swapaxes(0, 1) @ corners[:, None]
        sizes = np.abs(np.linalg.det(jacobians)) * weights
        gradients = np.linalg.inv(jacobians) @ table[1:].swapaxes(0, 1) * sizes[..., None, None]
        moments = table[0].T @ gradients.reshape(*sizes.shape, -1)
        return sizes @ table[0], moments.reshape(len(corners), -1, corners.shape[1])

    @cached_property
    def broken(self) -> Space:
        """Scalars with a value for each corner of each cell."""
        return self.domain.broken()

    @cached_property
    def widths(self) -> Floats:
        """The size of the cells round each node."""
        sizes = self.corner_areas.sum(axis=1, keepdims=True) * (2 if self.shape == "triangle" else 1)
        return self.nodes.from_corners(self.corner_areas * sizes ** (1 / self.dimension)) / self.areas

    def scatter(self, whole: Any) -> Any:
        """Give nodal values from values at the global mesh's points, which the first rank holds."""
        return self._distribution.scatter(whole)

    def gather(self, values: Any) -> Any:
        """Give values at the global mesh's points on the first rank, and None elsewhere."""
        whole = self._distribution.gather(values)
        if whole is None:
            return None
        beyond = np.zeros((len(self.global_mesh.points) - len(whole), *whole.shape[1:]), whole.dtype)
        return np.concatenate([whole, beyond])[self.global_mesh.originals]

    def outward(self, faces: Faces) -> Floats:
        """Give, at each node, the outward normal times the node's share of these faces."""
        faces = faces[np.argsort(faces[:, 1], kind="stable")]
        nodes, normals = self.domain.face_nodes(self.domain.scalars, faces)
        if self.dimension == 2:
            normals *= np.repeat(self.edges.lengths[faces[:, 0], faces[:, 1]], 2)[:, None] / 2
        contributions = np.zeros((len(self.nodes), self.dimension))
        np.add.at(contributions, nodes, normals)
        return self.nodes.summed(contributions)

    def integral(self, values: NDArray) -> float:
        return self.nodes.total(self.areas * values)

    def describe_largest(self, values: NDArray) -> str:
        """Say where a nodal field is largest, or not finite, in words."""
        sizes = np.nan_to_num(values, nan=np.inf)
        _, position = max(self.comm.allgather((sizes.max(), self.positions[sizes.argmax()].tolist())))
        return ", ".join(f"{axis} = {value:.7g}" for axis, value in zip("xy", position, strict=False))

    @cached_property
    def quadratic_nodes(self) -> Nodes:
        """The nodes of quadratic elements."""
        return quadratic_nodes(self.shape, self.nodes)

    def gradient(self, values: Floats, within: Flags | None = None) -> Floats:
        """Give a field's gradient, averaged over the cells round each node, as (nodes, dimension).

        The field is nodal, or given at each cell's corners. `within` says which cells count.
        """
        corners, areas = values[self.nodes.cells] if values.ndim == 1 else values, self.areas
        corners = corners @ self._from_first
        if within is not None:
            corners = corners * within[:, None]
            areas = np.maximum(self.nodes.from_corners(self.corner_areas * within[:, None]), 1e-300)
        contributions = np.einsum("kac,kc->ka", self._moments, corners).reshape(-1, self.dimension)
        return np.column_stack([self.nodes.from_corners(along) / areas for along in contributions.T])

    def gradient_transposed(self, vectors: Floats) -> Floats:
        """Apply the transpose of `gradient`, from (nodes, dimension) to each cell's corners."""
        at_corners = (vectors / self.areas[:, None])[self.nodes.cells].reshape(len(self._moments), -1)
        return np.einsum("kac,ka->kc", self._moments, at_corners)

    @cached_property
    def _gradients(self) -> list[Any]:
        from scipy.sparse import csr_array

        cells, count = self.nodes.cells.astype(np.int32), len(self.nodes)
        rows, columns = (each.ravel() for each in np.broadcast_arrays(cells[:, :, None], cells[:, None]))
        moments = self._moments.reshape(*cells.shape, self.dimension, -1)
        return [  # The copies drop the room that repeated entries took.
            csr_array(
                (moments[:, :, axis].ravel() / self.areas[rows], (rows, columns)), (count, count)
            ).copy()
            for axis in range(self.dimension)
        ]

    def gradients(self, values: Floats) -> Floats:
        """Give the `gradient` of several fields, from (nodes, fields) to (dimension, nodes, fields)."""
        return np.array([self.nodes.summed(along @ values) for along in self._gradients])

    def crossing(self, velocity: Floats, cells: Indices | None = None) -> Floats:
        """Give the flux along each edge of a layer a metre thick.

        Its velocity is nodal, or given at each cell's corners. It may be wanted in only some `cells`.
        """
        moments, corners = self._moments, self.nodes.cells
        if cells is not None:
            moments, corners = moments.take(cells, axis=0), corners.take(cells, axis=0)
        at_corners = velocity.take(corners, axis=0) if velocity.ndim == 2 else velocity
        return self.edges.fluxes((at_corners.reshape(-1, 1, moments.shape[1]) @ moments)[:, 0])

    def divergence(self, vectors: Floats) -> Floats:
        """Give the divergence of (dimension, nodes, fields), averaged round each node, as (nodes, fields)."""
        parts = (along @ each for along, each in zip(self._gradients, vectors, strict=True))
        return self.nodes.summed(reduce(np.add, parts))

    def _colour(self) -> Indices:
        from scipy.sparse import csr_array

        cells = self.global_mesh.originals[self.global_mesh.cells]
        touches = csr_array(
            (np.ones(cells.size), (cells.ravel(), np.repeat(np.arange(len(cells)), cells.shape[1])))
        )
        neighbours = touches @ touches.T
        near = (neighbours @ neighbours).tocsr()
        colours = np.full(near.shape[0], -1)
        for node, (start, end) in enumerate(itertools.pairwise(near.indptr)):
            taken = set(colours[near.indices[start:end]].tolist())
            colours[node] = next(colour for colour in itertools.count() if colour not in taken)
        return colours

    @cached_property
    def colours(self) -> Indices:
        """A number from 0 for each node, such that nodes of one colour have no neighbour in common."""
        return self._colours() if self._colours else self.scatter(self.global_mesh and self._colour())

    def beside(self, flags: Flags) -> Flags:
        """Give these nodes, and all that share a cell with one."""
        return flags | (self.neighbour_sum(flags.astype(float)) > 0)

    def largest_around(self, values: Floats) -> Floats:
        """Give, at each node, the largest value in the cells round it, its own included."""
        return self.nodes.largest(values[self._around].max(axis=0))

    @cached_property
    def _around(self) -> Indices:
        return self.nodes.partners(self.nodes.cells[:, :, None], self.nodes.cells[:, None])

    def neighbour_sum(self, values: Floats) -> Floats:
        """Give, at each node, the sum of values over the other corners of each cell round it."""
        cells = self.nodes.cells
        return self.nodes.from_corners(values[cells] @ (1 - np.eye(cells.shape[1])))
