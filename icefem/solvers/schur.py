"""The preconditioner for Stokes's velocity and pressure together."""

from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from icefem.solvers.blocks import nested
from icefem.solvers.constraints import Constraints
from icefem.solvers.multigrid import ColumnMultigrid
from icefem.solvers.options import inner_solver
from icefem.solvers.smoothers import ColumnSolves


class StokesBlocks:
    """An upper block factorisation: pressure from a stand-in for the Schur complement, then velocity.

    The pressure is the last unknown. Any on the footprint are solved for with the velocity. `mass`
    assembles the pressure's mass matrix over the viscosity, which is the stand-in for thick ice. Thin ice
    that slides over a rough bed yields far more to pressure. So where there are columns, the stand-in is the
    mean of that and the Schur complement of the columns alone. Its solver takes options under `pressure_`.
    """

    def __init__(self, velocity: ColumnMultigrid, mass: Callable[[], PETSc.Mat]) -> None:
        self._velocity, self._mass = velocity, mass
        self._solver: Any = None
        self._thin: Any = None
        self._schur: Any = None

    def refresh(self, constraints: Constraints) -> None:
        self._velocity.refresh(constraints)

    def keep_coarse(self, keep: bool) -> None:
        self._velocity.keep_coarse(keep)

    def strengthen(self) -> bool:
        return self._velocity.strengthen()

    def _stand_in(self) -> PETSc.Mat:
        smoother = self._velocity.smoother
        if not isinstance(smoother, ColumnSolves):
            return self._mass()
        if not self._velocity.keeps:
            self._thin = smoother.inverse().ptap(self._gradient, result=self._thin)
        self._schur = self._thin.copy(self._schur, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._schur.axpy(1, self._mass(), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self._schur.scale(0.5)
        return self._schur

    def setUp(self, pc: PETSc.PC) -> None:
        blocks = nested(pc.getOperators()[0])
        if self._solver is None:
            self._gradient, self._leading = blocks[0][-1], blocks[0][0]
            if len(blocks) > 2:
                self._leading = PETSc.Mat().createNest([row[:-1] for row in blocks[:-1]], comm=pc.comm)
        self._velocity.prepare(pc, self._leading)
        schur = self._stand_in()
        if self._solver is None:
            self._solver = inner_solver(pc, "pressure", schur)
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
