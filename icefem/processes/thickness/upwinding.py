"""The correction that makes a stress balance's own flux monotone.

That flux is centred, so it overshoots at a step in the thickness. The correction turns it into the flux of
Kurganov and Tadmor (2000). The thickness at the middle of each edge is reconstructed from both its ends. Ice
crosses with the mean of the two values, and their difference is damped at the speed of the ice. Along the
flow that is upwinding. Across it, it removes the stripes that nothing else does.

Each reconstruction is QUICK's (Leonard 1979), within Sweby's (1984) bounds along the edge, and within the
range of the node's neighbours. So it is of second order where the ice is smooth, and makes no new extremum on
any mesh. Sweby's bounds would double the slope that leads up to a step, such as melt makes at a grounding
line, and too little ice would pass. So as the step grows, the bound falls to that slope itself.
"""

from dataclasses import dataclass

import numpy as np

from icefem.arrays import Flags, Floats, Indices
from icefem.core.state import State


def _minmod(one: Floats, other: Floats) -> Floats:
    """Give the smaller of two values, or zero where their signs differ."""
    return np.minimum(np.maximum(one, np.minimum(other, 0)), np.maximum(other, 0))


@dataclass(frozen=True)
class Carrier:
    """How a velocity moves a layer a metre thick along each edge."""

    centred: Floats
    """The model's own flux, from the values at the cell's corners, as (cells, edges, corners)."""
    of_tails: Floats
    of_heads: Floats
    """The monotone flux, from the values on either side of the edge's middle."""


@dataclass(frozen=True)
class _Reconstructed:
    """A nodal field at the corners of each cell, and at the middle of each edge as seen from its two ends."""

    corners: Floats
    tails: Floats
    heads: Floats

    def correction(self, carrier: Carrier) -> Floats:
        centred = np.einsum("kec,kc->ke", carrier.centred, self.corners)
        return carrier.of_tails * self.tails + carrier.of_heads * self.heads - centred


class Upwinding:
    """The correction for one state. Every method is collective.

    Slopes are averaged `within` these cells. Without `high_order`, the upwinding is of first order.
    """

    def __init__(self, state: State, within: Flags | None, *, high_order: bool) -> None:
        self._glacier, self._footprint, self._state = state.glacier, state.glacier.footprint, state
        self._within, self._high_order = within, high_order
        self._thickness = self._reconstruct(state.thickness)
        self._surface = self._reconstruct(state.bed + state.thickness) if high_order else None

    def carrier(self, velocity: Floats, centred: Floats) -> Carrier:
        crossing = centred @ np.ones(centred.shape[2])
        speed = np.abs(crossing)
        if self._footprint.dimension == 2:
            speed = np.sqrt(crossing**2 + self._footprint.crossing(velocity[:, ::-1] * [1, -1]) ** 2)
        return Carrier(centred, (crossing + speed) / 2, (crossing - speed) / 2)

    def _reconstruct(self, values: Floats) -> _Reconstructed:
        footprint, edges = self._footprint, self._footprint.edges
        corners, tails, heads = values[footprint.nodes.cells], values[edges.tails], values[edges.heads]
        if not self._high_order:
            return _Reconstructed(corners, tails, heads)
        rise, gradient = heads - tails, footprint.gradient(values, self._within)
        # Where ice is prescribed, an extremum is no overshoot. So ice enters at second order.
        unbounded = np.where(self._glacier.prescribed.nodes, np.inf, 0)
        below = np.maximum(values + edges.largest_beside(-values), unbounded)
        above = np.maximum(edges.largest_beside(values) - values, unbounded)

        def half_rise(nodes: Indices, if_rising: Floats, if_falling: Floats) -> Floats:
            beyond = 2 * edges.along(gradient.take(nodes, axis=0)) - rise
            room = np.where(rise > 0, if_rising[nodes], if_falling[nodes])
            least = np.abs(_minmod(rise, beyond))
            one_sided = np.abs(beyond) / 2 * (1 + least / (np.abs(rise) + 1e-300))
            bound = np.minimum(np.minimum(least, one_sided), room)
            return np.minimum(np.maximum((beyond + 3 * rise) / 8, -bound), bound)

        return _Reconstructed(
            corners,
            tails + half_rise(edges.tails, below, above),
            heads - half_rise(edges.heads, above, below),
        )

    def of_thickness(self, carrier: Carrier) -> Floats:
        """Give the volume a year to add along each edge.

        A rough bed under a smooth surface makes the thickness rough, and that must stay. So grounded ice gets
        only the part of the correction that its surface needs too.
        """
        correction = self._thickness.correction(carrier)
        if self._surface is None:
            return correction
        grounded = ~self._state.floating[self._footprint.nodes.corners].any(axis=0)
        return np.where(grounded[:, None], _minmod(correction, self._surface.correction(carrier)), correction)

    def of_base(self, carrier: Carrier) -> Floats:
        """Give the base's correction. It spares a rough bed, and passes no roughness to a shelf."""
        base, gap = self._state.base, self._state.base - self._state.bed
        return _minmod(*(self._reconstruct(each).correction(carrier) for each in (base, gap)))
