"""How far a modelled glacier is from one kind of observation, of which each rank holds a part."""

from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.io.records import Compared
from icefem.mesh.footprint import Footprint
from icefem.mesh.probes import Probes

_OUTLIER = 3.0
"""Beyond so many standard errors, a misfit's cost grows only in proportion to it."""


class Comparison:
    """The first rank gives the `Dataset`. Models give (nodes, components). Every method is collective."""

    def __init__(self, footprint: Footprint, dataset: Any) -> None:
        self._comm, self._probes = footprint.comm, Probes(footprint, dataset and dataset.operator)
        self._places, self._values, self._errors, self._weights = (
            self._probes.scatter(getattr(dataset, name, None))
            for name in ("places", "values", "errors", "weights")
        )
        self._is_speed = self._comm.bcast(dataset and dataset.is_speed)
        self._count = self._comm.allreduce(len(self._values))
        self.freedom = self._sum(self._weights) * self._values.shape[1]
        """This is how many independent numbers it holds."""

    def _sum(self, values: Floats) -> float:
        return self._comm.allreduce(float(values.sum()))

    def _rms(self, rows: Floats) -> float:
        return float(np.sqrt(self._sum((rows**2).sum(axis=1)) / self._count))

    def _predict(self, modelled: Floats) -> Floats:
        found = self._probes(modelled)
        return np.sqrt((found**2).sum(axis=1, keepdims=True) + 1e-12) if self._is_speed else found

    def _misses(self, predicted: Floats) -> tuple[Floats, Floats]:
        """Give the differences in errors, and the root in the pseudo-Huber loss."""
        misses = (predicted - self._values) / self._errors[:, None]
        return misses, np.sqrt(1 + (misses**2).sum(axis=1) / _OUTLIER**2)

    def cost(self, modelled: Floats) -> float:
        """Give the pseudo-Huber loss."""
        root = self._misses(self._predict(modelled))[1]
        return self._sum(_OUTLIER**2 * self._weights @ (root - 1))

    def slopes(self, modelled: Floats) -> Floats:
        """Give the cost's derivative at the nodes."""
        misses, root = self._misses(predicted := self._predict(modelled))
        slopes = misses * (self._weights / self._errors / root)[:, None]
        if self._is_speed:
            slopes = slopes * self._probes(modelled) / predicted
        return self._probes.transposed(slopes)

    def misfit(self, modelled: Floats) -> float:
        """Give the rms length of the difference."""
        return self._rms(self._predict(modelled) - self._values)

    def in_errors(self, modelled: Floats) -> float:
        """Give the rms of each component's difference over its error."""
        return self._rms(self._misses(self._predict(modelled))[0]) / self._values.shape[1] ** 0.5

    def squared_change(self, before: Floats, after: Floats) -> float:
        """Give the weighted sum of the squares by which two models differ, in errors."""
        change = self._predict(after) - self._predict(before)
        return self._sum(self._weights * (change**2).sum(axis=1) / self._errors**2)

    def scores(self, modelled: Floats) -> dict[str, float]:
        """Give the figures for a summary. The bias of a vector is that of its length."""
        predicted, observed = (
            np.linalg.norm(each, axis=1) if each.shape[1] > 1 else each
            for each in (self._predict(modelled), self._values)
        )
        return {
            "count": self._count,
            "rms": self._rms(self._values),
            "misfit": self.misfit(modelled),
            "bias": self._sum(predicted - observed) / self._count,
            "misfit_over_error": self.in_errors(modelled),
        }

    def gathered(self, kind: str, modelled: Floats, *, is_withheld: bool) -> Compared:
        """Give the first rank the observations beside the model's values."""
        places, observed, predicted = map(
            self._probes.gather, (self._places, self._values, self._predict(modelled))
        )
        return Compared(kind, places, observed, predicted, is_withheld)
