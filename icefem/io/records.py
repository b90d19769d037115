"""What a run hands to the writers: plain arrays, with no finite elements in them."""

from dataclasses import dataclass, field
from typing import Any, Literal

from icefem.arrays import Floats, Indices


@dataclass(frozen=True)
class Snapshot:
    """The whole footprint at one time: what state.nc holds."""

    time: float
    """Years."""
    points: Floats
    """(points, 1 or 2), with both copies of a periodic seam."""
    cells: Indices
    """As in `Plan.cells`."""
    fields: dict[str, Floats]
    """A value a point. Always bed, base, surface, thickness, u_surface, w_surface, u_basal and u_mean;
    in the map plane the v_ fields too; with an ocean, flotation (thickness above flotation); and for a
    restart, step_rate (thickness change a year over the last step), step_source (its mass balance less
    melt), step_bend (how fast their difference changes), step_u and step_v (its surface velocity)."""
    counters: dict[str, float] = field(default_factory=dict)
    """Running totals and step control, which must come back bit for bit."""
    crs: str | None = None
    """The projection of the points, as pyproj reads it."""
    case: str = ""
    """The case as resolved, in JSON."""
    map_points: Floats | None = None
    """(points, 2) of a flowline that was cut along a line on the map."""
    layered: dict[str, Floats] = field(default_factory=dict)
    """(points, levels). With heat: temperature, water_content and, for a restart, step_enthalpy."""
    levels: Floats | None = None
    """Those of the layered fields, from 0 at the base to 1 on top."""
    notes: dict[str, Any] = field(default_factory=dict)
    """What a restart needs beyond numbers: the run's periods, the fields that a script has set, and a fit's
    iterations."""


@dataclass(frozen=True)
class Piece:
    """One rank's share of the ice body at one time: what a frame of flow.pvd holds."""

    points: Floats
    """(points, 3): x, y and z. A flowline has y = 0."""
    cells: Indices
    """Triangles and quadrilaterals list their corners going round. Prisms and hexahedra list the lower face
    anticlockwise as seen from above, then the points over those. Tetrahedra have positive volume."""
    shape: Literal["triangle", "quadrilateral", "tetrahedron", "prism", "hexahedron"]
    fields: dict[str, Floats]
    """(points,) or (points, 3): velocity, speed, thickness, and pressure where the model has one."""
