"""The part of a site that is solved: the ice, and a rim of bare ground or open sea."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Flags, Floats
from icefem.mesh.inset import Inset
from icefem.models.flow import Flow, Interior
from icefem.models.site import Site, State

_TRACE = 0.1
"""Ice thinner than this share of `geometry.min_thickness` need not flow."""
_FEWEST_CELLS = 1000
"""A smaller footprint is solved whole. So is a flowline."""
_FEWEST_NODES = 16
"""In a window, for each rank."""
_WORTHWHILE = 0.9
"""A window leaves out the rest of the nodes, or none."""
_ROOMY = 0.8
"""A window is too large once the ice needs less than this share of what it first did."""


def has_ice(site: Site, thickness: Floats) -> Flags:
    """The nodes that a window must surround."""
    return thickness >= _TRACE * site.glacier.geometry.min_thickness


def _widened(site: Site, nodes: Flags, rings: int) -> Flags:
    for _ in range(rings):
        nodes = site.footprint.beside(nodes)
    return nodes


class Window:
    """It holds the cells round the nodes beside `ice`, and `slack` more rings of them where that is `growing`.

    Its `site` is a site of its own, which the ranks share evenly. `floats` says whether the model can float
    ice. Every method is collective.
    """

    def __init__(
        self, whole: Site, state: State, ice: Flags, growing: Flags, slack: int, *, floats: bool
    ) -> None:
        self._whole = self.site = whole
        self._inset: Inset | None = None
        footprint, nodes = whole.footprint, whole.footprint.nodes
        self._needed = 0.0
        self.outside = np.zeros(len(nodes))
        """For each node of the whole site, the share of its area that is left out."""
        if not whole.extruded or footprint.dimension == 1 or footprint.cell_count < _FEWEST_CELLS:
            return
        near = footprint.beside(ice)
        self._needed = nodes.total(near)
        inner = _widened(whole, ice & growing, 1 + slack) | near
        if not self._needed:
            inner = nodes.numbers == 0
        for _ in range(4 * _FEWEST_NODES):
            if nodes.total(inner) >= _FEWEST_NODES * whole.comm.size:
                break
            inner = footprint.beside(inner)
        else:
            return
        loose = np.zeros(len(nodes), dtype=bool)
        if floats and whole.glacier.ocean:
            inner, loose = self._at_sea(state, inner)
        if nodes.total(footprint.beside(inner)) < _WORTHWHILE * nodes.index_map.size_global:
            self._inset = Inset(footprint, inner, loose)
            self.site, self.outside = whole.within(self._inset, state), self._inset.outside

    def _at_sea(self, state: State, inner: Flags) -> tuple[Flags, Flags]:
        """The inner nodes, and the water at which the window may end without a wall.

        An iceberg needs a wall to hold it. So may a shelf that only the mesh's edge holds, and it keeps the sea.
        """
        whole, edges = self._whole, self._whole.footprint.edges
        unheld = inner & ~edges.reachable(~state.floating, inner)
        moored = edges.reachable(whole.on_edge & has_ice(whole, state.thickness), unheld)
        inner = inner | edges.reachable(moored, state.floating)
        return inner, state.floating & ~whole.footprint.beside(unheld)

    def surrounds(self, ice: Flags) -> bool:
        """Whether these nodes and their neighbours are all inside."""
        return self._inset is None or not self.is_reached(self._whole.footprint.beside(ice))

    def is_reached(self, ice: Flags) -> bool:
        """Whether any of these nodes is on the window's edge, or beyond."""
        return self._whole.footprint.nodes.anywhere(ice & (self.outside > 0))

    def is_roomy(self, ice: Flags) -> bool:
        """Whether the ice has shrunk enough to pay for a new window."""
        footprint = self._whole.footprint
        return self._needed > 0 and footprint.nodes.total(footprint.beside(ice)) < _ROOMY * self._needed

    def restrict[T: np.generic](self, values: NDArray[T]) -> NDArray[T]:
        """A nodal array of the window from one of the whole site."""
        return self._inset.restrict(values) if self._inset else values

    def extend(self, values: Floats) -> Floats:
        """The reverse, with zeros outside."""
        return self._inset.extend(values) if self._inset else values

    def restrict_cells(self, values: Floats) -> Floats:
        return self._inset.restrict_cells(values) if self._inset else values

    def extend_cells(self, values: Floats) -> Floats:
        return self._inset.extend_cells(values) if self._inset else values

    def restrict_state(self, state: State) -> State:
        return self.site.state(state.time, self.restrict(state.thickness)) if self._inset else state

    def restrict_flow(self, flow: Flow) -> Flow:
        """As much of a flow as a step needs."""
        nodal = {name: self.restrict(getattr(flow, name)) for name in ("surface", "mean", "discharge")}
        return replace(flow, fluxes=self.restrict_cells(flow.fluxes), **nodal)

    def extend_flow(self, flow: Flow) -> Flow:
        if self._inset is None:
            return flow

        def columns(values: Floats) -> Floats:
            by_column = values.reshape(len(self.site.footprint.nodes), -1)
            return self.extend(by_column).reshape(-1, *values.shape[1:])

        def recover(_whole: Flow) -> Interior:
            inside = flow.interior
            scalars = {name: columns(values) for name, values in inside.scalars.items()}
            return Interior(columns(inside.velocity), self.extend(inside.w_surface), scalars)

        return Flow(
            *map(self.extend, (flow.surface, flow.basal, flow.mean)),
            self.extend_cells(flow.fluxes),
            self.extend(flow.discharge),
            recover,
            None if flow.unknowns is None else self.extend(flow.unknowns),
        )
