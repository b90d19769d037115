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
    """Some of a rank's blocks of an assembled BAIJ matrix."""

    _handle: c_void_p
    _size: int
    rows: Indices
    """Each block's row among the rank's own."""
    columns: Indices
    """Its column among all."""

    @contextmanager
    def values(self) -> Iterator[Floats]:
        """The matrix's own memory, as (blocks, rows, columns). After writing, assemble the matrix."""
        pointer, size = POINTER(c_double)(), self._size
        _call("MatSeqBAIJGetArray", self._handle, byref(pointer))
        try:
            yield _array(pointer, len(self.rows) * size**2).reshape(-1, size, size).swapaxes(1, 2)
        finally:
            _call("MatSeqBAIJRestoreArray", self._handle, byref(pointer))


def _pattern(handle: c_void_p) -> tuple[Indices, Indices]:
    count, starts, columns, done = _INDEX(), POINTER(_INDEX)(), POINTER(_INDEX)(), c_int()
    arguments = (handle, _INDEX(0), c_int(0), c_int(1), *map(byref, (count, starts, columns, done)))
    _call("MatGetRowIJ", *arguments)
    lengths = np.diff(_array(starts, count.value + 1))
    rows = np.repeat(np.arange(count.value, dtype=np.int32), lengths)
    pattern = rows, _array(columns, len(rows)).copy()
    _call("MatRestoreRowIJ", *arguments)
    return pattern


def blocks_of(matrix: PETSc.Mat) -> list[Blocks]:
    """Those in the rank's own columns and, on several ranks, the rest. The matrix must outlive them."""
    if matrix.getAttr("blocks") is None:
        matrix.setAttr("blocks", _find_blocks(matrix))
    return matrix.getAttr("blocks")


def _find_blocks(matrix: PETSc.Mat) -> list[Blocks]:
    size, whole = matrix.getBlockSize(), c_void_p(matrix.handle)
    if matrix.getType() == "seqbaij":
        return [Blocks(whole, size, *_pattern(whole))]
    own, others, numbers = c_void_p(), c_void_p(), POINTER(_INDEX)()
    _call("MatMPIBAIJGetSeqBAIJ", whole, byref(own), byref(others), byref(numbers))
    (rows, columns), (far_rows, far) = _pattern(own), _pattern(others)
    return [
        Blocks(own, size, rows, columns + matrix.getOwnershipRangeColumn()[0] // size),
        Blocks(others, size, far_rows, _array(numbers, int(far.max(initial=-1)) + 1)[far]),
    ]


class Interleaved:
    """A nested matrix whose unknowns all live on the same nodes, as one BAIJ matrix with a block a node.

    `sizes` are the unknowns that each part has at a node. The parts must keep their patterns.
    """

    def __init__(self, operator: PETSc.Mat, sizes: list[int]) -> None:
        self._operator, self._sizes, size = operator, sizes, sum(sizes)
        parts, firsts = nested(operator), np.cumsum([0, *sizes])
        owned, count = (total // size for total in operator.getSizes()[0])
        self._blocked: list[tuple[Blocks, slice, Indices]] = []
        self._plain: list[tuple[PETSc.Mat, Indices, Indices]] = []
        for (i, j), part in np.ndenumerate(np.array(parts, dtype=object)):
            if "baij" in part.getType():
                self._blocked += [
                    (each, slice(*firsts[i : i + 2]), each.rows * np.int64(count) + each.columns)
                    for each in blocks_of(part)
                ]
                continue
            starts, columns, _ = part.getValuesCSR()
            rows, down = np.divmod(np.repeat(np.arange(len(starts) - 1), np.diff(starts)), sizes[i])
            columns, across = np.divmod(columns, sizes[j])
            self._plain.append((part, (firsts[i] + down) * size + firsts[j] + across, rows * count + columns))
        pairs = np.unique(np.concatenate([keys for *_, keys in self._blocked + self._plain]))
        self._blocked = [(each, span, np.searchsorted(pairs, keys)) for each, span, keys in self._blocked]
        self._places = [np.searchsorted(pairs, keys) * size**2 + inner for _, inner, keys in self._plain]
        self._parts, self._states = [part for part, *_ in self._plain], [-1] * len(self._plain)
        del self._plain
        rows, columns = np.divmod(pairs, count)
        self._csr = tuple(
            each.astype(PETSc.IntType) for each in (np.searchsorted(rows, np.arange(owned + 1)), columns)
        )
        self._values = np.zeros((len(pairs), size, size))
        self.matrix = PETSc.Mat().createBAIJ(
            [(owned * size, None)] * 2, size, csr=self._csr, comm=operator.comm
        )
        self.order = np.hstack(
            [
                owned * first + np.arange(owned * each).reshape(owned, each)
                for first, each in zip(firsts, sizes, strict=False)
            ]
        ).ravel()
        """Where each of the matrix's unknowns is among the rank's unknowns of the nested one."""

    def update(self) -> None:
        """Take on the parts' present values."""
        for blocks, span, places in self._blocked:
            with blocks.values() as values:
                self._values[places, span, span] = values
        for index, (part, places) in enumerate(zip(self._parts, self._places, strict=True)):
            if part.stateGet() != self._states[index]:
                self._values.ravel()[places] = part.getValuesCSR()[2]
                self._states[index] = part.stateGet()
        self.matrix.setValuesBlockedCSR(*self._csr, self._values.ravel())
        self.matrix.assemble()
