"""A base that floats, lifts off and grounds again by its own stresses: see `forms.stokes`.

The unknown is the change e in the heave, at each footprint node. Its row is the base's kinematic equation.
At a node that ends the step afloat, e moves the base, and acts as the sea spring. At one that ends it on the
bed, e is the multiplier that holds it there. A primal-dual active set method finds which nodes do which.

In a step with FSSA, the base follows the predicted thickness. Without one, and at a front, it follows the
flow's own flux instead. Either way the spring resists only a departure from flotation, and not the sinking of
a shelf that thickens.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from icefem.arrays import Flags, Floats
from icefem.core.forcing import forcing
from icefem.core.state import State
from icefem.forms import IceFields, Term, fssa, stokes
from icefem.forms.friction import basal_drag
from icefem.mesh.domain import Space
from icefem.mesh.matrices import CellMatrix, add_diagonal, multiply, scale_columns, scale_rows
from icefem.momentum.shared.balance import BaseMotion, Predictor, Problem
from icefem.momentum.shared.coefficients import Coefficients
from icefem.momentum.shared.flux import Flux
from icefem.momentum.shared.prediction import Gain, PredictedSurface, trust
from icefem.momentum.shared.residual import Regions, placed
from icefem.momentum.shared.sensitivity import derivative
from icefem.solvers.assembly import Matrix
from icefem.solvers.system import Coupling


class GroundingForces:
    """How the forces change with the thickness, as if the ice were hydrostatic, at the last step's velocity.

    They are the stress within it, the drag, and the kink in the driving stress at the grounding line. Without
    them, long steps would hold that line back.
    """

    def __init__(self, ice: Coefficients, regions: Regions, space: Space) -> None:
        self._ice, self._regions, self._space = ice, regions, space
        self._velocity = fem.Function(ice.domain.vectors(space.components - 1).functions)
        self.matrix: Any = None
        """The force for each metre of dH at a footprint node, with FSSA's weight."""

    def _form(self, term: Callable[[IceFields], Term]) -> ufl.Form:
        parts = placed(lambda fields: [term(fields)], self._regions, self._velocity)
        return sum((each.integrand * rule for rule, each in parts), ufl.Form([]))

    @cached_property
    def _matrices(self) -> tuple[Matrix, list[Matrix | None]]:
        """The derivatives by all that grows as the thickness does, and by each function with its own rate."""
        ice, last = self._ice, self._velocity
        change = ufl.TrialFunction(ice.domain.scalars.functions)
        test = ufl.TestFunction(self._space.functions)
        across = ufl.as_vector([test[axis] for axis in range(len(last))])
        forces = self._form(lambda fields: basal_drag(fields, last, across))
        forces += self._form(lambda fields: stokes.gravity(fields, across))
        within = self._form(lambda fields: fssa.thicker_ice(fields, change, last, across))
        alike, others = ice.following_thickness
        forms = [derivative(forces, [each], change) for each in others]
        return Matrix(within + derivative(forces, alike, change)), [
            None if form.empty() else Matrix(form) for form in forms
        ]

    def update(self, state: State, predictor: Predictor) -> None:
        ice, (direct, others), known = self._ice, self._matrices, np.zeros(len(state.thickness))
        self._velocity.x.array[:] = 0
        if predictor.unknowns is not None and predictor.unknowns.size == self._velocity.x.array.size:
            self._velocity.x.array[:] = predictor.unknowns.ravel()
            known = trust(state.thickness)
        whole = direct()
        for part, rate in zip(others, ice.rates(state), strict=True):
            if part:
                part.share_pattern(direct)
                scale_columns(part(), ice.lift(rate))
                whole.axpy(1, part.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.matrix = whole.matMult(ice.glacier.body.spread, result=self.matrix)
        scale_columns(self.matrix, predictor.theta * known)


_SAME, _SUBSET = PETSc.Mat.Structure.SAME_NONZERO_PATTERN, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
_GIVE = 1e-9
"""The bed yields by this fraction of e. That settles e where walls leave the base no freedom."""
_TOUCH = 1e-3
"""A node stays as it is, afloat or on the bed, until it is wrong by more than this (m)."""
_MOST_LIFTS = 2
"""A node that has lifted so often in one solve stays down, so that the search cannot circle."""


@dataclass(frozen=True, kw_only=True)
class _BaseStep:
    """The base's equation over some years. At their end, a floating base is at  level - sinks dH + e."""

    years: float
    level: Floats
    sinks: Floats
    start: Floats
    """The base at first."""
    stepped: Flags
    """This is where it follows dH, and is advected. Elsewhere it follows the flux."""
    lean: Floats
    """The flow feels this much of its departure from the trend: `Linearisation.weight`, where stepped."""
    theta: Floats
    motion: BaseMotion


class Contact:
    """`begin` a solve, and pose its coupling until `revise` finds nothing to change. All is collective.

    `heave` is the function in the forms. With FSSA, dH is the unknown before this one.
    """

    def __init__(
        self,
        problem: Problem,
        ice: Coefficients,
        regions: Regions,
        flux: Flux,
        space: Space,
        heave: fem.Function,
    ) -> None:
        self._problem, self._ice, self._glacier, self._heave = problem, ice, ice.glacier, heave
        self._nodes, self._corners = ice.glacier.footprint.nodes, ice.domain.corner_nodes(space)
        trial, test = ufl.TrialFunction(ice.domain.scalars.functions), ufl.TestFunction(space.functions)
        self._sea = Matrix(
            sum(stokes.sea_pressure(each.fields, trial, test).integrand * each.rule for each in regions.base)
        )
        self._gain, self.forces = Gain(ice, flux, space), GroundingForces(ice, regions, space)
        blocks = np.zeros((*self._nodes.cells.shape, self._nodes.cells.shape[1]))
        self._no_advection = CellMatrix(self._nodes, self._nodes)(blocks)
        self._kept: dict[str, Any] = {}

    def _held(self, state: State) -> _BaseStep:
        none = np.zeros(len(self._nodes))
        return _BaseStep(
            years=self._problem.model.sea_spring,
            level=state.sea_level - self._glacier.density_ratio * state.effective_thickness + self._before,
            sinks=none,
            start=state.base,
            stepped=none > 0,
            lean=none,
            theta=none,
            motion=BaseMotion(self._no_advection, none, *forcing(state)),
        )

    def _stepped(self, state: State, predictor: Predictor) -> _BaseStep:
        glacier, linearisation, first = self._glacier, predictor.linearisation, predictor.linearisation.start
        assert predictor.base is not None
        rough = (predictor.theta == 0) | predictor.pinned | (first.thickness < first.effective_thickness)
        stepped = ~(glacier.footprint.beside(rough) | glacier.prescribed.moving)
        thickness = np.where(
            stepped, first.thickness + linearisation.length * linearisation.rate, state.effective_thickness
        )
        sea_level = first.input("ocean.sea_level", t=first.time + linearisation.length)
        return _BaseStep(
            years=linearisation.length,
            level=sea_level - glacier.density_ratio * thickness + self._before,
            sinks=glacier.density_ratio / linearisation.weight * stepped,
            start=np.where(stepped, first.base, state.base),
            stepped=stepped,
            lean=linearisation.weight * stepped,
            theta=predictor.theta,
            motion=predictor.base,
        )

    def begin(self, state: State, predictor: Predictor | None) -> None:
        """Begin a solve, after the coefficients have taken on the state."""
        glacier, self._bed, self._lifts = self._glacier, state.bed, np.zeros(len(self._nodes))
        self.heave = self._before = np.zeros(len(self._nodes)) if state.heave is None else state.heave
        self._ice.assign(self._heave, self._before)
        self._base_step = base_step = self._stepped(state, predictor) if predictor else self._held(state)
        likely = predictor.linearisation.implicit_step * predictor.rate if predictor else 0.0
        self.afloat: Flags = base_step.level - base_step.sinks * likely > self._bed
        if predictor:
            self.forces.update(state, predictor)
        self._weight = self._gain(np.ones(glacier.footprint.edges.tails.shape))
        self._kept["sea"] = self._sea().matMult(glacier.body.spread, result=self._kept.get("sea"))

    def _copy(self, name: str, matrix: PETSc.Mat, columns: NDArray) -> PETSc.Mat:
        """Copy a matrix with its columns scaled, into memory that is used again."""
        self._kept[name] = found = matrix.copy(self._kept.get(name), _SAME)
        scale_columns(found, columns)
        return found

    def _force(self, name: str, rise: NDArray) -> PETSc.Mat:
        """Give the force of e: the water's pressure, and the slope of a surface that rises by `rise` e."""
        matrix = self._copy(name, self._weight, self._glacier.weight * rise)
        matrix.axpy(1, self._kept["sea"], _SUBSET)
        scale_columns(matrix, ~self._glacier.prescribed.moving)
        return matrix

    def _rows(self, name: str, rise: NDArray, give: Floats | float = 0.0) -> PETSc.Mat:
        """Give the rows of an unknown that raises the base by so much. They are scaled as the forces are."""
        glacier, base_step = self._glacier, self._base_step
        matrix = self._copy(name, base_step.motion.advection, base_step.lean * rise)
        scale_rows(matrix, base_step.stepped)
        add_diagonal(matrix, glacier.footprint.areas / base_step.years * (rise + give))
        matrix.scale(-glacier.weight / glacier.density_ratio)
        return matrix

    def __call__(self, state: State, predictor: Predictor | None) -> Coupling:
        """Where the velocity is prescribed, the heave is zero."""
        glacier, base_step = self._glacier, self._base_step
        motion, owned = self._base_step.motion, self._nodes.owned
        free, ratio = ~glacier.prescribed.moving, glacier.density_ratio
        afloat, by_flux = self.afloat & free, state.floating & ~base_step.stepped
        end = np.where(afloat, base_step.level, self._bed)
        departure = base_step.lean * (end + base_step.start - 2 * state.base)
        """This is the departure of the base that the flow feels, before e and dH add to it."""
        source = (state.floating * motion.melt + by_flux * ratio * (motion.smb - motion.melt)) * (
            state.thickness > 0
        )
        rest = np.where(
            free, source - (end - base_step.start) / base_step.years, -self._before / base_step.years
        )
        rest = (glacier.footprint.areas * rest)[:owned]
        rest += (motion.damping[:owned] - multiply(motion.advection, departure)) * base_step.stepped[:owned]
        return Coupling(
            self._force("force", by_flux + base_step.theta * base_step.lean * afloat),
            self._force("response", by_flux),
            self._rows("own", afloat, np.where(free, _GIVE, 1)),
            -glacier.weight / ratio * rest,
            self._rows("earlier", -base_step.sinks * afloat) if self._problem.fssa else None,
            multiply(self._weight, glacier.weight * base_step.theta * departure),
        )

    def revise(self, parts: list[Floats]) -> bool:
        """Take in the further unknowns of a solve, and say whether it must be repeated."""
        change = self._nodes.with_ghosts(parts[-2])
        gap = self._base_step.level + change - self._bed
        if self._problem.fssa:
            gap -= self._base_step.sinks * self._nodes.with_ghosts(parts[0])
        wrong = np.where(self.afloat, gap < -_TOUCH, (gap > _TOUCH) & (self._lifts < _MOST_LIFTS))
        wrong &= ~self._glacier.prescribed.moving
        self._lifts += wrong & ~self.afloat
        self.heave, self.afloat = self._before + change, self.afloat ^ wrong
        return self._nodes.anywhere(wrong)

    def carried(self, unknowns: Floats) -> Floats:
        """Give the horizontal velocity at the corner nodes, for `Flow.unknowns`."""
        return unknowns[self._corners, :-1]


class PredictedWithContact(PredictedSurface):
    """The change in thickness acts by its weight, and by the `GroundingForces`."""

    def __init__(self, contact: Contact, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._contact = contact

    def _load(self, state: State, predictor: Predictor, force: PETSc.Mat, gain: PETSc.Mat) -> None:
        contact, glacier = self._contact, self._glacier
        scale_columns(force, predictor.theta * glacier.weight * (1 - glacier.density_ratio * contact.afloat))
        force.axpy(1, contact.forces.matrix, _SUBSET)
