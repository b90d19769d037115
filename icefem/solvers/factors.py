"""Incomplete LU factors of a matrix of blocks."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.solvers.blocks import Blocks, Kernels, blocks_of, rows_of, structure


class Factors:
    """The factors of a rank's own blocks, within a `pattern` of nodes, which is a sparse array."""

    def __init__(self, kernels: Kernels, blocks: Blocks, pattern: Any) -> None:
        from scipy.sparse import tril, triu

        self._kernels, self._blocks, self._count = kernels, blocks, pattern.shape[0]
        self._widest, area = int(np.diff(pattern.indptr).max(initial=1)), blocks.size**2
        triangles = [
            rows_of(each, np.zeros(each.nnz * area, kernels.real))
            for each in (tril(pattern, -1, "csr"), triu(pattern, 1, "csr"))
        ]
        self.parts = structure(*triangles[0], *triangles[1], np.zeros(self._count * area, kernels.real))

    def renew(self, shift: float = 0.0) -> None:
        """Take on the matrix's present values, with its diagonal blocks raised by this fraction."""
        slots = np.zeros(self._count, PETSc.IntType)
        with self._blocks.lent() as matrix:
            self._kernels("factorise", self._count, matrix, self.parts, 1.0 + shift, self._widest, slots)

    def solve(self, values: Floats) -> None:
        """Turn a right-hand side into the solution."""
        self._kernels("substitute", 0, self._count, self.parts, values)


class FirstFill:
    """ILU(1) as a PETSc preconditioner for a matrix on one rank, with factors in the kernels' precision."""

    def __init__(self, kernels: Kernels) -> None:
        self._kernels = kernels
        self._factors: Any = None

    def setUp(self, pc: PETSc.PC) -> None:
        from scipy.sparse import tril, triu

        if self._factors is None:
            (blocks,) = blocks_of(pc.getOperators()[1])
            pattern = blocks.pattern()
            filled = pattern + tril(pattern, -1, "csr") @ triu(pattern, 1, "csr")
            self._factors = Factors(self._kernels, blocks, filled)
        self._factors.renew()

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        residual.copy(correction)
        self._factors.solve(correction.array)
