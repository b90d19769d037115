"""A flux that levels the sawtooth in the surface, which some stress balances cannot feel."""

import numpy as np

from icefem.arrays import Floats, norm
from icefem.core.glacier import MeshedGlacier
from icefem.core.softness import column_rate_factor
from icefem.core.state import State
from icefem.momentum.shared.reconstruction import Openings, Reconstruction

_LEVEL = 1e-4
"""A slope below which speed and stress say nothing of how the ice would answer to more."""


class SurfaceDamping:
    """This damps models whose velocity lives at the thickness's nodes (Rhie and Chow 1983), and W-SIAStokes.

    A sawtooth in the surface pushes each node both ways alike, so such a model never levels it. This is the
    flow that a cell would add if it could answer to its own slope, beyond the mean slope at its nodes.
    """

    def __init__(self, glacier: MeshedGlacier, reconstruction: Reconstruction) -> None:
        self._glacier, self._footprint, self._reconstruction = glacier, glacier.footprint, reconstruction
        lengths = self._footprint.edges.lengths
        sizes = self._footprint.corner_areas.sum(axis=1, keepdims=True)
        self._widths = sizes * self._footprint.dimension / lengths.shape[1] / lengths**2
        """The width of each edge's share of its cell, over its length."""

    def __call__(self, state: State, openings: Openings, velocity: Floats) -> tuple[Floats, Floats]:
        """Give the flux along each edge, and how much it falls for each metre that the edge's rise grows."""
        glacier, edges = self._glacier, self._footprint.edges
        slope = self._reconstruction.slope(openings)
        smooth = edges.along(edges.middle(slope))
        rough = openings.rise / np.maximum(openings.limiter, 1) - smooth
        steepness = edges.middle(norm(slope)) + np.abs(rough) / edges.lengths
        thickness, speed = (edges.middle(values) for values in (state.thickness, norm(velocity)))
        stress = glacier.weight * thickness * (steepness + _LEVEL)
        resistance = stress / np.maximum(speed, 1e-100)
        if self._reconstruction.stretches:
            softness = edges.middle(column_rate_factor(state))
            viscosity = 1 / (2 * softness * stress ** (glacier.settings.ice.glen_exponent - 1) + 1e-100)
            # A hat of velocity within the cell stretches the ice too. Its integral gives the factor.
            resistance += 48 * viscosity * thickness / edges.lengths**2
        # The flux grows with a power of the slope between that of linear sliding and that of Glen's law.
        response = (1 + glacier.settings.ice.glen_exponent) / 2
        diffusivity = response * glacier.weight * thickness**2 / (resistance + 1e-100)
        if glacier.settings.ocean:  # Towards a grounding line the surface truly bends within a cell or two.
            # The fourth power leaves under 1% where less than 0.3 of the ice is above flotation.
            grounded = edges.ends(np.clip(state.flotation / state.effective_thickness, 0, 1) ** 4)
            diffusivity *= grounded.min(axis=0)
        conductance = diffusivity * self._widths
        return -conductance * rough, conductance
