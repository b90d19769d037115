"""Fronts that move by a calving law.

A level set carries the front: `State.front`, the distance from it. Each point of the front moves square to
it, at the ice's speed less the rates of calving and melt, and each node takes the motion of its nearest
point. So a step may be of any length, and the mesh gives the front no direction of its own.

The thickness equation moves the ice as it would without a law. What then lies beyond the front is removed.
"""

from dataclasses import dataclass, replace

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.evolution.front import Front
from icefem.glacier.calving_inputs import CalvingInputs
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.mesh.contour import Contour, enclosed
from icefem.parallel import largest

_LEEWAY = 0.25
"""The level set and the ice may differ by so many cells. A node beside the front keeps its level while that
is so near its true distance, since measuring it anew at every step would wear a curved front away."""
_REACH = 4
"""Distances and fields are carried so many cells beyond the front's motion, for the stencils of the next
step."""


@dataclass(frozen=True)
class Retreat:
    """What a step took from the fronts."""

    state: State
    calved: Floats
    melted: Floats
    """Both as a thickness."""
    cells: float
    """The most that a front moved."""


def tensile_stress(gradient: Floats, rate_factor: Floats, glen_exponent: float) -> Floats:
    """Von Mises's (Morlighem et al. 2016), from the horizontal velocity's gradient as (nodes, axes, axes)."""
    principal = np.linalg.eigvalsh(gradient + gradient.swapaxes(1, 2)) / 2
    stretching = np.sqrt((np.maximum(principal, 0) ** 2).sum(axis=1) / 2)
    return np.sqrt(3) * (stretching / rate_factor) ** (1 / glen_exponent)


class CalvingFronts:
    """`floats` says whether the model has a velocity on open water. Every method is collective."""

    def __init__(self, glacier: MeshedGlacier, spacing: float, *, floats: bool) -> None:
        self._glacier, self._footprint = glacier, glacier.footprint
        self._spacing, self._floats = spacing, floats
        self._width = self._footprint.widths
        self._walls = glacier.walls()["ocean"]
        self._widest = largest(glacier.comm, self._width)

    @property
    def _inputs(self) -> CalvingInputs:
        assert self._glacier.inputs.calving is not None
        return self._glacier.inputs.calving

    def _open_water(self, state: State) -> Flags:
        return self._glacier.over_sea(state) & (state.thickness < state.effective_thickness)

    def _full(self, state: State) -> Floats:
        """The thickness of the ice on the part of each node that it covers."""
        return np.maximum(self._footprint.edges.largest_beside(state.thickness), state.effective_thickness)

    def _from_ice(self, state: State) -> Floats:
        """A level set with the front where the thickness has it: see `evolution.front`."""
        edges, water = self._footprint.edges, self._open_water(state)
        partial = (edges.largest_beside(water.astype(float)) > 0) & (self._glacier.bed < state.sea_level)
        cover = np.where(partial, state.thickness / self._full(state), 1) * ~water
        emptiest, fullest = -edges.largest_beside(-cover), edges.largest_beside(cover)
        beyond = (cover == 1) * emptiest - (cover == 0) * (1 - fullest)
        return self._width * (cover - 0.5 + beyond)

    def _extended(self, values: Floats, known: Flags) -> Floats:
        """Each column, carried out to sea from where it is known."""
        beside = self._footprint.neighbour_sum
        for _ in range(_REACH):
            count = beside(known.astype(float))
            sums, reached = np.column_stack([beside(known * each) for each in values.T]), ~known & (count > 0)
            values = np.where(reached[:, None], sums / np.maximum(count, 1)[:, None], values)
            known = known | reached
        return values

    def _stress(self, state: State, velocity: Floats) -> Floats:
        """The cells that a front is filling take it from the ice behind them."""
        glacier, footprint = self._glacier, self._footprint
        has_ice = (state.thickness >= state.effective_thickness)[footprint.nodes.cells].all(axis=1)
        within = has_ice & ~Front(glacier, state).cells
        gradient = np.stack([footprint.gradient(each.copy(), within) for each in velocity.T], axis=1)
        softness = (
            glacier.softness(state).for_stretching
            if glacier.inputs.is_layered
            else glacier.rate_factor(state)
        )
        stress = tensile_stress(gradient, softness, glacier.settings.ice.glen_exponent)
        known = footprint.nodes.from_corners(footprint.corner_areas * within[:, None]) > 0
        return self._extended(stress[:, None], known)[:, 0]

    def _speeds(self, state: State, level: Floats, velocity: Floats, years: float) -> tuple[Floats, ...]:
        """At the nodes beside the front: the ice's own, outward, and the rates of calving and melt."""
        glacier, has_ice = self._glacier, state.thickness >= state.effective_thickness
        values, solid = glacier.variables(state), has_ice & (state.thickness > self._full(state) / 2)
        if self._inputs.needs_stress:
            values["tensile_stress"] = self._stress(state, velocity)
        if not self._floats:
            velocity = self._extended(velocity, solid)
        values["ice_speed"] = np.linalg.norm(velocity, axis=1)
        # A law sees the cliff's own ice, and not a mean over ice and water.
        whole = has_ice & ~Front(glacier, state).nodes
        names = [name for name in values if name not in ("t", "bed", "ice_speed", "tensile_stress")]
        values |= zip(
            names, self._extended(np.column_stack([values[name] for name in names]), whole).T, strict=True
        )
        inward = self._footprint.gradient(level)
        outward = -(velocity * inward).sum(axis=1) / (np.linalg.norm(inward, axis=1) + 1e-300)
        return outward, *self._inputs.rates(values, outward, years, self._spacing)

    def _measured(self, level: Floats, distance: Floats, beside: Flags) -> Floats:
        distance = np.where(level >= 0, distance, -distance - 1e-9)
        return np.where(beside & (np.abs(level - distance) < _LEEWAY * self._width), level, distance)

    def _bounds(self, state: State, reach: float) -> Floats:
        """The most that the level may be: the front passes neither an ocean boundary nor `calving.extent`."""
        level = np.ones(len(self._width))
        if self._inputs.extent:
            level = self._inputs.extent(self._glacier.variables(state))
            is_mask = not self._footprint.nodes.anywhere((level != 0) & (level != 1))
            level = level - (0.5 if is_mask else 1e-300)
        return np.copysign(Contour(self._footprint, level, self._walls).nearest(reach)[0], level)

    def _behind(self, start: State, end: State, cover: Floats) -> Floats:
        """How thick a node would be if it were full: as the nearest that is, and no thinner than it was."""
        beside = self._footprint.edges.largest_beside
        full = beside(end.thickness * (cover == 1))
        for further in (beside(full), self._full(start)):
            full = np.where(full > 0, full, further)
        return np.maximum(full, start.thickness)

    def __call__(self, start: State, end: State, velocity: Floats) -> Retreat:
        """Take the ice from a step's `end`. The velocity is the step's, averaged over the depth."""
        glacier, width, years = self._glacier, self._width, end.time - start.time
        level, reach = start.front, _REACH * self._widest
        if level is None:
            level = self._from_ice(start)
            contour = Contour(self._footprint, level, self._walls)
            level = self._measured(level, contour.nearest(reach)[0], contour.beside)
        contour = Contour(self._footprint, level, self._walls)
        outward, calving, melt = map(contour.on_line, self._speeds(start, level, velocity, years))
        reach += years * np.abs(outward - calving - melt).max(initial=0)
        distance, outward, calving, melt = contour.nearest(reach, outward, calving, melt)
        before = self._measured(level, distance, contour.beside)
        level, bounds = before + years * (outward - calving - melt), self._bounds(end, reach)

        # Where no law acts the ice goes its own way, and the front follows it.
        idle = (calving + melt == 0) & (distance < reach)
        if self._footprint.nodes.anywhere(idle):
            level = np.where(idle, self._from_ice(end), level)
        level = np.where(self._open_water(end), np.minimum(level, _LEEWAY * width), level)
        safe = (glacier.bed >= end.sea_level) | glacier.prescribed.nodes
        level = np.where(safe, np.maximum(level, width / 2), np.minimum(level, bounds))
        cover = np.where(idle, enclosed(self._footprint, bounds), enclosed(self._footprint, level))
        lost = np.maximum(end.thickness - cover * self._behind(start, end, cover), 0) * (cover < 1) * ~safe

        melted = lost * (level < bounds) * melt / np.maximum(calving + melt, 1e-300)
        moves = contour.beside & ~idle & ~safe & (np.maximum(start.thickness, end.thickness - lost) > 0)
        cells = largest(glacier.comm, moves * np.abs(np.minimum(before, bounds) - level) / width)
        return Retreat(
            replace(glacier.reshaped(end, end.thickness - lost), front=level), lost - melted, melted, cells
        )
