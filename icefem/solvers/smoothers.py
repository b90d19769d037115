"""Smoothers for the velocity in an ice body, where the vertical coupling is by far the stiffest."""

from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.matrices import multiply
from icefem.solvers.blocks import Kernels, blocks_of
from icefem.solvers.factors import Factors
from icefem.solvers.options import inner_solver

_MAX_FILL = 3
_MAX_SWEEPS = 4
_QUICK = 5
"""One sweep is the quickest for thin ice. Where a solve takes more cycles than this, two are."""
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class Smoother(Protocol):
    """It takes options under `smoother_`. Its arrays have the rank's own unknowns."""

    def prepare(self, pc: PETSc.PC, stiffness: PETSc.Mat) -> None:
        """Take on the matrix's present values."""

    def start(self, force: Floats, velocity: Floats) -> Floats:
        """Change a velocity of zero towards the solution, and give the force that is left."""

    def improve(self, force: Floats, velocity: Floats) -> None:
        """Change any velocity towards the solution."""

    def strengthen(self) -> bool:
        """Do more work from now on, if that could help."""


class IncompleteFactors:
    """The smoother for a body without columns, with so many levels of `fill` and a relative diagonal
    `shift`."""

    def __init__(self, fill: int, shift: float) -> None:
        self._fill, self._shift = fill, shift
        self.solver: Any = None
        self._shifted: Any = None

    def prepare(self, pc: PETSc.PC, stiffness: PETSc.Mat) -> None:
        if self.solver is None:
            self.solver, self._stiffness = inner_solver(pc, "smoother", stiffness), stiffness
            self._vectors = stiffness.createVecs()
        if self._shift:
            self._shifted = stiffness.copy(self._shifted, _SAME)
            diagonal = self._shifted.getDiagonal()
            diagonal.scale(1 + self._shift)
            self._shifted.setDiagonal(diagonal)
            self.solver.setOperators(stiffness, self._shifted)

    def _add_response(self, force: Floats, velocity: Floats) -> None:
        source, change = self._vectors
        source.array_w[:] = force
        self.solver.solve(source, change)
        velocity += change.array_r

    def start(self, force: Floats, velocity: Floats) -> Floats:
        self._add_response(force, velocity)
        return force - multiply(self._stiffness, velocity)

    def improve(self, force: Floats, velocity: Floats) -> None:
        self._add_response(force - multiply(self._stiffness, velocity), velocity)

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


class ColumnSolves:
    """Gauss-Seidel sweeps that solve each column of so many `levels` exactly.

    Incomplete factors of the whole matrix break down on thin ice over steep rock, and this cannot. The sweeps
    of `start` go forward and those of `improve` back, each with the other ranks' values from before it.
    They take the stiffness to be symmetric, as it is but for a paper's or a user's added terms.
    """

    def __init__(self, levels: int) -> None:
        self._levels, self._sweeps, self._cycles = levels, 1, 0
        self._factors: Any = None
        self._inverse: Any = None

    def _set_up(self, pc: PETSc.PC, stiffness: PETSc.Mat) -> None:
        from scipy.sparse import csr_array

        self._stiffness, self._kernels = stiffness, Kernels(pc.comm.tompi4py(), stiffness.getBlockSize())
        self._sweeps = PETSc.Options(pc.getOptionsPrefix()).getInt("smoother_ksp_max_it", self._sweeps)
        self._own, *far = blocks_of(stiffness)
        self._far = [(blocks, blocks.fetcher()) for blocks in far]
        own, self._count = self._own, len(self._own.starts) - 1
        above = own.places - own.rows() // self._levels * self._levels
        inside = np.flatnonzero((above >= 0) & (above < self._levels))
        starts = np.searchsorted(inside, own.starts)
        self._begins = inside[starts[:-1]].astype(own.starts.dtype)
        """This is where the blocks within its own column begin in each row."""
        pattern = csr_array((np.ones(len(inside), bool), own.places[inside], starts), (self._count,) * 2)
        self._factors = Factors(self._kernels, own, pattern)

    def prepare(self, pc: PETSc.PC, stiffness: PETSc.Mat) -> None:
        if self._factors is None:
            self._set_up(pc, stiffness)
        self._cycles = 0
        self._factors.renew(1e-13)  # Over a bed with no friction, round-off can make a thin column singular.

    def _less_other_ranks(self, force: Floats, velocity: Floats) -> Floats:
        """Take from a force, in place, what the other ranks' velocities balance."""
        for blocks, fetch in self._far:
            with blocks.lent() as matrix:
                self._kernels("subtract_product", self._count, matrix, multiply(fetch, velocity), force)
        return force

    def _sweep(self, force: Floats, velocity: Floats, *, backward: bool) -> None:
        columns, factors = self._count // self._levels, self._factors.parts
        with self._own.lent(self._begins) as before:
            self._kernels("sweep", columns, self._levels, backward, before, factors, force, velocity)

    @property
    def _sweeps_now(self) -> int:
        return max(self._sweeps, 1 + (self._cycles > _QUICK))

    def start(self, force: Floats, velocity: Floats) -> Floats:
        left, self._cycles = force.copy(), self._cycles + 1
        for _ in range(self._sweeps_now):
            change = np.zeros(len(force))
            self._sweep(left, change, backward=False)
            self._less_other_ranks(left, change)
            velocity += change
        return left

    def improve(self, force: Floats, velocity: Floats) -> None:
        for _ in range(self._sweeps_now):
            self._sweep(self._less_other_ranks(force.copy(), velocity), velocity, backward=True)

    def inverse(self) -> PETSc.Mat:
        """Give the columns' inverses as a sparse matrix, which the next call overwrites."""
        stiffness, size = self._stiffness, self._levels * self._own.size
        responses = np.tile(np.eye(size), self._count // self._levels)
        for each in responses:
            self._factors.solve(each)
        numbers = np.arange(*stiffness.getOwnershipRange(), dtype=PETSc.IntType).reshape(-1, 1, size)
        csr = (
            size * np.arange(numbers.size + 1, dtype=PETSc.IntType),
            np.repeat(numbers, size, axis=1).ravel(),
        )
        if self._inverse is None:
            self._inverse = PETSc.Mat().createAIJ(stiffness.getSizes(), csr=csr, comm=stiffness.comm)
        self._inverse.setValuesCSR(*csr, responses.T.ravel())
        self._inverse.assemble()
        return self._inverse

    def strengthen(self) -> bool:
        if self._factors is None or self._sweeps >= _MAX_SWEEPS:
            return False
        self._sweeps *= 2
        return True
