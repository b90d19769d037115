"""Lower the cost by L-BFGS, with PETSc's TAO."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.inversion.objective import Objective, Trial
from icefem.solvers.options import Options, install

type Ending = Literal["converged", "limit", "stalled"]

_OPTIONS: Options = {
    "tao_type": "bqnls",
    "tao_bqnls_mat_lmvm_hist_size": 30,
    "tao_bqnls_mat_lmvm_scale_type": "scalar",
    "tao_ls_ftol": 1e-3,
    "tao_ls_max_funcs": 20,
    "tao_max_it": 10**9,
    "tao_max_funcs": 10**9,
}
_OUT_OF_RANGE = 63
"""This is PETSC_ERR_ARG_OUTOFRANGE."""
_BEHIND = 0.01
_STRONGEST = 1e3
_SPAN = 10
"""Progress is judged over so many iterations."""


@dataclass(frozen=True)
class Iterate:
    whitened: Floats
    trial: Trial
    roughness: float
    """Half the square of the whitened controls."""
    cost: float


def stronger_than(strength: float, objective: Objective, best: Iterate) -> float | None:
    """Give a strength that suits the observations' errors better, if the case gives those and leaves it open.

    If the errors and the prior are both right, twice the least cost is chi-squared, with a degree of freedom
    for each observation. Where it falls short by more than its scatter, the fit has followed the noise.
    """
    if objective.settings.strength or not objective.has_errors or best.roughness == 0:
        return None
    freedom = sum(data.freedom for data in objective.datasets.values())
    # The least cost is concave in the strength, with the roughness as its slope, so this never overshoots.
    stronger = min(strength + ((freedom - np.sqrt(2 * freedom)) / 2 - best.cost) / best.roughness, _STRONGEST)
    return float(stronger) if stronger > 1.5 * strength else None


class Descent:
    """Calling it on every rank descends from whitened controls. `accepted` hears of each better iterate."""

    def __init__(
        self, objective: Objective, strength: float, tolerance: float, accepted: Callable[[Iterate], None]
    ) -> None:
        self._objective, self._strength, self._accepted = objective, strength, accepted
        self._tolerance = tolerance
        self._comm = objective.glacier.comm
        self._costs: list[float] = []
        self._lowest: Any = None
        self.best: Any = None

    def _evaluate(self, whitened: Floats) -> tuple[float, Floats]:
        try:
            trial, gradient = self._objective(whitened)
        except SolveError:
            if self.best is None:
                raise
            # The step went too far. A cost that rises along it makes the line search draw back.
            step = whitened - self.best.whitened
            size = self._norm(step) ** 2
            return 3 * self.best.cost + 1, 6 * self.best.cost * step / max(size, 1e-300)
        roughness = self._norm(whitened) ** 2 / 2
        cost = trial.data_cost + self._strength * roughness
        if self._lowest is None or cost < self._lowest.cost:
            self._lowest = Iterate(whitened, trial, roughness, cost)
        if self.best is None:
            self._accept()
        return cost, gradient + self._strength * whitened

    def _norm(self, values: Floats) -> float:
        return float(np.sqrt(self._comm.allreduce((values**2).sum())))

    def _accept(self) -> None:
        if self.best is not self._lowest:
            self.best = self._lowest
            self._costs.append(self.best.cost)
            self._accepted(self.best)

    def _has_settled(self, span: int = _SPAN) -> bool:
        costs = self._costs
        return len(costs) > span and costs[-1 - span] - costs[-1] < self._tolerance * costs[-1] * span / _SPAN

    def __call__(self, whitened: Floats, iterations: int) -> Ending:
        """Take at most so many. The first iterate that is accepted is the start itself."""

        def evaluate(_tao: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
            cost, slope = self._evaluate(point.array_r.reshape(whitened.shape).copy())
            # TAO's first step is as long as 2 max(|cost|, 1) / |gradient|. This makes that one.
            if not units:
                units.extend([cost, 2 / (self._norm(slope) + 1e-300)])
            gradient.array[:] = units[1] * slope.ravel()
            return units[1] * (cost - units[0])

        def judge(tao: PETSc.TAO) -> None:
            self._accept()
            cost, slope = np.divide(tao.getSolutionStatus()[1:3], units[1])
            # A line search that fails goes back to its start, even from a far lower cost, so TAO is moved.
            is_behind = units[0] + cost > (1 + _BEHIND) * self.best.cost
            if self._has_settled() or (slope < 1e-9 and not is_behind):
                tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
            elif len(self._costs) > iterations or is_behind:
                tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)

        while True:
            count, tao = max(len(self._costs), 1), PETSc.TAO().create(self._comm)
            units: list[float] = []
            start = self.best.whitened if self.best else whitened
            point = PETSc.Vec().createWithArray(start.ravel().copy(), (start.size, None), comm=self._comm)
            try:
                install(tao, _OPTIONS, self)
                tao.setObjectiveGradient(evaluate)
                tao.setConvergenceTest(judge)
                try:
                    tao.solve(point)
                except PETSc.Error as error:
                    if error.__cause__ is not None:  # It came from one of the Python callbacks.
                        raise error.__cause__ from None
                    if error.ierr != _OUT_OF_RANGE:  # The solver's noise can make a line search give up so.
                        raise
                reason, slope = tao.getConvergedReason(), tao.getSolutionStatus()[2] / units[1]
            finally:
                tao.destroy()
                point.destroy()
            self._accept()
            is_stopped = reason == PETSc.TAO.ConvergedReason.DIVERGED_USER
            # A gradient this small could lower the cost by no more than a thousandth of one observation's.
            if reason > 0 or (slope**2 < 1e-3 * self._strength and not is_stopped):
                return "converged"
            if len(self._costs) > iterations:
                return "limit"
            if len(self._costs) == count:  # Not even the steepest descent helps.
                return "converged" if self._has_settled(2) else "stalled"
