"""What all weak-form models share: boundary constraints, the solve, and the checks on its answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from icefem.arrays import Flags, Floats
from icefem.errors import SolveError
from icefem.mesh.domain import Faces, Space
from icefem.models.coefficients import Coefficients
from icefem.models.flow import Effort, Flow, Forecast, Interior
from icefem.models.flux import Flux
from icefem.models.site import State
from icefem.settings.run import Solver
from icefem.solvers.assembly import Vector
from icefem.solvers.constraints import Constraints, wall_directions
from icefem.solvers.linear import LinearSolver
from icefem.solvers.newton import Coupling, Newton
from icefem.solvers.terms import Resistances

_UNHELD = (
    "nothing holds the ice, so it has no steady velocity. Give some of the bed friction, or make a boundary "
    "no-slip or free-slip"
)


def nodes_on(coefficients: Coefficients, space: Space, faces: Faces) -> Flags:
    """A flag for each of a space's nodes: whether it lies on these faces."""
    found = coefficients.domain.face_nodes(space, faces)[0]
    return space.nodes.summed(np.bincount(found, minlength=len(space.nodes)).astype(float)) > 0


def forbidden_by_walls(coefficients: Coefficients, space: Space, vector_size: int) -> Floats:
    """For each node, the projector onto the velocities that walls forbid. A node may hold several vectors."""
    where, normals = coefficients.domain.face_nodes(space, coefficients.walls["free-slip"])
    normals = normals[:, :vector_size] / np.linalg.norm(normals[:, :vector_size], axis=1, keepdims=True)
    forbidden = wall_directions(space.nodes, where, normals)
    forbidden[nodes_on(coefficients, space, coefficients.walls["no-slip"])] = np.eye(vector_size)
    return np.kron(np.eye(space.components // vector_size), forbidden)


@dataclass(frozen=True)
class Formulation:
    """The parts in which weak-form models differ."""

    coefficients: Coefficients
    resistances: Resistances
    load: Vector
    flux: Flux
    forbidden: Floats
    """See `Constraints`."""
    linear: LinearSolver
    traces: Callable[[fem.Function], tuple[Floats, Floats, Floats]]
    """Surface, basal and mean velocity on the footprint."""
    interior: Callable[[State, Flow, Floats, Floats], Interior]
    """From the state, the flow, the unknowns by node, and the second unknown."""
    coupling: Callable[[State, Forecast | None], Coupling] | None = None
    frozen: Callable[[State], Flags] | None = None
    """Which components of which nodes are frozen to the bed, if that changes as ice comes afloat."""
    first_guess: Callable[[State], Floats | None] | None = None
    """Unknowns to start the first solve from, instead of from rest."""


class WeakBalance:
    """A stress balance solved by finite elements."""

    def __init__(self, parts: Formulation, solver: Solver) -> None:
        self.parts, self.space = parts, parts.resistances.space
        self._constraints = Constraints(self.space.nodes, parts.forbidden)
        self._newton = Newton(parts.resistances, self._constraints, parts.linear, solver)
        self._meter = parts.flux.meter(parts.resistances.velocity)
        self._started = False

    @property
    def effort(self) -> Effort:
        newton = self._newton
        return Effort(newton.unknowns, newton.nonlinear_iterations, newton.linear_iterations)

    def solve(self, state: State, forecast: Forecast | None = None) -> Flow:
        parts, velocity = self.parts, self.parts.resistances.velocity
        guess = forecast.unknowns if forecast else None
        if parts.first_guess and not self._started:
            guess = parts.first_guess(state)
        parts.coefficients.update(state)
        if parts.frozen:
            self._constraints.hold(parts.frozen(state))
        coupling = parts.coupling(state, forecast) if parts.coupling else None
        try:
            self._newton.solve(parts.load(), coupling, guess)
        except SolveError as error:
            raise SolveError(self._explain(str(error))) from None
        self._started = True
        unknowns, second = self.space.rows(velocity).copy(), self._newton.second
        by_column = unknowns.reshape(len(state.thickness), -1) if parts.coefficients.floats else None
        return Flow(
            *parts.traces(velocity),
            *self._meter(),
            lambda flow: parts.interior(state, flow, unknowns, second),
            by_column,
        )

    def _explain(self, failure: str) -> str:
        if self._newton.adrift:
            return _UNHELD
        speed = np.linalg.norm(self.parts.traces(self.parts.resistances.velocity)[0], axis=1)
        return (
            f"the stress balance did not converge ({failure}). The last iterate is fastest at "
            f"{self.parts.coefficients.site.footprint.describe_largest(speed)}. Check the geometry and "
            "friction there, or try a shorter time.step, a larger solver.max_iterations or a larger "
            "model.min_strain_rate"
        )
