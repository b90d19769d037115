"""PETSc's sparse matrices, as they are built from nodal arrays and applied to them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.mesh.nodes import Nodes


def row_matrix(comm: MPI.Comm, columns: Indices, weights: Floats, owned_columns: int) -> PETSc.Mat:
    """Make a sparse matrix with these entries in this rank's rows. Columns are global, or negative gaps."""
    keep = columns >= 0
    if (keep & (columns < np.maximum.accumulate(columns, axis=1))).any():
        order = np.argsort(columns, axis=1)
        columns, weights = np.take_along_axis(columns, order, 1), np.take_along_axis(weights, order, 1)
        keep = columns >= 0
    starts = np.concatenate([[0], np.cumsum(keep.sum(axis=1))]).astype(PETSc.IntType)
    csr = (starts, columns[keep].astype(PETSc.IntType), weights[keep])
    return PETSc.Mat().createAIJ(((len(columns), None), (owned_columns, None)), csr=csr, comm=comm)


def selection(comm: MPI.Comm, chosen: Indices, owned_columns: int) -> PETSc.Mat:
    """Give the matrix that gives this rank these entries of a vector, whichever ranks own them."""
    return row_matrix(comm, chosen[:, None], np.ones((len(chosen), 1)), owned_columns)


class CellMatrix:
    """A sparse matrix that is the sum of a block for each cell, with rows and columns at the cell's nodes."""

    def __init__(self, rows: Nodes, columns: Nodes) -> None:
        self.matrix = PETSc.Mat().create(rows.comm)
        self.matrix.setSizes(((rows.owned, None), (columns.owned, None)))
        self.matrix.setType("aij")
        places = np.broadcast_arrays(
            rows.numbers[rows.cells][:, :, None], columns.numbers[columns.cells][:, None]
        )
        self.matrix.setPreallocationCOO(*(each.astype(PETSc.IntType).ravel() for each in places))

    def __call__(self, blocks: Floats, diagonal: Floats | None = None) -> PETSc.Mat:
        """Assemble these (cells, rows, columns) blocks, plus a diagonal. The next call overwrites it."""
        self.matrix.setValuesCOO(np.ascontiguousarray(blocks).ravel(), PETSc.InsertMode.INSERT_VALUES)
        if diagonal is not None:
            add_diagonal(self.matrix, diagonal)
        return self.matrix


@contextmanager
def _filled(vector: PETSc.Vec, values: NDArray) -> Iterator[PETSc.Vec]:
    vector.array[:] = values[: vector.local_size]
    yield vector
    vector.destroy()


def scale_rows(matrix: PETSc.Mat, factors: NDArray) -> None:
    """Scale a matrix's rows in place, by a nodal array."""
    with _filled(matrix.createVecLeft(), factors) as vector:
        matrix.diagonalScale(vector)


def scale_columns(matrix: PETSc.Mat, factors: NDArray) -> None:
    """Scale a matrix's columns in place, by a nodal array."""
    with _filled(matrix.createVecRight(), factors) as vector:
        matrix.diagonalScale(None, vector)


def add_diagonal(matrix: PETSc.Mat, values: NDArray) -> None:
    with _filled(matrix.createVecLeft(), values) as vector:
        matrix.setDiagonal(vector, PETSc.InsertMode.ADD_VALUES)


def multiply(matrix: PETSc.Mat, values: NDArray, *, transpose: bool = False) -> Floats:
    """Give this rank's rows of a matrix times a vector, whose ghosts are ignored."""
    source, target = matrix.createVecs()[:: -1 if transpose else 1]
    source.array[:] = values.ravel()[: source.local_size]
    (matrix.multTranspose if transpose else matrix.mult)(source, target)
    product = target.array.copy()
    source.destroy()
    target.destroy()
    return product


def multiply_rows(matrix: PETSc.Mat, values: NDArray, *, transpose: bool = False) -> Floats:
    """Do as `multiply` does, for an array whose rows may have any shape."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    products = np.empty((matrix.local_size[transpose], len(columns)))
    for index, column in enumerate(columns):
        products[:, index] = multiply(matrix, column, transpose=transpose)
    return products.reshape(-1, *values.shape[1:])
