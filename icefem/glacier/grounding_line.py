"""Where the grounding line lies between the nodes, and how much of each node's ice the ocean can take.

Ice thins steeply towards the line and ever more gently beyond it, so a straight line between two nodes
grounds too much of a cell. Pattyn et al. (2006) therefore interpolate the thickness above flotation over the
thickness. Here it is over the thickness squared. That needs only the geometry, whatever the friction law or
its pressure.

In Stokes the base leaves the bed at a tangent. For some tens of metres the load and the gap are both all but
zero, and say nothing of where the drag ends. So the line goes by the thickness there too, unless they plainly
say otherwise.
"""

from functools import cached_property

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.glacier.state import State
from icefem.mesh import reference_cells
from icefem.mesh.footprint import Footprint

DIVISIONS = {"interval": 32, "triangle": 8, "quadrilateral": 8}
"""A cell near the line is cut into so many pieces along each edge. The line's force is smooth within one."""
_POWER = 2
"""To take out a profile's curvature, each node is weighted by the inverse root of its slope (Halley's
method). That is the thickness to the power -2.5 on a free shelf, and to a lower one where the ice has some
drag."""
_CONTACT = 10.0, 2.0
"""Stokes's ice is grounded if the bed bears more than the first of it, and afloat if it is clear by the
second (m). Both are several times what bending alone brings about beside the line."""


class GroundingLine:
    """Of one state, for `ocean.grounding_line`. Making it is collective, and so is every method."""

    def __init__(self, footprint: Footprint, state: State, treatment: str) -> None:
        self._footprint, self._power = footprint, _POWER * (treatment == "subgrid")
        self._thickness = state.effective_thickness
        self._half = footprint.largest_around(self._thickness) / 2
        load, gap = _CONTACT
        self.level: Floats = state.flotation
        """The thickness above flotation that decides where there is drag."""
        if treatment == "subgrid":
            self.level = np.clip(state.excess, state.flotation - load, state.flotation + gap)
        self.weights = self.weights_at(self._thickness)
        """The line is where their product with the level, interpolated, is zero."""

    def _scale(self, thickness: Floats) -> Floats:
        """The thickness, mirrored at half that of the thickest neighbour.

        A node that is thinner still lies at a margin or a front, and on no smooth profile. Once it is bare it
        counts as thick as that neighbour, which makes the interpolation linear.
        """
        return self._half + np.abs(thickness - self._half)

    def weights_at(self, thickness: Floats) -> Floats:
        """For a thickness that is all but the state's own."""
        return self._scale(thickness) ** -self._power

    def rates(self) -> tuple[Floats, Floats]:
        """How fast that product and the weights grow with the thickness at each node."""
        growth = np.sign(self._thickness - self._half) / self._scale(self._thickness)
        weights = -self._power * growth * self.weights
        return self.weights + self.level * weights, weights

    def past(self) -> Floats:
        """At each node: 0 until the line has passed it, and 1 once that is half a cell on."""
        drop = self.level + self._footprint.edges.largest_beside(-self.level)
        return np.clip(2 * self.level / (np.maximum(drop, 0) + _CONTACT[1]), 0, 1)

    @cached_property
    def cells_away(self) -> Floats:
        """How far each node is from the line, in cells and up to one, at the steepest slope inland of it."""
        level = self.level * self.weights
        rise = self._footprint.edges.largest_beside(level) - level
        return np.abs(level) / np.maximum(np.maximum(rise, np.abs(level)), 1e-300)

    def _floating_fraction(self) -> Floats:
        """Of each cell's area, counted as `forms.flotation.grounded_share` counts it."""
        shape, corners = self._footprint.shape, (self.level * self.weights)[self._footprint.nodes.cells]
        fraction = (corners < 0).all(axis=1).astype(float)
        cut = (corners < 0).any(axis=1) & (fraction == 0)
        points = reference_cells.subcells(shape, DIVISIONS[shape])[0]
        table = reference_cells.lagrange(shape, 1).tabulate(1, points) @ corners[cut].T
        across_piece = np.linalg.norm(table[1:], axis=0) / DIVISIONS[shape] + 1e-300
        fraction[cut] = np.clip(0.5 - table[0] / across_piece, 0, 1).mean(axis=0)
        return fraction

    def melting(self, over_sea: Flags, scheme: str) -> Floats:
        """The share of `ocean.melt` that each node gets, under the scheme that `ocean.subgrid_melt` names.

        A tapered node gets it all once the line is half a cell away, and so has left the node's area. The
        melt starts as the square of that distance, or a node that barely floats would melt itself further
        afloat.
        """
        if scheme == "tapered":
            return over_sea * np.minimum(2 * self.cells_away, 1) ** 2
        if scheme == "flotation":
            return over_sea.astype(float)
        footprint = self._footprint
        wet = over_sea[footprint.nodes.cells]
        cells = wet.all(axis=1) if scheme == "none" else wet.any(axis=1)
        fraction = cells * (self._floating_fraction() if scheme == "fraction" else 1.0)
        return footprint.nodes.from_corners(footprint.corner_areas * fraction[:, None]) / footprint.areas
