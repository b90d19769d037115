"""Share cells and nodes out among ranks.

icefem numbers its own nodes, which lets it wrap a periodic mesh and keep each column on one rank, in order.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from icefem.arrays import Floats, Indices
from icefem.mesh.nodes import Nodes
from icefem.parallel import Comm


class Route:
    """The way of each of a rank's rows to one of these `ranks`, and of an answer back. All is collective."""

    def __init__(self, comm: Comm, ranks: Indices) -> None:
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = comm.alltoall(self._sent.tolist())
        self.senders = np.repeat(np.arange(comm.size, dtype=np.int32), self._received)
        """The rank that each row has come from. The rows arrive in this order."""

    def _exchange[T: np.generic](self, rows: NDArray[T], counts: Any) -> NDArray[T]:
        return np.concatenate(self._comm.alltoall(np.split(rows, np.cumsum(counts)[:-1])))

    def there[T: np.generic](self, rows: NDArray[T]) -> NDArray[T]:
        """Send this rank's rows, and give those that arrive."""
        return self._exchange(rows[self._order], self._sent)

    def back[T: np.generic](self, answers: NDArray[T]) -> NDArray[T]:
        """Answer each row that arrived, and give the answers to this rank's own."""
        return self._exchange(answers, self._received)[np.argsort(self._order)]


@dataclass(frozen=True)
class Distribution:
    """How each rank's nodes correspond to those of the whole mesh. Every method is collective."""

    nodes: Nodes
    labels: Indices
    """The node of the whole mesh that each of this rank's is."""

    @cached_property
    def _all_labels(self) -> list[Indices] | None:
        return self.nodes.comm.gather(self.labels)

    def scatter(self, whole: Any) -> Any:
        """Give each rank's rows of an array that the first rank holds."""
        return self.nodes.comm.scatter(self._all_labels and [whole[rows] for rows in self._all_labels])

    def gather(self, values: Any) -> Any:
        """Give the whole array on the first rank, and None elsewhere."""
        labels, parts = self._all_labels, self.nodes.comm.gather(values)
        if labels is None or parts is None:
            return None
        whole = np.zeros((max(int(rows.max()) for rows in labels) + 1, *values.shape[1:]), dtype=values.dtype)
        for rows, part in zip(labels, parts, strict=True):
            whole[rows] = part
        return whole


def distribute(comm: Comm, cells: Indices) -> Distribution:
    """Number the nodes of each rank's cells, which are given by labels that all ranks agree on.

    The lowest rank that has a node owns it. The ranks that share a label meet on one that follows from it.
    """
    labels, first_use, used = np.unique(cells, return_index=True, return_inverse=True)
    meeting = Route(comm, labels % comm.size)
    _, first, same = np.unique(meeting.there(labels), return_index=True, return_inverse=True)
    owners = meeting.back(meeting.senders[first[same]])
    order, owned = np.lexsort((first_use, owners != comm.rank)), int((owners == comm.rank).sum())
    places, ghosts = np.argsort(order), order[owned:]
    numbers = meeting.back(meeting.there((comm.exscan(owned) or 0) + places)[first[same]])
    nodes = Nodes.of(comm, owned, numbers[ghosts], owners[ghosts], places[used].reshape(cells.shape))
    return Distribution(nodes, labels[order])


def quadratic_nodes(shape: str, corners: Nodes) -> Nodes:
    """Number the nodes of quadratic elements: corners, middles of edges, and a quadrilateral's centre."""
    comm, cells = corners.comm, corners.numbers[corners.cells].astype(np.int64)
    ends = np.sort(cells[:, basix.topology(basix.CellType[shape])[1]], axis=2)
    edges = (ends[..., 0] + 1) * corners.index_map.size_global + ends[..., 1]
    middles = -1 - (comm.exscan(len(cells)) or 0) - np.arange(len(cells))[:, None]
    further = {"interval": [middles], "quadrilateral": [edges, middles]}.get(shape, [edges])
    return distribute(comm, np.hstack([cells, *further])).nodes


def sweep(centres: Floats) -> Indices:
    """Give an order of cells that sweeps across the map plane, so that neighbours lie together in memory."""
    extent = np.ptp(centres, axis=0)
    if centres.shape[1] == 1 or not extent.all():
        return np.argsort(centres[:, extent.argmax()], kind="stable")
    along, across = centres.T if extent[0] >= extent[1] * (1 - 1e-6) else centres.T[::-1]
    strip = np.floor((along - along.min()) / np.sqrt(extent.prod() / len(centres)) * 1.5 + 0.25)
    return np.lexsort((along, across, strip))


def partition(centres: Floats, parts: int) -> list[Indices]:
    """Give each rank's cells of a whole mesh, by recursive bisection in the map plane."""
    if parts == 1:
        return [sweep(centres)]
    order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
    cut = len(order) * (parts // 2) // parts
    halves = (order[:cut], parts // 2), (order[cut:], parts - parts // 2)
    return [half[cells] for half, count in halves for cells in partition(centres[half], count)]


def repartition(comm: Comm, centres: Floats) -> Indices:
    """Give a rank for each of this rank's cells in the map plane, by the same bisection. Collective.

    A group of cells goes by the first of its ranks. Its cut is found a binary digit at a time.
    """
    first, parts = np.zeros(len(centres), dtype=int), np.full(len(centres), comm.size)

    def summed(weights: NDArray) -> Floats:
        return comm.allreduce(np.bincount(first, weights, comm.size).astype(float))

    for _ in range((comm.size - 1).bit_length()):
        bounds = np.full((comm.size, 4), -np.inf)
        np.maximum.at(bounds, first, np.hstack([-centres, centres]))
        comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
        extent = (bounds[:, :2] + bounds[:, 2:])[first]
        x, y = ((centres + bounds[first, :2]) / (2 * extent.max(axis=1, keepdims=True) + 1e-300)).T
        places = np.where(extent[:, 0] >= extent[:, 1], x + 1e-7 * y, y + 1e-7 * x)  # A cut may split a row.
        wanted, cuts = summed((parts // 2) / parts) + 1e-3, np.zeros(comm.size)
        for digit in 0.5 ** np.arange(1, 50):
            cuts += digit * (summed(places < (cuts + digit)[first]) <= wanted)
        is_upper = places >= cuts[first]
        first, parts = first + is_upper * (parts // 2), np.where(is_upper, parts - parts // 2, parts // 2)
    return first
