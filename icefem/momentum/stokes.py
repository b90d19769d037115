"""The models with a pressure: Stokes and W-SIAStokes on Taylor-Hood elements, and the published W-SIA."""

import functools
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.core.expr import Expr

from icefem.arrays import Flags, Floats
from icefem.core.flow import Flow, Interior
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import State
from icefem.forms import IceFields, Term, fssa, stokes, weak_sia
from icefem.mesh.body import Body
from icefem.momentum.shared.balance import Predictor, Problem
from icefem.momentum.shared.coefficients import Coefficients
from icefem.momentum.shared.contact import Contact, PredictedWithContact
from icefem.momentum.shared.flux import Flux
from icefem.momentum.shared.held import HeldInBody
from icefem.momentum.shared.prediction import PredictedSurface
from icefem.momentum.shared.residual import Regions, Residual, placed
from icefem.momentum.shared.weak import Formulation, wall_constraints
from icefem.settings.run import Model
from icefem.solvers import presets
from icefem.solvers.assembly import Matrix
from icefem.solvers.constraints import with_bed_normal
from icefem.solvers.linear import LinearSolver
from icefem.solvers.system import Coupling


class InnerPressure:
    """The published W-SIA's pressure is an unknown only away from the surface and no-slip walls. Elsewhere it
    is hydrostatic, since a wall holds w, which leaves no vertical balance there to give it."""

    def __init__(self, ice: Coefficients, body: Body) -> None:
        domain = body.domain
        self._nodes = domain.nodes
        surface, walls = (domain.nodes_on(domain.scalars, each) for each in (body.top, ice.walls["no-slip"]))
        self._free = ~(surface | walls)[: domain.nodes.owned]
        self._matrix: PETSc.Mat | None = None

    def columns(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Give a matrix's columns for the unknown pressures, in memory that is used again."""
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


_PRESSURE_SCALE = 100
"""Pressure is counted in this many times viscosity over thickness. That sets how much continuity weighs in
the residual: with less, loose linear solves leave divergence in stiff ice, and Newton's method stalls."""


def _degree(model: Model) -> int:
    """Give the velocity's degree."""
    return 1 if model.name == "w-sia" else 2


def unknowns(glacier: MeshedGlacier, model: Model) -> int:
    body, degree = glacier.body, _degree(model)
    return body.space(degree, degree, body.domain.dimension).size + body.domain.scalars.size


def formulate(problem: Problem, *, published: bool = False) -> Formulation:
    """The `published` form has the papers' FSSA term."""
    glacier, model, body = problem.glacier, problem.model, problem.glacier.body
    ice, domain = Coefficients(glacier, model, body, floats=problem.contact), body.domain
    degree, shallow = _degree(model), model.name == "w-sia"
    space, inside = body.space(degree, degree, domain.dimension), body.inside(degree, degree)
    wall_degree = 31 if problem.contact else 6  # The water pressure has a kink at sea level.
    regions = Regions(ice, inside, bed_degree=4, wall_degree=wall_degree, vertical_degree=4)
    typical = glacier.typical
    scale = ice.constant(_PRESSURE_SCALE * typical.stress / (2 * typical.strain_rate) / typical.thickness)
    published = published and problem.fssa
    frozen = ice.fields.friction_law is None
    p, q, implicit_step, smb, heave = (ice.scalar() for _ in range(5))

    def statement(fields: IceFields, u: Expr, v: Expr) -> list[Term]:
        if model.name == "stokes":
            terms = stokes.residual(fields, u, scale * p, v, scale * q)
        else:
            form = weak_sia.published_residual if shallow else weak_sia.stokes_residual
            terms = form(fields, u, scale * p, v, scale * q)
        if problem.contact:
            terms += stokes.free_base(fields, u, scale * p, v, scale * q, heave)
        if published:
            terms += fssa.published(fields, u, v, smb, implicit_step)
        return terms + problem.added_terms(fields, u, v)

    residual = Residual(domain, space, statement, regions, (p, q))
    resistances, gradient = residual.resistances, Matrix(residual.pressure_gradient)
    # The system is symmetric, so one matrix serves for both.
    assert residual.continuity.signature() == residual.pressure_gradient.signature()
    inner = InnerPressure(ice, body) if shallow else None

    def incompressibility(_state: State, predictor: Predictor | None) -> Coupling:
        implicit_step.x.array[:] = 0
        if predictor and published:  # Ice that reaches bare ground melts, and so puts no weight there.
            ice.assign(
                implicit_step,
                np.where(predictor.pinned, 0, predictor.theta * predictor.linearisation.implicit_step),
            )
            ice.assign(smb, predictor.smb)
        matrix = inner.columns(gradient()) if inner else gradient()
        return Coupling(matrix, matrix)

    def constraints() -> Floats:
        walls = wall_constraints(ice, space, domain.dimension)
        if problem.contact:
            return walls
        if not frozen:
            return with_bed_normal(space.nodes, walls, *domain.face_nodes(space, body.bed))
        walls[domain.nodes_on(space, body.bed)] = np.eye(domain.dimension)
        return walls

    def grounded_base(state: State) -> Flags:
        corners, weights = domain.interpolation(space)
        held = (ice.lift(state.frozen.astype(float)) * (body.fraction == 0))[corners] * weights
        return (held.sum(axis=1, keepdims=True) > 1 - 1e-9) & (
            np.arange(space.components) < space.components - 1
        )

    trial, test = ufl.TrialFunction(domain.scalars.functions), ufl.TestFunction(domain.scalars.functions)

    @functools.cache
    def schur() -> Matrix:
        return Matrix(scale**2 * trial * test / (2 * resistances.viscosity) * inside)

    def traces(velocity: fem.Function) -> tuple[Floats, Floats, Floats]:
        surface, basal, mean = body.traces(space, velocity)
        return surface[:, :-1], basal[:, :-1], mean[:, :-1]

    def interior(state: State, _flow: Flow, nodal: Floats, departure: Floats) -> Interior:
        velocity = nodal[domain.corner_nodes(space)]
        departure = domain.nodes.with_ghosts(inner.everywhere(departure) if inner else departure)
        total = state.overburden + float(scale.value) * departure
        quadratic = functools.partial(space.evaluate, nodal) if degree == 2 else None
        return Interior(velocity, body.at_surface(velocity[:, -1]), {"pressure": total}, quadratic)

    def linear() -> LinearSolver:
        if shallow:
            return presets.always_direct(problem.solver, space, "the published form of w-sia")
        return presets.for_stokes(
            problem.solver, body, space, schur, frozen=frozen, free_base=problem.contact
        )

    flux = Flux(regions, ice, lambda velocity: velocity)
    contact = Contact(problem, ice, regions, flux, space, heave) if problem.contact else None
    couplings: list[Callable[[State, Predictor | None], Coupling]] = [contact] if contact else []
    if problem.fssa and not published:
        v = ufl.TestFunction(space.functions)
        terms = placed(lambda fields: [fssa.added_layer(fields, trial, v)], regions, resistances.velocity)
        parts = ice, flux, residual, sum(term.integrand * rule for rule, term in terms)
        couplings.insert(0, PredictedWithContact(contact, *parts) if contact else PredictedSurface(*parts))
    return Formulation(
        coefficients=ice,
        residual=residual,
        flux=flux,
        constraints=constraints,
        linear=linear,
        traces=traces,
        interior=interior,
        couplings=[*couplings, incompressibility],
        contact=contact,
        frozen=grounded_base if frozen and contact else None,
        prescribed=HeldInBody(problem, ice, space) if glacier.prescribed.has_velocity else None,
    )
