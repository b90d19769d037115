"""Sparse matrices as arrays of small dense blocks, one for each pair of nodes."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_double, c_int, c_long, c_void_p
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.errors import InputError
from icefem.jit import compile_library
from icefem.mesh.matrices import selection
from icefem.parallel import Comm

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

    def pattern(self) -> Any:
        """Give a sparse array that is true at each block's row and place."""
        from scipy.sparse import csr_array

        shape = len(self.starts) - 1, len(self.numbers)
        return csr_array((np.ones(len(self.places), bool), self.places, self.starts), shape)

    def fetcher(self) -> PETSc.Mat:
        """Give the matrix that takes a vector to its values in the columns of `numbers`. Collective."""
        chosen = (self.numbers[:, None] * self.size + np.arange(self.size)).ravel()
        return selection(self._matrix.comm.tompi4py(), chosen, self._matrix.local_size[1])

    @contextmanager
    def lent(self, lasts: Indices | None = None) -> Iterator[Any]:
        """Give `Rows` in blocks.c, with all of each row's blocks, or up to those given."""
        with self.values() as values:
            yield structure(self.starts, self.starts[1:] if lasts is None else lasts, self.places, values)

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


def structure(*arrays: NDArray) -> Any:
    """Give the addresses of some arrays as a C structure, which keeps them alive."""
    found: Any = (c_void_p * len(arrays))(*(each.ctypes.data for each in arrays))
    found.arrays = arrays
    return found


def rows_of(pattern: Any, values: NDArray) -> tuple[NDArray, ...]:
    """Give the members of `Rows` in blocks.c, for a SciPy array of compressed rows."""
    pattern.sort_indices()
    starts, columns = (each.astype(PETSc.IntType, copy=False) for each in (pattern.indptr, pattern.indices))
    return starts, starts[1:], columns, values


class Kernels:
    """The functions of blocks.c, for blocks of this `size`. Making them is collective."""

    def __init__(self, comm: Comm, size: int, *, coarse: int = 0, single: bool = False) -> None:
        self.real = np.float32 if single else np.float64
        self._library = compile_library(
            comm,
            Path(__file__).with_suffix(".c"),
            SIZE=size,
            COARSE=coarse,
            REAL="float" if single else "double",
            INDEX=f"{np.dtype(PETSc.IntType)}_t",
        )

    def __call__(self, name: str, *arguments: Any) -> None:
        """Call one. Arrays must be dense, and of the type that it takes."""

        def converted(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return c_void_p(value.ctypes.data)
            return (
                c_double(value)
                if isinstance(value, float)
                else c_long(value)
                if isinstance(value, int)
                else value
            )

        getattr(self._library, name)(*map(converted, arguments))


class Interleaved:
    """A nested matrix whose unknowns all live on the same nodes, as one BAIJ matrix with a block a node.

    `sizes` are the unknowns that each part has at a node. The parts must keep their patterns.
    """

    def __init__(self, kernels: Kernels, operator: PETSc.Mat, sizes: list[int]) -> None:
        from scipy.sparse import csr_array

        self._kernels, size, firsts = kernels, sum(sizes), np.cumsum([0, *sizes]).tolist()
        owned, _ = shape = tuple(total // size for total in operator.getSizes()[0])
        parts = [
            (i, j, side, blocks)
            for (i, j), part in np.ndenumerate(np.array(nested(operator), dtype=object))
            for side, blocks in enumerate(blocks_of(part))
        ]

        def located(i: int, j: int, blocks: Blocks) -> tuple[tuple[Indices, Indices], Indices]:
            """Give the nodes of each block, and the place of its first value in their block of the whole."""
            rows, down = np.divmod(blocks.rows(), sizes[i] // blocks.size)
            columns, across = np.divmod(blocks.columns(), sizes[j] // blocks.size)
            return (rows, columns), (firsts[j] + across) * size + firsts[i] + down

        pattern = csr_array(shape, dtype=bool)
        for i, j, _, blocks in parts:
            pattern += csr_array((np.ones(len(blocks.places), bool), located(i, j, blocks)[0]), shape)
        starts, _, columns, _ = rows_of(pattern, pattern.data)
        self.matrix = PETSc.Mat().createBAIJ(
            [(owned * size, None)] * 2, size, csr=(starts, columns), comm=operator.comm
        )
        sides = blocks_of(self.matrix)
        numbered = [
            csr_array(
                (size**2 * np.arange(len(side.places), dtype=starts.dtype), side.columns(), side.starts),
                shape,
            )
            for side in sides
        ]
        self._routes: list[tuple[Blocks, Blocks, Indices]] = []
        """These lead from a part's blocks to the matrix's, with the place of each among that one's values."""
        for i, j, side, blocks in parts:
            nodes, corner = located(i, j, blocks)
            if len(corner):
                self._routes.append(
                    (blocks, sides[side], (numbered[side][nodes] + corner).astype(starts.dtype))
                )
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
                self._kernels("embed", len(places), blocks.size, source, places, target)
        self.matrix.assemble()
