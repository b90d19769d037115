"""Lower the cost by SciPy's L-BFGS. The first rank leads, and the others evaluate with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.optimize import minimize

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.inversion.objective import Objective, Trial
from icefem.parallel import from_root

type Ending = Literal["converged", "limit", "stalled"]

_MEMORY = 30
"""Pairs of steps and gradients that are kept."""
_STRONGEST = 1e3
_SPAN = 10
"""Iterations over which progress is judged."""


@dataclass(frozen=True)
class Iterate:
    noise: Floats
    trial: Trial
    roughness: float
    """Half the square of the noise."""
    cost: float


def stronger_than(strength: float, objective: Objective, best: Iterate) -> float | None:
    """A strength that suits the observations' errors better, if the case gives those and leaves it open.

    If the errors and the prior are both right, twice the least cost is chi-squared, with a degree of freedom
    for each observation. Where it falls short by more than its scatter, the fit has followed the noise.
    """
    if objective.settings.strength or not objective.has_errors or best.roughness == 0:
        return None
    freedom = from_root(
        objective.glacier.comm, lambda: sum(data.freedom for data in objective.datasets.values())
    )
    # The least cost is concave in the strength, with the roughness as its slope, so this never overshoots.
    stronger = min(strength + ((freedom - np.sqrt(2 * freedom)) / 2 - best.cost) / best.roughness, _STRONGEST)
    return float(stronger) if stronger > 1.5 * strength else None


class Descent:
    """Calling it descends from some noise, on every rank. `accepted` is told of each better iterate."""

    def __init__(
        self, objective: Objective, strength: float, tolerance: float, accepted: Callable[[Iterate], None]
    ) -> None:
        self._objective, self._strength, self._accepted = objective, strength, accepted
        self._tolerance = tolerance
        self._comm = objective.glacier.comm
        self._ends = np.cumsum(self._comm.allgather(objective.shape[1]))[:-1]
        self._costs: list[float] = []
        self._last: Any = None
        self.best: Any = None

    def _joined(self, noise: Floats) -> Any:
        parts = self._comm.gather(noise)
        return parts and np.hstack(parts).ravel()

    def _evaluate(self, point: Floats | None) -> tuple[float, Any]:
        rows = self._objective.shape[0]
        noise = self._comm.scatter(None if point is None else np.hsplit(point.reshape(rows, -1), self._ends))
        try:
            trial, gradient = self._objective(noise)
        except SolveError:
            if self.best is None:
                raise
            # The step went too far. A cost that rises along it makes the line search draw back.
            step = noise - self.best.noise
            size = self._comm.allreduce(float((step**2).sum()))
            return 3 * self.best.cost + 1, self._joined(6 * self.best.cost * step / max(size, 1e-300))
        roughness = self._comm.allreduce(float((noise**2).sum())) / 2
        self._last = Iterate(noise, trial, roughness, trial.data_cost + self._strength * roughness)
        if self.best is None:
            self._accept()
        return self._last.cost, self._joined(gradient + self._strength * noise)

    def _accept(self) -> None:
        if self.best is None or self._last.cost < self.best.cost:
            self.best = self._last
            self._costs.append(self.best.cost)
            self._accepted(self.best)

    def _has_settled(self, span: int = _SPAN) -> bool:
        costs = self._costs
        return len(costs) > span and costs[-1 - span] - costs[-1] < self._tolerance * costs[-1] * span / _SPAN

    def _lead(self, start: Floats, iterations: int) -> Ending:
        def evaluate(point: Floats) -> tuple[float, Any]:
            self._comm.bcast("evaluate")
            return self._evaluate(point)

        def accept(_point: Floats) -> None:
            self._comm.bcast("accept")
            self._accept()
            if self._has_settled() or len(self._costs) > iterations:
                raise StopIteration

        options = {"maxcor": _MEMORY, "ftol": 0, "gtol": 1e-9, "maxiter": 10**9, "maxfun": 10**9, "maxls": 10}
        if not iterations:
            evaluate(start)
        while iterations:
            count = max(len(self._costs), 1)
            found = minimize(evaluate, start, jac=True, method="L-BFGS-B", callback=accept, options=options)
            # A gradient this small could lower the cost by no more than a thousandth of one observation's.
            if self._has_settled() or np.linalg.norm(found.jac) ** 2 < 1e-3 * self._strength:
                return "converged"
            if len(self._costs) > iterations:
                break
            if len(self._costs) == count:  # Not even the steepest descent helps.
                return "converged" if self._has_settled(2) else "stalled"
            start = found.x
        return "limit"

    def __call__(self, noise: Floats, iterations: int) -> Ending:
        """Take at most so many. The first iterate that is accepted is the start itself."""
        start = self._joined(noise)
        if self._comm.rank == 0:
            return self._comm.bcast(self._lead(start, iterations))
        while (order := self._comm.bcast(None)) in ("evaluate", "accept"):
            if order == "evaluate":
                self._evaluate(None)
            else:
                self._accept()
        return order
