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
from typing import TYPE_CHECKING

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.mesh import reference_cells
from icefem.mesh.footprint import Footprint

if TYPE_CHECKING:
    from icefem.core.state import State

DIVISIONS = {"interval": 32, "triangle": 8, "quadrilateral": 8}
"""A cell near the line is cut into so many pieces along each edge. The line's force is smooth within one."""
_POWER = 2
"""To take out a profile's curvature, each node is weighted by the inverse root of its slope (Halley's
method). That is the thickness to the power -2.5 on a free shelf, and to a lower one where the ice has some
drag."""
_CONTACT = 10.0, 2.0
"""Stokes's ice is grounded if the bed bears more than the first of it, and afloat if it is clear by the
second (m). Both are several times what bending alone brings about beside the line."""


def _scales(footprint: Footprint, thickness: Floats) -> tuple[Floats, Floats]:
    """Give the thickness that weights each node, and how fast it grows with the node's own.

    A node under half as thick as a neighbour lies at a margin or a front, and on no smooth profile. So its
    thickness is mirrored there, and once it is bare it counts as much as that neighbour. No scale is left
    under half of another in its cell either, or rough ice could lose the drag on a whole cell.
    """
    half = footprint.largest_around(thickness) / 2
    scale = mirrored = half + np.abs(thickness - half)
    while footprint.nodes.anywhere((least := footprint.largest_around(scale) / 2) > scale):
        scale = np.maximum(scale, least)
    return scale, np.sign(thickness - half) * (scale == mirrored)


class GroundingLine:
    """A state's line, as `ocean.grounding_line` treats it. Making it is collective, and so is every
    method."""

    def __init__(self, state: "State") -> None:
        footprint, ocean = state.glacier.footprint, state.glacier.settings.ocean
        treatment = ocean and ocean.grounding_line
        self._footprint, self._power = footprint, _POWER * (treatment == "subgrid")
        load, gap = _CONTACT
        self.level: Floats = state.flotation
        """The thickness above flotation that decides where there is drag."""
        if treatment == "subgrid":
            self.level = np.clip(state.above_flotation, state.flotation - load, state.flotation + gap)
        self._scale, self._growth = _scales(footprint, state.effective_thickness)
        self.weights = self._scale**-self._power
        """The line is where their product with the level, interpolated, is zero."""

    @cached_property
    def rates(self) -> tuple[Floats, Floats]:
        """The rates at which a time step takes that product and the weights to grow with the thickness.

        The weights hasten the line as it nears a floating node, and the added drag thickens that node
        further. A long implicit step would turn such growth round, and hold the line at the node for ever. So
        as the line nears, that node's level comes to count with the weight of its thickest neighbour. The
        excess is explicit.
        """
        weights = -self._power * self._growth / self._scale * self.weights
        nearness = (self.level < 0) * (1 - self.clearance)
        scale = self._scale + nearness * (self._footprint.largest_around(self._scale) - self._scale)
        return scale**-self._power + self.level * weights, weights

    def past(self) -> Floats:
        """Give 0 at each node until the line has passed it, and 1 once that is half a cell on."""
        drop = self.level + self._footprint.edges.largest_beside(-self.level)
        return np.clip(2 * self.level / (np.maximum(drop, 0) + _CONTACT[1]), 0, 1)

    @cached_property
    def clearance(self) -> Floats:
        """This is 0 on the line, and 1 once that has left a node's area, at the steepest slope inland."""
        level = self.level * self.weights
        rise = self._footprint.edges.largest_beside(level) - level
        return np.minimum(2 * np.abs(level) / np.maximum(rise, 1e-300), 1)

    @cached_property
    def _floating_corners(self) -> Floats:
        """Give the floating fraction of the part of each cell that is nearest each corner.

        It is counted as `forms.flotation.grounded_fraction` counts it.
        """
        shape, corners = self._footprint.shape, (self.level * self.weights)[self._footprint.nodes.cells]
        fractions = (corners < 0).astype(float)
        cut = fractions @ np.ones(corners.shape[1]) % corners.shape[1] > 0
        points = reference_cells.subcells(shape, DIVISIONS[shape])[0]
        basis = reference_cells.lagrange(shape, 1).tabulate(1, points)
        table, nearest = basis @ corners[cut].T, np.isclose(basis[0], basis[0].max(axis=1, keepdims=True))
        across_piece = np.linalg.norm(table[1:], axis=0) / DIVISIONS[shape] + 1e-300
        nearest = nearest / nearest.sum(axis=1, keepdims=True)
        fractions[cut] = np.clip(0.5 - table[0] / across_piece, 0, 1).T @ (nearest / nearest.sum(axis=0))
        return fractions

    @cached_property
    def grounded(self) -> Floats:
        """The fraction of each node's area that is grounded."""
        footprint = self._footprint
        afloat = (
            footprint.nodes.from_corners(footprint.corner_areas * self._floating_corners) / footprint.areas
        )
        return np.round(1 - afloat, 14)

    def _tapered(self, over_sea: Flags) -> Floats:
        """All the floating area melts, but grounded nodes hand their part of it to their floating neighbours.

        So does a node that barely floats, or it would melt itself further afloat. What it takes rises in a
        smooth step, until the line has left its area.
        """
        footprint, taken = self._footprint, over_sea * self.clearance**2 * (3 - 2 * self.clearance)
        due = footprint.nodes.from_corners(footprint.corner_areas * self._floating_corners)
        handed = (1 - taken) * due / np.maximum(footprint.neighbour_sum(taken), 1)
        return taken * (due + footprint.neighbour_sum(handed)) / footprint.areas

    def melting(self, over_sea: Flags, scheme: str) -> Floats:
        """Give the factor on `ocean.melt` at each node, under the scheme that `ocean.subgrid_melt` names."""
        if scheme == "tapered":
            return self._tapered(over_sea)
        if scheme == "flotation":
            return over_sea.astype(float)
        footprint = self._footprint
        wet = over_sea[footprint.nodes.cells]
        cells = wet.all(axis=1) if scheme == "none" else wet.any(axis=1)
        fraction = cells * (self._floating_corners.mean(axis=1) if scheme == "fraction" else 1.0)
        return footprint.nodes.from_corners(footprint.corner_areas * fraction[:, None]) / footprint.areas
