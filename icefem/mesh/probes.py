"""Weighted sums of a nodal field, such as its values at observed places, shared out among the ranks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.footprint import Footprint
from icefem.mesh.matrices import multiply_rows


class Probes:
    """Each probe goes to a rank that owns one of its nodes, and each weight stays with its node.

    The first rank gives the `weights`, as a sparse array of (probes, the global mesh's points). On a periodic
    seam they must be at the originals. Every method is collective.
    """

    def __init__(self, footprint: Footprint, weights: Any) -> None:
        self._comm, self._nodes = comm, nodes = footprint.comm, footprint.nodes
        owners = footprint.gather(nodes.with_ghosts(np.full(nodes.owned, float(comm.rank))))
        places = by_point = None
        if weights is not None:
            weights = weights.tocsr()
            ranks = owners[weights.indices[np.minimum(weights.indptr[:-1], weights.nnz - 1)]]
            places = [np.flatnonzero(ranks == rank) for rank in range(comm.size)]
            by_point = weights[np.concatenate(places)].T.tocsr()
        self._places = comm.scatter(places)
        own = footprint.scatter(by_point)[: nodes.owned]
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        sizes = (nodes.owned, None), (len(self._places), None)
        self._transposed = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)

    def __call__(self, nodal: Floats) -> Floats:
        """Give what this rank's probes read."""
        return multiply_rows(self._transposed, nodal, transpose=True)

    def transposed(self, rows: Floats) -> Floats:
        """Give a nodal array from a row for each of this rank's probes."""
        return self._nodes.with_ghosts(multiply_rows(self._transposed, rows))

    def scatter(self, whole: Any) -> Any:
        """Give this rank's rows of an array with a row for each probe, which the first rank holds."""
        places = self._comm.gather(self._places)
        return self._comm.scatter(places and [whole[each] for each in places])

    def gather(self, rows: NDArray) -> Any:
        """Undo `scatter`."""
        places, parts = self._comm.gather(self._places), self._comm.gather(rows)
        return places and parts and np.concatenate(parts)[np.argsort(np.concatenate(places))]
