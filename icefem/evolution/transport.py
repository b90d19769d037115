"""One step of the thickness equation.

With a lumped mass matrix M, the change dH over a step dt solves

    (M / dt + L) dH = inflow + damping + M (a - m),     H + dH >= 0.

The inflow is the stress balance's own flux. L carries dH itself along with the surface velocity, which makes
advection implicit. Every term but a and m only moves ice between nodes or out through open walls.
"""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.evolution.budget import Budget
from icefem.evolution.moment import Moment
from icefem.evolution.positivity import repay
from icefem.forms import thickness as forms
from icefem.mesh import reference_cells
from icefem.mesh.nodes import multiply
from icefem.models.flow import Flow, Forecast
from icefem.models.site import Site, State
from icefem.solvers.assembly import Matrix, Total, Vector
from icefem.solvers.linear import BANDED, MUMPS, Options, install

_ITERATIVE: Options = {
    "ksp_type": "gmres",
    "ksp_rtol": 1e-13,
    "ksp_max_it": 2000,
    "ksp_gmres_restart": 100,
    "pc_type": "asm",
}
_NO_ICE = 1e-9
"""Thickness (m) that counts as none when finding where the ice runs out."""


class Transport:
    """`upwind` is `time.upwind`."""

    def __init__(self, site: Site, upwind: bool | str) -> None:
        self._site, self._footprint = site, site.footprint
        domain = self._footprint.domain
        scalars, vectors = domain.scalars.functions, domain.vectors(domain.dimension).functions
        self._thickness, self._solid, self._change = (fem.Function(scalars) for _ in range(3))
        self._velocity, self._smooth_slope = fem.Function(vectors), fem.Function(vectors)
        change, test = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
        inside, simplex = (
            domain.inside(reference_cells.gauss(domain.shape, 2)),
            domain.shape != "quadrilateral",
        )
        walls = site.walls(self._footprint.walls)
        exits = domain.over(
            np.vstack([walls["stress-free"], walls["ocean"]]), lambda shape: reference_cells.gauss(shape, 3)
        )
        leaving = [(ufl.max_value(forms.discharge(self._velocity, rule.normal), 0), rule) for rule in exits]

        gain = forms.flux(change * self._velocity, test)
        if upwind:
            gain += forms.upwinding(ufl.grad(change), ufl.grad(change) / 2, self._velocity, test, simplex)
        self._advection = Matrix(
            -gain * inside + sum(speed * change * test * rule for speed, rule in leaving)
        )
        self._discharge = Total(sum(speed * self._change * rule for speed, rule in leaving))
        self._damping = None
        if upwind:
            roughness = (ufl.grad(self._thickness) - self._smooth_slope) / 2
            along = roughness if upwind == "high-order" else ufl.grad(self._thickness)
            damping = forms.upwinding(along, roughness, self._velocity, test, simplex)
            self._damping = Vector(self._thickness / self._solid * damping * inside)

        self._pinned = None
        self._solver = PETSc.KSP().create(site.comm)
        direct = {"ksp_type": "preonly", **(BANDED if site.comm.size == 1 else MUMPS)}
        install(self._solver, direct if domain.dimension == 1 else _ITERATIVE, self)
        self._solution, self._rhs = self._advection.matrix.createVecs()

    def _system(self, state: State, velocity: Floats, step: float) -> tuple[PETSc.Mat, Floats]:
        """M / dt + L, and the damping."""
        self._velocity.x.array[:] = velocity.ravel()
        matrix, areas = self._advection(), self._footprint.areas
        self._rhs.array[:] = areas[: self._rhs.local_size] / step
        matrix.setDiagonal(self._rhs, PETSc.InsertMode.ADD_VALUES)
        if self._damping is None:
            return matrix, np.zeros_like(areas)
        self._thickness.x.array[:], self._solid.x.array[:] = state.thickness, state.solid
        self._smooth_slope.x.array[:] = self._footprint.gradient(state.thickness).ravel()
        return matrix, self._damping()

    def forecast(self, moment: Moment, step: float, theta: float) -> Forecast:
        """The step as it would be taken if the surface kept its velocity."""
        state = moment.state
        matrix, damping = self._system(state, moment.velocity, step)
        smb, melt = self._site.forcing(state, step / 2)
        source = np.maximum(smb - melt, -state.thickness / step)
        bare = (state.thickness <= _NO_ICE) & (smb - melt < 0)
        return Forecast(
            step,
            theta,
            source,
            matrix,
            damping + self._footprint.areas * source,
            bare,
            moment.unknowns,
            moment.rate,
        )

    def _solve(
        self, matrix: PETSc.Mat, gain: Floats, thickness: Floats, step: float
    ) -> tuple[Floats, Floats]:
        """The change, and by how much each node's equation is unmet because its ice ran out (m)."""
        nodes = self._footprint.nodes
        gain, thickness, areas = (
            gain[: nodes.owned],
            thickness[: nodes.owned],
            self._footprint.areas[: nodes.owned],
        )
        empty = (thickness <= _NO_ICE) & (gain < 0)
        for _ in range(20):
            self._pinned = pinned = matrix.copy(self._pinned, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            pinned.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            pinned.zeroRows(nodes.numbers[: nodes.owned][empty].astype(PETSc.IntType))
            self._rhs.array[:] = np.where(empty, -thickness, gain)
            self._solver.setOperators(pinned)
            self._solver.solve(self._rhs, self._solution)
            if self._solver.getConvergedReason() < 0:
                raise SolveError("The thickness equation could not be solved. Try a shorter time.step.")
            change = np.where(empty, -thickness, self._solution.array_r)
            unmet = (gain - multiply(matrix, change)) * step / areas
            wrong = np.where(empty, unmet > _NO_ICE, thickness + change < -_NO_ICE)
            if not nodes.anywhere(wrong):
                break
            empty ^= wrong
        return nodes.with_ghosts(change), nodes.with_ghosts(unmet)

    def advance(self, state: State, flow: Flow, step: float) -> tuple[Floats, Budget]:
        """The thickness a step later, and what the step gained and lost."""
        footprint = self._footprint
        matrix, damping = self._system(state, flow.surface, step)
        smb, melt = self._site.forcing(state, step / 2)
        gain = flow.inflow + damping + footprint.areas * (smb - melt)
        change, unmet = self._solve(matrix, gain, state.thickness, step)
        self._change.x.array[:] = change

        # Adding `unmet` makes the update conservative whatever the linear solver left undone.
        thickness = state.thickness + change + unmet
        ablation, melting = step * np.maximum(-smb, 0), step * np.maximum(melt, 0)
        spared = np.clip(-thickness, 0, ablation + melting)
        spared_ablation = np.minimum(spared, ablation)
        thickness, added = repay(footprint, thickness + spared)
        return thickness, Budget(
            smb=footprint.integral(step * smb + spared_ablation),
            melt=footprint.integral(step * melt - (spared - spared_ablation)),
            outflow=step * (flow.outflow + self._discharge()),
            added=added,
        )
