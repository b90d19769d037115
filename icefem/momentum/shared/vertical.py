"""The vertical velocity of hydrostatic models, from incompressibility."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.core.flow import Flow, Interior
from icefem.core.forcing import forcing
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import State
from icefem.errors import SolveError
from icefem.forms import blatter_pattyn
from icefem.mesh.domain import Space
from icefem.mesh.matrices import multiply
from icefem.momentum.shared.coefficients import Coefficients
from icefem.solvers.assembly import Matrix, Vector
from icefem.solvers.constraints import bed_slope


def up_columns(glacier: MeshedGlacier, state: State, flow: Flow) -> Interior:
    """Integrate a flow's `columns` up from the base.

    On the level z = base + sigma H,  w = u . grad z - div(flux below it) + the base's own rise, less melt.
    """
    footprint, levels = glacier.footprint, glacier.levels
    assert flow.columns is not None
    horizontal = np.moveaxis(flow.columns(), 2, 0)  # NumPy is slow along a short last axis.
    halves = np.diff(levels) / 2
    upwards = np.triu(np.ones((len(halves), len(levels))), 1) * halves[:, None]
    integral = np.pad(upwards, ((0, 1), (0, 0))) + np.pad(upwards, ((1, 0), (0, 0)))
    """This takes values on the levels to their integral up to each, by the trapezoidal rule."""
    below = horizontal @ (integral - np.outer(integral[:, -1], levels)) + flow.mean.T[..., None] * levels
    below *= state.effective_thickness[:, None]
    spreading = footprint.divergence(below)
    slopes = footprint.gradient(state.base) + glacier.tilt, footprint.gradient(state.effective_thickness)
    along_levels = sum(
        velocity * (base[:, None] + thickness[:, None] * levels)
        for velocity, base, thickness in zip(horizontal, *(each.T for each in slopes), strict=True)
    )
    smb, melt = forcing(state)
    sinking = state.floating * glacier.density_ratio * (smb - melt - spreading[:, -1]) + melt
    vertical = (along_levels - spreading - sinking[:, None]) * (state.thickness > 0)[:, None]
    return Interior(np.dstack([*horizontal, vertical]).reshape(vertical.size, -1), vertical[:, -1].copy(), {})


def by_least_squares(ice: Coefficients, space: Space) -> Callable[[State, Floats], Interior]:
    """Make the function that finds the interior of a body without columns, from its horizontal velocity."""
    body, scalars = ice.glacier.body, ice.domain.scalars
    velocity, test = fem.Function(space.functions), ufl.TestFunction(scalars.functions)
    form = blatter_pattyn.continuity(ufl.TrialFunction(scalars.functions), test, velocity) * body.inside(2, 2)
    assemble, source = Matrix(ufl.lhs(form)), Vector(ufl.rhs(form))
    on_bed, nodes = ice.domain.nodes_on(scalars, body.bed), scalars.nodes
    slope = bed_slope(ice.domain, scalars, body.bed)

    def recover(state: State, unknowns: Floats) -> Interior:
        ice.update(state)
        space.rows(velocity)[:] = unknowns
        horizontal = unknowns[ice.domain.corner_nodes(space)]
        along_bed = (horizontal * slope).sum(axis=1)
        matrix = assemble()
        solution, rhs = matrix.createVecs()
        rhs.array[:] = (source()[: nodes.owned] - multiply(matrix, along_bed)) * ~on_bed[: nodes.owned]
        matrix.zeroRowsColumns(nodes.numbers[: nodes.owned][on_bed[: nodes.owned]].astype(PETSc.IntType))
        solver = PETSc.KSP().create(nodes.comm)
        solver.setOperators(matrix)
        solver.setType("cg")
        solver.pc.setType("sor")
        solver.setTolerances(rtol=1e-11)
        solver.solve(rhs, solution)
        if solver.getConvergedReason() < 0:
            raise SolveError("The vertical velocity could not be recovered on this mesh.")
        vertical = along_bed + nodes.with_ghosts(solution.array.copy())
        solver.destroy()
        return Interior(np.column_stack([horizontal, vertical]), body.at_surface(vertical), {})

    return recover
