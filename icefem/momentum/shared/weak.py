"""What all weak-form models share: boundary constraints, the solve, and the checks on its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from icefem.arrays import Flags, Floats, Indices
from icefem.core.flow import Flow, Interior
from icefem.core.state import State
from icefem.errors import SolveError
from icefem.mesh.domain import Space
from icefem.momentum.shared.balance import IterationCounts, Predictor
from icefem.momentum.shared.coefficients import Coefficients
from icefem.momentum.shared.contact import Contact
from icefem.momentum.shared.flux import Flux
from icefem.momentum.shared.held import Held
from icefem.momentum.shared.prediction import THIN
from icefem.momentum.shared.residual import Residual
from icefem.settings.run import Solver
from icefem.solvers.constraints import Constraints, wall_directions
from icefem.solvers.linear import LinearSolver
from icefem.solvers.newton import AdriftError, Newton, Verdict
from icefem.solvers.options import release
from icefem.solvers.presets import is_small
from icefem.solvers.system import Coupling, System

_LOCAL_ERROR = 0.05
"""No node may be out by more than this fraction of the thickest ice beside it, which a mean would hide."""
_SPEED_ERROR = 0.01
"""Nor may the velocity, by more than this fraction of its mean over the ice."""


class Stopping:
    """This says when a step's solve is accurate enough. A small problem is solved in full, to be
    repeatable."""

    def __init__(self, ice: Coefficients, space: Space) -> None:
        self._ice, self._space, self._footprint = ice, space, ice.glacier.footprint

    @cached_property
    def _interpolation(self) -> tuple[Indices, Floats]:
        corners, weights = self._ice.domain.interpolation(self._space)
        return corners[: self._space.nodes.owned], weights[: self._space.nodes.owned]

    def verdict(self, state: State, predictor: Predictor | None, couplings: list[Coupling]) -> Verdict | None:
        """An iterate serves if the thickness change that it brings is as accurate as the predictor asks."""
        footprint, nodes = self._footprint, self._footprint.nodes
        if (
            not (predictor and predictor.linearisation.accuracy)
            or couplings[0].own is None
            or is_small(self._space, footprint)
        ):
            return None
        corners, weights = self._interpolation
        weights = np.repeat(
            (self._ice.lift(state.thickness)[corners] * weights).sum(axis=1), self._space.components
        )
        velocity, change = slice(len(weights)), slice(len(weights), len(weights) + nodes.owned)
        diagonal = couplings[0].own.getDiagonal()
        stiffness = np.abs(diagonal.array_r)
        diagonal.destroy()
        beside = np.maximum(footprint.edges.largest_beside(state.thickness), state.thickness)[: nodes.owned]
        areas = (footprint.areas * (state.thickness > 0))[: nodes.owned]
        allowed = predictor.linearisation.accuracy * nodes.total(areas)

        def suffices(solution: Floats, residual: Floats, error: Floats) -> bool:
            # Transport takes the velocity as it is, so what the rows of dH leave unmet is an error too.
            missed = np.abs(error[change]) + np.abs(residual[change]) / stiffness
            speed, slip = (
                nodes.comm.allreduce(weights @ np.abs(each[velocity])) for each in (solution, error)
            )
            return (
                nodes.total(areas * missed) <= allowed
                and not nodes.anywhere(missed > _LOCAL_ERROR * (beside + THIN))
                and slip <= _SPEED_ERROR * speed
            )

        return suffices


def wall_constraints(coefficients: Coefficients, space: Space, vector_size: int) -> Floats:
    """Give each node's projector onto the velocities that walls stop. A node may hold several vectors."""
    where, normals = coefficients.domain.face_nodes(space, coefficients.walls["free-slip"])
    normals = normals[:, :vector_size] / np.linalg.norm(normals[:, :vector_size], axis=1, keepdims=True)
    constrained = wall_directions(space.nodes, where, normals)
    constrained[coefficients.domain.nodes_on(space, coefficients.walls["no-slip"])] = np.eye(vector_size)
    return np.kron(np.eye(space.components // vector_size), constrained).astype(float)


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """The parts in which weak-form models differ."""

    coefficients: Coefficients
    residual: Residual
    flux: Flux
    constraints: Callable[[], Floats]
    """The projectors of `Constraints`, for the present bed."""
    linear: Callable[[], LinearSolver]
    traces: Callable[[fem.Function], tuple[Floats, Floats, Floats]]
    """This gives the surface, basal and mean velocity on the footprint."""
    columns: Callable[[Floats], Callable[[], Floats]] | None = None
    """For a hydrostatic model on columns, this makes `Flow.columns` from the unknowns by node."""
    interior: Callable[[State, Flow, Floats, Floats], Interior]
    """This makes it from the state, the flow, the unknowns by node, and the last of the further unknowns."""
    couplings: Sequence[Callable[[State, Predictor | None], Coupling]] = ()
    frozen: Callable[[State], Flags] | None = None
    """This says which components of which nodes are frozen to the bed, if that changes as ice floats."""
    prescribed: Callable[[State], Held] | None = None
    contact: Contact | None = None
    """The last coupling but one, if the base may leave the bed."""
    first_guess: Callable[[State], Floats | None] | None = None
    """This gives unknowns to start the first solve from, instead of from rest."""


class WeakBalance:
    """A stress balance solved by finite elements."""

    def __init__(self, parts: Formulation, solver: Solver) -> None:
        self.parts, self._solver, self._resistances = parts, solver, parts.residual.resistances
        self._glacier, self._space = parts.coefficients.glacier, self._resistances.space
        self.reconstruction = parts.coefficients.reconstruction
        self._bed, self._earlier = self._glacier.first.bed, IterationCounts(self._space.size)
        self._constrain(parts.constraints())
        self._stopping = Stopping(parts.coefficients, self._space)
        self._meter = parts.flux.meter(self._resistances.velocity)
        self._history: list[tuple[float, Floats]] = []
        """The last two solutions, each with the year that it stands for."""

    def _constrain(self, projectors: Floats) -> None:
        self._projectors = projectors
        self._system = System(
            self._resistances, Constraints(self._space.nodes, projectors), buoyed=bool(self.parts.contact)
        )
        self._newton = Newton(self._system, self.parts.linear(), self._solver)

    def _follow_bed(self, bed: Floats) -> None:
        """Ice that slides along a new bed needs new constraints, and a solver that knows them."""
        self._bed, projectors = bed, self.parts.constraints()
        if self._space.nodes.anywhere(np.abs(projectors - self._projectors) > 1e-10):
            self._earlier = self.iteration_counts
            self._constrain(projectors)
            release(self._glacier.comm)

    @property
    def iteration_counts(self) -> IterationCounts:
        return self._earlier + IterationCounts(
            0, self._newton.nonlinear_iterations, self._newton.linear_iterations
        )

    def memory(self) -> list[tuple[float, Floats]]:
        """Give the last solutions of an extruded glacier by footprint cell, with a 1 after each node's."""
        nodes, cells = self._space.nodes, len(self._glacier.footprint.nodes.cells)

        def by_cell(solution: Floats) -> Floats:
            rows = nodes.with_ghosts(solution[: self._system.split].reshape(-1, self._space.components))
            return np.column_stack([rows, np.ones(len(rows))])[nodes.cells].reshape(cells, -1)

        return [(year, by_cell(solution)) for year, solution in self._history]

    def recall(self, memory: list[tuple[float, Floats]]) -> None:
        """Start from the `memory` of a balance on other cells. Cells that it did not have are all zeros."""
        nodes = self._space.nodes
        for year, cells in memory:
            parts = cells.reshape(nodes.cells.size, -1).T
            *sums, count = (nodes.from_corners(part)[: nodes.owned] for part in parts)
            self._history.append((year, (np.column_stack(sums) / np.maximum(count, 1)[:, None]).ravel()))

    def _guess(self, predictor: Predictor | None, year: float, first: Floats | None) -> Floats | None:
        """Say where to start from: the trend of earlier solutions, if there are any."""
        system = self._system

        def padded(unknowns: Floats) -> Floats:
            return np.pad(unknowns, (0, system.size - len(unknowns)))

        if predictor and predictor.unknowns is not None and not self.parts.contact:
            first = predictor.unknowns
        if first is not None or not self._history:
            return None if first is None else padded(first.ravel()[: system.split])
        (earlier, old), (last, new) = self._history[0], self._history[-1]
        reach = (year - last) / (last - earlier) if last > earlier else 0
        guess = padded(new) + (reach * (padded(new) - padded(old)) if -1 <= reach <= 2.5 else 0)
        if predictor and predictor.linearisation.extrapolates:  # The state is on its trend already.
            guess[system.thickness_change] = 0
        return guess

    def _first_guess(self, state: State) -> Floats | None:
        """A state that has come from another mesh or from a file may have the unknowns of its last step."""
        stored, parts = state.fields.get("step_unknowns"), self.parts
        if (
            stored is not None
            and not parts.contact
            and stored.size == len(self._space.nodes) * self._space.components
        ):
            return stored
        return parts.first_guess(state) if parts.first_guess else None

    def solve(self, state: State, predictor: Predictor | None = None) -> Flow:
        parts, velocity, glacier = self.parts, self._resistances.velocity, self._glacier
        year = predictor.linearisation.year if predictor else state.time
        first = None if self._history else self._first_guess(state)
        parts.coefficients.update(state)
        if self._bed is not state.bed:
            self._follow_bed(state.bed)
        system, (fixed, given) = self._system, parts.prescribed(state) if parts.prescribed else (None, None)
        if parts.frozen:
            fixed = parts.frozen(state) if fixed is None else parts.frozen(state) | fixed
        if fixed is not None:
            system.constraints.hold(fixed)
        if contact := parts.contact:
            contact.begin(state, predictor)
        load, solution = parts.residual.load().copy(), None
        while solution is None or (contact and contact.revise(system.parts(solution))):
            couplings = [coupling(state, predictor) for coupling in parts.couplings]
            system.pose(load, couplings, given)
            solution = self._converge(
                self._guess(predictor, year, first) if solution is None else solution,
                self._stopping.verdict(state, predictor, couplings),
                fail_fast=bool(predictor and predictor.linearisation.fail_fast),
            )
        self._earlier += IterationCounts(system.nodes.comm.allreduce(system.size))
        self._history = [
            *(entry for entry in self._history if entry[0] < year),
            (year, solution),
        ][-2:]

        unknowns, last = self._space.rows(velocity).copy(), [solution[:0], *system.parts(solution)][-1]
        (surface, basal, mean), (fluxes, discharge) = parts.traces(velocity), self._meter()
        carried = contact.carried(unknowns) if contact else unknowns
        interior = parts.interior  # A flow may outlive its window, and must not keep the matrices alive.
        return Flow(
            surface,
            basal,
            mean,
            fluxes,
            discharge - glacier.prescribed.extra_inflow(state, mean),
            lambda flow: interior(state, flow, unknowns, last),
            carried.reshape(len(state.thickness), -1) if parts.coefficients.floats else None,
            parts.columns(unknowns) if parts.columns else None,
            contact.heave if contact else None,
        )

    def solve_adjoint(self, force: Floats, tolerance: float) -> tuple[Floats, list[Floats]]:
        """Give the response of the last solve to a nodal force, as a row for each node, and the rest."""
        system = self._system
        rhs = np.pad(system.constraints.project(force[: system.split]), (0, system.size - system.split))
        found = self._newton.solve_linearised(rhs, tolerance)
        rows = system.constraints.project(found[: system.split]).reshape(-1, self._space.components)
        return system.nodes.with_ghosts(rows), system.parts(found)

    def _converge(self, guess: Floats | None, suffices: Verdict | None, *, fail_fast: bool) -> Floats:
        try:
            return self._newton.solve(guess, suffices, fail_fast=fail_fast)
        except AdriftError:
            raise SolveError(
                "nothing holds the ice, so it has no steady velocity. Give some of the bed friction, or make "
                "a boundary no-slip or free-slip"
            ) from None
        except SolveError as failure:
            speed = np.linalg.norm(self.parts.traces(self._resistances.velocity)[0], axis=1)
            raise SolveError(
                f"the stress balance did not converge ({failure}). The last iterate is fastest at "
                f"{self._glacier.footprint.describe_largest(speed)}. Check the geometry and "
                "friction there, or try a shorter time.step, a larger solver.max_iterations or a larger "
                "model.min_strain_rate"
            ) from None
