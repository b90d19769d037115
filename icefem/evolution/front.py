"""Ice fronts that face open water inside the mesh.

A front crosses a node's area by filling it (Albrecht et al. 2011). The node's thickness is the mean over that
area, so it rises from nothing to the thickness of the ice that feeds it. Until then the node passes on no
thicker ice than its downstream neighbour has, as in the donor-acceptor method (Hirt and Nichols 1981), and so
none to open water. What it cannot hold overflows, across as many nodes as the step needs.
"""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.evolution.breakup import too_thin
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import NO_ICE, State
from icefem.mesh.contour import enclosed

_OPEN = 0.1
"""Ice this much thinner than the floating ice beside it is open water."""
_FOUND: WeakKeyDictionary[State, Flags] = WeakKeyDictionary()


def front_nodes(glacier: MeshedGlacier, state: State) -> Flags:
    """Open water, and the floating nodes beside it, but for those at which the ice is prescribed.

    Ice that is `too_thin` is left out, since it passes on at once and calves.
    Under a calving law, grounded nodes in the sea count too, and so do all that its front cuts.
    """
    if state not in _FOUND:
        _FOUND[state] = (
            _front_nodes(glacier, state) & ~glacier.prescribed.nodes
            if glacier.settings.ocean
            else state.floating
        )
    return _FOUND[state]


def _front_nodes(glacier: MeshedGlacier, state: State) -> Flags:
    edges, afloat = glacier.footprint.edges, state.thickness * state.floating
    least = np.maximum(_OPEN * edges.largest_beside(afloat), glacier.settings.geometry.min_thickness)
    water = state.floating & (state.thickness < least)
    if not (glacier.footprint.nodes.anywhere(water) or glacier.settings.calving):
        return water
    beside = (edges.largest_beside(water.astype(float)) > 0) & ~too_thin(glacier, state)
    if not glacier.settings.calving:
        return water | (state.floating & beside)
    cut = state.front is not None and enclosed(glacier.footprint, state.front) < 1
    return water | ((glacier.bed < state.sea_level) & (beside | cut))


class Front:
    """The fronts of one state."""

    def __init__(self, glacier: MeshedGlacier, state: State) -> None:
        self._footprint, self._thickness = glacier.footprint, state.thickness
        self.nodes = front_nodes(glacier, state)
        self._calves = too_thin(glacier, state) & ~self.nodes
        self._grounded = state.thickness * (~state.floating & ~self.nodes)
        self.exists = glacier.footprint.nodes.anywhere(self.nodes)
        self.cells: Flags = self.nodes[glacier.footprint.nodes.cells.T].any(axis=0) & glacier.extruded
        """The cells in which ice moves by this module's rules."""
        self.full = state.effective_thickness
        """At the front's nodes, the thickness of the ice on the part that it covers."""
        self.cover = np.ones(len(self.nodes))
        """The share of each node's area that is not open water."""
        if self.exists:
            self.full = np.maximum(
                glacier.footprint.edges.largest_beside(state.thickness), state.effective_thickness
            )
            self.cover[self.nodes] = (state.thickness / self.full)[self.nodes]

    @cached_property
    def at_line(self) -> Flags:
        """The front's nodes beside grounded ice. Collective."""
        return self.nodes & (self._footprint.edges.largest_beside(self._grounded) > 0)

    def crossing(self, velocity: Floats, melting: Flags) -> Floats:
        """`Footprint.crossing`. Ice that is about to calve leaves at its own velocity, as through a wall.

        So does grounded ice beside a front that is `melting`. Melt can hold a front there for ever, and the
        front's higher speed would drain that ice afloat.
        """
        cells = self._footprint.nodes.cells
        held = (self.nodes & melting)[cells.T].any(axis=0) & self._grounded[cells.T].any(axis=0)
        at_corners, outlets = velocity[cells], self._calves[cells].any(axis=1) | held
        weights = (
            np.where(held[:, None], self._grounded[cells], self._thickness[cells])[outlets, :, None] + 1e-100
        )
        weights /= weights.sum(axis=1, keepdims=True)
        at_corners[outlets] = (weights * at_corners[outlets]).sum(axis=1, keepdims=True)
        return self._footprint.crossing(at_corners)

    def released(self, crossing: Floats) -> Floats:
        """The share of its thickness that the upstream end of each edge passes on."""
        edges = self._footprint.edges
        donor, acceptor = (edges.upstream(self._thickness, way) for way in (crossing, -crossing))
        holds = edges.upstream(self.nodes, crossing) & edges.upstream(self.nodes, -crossing)
        return np.where(holds, np.minimum(acceptor / np.maximum(donor, 1e-300), 1), 1)

    def overflow(self, thickness: Floats, velocity: Floats, share: Floats, step: float) -> Floats:
        """The volumes to pass along edges, so that no front node is thicker than the ice that feeds it.

        `thickness` is what the step would leave without them, and `share` is what the bed lets through.
        """
        footprint, edges, areas = self._footprint, self._footprint.edges, self._footprint.areas
        thickness, passed, gone = np.maximum(thickness, 0), np.zeros(share.shape), np.zeros(len(areas))
        # Further out, the stress balance has only the velocity of the layer that stands in for open water.
        known = footprint.beside(~self.nodes | (self._thickness > 0))
        while True:
            crossing = step * share * self.cells[:, None] * footprint.crossing(velocity)
            donor = edges.upstream(thickness, crossing)
            feeding = edges.received(crossing * donor**2) / np.maximum(
                edges.received(crossing * donor), 1e-300
            )
            withheld = crossing * (1 - self.released(crossing))
            outlet = edges.sent(withheld)
            # No more overflows than an implicit upwind step would have carried off.
            most = (outlet * thickness - gone) / (areas + outlet)
            excess = np.minimum(thickness - feeding, most)
            excess = np.where(excess > NO_ICE, excess * areas, 0)
            if not footprint.nodes.anywhere(excess):
                return passed
            spill = withheld * edges.upstream(excess / np.maximum(outlet, 1e-300), withheld)
            thickness, passed, gone = thickness + edges.gain(spill) / areas, passed + spill, gone + excess
            velocity, known = self._extended(velocity, known)

    def _extended(self, velocity: Floats, known: Flags) -> tuple[Floats, Flags]:
        """The velocity carried one node further out to sea."""
        footprint = self._footprint
        count = footprint.neighbour_sum(known.astype(float))
        mean = np.column_stack([footprint.neighbour_sum(known * along) for along in velocity.T])
        reached = ~known & (count > 0)
        return np.where(reached[:, None], mean / np.maximum(count, 1)[:, None], velocity), known | reached
