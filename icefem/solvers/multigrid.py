"""Preconditioners that make use of how thin ice is.

Nodes are numbered column by column, so an incomplete factorisation all but solves the stiff vertical
coupling. What it leaves is smooth in the map plane, and is solved on the footprint, with a few vertical
profiles a column.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.body import Body
from icefem.mesh.domain import Space
from icefem.mesh.nodes import row_matrix
from icefem.solvers.constraints import Constraints

_MAX_FILL = 3


class Preconditioner(Protocol):
    """A PETSc Python preconditioner."""

    def refresh(self, constraints: Constraints) -> None: ...

    def keep_coarse(self, keep: bool) -> None: ...

    def strengthen(self) -> bool: ...

    def setUp(self, pc: PETSc.PC) -> None: ...

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None: ...


def prolongation(body: Body, space: Space, profiles: Callable[[Floats], Floats]) -> PETSc.Mat:
    """From the footprint to the body. `profiles` gives (nodes, count) from the nodes' fractional heights."""
    corners, weights = body.domain.interpolation(space)
    corners, weights = corners[: space.nodes.owned], weights[: space.nodes.owned]
    shapes = profiles((body.fraction[corners] * weights).sum(axis=1))
    nodes, size = body.domain.nodes, space.components
    from_corners = row_matrix(
        nodes.comm, np.where(weights != 0, nodes.numbers[corners], -1), weights, nodes.owned
    )
    starts, columns, values = from_corners.matMult(body.spread).getValuesCSR()

    entry = starts[:-1, None] + np.arange(np.diff(starts).max(initial=1))
    present, entry = entry < starts[1:, None], np.minimum(entry, len(columns) - 1)
    block = shapes.shape[1] * size
    offsets = np.arange(block).reshape(-1, size).T  # (component, profile)
    targets = np.where(
        present[:, None, :, None], columns[entry][:, None, :, None] * block + offsets[:, None], -1
    )
    entries = np.broadcast_to(values[entry][:, None, :, None] * shapes[:, None, None], targets.shape)
    rows = (len(shapes) * size, entry.shape[1] * shapes.shape[1])
    matrix = row_matrix(
        nodes.comm, targets.reshape(rows), entries.reshape(rows), body.footprint.nodes.owned * block
    )
    matrix.setBlockSizes(size, block)
    return matrix


def _inner_solver(pc: PETSc.PC, name: str, matrix: PETSc.Mat) -> PETSc.KSP:
    solver = PETSc.KSP().create(pc.comm)
    solver.setOptionsPrefix(f"{pc.getOptionsPrefix()}{name}_")
    solver.setOperators(matrix)
    solver.setFromOptions()
    return solver


def _blocks(matrix: PETSc.Mat) -> list[list[PETSc.Mat]]:
    places = range(matrix.getNestSize()[0])
    return [[matrix.getNestSubMatrix(row, column) for column in places] for row in places]


class ColumnMultigrid:
    """Smooth, correct on the footprint, and smooth again.

    If the operator has a second unknown, that lives on the footprint already, and joins the coarse problem.
    The inner solvers take options under `smoother_` and `coarse_`. The smoother factorises with so many
    levels of `fill`, and with its diagonal raised by the share `shift`.
    """

    def __init__(self, prolongation: PETSc.Mat, fill: int, shift: float) -> None:
        self._free, self._fill, self._shift = prolongation, fill, shift
        self._shifted: Any = None
        self._up: Any = None
        self._galerkin = self._force = self._response = None
        self._solvers: Any = None
        self._keep = self._has_failed = False

    def refresh(self, constraints: Constraints) -> None:
        self._up = constraints.restrict_rows(self._free, self._up)

    def keep_coarse(self, keep: bool) -> None:
        """Whether the next operator may share this one's coarse problem."""
        self._keep = keep and not self._has_failed

    def strengthen(self) -> bool:
        """Renew the coarse problem at every step or, failing that, allow the smoother more fill."""
        self._has_failed = True
        if self._keep:
            return True
        if self._solvers is None or self._solvers[0].pc.getType() != "bjacobi":
            return False
        (factor,) = (block.pc for block in self._solvers[0].pc.getBJacobiSubKSP())
        self._fill += 1
        if factor.getType() != "ilu" or self._fill > _MAX_FILL:
            return False
        factor.setType("none")  # to discard the old factors
        factor.setType("ilu")
        factor.setFromOptions()
        factor.setFactorLevels(self._fill)
        return True

    def setUp(self, pc: PETSc.PC) -> None:
        self.prepare(pc, pc.getOperators()[0])

    def _project(self) -> PETSc.Mat:
        if "baij" not in self._stiffness.getType():
            return self._stiffness.ptap(self._up, result=self._galerkin)
        plain = self._stiffness.convert("aij", PETSc.Mat())  # PETSc has no such product for block matrices.
        product = plain.ptap(self._up)
        coarse = product.copy(self._galerkin, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        product.destroy()
        plain.destroy()
        return coarse

    def prepare(self, pc: PETSc.PC, operator: PETSc.Mat) -> None:
        if self._keep:
            return
        blocks = _blocks(operator) if operator.getType() == "nest" else None
        self._stiffness = blocks[0][0] if blocks else operator
        self._galerkin = coarse = self._project()
        diagonal = coarse.getDiagonal()  # Walls leave some profiles with nothing to move.
        diagonal.array[:] = np.where(diagonal.array > 0, diagonal.array * (1 + 1e-12), 1)
        coarse.setDiagonal(diagonal)
        if blocks:
            self._force = self._up.transposeMatMult(blocks[0][1], result=self._force)
            self._response = blocks[1][0].matMult(self._up, result=self._response)
        if self._solvers is None:
            if blocks:
                parts = [[coarse, self._force], [self._response, blocks[1][1]]]
                coarse = PETSc.Mat().createNest(parts, comm=pc.comm)
            self._solvers = (
                _inner_solver(pc, "smoother", self._stiffness),
                _inner_solver(pc, "coarse", coarse),
            )
            self._operator, self._defect = operator, operator.createVecLeft()
            self._fine, self._smoothed = self._stiffness.createVecs()
            self._coarse = self._up.createVecRight()
            self._coarse_defect, self._coarse_solution = coarse.createVecs()
        self._solvers[1].getOperators()[0].assemble()
        if self._shift:
            self._shifted = self._stiffness.copy(self._shifted, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            diagonal = self._shifted.getDiagonal()
            diagonal.scale(1 + self._shift)
            self._shifted.setDiagonal(diagonal)
            self._solvers[0].setOperators(self._stiffness, self._shifted)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        split, coarse_split = self._fine.local_size, self._coarse.local_size

        def measure() -> Floats:
            self._operator.mult(correction, self._defect)
            self._defect.aypx(-1, residual)
            return self._defect.array_r

        def smooth(defect: Floats) -> None:
            self._fine.array_w[:] = defect[:split]
            self._solvers[0].solve(self._fine, self._smoothed)
            correction.array_w[:split] += self._smoothed.array_r

        correction.zeroEntries()
        smooth(residual.array_r)
        defect = measure()
        self._fine.array_w[:] = defect[:split]
        self._up.multTranspose(self._fine, self._coarse)
        self._coarse_defect.array_w[:] = np.concatenate([self._coarse.array_r, defect[split:]])
        self._solvers[1].solve(self._coarse_defect, self._coarse_solution)
        self._coarse.array_w[:] = self._coarse_solution.array_r[:coarse_split]
        self._up.mult(self._coarse, self._fine)
        correction.array_w[:split] += self._fine.array_r
        correction.array_w[split:] = self._coarse_solution.array_r[coarse_split:]
        smooth(measure())


class StokesBlocks:
    """An upper block factorisation: pressure from a stand-in for the Schur complement, then velocity.

    The pressure is the last unknown. A thickness change before it is solved for with the velocity.
    `schur` assembles the stand-in, whose solver takes options under `pressure_`.
    """

    def __init__(self, velocity: ColumnMultigrid, schur: Callable[[], PETSc.Mat]) -> None:
        self._velocity, self._schur = velocity, schur
        self._solver: Any = None

    def refresh(self, constraints: Constraints) -> None:
        self._velocity.refresh(constraints)

    def keep_coarse(self, keep: bool) -> None:
        """Never: the viscosity near the surface goes on changing when the residual is already small."""

    def strengthen(self) -> bool:
        return self._velocity.strengthen()

    def setUp(self, pc: PETSc.PC) -> None:
        blocks = _blocks(pc.getOperators()[0])
        if self._solver is None:
            self._gradient, self._leading = blocks[0][-1], blocks[0][0]
            if len(blocks) > 2:
                self._leading = PETSc.Mat().createNest([row[:-1] for row in blocks[:-1]], comm=pc.comm)
        self._velocity.prepare(pc, self._leading)
        schur = self._schur()
        if self._solver is None:
            self._solver = _inner_solver(pc, "pressure", schur)
            self._divergence, self._pressure = schur.createVecs()
            self._force, self._flow = self._leading.createVecs()
            self._push = self._gradient.createVecLeft()

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        split = self._force.local_size
        self._divergence.array_w[:] = -residual.array_r[split:]
        self._solver.solve(self._divergence, self._pressure)
        self._gradient.mult(self._pressure, self._push)
        self._force.array_w[:] = residual.array_r[:split]
        self._force.array[: self._push.local_size] -= self._push.array_r
        self._velocity.apply(pc, self._force, self._flow)
        correction.array_w[:split], correction.array_w[split:] = self._flow.array_r, self._pressure.array_r
