"""The coarse operator of a multigrid level."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.mesh.matrices import selection
from icefem.solvers.blocks import Kernels, blocks_of, rows_of, structure


class Galerkin:
    """P^T A P for a BAIJ matrix A, on a level with `coarse_size` unknowns at a node.

    Without one, P has a weight for each pair of nodes, and carries each of their unknowns alike. PETSc would
    need a copy of A by single entries, which takes more memory than A and longer than this does.
    """

    def __init__(self, matrix: PETSc.Mat, coarse_size: int = 0) -> None:
        comm, size, self._parts = matrix.comm.tompi4py(), matrix.getBlockSize(), blocks_of(matrix)
        self._kernels, self._width = Kernels(comm, size, coarse=coarse_size), coarse_size or size
        self._block = (size, coarse_size) if coarse_size else (1, 1)
        self._fetches = [
            far.fetcher() if coarse_size else selection(comm, far.numbers, len(far.starts) - 1)
            for far in self._parts[1:]
        ]
        self._coarse: Any = None

    def _in_blocks(self, up: PETSc.Mat) -> Any:
        from scipy.sparse import csr_array

        return csr_array(up.getValuesCSR()[::-1], shape=(up.local_size[0], up.size[1])).tobsr(self._block)

    def _lay_out(self, up: PETSc.Mat, rights: list[Any]) -> None:
        """Find the coarse nodes that this rank reaches, and its part of the product's pattern among them."""
        from scipy.sparse import csr_array

        self._reached = np.unique(np.concatenate([each.indices for each in rights])).astype(PETSc.IntType)
        self._ups = []
        for each in rights:
            places = np.searchsorted(self._reached, each.indices).astype(PETSc.IntType)
            shape = len(each.indptr) - 1, len(self._reached)
            self._ups.append(csr_array((np.ones(len(places), bool), places, each.indptr), shape))
        own, *far = (part.pattern() @ each for part, each in zip(self._parts, self._ups, strict=True))
        self._pattern = (self._ups[0].T @ sum(far, own)).tocsr()
        self._widest = int(np.diff(self._pattern.indptr).max(initial=1))
        # A row may gather more than this from several ranks, and then makes room.
        room, (owned, count) = 2 * self._widest, (total // self._block[1] for total in up.getSizes()[1])
        self._coarse = PETSc.Mat().createBAIJ(
            [(owned * self._width, count * self._width)] * 2,
            self._width,
            (min(room, owned), min(room, count - owned)),
            comm=up.comm,
        )
        self._coarse.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)

    def __call__(self, up: PETSc.Mat) -> PETSc.Mat:
        """Give the product as a BAIJ matrix, which the next call overwrites. P must keep its pattern."""
        rights = [self._in_blocks(up)]
        for fetch in self._fetches:
            fetched = fetch.matMult(up)
            rights.append(self._in_blocks(fetched))
            fetched.destroy()
        for each in rights:
            each.sort_indices()
        if self._coarse is None:
            self._lay_out(up, rights)
        product = rows_of(self._pattern, np.zeros(self._pattern.nnz * self._width**2))
        ups = [
            structure(*rows_of(*each)) for each in zip(self._ups, (each.data for each in rights), strict=True)
        ]
        slots = np.zeros(len(self._reached), PETSc.IntType)
        for part, right in zip(self._parts, ups, strict=True):
            with part.lent() as matrix:
                self._kernels(
                    "galerkin",
                    len(part.starts) - 1,
                    ups[0],
                    matrix,
                    right,
                    structure(*product),
                    self._widest,
                    slots,
                )
        starts, _, columns, values = product
        self._coarse.zeroEntries()
        self._coarse.setValuesBlockedIJV(
            starts, self._reached[columns], values, PETSc.InsertMode.ADD_VALUES, self._reached
        )
        self._coarse.assemble()
        return self._coarse
