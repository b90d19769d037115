"""The part of a glacier that is solved: the ice, and a rim of bare ground or open sea."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Flags, Floats
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.glacier.thermal import Thermal
from icefem.mesh.inset import Inset
from icefem.mesh.plan import Plan
from icefem.models.shared.flow import Flow, Interior

_TRACE = 0.1
"""Ice thinner than this share of `geometry.min_thickness` need not flow."""
_FEWEST_CELLS = 1000
"""A smaller footprint is solved whole. So is a flowline."""
_FEWEST_NODES = 16
"""In a window, for each rank."""
WORTHWHILE = 0.8
"""A window is laid out only if it needs at most this share of the nodes that it replaces."""


def has_ice(glacier: MeshedGlacier, thickness: Floats) -> Flags:
    """The nodes that a window must surround."""
    return thickness >= _TRACE * glacier.settings.geometry.min_thickness


@dataclass(frozen=True)
class Extent:
    """Where a window lies, and all that decides when it moves. A restart needs it to give the same answer."""

    inner: Flags
    """The window holds the cells round these nodes."""
    loose: Flags
    """The open water at which it may end without a wall."""
    needed: float
    """How many nodes had ice or were beside it, when it was laid out."""
    slack: int
    """The rings of cells that it left for ice that grows."""
    age: int = 0
    """The steps that have been tried in it."""


def extent_for(
    glacier: MeshedGlacier, state: State, ice: Flags, growing: Flags, slack: int, *, floats: bool
) -> Extent | None:
    """Round `ice` and the nodes beside it, with `slack` where it is `growing`. None for a small mesh."""
    footprint, nodes = glacier.footprint, glacier.footprint.nodes
    if not glacier.extruded or footprint.dimension == 1 or footprint.cell_count < _FEWEST_CELLS:
        return None
    near, inner = footprint.beside(ice), ice & growing
    for _ in range(1 + slack):
        inner = footprint.beside(inner)
    inner = (
        inner | near if nodes.anywhere(near) else footprint.scatter(footprint.plan and _first(footprint.plan))
    )
    for _ in range(4 * _FEWEST_NODES):
        if nodes.total(inner) < _FEWEST_NODES * glacier.comm.size:
            inner = footprint.beside(inner)
    loose = np.zeros(len(nodes), dtype=bool)
    if floats and glacier.settings.ocean:
        # An iceberg needs a wall to hold it. So may a shelf on the mesh's edge, which keeps all its sea.
        unheld = inner & ~footprint.edges.reachable(~state.floating | glacier.prescribed.moving, inner)
        moored = footprint.edges.reachable(glacier.on_edge & ice, unheld)
        inner = inner | footprint.edges.reachable(moored, state.floating)
        loose = state.floating & ~footprint.beside(unheld)
    return Extent(inner, loose, nodes.total(near), slack)


def _first(plan: Plan) -> Flags:
    return np.arange(len(plan.points)) == plan.originals[0]


class Window:
    """Its `glacier` is a glacier of its own, which the ranks share evenly. Every method is collective."""

    def __init__(self, whole: MeshedGlacier, state: State, extent: Extent | None) -> None:
        self._whole = self.glacier = whole
        self._inset: Inset | None = None
        self._flows: tuple[Flow, Flow] | None = None
        self._heats: tuple[Thermal, Thermal] | None = None
        """The last of each that was carried over, outside and inside."""
        footprint, nodes = whole.footprint, whole.footprint.nodes
        self.outside = np.zeros(len(nodes))
        """For each node of the whole glacier, the share of its area that is left out."""
        if extent is None or nodes.total(extent.inner) < _FEWEST_NODES * whole.comm.size:
            return
        if nodes.total(footprint.beside(extent.inner)) < WORTHWHILE * nodes.index_map.size_global:
            self._inset = Inset(footprint, extent.inner, extent.loose)
            self.glacier, self.outside = whole.within(self._inset, state), self._inset.outside

    def follow_change(self, state: State) -> None:
        """Take on the whole glacier's present bed and fields."""
        if self._inset:
            self.glacier.follow(self._whole, self._inset, state)

    def surrounds(self, ice: Flags) -> bool:
        """Whether these nodes and their neighbours are all inside."""
        return self._inset is None or not self.is_reached(self._whole.footprint.beside(ice))

    def is_reached(self, ice: Flags) -> bool:
        """Whether any of these nodes is on the window's edge, or beyond."""
        return self._whole.footprint.nodes.anywhere(ice & (self.outside > 0))

    def restrict[T: np.generic](self, values: NDArray[T]) -> NDArray[T]:
        """A nodal array of the window from one of the whole glacier."""
        return self._inset.restrict(values) if self._inset else values

    def extend(self, values: Floats) -> Floats:
        """The reverse, with zeros outside."""
        return self._inset.extend(values) if self._inset else values

    def restrict_cells(self, values: Floats) -> Floats:
        return self._inset.restrict_cells(values) if self._inset else values

    def extend_cells(self, values: Floats) -> Floats:
        return self._inset.extend_cells(values) if self._inset else values

    def restrict_state(self, state: State) -> State:
        if self._inset is None:
            return state
        if state.thermal and not (self._heats and self._heats[0] is state.thermal):
            self._heats = state.thermal, state.thermal.moved(self.restrict)
        heave, front = (None if each is None else self.restrict(each) for each in (state.heave, state.front))
        inside = self.glacier.state(
            state.time, self.restrict(state.thickness), self._heats and self._heats[1], heave
        )
        return replace(inside, front=front)

    def extend_heat(self, thermal: Thermal, beyond: Floats) -> Thermal:
        """The ice that is left out gets this temperature, all the way down."""
        if self._inset is None:
            return thermal
        whole = thermal.moved(self.extend)
        whole.excess[self.outside == 1] = beyond[self.outside == 1, None]
        self._heats = whole, thermal
        return whole

    def on_levels(self, flow: Flow) -> Floats:
        """`Flow.on_levels` in the window, for a flow of the whole glacier."""
        levels = len(self.glacier.levels)
        if self._flows and self._flows[0] is flow:
            return self._flows[1].on_levels(levels)
        return self.restrict(flow.on_levels(levels))

    def restrict_flow(self, flow: Flow) -> Flow:
        """As much of a flow as a step needs."""
        if self._inset is None:
            return flow
        surface, mean, discharge = map(self.restrict, (flow.surface, flow.mean, flow.discharge))
        return replace(
            flow, surface=surface, mean=mean, fluxes=self.restrict_cells(flow.fluxes), discharge=discharge
        )

    def extend_flow(self, flow: Flow) -> Flow:
        if self._inset is None:
            return flow

        def columns(values: Floats) -> Floats:
            by_column = values.reshape(len(self.glacier.footprint.nodes), -1)
            return self.extend(by_column).reshape(-1, *values.shape[1:])

        def by_layer(values: Floats) -> Floats:
            by_cell = values.reshape(len(self.glacier.footprint.nodes.cells), -1)
            return self.extend_cells(by_cell).reshape(-1, *values.shape[1:])

        def recover(_whole: Flow) -> Interior:
            inside: Any = flow.interior
            scalars = {name: columns(values) for name, values in inside.scalars.items()}
            quadratic = inside.quadratic and (lambda points: by_layer(inside.quadratic(points)))
            return Interior(columns(inside.velocity), self.extend(inside.w_surface), scalars, quadratic)

        whole = Flow(
            self.extend(flow.surface),
            self.extend(flow.basal),
            self.extend(flow.mean),
            self.extend_cells(flow.fluxes),
            self.extend(flow.discharge),
            recover,
            None if flow.unknowns is None else self.extend(flow.unknowns),
            lambda: self.extend(flow.on_levels(len(self.glacier.levels))),
            None if flow.heave is None else self.extend(flow.heave),
        )
        if self._heats:
            self._flows = whole, flow
        return whole
