"""The cells of a footprint, in a form in which they can pass from rank to rank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from icefem.arrays import Flags, Floats, Indices
from icefem.mesh import reference_cells
from icefem.mesh.domain import Faces, find_faces, outer_faces
from icefem.mesh.global_mesh import GlobalMesh

EDGE = ""
"""Among named faces, this is the key of the whole lateral boundary."""


@dataclass(frozen=True)
class Cells:
    """Every array has a row for each cell. The corners are in basix's order."""

    points: Indices
    """Each corner's point of the global mesh."""
    corners: Floats
    originals: Indices
    positions: Floats
    """The point that holds each corner's values, and where that lies. They differ only on a periodic seam."""
    walls: dict[str, Flags]
    """For each name, this says which of a cell's facets have it."""

    @classmethod
    def of(cls, mesh: GlobalMesh) -> "Cells":
        shape = reference_cells.FOOTPRINT_SHAPES[mesh.cells.shape[1]]
        cells = mesh.cells[:, [0, 1, 3, 2]] if shape == "quadrilateral" else mesh.cells
        originals = mesh.originals[cells]
        faces = {name: find_faces(shape, cells, facets) for name, facets in mesh.boundaries.items()}
        faces[EDGE] = outer_faces(shape, originals)
        walls = {name: as_flags(each, cells.shape) for name, each in faces.items()}
        return cls(cells, mesh.points[cells], originals, mesh.points[originals], walls)

    def moved(self, move: Callable[[Any], Any]) -> "Cells":
        """Give the cells whose rows a function makes of these."""
        arrays = self.points, self.corners, self.originals, self.positions
        return Cells(*map(move, arrays), {name: move(flags) for name, flags in self.walls.items()})  # type: ignore[call-arg]

    def __getitem__(self, rows: Indices) -> "Cells":
        return self.moved(lambda array: array[rows])


def as_flags(faces: Faces, size: tuple[int, ...]) -> Flags:
    """Give faces as an array of (cells, facets). A footprint's cell has as many facets as corners."""
    flags = np.zeros(size, dtype=bool)
    flags[tuple(faces.T)] = True
    return flags
