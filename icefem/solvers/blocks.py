"""Sparse matrices as arrays of small dense blocks, one for each pair of nodes."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_double, c_int, c_void_p
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats, Indices

_LIBRARY = ctypes.CDLL(PETSc.__file__)
"""petsc4py can only copy a matrix's values, a row at a time. PETSc itself lends them."""
_INDEX: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def _call(name: str, *arguments: Any) -> None:
    if code := getattr(_LIBRARY, name)(*arguments):
        raise PETSc.Error(code)


def _array(pointer: Any, size: int) -> Any:
    return np.ctypeslib.as_array(pointer, (size,)) if size else np.zeros(0, pointer._type_)


def nested(matrix: PETSc.Mat) -> list[list[PETSc.Mat]]:
    """The parts of a nested matrix. Any other is its own only part."""
    if matrix.getType() != "nest":
        return [[matrix]]
    places = range(matrix.getNestSize()[0])
    return [[matrix.getNestSubMatrix(row, column) for column in places] for row in places]


@dataclass(frozen=True)
class Blocks:
    """Some of a rank's blocks of an assembled BAIJ matrix. Those of an AIJ matrix are its single entries."""

    _handle: c_void_p
    _kind: str
    size: int
    starts: Indices
    """Where each of the rank's rows begins among the blocks."""
    places: Indices
    """Each block's column among `numbers`. This is the matrix's own memory."""
    numbers: Indices
    """The columns that these blocks may be in."""

    def rows(self) -> Indices:
        """Each block's row among the rank's own."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=self.starts.dtype), np.diff(self.starts))

    def columns(self) -> Indices:
        """Each block's column among all."""
        return self.numbers[self.places]

    @contextmanager
    def values(self) -> Iterator[Floats]:
        """The matrix's own memory, as (blocks, rows, columns). After writing, assemble the matrix."""
        pointer, size = POINTER(c_double)(), self.size
        _call(f"MatSeq{self._kind}GetArray", self._handle, byref(pointer))
        try:
            yield _array(pointer, len(self.places) * size**2).reshape(-1, size, size).swapaxes(1, 2)
        finally:
            _call(f"MatSeq{self._kind}RestoreArray", self._handle, byref(pointer))


def _pattern(handle: c_void_p, blocked: bool) -> tuple[Indices, Indices]:
    count, starts, columns, done = _INDEX(), POINTER(_INDEX)(), POINTER(_INDEX)(), c_int()
    arguments = (handle, _INDEX(0), c_int(0), c_int(blocked), *map(byref, (count, starts, columns, done)))
    _call("MatGetRowIJ", *arguments)
    first = _array(starts, count.value + 1).copy()
    pattern = first, _array(columns, first[-1])  # Asked for by blocks and from 0, PETSc lends its own array.
    _call("MatRestoreRowIJ", *arguments)
    return pattern


def blocks_of(matrix: PETSc.Mat) -> list[Blocks]:
    """Those in the rank's own columns and, on several ranks, the rest. They last as long as its pattern."""
    if matrix.getAttr("blocks") is None:
        matrix.setAttr("blocks", _find_blocks(matrix))
    return matrix.getAttr("blocks")


def _find_blocks(matrix: PETSc.Mat) -> list[Blocks]:
    kind, whole = matrix.getType()[3:].upper(), c_void_p(matrix.handle)
    blocked = kind == "BAIJ"
    size = matrix.getBlockSize() if blocked else 1
    mine = np.arange(*(column // size for column in matrix.getOwnershipRangeColumn()), dtype=PETSc.IntType)
    if matrix.getType().startswith("seq"):
        return [Blocks(whole, kind, size, *_pattern(whole, blocked), mine)]
    own, others, numbers = c_void_p(), c_void_p(), POINTER(_INDEX)()
    _call(f"MatMPI{kind}GetSeq{kind}", whole, byref(own), byref(others), byref(numbers))
    starts, places = _pattern(others, blocked)
    far = _array(numbers, int(places.max(initial=-1)) + 1).copy()
    return [
        Blocks(own, kind, size, *_pattern(own, blocked), mine),
        Blocks(others, kind, size, starts, places, far),
    ]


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
        """From a part's blocks to the matrix's, with the place of each value in the memory of these."""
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
        """Where each of the matrix's unknowns is among the rank's unknowns of the nested one."""

    def update(self) -> None:
        """Take on the parts' present values."""
        for blocks, side, places in self._routes:
            with blocks.values() as source, side.values() as target:
                target.swapaxes(1, 2).reshape(-1)[places] = source.swapaxes(1, 2).reshape(-1)
        self.matrix.assemble()
