"""The part of a glacier that is solved: the ice, and a rim of bare ground or open sea."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Flags, Floats
from icefem.core.flow import Flow, Interior
from icefem.core.glacier import MeshedGlacier
from icefem.core.process import Update
from icefem.core.state import State
from icefem.core.transfer import Transfer
from icefem.core.variables import Declared
from icefem.mesh.submesh import Submesh
from icefem.parallel import largest

_TRACE = 0.1
"""Ice thinner than this fraction of `geometry.min_thickness` need not flow."""
FEWEST_CELLS = 1000
"""A smaller footprint is solved whole. So is a flowline."""
_FEWEST_NODES = 16
"""A window has at least so many nodes for each rank."""
WORTHWHILE = 0.8
"""A window is laid out again only if it needs at most this fraction of the nodes of the last."""
_NEARLY_ALL = 0.9
"""There is none if it would need more than this fraction of the mesh. A graded mesh has few nodes at sea."""
WINDOW = Declared(
    "step_window", "1", "1 where it was solved, plus 2 over open water that needs no wall", transfer="dropped"
)


def has_ice(glacier: MeshedGlacier, thickness: Floats) -> Flags:
    """Find the nodes that a window must surround."""
    return thickness >= _TRACE * glacier.settings.geometry.min_thickness


@dataclass(frozen=True)
class ActiveRegion:
    """Where a window lies, and all that decides when it moves. A restart needs it to give the same answer."""

    inner: Flags
    """The window holds the cells round these nodes."""
    loose: Flags
    """The open water at which it may end without a wall."""
    needed: float
    """This is how many nodes had ice or were beside it, when it was laid out."""
    slack: int
    """The rings of cells that it left for ice that grows."""
    age: int = 0
    """The steps that have been tried in it."""

    def noted(self) -> Update:
        scalars = {"window_needed": self.needed, "window_slack": self.slack, "window_age": self.age}
        return Update({WINDOW.name: self.inner + 2.0 * self.loose}, scalars)

    @classmethod
    def noted_in(cls, state: State) -> "ActiveRegion | None":
        if WINDOW.name not in state.fields:
            return None
        loose, inner = np.divmod(state[WINDOW.name], 2)
        needed, slack, age = (state.scalars[f"window_{name}"] for name in ("needed", "slack", "age"))
        return cls(inner > 0, loose > 0, needed, int(slack), int(age))


def active_region(
    state: State, ice: Flags, growing: Flags, slack: int, *, floats: bool
) -> ActiveRegion | None:
    """Surround `ice` and the nodes beside it, with `slack` where it is `growing`. A small mesh needs none."""
    glacier, footprint, nodes = state.glacier, state.glacier.footprint, state.glacier.footprint.nodes
    if not glacier.extruded or footprint.dimension == 1 or footprint.cell_count < FEWEST_CELLS:
        return None
    near, inner = footprint.beside(ice), ice & growing
    for _ in range(1 + slack):
        inner = footprint.beside(inner)
    is_first = footprint.labels == -largest(glacier.comm, -footprint.labels)
    inner = inner | near if nodes.anywhere(near) else is_first
    for _ in range(4 * _FEWEST_NODES):
        if nodes.total(inner) < _FEWEST_NODES * glacier.comm.size:
            inner = footprint.beside(inner)
    loose = np.zeros(len(nodes), dtype=bool)
    if floats and glacier.settings.ocean:
        # An iceberg needs a wall to hold it. So may a shelf on the mesh's edge, which keeps all its sea.
        # Ice that only touches a shoal has all but no drag, and counts as an iceberg.
        aground = ~state.floating & (state.grounding_line.grounded > 0.5)
        unheld = inner & ~footprint.edges.reachable(aground | glacier.prescribed.moving, inner)
        moored = footprint.edges.reachable(glacier.on_edge & ice, unheld)
        inner = inner | footprint.edges.reachable(moored, state.floating)
        loose = state.floating & ~footprint.beside(unheld)
    return ActiveRegion(inner, loose, nodes.total(near), slack)


class Window:
    """Its `glacier` is a glacier of its own, which the ranks share evenly. Every method is collective."""

    def __init__(self, state: State, region: ActiveRegion | None) -> None:
        self._whole = self.glacier = whole = state.glacier
        self._submesh: Submesh | None = None
        self._flows: tuple[Floats, Flow] | None = None
        """The surface velocity of the last flow that was extended, and that flow as it is inside."""
        footprint, nodes = whole.footprint, whole.footprint.nodes
        self.outside = np.zeros(len(nodes))
        """The fraction of each node's area in the whole glacier that is left out."""
        if region is None or nodes.total(region.inner) < _FEWEST_NODES * whole.comm.size:
            return
        if nodes.total(footprint.beside(region.inner)) < _NEARLY_ALL * nodes.index_map.size_global:
            self._submesh = submesh = Submesh(footprint, region.inner, region.loose)
            self._transfer, self.outside = Transfer(submesh.restrict), submesh.outside
            self.glacier = whole.within(submesh, state)
            self.glacier.first = self.restrict_state(state)

    def follow_change(self, state: State) -> None:
        """Take on the whole glacier's present inputs."""
        if self._submesh:
            self.glacier.follow(self._whole, self._submesh, state)

    def surrounds(self, ice: Flags) -> bool:
        """Say whether these nodes and their neighbours are all inside."""
        return self._submesh is None or not self.is_reached(self._whole.footprint.beside(ice))

    def is_reached(self, ice: Flags) -> bool:
        """Say whether any of these nodes is on the window's edge, or beyond."""
        return self._whole.footprint.nodes.anywhere(ice & (self.outside > 0))

    def restrict[T: np.generic](self, values: NDArray[T]) -> NDArray[T]:
        """Make a nodal array of the window from one of the whole glacier."""
        return self._submesh.restrict(values) if self._submesh else values

    def extend(self, values: Floats) -> Floats:
        """Make a nodal array of the whole glacier, with zeros outside the window."""
        return self._submesh.extend(values) if self._submesh else values

    def restrict_cells(self, values: Floats) -> Floats:
        return self._submesh.restrict_cells(values) if self._submesh else values

    def extend_cells(self, values: Floats) -> Floats:
        return self._submesh.extend_cells(values) if self._submesh else values

    def restrict_state(self, state: State) -> State:
        if self._submesh is None:
            return state
        fields = self._transfer(state.fields, self._whole.variables)
        return State(self.glacier, state.time, fields, state.scalars, state.span)

    def restrict_flow(self, flow: Flow) -> Flow:
        """Give as much of a flow as a step needs."""
        if self._submesh is None:
            return flow
        if self._flows and self._flows[0] is flow.surface:
            return self._flows[1]
        surface, basal, mean = map(self.restrict, (flow.surface, flow.basal, flow.mean))
        return Flow(
            surface,
            basal,
            mean,
            self.restrict_cells(flow.fluxes),
            self.restrict(flow.discharge),
            flow.recover,
            columns=lambda: self.restrict(flow.on_levels(len(self.glacier.levels))),
        )

    def extend_flow(self, flow: Flow) -> Flow:
        if self._submesh is None:
            return flow

        def columns(values: Floats) -> Floats:
            by_column = values.reshape(len(self.glacier.footprint.nodes), -1)
            return self.extend(by_column).reshape(-1, *values.shape[1:])

        def by_layer(values: Floats) -> Floats:
            by_cell = values.reshape(len(self.glacier.footprint.nodes.cells), -1)
            return self.extend_cells(by_cell).reshape(-1, *values.shape[1:])

        def recover(_whole: Flow) -> Interior:
            inside: Any = flow.recover(flow)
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
        self._flows = whole.surface, flow
        return whole
