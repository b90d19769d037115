"""A preconditioner for unknowns that live on the footprint's nodes.

A node's velocities and its thickness change form one block, so an incomplete factorisation follows their
coupling. What it leaves is smooth, as on an ice shelf, and is solved on a coarse square lattice that is laid
over the mesh. Bilinear functions on the lattice include every rigid motion.
"""

import itertools
from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.footprint import Footprint
from icefem.mesh.matrices import row_matrix
from icefem.parallel import Comm, largest
from icefem.solvers.blocks import Interleaved, Kernels, nested
from icefem.solvers.constraints import Constraints
from icefem.solvers.factors import FirstFill
from icefem.solvers.galerkin import Galerkin
from icefem.solvers.options import DIRECT, Options, install, lend

_COARSENING = 5
"""A lattice's spacing, in cells of the level above."""
_COARSEST = 60_000
"""A lattice with at most so many unknowns is solved directly. A larger one gets a lattice of its own."""
_SHIFT = 1e-9
"""Lattice points round a lone node do not act independently, so the diagonal is raised by this fraction."""


def _interpolation(comm: Comm, points: Floats, size: int) -> tuple[PETSc.Mat, PETSc.Mat, Floats]:
    """Give the map from the lattice of whole numbers to a rank's points, for one value at each and for so
    many, and the rank's lattice points."""
    below = np.floor(points + 1e-6).astype(int)
    offsets = np.array(list(itertools.product((0, 1), repeat=points.shape[1])))
    weights = (1 - np.abs(np.clip(points - below, 0, 1)[:, None] - offsets)).prod(axis=2)
    shape = [int(largest(comm, along)) + 2 for along in below.T]
    corners, present = np.ravel_multi_index(tuple((below[:, None] + offsets).T), shape).T, weights > 1e-5
    used = np.unique(np.concatenate(comm.allgather(np.unique(corners[present]))))
    own = np.array_split(used, comm.size)[comm.rank]
    columns = np.where(present, np.searchsorted(used, corners), -1)
    spread = np.where(present[:, None], columns[:, None] * size + np.arange(size)[:, None], -1)
    return (
        row_matrix(comm, columns, weights, len(own)),
        row_matrix(comm, spread.reshape(-1, len(offsets)), np.repeat(weights, size, axis=0), len(own) * size),
        np.column_stack(np.unravel_index(own, shape)).astype(float),
    )


class _Level:
    """One cycle on a BAIJ matrix. `points` are the rank's nodes, in units of cells, and not negative."""

    def __init__(self, kernels: Kernels, matrix: PETSc.Mat, points: Floats) -> None:
        self._kernels, self._matrix, comm = kernels, matrix, matrix.comm.tompi4py()
        self._weights, self._up, self._lattice = _interpolation(
            comm, points / _COARSENING, matrix.getBlockSize()
        )
        self._factors, self._smoother = FirstFill(kernels), self._solver(matrix, {"ksp_type": "preonly"})
        pc = self._smoother.pc
        if comm.size > 1:  # Ranks overlap by a node.
            pc.setType("asm")
            pc.setUp()
            pc = pc.getASMSubKSP()[0].pc
        lend(pc, self._factors)
        self._defect, self._smoothed = matrix.createVecs()
        self._coarse_defect, self._coarse_solution = self._up.createVecRight(), self._up.createVecRight()
        self._product = Galerkin(matrix)
        self._below: Any = None

    def _solver(self, matrix: PETSc.Mat, options: Options) -> PETSc.KSP:
        solver = PETSc.KSP().create(matrix.comm)
        solver.setOperators(matrix)
        install(solver, options, self)
        return solver

    def renew(self, *, keep_coarse: bool) -> None:
        """Take on the matrix's present values."""
        if keep_coarse:
            return
        coarse = self._product(self._weights)
        diagonal = coarse.getDiagonal()
        diagonal.scale(1 + _SHIFT)
        coarse.setDiagonal(diagonal)
        diagonal.destroy()
        if coarse.size[0] <= _COARSEST:
            self._below = self._below or self._solver(coarse, DIRECT)
        else:
            self._below = self._below or _Level(self._kernels, coarse, self._lattice)
            self._below.renew(keep_coarse=False)

    def solve(self, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        """Correct on the lattice between two smoothings."""
        self._smoother.solve(residual, correction)
        self._matrix.mult(correction, self._defect)
        self._defect.aypx(-1, residual)
        self._up.multTranspose(self._defect, self._coarse_defect)
        self._below.solve(self._coarse_defect, self._coarse_solution)
        self._up.multAdd(self._coarse_solution, correction, correction)
        self._matrix.mult(correction, self._defect)
        self._defect.aypx(-1, residual)
        self._smoother.solve(self._defect, self._smoothed)
        correction.axpy(1, self._smoothed)


class LatticeMultigrid:
    """This serves an operator with unknowns at each footprint node and, if nested, a thickness change too."""

    def __init__(self, footprint: Footprint) -> None:
        comm, owned = footprint.comm, footprint.nodes.owned
        sizes = footprint.corner_areas.sum(axis=1)
        cell = comm.allreduce(sizes @ np.ptp(footprint.domain.corners, axis=1)) / comm.allreduce(sizes.sum())
        origin = [-largest(comm, -along) for along in footprint.positions.T]
        self._points = (footprint.positions[:owned] - origin) / cell
        self._comm, self._count = comm, footprint.nodes.index_map.size_global
        self._blocked: Any = None
        self._level: Any = None
        self._keep = self._has_failed = False

    def refresh(self, constraints: Constraints) -> None:
        """Do nothing, since the lattice does not depend on the constraints."""

    def keep_coarse(self, keep: bool) -> None:
        """Say whether the next operator may share this one's coarse problem."""
        self._keep = keep and self._level is not None and not self._has_failed

    def strengthen(self) -> bool:
        """Renew the coarse problem at every step."""
        self._has_failed = True
        return self._keep

    def setUp(self, pc: PETSc.PC) -> None:
        if self._level is None:
            matrix = pc.getOperators()[0]
            kernels = Kernels(self._comm, matrix.size[0] // self._count, single=True)
            if "baij" not in matrix.getType():
                sizes = [row[0].size[0] // self._count for row in nested(matrix)]
                self._blocked = Interleaved(kernels, matrix, sizes)
                matrix = self._blocked.matrix
            self._level = _Level(kernels, matrix, self._points)
            self._residual, self._correction = matrix.createVecs()
        if self._blocked:
            self._blocked.update()
        self._level.renew(keep_coarse=self._keep)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        order = self._blocked.order if self._blocked else slice(None)
        self._residual.array_w[:] = residual.array_r[order]
        self._level.solve(self._residual, self._correction)
        correction.array_w[order] = self._correction.array_r
