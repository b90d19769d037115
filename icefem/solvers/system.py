"""A stress balance as algebra:  F(u) + C y = load,  G u + N y = rhs,  for the velocities that are allowed.

The second unknown y is optional, and enters linearly. It is the pressure in Stokes, and the predicted
thickness change in a hydrostatic model with FSSA. A rank's unknowns are its own u, then its own y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.nodes import multiply
from icefem.solvers.constraints import Constraints
from icefem.solvers.terms import Resistances


@dataclass(frozen=True)
class Coupling:
    """The second unknown's blocks. Each matrix keeps its nonzero pattern from one solve to the next."""

    force: PETSc.Mat
    """C."""
    response: PETSc.Mat
    """The transpose of G."""
    own: PETSc.Mat | None = None
    """N."""
    rhs: Floats | float = 0.0


class System:
    """`pose` it, then evaluate it."""

    def __init__(self, terms: Resistances, constraints: Constraints) -> None:
        self.terms, self.constraints, self.nodes = terms, constraints, terms.space.nodes
        self.split = self.nodes.owned * terms.space.components
        """Where y starts."""
        self._stiffness: Any = None
        self._force: Any = None
        self._transposed: Any = None
        self._response: Any = None
        self._own, self._rhs = None, np.zeros(1)

    def pose(self, load: Floats, coupling: Coupling | None) -> None:
        self._load = self.constraints.project(load[: self.split])
        self.size = self.split
        if coupling is not None:
            self._force = self.constraints.restrict_rows(coupling.force, self._force)
            self._transposed = self.constraints.restrict_rows(coupling.response, self._transposed)
            self._response = self._transposed.transpose(self._response or PETSc.Mat())
            self._own, self._rhs = coupling.own, np.atleast_1d(coupling.rhs)
            self.size += coupling.force.getLocalSize()[1]
        squares = self.nodes.comm.allreduce(self._load @ self._load + self._rhs @ self._rhs)
        self.scale = max(float(np.sqrt(squares)), 1e-100)
        """The size of the residual at rest."""

    def take(self, unknowns: Floats) -> Floats:
        """Give the forms the allowed part of a velocity, and return that."""
        owned = self.constraints.project(unknowns[: self.split])
        rows = owned.reshape(-1, self.terms.space.components)
        self.terms.velocity.x.array[:] = self.nodes.with_ghosts(rows).ravel()
        return owned

    def residual(self, unknowns: Floats) -> Floats:
        velocity, second = self.take(unknowns), unknowns[self.split :]
        momentum = self.constraints.project(self.terms.residual()[: self.split]) - self._load
        if self._force is None:
            return momentum
        balance = multiply(self._response, velocity) - self._rhs
        if self._own is not None:
            balance += multiply(self._own, second)
        return np.concatenate([momentum + multiply(self._force, second), balance])

    def jacobian(self) -> list[list[PETSc.Mat | None]]:
        """Its blocks, at the velocity last taken."""
        self._stiffness = self.constraints.restrict(self.terms.jacobian(), self._stiffness)
        return [[self._stiffness, self._force], [self._response, self._own]]

    def is_adrift(self) -> bool:
        """Whether the last Jacobian lets the ice move as a whole, in some direction, at no cost."""
        axes, comm = np.eye(self.terms.space.components), self.nodes.comm
        motions = np.array([self.constraints.project(np.tile(axis, self.nodes.owned)) for axis in axes])
        forces = np.array([multiply(self._stiffness, motion) for motion in motions])
        diagonal = self._stiffness.getDiagonal()
        work, scale = comm.allreduce(motions @ forces.T), comm.allreduce(motions**2 @ diagonal.array_r)
        diagonal.destroy()
        free = scale > 0
        relative = (work + work.T)[free][:, free] / np.sqrt(np.outer(scale[free], scale[free]))
        if not np.isfinite(relative).all():
            return False
        return bool(np.abs(np.linalg.eigvalsh(relative)).min(initial=1) < 1e-15)
