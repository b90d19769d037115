"""A preconditioner that gives way to a direct solve, for a while, when nothing else helps it."""

from typing import Any

from petsc4py import PETSc

from icefem.solvers.constraints import Constraints
from icefem.solvers.multigrid import Preconditioner
from icefem.solvers.options import DIRECT, install


class WithFallback:
    """Each time that it falls back, it stays direct for twice as many solves. `affordable` says if it may."""

    def __init__(self, preconditioner: Preconditioner, *, affordable: bool) -> None:
        self._preconditioner, self._affordable = preconditioner, affordable
        self._direct: Any = None
        self._solves_left, self._patience = 0, 1

    def refresh(self, constraints: Constraints) -> None:
        self._preconditioner.refresh(constraints)
        self._solves_left = max(self._solves_left - 1, 0)
        if self._direct is not None and not self._solves_left:
            self._direct.destroy()
            self._direct = None

    def keep_coarse(self, keep: bool) -> None:
        self._preconditioner.keep_coarse(keep)

    def strengthen(self) -> bool:
        if self._solves_left:
            return False
        if self._preconditioner.strengthen():
            return True
        if self._affordable:
            self._solves_left, self._patience = self._patience, 2 * self._patience
        return self._affordable

    def setUp(self, pc: PETSc.PC) -> None:
        if not self._solves_left:
            self._preconditioner.setUp(pc)
            return
        if self._direct is None:
            self._direct = PETSc.KSP().create(pc.comm)
            install(self._direct, DIRECT, self)
        self._direct.setOperators(pc.getOperators()[0])

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        if self._solves_left:
            self._direct.solve(residual, correction)
        else:
            self._preconditioner.apply(pc, residual, correction)
