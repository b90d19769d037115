"""Linear solves for one value a node."""

from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.mesh.nodes import Nodes, multiply
from icefem.solvers.options import BANDED, MUMPS, Options, install

_ITERATIVE: Options = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",  # An unstable factorisation would make the preconditioned residual look small.
    "ksp_rtol": 1e-12,
    "ksp_max_it": 100,
    "ksp_gmres_restart": 100,
    "pc_type": "asm",
}


class NodalSolver:
    """Solves to round-off. Unless told to be `direct`, it tries GMRES first."""

    def __init__(self, nodes: Nodes, *, direct: bool) -> None:
        self._nodes = nodes
        factors = BANDED if direct and nodes.comm.size == 1 else MUMPS
        attempts = [_ITERATIVE, {"ksp_type": "preonly", **factors}][direct:]
        self._solvers = [PETSc.KSP().create(nodes.comm) for _ in attempts]
        for solver, options in zip(self._solvers, attempts, strict=True):
            install(solver, options, self)
        self._rhs = PETSc.Vec().createMPI((nodes.owned, None), comm=nodes.comm)
        self._solution = self._rhs.duplicate()

    def solve(self, matrix: PETSc.Mat, rhs: Floats) -> Floats:
        """A nodal array from a nodal array."""
        self._rhs.array[:] = rhs[: self._nodes.owned]
        for solver in self._solvers:
            solver.setOperators(matrix)
            solver.solve(self._rhs, self._solution)
            miss = multiply(matrix, self._solution.array_r) - self._rhs.array_r
            if self._nodes.total(miss**2) <= (1e-8 * self._rhs.norm()) ** 2:
                return self._nodes.with_ghosts(self._solution.array_r.copy())
            solver.pc.reset()  # PETSc would keep a failure with the factors.
        raise SolveError("The thickness equation could not be solved. Try a shorter time.step.")
