"""Solve a stress balance with PETSc's SNES: primal-dual Newton, or Picard iteration."""

import logging
import time
import weakref
from collections.abc import Callable
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.errors import InputError, SolveError
from icefem.settings.run import Solver
from icefem.solvers.linear import LinearSolver
from icefem.solvers.options import Options, describe
from icefem.solvers.system import System

_SLOWER = 1.5
"""A preconditioner no longer fits once it needs this many times its first steps for each digit."""
_OLDEST = 8
"""A preconditioner is renewed after this many Jacobians in any case."""


class Ageing:
    """This follows one preconditioner from Jacobian to Jacobian."""

    def __init__(self) -> None:
        self._age = 0
        self._first_pace, self._last_pace = 0.0, 1.0
        """Krylov steps for each digit, when it was new and in the last linear solve."""

    def observe(self, solver: PETSc.KSP) -> None:
        """Note the pace of a linear solve."""
        self._last_pace = max(solver.its, 2) / max(-np.log10(solver.rtol), 1)
        if not self._age:
            self._first_pace = self._last_pace

    def keeps(self, *, alike: bool) -> bool:
        """Say whether it is to serve the next Jacobian too, given whether that is `alike` to the last."""
        kept = bool(alike and self._last_pace <= _SLOWER * self._first_pace and self._age < _OLDEST)
        self._age = self._age + 1 if kept else 0
        return kept


_REASON = PETSc.SNES.ConvergedReason
_DEFAULTS: Options = {
    "snes_rtol": 0,
    "snes_stol": 1e-11,
    "snes_linesearch_type": "none",
    "snes_divergence_tolerance": PETSc.UNLIMITED,
}
_NEWTON_STEPS, _PICARD_STEPS, _RESCUE_STEPS = 30, 200, 40
_FAIL_FAST_STEPS = 7, 12
"""A solve that is to fail fast gets the first if it may stop early, and otherwise the second."""
_SETTLED = 0.15
"""Below this relative residual, the viscosity changes little from one step to the next."""
_COLD_STEPS = 8
"""A cold solve trades new Jacobians for cheaper steps only while it expects to end within this many."""
_PATIENCE = 12
"""Newton's method has stalled if it takes this many steps to halve its least residual."""
_ROUGH = 0.03
"""A solve that may stop early has this linear tolerance. A tighter one saves no Newton step."""
_WITHIN_RANGE = 1e-4
"""The relative residual at which Picard's method hands back to Newton's."""

LOG = logging.getLogger("icefem.solve")
"""This gets a record at every iteration, with the `seconds` that the solve has taken."""

type Verdict = Callable[[Floats, Floats, Floats], bool]
"""This says whether an iterate is good enough, from it, its residual and an estimate of its error."""


class AdriftError(SolveError):
    """Nothing resists the ice, so it has no velocity."""


class Newton:
    """This solves a system again and again, each time that it has been posed anew."""

    def __init__(self, system: System, linear: LinearSolver, settings: Solver) -> None:
        self._system, self._linear, self._settings = system, linear, settings
        if linear.takes_blocks:
            system.terms.jacobian.kind = "baij"
        self.nonlinear_iterations = self.linear_iterations = 0
        self._residuals: list[float] = []
        """The residuals so far in this attempt, relative to that at rest."""
        self._picard = self._cold = self._adrift = self._stalled = self._fails_fast = False
        self._suffices: Verdict | None = None
        self._started, self._was_loose, self._ageing = 0.0, False, Ageing()

    @cached_property
    def _solution(self) -> PETSc.Vec:
        solution = PETSc.Vec().create(self._system.nodes.comm)
        solution.setSizes((self._system.size, None))
        solution.setUp()
        return solution

    @cached_property
    def _snes(self) -> PETSc.SNES:
        snes = PETSc.SNES().create(self._system.nodes.comm)
        newton, system = weakref.proxy(self), weakref.proxy(self._system)  # See `solvers.options`.
        snes.setFunction(
            lambda _, x, out: out.setArray(system.residual(x.array_r)), self._solution.duplicate()
        )
        snes.setJacobian(lambda _, x, *__: newton._linearise(x), system.terms.jacobian.matrix)
        self._linear.configure(snes, _DEFAULTS)
        snes.setMonitor(lambda _, iteration, norm: newton._judge(iteration, norm / system.scale))
        snes.ksp.setMonitor(lambda _, iteration, __: newton._report(newton._residuals[-1], iteration))
        return snes

    def _norm(self) -> float:
        return self._snes.getFunction()[0].norm()

    def _report(self, residual: float, linear: int = 0) -> None:
        LOG.debug(
            "%s step %d%s  residual %.1e",
            "Picard" if self._picard else "Newton",
            len(self._residuals),
            f", Krylov step {linear}" if linear > 1 else "",
            residual,
            extra={"seconds": time.monotonic() - self._started},
        )

    def _judge(self, iteration: int, residual: float) -> None:
        """End a solve that is good enough, or is getting nowhere."""
        snes, earlier = self._snes, self._residuals[1:]
        self._report(residual)
        if iteration:
            self._ageing.observe(snes.ksp)
        if iteration == 0 or snes.getConvergedReason() or not np.isfinite(residual):
            return
        if self._suffices and self._is_good_enough(self._suffices):
            snes.setConvergedReason(_REASON.CONVERGED_FNORM_RELATIVE)
        elif self._gives_up and len(earlier) > _PATIENCE:
            self._stalled = min(*earlier[-_PATIENCE:], residual) > min(earlier[:-_PATIENCE]) / 2
            if self._stalled:
                snes.setConvergedReason(_REASON.DIVERGED_MAX_IT)

    @property
    def _gives_up(self) -> bool:
        """A limit that the user sets is the only one."""
        return not (self._settings.method == "picard" or self._limited)

    @property
    def _may_stop_early(self) -> bool:
        """It may not if the user has set a tolerance, or a method whose steps say little about the error."""
        keys = {"snes_atol", "snes_rtol", "snes_stol", "pc_type"} & set(self._linear.overrides)
        return not (
            keys or "tolerance" in self._settings.model_fields_set or self._settings.method == "picard"
        )

    @property
    def _limited(self) -> bool:
        return bool(self._settings.max_iterations) or "snes_max_it" in self._linear.overrides

    def _is_good_enough(self, suffices: Verdict) -> bool:
        """The preconditioner turns the residual into an error, which on a shelf may be far larger."""
        residual, error = self._snes.getFunction()[0], self._solution.duplicate()
        self._snes.ksp.pc.apply(residual, error)
        verdict = suffices(self._solution.array_r, residual.array_r, error.array_r)
        error.destroy()
        return verdict

    def _linear_tolerance(self) -> float:
        """Give Eisenstat and Walker's (1996) second choice, within bounds and never far beyond the goal."""
        earlier, residual = [self._residuals[0], *self._residuals][-2:]
        wanted = _ROUGH if self._suffices else np.clip(0.1 * (residual / earlier) ** 2, 1e-4, 1e-2)
        wanted = 1e-5 if self._system.terms.linear else wanted
        return float(min(max(wanted, 0.3 * self._settings.tolerance / residual), 0.1))

    def _last_jacobian_serves(self) -> bool:
        """Say whether, at the rate of the last step, the Jacobian in hand will finish the solve."""
        taken = len(self._residuals) - 1
        if taken == 0 or self._system.terms.linear:
            return taken > 0
        rate = 3 * self._residuals[-1] / self._residuals[-2]
        steps = np.clip(_COLD_STEPS - taken, 1, 3) if self._cold else 1
        return bool(rate < 0.3 and self._residuals[-1] * rate**steps < self._settings.tolerance)

    def _changes_little(self, first: bool) -> bool:
        """Say whether the next Jacobian is like the last."""
        if first:
            return self._suffices is not None and self._was_loose
        return self._suffices is not None or self._residuals[-1] < _SETTLED

    def _linearise(self, solution: PETSc.Vec) -> None:
        system, snes, first = self._system, self._snes, not self._residuals
        # Not every one of PETSc's methods works out the norm.
        self._residuals.append(max(self._norm() / system.scale, 1e-300))
        if "ksp_rtol" not in self._linear.overrides:
            snes.ksp.setTolerances(rtol=self._linear_tolerance())
        if self._last_jacobian_serves():
            return
        system.take(solution.array_r)
        if not first:
            system.terms.follow_step(picard=self._picard)
        settled = self._ageing.keeps(alike=self._changes_little(first))
        operator = self._linear.operator(system.jacobian(), settled=settled)
        snes.setJacobian(None, operator, operator)
        if first and self._cold:
            self._adrift = system.is_adrift()

    def _attempt(self, start: Floats, steps: int, *, picard: bool, tolerance: float = 0.0) -> bool:
        snes, system, overrides = self._snes, self._system, self._linear.overrides
        self._solution.array_w[:] = start
        at_rest = not system.nodes.anywhere(start)
        self._picard, self._residuals, self._cold = picard, [], at_rest or self.nonlinear_iterations == 0
        self._stalled = self._adrift = False
        system.take(start)
        system.terms.begin(at_rest=at_rest, picard=picard)
        snes.setTolerances(
            atol=None
            if "snes_atol" in overrides
            else max(self._settings.tolerance, tolerance) * system.scale,
            max_it=None if "snes_max_it" in overrides else steps,
        )
        try:
            snes.solve(None, self._solution)
        except PETSc.Error as error:
            if error.__cause__ is not None:  # It came from one of the Python callbacks.
                raise error.__cause__ from None
            if overrides:
                raise InputError(f"solver.petsc: PETSc cannot use {overrides}. {describe(error)}") from None
            raise SolveError(f"PETSc failed: {describe(error)}") from None
        if self.nonlinear_iterations == 0 and snes.getIterationNumber() > 0:
            self._linear.warn_of_unused(snes)
        self.nonlinear_iterations += snes.getIterationNumber()
        self.linear_iterations += snes.getLinearSolveIterations()
        system.take(self._solution.array_r)
        if self._adrift:
            raise AdriftError
        reason = snes.getConvergedReason()
        if reason == _REASON.DIVERGED_LINEAR_SOLVE and not self._fails_fast and self._linear.strengthen(snes):
            return self._attempt(start, steps, picard=picard, tolerance=tolerance)
        if reason == _REASON.CONVERGED_ITS:  # ksponly calls its one step converged, whatever is left.
            left = system.residual(self._solution.array_r)
            left = np.sqrt(system.nodes.comm.allreduce(left @ left)) / system.scale
            if not left <= max(self._settings.tolerance, 1e-4 * system.terms.linear):
                raise SolveError(
                    f"snes_type = {snes.getType()} stops after one step, with a residual of {left:.1e}"
                )
        # An iteration that stalls has reached round-off only if the residual is small too.
        return bool(
            reason > 0
            and (reason != _REASON.CONVERGED_SNORM_RELATIVE or snes.getFunctionNorm() < 1e-4 * system.scale)
        )

    def solve_linearised(self, rhs: Floats, tolerance: float) -> Floats:
        """Solve with the true Jacobian at the last solution. It is symmetric without FSSA and added terms."""
        system, ksp = self._system, self._snes.ksp
        system.terms.settle()
        self._residuals = self._residuals or [1.0]
        source, solution = self._solution.duplicate(), self._solution.duplicate()
        source.array_w[:] = rhs
        while True:
            ksp.setOperators(self._linear.operator(system.jacobian(), settled=True))
            ksp.setTolerances(rtol=tolerance)
            ksp.solve(source, solution)
            self.linear_iterations += ksp.its
            if ksp.reason > 0 or not self._linear.strengthen(self._snes):
                break
        found = solution.array_r.copy()
        source.destroy()
        solution.destroy()
        if ksp.reason <= 0:
            raise SolveError("the adjoint equations did not converge")
        return found

    def solve(
        self, guess: Floats | None, suffices: Verdict | None = None, *, fail_fast: bool = False
    ) -> Floats:
        """Give this rank's unknowns. Without a guess, it starts from rest.

        It may stop once an iterate `suffices`, unless the user has said when or how to stop. Such a solve,
        or one with contact, fails after a few steps if `fail_fast`, and tries no remedies.
        The forms are left with the answer or, after a SolveError, with the last attempt.
        """
        self._was_loose, self._started = self._suffices is not None, time.monotonic()
        self._suffices = suffices if self._may_stop_early else None
        self._linear.refresh(self._system.constraints)
        rest = np.zeros(self._system.size)
        start = rest if guess is None else guess
        picard, limit = self._settings.method == "picard", self._settings.max_iterations
        self._fails_fast = (
            fail_fast and (self._suffices is not None or self._system.buoyed) and self._gives_up
        )
        steps = (
            _FAIL_FAST_STEPS[self._suffices is None]
            if self._fails_fast
            else _PICARD_STEPS
            if picard
            else _NEWTON_STEPS
        )
        converged = self._attempt(start, limit or steps, picard=picard)
        if not converged and self._gives_up and not self._fails_fast:
            # Picard's method is slow but lowers the energy from anywhere, and brings Newton's within range.
            self._suffices = None
            self._attempt(rest, _RESCUE_STEPS, picard=True, tolerance=_WITHIN_RANGE)
            converged = self._attempt(self._solution.array_r.copy(), _NEWTON_STEPS, picard=False)
        if converged:
            if self._suffices:  # The last step may have been long, and the next solve may take only one.
                self._system.terms.follow_step(picard=False)
            return self._solution.array_r.copy()
        snes = self._snes
        self._system.terms.forget()
        reason = next(name for name, code in vars(_REASON).items() if code == snes.getConvergedReason())
        method = self._linear.overrides.get("snes_type")
        raise SolveError(
            f"{f'with snes_type = {method}, ' if method else ''}"
            f"{'it stalled' if self._stalled else reason.lower().replace('_', ' ')}, with a residual of "
            f"{snes.getFunctionNorm() / self._system.scale:.1e} after {snes.getIterationNumber()} iterations"
        )
