"""Where a field is wanted, and as what."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Floats


@dataclass(frozen=True)
class Points:
    """The places at which to sample a field."""

    xy: Floats
    """(n, 1) on a flowline, else (n, 2). Metres."""
    spacing: Floats
    """(n,) size of the cells round each point. Much finer data are averaged over it."""
    crs: str | None = None
    """The projection of the map coordinates, if known."""
    map_xy: Floats | None = None
    """(n, 2) map coordinates of a flowline that is cut along a polyline."""

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def x(self) -> Floats:
        return self.xy[:, 0]

    @property
    def y(self) -> Floats:
        return self.xy[:, 1] if self.xy.shape[1] == 2 else np.zeros(len(self))

    @property
    def on_map(self) -> Floats | None:
        """Where to sample rasters. None on a flowline that has no place on a map."""
        return self.xy if self.map_xy is None and self.xy.shape[1] == 2 else self.map_xy

    def subset(self, chosen: NDArray[np.bool_]) -> "Points":
        on_map = None if self.map_xy is None else self.map_xy[chosen]
        return Points(self.xy[chosen], self.spacing[chosen], self.crs, on_map)

    def share(self, chosen: NDArray[np.bool_]) -> float:
        """The part of the mesh's length or area that the chosen points stand for."""
        weights = self.spacing ** self.xy.shape[1]
        return float(weights[chosen].sum() / weights.sum() if weights.any() else chosen.mean())

    def describe(self, chosen: NDArray[np.bool_]) -> str:
        """How many points are chosen and where they lie, for a message."""
        return f"{chosen.sum():,} of {len(self):,} points ({describe_extent(self.xy[chosen])})"


@dataclass(frozen=True)
class Quantity:
    """What a field stands for."""

    key: str
    """Its name in messages, such as "geometry.bed"."""
    units: str | None
    """The units wanted, such as "m/year", or None for the field's own. Lengths are of ice."""
    ice_density: float = 910.0
    """For turning mass and water equivalent into ice (kg m^-3)."""
    is_mask: bool = False
    """Whether all that counts is if the field is zero. A gap in a file is then zero too."""
    is_component: bool = False
    """Whether it is a vector's part along x or y."""
    levels: Floats | None = None
    """The mesh's, if it may vary with depth."""


def describe_span(name: str, values: Floats) -> str:
    low, high = (f"{value + 0.0:.9g}" for value in (np.min(values), np.max(values)))
    return f"{name} = {low}" if low == high else f"{name} from {low} to {high}"


def describe_extent(xy: Floats) -> str:
    return ", ".join(describe_span(name, values) for name, values in zip("xy", xy.T, strict=False))
