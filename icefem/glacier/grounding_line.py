"""Where the grounding line lies between the nodes.

The thickness bends sharply there, so interpolating the thickness above flotation grounds too much of a cell.
Each node's is therefore first divided by a power of its steepness. The square root takes out a smooth bend,
as in Halley's method. But a drag that fades towards flotation leaves all but a kink, where the slope of the
grounded ice gives way to the shelf's. There it takes the whole steepness, which gives a distance.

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
from icefem.glacier.meshed import MeshedGlacier, State

_LEVEL = 1e-4
"""The least steepness."""
_WET = 0.25
"""The connectivity from which the bend counts as a kink."""
_LOAD, _GAP = 10.0, 2.0
"""Ice is grounded if the bed bears more than the first of it, and afloat if it is clear by the second (m)."""


def _feels_pressure(law: str | FrictionLaw) -> bool:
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
        self._of_cells = footprint.steepness(state.excess)
        total = footprint.nodes.from_corners(footprint.corner_areas * self._of_cells[:, None])
        self._steepness = total / footprint.areas + _LEVEL
        kinked = min(friction.connectivity / _WET, 1) * _feels_pressure(friction.law)
        self.weights: Floats = self._steepness ** (-(1 + kinked) / 2)
        """The line is where their product with the level, interpolated, is zero."""

    def cells_away(self) -> Floats:
        """How far each cell's corners are from the line, over the cell's length in that direction."""
        corners, longest = self._footprint.nodes.cells.T, self._footprint.edges.lengths.max(axis=1)
        length = np.minimum(np.ptp(self._excess[corners], axis=0) / (self._of_cells + 1e-300), longest)
        return np.abs(self.level / self._steepness)[corners].mean(axis=0) / (length + 1e-9)
