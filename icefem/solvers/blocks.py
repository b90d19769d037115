"""Sparse matrices as arrays of small dense blocks, one for each pair of nodes, and their products."""

import ctypes
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_double, c_int, c_void_p
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.errors import InputError
from icefem.mesh.matrices import selection

_LIBRARY = ctypes.CDLL(PETSc.__file__)
"""petsc4py can only copy a matrix's values, a row at a time. PETSc itself lends them."""
_VERSIONS = (3, 20), (4,)
_INDEX: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def _call(name: str, *arguments: Any) -> None:
    if code := getattr(_LIBRARY, name)(*arguments):
        raise PETSc.Error(code)


def _array(pointer: Any, size: int) -> Any:
    return np.ctypeslib.as_array(pointer, (size,)) if size else np.zeros(0, pointer._type_)


def nested(matrix: PETSc.Mat) -> list[list[Any]]:
    """Give the parts of a nested matrix, with None for each that is empty. Any other is its own only part."""
    if matrix.getType() != "nest":
        return [[matrix]]
    places = range(matrix.getNestSize()[0])
    return [[matrix.getNestSubMatrix(row, column) or None for column in places] for row in places]


def _check_build() -> None:
    """Refuse a PETSc whose memory may not be laid out as this module takes it to be."""
    version = PETSc.Sys.getVersion()
    if PETSc.ScalarType is not np.float64 or not _VERSIONS[0] <= version < _VERSIONS[1]:
        raise InputError(
            f"icefem's iterative solvers need PETSc 3.20 or a later 3, with real double precision. "
            f"This is {'.'.join(map(str, version))}, with {np.dtype(PETSc.ScalarType)}."
        )


def _sides(matrix: PETSc.Mat) -> tuple[str, list[c_void_p], Any]:
    """Give the kind of a rank's matrices for its own columns and any others, and the others' numbers.

    They belong to the matrix, and must not be kept.
    """
    kind, whole = matrix.getType()[3:].upper(), c_void_p(matrix.handle)
    if matrix.getType().startswith("seq"):
        return kind, [whole], None
    own, others, numbers = c_void_p(), c_void_p(), POINTER(_INDEX)()
    _call(f"MatMPI{kind}GetSeq{kind}", whole, byref(own), byref(others), byref(numbers))
    return kind, [own, others], numbers


@dataclass(frozen=True)
class Blocks:
    """Some of a rank's blocks of an assembled BAIJ matrix. Those of an AIJ matrix are its single entries."""

    _matrix: PETSc.Mat
    _side: int
    size: int
    starts: Indices
    """This is where each of the rank's rows begins among the blocks."""
    places: Indices
    """Each block's column among `numbers`."""
    numbers: Indices
    """The columns that these blocks may be in."""

    def rows(self) -> Indices:
        """Give each block's row among the rank's own."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=self.starts.dtype), np.diff(self.starts))

    def columns(self) -> Indices:
        """Give each block's column among all."""
        return self.numbers[self.places]

    @contextmanager
    def values(self) -> Iterator[Floats]:
        """Give the matrix's own memory, as (blocks, rows, columns). After writing, assemble the matrix."""
        (kind, sides, _), pointer, size = _sides(self._matrix), POINTER(c_double)(), self.size
        _call(f"MatSeq{kind}GetArray", sides[self._side], byref(pointer))
        try:
            yield _array(pointer, len(self.places) * size**2).reshape(-1, size, size).swapaxes(1, 2)
        finally:
            _call(f"MatSeq{kind}RestoreArray", sides[self._side], byref(pointer))


def _pattern(handle: c_void_p, blocked: bool) -> tuple[Indices, Indices]:
    count, starts, columns, done = _INDEX(), POINTER(_INDEX)(), POINTER(_INDEX)(), c_int()
    arguments = (handle, _INDEX(0), c_int(0), c_int(blocked), *map(byref, (count, starts, columns, done)))
    _call("MatGetRowIJ", *arguments)
    first = _array(starts, count.value + 1).copy()
    pattern = first, _array(columns, first[-1]).copy()
    _call("MatRestoreRowIJ", *arguments)
    return pattern


def blocks_of(matrix: PETSc.Mat) -> list[Blocks]:
    """Give the blocks in the rank's own columns, and any others. The matrix must keep its pattern."""
    if matrix.getAttr("patterns") is None:
        matrix.setAttr("patterns", _patterns(matrix))
    return [Blocks(matrix, side, *pattern) for side, pattern in enumerate(matrix.getAttr("patterns"))]


def _patterns(matrix: PETSc.Mat) -> list[tuple[int, Indices, Indices, Indices]]:
    _check_build()
    kind, (own, *others), numbers = _sides(matrix)
    size = matrix.getBlockSize() if kind == "BAIJ" else 1
    mine = np.arange(*(column // size for column in matrix.getOwnershipRangeColumn()), dtype=PETSc.IntType)
    found = [(size, *_pattern(own, kind == "BAIJ"), mine)]
    for starts, places in (_pattern(each, kind == "BAIJ") for each in others):
        found.append((size, starts, places, _array(numbers, int(places.max(initial=-1)) + 1).copy()))
    return found


class Interleaved:
    """A nested matrix whose unknowns all live on the same nodes, as one BAIJ matrix with a block a node.

    `sizes` are the unknowns that each part has at a node. The parts must keep their patterns.
    """

    def __init__(self, operator: PETSc.Mat, sizes: list[int]) -> None:
        self._operator, size, firsts = operator, sum(sizes), np.cumsum([0, *sizes])
        owned, count = (total // size for total in operator.getSizes()[0])
        found = []
        for (i, j), part in np.ndenumerate(np.array(nested(operator), dtype=object)):
            for side, blocks in enumerate(blocks_of(part)):
                rows, down = np.divmod(blocks.rows(), sizes[i] // blocks.size)
                columns, across = np.divmod(blocks.columns(), sizes[j] // blocks.size)
                corner = (firsts[j] + across) * size + firsts[i] + down
                found.append((blocks, side, corner, rows * np.int64(count) + columns))
        pairs = np.sort(np.concatenate([keys for *_, keys in found]), kind="stable")
        rows, columns = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)
        csr = [each.astype(PETSc.IntType) for each in (np.searchsorted(rows, np.arange(owned + 1)), columns)]
        self.matrix = PETSc.Mat().createBAIJ([(owned * size, None)] * 2, size, csr=csr, comm=operator.comm)

        sides = blocks_of(self.matrix)
        held = [side.rows() * np.int64(count) + side.columns() for side in sides]
        self._routes: list[tuple[Blocks, Blocks, Indices]] = []
        """These lead from a part's blocks to the matrix's, with the place of each value among those."""
        for blocks, side, corner, keys in found:
            within = np.arange(blocks.size)[:, None] * size + np.arange(blocks.size)
            places = (np.searchsorted(held[side], keys) * size**2 + corner)[:, None] + within.ravel()
            self._routes.append((blocks, sides[side], places.ravel()))
        self.order = np.hstack(
            [
                owned * first + np.arange(owned * each).reshape(owned, each)
                for first, each in zip(firsts, sizes, strict=False)
            ]
        ).ravel()
        """This is where each of the matrix's unknowns is among the rank's unknowns of the nested one."""

    def update(self) -> None:
        """Take on the parts' present values."""
        for blocks, side, places in self._routes:
            with blocks.values() as source, side.values() as target:
                target.swapaxes(1, 2).reshape(-1)[places] = source.swapaxes(1, 2).reshape(-1)
        self.matrix.assemble()


_BATCH = 100_000
"""So many blocks of A are multiplied at a time."""


class Galerkin:
    """The coarse operator P^T A P of a BAIJ matrix A, for a level with `coarse_size` unknowns at a node.

    PETSc would need a copy of A by single entries, which takes more memory than A and longer than this does.
    """

    def __init__(self, matrix: PETSc.Mat, coarse_size: int) -> None:
        self._sizes = size, _ = matrix.getBlockSize(), coarse_size
        self._parts = blocks_of(matrix)
        self._fetches = [
            selection(
                matrix.comm.tompi4py(),
                (far.numbers[:, None] * size + np.arange(size)).ravel(),
                matrix.local_size[0],
            )
            for far in self._parts[1:]
        ]
        self._coarse: Any = None

    def _in_blocks(self, up: PETSc.Mat) -> Any:
        from scipy.sparse import csr_array

        return csr_array(up.getValuesCSR()[::-1], shape=(up.local_size[0], up.size[1])).tobsr(self._sizes)

    def __call__(self, up: PETSc.Mat) -> PETSc.Mat:
        """Give the product as a BAIJ matrix, which the next call overwrites. P must keep its pattern."""
        from scipy.sparse import bsr_array

        size, coarse_size = self._sizes
        own = self._in_blocks(up)
        rights = [own]
        for fetch in self._fetches:
            fetched = fetch.matMult(up)
            rights.append(self._in_blocks(fetched))
            fetched.destroy()
        products = []
        for part, right in zip(self._parts, rights, strict=True):
            starts, columns = part.starts, part.places
            cuts = np.unique(np.searchsorted(starts, [*range(0, len(columns), _BATCH), len(columns)]))
            with part.values() as values:
                for first, last in itertools.pairwise(cuts):
                    rows, mine = starts[first : last + 1], own.indptr[first : last + 1]
                    span, held = slice(rows[0], rows[-1]), slice(mine[0], mine[-1])
                    height = (last - first) * size
                    batch = bsr_array(
                        (np.ascontiguousarray(values[span]), columns[span], rows - rows[0]),
                        (height, right.shape[0]),
                    )
                    left = bsr_array(
                        (own.data[held], own.indices[held], mine - mine[0]), (height, own.shape[1])
                    )
                    products.append(left.T @ (batch @ right))
        if self._coarse is None:
            # A row may gather more than this from several batches or ranks, and then makes room.
            room = 2 * max((int(np.diff(product.indptr).max()) for product in products), default=1)
            owned, count = (total // coarse_size for total in up.getSizes()[1])
            self._coarse = PETSc.Mat().createBAIJ(
                [up.getSizes()[1]] * 2,
                coarse_size,
                (min(room, owned), min(room, count - owned)),
                comm=up.comm,
            )
            self._coarse.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._coarse.zeroEntries()
        for product in products:
            self._add(product)
        self._coarse.assemble()
        return self._coarse

    def _add(self, product: Any) -> None:
        rows = np.flatnonzero(np.diff(product.indptr))
        starts = np.append(product.indptr[rows], product.indptr[-1])
        starts, columns, rows = (each.astype(PETSc.IntType) for each in (starts, product.indices, rows))
        self._coarse.setValuesBlockedIJV(
            starts, columns, product.data.ravel(), PETSc.InsertMode.ADD_VALUES, rows
        )
