"""How PICO cuts a mesh's floating ice into shelves, and each shelf into boxes (Reese et al. 2018)."""

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from icefem.arrays import Flags, Floats, Indices
from icefem.mesh.footprint import Footprint
from icefem.parallel import largest

_LARGEST_RISE = 1e11
"""Grounded ice that is cut off from the largest body, and covers less than this (m^2), is an ice rise. The
figure is PISM's."""


class Boxes:
    """Distances are along the edges and diagonals of the cells. Every method is collective.

    Each rank searches its own cells, and passes on what it finds until nothing changes.
    """

    def __init__(self, footprint: Footprint, most: int) -> None:
        self._nodes, self._labels, self._most = footprint.nodes, footprint.labels, most
        self._count, self._is_flowline = len(self._nodes), footprint.dimension == 1
        cells, corners = self._nodes.cells.astype(np.int64), footprint.domain.corners
        tails, heads = np.nonzero(~np.eye(cells.shape[1], dtype=bool))
        pairs, kept = np.unique(cells[:, tails] * self._count + cells[:, heads], return_index=True)
        self._tails, self._heads = np.divmod(pairs, self._count)
        self._lengths = np.linalg.norm(corners[:, tails] - corners[:, heads], axis=2).ravel()[kept]
        is_diagonal = (tails + heads == 3) & (footprint.shape == "quadrilateral")
        self._is_side = ~np.tile(is_diagonal, len(cells))[kept]

    def _least(self, values: Floats) -> Floats:
        return -self._nodes.largest(-values)

    def _patches(self, nodes: Flags) -> Indices:
        """Number the connected parts of these nodes from 0, and give the others -1."""
        joined = nodes[self._tails] & nodes[self._heads] & self._is_side
        links = csr_array(
            (np.ones(joined.sum()), (self._tails[joined], self._heads[joined])), (self._count,) * 2
        )
        count, parts = connected_components(links, directed=False)
        names, is_settled = self._labels.astype(float), False
        while not is_settled:
            lowest = np.full(count, np.inf)
            np.minimum.at(lowest, parts, names)
            names = self._least(lowest[parts])
            is_settled = not self._nodes.anywhere(names < lowest[parts])
        every = np.unique(np.concatenate(self._nodes.comm.allgather(np.unique(names[nodes]))))
        return np.where(nodes, np.searchsorted(every, names), -1)

    def _by_patch(self, patches: Indices, values: Floats, *, summed: bool = False) -> Floats:
        """Give each patch's largest value, or else its sum. A last entry of zero is for the other nodes."""
        nodes, found = self._nodes, np.zeros(int(largest(self._nodes.comm, patches)) + 2)
        counted = np.flatnonzero(patches[: nodes.owned] >= 0)
        (np.add if summed else np.maximum).at(found, patches[counted], values[counted])
        nodes.comm.Allreduce(MPI.IN_PLACE, found, MPI.SUM if summed else MPI.MAX)
        return found

    def _shelves(self, afloat: Flags, open_sea: Flags) -> Indices:
        """Number the shelves. The nodes along a front join none to another, since coarse data fringe every
        coast with thin ice that floats."""
        shelves = self._patches(afloat & np.isinf(self._gaps(open_sea)))
        beside = np.full(self._count, -1.0)
        np.maximum.at(beside, self._tails, 1.0 * shelves[self._heads])
        shelves = np.where(afloat & (shelves < 0), self._nodes.largest(beside).astype(int), shelves)
        fringes = self._patches(afloat & (shelves < 0))
        return np.where(fringes < 0, shelves, int(largest(self._nodes.comm, shelves)) + 1 + fringes)

    def _gaps(self, others: Flags) -> Floats:
        """Give how far each node is from the line that runs midway to any of these beside it."""
        gaps, beside = np.full(self._count, np.inf), others[self._heads] & self._is_side
        np.minimum.at(gaps, self._tails[beside], self._lengths[beside] / 2)
        return self._least(gaps)

    def _distances(self, shelves: Indices, gaps: Floats) -> Floats:
        """Give the distance within each shelf, from a line that lies so far from some of its nodes."""
        inside = (shelves[self._tails] >= 0) & (shelves[self._tails] == shelves[self._heads])
        known = np.where(shelves >= 0, gaps + 1e-9, np.inf)
        while True:
            starts = np.flatnonzero(np.isfinite(known))
            tails = np.append(self._tails[inside], np.full(len(starts), self._count))
            heads, lengths = (
                np.append(self._heads[inside], starts),
                np.append(self._lengths[inside], known[starts]),
            )
            graph = csr_array((lengths, (tails, heads)), (self._count + 1,) * 2)
            found = dijkstra(graph, indices=self._count)[:-1]
            if not self._nodes.anywhere((known := self._least(found)) < found):
                return found

    def _mainland(self, grounded: Flags, areas: Floats) -> Flags:
        patches = self._patches(grounded)
        sizes = self._by_patch(patches, areas, summed=True)
        least = min(np.sqrt(_LARGEST_RISE) if self._is_flowline else _LARGEST_RISE, sizes.max())
        return grounded & (sizes[patches] >= least)

    def __call__(
        self, areas: Floats, afloat: Flags, grounded: Flags, open_sea: Flags, on_front: Flags, fed: Flags
    ) -> Indices:
        """Give each node's shelf and box, from 0, as (nodes, 2). Both are -1 off the shelves.

        A shelf that touches no mainland begins where it is `fed`, or else at its ice rises.
        """
        shelves = self._shelves(afloat, open_sea)
        choices = self._gaps(self._mainland(grounded, areas)), np.where(fed, 0, np.inf), self._gaps(grounded)
        gaps = np.full(self._count, np.inf)
        for choice in (*choices, np.zeros(self._count)):
            gaps = np.where(self._by_patch(shelves, 1.0 * np.isfinite(gaps))[shelves], gaps, choice)
        inland = self._distances(shelves, gaps)
        seaward = self._distances(shelves, np.where(on_front, 0, self._gaps(open_sea)))[afloat]
        lengths, inland = self._by_patch(shelves, inland), inland[afloat]
        length = lengths[shelves[afloat]]
        way = inland / np.where(np.isfinite(seaward), inland + seaward, length)
        count = 1 + np.round((self._most - 1) * np.sqrt(length / lengths.max(initial=1e-9)))
        boxes = np.full(self._count, -1)
        boxes[afloat] = np.clip(np.floor(count * (1 - (1 - way) ** 2)), 0, count - 1) * np.isinf(gaps[afloat])
        return np.column_stack([shelves, boxes])
