"""The pressure of the published W-SIA, which is an unknown only away from the surface and no-slip walls."""

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.body import Body
from icefem.models.shared.coefficients import Coefficients


class InnerPressure:
    """Elsewhere it is hydrostatic. A wall holds w, which leaves no vertical balance there to give it."""

    def __init__(self, ice: Coefficients, body: Body) -> None:
        domain = body.domain
        self._nodes = domain.nodes
        surface, walls = (domain.nodes_on(domain.scalars, each) for each in (body.top, ice.walls["no-slip"]))
        self._free = ~(surface | walls)[: domain.nodes.owned]
        self._matrix: PETSc.Mat | None = None

    def columns(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Those of the unknown pressures, in memory that is used again."""
        comm, numbers = self._nodes.comm, self._nodes.numbers[: self._nodes.owned][self._free]
        first, last = matrix.getOwnershipRange()
        rows = PETSc.IS().createStride(last - first, first, 1, comm=comm)
        rows.setBlockSize(matrix.getBlockSizes()[0])
        columns = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=comm)
        self._matrix = matrix.createSubMatrix(rows, columns, self._matrix)
        rows.destroy()
        columns.destroy()
        return self._matrix

    def everywhere(self, values: Floats) -> Floats:
        whole = np.zeros(len(self._free))
        whole[self._free] = values
        return whole
