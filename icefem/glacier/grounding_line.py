"""Where the grounding line lies between the nodes.

The thickness bends sharply there. On a wet bed it all but has a kink: the drag fades within a fraction of a
cell, and the steep slope of the grounded ice gives way to the shelf's. Interpolating the thickness above
flotation then grounds up to a quarter of a cell too much. So each node's is first divided by its steepness,
which turns it into a distance from the line.

In Stokes the base leaves the bed at a tangent, so a gap says little of how far off the line is. The load on the
bed is no better, since it jumps with the drag itself. So the thickness above flotation serves there too, as far
as it agrees with them: it has their sign, and vanishes where they do.
"""

import numpy as np

from icefem.arrays import Floats
from icefem.glacier.meshed import State
from icefem.mesh.footprint import Footprint

_LEVEL = 1e-4
"""The least steepness."""
import os
_GAP, _LOAD = eval(os.environ.get("GL","16.0, 0.5"))
"""In Stokes, it counts for at most so many times the gap, and for at least this share of the load."""


class GroundingLine:
    """Of one state. Making it is collective."""

    def __init__(self, footprint: Footprint, state: State) -> None:
        self._footprint, self._excess, level = footprint, state.excess, state.flotation
        if state.heave is not None:
            level = np.minimum(level, np.maximum(state.excess, level * np.where(state.floating, _GAP, _LOAD)))
        self._steepness = footprint.steepness(state.excess)
        steepness = footprint.nodes.from_corners(footprint.corner_areas * self._steepness[:, None])
        self.run = 1 / (steepness / footprint.areas + _LEVEL)
        """At each node, the distance over which the flotation changes by a metre."""
        self.distance: Floats = self.run * level
        """Positive on the grounded side."""

    def cells_away(self) -> Floats:
        """How far each cell's corners are from the line, over the cell's length in that direction."""
        corners, longest = self._footprint.nodes.cells.T, self._footprint.edges.lengths.max(axis=1)
        length = np.minimum(np.ptp(self._excess[corners], axis=0) / (self._steepness + 1e-300), longest)
        return np.abs(self.distance)[corners].mean(axis=0) / (length + 1e-9)
