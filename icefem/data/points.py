"""Where a field is wanted, and as what."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Floats, Indices
from icefem.errors import InputError
from icefem.levels import Levels

type Records = Literal["mean", "sum"] | None
"""In a climate's series, each record is the mean over its month or day, or it may be the sum."""
BY_POINT = "xy", "spacing", "map_xy", "needed", "open_sea"
"""These parts of `Points` have a row for each."""


@dataclass
class Sharing:
    """What the ranks that each sample a part of a mesh need, so as to find what one would find alone."""

    layouts: dict[Hashable, Any] = field(default_factory=dict)
    """How the whole mesh lies on each file's grid."""
    is_survey: bool = False
    """If so, the points are the whole mesh's, and a binding only finds the `layouts`. It reads no values."""
    has_new_gaps: bool = False
    """A rank notes this when its gaps differ from those of the last record. It cannot judge them alone."""


@dataclass(frozen=True)
class Points:
    """The places at which to sample a field."""

    xy: Floats
    """The coordinates (m), as (n, 1) on a flowline and otherwise (n, 2)."""
    spacing: Floats
    """The size of the cells round each point. Much finer data are averaged over it."""
    crs: str | None = None
    """The projection of the map coordinates, if known."""
    map_xy: Floats | None = None
    """The (n, 2) map coordinates of a flowline that is cut along a polyline."""
    named: Mapping[str, Any] = field(default_factory=dict)
    """The case's [fields], which formulas at these points may use."""
    needed: NDArray[np.bool_] | None = None
    """The points that a file must cover, if not all. The others are a margin, to which its edge is
    continued."""
    open_sea: NDArray[np.bool_] | None = None
    """The points that begin as open sea. A field may have gaps there, which are filled without a word."""
    among: tuple[Indices, int] | None = None
    """If they are some of a mesh's points, this says which, and of how many."""
    label: str = ""
    """This tells one subset from another."""
    sharing: Sharing | None = None
    bound: dict[tuple[str, Records], Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """The named fields that have been bound to these points."""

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
        """The places at which to sample rasters, or None on a flowline that has no place on a map."""
        return self.xy if self.map_xy is None and self.xy.shape[1] == 2 else self.map_xy

    def subset(self, chosen: NDArray[np.bool_], label: str) -> "Points":
        arrays = {name: getattr(self, name) for name in BY_POINT}
        places, count = self.among or (np.arange(len(self)), len(self))
        cut: Any = {name: values[chosen] for name, values in arrays.items() if values is not None}
        return replace(self, **cut, among=(places[chosen], count), label=label)

    def rows_of(self, values: NDArray) -> NDArray:
        """Give these points' rows of an array that was given for the whole mesh."""
        if self.among is None or not values.shape:
            return values
        if len(values) != self.among[1]:
            raise InputError(f"has values of shape {values.shape}, but there are {self.among[1]} points")
        return values[self.among[0]]

    def layout[T](self, grid: Hashable, find: Callable[[], T]) -> T:
        """Give how the whole mesh lies on a grid. Only a survey, or a rank that is alone, can `find` that."""
        if self.sharing is None:
            return find()
        if self.sharing.is_survey:
            self.sharing.layouts[self.label, grid] = find()
        return self.sharing.layouts[self.label, grid]

    @property
    def is_needed(self) -> NDArray[np.bool_]:
        return np.ones(len(self), dtype=bool) if self.needed is None else self.needed

    def fraction_of(self, chosen: NDArray[np.bool_]) -> float:
        """Give the part of the mesh's length or area that the chosen points stand for."""
        weights = self.spacing ** self.xy.shape[1]
        return float(weights[chosen].sum() / weights.sum() if weights.any() else chosen.mean())

    def describe(self, chosen: NDArray[np.bool_]) -> str:
        """Say how many points are chosen and where they lie, for a message."""
        return f"{chosen.sum():,} of {len(self):,} points ({describe_extent(self.xy[chosen])})"


@dataclass(frozen=True)
class Quantity:
    """What a field stands for."""

    key: str
    """Its name in messages, such as "geometry.bed"."""
    units: str | None
    """The units wanted, such as "m/year", or None for the field's own. Lengths are of ice."""
    ice_density: float = 910.0
    """This turns mass and water equivalent into ice (kg m^-3)."""
    is_mask: bool = False
    """This says whether all that counts is if the field is zero. A gap in a file is then zero too."""
    levels: Levels | None = None
    """The glacier's, if it may vary with depth."""
    records: Records = None


def describe_span(name: str, values: Floats) -> str:
    low, high = (f"{value + 0.0:.9g}" for value in (np.min(values), np.max(values)))
    return f"{name} = {low}" if low == high else f"{name} from {low} to {high}"


def describe_extent(xy: Floats) -> str:
    return ", ".join(describe_span(name, values) for name, values in zip("xy", xy.T, strict=False))
