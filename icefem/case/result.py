"""What a run gives back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.fields.transfer import interpolate
from icefem.io.records import Snapshot
from icefem.settings.case import Case


class Result(Mapping[str, Floats]):
    """The final state, the same on every rank: `result["thickness"]` has a value for each footprint point.

    The fields are bed, base, surface, thickness, u_surface, w_surface, u_basal and u_mean; in the map plane
    the v_ fields too; with an ocean, flotation; and with heat, temperature_base, homologous_base, basal_melt
    and basal_water.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        summary: dict[str, Any],
        rows: list[dict[str, float | None]],
        body: tuple[Floats, Floats, Floats],
    ) -> None:
        self._snapshot = snapshot
        self._fields = {
            name: values for name, values in snapshot.fields.items() if not name.startswith("step_")
        }
        self.x: Floats = snapshot.points[:, 0]
        """Of the footprint's points (m)."""
        self.y: Floats = snapshot.points[:, 1] if snapshot.points.shape[1] == 2 else np.zeros_like(self.x)
        """Zero on a flowline."""
        self.cells: Indices = snapshot.cells
        """The points of each footprint cell, in order round it."""
        self.positions: Floats = body[0]
        """x, y and z of the ice body's nodes (m), as (footprint points, levels from the base up, 3). On a
        volume mesh they are (nodes, 3)."""
        self.velocity: Floats = body[1]
        """u, v and w at those nodes (m/a)."""
        self.pressure: Floats = body[2]
        """At those nodes (Pa). In a model with no pressure of its own, it is the weight of the ice above."""
        self.temperature: Floats | None = snapshot.layered.get("temperature")
        """With heat, at those nodes (°C)."""
        self.water_content: Floats | None = snapshot.layered.get("water_content")
        """With heat, the share of water by mass at those nodes."""
        self.summary = summary
        """What summary.json holds."""
        self.timeseries = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
        """The columns of timeseries.csv; after a restart, from there on."""

    def __getitem__(self, name: str) -> Floats:
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def interpolator(self, name: str) -> Callable[..., Floats]:
        """A field as a function of x and y, which another glacier can take as input."""
        values, snapshot = self[name], self._snapshot

        def field(x: Any, y: Any = 0.0) -> Floats:
            x, y = np.broadcast_arrays(x, y)
            targets = np.column_stack([x.ravel(), y.ravel()])
            return interpolate(snapshot.points, snapshot.cells, values, targets).reshape(x.shape)

        return field


def _columns(rows: list[dict[str, float]]) -> dict[str, Floats]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name) for row in rows], dtype=float) for name in names}


class Fit(Result):
    """What `invert` gives: the fitted glacier's `Result`, with friction_coefficient or rate_factor added."""

    def __init__(
        self,
        result: Result,
        controls: dict[str, Floats],
        summary: dict[str, Any],
        glacier: Case,
        history: list[dict[str, float]],
        l_curve: list[dict[str, float]],
    ) -> None:
        vars(self).update(vars(result))
        self._snapshot = replace(self._snapshot, fields=controls | self._snapshot.fields)
        self._fields, self.summary = controls | self._fields, summary
        self.glacier = glacier
        """The fitted case, for `run` or `Simulation`."""
        self.history = _columns(history)
        """The columns of iterations.csv."""
        self.l_curve = _columns(l_curve)
        """Those of l_curve.csv, if one was asked for."""
