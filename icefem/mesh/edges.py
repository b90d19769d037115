"""The edges of a footprint's cells, along which ice passes from node to node."""

from functools import cached_property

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
        self.tails: Indices = nodes.cells[:, tails]
        self.heads: Indices = nodes.cells[:, heads]
        self.vectors = corners[:, heads] - corners[:, tails]
        self.lengths = np.linalg.norm(self.vectors, axis=2)
        self._tail_corner, self._head_corner = np.eye(corners.shape[1])[[tails, heads]]
        self.incidence = self._head_corner - self._tail_corner
        """This is what each corner gains from a unit flux along each edge, as (edges, corners)."""
        self._inverse = np.linalg.pinv(self.incidence)

    def fluxes(self, gains: Floats) -> Floats:
        """Give the least fluxes that give each cell's corners these gains, which must add up to zero."""
        return gains @ self._inverse if gains.ndim == 2 else self._inverse.T @ gains

    def potential(self, rises: Floats) -> Floats:
        """Give the values at each cell's corners, with a mean of zero, that best fit these rises."""
        return rises @ self._inverse.T if rises.ndim == 2 else self._inverse @ rises

    def ends(self, values: Floats) -> Floats:
        """Give a nodal array at the tails and at the heads, as (2, cells, edges)."""
        return np.stack([values[self.tails], values[self.heads]])

    def upstream[T: np.generic](self, values: NDArray[T], fluxes: Floats) -> NDArray[T]:
        """Give a nodal array at the end that each flux leaves."""
        return values[np.where(fluxes > 0, self.tails, self.heads)]

    def directed(self, fluxes: Floats) -> tuple[Indices, Indices]:
        """Give the node that each flux leaves, its donor, and the node that it reaches, its acceptor."""
        forward = fluxes > 0
        return np.where(forward, self.tails, self.heads), np.where(forward, self.heads, self.tails)

    def by_corner(self, at_tails: Floats, at_heads: Floats) -> Floats:
        """Give values at the two ends as (cells, edges, corners), with zeros at the other corners."""
        return at_tails[..., None] * self._tail_corner + at_heads[..., None] * self._head_corner

    def collect(self, at_tails: Floats, at_heads: Floats) -> Floats:
        """Give, at each node, the sum over the ends that meet there."""
        return self._nodes.from_corners(at_tails @ self._tail_corner + at_heads @ self._head_corner)

    def gain(self, fluxes: Floats) -> Floats:
        """Give what each node receives, less what it sends."""
        return self.collect(-fluxes, fluxes)

    def sent(self, fluxes: Floats) -> Floats:
        """Give what each node sends."""
        return self.collect(np.maximum(fluxes, 0), np.maximum(-fluxes, 0))

    def received(self, fluxes: Floats) -> Floats:
        """Give what each node receives."""
        return self.sent(-fluxes)

    def largest(self, at_tails: Floats, at_heads: Floats) -> Floats:
        """Give, at each node, the largest value of the ends that meet there."""
        largest = np.full(len(self._nodes), -np.inf)
        np.maximum.at(largest, self.tails.ravel(), at_tails.ravel())
        np.maximum.at(largest, self.heads.ravel(), at_heads.ravel())
        return self._nodes.largest(largest)

    def largest_beside(self, values: Floats) -> Floats:
        """Give, at each node, the largest value that is one edge away."""
        return self._nodes.largest(values[self._neighbours].max(axis=0).astype(float))

    @cached_property
    def _neighbours(self) -> Indices:
        return self._nodes.partners(np.stack([self.tails, self.heads]), np.stack([self.heads, self.tails]))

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
