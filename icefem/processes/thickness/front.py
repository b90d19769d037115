"""Ice fronts that face open water inside the mesh, for the thickness equation and for any law that moves
them.

A front crosses a node's area by filling it (Albrecht et al. 2011). The node's thickness is the mean over that
area, so it rises from nothing to the thickness of the ice that feeds it. Until then the node passes on no
thicker ice than its downstream neighbour has, as in the donor-acceptor method (Hirt and Nichols 1981), and so
none to open water. What it cannot hold overflows, across as many nodes as the step needs.
"""

import copy
from functools import cached_property

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.core.forcing import over_sea
from icefem.core.state import NO_ICE, State
from icefem.mesh.contour import enclosed
from icefem.mesh.edges import Edges
from icefem.processes.thickness.spreading import as_if_whole

LEVEL_SET = "step_front"
"""A law keeps its front's `level` in the state under this name, since that is finer than the cover tells."""
MELTED_BACK = "step_melted_back"
"""Under this name it keeps the thickness that melt took from the front in the last step."""
_OPEN = 0.1
"""Ice this much thinner than the floating ice beside it is open water."""


class Front:
    """The fronts of one state. Every property and method is collective."""

    def __init__(self, state: State) -> None:
        self._state, self._glacier = state, state.glacier
        self._footprint, self._thickness = state.glacier.footprint, state.thickness

    @classmethod
    def of(cls, state: State) -> "Front":
        if cls not in state.cache:
            twin = copy.copy(state)  # The state and its own cache would make a cycle, and be freed late.
            twin.cache = {}
            state.cache[cls] = cls(twin)
        return state.cache[cls]

    @cached_property
    def full(self) -> Floats:
        """The thickness of the ice on the part of each node that it covers."""
        return np.maximum(self._thickest, self._state.effective_thickness)

    @cached_property
    def _thickest(self) -> Floats:
        return np.maximum(self._footprint.edges.largest_beside(self._thickness), self._thickness)

    @cached_property
    def too_thin(self) -> Flags:
        """The floating nodes under `ocean.calving_thickness`, when they are full."""
        least = self._glacier.settings.ocean and self._glacier.settings.ocean.calving_thickness
        return (
            self._state.floating & (self._thickest < least) if least else np.zeros(len(self._thickness), bool)
        )

    @cached_property
    def nodes(self) -> Flags:
        """Open water and the floating nodes beside it, but for those at which the ice is prescribed.

        Ice that is `too_thin` counts as open water, unless the grounded ice reaches its node's area. Under a
        law, grounded nodes in the sea count too, and so do all that its level set cuts.
        """
        state, glacier, edges = self._state, self._glacier, self._footprint.edges
        if not glacier.settings.ocean:
            return state.floating
        afloat = edges.largest_beside(state.thickness * state.floating)
        found = state.floating & (
            state.thickness < np.maximum(_OPEN * afloat, glacier.settings.geometry.min_thickness)
        )
        if self._footprint.nodes.anywhere(self.too_thin):
            reach = edges.largest_beside(state.grounding_line.clearance * ~state.floating)
            found |= self.too_thin & (reach < 1)
        if LEVEL_SET in glacier.owned or self._footprint.nodes.anywhere(found):
            beside = (edges.largest_beside(found.astype(float)) > 0) & ~self.too_thin
            cut = LEVEL_SET in state.fields and enclosed(self._footprint, state[LEVEL_SET]) < 1
            found |= (state.bed < state.sea_level if LEVEL_SET in glacier.owned else state.floating) & (
                beside | cut
            )
        return found & ~glacier.prescribed.nodes

    @cached_property
    def exists(self) -> bool:
        return self._footprint.nodes.anywhere(self.nodes)

    @cached_property
    def cells(self) -> Flags:
        """The cells in which ice moves by this module's rules."""
        return self.nodes[self._footprint.nodes.corners].any(axis=0) & self._glacier.extruded

    @cached_property
    def cover(self) -> Floats:
        """The fraction of each node's area that is not open water."""
        return (
            np.where(self.nodes, self._thickness / self.full, 1) if self.exists else np.ones(len(self.nodes))
        )

    @cached_property
    def open_sea(self) -> Flags:
        return over_sea(self._state) & (self._thickness < self._state.effective_thickness)

    @cached_property
    def level(self) -> Floats:
        """A level set that is zero where the thickness has the front, and negative in the open sea."""
        beside, state = self._footprint.edges.largest_beside, self._state
        partial = (beside(self.open_sea.astype(float)) > 0) & (state.bed < state.sea_level)
        cover = np.where(partial, self._thickness / self.full, 1) * ~self.open_sea
        beyond = (cover == 1) * -beside(-cover) - (cover == 0) * (1 - beside(cover))
        return self._footprint.widths * (cover - 0.5 + beyond)

    @cached_property
    def at_line(self) -> Flags:
        """The front's nodes beside grounded ice."""
        grounded = self._thickness * (~self._state.floating & ~self.nodes)
        return self.nodes & (self._footprint.edges.largest_beside(grounded) > 0)

    def crossing(self, velocity: Floats, wedges: Flags) -> Floats:
        """Give `Footprint.crossing`, but let ice that melts or breaks off leave as if its shelf went on."""
        footprint, edges, thickness = self._footprint, self._footprint.edges, self._thickness
        crossing = footprint.crossing(velocity)
        outlets = np.flatnonzero(self.cells & (wedges | self.too_thin)[footprint.nodes.corners].any(axis=0))
        if not footprint.nodes.anywhere(len(outlets)):
            return crossing
        corners = footprint.nodes.corners.take(outlets, axis=1)
        weights, plain = (thickness * ~self.nodes)[corners][..., None] + 1e-100, crossing[outlets]
        mean = (weights * velocity.take(corners, axis=0)).sum(axis=0) / weights.sum(axis=0)
        own = footprint.crossing(np.repeat(mean[:, None], len(corners), axis=1), outlets)
        donors, acceptors = edges.among(outlets).directed(plain)
        gain, middle = as_if_whole(
            self._state, self._thickest[donors], thickness[donors], thickness[acceptors]
        )
        leaving = (own + gain * (plain - own)) * middle
        crossing[outlets] = np.where(self.nodes[donors], plain, leaving * (leaving * plain > 0))
        return crossing

    def released(self, edges: Edges, crossing: Floats, wedges: Flags) -> Floats:
        """Give the fraction of its thickness that the upstream end of each edge passes on.

        Ice that is about to break off passes on at once, and so do `wedges`.
        """
        (donors, acceptors), thickness = edges.directed(crossing), self._thickness
        holds = (self.nodes & ~wedges & ~self.too_thin)[donors] & self.nodes[acceptors]
        return np.where(holds, np.minimum(thickness[acceptors] / np.maximum(thickness[donors], 1e-300), 1), 1)

    def overflow(
        self, thickness: Floats, velocity: Floats, limiter: Floats, step: float, wedges: Flags
    ) -> Floats:
        """Give the volumes to pass along edges, so that no front node is thicker than the ice that feeds it.

        `thickness` is what the step would leave without them, and `limiter` is what the bed lets through.
        """
        footprint, cells, areas = self._footprint, np.flatnonzero(self.cells), self._footprint.areas
        thickness, passed, gone = np.maximum(thickness, 0), np.zeros(limiter.shape), np.zeros(len(areas))
        edges, opening, spilt = footprint.edges.among(cells), step * limiter[cells], passed[cells]
        # Further out, the stress balance has only the velocity of the layer that stands in for open water.
        known = footprint.beside(~self.nodes | (self._thickness > 0))
        while True:
            crossing = opening * footprint.crossing(velocity, cells)
            donor = edges.upstream(thickness, crossing)
            feeding = edges.received(crossing * donor**2) / np.maximum(
                edges.received(crossing * donor), 1e-300
            )
            withheld = crossing * (1 - self.released(edges, crossing, wedges))
            outlet = edges.sent(withheld)
            # No more overflows than an implicit upwind step would have carried off.
            most = (outlet * thickness - gone) / (areas + outlet)
            excess = np.minimum(thickness - feeding, most)
            excess = np.where(excess > NO_ICE, excess * areas, 0)
            if not footprint.nodes.anywhere(excess):
                passed[cells] = spilt
                return passed
            spill = withheld * edges.upstream(excess / np.maximum(outlet, 1e-300), withheld)
            thickness, spilt, gone = thickness + edges.gain(spill) / areas, spilt + spill, gone + excess
            velocity, known = self.extended(velocity, known)

    def extended(self, values: Floats, known: Flags, rings: int = 1) -> tuple[Floats, Flags]:
        """Carry each column out to sea from where it is known, and say where it is known then."""
        beside = self._footprint.neighbour_sum
        for _ in range(rings):
            count = beside(known.astype(float))
            sums, reached = np.column_stack([beside(known * each) for each in values.T]), ~known & (count > 0)
            values = np.where(reached[:, None], sums / np.maximum(count, 1)[:, None], values)
            known = known | reached
        return values, known
