"""How much of each cell's ice the bed lets through, and which slope drives it.

Bed plus thickness, interpolated across a cell, has a slope wherever a bare corner stands above the ice,
though the ice itself may be level. As in the hydrostatic reconstruction of shallow-water schemes (Audusse et
al. 2004), each edge is therefore judged by its opening: the height of its higher surface over its higher bed.
The flux along an edge and the slope that drives it are scaled alike, so both vanish where the opening does.
Where the thickness changes gently from node to node, nothing is scaled, however steep the bed.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from icefem.arrays import Floats
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import NUDGE, State

_WIDENING = 4.0
"""An edge carries ice up to this many times as thick as its opening."""
_TINY = 1e-5
"""The thickening (m) by which an inversion's gradient differences the shares."""
_CLIFF = 2.0
"""An edge holds a cliff if its bed is this many times steeper than any above its top or below its foot."""


@dataclass(frozen=True)
class Openings:
    """How far each edge is open, as arrays of (cells, edges)."""

    limiter: Floats
    """The part of the model's flux that gets through. Beside a blocked edge it may exceed 1."""
    rise: Floats
    """The rise of the surface from tail to head, as far as it drives the ice (m)."""


class Rock:
    """The sills and cliffs of some cells.

    `bed` is at the edges' ends, as (2, cells, edges). `usual` is the rise beyond which an edge is a cliff.
    """

    def __init__(self, bed: Floats, usual: Floats) -> None:
        self.bed, self.usual = bed, usual
        self._sill, rise = bed.max(axis=0), bed[1] - bed[0]
        self._relief = self._sill - reduce(np.minimum, bed.min(axis=0).T)[:, None]
        height = np.abs(rise) - usual
        self._cliffs = np.nonzero(height > 0)
        self._height, self._top = height[self._cliffs], (rise > 0)[self._cliffs].astype(int)

    def openings(self, thickness: Floats, surface: Floats, carried: Floats, *, stretches: bool) -> Openings:
        """The thickness and surface are at the edges' ends, and `carried` is `State.cell_thickness`."""
        rise = surface[1] - surface[0]
        opening = np.maximum(surface.max(axis=0) - self._sill, 0)
        limiter = np.minimum(_WIDENING * opening / carried, 1)

        # The ice at the foot of a cliff is no part of the flow over its lip. Ice that stretches hangs down
        # the face and pulls (Chen and Noelle 2017); other ice falls freely. A cliff under more than its own
        # height of ice is a slope like any other.
        cliffs, top, foot = self._cliffs, (self._top, *self._cliffs), (1 - self._top, *self._cliffs)
        above, below = thickness[top], thickness[foot]
        standing = np.minimum(self._height, self.bed[top] - (surface[foot] - below))
        sheltered = np.clip(2 * (standing - above), 0, np.maximum(standing, 0))
        both = np.maximum(above + below, 1e-300)
        flowing = 1 - np.minimum(sheltered, below) / both
        if stretches:
            flowing = np.maximum(flowing, 2 * above / both)
        else:
            rise[cliffs] -= np.maximum(sheltered - below, 0) * (2 * self._top - 1)
        limiter[cliffs] = np.minimum(limiter[cliffs], flowing)

        # What rock keeps from a cell's thin edges goes along its thick ones.
        blocked = reduce(np.maximum, ((1 - limiter) * np.minimum(_WIDENING * self._relief / carried, 1)).T)
        limiter *= 1 + blocked[:, None] * np.maximum(thickness.mean(axis=0) / carried - 1, 0)
        return Openings(limiter, limiter * rise)


class Reconstruction:
    """The openings over a glacier's bed, as a model feels them."""

    def __init__(self, glacier: MeshedGlacier, *, stretches: bool) -> None:
        self._glacier, self.stretches, edges = glacier, stretches, glacier.footprint.edges
        """This says whether the model's ice resists stretching, as well as shear."""
        self._last: tuple[State, Openings] | None = None
        self._plane = np.stack([np.zeros(edges.tails.shape), edges.vectors @ glacier.tilt])
        self._bed: Floats | None = None

    def _find_cliffs(self, nodal: Floats) -> None:
        self._bed, edges = nodal, self._glacier.footprint.edges
        bed = edges.ends(nodal) + self._plane
        self._slope = slope = (bed[1] - bed[0]) / edges.lengths
        self._steepest = up, down = edges.largest(slope, -slope), edges.largest(-slope, slope)
        """The bed's slope up from each node, and down."""
        beyond = np.maximum(edges.upstream(up, -slope), edges.upstream(down, slope))
        self._rock = Rock(bed, _CLIFF * edges.lengths * np.maximum(beyond, 0))

    def __call__(self, state: State) -> Openings:
        if self._bed is not state.bed:
            self._find_cliffs(state.bed)
        if self._last is None or self._last[0] is not state:
            self._last = state, self._openings(state, *self._ends(state))
        return self._last[1]

    def _ends(self, state: State) -> tuple[Floats, Floats]:
        edges = self._glacier.footprint.edges
        return edges.ends(state.thickness), edges.ends(state.surface) + self._plane

    def rise(self, state: State) -> Floats:
        """Give the whole rise of the surface along each edge."""
        tails, heads = self._ends(state)[1]
        return heads - tails

    def widening(self, state: State, openings: Openings) -> Floats:
        """Say how fast each limiter grows with the thickness at the higher end, signed as a flux downhill."""
        thickness, surface = self._ends(state)
        falls = surface[0] > surface[1]
        nudge = NUDGE * np.stack([falls, ~falls])
        wider = self._openings(state, thickness + nudge, surface + nudge).limiter
        return np.maximum(wider - openings.limiter, 0) / np.where(falls, NUDGE, -NUDGE)

    def _openings(self, state: State, thickness: Floats, surface: Floats) -> Openings:
        if not self._glacier.extruded:  # The cells of a volume mesh do not stand on the footprint's.
            return Openings(np.ones(surface.shape[1:]), surface[1] - surface[0])
        carried = state.cell_thickness
        return self._rock.openings(thickness, surface, carried, stretches=self.stretches)

    def slope(self, openings: Openings) -> Floats:
        """Give the slope that drives the ice, averaged round each node."""
        footprint = self._glacier.footprint
        return footprint.gradient(footprint.edges.potential(openings.rise))

    def slope_adjoint(self, state: State, adjoint_source: Floats) -> Floats:
        """Give a cost's derivative by the thickness under a fixed surface, from that by the nodal `slope`."""
        glacier, openings, edges = self._glacier, self(state), self._glacier.footprint.edges
        nodes, (thickness, surface) = glacier.footprint.nodes, self._ends(state)
        by_rise = edges.fluxes(glacier.footprint.gradient_transposed(adjoint_source))
        held = np.flatnonzero(((openings.rise != surface[1] - surface[0]) & (by_rise != 0)).any(axis=1))

        # One copy of the held cells for each corner's thickness, and one for each edge's usual rise.
        count, corners = edges.incidence.shape
        ends = np.stack([edges.incidence.T < 0, edges.incidence.T > 0])
        deeper = _TINY * np.pad(ends, ((0, 0), (0, count), (0, 0)))[:, :, None]
        gentler = _TINY * np.pad(np.eye(count), ((corners, 0), (0, 0)))[:, None]
        flows = (state.thickness >= state.effective_thickness)[nodes.cells[held].T]
        carried = state.cell_thickness[held, 0] + _TINY / corners * np.pad(flows, ((0, count), (0, 0)))
        bed, above, top = (
            (values[:, None, held] + sign * deeper).reshape(2, -1, count)
            for values, sign in ((self._rock.bed, -1), (thickness, 1), (surface, 0))
        )
        rock = Rock(bed, (self._rock.usual[held] + gentler).reshape(-1, count))
        rises = rock.openings(above, top, carried.reshape(-1, 1), stretches=self.stretches).rise
        change = rises.reshape(corners + count, -1, count) - openings.rise[held]
        found = np.zeros((len(nodes.cells), corners + count))
        found[held] = (change * by_rise[held]).sum(axis=2).T / _TINY
        return nodes.from_corners(found[:, :corners]) - self._bed_adjoint(found[:, corners:])

    def _bed_adjoint(self, by_usual: Floats) -> Floats:
        """Give the transpose of finding `Rock.usual`. Edges that tie for the steepest split its adjoint
        source."""
        edges, slope, (up, down) = self._glacier.footprint.edges, self._slope, self._steepest
        by_beyond = by_usual * _CLIFF * edges.lengths * (self._rock.usual > 0)
        from_above, by_slope = edges.upstream(up, -slope) > edges.upstream(down, slope), np.zeros(slope.shape)
        for steepest, sign, adjoint_source in (
            (up, 1, by_beyond * from_above),
            (down, -1, by_beyond * ~from_above),
        ):
            at_tails, at_heads = sign * slope == steepest[edges.tails], -sign * slope == steepest[edges.heads]
            total = edges.collect(adjoint_source * (sign * slope < 0), adjoint_source * (sign * slope > 0))
            each = total / edges.collect(1.0 * at_tails, 1.0 * at_heads)
            by_slope += sign * (at_tails * each[edges.tails] - at_heads * each[edges.heads])
        return edges.gain(by_slope / edges.lengths)
