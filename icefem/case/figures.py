"""The figures that sum up a moment of a run."""

from dataclasses import asdict
from functools import cached_property

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.evolution.moment import Moment
from icefem.models.grounding import relative_flotation
from icefem.models.site import Site, State
from icefem.parallel import largest

type Row = dict[str, float | None]


class Gauge:
    """Every method is collective."""

    def __init__(self, site: Site) -> None:
        self._site, self._footprint = site, site.footprint

    @cached_property
    def _lowest_line(self) -> tuple[Indices, Floats]:
        """This rank's nodes on the lowest y, and their x."""
        positions = self._footprint.positions[: self._footprint.nodes.owned]
        y = positions[:, 1] if positions.shape[1] == 2 else np.zeros(len(positions))
        low, high = -largest(self._site.comm, -y), largest(self._site.comm, y)
        chosen = np.flatnonzero(y <= low + 1e-9 * (high - low))
        return chosen, np.concatenate(self._site.comm.allgather(positions[chosen, 0]))

    def grounding_line(self, state: State) -> float | None:
        """The first crossing along the lowest y."""
        if not self._site.glacier.ocean:
            return None
        chosen, x = self._lowest_line
        excess = state.flotation[chosen]
        if self._site.glacier.ocean.grounding_line == "subgrid":
            excess = relative_flotation(state.solid[chosen], excess)
        excess = np.concatenate(self._site.comm.allgather(excess))[np.argsort(x)]
        crossings, x = np.flatnonzero((excess[:-1] < 0) != (excess[1:] < 0)), np.sort(x)
        if not len(crossings):
            return None
        i = crossings[0]
        return float(x[i] + (x[i + 1] - x[i]) * excess[i] / (excess[i] - excess[i + 1]))

    def row(self, moment: Moment) -> Row:
        """A row of timeseries.csv."""
        assert moment.flow is not None
        state, footprint = moment.state, self._footprint
        volume = footprint.integral(state.thickness)
        excess = state.flotation - state.solid + state.thickness
        unexplained = volume - moment.first_volume - moment.budget.net
        speed = np.linalg.norm(moment.flow.surface, axis=1) * (state.thickness > 0)
        return {
            "time": state.time,
            "step": moment.last_step,
            "volume": volume,
            "volume_above_flotation": footprint.integral(np.clip(excess, 0, state.thickness)),
            "area": footprint.integral(
                np.where(state.thickness >= self._site.glacier.geometry.min_thickness, 1.0, 0.0)
            ),
            "max_surface_speed": largest(footprint.comm, speed),
            "max_thickness_rate": largest(footprint.comm, np.abs(moment.rate)),
            "grounding_line": self.grounding_line(state),
            **asdict(moment.budget),
            "mass_error": abs(unexplained) / max(volume, moment.first_volume, abs(moment.budget.smb), 1e-300),
        }
