"""A preconditioner that makes use of how thin ice is.

A smoother all but solves the stiff vertical coupling. What it leaves is smooth in the map plane, and is
solved on the footprint, with a few vertical profiles a column.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.body import Body
from icefem.mesh.domain import Space
from icefem.mesh.matrices import multiply, row_matrix
from icefem.mesh.nodes import Nodes
from icefem.solvers.blocks import nested
from icefem.solvers.constraints import Constraints
from icefem.solvers.galerkin import Galerkin
from icefem.solvers.options import inner_solver
from icefem.solvers.smoothers import Smoother


class Preconditioner(Protocol):
    """A PETSc Python preconditioner."""

    def refresh(self, constraints: Constraints) -> None: ...

    def keep_coarse(self, keep: bool) -> None: ...

    def strengthen(self) -> bool: ...

    def setUp(self, pc: PETSc.PC) -> None: ...

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None: ...


def prolongation(body: Body, space: Space, modes: Callable[[Floats], Floats]) -> PETSc.Mat:
    """Give the prolongation from the footprint to the body.

    `modes` gives the velocities that each coarse unknown stands for, as (owned nodes, components, modes),
    from the nodes' fractional heights.
    """
    corners, weights = body.domain.interpolation(space)
    corners, weights = corners[: space.nodes.owned], weights[: space.nodes.owned]
    shapes = modes((body.fraction[corners] * weights).sum(axis=1))
    nodes, (_, size, block) = body.domain.nodes, shapes.shape
    from_corners = row_matrix(
        nodes.comm, np.where(weights != 0, nodes.numbers[corners], -1), weights, nodes.owned
    )
    starts, columns, values = from_corners.matMult(body.spread).getValuesCSR()

    entry = starts[:-1, None] + np.arange(np.diff(starts).max(initial=1))
    present, entry = entry < starts[1:, None], np.minimum(entry, len(columns) - 1)
    used = nodes.comm.allreduce(np.abs(shapes).sum(axis=0)) > 0
    targets = np.where(
        present[:, None, :, None] & used[:, None],
        columns[entry][:, None, :, None] * block + np.arange(block, dtype=columns.dtype),
        -1,
    )
    entries = values[entry][:, None, :, None] * shapes[:, :, None]
    rows = (len(shapes) * size, entry.shape[1] * block)
    matrix = row_matrix(
        nodes.comm, targets.reshape(rows), entries.reshape(rows), body.footprint.nodes.owned * block
    )
    matrix.setBlockSizes(size, block)
    return matrix


def onto_columns(under: Nodes, shapes: Floats) -> PETSc.Mat:
    """Give the prolongation from the nodes `under` the columns. `shapes` are as `prolongation`'s modes."""
    count, size, block = shapes.shape
    numbers = np.repeat(under.numbers[: under.owned], count // max(under.owned, 1) * size)
    weights = shapes.reshape(-1, block)
    columns = np.where(weights != 0, numbers[:, None] * block + np.arange(block), -1)
    matrix = row_matrix(under.comm, columns, weights, under.owned * block)
    matrix.setBlockSizes(size, block)
    return matrix


class ColumnMultigrid:
    """Smooth, correct on the footprint, and smooth again.

    Any further unknowns of the operator live on the footprint already, and join the coarse problem.
    Its solver takes options under `coarse_`, and has the preconditioner `below`, if there is one.
    """

    def __init__(self, prolongation: PETSc.Mat, smoother: Smoother, below: Preconditioner | None) -> None:
        self._free, self.smoother, self._below = prolongation, smoother, below
        self._up: Any = None
        self._product: Any = None
        self._galerkin: Any = None
        self._forces: dict[int, PETSc.Mat] = {}
        self._responses: dict[int, PETSc.Mat] = {}
        self._solver: Any = None
        self.keeps = self._has_failed = False
        self._is_posed_anew = True

    def refresh(self, constraints: Constraints) -> None:
        self._up, self._is_posed_anew = constraints.restrict_rows(self._free, self._up), True
        if self._below:
            self._below.refresh(constraints)

    def keep_coarse(self, keep: bool) -> None:
        """Say whether the next operator may share this one's coarse stiffness."""
        self.keeps = keep and self._solver is not None and not self._has_failed

    def strengthen(self) -> bool:
        """Renew the coarse problem at every step or, failing that, smooth harder, or solve it better."""
        self._has_failed = True
        return self.keeps or self.smoother.strengthen() or bool(self._below and self._below.strengthen())

    def setUp(self, pc: PETSc.PC) -> None:
        self.prepare(pc, pc.getOperators()[0])

    def _project(self, pc: PETSc.PC) -> PETSc.Mat:
        self._product = self._product or Galerkin(self._stiffness, self._free.getBlockSizes()[1])
        coarse = self._product(self._up)
        diagonal = coarse.getDiagonal()  # Walls leave some profiles with nothing to move.
        diagonal.array[:] = np.where(diagonal.array > 0, diagonal.array * (1 + 1e-12), 1)
        coarse.setDiagonal(diagonal)
        if PETSc.Options().hasName(f"{pc.getOptionsPrefix()}coarse_pc_type"):  # Few of PETSc's take blocks.
            return coarse.convert("aij", self._galerkin or PETSc.Mat())
        return coarse

    def prepare(self, pc: PETSc.PC, operator: PETSc.Mat) -> None:
        blocks = nested(operator)
        self._stiffness, coupled = blocks[0][0], len(blocks) > 1
        self.smoother.prepare(pc, self._stiffness)
        if self.keeps and not (coupled and self._is_posed_anew):  # Within a solve only the stiffness changes.
            return
        self._is_posed_anew = False
        if not self.keeps:
            self._galerkin = self._project(pc)
        for index in range(1, len(blocks)):
            self._forces[index] = self._up.transposeMatMult(blocks[0][index], result=self._forces.get(index))
            self._responses[index] = blocks[index][0].matMult(self._up, result=self._responses.get(index))
        if self._solver is None:
            coarse = self._galerkin
            if coupled:
                rows = [[response, *blocks[index][1:]] for index, response in self._responses.items()]
                coarse = PETSc.Mat().createNest([[coarse, *self._forces.values()], *rows], comm=pc.comm)
            self._solver = inner_solver(pc, "coarse", coarse, self._below)
            ends = np.cumsum([self._up.local_size[1], *(row[0].local_size[0] for row in blocks[1:])])
            self._further = [
                (blocks[0][index], blocks[index][0], slice(ends[index - 1], ends[index]))
                for index in range(1, len(blocks))
            ]
            self._coarse_defect, self._coarse_solution = coarse.createVecs()
        self._solver.getOperators()[0].assemble()

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        split, coarse_split = self._up.local_size
        force, velocity = residual.array_r[:split], np.zeros(split)
        defect = multiply(self._up, self.smoother.start(force, velocity), transpose=True)
        self._coarse_defect.array_w[:] = np.concatenate([defect, residual.array_r[split:]])
        for _, response, place in self._further:
            self._coarse_defect.array[place] -= multiply(response, velocity)
        self._solver.solve(self._coarse_defect, self._coarse_solution)
        solution = self._coarse_solution.array_r
        velocity += multiply(self._up, solution)
        for push, _, place in self._further:
            force = force - multiply(push, solution[place])
        self.smoother.improve(force, velocity)
        correction.array_w[:split], correction.array_w[split:] = velocity, solution[coarse_split:]
