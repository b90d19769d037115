"""The ice at one time, and how it sits on its bed or in the sea."""

from dataclasses import dataclass

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.fields.geometry import ROUNDING
from icefem.glacier.thermal import Thermal

NO_ICE = 1e-9
"""A thickness (m) that is only round-off."""
NUDGE = 0.01
"""The change in thickness (m) by which a time step differences forces and fluxes."""


@dataclass(frozen=True, eq=False)
class State:
    """The ice at one time, as nodal arrays. Elevations leave out the glacier's `plane`."""

    time: float
    thickness: Floats
    effective_thickness: Floats
    """The thickness that the stress balance sees: no less than `geometry.min_thickness`."""
    base: Floats
    """Of that much ice."""
    surface: Floats
    """Of the ice itself, or of the rock or the sea where there is none."""
    flotation: Floats
    """How far it exceeds the thickness that would just float. Without an ocean, all of it.

    With a `heave` it is the ice's load on the bed beyond the water's, or else less the gap, as metres of ice.
    """
    excess: Floats
    """The same, as if there were no heave."""
    sea_level: Floats
    thermal: Thermal | None = None
    """With a [heat] table."""
    heave: Floats | None = None
    """In Stokes with contact: the ice's weight less the pressure on its base, as metres of sea water. So it
    is how far a floating base stands above its level of flotation."""
    front: Floats | None = None
    """With a [calving] table, after a step: the distance from the open sea, and negative within it."""

    @property
    def floating(self) -> Flags:
        return self.flotation < 0


def base_of(bed: Floats, sea_level: Floats, ratio: float, thickness: Floats, heave: Floats | None) -> Floats:
    """`ratio` is the ice's density over the sea's, or zero without an ocean."""
    if not ratio:
        return bed
    return np.maximum(bed, sea_level - ratio * thickness + (0 if heave is None else heave))


def heave_for(bed: Floats, sea_level: Floats, ratio: float, thickness: Floats, base: Floats) -> Floats:
    """That which gives this base. On the bed, it is only enough to hold it there."""
    heave = np.maximum(base, bed) - sea_level + ratio * thickness
    return np.where(base > bed + ROUNDING, heave, np.minimum(heave - 1e-9, 0)) * (bed < sea_level)
