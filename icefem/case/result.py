"""What a run gives back."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.core.glacier import MeshedGlacier
from icefem.core.variables import Variable
from icefem.data.interpolation import interpolator
from icefem.errors import InputError
from icefem.io.records import Snapshot
from icefem.settings.case import Case

CONTROLS = {
    "friction_coefficient": Variable(
        "friction_coefficient", "", "fitted friction coefficient, in metres, years and pascals"
    ),
    "rate_factor": Variable("rate_factor", "", "fitted rate factor, in years and pascals"),
}
"""A fit adds these to its results."""
IN_BODY = "positions", "velocity", "pressure"
_NOT_GATHERED: Any = None


def chosen_fields(glacier: MeshedGlacier, gather: Collection[str] | None) -> set[str]:
    """Give the names of the fields that a result is to have."""
    if gather is None:
        return {*IN_BODY, *glacier.variables}
    known = [
        *IN_BODY,
        *(name for name, each in glacier.variables.items() if each.is_output and each.in_results),
    ]
    names = {gather} if isinstance(gather, str) else {*gather}
    if strange := names - {*known}:
        raise InputError(f"gather: there is no field {min(strange)!r}. This run has {', '.join(known)}.")
    return names


class Result(Mapping[str, Floats]):
    """The final state, the same on every rank: `result["thickness"]` has a value for each footprint point.

    The fields are those of state.nc: the geometry, the velocities, the stresses, the rates of gain and loss,
    and the variables of each process. If `gather` names some, the other fields are missing, and the other
    arrays of the ice body are None.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        summary: dict[str, Any],
        rows: list[dict[str, float | None]],
        body: Mapping[str, Floats],
        regions: dict[str, dict[str, Floats]],
    ) -> None:
        self._snapshot = snapshot
        self._fields = snapshot.outputs
        self.x: Floats = snapshot.points[:, 0]
        """The x of the footprint's points (m)."""
        self.y: Floats = snapshot.points[:, 1] if snapshot.points.shape[1] == 2 else np.zeros_like(self.x)
        """Their y (m), which is zero on a flowline."""
        self.cells: Indices = snapshot.cells
        """The points of each footprint cell, in order round it."""
        self.positions: Floats = body.get("positions", _NOT_GATHERED)
        """The x, y and z of the ice body's nodes (m), as (footprint points, levels from the base up, 3). On a
        volume mesh they are (nodes, 3)."""
        self.velocity: Floats = body.get("velocity", _NOT_GATHERED)
        """The u, v and w at those nodes (m/a)."""
        self.pressure: Floats = body.get("pressure", _NOT_GATHERED)
        """The pressure at those nodes (Pa). A model with none of its own has the weight of the ice above."""
        self.temperature: Floats | None = body.get("temperature")
        """The temperature at those nodes (°C), if the case solves for it. As another case's field, it brings
        the finer profile between them, and ice.temperature takes it relative to the melting point."""
        self.water_content: Floats | None = body.get("water_content")
        """The fraction of water by mass at those nodes, if the case solves for the temperature."""
        self.summary = summary
        """This is what summary.json holds."""
        self.timeseries = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
        """The columns of timeseries.csv; after a restart, from there on."""
        self.regions = regions
        """Likewise the columns of regions.csv, for each region by its name."""

    def __getitem__(self, name: str) -> Floats:
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def interpolator(self, name: str) -> Callable[..., Floats]:
        """Give a field as a function of x and y, which another glacier can take as input."""
        values, snapshot = self[name], self._snapshot

        def field(x: Any, y: Any = 0.0) -> Floats:
            x, y = np.broadcast_arrays(x, y)
            targets = np.column_stack([x.ravel(), y.ravel()])
            return interpolator(snapshot.points, snapshot.cells, targets)(values).reshape(x.shape)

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
        about = {name: CONTROLS[name].attributes for name in controls.keys() & CONTROLS.keys()}
        stored = self._snapshot
        self._snapshot = replace(
            stored, fields=controls | stored.fields, attributes=about | stored.attributes
        )
        self._fields, self.summary = controls | self._fields, summary
        self.glacier = glacier
        """The fitted case, for `run` or `Simulation`."""
        self.history = _columns(history)
        """The columns of iterations.csv."""
        self.l_curve = _columns(l_curve)
        """The columns of l_curve.csv, if one was asked for."""
