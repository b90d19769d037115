"""What a run hands to the writers: plain arrays, with no finite elements in them."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.settings.inversion import units_of

THAWED = -1e-3
"""A base counts as thawed if it is less than this far from its melting point (°C)."""
_SLAB = 2**14
"""So many points' values are written at a time."""


def slabs(count: int) -> list[slice]:
    """Cut so many rows into slabs. A writer takes its arrays only so, since other ranks may hold them."""
    return [slice(start, start + _SLAB) for start in range(0, count, _SLAB)]


@dataclass(frozen=True)
class Snapshot:
    """The whole footprint at one time: what state.nc holds."""

    time: float
    """The model's year."""
    points: Floats
    """The (points, 1 or 2) coordinates, with both copies of a periodic seam."""
    cells: Indices
    """The cells, as in `GlobalMesh.cells`."""
    fields: dict[str, Floats]
    """Each has a value or a row for each point. Those whose names begin with step_ are only for a restart."""
    counters: dict[str, float] = field(default_factory=dict)
    """Running totals and step control, which must come back bit for bit."""
    crs: str | None = None
    """The projection of the points, as pyproj reads it."""
    case: str = ""
    """The case as resolved, in JSON."""
    map_points: Floats | None = None
    """The (points, 2) map coordinates of a flowline that was cut along a line on the map."""
    layered: dict[str, Floats] = field(default_factory=dict)
    """Fields in depth, as (points, levels)."""
    levels: Floats | None = None
    """The levels of the layered fields, from 0 at the base to 1 on top."""
    notes: dict[str, Any] = field(default_factory=dict)
    """This is what a restart needs beyond numbers: the run's periods, the fields that a script has set, and a
    fit's iterations."""
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)
    """CF's units, long_name and standard_name, for the fields that have them."""

    @property
    def outputs(self) -> dict[str, Floats]:
        return {name: values for name, values in self.fields.items() if not name.startswith("step_")}


@dataclass(frozen=True)
class Piece:
    """One rank's part of the ice body at one time: what a frame of flow.pvd holds."""

    points: Floats
    """The x, y and z of each point. A flowline has y = 0."""
    cells: Indices
    """Triangles and quadrilaterals list their corners going round. Prisms and hexahedra list the lower face
    anticlockwise as seen from above, then the points over those. Tetrahedra have positive volume."""
    shape: Literal["triangle", "quadrilateral", "tetrahedron", "prism", "hexahedron"]
    fields: dict[str, Floats]
    """The velocity, speed and thickness at each point, and the pressure where the model has one."""
    units: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Compared:
    """Observations of one kind, and a fitted model's values at their places, as (places, components)."""

    kind: str
    places: Floats
    observed: Floats
    modelled: Floats
    is_withheld: bool = False

    @property
    def units(self) -> str:
        return units_of([self.kind])

    @property
    def sizes(self) -> tuple[Floats, Floats]:
        """The observed and the modelled values, or their lengths if they are vectors."""
        if self.observed.shape[1] == 1:
            return self.observed[:, 0], self.modelled[:, 0]
        return np.linalg.norm(self.observed, axis=1), np.linalg.norm(self.modelled, axis=1)

    def rows(self) -> list[dict[str, Any]]:
        names = [*"xy"[: self.places.shape[1]], "observed", "modelled"]
        table = np.column_stack([self.places, *self.sizes]).tolist()
        return [{"kind": self.kind, **dict(zip(names, row, strict=True))} for row in table]
