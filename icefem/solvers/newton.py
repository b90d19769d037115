"""Solve a stress balance with PETSc's SNES.

The system is  F(u) + C y = load,  G u + N y = rhs.  The second unknown y is optional, and enters linearly:
it is the pressure in Stokes, and the predicted thickness change in a hydrostatic model with FSSA.
"""

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.errors import InputError, SolveError
from icefem.mesh.nodes import multiply
from icefem.settings.run import Solver
from icefem.solvers.constraints import Constraints
from icefem.solvers.linear import LinearSolver, describe
from icefem.solvers.terms import Resistances

_PICARD_RESCUE = 40
_SETTLED = 0.15
"""Below this relative residual, the viscosity changes little from one step to the next."""
_STEPS_FROM_REST = 8
"""The first solve trades new Jacobians for cheaper steps only while it expects to end within this many."""
_REASONS = {
    code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.startswith("DIVERGED")
}


@dataclass(frozen=True)
class Coupling:
    """The second unknown's blocks. Each matrix keeps its nonzero pattern from one solve to the next."""

    force: PETSc.Mat
    """C."""
    response: PETSc.Mat
    """The transpose of G."""
    own: PETSc.Mat | None = None
    """N."""
    rhs: Floats | float = 0.0


class Newton:
    """Primal-dual Newton or Picard iteration. Each solve starts from the last one's answer."""

    def __init__(
        self, terms: Resistances, constraints: Constraints, linear: LinearSolver, settings: Solver
    ) -> None:
        self.terms, self.constraints, self._linear, self._settings = terms, constraints, linear, settings
        self._nodes = terms.space.nodes
        self._split = self._nodes.owned * terms.space.components
        self.nonlinear_iterations = self.linear_iterations = 0
        if linear.takes_blocks and not constraints.oblique:
            terms.jacobian.kind = "baij"
        self._norms: list[float] = []
        self.adrift = False
        """Whether the last solve from rest failed because nothing holds the ice."""
        self._snes: Any = None
        self._stiffness = self._force = self._transposed = self._response = self._own = None

    @property
    def unknowns(self) -> int:
        """How many there are on all ranks. Before the first solve, y is not counted."""
        return (
            self._solution.size
            if self._snes
            else self._nodes.index_map.size_global * self.terms.space.components
        )

    @property
    def second(self) -> Floats:
        """This rank's own part of y."""
        return self._solution.array_r[self._split :].copy()

    def _prepare(self, coupling: Coupling | None) -> None:
        if coupling is not None:
            self._force = self.constraints.restrict_rows(coupling.force, self._force)
            self._transposed = self.constraints.restrict_rows(coupling.response, self._transposed)
            self._response = self._transposed.transpose(self._response or PETSc.Mat())
            self._own, self._rhs = coupling.own, coupling.rhs
        self._linear.refresh(self.constraints)
        if self._snes is not None:
            return
        second = 0 if coupling is None else coupling.force.getLocalSize()[1]
        self._solution = PETSc.Vec().create(self._nodes.comm)
        self._solution.setSizes((self._split + second, None))
        self._solution.setUp()
        self._snes = PETSc.SNES().create(self._nodes.comm)
        newton = weakref.proxy(self)  # The collector cannot free a cycle that runs through PETSc.
        self._snes.setFunction(lambda *given: newton._residual(*given), self._solution.duplicate())
        self._snes.setJacobian(lambda *given: newton._jacobian(*given), self.terms.jacobian.matrix)
        defaults = {
            "snes_rtol": 0,
            "snes_stol": 1e-11,
            "snes_linesearch_type": "none",
            "snes_divergence_tolerance": -3,
        }
        self._linear.configure(self._snes, defaults)

    def _take(self, solution: PETSc.Vec) -> Floats:
        owned = self.constraints.project(solution.array_r[: self._split])
        rows = owned.reshape(-1, self.terms.space.components)
        self.terms.velocity.x.array[:] = self._nodes.with_ghosts(rows).ravel()
        return owned

    def _residual(self, _snes: PETSc.SNES, solution: PETSc.Vec, residual: PETSc.Vec) -> None:
        velocity, values = self._take(solution), residual.array_w
        values[: self._split] = self.constraints.project(self.terms.residual()[: self._split]) - self._load
        if self._force is not None:
            second = solution.array_r[self._split :]
            values[: self._split] += multiply(self._force, second)
            values[self._split :] = multiply(self._response, velocity) - self._rhs
            if self._own is not None:
                values[self._split :] += multiply(self._own, second)

    def _forcing(self) -> float:
        """How far to solve the linear system: loosely at first, and never far beyond the goal."""
        residual = self._norms[-1] / self._scale
        wanted = 1e-5 if self.terms.linear else np.clip(residual, 1e-4, 1e-2)
        return float(min(max(wanted, 0.3 * self._settings.tolerance / residual), 0.1))

    def _last_jacobian_serves(self) -> bool:
        """Whether, at the rate of the last step, the Jacobian in hand will finish the solve."""
        if len(self._norms) < 2 or self.terms.linear:
            return len(self._norms) > 1
        before, now = self._norms[-2:]
        steps = self._spare_steps - (len(self._norms) - 1) if self._spare_steps else 1
        rate = 3 * now / before
        return rate < 0.3 and now * rate ** np.clip(steps, 1, 3) < self._settings.tolerance * self._scale

    def _jacobian(self, snes: PETSc.SNES, solution: PETSc.Vec, *_matrices: PETSc.Mat) -> None:
        self._norms.append(snes.getFunctionNorm())
        if "ksp_rtol" not in self._linear.overrides:
            snes.ksp.setTolerances(rtol=self._forcing())
        if self._last_jacobian_serves():
            return
        self._take(solution)
        if len(self._norms) > 1:
            self.terms.follow_step(picard=self._picard)
        self._stiffness = self.constraints.restrict(self.terms.jacobian(), self._stiffness)
        if len(self._norms) == 1 and self._spare_steps:
            self.adrift = self._nothing_resists()
        operator = self._linear.operator(
            [[self._stiffness, self._force], [self._response, self._own]],
            settled=len(self._norms) > 1 and self._norms[-1] < _SETTLED * self._scale,
        )
        snes.setJacobian(None, operator, operator)

    def _attempt(self, iterations: int, *, picard: bool) -> bool:
        at_rest = self._solution.norm() == 0
        self._picard, self._norms, self._spare_steps = (
            picard,
            [],
            _STEPS_FROM_REST * (at_rest or self.nonlinear_iterations == 0),
        )
        self._take(self._solution)
        self.terms.begin(at_rest=at_rest, picard=picard)
        if "snes_max_it" not in self._linear.overrides:
            self._snes.setTolerances(max_it=iterations)
        try:
            self._snes.solve(None, self._solution)
        except PETSc.Error as error:
            if self._linear.overrides:
                raise InputError(
                    f"solver.petsc: PETSc cannot use {self._linear.overrides}. {describe(error)}"
                ) from None
            raise SolveError(f"PETSc failed: {describe(error)}") from None
        if self.nonlinear_iterations == 0 and self._snes.getIterationNumber() > 0:
            self._linear.warn_of_unused(self._snes)
        self.nonlinear_iterations += self._snes.getIterationNumber()
        self.linear_iterations += self._snes.getLinearSolveIterations()
        self._take(self._solution)
        # A stalled iteration is taken as round-off only if the residual is small too.
        reason = self._snes.getConvergedReason()
        stalled = reason == PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
        return (
            reason > 0
            and not self.adrift
            and not (stalled and self._snes.getFunctionNorm() > 1e-4 * self._scale)
        )

    def solve(self, load: Floats, coupling: Coupling | None = None, guess: Floats | None = None) -> None:
        """Leave the answer in `terms.velocity`, or raise SolveError and leave the last attempt there."""
        self._prepare(coupling)
        if guess is not None:
            self._solution.array[: self._split] = guess.ravel()[: self._split]
        self._load = self.constraints.project(load[: self._split])
        squares = self._load @ self._load + (np.sum(np.square(coupling.rhs)) if coupling else 0)
        self._scale = max(float(np.sqrt(self._nodes.comm.allreduce(squares))), 1e-100)
        if "snes_atol" not in self._linear.overrides:
            self._snes.setTolerances(atol=self._settings.tolerance * self._scale)

        picard, limit = self._settings.method == "picard", self._settings.max_iterations
        start = self._solution.array_r.copy()
        while not (converged := self._attempt(limit or (200 if picard else 30), picard=picard)):
            linear_failure = (
                self._snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE
            )
            if not (linear_failure and self._linear.strengthen()):
                break
            self._solution.array_w[:] = start
        if converged:
            return
        if not (
            self.adrift or picard or limit or self.terms.linear or "snes_max_it" in self._linear.overrides
        ):
            # Picard's method is slow but lowers the energy from anywhere, and brings Newton's within range.
            self._solution.zeroEntries()
            if self._attempt(_PICARD_RESCUE, picard=True) or self._attempt(30, picard=False):
                return
        self._solution.zeroEntries()
        reason = _REASONS.get(self._snes.getConvergedReason(), "diverged").lower().replace("_", " ")
        raise SolveError(
            f"{reason}, with a residual of {self._snes.getFunctionNorm() / self._scale:.1e} "
            f"after {self._snes.getIterationNumber()} iterations"
        )

    def _nothing_resists(self) -> bool:
        """Whether the Jacobian lets the ice move as a whole, in some direction, at no cost."""
        assert self._stiffness is not None
        size, comm = self.terms.space.components, self._nodes.comm
        motions = np.array(
            [self.constraints.project(np.tile(axis, self._nodes.owned)) for axis in np.eye(size)]
        )
        diagonal = self._stiffness.getDiagonal()
        work = comm.allreduce(motions @ np.array([multiply(self._stiffness, motion) for motion in motions]).T)
        scale = comm.allreduce(motions**2 @ diagonal.array_r)
        diagonal.destroy()
        free = scale > 0
        relative = (work + work.T)[free][:, free] / np.sqrt(np.outer(scale[free], scale[free]))
        return bool(
            np.isfinite(relative).all() and np.abs(np.linalg.eigvalsh(relative)).min(initial=1) < 1e-15
        )
