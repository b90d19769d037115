"""The coarse operator P^T A P of a BAIJ matrix A.

PETSc would need a copy of A by single entries, which takes more memory than A and more time than the product.
"""

import itertools
from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.mesh.nodes import selection
from icefem.solvers.blocks import blocks_of

_BATCH = 100_000
"""Blocks of A that are multiplied at a time."""


class Galerkin:
    """For one matrix, and a coarse level with so many unknowns at a node."""

    def __init__(self, matrix: PETSc.Mat, coarse_size: int) -> None:
        self._sizes = size, _ = matrix.getBlockSize(), coarse_size
        self._parts = blocks_of(matrix)
        self._fetches = [
            selection(
                matrix.comm.tompi4py(),
                (far.numbers[:, None] * size + np.arange(size)).ravel(),
                matrix.local_size[0],
            )
            for far in self._parts[1:]
        ]
        self._coarse: Any = None

    def _in_blocks(self, up: PETSc.Mat) -> Any:
        from scipy.sparse import csr_array

        return csr_array(up.getValuesCSR()[::-1], shape=(up.local_size[0], up.size[1])).tobsr(self._sizes)

    def __call__(self, up: PETSc.Mat) -> PETSc.Mat:
        """As a BAIJ matrix, which the next call overwrites. P must keep its pattern."""
        from scipy.sparse import bsr_array

        size, coarse_size = self._sizes
        own = self._in_blocks(up)
        rights = [own]
        for fetch in self._fetches:
            fetched = fetch.matMult(up)
            rights.append(self._in_blocks(fetched))
            fetched.destroy()
        products = []
        for part, right in zip(self._parts, rights, strict=True):
            starts, columns = part.starts, part.places
            cuts = np.unique(np.searchsorted(starts, [*range(0, len(columns), _BATCH), len(columns)]))
            with part.values() as values:
                for first, last in itertools.pairwise(cuts):
                    rows, mine = starts[first : last + 1], own.indptr[first : last + 1]
                    span, held, height = (
                        slice(rows[0], rows[-1]),
                        slice(mine[0], mine[-1]),
                        (last - first) * size,
                    )
                    batch = bsr_array(
                        (np.ascontiguousarray(values[span]), columns[span], rows - rows[0]),
                        (height, right.shape[0]),
                    )
                    left = bsr_array(
                        (own.data[held], own.indices[held], mine - mine[0]), (height, own.shape[1])
                    )
                    products.append(left.T @ (batch @ right))
        if self._coarse is None:
            # A row may gather more than this from several batches or ranks, and then makes room.
            room = 2 * max((int(np.diff(product.indptr).max()) for product in products), default=1)
            owned, count = (total // coarse_size for total in up.getSizes()[1])
            self._coarse = PETSc.Mat().createBAIJ(
                [up.getSizes()[1]] * 2,
                coarse_size,
                (min(room, owned), min(room, count - owned)),
                comm=up.comm,
            )
            self._coarse.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._coarse.zeroEntries()
        for product in products:
            self._add(product)
        self._coarse.assemble()
        return self._coarse

    def _add(self, product: Any) -> None:
        rows = np.flatnonzero(np.diff(product.indptr))
        starts = np.append(product.indptr[rows], product.indptr[-1])
        starts, columns, rows = (each.astype(PETSc.IntType) for each in (starts, product.indices, rows))
        self._coarse.setValuesBlockedIJV(
            starts, columns, product.data.ravel(), PETSc.InsertMode.ADD_VALUES, rows
        )
