"""Matrices that take a value at each footprint node to a force, while they are still a block for each cell.

A block is (the cell's corners, the velocity's unknowns in and above the cell). Limiters and rates act on a
cell's corners, so they cost far less here than in a sparse matrix.
"""

from collections.abc import Callable

import numpy as np
import ufl
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.mesh.columns import Columns, stack_cells
from icefem.mesh.domain import Space
from icefem.momentum.shared.coefficients import Coefficients
from icefem.solvers.assembly import Tensors


class ByCorner:
    """The blocks for a velocity's `space`, on the footprint or in its columns."""

    def __init__(self, ice: Coefficients, space: Space) -> None:
        assert ice.broken is not None
        self._footprint, self._space = footprint, _ = ice.glacier.footprint, space
        (count, corners), nodes = footprint.nodes.cells.shape, space.nodes.cells
        within: Indices = np.arange(nodes.shape[1])[None]
        if isinstance(ice.body, Columns):
            degree = len(np.unique(space.points[:, -1])) - 1
            within = stack_cells(within[:, : nodes.shape[1] // (degree + 1)], ice.body.layers, degree)
        self._nodes = np.empty((count, within.max() + 1), PETSc.IntType)
        self._nodes[:, within] = space.nodes.numbers[nodes].reshape(count, *within.shape)
        runs = ice.broken.nodes.cells[..., None] * self._nodes.shape[1] + np.tile(within, (count, 1))[:, None]
        self._runs = ice.domain.runs(runs.reshape(len(nodes), -1), space.components)
        self._shape = count, corners, self._nodes.shape[1] * space.components

    def compile(self, form: ufl.Form) -> Callable[[], Floats]:
        """Make the function that gives the blocks of a form, whose trial function is a scalar on corners."""
        tensors, shape = Tensors(ufl.adjoint(form), self._runs), self._shape
        return lambda: tensors.add_to(np.zeros(shape))

    def matrix(self) -> PETSc.Mat:
        """Make a sparse matrix. It and its copies take blocks with `setValuesCOO`."""
        size, below = self._space.components, self._footprint.nodes
        matrix = PETSc.Mat().create(below.comm)
        matrix.setSizes(((self._space.nodes.owned * size, None), (below.owned, None)), (size, 1))
        matrix.setType("aij")
        rows = (self._nodes[..., None] * size + np.arange(size, dtype=PETSc.IntType)).reshape(
            len(self._nodes), 1, -1
        )
        columns = below.numbers.astype(PETSc.IntType)[below.cells][..., None]
        matrix.setPreallocationCOO(*(each.ravel() for each in np.broadcast_arrays(rows, columns)))
        return matrix
