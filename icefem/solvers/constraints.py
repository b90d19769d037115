"""Velocities that boundaries constrain: all of a node's, or those along a normal."""

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Flags, Floats, Indices
from icefem.mesh.domain import Domain, Faces, Space
from icefem.mesh.matrices import multiply, multiply_rows, row_matrix, scale_rows, selection
from icefem.mesh.nodes import Nodes
from icefem.solvers.blocks import Blocks, Kernels, blocks_of

_CORNER = np.tan(np.radians(45 / 2)) ** 2


def wall_directions(nodes: Nodes, where: Indices, normals: Floats) -> Floats:
    """Give each node's projector onto the normal of slippery walls, or both normals at a sharp corner."""
    spread = np.zeros((len(nodes), normals.shape[1], normals.shape[1]))
    np.add.at(spread, where, normals[:, :, None] * normals[:, None, :])
    spread = nodes.summed(spread)
    touched = np.flatnonzero(spread.any(axis=(1, 2)))
    sizes, directions = np.linalg.eigh(spread[touched])
    directions = directions * (sizes > _CORNER * sizes[:, -1:])[:, None, :]
    spread[touched] = directions @ directions.swapaxes(1, 2)
    return spread


def with_bed_normal(nodes: Nodes, constrained: Floats, where: Indices, normals: Floats) -> Floats:
    """Give these projectors, widened to include the mean normal of the bed."""
    mean = np.zeros((len(nodes), normals.shape[1]))
    np.add.at(mean, where, normals)
    mean = nodes.summed(mean)
    mean -= np.einsum("nij,nj->ni", constrained, mean)
    length = np.linalg.norm(mean, axis=1, keepdims=True)
    mean = np.where(length > 1e-6, mean / np.maximum(length, 1e-6), 0)
    return constrained + mean[:, :, None] * mean[:, None, :]


def bed_slope(domain: Domain, space: Space, bed: Faces) -> Floats:
    """Give the slope that the mean normal stands for at a space's nodes on the bed, and zero elsewhere."""
    free = np.zeros((len(space.nodes), domain.dimension, domain.dimension))
    upward = with_bed_normal(space.nodes, free, *domain.face_nodes(space, bed))[:, -1]
    return -upward[:, :-1] / np.maximum(upward[:, -1:], 1e-6)


class Constraints:
    """This restricts a system to allowed velocities. `constrained` holds a projector for each node.

    With P the projector onto what is allowed, a matrix A becomes P A P + d (I - P), for a d of A's own size.
    Directions along an axis need no product: their rows and columns are zeroed.
    """

    def __init__(self, nodes: Nodes, constrained: Floats) -> None:
        self._nodes, size = nodes, constrained.shape[1]
        constrained = np.where(np.abs(constrained[: nodes.owned]) < 1e-12, 0, constrained[: nodes.owned])
        oblique = (constrained * (1 - np.eye(size))).any(axis=(1, 2))
        self._always = ((np.einsum("nii->ni", constrained) > 0.5) & ~oblique[:, None]).ravel()
        self._allowed = self._normal = None
        if nodes.anywhere(oblique):
            constrained[~oblique] = 0
            self._projectors, self._oblique = constrained, oblique
            columns = np.repeat(nodes.numbers[: nodes.owned, None] * size + np.arange(size), size, axis=0)
            present = (oblique[:, None, None] | np.eye(size, dtype=bool)).reshape(-1, size)
            self._allowed, self._normal = (
                row_matrix(nodes.comm, np.where(present, columns, -1), blocks.reshape(-1, size), len(columns))
                for blocks in (np.eye(size) - constrained, constrained)
            )
        self._size = size
        self._touched: list[tuple[Blocks, Indices, Floats]] = []
        self.hold(np.zeros((nodes.owned, size), dtype=bool))

    def hold(self, still: Flags) -> None:
        """Also fix these components of these nodes, until the next call."""
        self._fixed = self._always | still[: self._nodes.owned].ravel()
        first = self._nodes.index_map.local_range[0] * self._size
        self._rows = (first + np.flatnonzero(self._fixed)).astype(PETSc.IntType)
        self._any_fixed = self._nodes.anywhere(self._fixed)

    def project(self, owned: Floats) -> Floats:
        """Give the allowed part of a velocity or a force."""
        return np.where(self._fixed, 0, owned if self._allowed is None else multiply(self._allowed, owned))

    def _find_touched(self, matrix: PETSc.Mat) -> None:
        """For the columns of each side of the matrix, number the oblique nodes and fetch their projectors."""
        nodes, allowed = self._nodes, np.eye(self._size) - self._projectors
        self._kernels = Kernels(nodes.comm, self._size)
        for blocks in blocks_of(matrix):
            fetch = selection(nodes.comm, blocks.numbers, nodes.owned)
            oblique = multiply(fetch, self._oblique) > 0
            numbers = np.where(oblique, np.cumsum(oblique) - 1, -1).astype(PETSc.IntType)
            self._touched.append((blocks, numbers, multiply_rows(fetch, allowed)[oblique]))
        own = self._touched[0][0]
        self._diagonal = np.flatnonzero(own.rows() == own.places)[self._oblique]

    def _project_blocks(self, matrix: PETSc.Mat) -> None:
        """Project a BAIJ matrix in place. It must always be the same one."""
        if not self._touched:
            self._find_touched(matrix)
        own, *of_rows = self._touched[0]
        with own.values() as values:
            sizes = np.einsum("kii->k", values[self._diagonal]) / self._size
        for blocks, *of_columns in self._touched:
            with blocks.lent() as rows:
                self._kernels("project", self._nodes.owned, rows, *of_rows, *of_columns)
        with own.values() as values:
            values[self._diagonal] += sizes[:, None, None] * self._projectors[self._oblique]
        matrix.assemble()

    def restrict(self, matrix: PETSc.Mat, result: PETSc.Mat | None) -> PETSc.Mat:
        """Restrict a stiffness to the allowed velocities. Pass the last result to use its memory again."""
        if self._allowed is not None and "baij" in matrix.getType():
            self._project_blocks(matrix)
        elif self._allowed is not None and self._normal is not None:
            sizes = matrix.getDiagonal()
            sizes.array[:] = np.repeat(sizes.array.reshape(-1, self._size).mean(axis=1), self._size)
            normal = self._normal.copy()
            normal.diagonalScale(sizes)
            matrix = matrix.ptap(self._allowed, result=result)
            matrix.axpy(1, normal, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            normal.destroy()
        if self._any_fixed:
            matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            matrix.zeroRowsColumns(self._rows)
        return matrix

    def restrict_rows(self, matrix: PETSc.Mat, result: PETSc.Mat | None) -> PETSc.Mat:
        """Give P times a matrix, leaving the original as it is."""
        if self._allowed is not None:
            result = self._allowed.matMult(matrix, result=result)
        else:
            result = matrix.copy(result, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        scale_rows(result, ~self._fixed)
        return result
