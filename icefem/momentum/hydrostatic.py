"""Blatter-Pattyn and W-SIA: a horizontal velocity throughout the ice body."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from ufl.core.expr import Expr

from icefem.arrays import Flags, Floats
from icefem.core.flow import Flow, Interior
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import State
from icefem.errors import SolveError
from icefem.forms import IceFields, Term, blatter_pattyn, sia, weak_sia
from icefem.momentum import integrated
from icefem.momentum.shared import vertical
from icefem.momentum.shared.balance import Problem
from icefem.momentum.shared.coefficients import Coefficients
from icefem.momentum.shared.flux import Flux
from icefem.momentum.shared.held import HeldInBody
from icefem.momentum.shared.prediction import PredictedSurface
from icefem.momentum.shared.residual import Regions, Residual
from icefem.momentum.shared.weak import Formulation, WeakBalance, wall_constraints
from icefem.settings.run import Model, Solver
from icefem.solvers import presets

_GUESS_ABOVE = 30_000
"""With more unknowns than this, Blatter-Pattyn starts from a rough MOLHO solve, which saves half the work."""


def _vertical_degree(model: Model) -> int:
    """W-SIA's viscosity is unbounded towards the surface, which linear elements follow poorly."""
    return model.vertical_degree or (2 if model.name == "w-sia" else 1)


def unknowns(glacier: MeshedGlacier, model: Model) -> int:
    return glacier.body.space(1, _vertical_degree(model), glacier.footprint.dimension).size


def _from_molho(problem: Problem, state: State) -> Floats | None:
    glacier, rough = problem.glacier, Solver(tolerance=1e-2)
    molho = problem.model.model_copy(update={"name": "molho", "vertical_points": 4})
    try:
        parts = integrated.formulate(Problem(glacier=glacier, model=molho, solver=rough))
        flow = WeakBalance(parts, rough).solve(state)
    except SolveError:
        return None
    count = len(glacier.levels)
    places = np.arange(0, count - 0.99, 1 / _vertical_degree(problem.model))
    depths = 1 - np.interp(places, np.arange(count), glacier.levels)
    profile = sia.shear_profile(depths[:, None], glacier.settings.ice.glen_exponent)
    return flow.basal[:, None] + profile * (flow.surface - flow.basal)[:, None]


def formulate(problem: Problem) -> Formulation:
    glacier, model, ocean = problem.glacier, problem.model, problem.glacier.settings.ocean
    body, footprint, higher_order = glacier.body, glacier.footprint, model.name == "blatter-pattyn"
    floats = higher_order and glacier.extruded and ocean is not None
    ice, degree = Coefficients(glacier, model, body, floats=floats), _vertical_degree(model)
    space, frozen = body.space(1, degree, footprint.dimension), ice.fields.friction_law is None
    regions = Regions(
        ice,
        body.inside(1, degree),
        bed_degree=2 if glacier.extruded else 2 * degree,
        wall_degree=31 if ocean else 4,  # The water pressure has a kink at sea level.
        vertical_degree=2 * degree,
    )

    def statement(fields: IceFields, u: Expr, v: Expr) -> list[Term]:
        own = (blatter_pattyn if higher_order else weak_sia).residual(fields, u, v)
        return own + problem.added_terms(fields, u, v)

    def constraints() -> Floats:
        walls = wall_constraints(ice, space, footprint.dimension)
        if frozen and not floats:
            walls[ice.domain.nodes_on(space, body.bed)] = np.eye(footprint.dimension)
        return walls

    def grounded_base(state: State) -> Flags:
        held = np.zeros(
            (len(footprint.nodes), len(space.nodes) // len(footprint.nodes), space.components), bool
        )
        held[state.frozen, 0] = True
        return held.reshape(-1, space.components)

    least_squares = functools.cache(lambda: vertical.by_least_squares(ice, space))

    def columns(nodal: Floats) -> Callable[[], Floats]:
        return lambda: nodal.reshape(len(footprint.nodes), -1, space.components)[:, ::degree]

    def interior(state: State, flow: Flow, nodal: Floats, _change: Floats) -> Interior:
        if glacier.extruded:
            inside = vertical.up_columns(glacier, state, flow)
        else:
            inside = least_squares()(state, nodal)

        def quadratic(points: Floats) -> Floats:
            upward = ice.domain.scalars.evaluate(inside.velocity[:, -1:], points)
            return np.dstack([space.evaluate(nodal, points), upward])

        return replace(inside, quadratic=quadratic) if degree == 2 else inside

    residual, flux = Residual(ice.domain, space, statement, regions), Flux(regions, ice, lambda u: u)
    large = space.size > _GUESS_ABOVE and len(glacier.levels) * degree > 6
    return Formulation(
        coefficients=ice,
        residual=residual,
        flux=flux,
        constraints=constraints,
        linear=lambda: presets.for_hydrostatic(
            problem.solver, body, space, frozen=frozen and not floats, symmetric=problem.symmetric
        ),
        traces=lambda velocity: body.traces(space, velocity),
        columns=columns if glacier.extruded else None,
        interior=interior,
        couplings=[PredictedSurface(ice, flux, residual)] if problem.fssa else [],
        frozen=grounded_base if frozen and floats else None,
        prescribed=HeldInBody(problem, ice, space) if glacier.prescribed.has_velocity else None,
        first_guess=functools.partial(_from_molho, problem)
        if higher_order and glacier.extruded and large
        else None,
    )
