"""The figures that sum up a checkpoint of a run."""

from dataclasses import asdict, astuple
from functools import cached_property

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.evolution.checkpoint import Checkpoint
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.io.quantities import THAWED
from icefem.parallel import largest

type Row = dict[str, float | None]

_LAST = ("inflow", "imposed")
"""These follow mass_error, for programs that read the other columns by position."""


class Gauge:
    """Every method is collective."""

    def __init__(self, glacier: MeshedGlacier) -> None:
        self._glacier, self._footprint = glacier, glacier.footprint

    @cached_property
    def _lowest_line(self) -> tuple[Indices, Floats]:
        """This rank's nodes on the lowest y, and their x."""
        positions = self._footprint.positions[: self._footprint.nodes.owned]
        y = positions[:, 1] if positions.shape[1] == 2 else np.zeros(len(positions))
        low, high = -largest(self._glacier.comm, -y), largest(self._glacier.comm, y)
        chosen = np.flatnonzero(y <= low + 1e-9 * (high - low))
        return chosen, np.concatenate(self._glacier.comm.allgather(positions[chosen, 0]))

    def grounding_line(self, state: State) -> float | None:
        """The first crossing along the lowest y."""
        if not self._glacier.settings.ocean:
            return None
        chosen, x = self._lowest_line
        line = self._glacier.grounding_line(state)
        excess = (line.level * line.weights)[chosen]
        excess = np.concatenate(self._glacier.comm.allgather(excess))[np.argsort(x)]
        crossings, x = np.flatnonzero((excess[:-1] < 0) != (excess[1:] < 0)), np.sort(x)
        if not len(crossings):
            return None
        i = crossings[0]
        return float(x[i] + (x[i + 1] - x[i]) * excess[i] / (excess[i] - excess[i + 1]))

    def row(self, current: Checkpoint) -> Row:
        """A row of timeseries.csv."""
        assert current.flow is not None
        state, footprint = current.state, self._footprint
        volume = footprint.integral(state.thickness)
        excess = state.excess - state.effective_thickness + state.thickness
        budget = asdict(current.budget)
        unexplained = volume - current.first_volume - current.budget.net
        speed = np.linalg.norm(current.flow.surface, axis=1) * (state.thickness > 0)
        return {
            "time": state.time,
            "step": current.last_step,
            "volume": volume,
            "volume_above_flotation": footprint.integral(np.clip(excess, 0, state.thickness)),
            "area": footprint.integral(
                np.where(state.thickness >= self._glacier.settings.geometry.min_thickness, 1.0, 0.0)
            ),
            "max_surface_speed": largest(footprint.comm, speed),
            "max_thickness_rate": largest(footprint.comm, np.abs(current.rate)),
            "grounding_line": self.grounding_line(state),
            **{name: value for name, value in budget.items() if name not in _LAST},
            "mass_error": abs(unexplained) / max(current.volume_scale(volume), 1e-300),
            **{name: budget[name] for name in _LAST},
            **self._heat(current),
        }

    def _heat(self, current: Checkpoint) -> Row:
        state, integral = current.state, self._footprint.integral
        if state.thermal is None:
            return {}
        has_ice = state.thickness >= self._glacier.settings.geometry.min_thickness
        grounded = np.where(has_ice & ~state.floating, 1.0, 0.0)
        total, parts = self._glacier.enthalpy(state), astuple(current.energy)
        return {
            "thawed_share": integral(grounded * (state.thermal.excess[:, 0] > THAWED))
            / max(integral(grounded), 1e-300),
            "enthalpy": total,
            "energy_error": abs(total - sum(parts)) / max(abs(total), *map(abs, parts), 1e-300),
        }
