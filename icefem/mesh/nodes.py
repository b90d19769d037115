"""One rank's nodes, and how it exchanges their values with the other ranks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.parallel import Comm

_TAG = 17


@dataclass(frozen=True)
class Nodes:
    """One rank's nodes: those it owns, then its ghosts. Nodal arrays have a row for each of both."""

    comm: Comm
    """The run's own. PETSc's objects go on it, and not on dolfinx's copies, so that they can be freed."""
    index_map: IndexMap
    cells: Indices
    """The nodes of each of this rank's cells."""

    @classmethod
    def of(cls, comm: Comm, owned: int, ghosts: Indices, owners: Indices, cells: Indices) -> "Nodes":
        """Make them from how many this rank owns, and the numbers and owners of its ghosts. Collective."""
        return cls(comm, IndexMap(comm, owned, ghosts, owners, _TAG), cells.astype(np.int32))

    @cached_property
    def owned(self) -> int:
        return self.index_map.size_local

    @cached_property
    def _count(self) -> int:
        return self.owned + self.index_map.num_ghosts

    def __len__(self) -> int:
        return self._count

    @cached_property
    def corners(self) -> Indices:
        """The transpose of `cells`. NumPy is far quicker to index with this, and to reduce over its rows."""
        return np.ascontiguousarray(self.cells.T, np.intp)

    @cached_property
    def numbers(self) -> Indices:
        """Each node's place among the nodes of all ranks."""
        return np.concatenate([np.arange(*self.index_map.local_range), self.index_map.ghosts])

    @cached_property
    def _buffers(self) -> dict[int, la.Vector]:
        return {}

    def _exchange(self, values: Floats, add: bool) -> Floats:
        if self.comm.size == 1:
            return values
        width = int(np.prod(values.shape[1:]))
        if width not in self._buffers:
            self._buffers[width] = la.vector(self.index_map, width)
        buffer = self._buffers[width]
        buffer.array[: values.size] = values.ravel()
        if add:
            buffer.scatter_reverse(la.InsertMode.add)
        buffer.scatter_forward()
        return buffer.array.reshape(len(self), *values.shape[1:]).copy()

    def with_ghosts(self, owned: Floats) -> Floats:
        """Give a nodal array from the owners' rows."""
        return self._exchange(owned, add=False)

    def summed(self, contributions: Floats) -> Floats:
        """Give a nodal array from every rank's contributions to it."""
        return self._exchange(contributions, add=True)

    def from_corners(self, contributions: Floats) -> Floats:
        """Give a nodal array from what each cell gives its corners."""
        return self.summed(np.bincount(self.cells.ravel(), contributions.ravel(), len(self)))

    def partners(self, nodes: Indices, others: Indices) -> Indices:
        """Give the `others` that each node is paired with, as (most, nodes), padded with its last."""
        pairs = np.sort(nodes.astype(np.int64) * len(self) + others, axis=None)
        nodes, others = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], len(self))
        starts = np.searchsorted(nodes, np.arange(len(self) + 1))
        places = starts[:-1] + np.arange(np.diff(starts).max(initial=1))[:, None]
        return others[np.minimum(places, starts[1:] - 1)]

    @cached_property
    def _ghosted(self) -> PETSc.Vec:
        ghosts = self.index_map.ghosts.astype(PETSc.IntType)
        return PETSc.Vec().createGhost(ghosts, (self.owned, None), comm=self.comm)

    def largest(self, values: Floats) -> Floats:
        """Give a nodal array with the largest value that any rank has for each node."""
        if self.comm.size == 1:
            return values
        with self._ghosted.localForm() as local:
            local.array[:] = values
        self._ghosted.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        return self.with_ghosts(self._ghosted.array_r)

    def total(self, values: NDArray) -> float:
        """Give the sum over all ranks, counting each node once."""
        return self.comm.allreduce(float(values[: self.owned].sum()))

    def anywhere(self, flags: Any) -> bool:
        """Say whether a flag is set on any rank."""
        return self.comm.allreduce(bool(np.any(flags)), MPI.LOR)

    def among(self, cells: Indices) -> "Nodes":
        """Give the same nodes, with only these of their cells."""
        part = Nodes(self.comm, self.index_map, self.cells.take(cells, axis=0))
        vars(part)["_buffers"] = self._buffers
        return part

    def stacked(self, levels: int, cells: Indices) -> "Nodes":
        """Give a column of nodes over each of these, numbered node * levels + level."""
        ghosts = (self.index_map.ghosts[:, None] * levels + np.arange(levels)).ravel()
        owners = np.repeat(self.index_map.owners, levels)
        return Nodes.of(self.comm, self.owned * levels, ghosts, owners, cells)
