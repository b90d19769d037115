"""Smoothers for the velocity in an ice body, where the vertical coupling is by far the stiffest."""

from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.solvers.blocks import blocks_of
from icefem.solvers.options import inner_solver

_MAX_FILL = 3
_MAX_DEGREE = 8
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class Smoother(Protocol):
    """Its `solver` takes options under `smoother_`."""

    solver: Any

    def prepare(self, pc: PETSc.PC, stiffness: PETSc.Mat) -> None:
        """Take on the matrix's present values."""

    def strengthen(self) -> bool:
        """Do more work from now on, if that could help."""


class IncompleteFactors:
    """With so many levels of `fill`, and with the diagonal raised by the share `shift`.

    Nodes are numbered column by column, so the factors all but solve each column.
    """

    def __init__(self, fill: int, shift: float) -> None:
        self._fill, self._shift = fill, shift
        self.solver: Any = None
        self._shifted: Any = None

    def prepare(self, pc: PETSc.PC, stiffness: PETSc.Mat) -> None:
        self.solver = self.solver or inner_solver(pc, "smoother", stiffness)
        if self._shift:
            self._shifted = stiffness.copy(self._shifted, _SAME)
            diagonal = self._shifted.getDiagonal()
            diagonal.scale(1 + self._shift)
            self._shifted.setDiagonal(diagonal)
            self.solver.setOperators(stiffness, self._shifted)

    def strengthen(self) -> bool:
        if self.solver is None or self.solver.pc.getType() != "bjacobi":
            return False
        (factor,) = (block.pc for block in self.solver.pc.getBJacobiSubKSP())
        self._fill += 1
        if factor.getType() != "ilu" or self._fill > _MAX_FILL:
            return False
        factor.setType("none")  # to discard the old factors
        factor.setType("ilu")
        factor.setFromOptions()
        factor.setFactorLevels(self._fill)
        return True


class _Inverses:
    """The PETSc preconditioner that solves each column by itself."""

    values: Floats

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        shape = (*self.values.shape[:2], 1)
        np.matmul(self.values, residual.array_r.reshape(shape), out=correction.array_w.reshape(shape))


class ColumnSolves:
    """Exact solves of each column of so many `levels`, in a Chebyshev iteration.

    Quadratic elements need this: their incomplete factors break down on thin ice that slides. It cannot, and
    it is the same on any number of ranks.
    """

    def __init__(self, levels: int) -> None:
        self._levels, self._inverses = levels, _Inverses()
        self.solver: Any = None
        self._matrix: Any = None

    def prepare(self, pc: PETSc.PC, stiffness: PETSc.Mat) -> None:
        levels, size = self._levels, stiffness.getBlockSize()
        if self.solver is None:
            self.solver = inner_solver(pc, "smoother", stiffness, self._inverses)
            self._blocks = blocks = blocks_of(stiffness)[0]
            columns = blocks.columns - stiffness.getOwnershipRange()[0] // size
            self._inside = np.flatnonzero(blocks.rows // levels == columns // levels)
            self._places = (*np.divmod(blocks.rows[self._inside], levels), columns[self._inside] % levels)
        whole = np.zeros((stiffness.local_size[0] // (levels * size), levels, size, levels, size))
        column, row, other = self._places
        with self._blocks.values() as values:
            whole[column, row, :, other] = values[self._inside]
        whole = whole.reshape(len(whole), levels * size, levels * size)
        diagonal = np.einsum("kii->ki", whole)
        diagonal *= 1 + 1e-13  # Over a bed with no friction, round-off can make a thin column singular.
        self._inverses.values = np.linalg.inv(whole)

    def inverse(self) -> PETSc.Mat:
        """The columns' inverses as a sparse matrix, which the next call overwrites."""
        values, stiffness = self._inverses.values, self.solver.getOperators()[0]
        if self._matrix is None:
            count, size, _ = values.shape
            columns = stiffness.getOwnershipRange()[0] + np.arange(count * size).reshape(count, 1, size)
            starts = size * np.arange(count * size + 1)
            self._csr = tuple(
                each.astype(PETSc.IntType).ravel() for each in (starts, np.broadcast_to(columns, values.shape))
            )
            self._matrix = PETSc.Mat().createAIJ(stiffness.getSizes(), csr=self._csr, comm=stiffness.comm)
        self._matrix.setValuesCSR(*self._csr, values.ravel())
        self._matrix.assemble()
        return self._matrix

    def strengthen(self) -> bool:
        if self.solver is None or self.solver.max_it >= _MAX_DEGREE:
            return False
        self.solver.max_it *= 2
        options, prefix = PETSc.Options(), self.solver.getOptionsPrefix()
        options[f"{prefix}ksp_max_it"] = self.solver.max_it
        options[f"{prefix}ksp_chebyshev_eigenvalues"] = f"{1 / self.solver.max_it},5"
        self.solver.setFromOptions()
        return True
