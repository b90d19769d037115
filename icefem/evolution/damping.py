"""Fluxes that damp the shortest waves, which the stress balance's own flux leaves or cannot see."""

import numpy as np
import ufl
from dolfinx import fem

from icefem.arrays import Flags, Floats
from icefem.forms import thickness as forms
from icefem.glacier.grounding_line import GroundingLine
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.reconstruction import Openings, Reconstruction
from icefem.glacier.state import State
from icefem.mesh.domain import Rule
from icefem.solvers.assembly import Vector

_RESPONSE = 2.0
"""The flux grows with this power of a cell's slope. Glen's law gives 3, and linear sliding 1."""
_LEVEL = 1e-4
"""A slope below which speed and stress say nothing of how the ice would answer to more."""
_SPARED = 0.8
"""The thickness truly bends at a grounding line, so it is spared this share of QUICK's damping there."""


def _minmod(one: Floats, other: Floats) -> Floats:
    """The smaller of two values, or zero where their signs differ."""
    return np.clip(one, np.minimum(other, 0), np.maximum(other, 0))


class Upwinding:
    """Damping of the thickness by the `velocity` that carries it: QUICK's, or first-order upwinding.

    With `spares_bed` it leaves the roughness that only mirrors the bed's. A model that has `SurfaceDamping`
    needs no such care.
    """

    def __init__(
        self,
        glacier: MeshedGlacier,
        velocity: fem.Function,
        inside: Rule,
        *,
        high_order: bool,
        spares_bed: bool,
    ) -> None:
        self._glacier, self._footprint, self._velocity = glacier, glacier.footprint, velocity
        domain = self._footprint.domain
        self._field, self._thickness, self._effective = (
            fem.Function(domain.scalars.functions) for _ in range(3)
        )
        self._smooth_slope = fem.Function(velocity.function_space)
        test, simplex = ufl.TestFunction(self._footprint.broken.functions), domain.shape != "quadrilateral"
        self._upwinds = fem.Constant(domain.mesh, 0.0)
        self._high_order, self._spares_bed, ocean = high_order, spares_bed, glacier.settings.ocean
        self._spares_line = high_order and ocean is not None and ocean.grounding_line == "subgrid"
        roughness = (ufl.grad(self._field) - self._smooth_slope) / 2
        along = roughness + self._upwinds * (ufl.grad(self._field) - roughness)
        damping = forms.upwinding(along, roughness, velocity, test, simplex)
        self._gains = Vector(self._thickness / self._effective * damping * inside)

    def _of(self, field: Floats, within: Flags | None, *, high_order: bool) -> Floats:
        footprint = self._footprint
        self._field.x.array[:], self._upwinds.value = field, not high_order
        self._smooth_slope.x.array[:] = footprint.gradient(field, within).ravel()
        return footprint.edges.fluxes(self._gains().reshape(footprint.nodes.cells.shape))

    def fluxes(self, state: State, within: Flags | None) -> Floats:
        """Along each edge. Slopes are averaged `within` these cells."""
        self._thickness.x.array[:], self._effective.x.array[:] = state.thickness, state.effective_thickness
        damping = self._of(state.thickness, within, high_order=self._high_order)
        if self._spares_line:
            velocity = self._velocity.x.array.reshape(len(state.thickness), -1)
            damping *= 1 - _SPARED * GroundingLine(self._glacier, state).bend(velocity)[:, None]
        if not self._spares_bed:
            return damping
        # A rough bed under a smooth surface makes the thickness rough. That part must stay.
        grounded = ~state.floating[self._footprint.nodes.cells.T].any(axis=0)
        of_bed = self._of(self._glacier.bed, within, high_order=True) * grounded[:, None]
        return damping + _minmod(of_bed, -damping)

    def of_base(self, state: State, within: Flags) -> Floats:
        """After `fluxes`, the same for the base. It spares a rough bed, and passes none of it to a shelf."""
        base, gap = state.base, state.base - self._glacier.bed
        return _minmod(*(self._of(each, within, high_order=self._high_order) for each in (base, gap)))


class SurfaceDamping:
    """For models whose velocity lives at the thickness's nodes (Rhie and Chow 1983), and for W-SIAStokes.

    A sawtooth in the surface pushes each node both ways alike, so such a model never levels it. This is the
    flow that a cell would add if it could answer to its own slope, beyond the mean slope at its nodes.
    """

    def __init__(self, glacier: MeshedGlacier, reconstruction: Reconstruction) -> None:
        self._glacier, self._footprint, self._reconstruction = glacier, glacier.footprint, reconstruction
        lengths, sizes = (
            self._footprint.edges.lengths,
            self._footprint.corner_areas.sum(axis=1, keepdims=True),
        )
        self._widths = sizes * self._footprint.dimension / lengths.shape[1] / lengths**2
        """The width of each edge's share of its cell, over its length."""

    def __call__(self, state: State, openings: Openings, velocity: Floats) -> tuple[Floats, Floats]:
        """The flux along each edge, and how much it falls for each metre that the edge's rise grows."""
        glacier, edges = self._glacier, self._footprint.edges
        slope = self._reconstruction.slope(openings)
        smooth = (edges.ends(slope).mean(axis=0) * edges.vectors).sum(axis=2)
        rough = openings.rise / np.maximum(openings.share, 1) - smooth
        steepness = edges.ends(np.linalg.norm(slope, axis=1)).mean(axis=0) + np.abs(rough) / edges.lengths
        thickness, speed = (
            edges.ends(values).mean(axis=0) for values in (state.thickness, np.linalg.norm(velocity, axis=1))
        )
        stress = glacier.weight * thickness * (steepness + _LEVEL)
        resistance = stress / np.maximum(speed, 1e-100)
        if self._reconstruction.stretches:
            softness = edges.ends(glacier.column_rate_factor(state)).mean(axis=0)
            viscosity = 1 / (2 * softness * stress ** (glacier.settings.ice.glen_exponent - 1) + 1e-100)
            # A hat of velocity within the cell stretches the ice, as well as shearing it.
            resistance += 48 * viscosity * thickness / edges.lengths**2
        diffusivity = _RESPONSE * glacier.weight * thickness**2 / (resistance + 1e-100)
        if glacier.settings.ocean:  # Towards a grounding line the surface truly bends within a cell or two.
            diffusivity *= (
                edges.ends(np.clip(state.flotation / state.effective_thickness, 0, 1)).min(axis=0) ** 4
            )
        conductance = diffusivity * self._widths
        return -conductance * rough, conductance
