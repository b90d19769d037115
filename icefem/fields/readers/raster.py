"""What every reader of a spatial data file returns."""

from collections.abc import Callable
from dataclasses import dataclass

from icefem.arrays import Floats, Indices


@dataclass(frozen=True)
class Raster:
    """One variable in a file, of which only the coordinates need have been read.

    It is a grid if x and y are axes, a set of scattered points if `scattered`, a profile without y,
    and uniform without x.
    """

    x: Floats | None
    """Positions of the values, in the units of the coordinate system. An axis may rise or fall."""
    y: Floats | None
    read: Callable[[int, slice, slice], Floats]
    """read(time, rows, columns) gives (rows, columns) values, with NaN in gaps. Data that are not a grid
    have one row."""
    units: str | None = None
    crs: str | None = None
    scattered: bool = False
    times: Floats | None = None
    """Years, if there is more than one time."""
    time_bounds: Floats | None = None
    """(times, 2): the years that each time stands for."""
    triangles: Indices | None = None
    """If scattered points are the nodes of a mesh, its cells."""
