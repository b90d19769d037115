"""The nodes on either side of the cuts between ranks, whose coupling the ranks' own factors leave out."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.solvers.blocks import blocks_of


def _starts(rows: Indices, count: int) -> Indices:
    return np.searchsorted(rows, np.arange(count + 1))


class Seam:
    """Relaxes those nodes of a parallel BAIJ matrix together. Every rank factorises the whole seam."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        own, far = self._parts = blocks_of(matrix)
        self._comm, near = matrix.comm.tompi4py(), np.diff(far.starts) > 0
        numbers = self._comm.allgather(own.numbers[near])
        seam = np.concatenate(numbers)
        self._places = np.flatnonzero(np.repeat(near, own.size))
        first = own.size * sum(map(len, numbers[: self._comm.rank]))
        self._mine = slice(first, first + len(self._places))

        self._within = [
            np.flatnonzero(near[part.rows()] & np.isin(part.columns(), seam)) for part in self._parts
        ]
        pairs = [
            np.column_stack([own.numbers[part.rows()[chosen]], part.columns()[chosen]])
            for part, chosen in zip(self._parts, self._within, strict=True)
        ]
        rows, columns = np.searchsorted(seam, self._joined(np.concatenate(pairs))).T
        self._order = np.lexsort((columns, rows))
        self._pattern = columns[self._order], _starts(rows[self._order], len(seam))

        self._outward = np.flatnonzero(near[own.rows()] & ~near[own.places])
        rows = (np.cumsum(near) - 1)[own.rows()[self._outward]]
        self._outward_pattern = own.places[self._outward], _starts(rows, int(near.sum()))
        self._shapes = (own.size * len(seam),) * 2, (len(self._places), matrix.local_size[0])
        self._factors: Any = None

    def _joined(self, rows: Any) -> Any:
        return np.concatenate(self._comm.allgather(rows))

    def renew(self) -> None:
        """Take on the matrix's present values."""
        from scipy.sparse import bsr_array
        from scipy.sparse.linalg import splu

        with self._parts[0].values() as own, self._parts[1].values() as far:
            blocks: Floats = np.concatenate([own[self._within[0]], far[self._within[1]]])
            self._beside = bsr_array((own[self._outward], *self._outward_pattern), self._shapes[1])
        blocks = self._joined(blocks)[self._order]
        try:
            self._factors = splu(bsr_array((blocks, *self._pattern), self._shapes[0]).tocsc())
        except (RuntimeError, ValueError):  # It is singular, or empty.
            self._factors = None

    def relax(self, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Solve the seam's own equations, with the other unknowns as they are."""
        if self._factors is not None:
            remainder = rhs.array_r[self._places] - self._beside @ solution.array_r
            solution.array[self._places] = self._factors.solve(self._joined(remainder))[self._mine]
