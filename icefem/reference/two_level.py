"""An approximate inverse of one velocity component's force balance, to precondition GMRES."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.linalg import splu

from icefem.arrays import Floats
from icefem.reference.staggered import Grid


class TwoLevel:
    """Exact solves down each column, around a direct solve for three vertical profiles a column.

    The operator is the column's own, plus horizontal diffusion that ignores the tilt of the levels.
    `columns` has five diagonals, `diffusivity` holds its x and y parts at the centres, and `balanced` is one
    on the levels whose equation is the force balance, and zero where a boundary condition replaces it.
    """

    def __init__(
        self, grid: Grid, columns: sparse.dia_array, diffusivity: Floats, balanced: Floats, frozen: bool
    ) -> None:
        same, levels = sparse.eye_array(grid.cells), sparse.eye_array(grid.layers + 1)
        ahead = sparse.csr_array(np.roll(np.eye(grid.cells), 1, axis=1))
        difference, mean = (ahead - same) / grid.step, (ahead + same) / 2
        along_x, along_y = (
            sparse.kron(sparse.kron(*pair, format="csr"), levels, format="csr")
            for pair in ((difference, mean), (mean, difference))
        )
        diffusion = sparse.diags_array(np.tile(balanced, grid.cells**2)) @ (
            along_x.T.tocsr() @ (sparse.diags_array(diffusivity[0].ravel()) @ along_x)
            + along_y.T.tocsr() @ (sparse.diags_array(diffusivity[1].ravel()) @ along_y)
        )
        self._matrix = (diffusion + columns).tocsr()

        bands = np.zeros((7, columns.shape[0]))
        bands[4 - columns.offsets] = columns.data
        bands[4] += 2 * diffusion.diagonal()  # doubled, to damp the column solves
        self._bands, self._pivots, _ = dgbtrf(bands, 2, 2)

        shapes = [
            1 - grid.fraction**2,
            1 - grid.fraction**4,
            1 - grid.fraction if frozen else grid.fraction**0,
        ]
        profiles = np.transpose(shapes[: grid.layers])
        self._spread = sparse.kron(sparse.eye_array(grid.cells**2), profiles, format="csr")
        coarse = self._spread.T @ (self._matrix @ self._spread)
        self._coarse = splu(coarse.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def __call__(self, force: Floats) -> Floats:
        velocity = self._columns(force)
        velocity += self._spread @ self._coarse.solve(self._spread.T @ (force - self._matrix @ velocity))
        return velocity + self._columns(force - self._matrix @ velocity)

    def _columns(self, force: Floats) -> Floats:
        return dgbtrs(self._bands, 2, 2, force, self._pivots)[0]
