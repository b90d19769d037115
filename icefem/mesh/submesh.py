"""A part of a footprint, shared out among the ranks afresh, and the way between the two."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Flags, Floats
from icefem.mesh import reference_cells
from icefem.mesh.cells import EDGE, Cells, as_flags
from icefem.mesh.footprint import Footprint
from icefem.mesh.matrices import multiply_rows, selection
from icefem.mesh.sharing import Route, repartition, sweep


def _new_walls(whole: Footprint, kept: Flags, inner: Flags, loose: Flags) -> Flags:
    """Say which facets of the kept cells have no kept cell beyond them, and are not all `loose`."""
    nodes = whole.nodes
    ends = nodes.cells[kept][:, reference_cells.facets(whole.shape)]
    found = ~inner[ends].any(axis=2) & ~loose[ends].all(axis=2)
    names = np.sort(nodes.numbers[ends[found]], axis=1) @ [nodes.index_map.size_global, 1]
    meeting = Route(whole.comm, names % whole.comm.size)
    _, same, counts = np.unique(meeting.there(names), return_inverse=True, return_counts=True)
    found[found] = meeting.back(counts[same] == 1)
    return found


class Submesh:
    """The cells round the `inner` nodes. Its new edge is a wall, but at `loose` nodes. All is collective."""

    def __init__(self, whole: Footprint, inner: Flags, loose: Flags) -> None:
        self._whole, comm, corners = whole, whole.comm, whole.nodes.cells
        kept = inner[corners].any(axis=1)
        cells = Cells(
            whole.point_numbers[whole.point_cells[kept]],
            whole.domain.corners[kept],
            whole.labels[corners[kept]],
            whole.positions[corners[kept]],
            {name: as_flags(faces, corners.shape)[kept] for name, faces in whole.walls.items()},
        )
        edge = cells.walls[EDGE] | _new_walls(whole, kept, inner, loose)
        centres = cells.corners.mean(axis=1)
        route = Route(comm, repartition(comm, centres))
        order = sweep(route.there(centres))

        def move(rows: Any) -> Any:
            return route.there(rows)[order]

        cells = replace(cells, walls=cells.walls | {EDGE: edge}).moved(move)
        self.footprint = part = Footprint(
            comm, whole.global_mesh, cells, lambda: self.restrict(whole.colours)
        )
        nodes = np.empty(len(part.nodes), dtype=np.int64)
        nodes[part.nodes.cells] = move(whole.nodes.numbers[corners[kept]])
        self._nodes = selection(comm, nodes[: part.nodes.owned], whole.nodes.owned)
        self._cells = selection(comm, move((comm.exscan(len(kept)) or 0) + np.flatnonzero(kept)), len(kept))
        fraction = self.extend(part.areas) / whole.areas
        self.outside = np.where(fraction < 1 - 1e-9, 1 - fraction, 0)
        """The fraction of each node's area in the whole that the submesh leaves out."""

    def restrict[T: np.generic](self, values: NDArray[T]) -> NDArray[T]:
        """Give a nodal array of the submesh from one of the whole."""
        return self.footprint.nodes.with_ghosts(multiply_rows(self._nodes, values)).astype(values.dtype)

    def extend(self, values: Floats) -> Floats:
        """Make a nodal array of the whole from one of the submesh, with zeros outside."""
        return self._whole.nodes.with_ghosts(multiply_rows(self._nodes, values, transpose=True))

    def restrict_cells(self, values: Floats) -> Floats:
        """Do as `restrict` does, for an array with a row for each cell."""
        return multiply_rows(self._cells, values)

    def extend_cells(self, values: Floats) -> Floats:
        """Do as `extend` does, for an array with a row for each cell."""
        return multiply_rows(self._cells, values, transpose=True)
