"""Which linear solver each kind of stress balance gets."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.body import Body
from icefem.mesh.domain import Space
from icefem.settings.run import Solver
from icefem.solvers.linear import CHOLESKY, KRYLOV, MUMPS, LinearSolver, Options, prefixed
from icefem.solvers.multigrid import ColumnMultigrid, StokesBlocks, prolongation

DIRECT_BODY = 3_000
"""Most unknowns in a 3-D body for a direct solver. Flowlines always get one."""
DIRECT_FOOTPRINT = 150_000
"""Most unknowns in the map plane for a direct solver. Algebraic multigrid takes over from there."""

ILU: Options = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "ilu"}
GMRES_ILU: Options = {
    **ILU,
    "ksp_type": "fgmres",
    "ksp_max_it": 2,
    "ksp_convergence_test": "skip",
    "sub_pc_factor_mat_ordering_type": "rcm",
}
GAMG: Options = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": False,
    "pc_gamg_coarse_eq_limit": 1000,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "ilu",
}


def _unknowns(space: Space) -> int:
    return space.nodes.index_map.size_global * space.components


def _is_direct(settings: Solver, space: Space, flowline: bool, limit: int) -> bool:
    return settings.linear == "direct" or (
        settings.linear == "auto" and (flowline or _unknowns(space) <= limit)
    )


def _multigrid(
    body: Body, space: Space, frozen: bool, coupled: bool, symmetric: bool
) -> tuple[ColumnMultigrid, Options]:
    def profiles(height: Floats) -> Floats:
        shear = 1 - (1 - height) ** 4
        return np.column_stack([shear, height] if frozen else [np.ones_like(height), shear])

    up = prolongation(body, space, profiles)
    coarse = (CHOLESKY if symmetric else MUMPS) if coupled or up.getSize()[1] <= DIRECT_FOOTPRINT else GAMG
    # Stokes's factorisation breaks down where the viscosity soars within a cell, unless its diagonal is
    # raised a little. On triangles and real geometry it needs fill as well.
    stokes = space.components > body.footprint.dimension
    fill, shift = int(stokes and body.footprint.shape == "triangle"), 0.003 * stokes
    coarse_options = prefixed("coarse_", {"ksp_type": "preonly", **coarse})
    return ColumnMultigrid(up, fill, shift), {
        **KRYLOV,
        **coarse_options,
        "smoother_sub_pc_factor_levels": fill,
    }


def for_footprint(settings: Solver, space: Space, *, flowline: bool, coupled: bool) -> LinearSolver:
    """For SSA and MOLHO. With FSSA's second unknown the solver is direct at any size."""
    if coupled or _is_direct(settings, space, flowline, DIRECT_FOOTPRINT):
        return LinearSolver.direct(space.nodes.comm, settings.petsc, banded=flowline, symmetric=not coupled)
    return LinearSolver({**KRYLOV, **GAMG}, settings.petsc)


def for_hydrostatic(
    settings: Solver, body: Body, space: Space, *, frozen: bool, coupled: bool
) -> LinearSolver:
    """For Blatter-Pattyn and W-SIA."""
    flowline = body.footprint.dimension == 1
    if _is_direct(settings, space, flowline, DIRECT_BODY):
        return LinearSolver.direct(space.nodes.comm, settings.petsc, banded=flowline)
    multigrid, options = _multigrid(body, space, frozen, coupled, not coupled)
    return LinearSolver({**options, **prefixed("smoother_", ILU)}, settings.petsc, multigrid)


def for_stokes(
    settings: Solver,
    body: Body,
    space: Space,
    schur: Callable[[], Callable[[], PETSc.Mat]],
    *,
    frozen: bool,
    coupled: bool,
) -> LinearSolver:
    """For Stokes and W-SIAStokes. `schur` compiles the stand-in for the Schur complement, if it is needed."""
    if _is_direct(settings, space, body.footprint.dimension == 1, DIRECT_BODY):
        return LinearSolver.direct(space.nodes.comm, settings.petsc, banded=False)
    multigrid, options = _multigrid(body, space, frozen, coupled, False)
    options = {
        **options,
        **prefixed("smoother_", GMRES_ILU),
        **prefixed("pressure_", {**ILU, "sub_pc_factor_levels": 2}),
    }
    return LinearSolver(options, settings.petsc, StokesBlocks(multigrid, schur()))
