"""A stress balance as algebra:  F(u) + C y = load,  G u + N y = rhs,  for the velocities that are allowed.

Those are the prescribed velocity, plus any that the constraints leave free. There may be any number of
further unknowns y, which enter linearly: the thickness change that FSSA predicts, and in Stokes the change in
the heave and the pressure. A rank's unknowns are its own u, then its own part of each y in turn.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.mesh.matrices import multiply
from icefem.solvers.constraints import Constraints
from icefem.solvers.resistances import Resistances


@dataclass(frozen=True)
class Coupling:
    """A further unknown's blocks. Each matrix keeps its nonzero pattern from one solve to the next."""

    force: PETSc.Mat
    """The matrix C."""
    response: PETSc.Mat
    """The transpose of G, with the pattern of C."""
    own: PETSc.Mat | None = None
    """The matrix N."""
    rhs: Floats | float = 0.0
    earlier: PETSc.Mat | None = None
    """This is what the unknown before this one adds to its rows."""
    push: Floats | float = 0.0
    """A force that comes with it, and depends on no unknown."""


class _Restricted:
    """A coupling for the allowed velocities, in memory that is used again."""

    force: Any = None
    response: Any = None

    def take(self, coupling: Coupling, constraints: Constraints, start: int, given: Floats | None) -> None:
        # The force's memory serves first for the response, which has its pattern.
        self.force = constraints.restrict_rows(coupling.response, self.force)
        self.response = self.force.transpose(self.response or PETSc.Mat())
        if coupling.force is not coupling.response:
            constraints.restrict_rows(coupling.force, self.force)
        self.own, self.earlier, self.rhs = coupling.own, coupling.earlier, np.atleast_1d(coupling.rhs)
        if given is not None:
            self.rhs = self.rhs - multiply(coupling.response, given, transpose=True)
        self.place = slice(start, start + coupling.force.getLocalSize()[1])


class System:
    """`pose` it, then evaluate it. If `buoyed`, it is a coupling that holds the ice up."""

    def __init__(self, terms: Resistances, constraints: Constraints, *, buoyed: bool = False) -> None:
        self.buoyed = buoyed
        self.terms, self.constraints, self.nodes = terms, constraints, terms.space.nodes
        self.split = self.nodes.owned * terms.space.components
        """This is where the further unknowns start."""
        self._stiffness: Any = None
        self._further: list[_Restricted] = []

    def pose(self, load: Floats, couplings: list[Coupling], given: Floats | None = None) -> None:
        """Pose the system. `given` is the prescribed velocity, which is zero wherever it is not fixed."""
        self._load = self.constraints.project(load[: self.split] - sum(each.push for each in couplings))
        self._given = None if given is None else given.ravel()[: self.split]
        self._further = self._further or [_Restricted() for _ in couplings]
        self.size = self.split
        for further, coupling in zip(self._further, couplings, strict=True):
            further.take(coupling, self.constraints, self.size, self._given)
            self.size = further.place.stop
        parts = [self._load, *(further.rhs for further in self._further)]
        if given is not None:
            self.take(np.zeros(self.split))
            parts.append(self.constraints.project(self.terms.residual()[: self.split]))
        squares = self.nodes.comm.allreduce(sum(part @ part for part in parts))
        self.scale = max(float(np.sqrt(squares)), 1e-100)
        """The size of the residual at rest."""

    def take(self, unknowns: Floats) -> Floats:
        """Give the forms the allowed velocity that is nearest, and return its free part."""
        owned = self.constraints.project(unknowns[: self.split])
        rows = (owned if self._given is None else owned + self._given).reshape(
            -1, self.terms.space.components
        )
        self.terms.velocity.x.array[:] = self.nodes.with_ghosts(rows).ravel()
        return owned

    @property
    def thickness_change(self) -> slice:
        """This is where it is among the unknowns, if it is one."""
        return next((further.place for further in self._further if further.own is not None), slice(0))

    def parts(self, unknowns: Floats) -> list[Floats]:
        """Give each of the further unknowns."""
        return [unknowns[further.place] for further in self._further]

    def residual(self, unknowns: Floats) -> Floats:
        velocity = self.take(unknowns)
        momentum, balances = self.constraints.project(self.terms.residual()[: self.split]) - self._load, []
        for index, further in enumerate(self._further):
            momentum += multiply(further.force, unknowns[further.place])
            balances.append(multiply(further.response, velocity) - further.rhs)
            if further.own is not None:
                balances[-1] += multiply(further.own, unknowns[further.place])
            if further.earlier is not None:
                balances[-1] += multiply(further.earlier, unknowns[self._further[index - 1].place])
        return np.concatenate([momentum, *balances])

    def jacobian(self) -> list[list[PETSc.Mat | None]]:
        """Give the Jacobian's blocks, at the velocity last taken."""
        self._stiffness = self.constraints.restrict(self.terms.jacobian(), self._stiffness)
        blocks = [[self._stiffness, *(further.force for further in self._further)]]
        for index, row in enumerate(self._further):
            near = {index: row.own, index - 1: row.earlier}
            blocks.append([row.response, *map(near.get, range(len(self._further)))])
        return blocks

    def is_adrift(self) -> bool:
        """Say whether the last Jacobian lets the ice move as a whole, in some direction, at no cost."""
        axes, comm = np.eye(self.terms.space.components)[: -1 if self.buoyed else None], self.nodes.comm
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
