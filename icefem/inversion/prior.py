"""What a control is expected to look like: a Matérn random field (Lindgren et al. 2011).

Its logarithm departs from the first guess by  theta,  where  (1 - l^2 Laplacian) theta = c xi  for white
noise xi. The optimiser works on xi, whose penalty is half its square. That is the regularisation, and it also
makes each step smooth, so that the number of iterations does not depend on the mesh.
"""

import numpy as np
import ufl

from icefem.arrays import Flags, Floats
from icefem.mesh import reference_cells
from icefem.mesh.footprint import Footprint
from icefem.mesh.matrices import add_diagonal, multiply
from icefem.solvers.assembly import Matrix
from icefem.solvers.linear import NodalSolver

_AT_SEA = 1e-3
"""The weight of open water in that equation. So the sea follows the ice, and does not draw it towards the
first guess: a front within the mesh is fitted as one on its edge is."""


class Prior:
    """Places `length` apart are correlated by about 0.14, and theta has the standard deviation log(`spread`).

    xi has a value for each node that the rank owns. Every method is collective.
    """

    def __init__(self, footprint: Footprint, length: float, spread: float, at_sea: Flags) -> None:
        domain, self._nodes, flat = footprint.domain, footprint.nodes, footprint.dimension == 2
        scale = length / np.sqrt(8 if flat else 12)
        trial, test = ufl.TrialFunction(domain.scalars.functions), ufl.TestFunction(domain.scalars.functions)
        rule = domain.inside(reference_cells.gauss(domain.shape, 2))
        weights = domain.cellwise()
        weights.x.array[:] = by_cell = np.where(at_sea[self._nodes.cells].any(axis=1), _AT_SEA, 1.0)
        areas, squares = (
            self._nodes.from_corners(footprint.corner_areas * each[:, None])[: self._nodes.owned]
            for each in (by_cell, by_cell**2)
        )
        self._matrix = Matrix(weights * ufl.inner(ufl.grad(trial), ufl.grad(test)) * rule)()
        self._matrix.scale(scale**2)
        add_diagonal(self._matrix, areas)
        self._amplitude = np.log(spread) * np.sqrt(squares * 4 * (np.pi * scale**2 if flat else scale))
        self._solver = NodalSolver(self._nodes, direct=True)

    def field(self, whitened: Floats) -> Floats:
        """Give theta, as a nodal array."""
        return self._solver.solve(self._matrix, self._amplitude * whitened)

    def whitened(self, field: Floats) -> Floats:
        """Give the xi that makes this theta."""
        return multiply(self._matrix, field) / self._amplitude

    def adjoint(self, gradient: Floats) -> Floats:
        """Give a derivative with respect to xi, from one with respect to theta."""
        return self._amplitude * self._solver.solve(self._matrix, gradient)[: self._nodes.owned]
