"""The columns together, joined by the ice that passes between them."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.evolution.heat.phases import Columns, Rows
from icefem.mesh.footprint import Footprint
from icefem.solvers.options import MUMPS, Options, install

_MOST_ROUNDS = 100
_SLACK = 0.01
"""Its neighbours may push a node so far out of its phase (K), and leave that for the next step to mend."""
_ACCURACY = 1e-8
"""The rms residual (K)."""
_KRYLOV: Options = {
    "ksp_type": "bcgs",
    "ksp_pc_side": "right",
    "ksp_rtol": 1e-13,
    "ksp_max_it": 500,
    "ksp_initial_guess_nonzero": True,
    "pc_type": "bjacobi",
}
"""Block Jacobi's incomplete factors are exact within a column. Ice that circles may need LU."""


class Links:
    """Each pair of neighbours among a rank's nodes, once each way. Values on them are (links, levels)."""

    def __init__(self, footprint: Footprint) -> None:
        self._nodes, edges, count = footprint.nodes, footprint.edges, len(footprint.nodes)
        ends = np.stack([edges.tails.ravel(), edges.heads.ravel()]).astype(np.int64)
        pairs, self._of_edges = np.unique(ends * count + ends[::-1], return_inverse=True)
        self.donors, self.takers = np.divmod(pairs, count)
        self._into, self._out_of = (
            csr_array((np.ones(len(pairs)), (each, np.arange(len(pairs)))), (count, len(pairs)))
            for each in (self.takers, self.donors)
        )

    def along(self, passed: Floats) -> Floats:
        """What goes along each link, from what goes along each cell's edges."""
        both = np.maximum([passed.ravel(), -passed.ravel()], 0)
        return np.bincount(self._of_edges.ravel(), both.ravel(), len(self.donors))

    def received(self, values: Floats) -> Floats:
        return self._nodes.summed(self._into @ values)

    def sent(self, values: Floats) -> Floats:
        return self._nodes.summed(self._out_of @ values)


class System:
    """Every method is collective."""

    def __init__(self, footprint: Footprint, levels: int) -> None:
        self._footprint, self._nodes, self.links = footprint, footprint.nodes, Links(footprint)
        numbers = (self._nodes.numbers[:, None] * levels + np.arange(levels)).astype(PETSc.IntType)
        own = numbers[: self._nodes.owned]
        rows = own[:, 1:], own, own[:, :-1], numbers[self.links.takers]
        columns = own[:, :-1], own, own[:, 1:], numbers[self.links.donors]
        self._matrix = PETSc.Mat().create(footprint.comm)
        self._matrix.setSizes(((own.size, None), (own.size, None)))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(*(np.concatenate(each, axis=None) for each in (rows, columns)))
        krylov = {**_KRYLOV, "ksp_atol": _ACCURACY * self._matrix.size[0] ** 0.5}
        self._solvers = [PETSc.KSP().create(footprint.comm) for _ in range(2)]
        for solver, options in zip(self._solvers, (krylov, {"ksp_type": "preonly", **MUMPS}), strict=True):
            install(solver, options, self)
        self._solution, self._rhs = self._matrix.createVecs()

    def _solve(self, rows: Rows, flows: Floats, guess: Floats) -> Floats:
        owned, scale = self._nodes.owned, 1 / rows.own
        within = (
            (rows.below * scale)[:owned, 1:],
            np.ones_like(scale[:owned]),
            (rows.above * scale)[:owned, :-1],
        )
        between = flows * (-scale * ~rows.pinned)[self.links.takers]
        self._matrix.setValuesCOO(
            np.concatenate([*within, between], axis=None), PETSc.InsertMode.INSERT_VALUES
        )
        self._rhs.array[:], self._solution.array[:] = (
            (rows.rest * scale)[:owned].ravel(),
            guess[:owned].ravel(),
        )
        for solver in self._solvers:
            solver.setOperators(self._matrix)
            solver.solve(self._rhs, self._solution)
            if solver.getConvergedReason() > 0:
                return self._nodes.with_ghosts(self._solution.array_r.reshape(owned, -1).copy())
            solver.pc.reset()  # PETSc would keep a failure with the factors.
        raise SolveError("The heat equation could not be solved. Try a shorter time.step.")

    def __call__(self, columns: Columns, flows: Floats, own: Floats, guess: Floats) -> tuple[Floats, Floats]:
        """theta and `Columns.lack`. `flows` are on the links, and `own` is the heat from no neighbour."""

        def brought(theta: Floats) -> Floats:
            return own + self.links.received(flows * theta[self.links.donors])

        theta, phase = guess.copy(), columns.phases(guess)
        gained, unsettled = brought(theta), (own != 0).any(axis=1)  # Bare ground needs no first sweep.
        for _ in range(_MOST_ROUNDS):
            columns.settle(theta, phase, gained, np.flatnonzero(unsettled))
            theta = self._solve(columns.rows(phase, own), flows, theta)
            gained = brought(theta)
            lack = columns.lack(theta, phase, gained)
            unsettled = (columns.revised(theta, phase, lack, _SLACK) != phase).any(axis=1)
            if not self._nodes.anywhere(unsettled):
                return theta, lack
        raise SolveError(
            "The heat equation found no end to the temperate ice at "
            f"{self._footprint.describe_largest(unsettled.astype(float))}. Try a shorter time.step."
        )
