"""Where the grounding line lies between the nodes.

The thickness bends sharply there, so interpolating the thickness above flotation grounds too much of a cell.
Each node's is therefore first divided by a power of its steepness. The square root takes out a smooth bend,
as in Halley's method. But a drag that fades towards flotation leaves all but a kink, where the slope of the
grounded ice gives way to the shelf's. There it takes the whole steepness, which gives a distance. On a bed
that is open to the sea, the drag has faded well before the line, and nothing is divided.

In Stokes the base leaves the bed at a tangent. For some tens of metres the load and the gap are both all but
zero, and say nothing of where the drag ends. So the line goes by the thickness there too, unless they plainly
say otherwise.
"""

from contextlib import suppress

import numpy as np
import ufl
from ufl.corealg.traversal import unique_pre_traversal

from icefem.arrays import Floats
from icefem.forms.friction import Bed, FrictionLaw
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State

_LEVEL = 1e-4
"""The least steepness."""
_CONNECTIVITIES, _POWERS, _SHARPNESS = (0, 0.25, 0.75, 1), (0.5, 1, 1, 0), (1, 1, 1, 0)
"""For each connectivity: the power of the steepness, and how far the bend counts as sharp."""
_BEND = 1.5
"""How many cells the bend reaches on either side."""
_LOAD, _GAP = 10.0, 2.0
"""Ice is grounded if the bed bears more than the first of it, and afloat if it is clear by the second (m)."""


def feels_pressure(law: str | FrictionLaw) -> bool:
    """Whether a friction law depends on the effective pressure."""
    if isinstance(law, str):
        return law in ("budd", "schoof", "tsai")
    pressure, other = ufl.variable(1.0), ufl.variable(2.0)
    with suppress(Exception):  # A law that fails is reported when its forms are made.
        return any(
            part is pressure
            for part in unique_pre_traversal(law(other, Bed(other, 0.5, other, pressure, other)))
        )
    return True


class GroundingLine:
    """Of one state. Making it is collective."""

    def __init__(self, glacier: MeshedGlacier, state: State) -> None:
        self._footprint, self._excess = glacier.footprint, state.excess
        footprint, friction = glacier.footprint, glacier.settings.friction
        self.level: Floats = np.clip(state.excess, state.flotation - _LOAD, state.flotation + _GAP)
        """Positive on the grounded side."""
        self._slopes = footprint.cell_gradient(state.excess)
        self._of_cells = np.sqrt(np.einsum("ka,ka->k", self._slopes, self._slopes))
        total = footprint.nodes.from_corners(footprint.corner_areas * self._of_cells[:, None])
        self._steepness = total / footprint.areas + _LEVEL
        wetness = friction.connectivity * feels_pressure(friction.law)
        self._sharpness = np.interp(wetness, _CONNECTIVITIES, _SHARPNESS)
        self.weights: Floats = self._steepness ** -np.interp(wetness, _CONNECTIVITIES, _POWERS)
        """The line is where their product with the level, interpolated, is zero."""

    def past(self) -> Floats:
        """At each node: 0 until the line has passed it, and 1 once that is half a cell on. Collective."""
        drop = self._excess + self._footprint.edges.largest_beside(-self._excess)
        return np.clip(2 * self._excess / (np.maximum(drop, 0) + _GAP), 0, 1)

    def bend(self, velocity: Floats) -> Floats:
        """In each cell: 1 where ice flows square across the line, falling to 0 along it and away from it.

        It also falls where the slope turns back on itself, as that of a sawtooth does.
        """
        corners, longest = self._footprint.nodes.cells.T, self._footprint.edges.lengths.max(axis=1)
        length = np.minimum(np.ptp(self._excess[corners], axis=0) / (self._of_cells + 1e-300), longest)
        away = np.abs(self.level / self._steepness)[corners].mean(axis=0) / (_BEND * length + 1e-9)
        flow = velocity[corners].sum(axis=0)
        across = np.einsum("ka,ka->k", flow, self._slopes) / (
            np.linalg.norm(flow, axis=1) * self._of_cells + 1e-100
        )
        steady = (np.linalg.norm(self._footprint.gradient(self._excess), axis=1) + _LEVEL) / self._steepness
        near = self._sharpness * np.maximum(1 - away**2, 0)
        return near * across**2 * np.minimum(steady[corners].min(axis=0), 1) ** 8
