"""The periodic, terrain-following, staggered grid of Berends et al. (2024), Appendix C.

Arrays end in the axes (x, y, level), with level 0 at the surface. Velocity lives at the corners of the map's
cells, and membrane stress at their centres, on the same levels. Vertical shear lives between the levels.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError

type MapField = Callable[[Floats, Floats], Floats | float]

CENTRES, CORNERS = 0, 1
"""Where an operation takes its values to, from the other place. Centre i lies between corners i and i + 1."""


class Grid:
    """A square of ice under the plane z = -slope x."""

    def __init__(self, length: float, slope: float, thickness: MapField, cells: int, layers: int) -> None:
        self.cells, self.layers, self.step = cells, layers, length / cells
        self.x = self.step * np.arange(cells)
        self.fraction = np.linspace(0, 1, layers + 1)
        """Depth over thickness on each level."""
        self.thickness = [self.sample(thickness, place) for place in (CENTRES, CORNERS)]
        if not np.min(self.thickness) > 0:
            raise InputError("thickness must be positive everywhere")
        self.spacing = self.thickness[CORNERS] / layers
        self.level_slope: list[Floats] = []
        """dz/dx and dz/dy along the levels, at each place."""
        for place in (CENTRES, CORNERS):
            thickening = self._along_levels(self.thickness[1 - place], place)
            self.level_slope.append(np.reshape([-slope, 0], (2, 1, 1, 1)) - self.fraction * thickening)

    def sample(self, field: MapField, place: int) -> Floats:
        """A function of x and y at the centres or corners."""
        axis = self.x + (self.step / 2 if place == CENTRES else 0)
        x, y = np.meshgrid(axis, axis, indexing="ij")
        return (field(x, y) + np.zeros_like(x))[..., None]

    def average(self, values: Floats, to: int) -> Floats:
        """The mean of the four neighbours."""
        return np.add(*_neighbours(np.add(*_neighbours(values, -3, to)), -2, to)) / 4

    def vertical(self, values: Floats, place: int, end_order: Literal[1, 2] = 2) -> Floats:
        """d/dz on the levels: central inside, and one-sided at the surface and the bed."""
        return np.gradient(values, axis=-1, edge_order=end_order) * (-self.layers / self.thickness[place])

    def gradient(self, values: Floats, to: int, end_order: Literal[1, 2] = 2) -> Floats:
        """d/dx and d/dy at constant z, along a new first axis."""
        slope = self.level_slope[to][:, None]
        return self._along_levels(values, to) - slope * self.vertical(self.average(values, to), to, end_order)

    def _along_levels(self, values: Floats, to: int) -> Floats:
        east, west = _neighbours(values, -3, to)
        along_x = np.add(*_neighbours(east - west, -2, to))
        along_y = np.subtract(*_neighbours(east + west, -2, to))
        return np.stack([along_x, along_y]) / (2 * self.step)


def between_levels(values: Floats) -> Floats:
    """The mean of the levels above and below."""
    return (values[..., 1:] + values[..., :-1]) / 2


def _neighbours(values: Floats, axis: int, to: int) -> tuple[Floats, Floats]:
    """The values half a cell ahead and half a cell behind."""
    return (np.roll(values, -1, axis), values) if to == CENTRES else (values, np.roll(values, 1, axis))
