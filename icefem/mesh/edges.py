"""The edges of a footprint's cells, along which ice passes from node to node."""

import copy
from functools import cached_property, reduce

import basix
import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Flags, Floats, Indices
from icefem.mesh.nodes import Nodes


class Edges:
    """Each cell has its own copy of its edges, so values on edges are arrays of (cells, edges).

    An edge runs from its tail to its head, and a flux along it is positive that way. Methods that give nodal
    arrays are collective.
    """

    def __init__(self, shape: str, nodes: Nodes, corners: Floats) -> None:
        self._nodes = nodes
        tails, heads = np.array(basix.topology(basix.CellType[shape])[1]).T
        self._ends = np.stack([nodes.cells.take(each, axis=1) for each in (tails, heads)])
        self.tails, self.heads = self._ends
        self.vectors = corners[:, heads] - corners[:, tails]
        self.lengths = np.linalg.norm(self.vectors, axis=2)
        self._tail_corner, self._head_corner = np.eye(corners.shape[1])[[tails, heads]]
        self.incidence = self._head_corner - self._tail_corner
        """This is what each corner gains from a unit flux along each edge, as (edges, corners)."""
        unit = np.eye(len(tails))[..., None]
        self._placing = [
            (unit * each).reshape(len(tails), -1) for each in (self._tail_corner, self._head_corner)
        ]
        self._inverse = np.linalg.pinv(self.incidence)

    def fluxes(self, gains: Floats) -> Floats:
        """Give the least fluxes that give each cell's corners these gains, which must add up to zero."""
        return gains @ self._inverse if gains.ndim == 2 else self._inverse.T @ gains

    def potential(self, rises: Floats) -> Floats:
        """Give the values at each cell's corners, with a mean of zero, that best fit these rises."""
        return rises @ self._inverse.T if rises.ndim == 2 else self._inverse @ rises

    def ends(self, values: Floats) -> Floats:
        """Give a nodal array at the tails and at the heads, as (2, cells, edges)."""
        return values.take(self._ends, axis=0)

    def middle(self, values: Floats) -> Floats:
        """Give the mean of a nodal array over the two ends."""
        tails, heads = self.ends(values / 2)
        return tails + heads

    def along(self, vectors: Floats) -> Floats:
        """Give the product of each edge with a vector on it."""
        return reduce(np.add, np.moveaxis(vectors * self.vectors, 2, 0))  # NumPy's sum is slow on this axis.

    def among(self, cells: Indices) -> "Edges":
        """Give the edges of only these cells, between the same nodes."""
        part = copy.copy(self)
        part._nodes, part._ends = self._nodes.among(cells), self._ends.take(cells, axis=1)
        (part.tails, part.heads), part.vectors, part.lengths = (
            part._ends,
            self.vectors[cells],
            self.lengths[cells],
        )
        vars(part).pop("_neighbours", None)
        return part

    def upstream[T: np.generic](self, values: NDArray[T], fluxes: Floats) -> NDArray[T]:
        """Give a nodal array at the end that each flux leaves."""
        return values[np.where(fluxes > 0, self.tails, self.heads)]

    def directed(self, fluxes: Floats) -> tuple[Indices, Indices]:
        """Give the node that each flux leaves, its donor, and the node that it reaches, its acceptor."""
        forward = fluxes > 0
        return np.where(forward, self.tails, self.heads), np.where(forward, self.heads, self.tails)

    def by_corner(self, at_tails: Floats, at_heads: Floats) -> Floats:
        """Give values at the two ends as (cells, edges, corners), with zeros at the other corners."""
        by_tail, by_head = self._placing
        return (at_tails @ by_tail + at_heads @ by_head).reshape(*at_tails.shape, -1)

    def collect(self, at_tails: Floats, at_heads: Floats) -> Floats:
        """Give, at each node, the sum over the ends that meet there."""
        return self._nodes.from_corners(at_tails @ self._tail_corner + at_heads @ self._head_corner)

    def gain(self, fluxes: Floats) -> Floats:
        """Give what each node receives, less what it sends."""
        return self._nodes.from_corners(fluxes @ self.incidence)

    def sent(self, fluxes: Floats) -> Floats:
        """Give what each node sends."""
        return self.collect(np.maximum(fluxes, 0), np.maximum(-fluxes, 0))

    def received(self, fluxes: Floats) -> Floats:
        """Give what each node receives."""
        return self.collect(np.maximum(-fluxes, 0), np.maximum(fluxes, 0))

    def largest(self, at_tails: Floats, at_heads: Floats) -> Floats:
        """Give, at each node, the largest value of the ends that meet there."""
        largest = np.full(len(self._nodes), -np.inf)
        np.maximum.at(largest, self._ends.ravel(), np.concatenate([at_tails, at_heads], axis=None))
        return self._nodes.largest(largest)

    def largest_beside(self, values: Floats) -> Floats:
        """Give, at each node, the largest value that is one edge away."""
        return self._nodes.largest(values[self._neighbours].max(axis=0).astype(float))

    @cached_property
    def _neighbours(self) -> Indices:
        return self._nodes.partners(self._ends, self._ends[::-1])

    def reachable(self, seeds: Flags, passable: Flags) -> Flags:
        """Give the passable nodes to which a path of passable nodes leads from a passable seed."""
        reached = seeds & passable
        if not self._nodes.anywhere(passable & ~reached):
            return reached
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        joined = passable[self.tails] & passable[self.heads]
        links = (np.ones(joined.sum()), (self.tails[joined], self.heads[joined]))
        _, regions = connected_components(coo_array(links, shape=(len(seeds), len(seeds))), directed=False)
        while True:
            here = np.isin(regions, regions[reached])
            reached = self._nodes.summed(here.astype(float)) > 0
            if not self._nodes.anywhere(reached & ~here):
                return reached
