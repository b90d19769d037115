"""When the solve of a time step is accurate enough."""

from functools import cached_property

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.glacier.state import State
from icefem.mesh.domain import Space
from icefem.models.shared.coefficients import Coefficients
from icefem.models.shared.flow import Forecast
from icefem.models.shared.prediction import THIN
from icefem.solvers.newton import Verdict
from icefem.solvers.presets import is_small
from icefem.solvers.system import Coupling

_LOCAL_ERROR = 0.05
"""No node may be out by more than this share of the thickest ice beside it, which a mean would hide."""
_SPEED_ERROR = 0.01
"""Nor may the velocity, by more than this share of its mean over the ice."""


class Stopping:
    """For a velocity in this space. A small problem is always solved in full, so its answer is repeatable."""

    def __init__(self, ice: Coefficients, space: Space) -> None:
        self._ice, self._space, self._footprint = ice, space, ice.glacier.footprint

    @cached_property
    def _interpolation(self) -> tuple[Indices, Floats]:
        corners, weights = self._ice.domain.interpolation(self._space)
        return corners[: self._space.nodes.owned], weights[: self._space.nodes.owned]

    def verdict(self, state: State, forecast: Forecast | None, couplings: list[Coupling]) -> Verdict | None:
        """An iterate serves if the thickness change that it brings is as accurate as the forecast asks."""
        footprint, nodes = self._footprint, self._footprint.nodes
        if (
            not (forecast and forecast.trend.accuracy)
            or couplings[0].own is None
            or is_small(self._space, footprint)
        ):
            return None
        corners, weights = self._interpolation
        weights = np.repeat(
            (self._ice.lift(state.thickness)[corners] * weights).sum(axis=1), self._space.components
        )
        velocity, change = slice(len(weights)), slice(len(weights), len(weights) + nodes.owned)
        diagonal = couplings[0].own.getDiagonal()
        stiffness = np.abs(diagonal.array_r)
        diagonal.destroy()
        beside = np.maximum(footprint.edges.largest_beside(state.thickness), state.thickness)[: nodes.owned]
        areas = (footprint.areas * (state.thickness > 0))[: nodes.owned]
        allowed = forecast.trend.accuracy * nodes.total(areas)

        def suffices(solution: Floats, residual: Floats, error: Floats) -> bool:
            # Transport takes the velocity as it is, so what the rows of dH leave unmet is an error too.
            missed = np.abs(error[change]) + np.abs(residual[change]) / stiffness
            speed, slip = (
                nodes.comm.allreduce(weights @ np.abs(each[velocity])) for each in (solution, error)
            )
            return (
                nodes.total(areas * missed) <= allowed
                and not nodes.anywhere(missed > _LOCAL_ERROR * (beside + THIN))
                and slip <= _SPEED_ERROR * speed
            )

        return suffices
