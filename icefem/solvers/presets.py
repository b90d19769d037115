"""Which linear solver each kind of stress balance gets."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.errors import warn
from icefem.mesh.body import Body
from icefem.mesh.columns import Columns
from icefem.mesh.domain import Space
from icefem.mesh.footprint import Footprint
from icefem.settings.run import Solver
from icefem.solvers.constraints import Constraints, bed_slope
from icefem.solvers.lattice import LatticeMultigrid
from icefem.solvers.linear import LinearSolver
from icefem.solvers.multigrid import (
    ColumnMultigrid,
    Preconditioner,
    onto_columns,
    prolongation,
)
from icefem.solvers.options import CHOLESKY, DIRECT, KRYLOV, MUMPS, Options, install, prefixed
from icefem.solvers.schur import StokesBlocks
from icefem.solvers.smoothers import ColumnSolves, IncompleteFactors, Smoother


class WithFallback:
    """A preconditioner that gives way to a direct solve if that is `affordable`, each time for twice as
    long."""

    def __init__(self, preconditioner: Preconditioner, *, affordable: bool) -> None:
        self._preconditioner, self._affordable = preconditioner, affordable
        self._direct: Any = None
        self._solves_left, self._patience = 0, 1

    def refresh(self, constraints: Constraints) -> None:
        self._preconditioner.refresh(constraints)
        self._solves_left = max(self._solves_left - 1, 0)
        if self._direct is not None and not self._solves_left:
            self._direct.destroy()
            self._direct = None

    def keep_coarse(self, keep: bool) -> None:
        self._preconditioner.keep_coarse(keep)

    def strengthen(self) -> bool:
        if self._solves_left:
            return False
        if self._preconditioner.strengthen():
            return True
        if self._affordable:
            self._solves_left, self._patience = self._patience, 2 * self._patience
        return self._affordable

    def setUp(self, pc: PETSc.PC) -> None:
        if not self._solves_left:
            self._preconditioner.setUp(pc)
            return
        if self._direct is None:
            self._direct = PETSc.KSP().create(pc.comm)
            install(self._direct, DIRECT, self)
        self._direct.setOperators(pc.getOperators()[0])

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        if self._solves_left:
            self._direct.solve(residual, correction)
        else:
            self._preconditioner.apply(pc, residual, correction)


DIRECT_BODY = 3_000
"""A 3-D body with at most so many unknowns gets a direct solver. Flowlines always get one."""
DIRECT_FOOTPRINT = 5_000
"""The same in the map plane, and for the coarse problem of a body."""
_LAST_RESORT = 300_000
"""A 3-D body with at most so many unknowns gets a direct solver when the iterative one has failed."""

ILU: Options = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "ilu"}
GMRES_ILU: Options = {
    **ILU,
    "ksp_type": "fgmres",
    "ksp_max_it": 2,
    "ksp_convergence_test": "skip",
    "sub_pc_factor_mat_ordering_type": "rcm",
}


def _is_direct(settings: Solver, space: Space, flowline: bool, limit: int) -> bool:
    return settings.linear == "direct" or (settings.linear == "auto" and (flowline or space.size <= limit))


def _in_body(preconditioner: Preconditioner, space: Space) -> Preconditioner:
    return WithFallback(preconditioner, affordable=space.size <= _LAST_RESORT)


def is_small(space: Space, footprint: Footprint) -> bool:
    """Say whether a problem is so cheap that it is always solved in full."""
    return footprint.dimension == 1 or space.size <= DIRECT_FOOTPRINT


def _bed_slope(body: Body, space: Space) -> Floats:
    """Give the bed's slope under each of a space's nodes."""
    if isinstance(body, Columns):
        levels = len(space.nodes) // len(body.footprint.quadratic_nodes)
        return np.repeat(bed_slope(body.domain, space, body.bed)[::levels], levels, axis=0)
    domain = body.domain
    on_bed = domain.nodes_on(domain.scalars, body.bed) * 1.0
    slopes = bed_slope(domain, domain.scalars, body.bed).T
    weight = np.maximum(body.collapse(on_bed * (np.arange(len(on_bed)) < domain.nodes.owned)), 1e-9)
    corners, weights = domain.interpolation(space)
    return np.column_stack(
        [(body.lift(body.collapse(along) / weight)[corners] * weights).sum(axis=1) for along in slopes]
    )


def _smoother(settings: Solver, body: Body, space: Space) -> tuple[Smoother, Options]:
    """Choose the smoother. Of PETSc's options, that for columns has only the number of sweeps.

    Any other asks for PETSc's own.
    """
    stokes = space.components > body.footprint.dimension
    given = {key for key in (each.lstrip("-") for each in settings.petsc) if key.startswith("smoother_")}
    if isinstance(body, Columns) and given <= {"smoother_ksp_max_it"}:
        below = body.footprint.quadratic_nodes if stokes else body.footprint.nodes
        return ColumnSolves(len(space.nodes) // len(below)), {}
    if stokes:  # Its factors break down where the viscosity soars within a cell, unless they are helped.
        return IncompleteFactors(1, 0.003), prefixed("smoother_", {**GMRES_ILU, "sub_pc_factor_levels": 1})
    return IncompleteFactors(0, 0), prefixed("smoother_", ILU)


def _multigrid(
    settings: Solver, body: Body, space: Space, *, frozen: bool, symmetric: bool
) -> tuple[ColumnMultigrid, Options]:
    stokes = space.components > body.footprint.dimension

    def modes(height: Floats) -> Floats:
        shear, axes = 1 - (1 - height) ** 4, np.eye(space.components)
        profiles = [shear, height] if frozen else [np.ones_like(height), shear]
        shapes = np.concatenate([profile[:, None, None] * axes for profile in profiles], axis=2)
        if stokes and not frozen:
            # Sliding ice follows the bed all the way up. Any other plug flow would shear thin ice violently.
            up = space.components - 1
            shapes[:, up, :up], shapes[:, up, up] = _bed_slope(body, space)[: len(height)], height
        return shapes

    up = prolongation(body, space, modes)
    lattice = (
        WithFallback(LatticeMultigrid(body.footprint), affordable=True)
        if up.getSize()[1] > DIRECT_FOOTPRINT
        else None
    )
    coarse = {} if lattice else CHOLESKY if symmetric else MUMPS
    smoother, smoothing = _smoother(settings, body, space)
    return ColumnMultigrid(up, smoother, lattice), {
        **KRYLOV,
        **smoothing,
        **prefixed("coarse_", {"ksp_type": "preonly", **coarse}),
    }


def _for_free_base(settings: Solver, body: Any, space: Space) -> tuple[ColumnMultigrid, Options]:
    """A shelf bends easily, even within a cell. So the coarse problem is a plate on the quadratic nodes.

    It is solved directly, since only the sea and the bed hold a plate up, and no smoother feels them.
    """
    under, axes = body.footprint.quadratic_nodes, np.eye(space.components)
    levels = np.arange(len(space.nodes) // len(under))
    heights = np.tile(np.interp(levels / 2, np.arange(len(body.levels)), body.levels), under.owned)
    shapes = np.concatenate([each[:, None, None] * axes for each in (np.ones_like(heights), heights)], axis=2)
    smoother, smoothing = _smoother(settings, body, space)
    return ColumnMultigrid(onto_columns(under, shapes), smoother, None), {
        **KRYLOV,
        **smoothing,
        **prefixed("coarse_", DIRECT),
    }


def for_footprint(settings: Solver, footprint: Footprint, space: Space, *, symmetric: bool) -> LinearSolver:
    """Choose the solver for SSA and MOLHO."""
    flowline = footprint.dimension == 1
    if _is_direct(settings, space, flowline, DIRECT_FOOTPRINT):
        return LinearSolver.direct(space.nodes.comm, settings.petsc, banded=flowline, symmetric=symmetric)
    return LinearSolver(KRYLOV, settings.petsc, WithFallback(LatticeMultigrid(footprint), affordable=True))


def for_hydrostatic(
    settings: Solver, body: Body, space: Space, *, frozen: bool, symmetric: bool
) -> LinearSolver:
    """Choose the solver for Blatter-Pattyn and W-SIA."""
    flowline = body.footprint.dimension == 1
    if _is_direct(settings, space, flowline, DIRECT_BODY):
        return LinearSolver.direct(space.nodes.comm, settings.petsc, banded=flowline)
    multigrid, options = _multigrid(settings, body, space, frozen=frozen, symmetric=symmetric)
    return LinearSolver(options, settings.petsc, _in_body(multigrid, space))


def for_stokes(
    settings: Solver,
    body: Body,
    space: Space,
    schur: Callable[[], Callable[[], PETSc.Mat]],
    *,
    frozen: bool,
    free_base: bool,
) -> LinearSolver:
    """Choose the solver for Stokes and W-SIAStokes. `schur` compiles a stand-in for the Schur complement."""
    if _is_direct(settings, space, body.footprint.dimension == 1, DIRECT_BODY):
        return LinearSolver.direct(space.nodes.comm, settings.petsc, banded=False)
    multigrid, options = (
        _for_free_base(settings, body, space)
        if free_base
        else _multigrid(settings, body, space, frozen=frozen, symmetric=False)
    )
    fill = 0 if isinstance(body, Columns) else 2
    options = {**options, **prefixed("pressure_", {**ILU, "sub_pc_factor_levels": fill})}
    blocks, affordable = StokesBlocks(multigrid, schur()), free_base or space.size <= _LAST_RESORT
    return LinearSolver(options, settings.petsc, WithFallback(blocks, affordable=affordable))


def always_direct(settings: Solver, space: Space, subject: str) -> LinearSolver:
    """Choose the solver for a system that has no multigrid, which `subject` names in a warning."""
    if settings.linear == "multigrid" and space.nodes.comm.rank == 0:
        warn(f"solver.linear: there is no multigrid for {subject}, so it uses the direct solver.")
    return LinearSolver.direct(space.nodes.comm, settings.petsc, banded=False)
