"""A base that floats, lifts off and grounds again by its own stresses: see `forms.stokes`.

The unknown is the change e in the heave, at each footprint node. Its row is the base's kinematic equation.
At a node that ends the step afloat, e moves the base, and acts as the sea spring. At one that ends it on the
bed, e is the multiplier that holds it there. A primal-dual active set method finds which nodes do which.

In a step with FSSA, the base follows the predicted thickness. Without one, and at a front, it follows the
flow's own flux instead. Either way the spring resists only a departure from flotation, and not the sinking of
a shelf that thickens.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from icefem.arrays import Flags, Floats
from icefem.forms import stokes
from icefem.glacier.state import State
from icefem.mesh.domain import Space
from icefem.mesh.nodes import CellMatrix, multiply, scale_columns
from icefem.models.shared.coefficients import Coefficients
from icefem.models.shared.flow import BaseMotion, Forecast
from icefem.models.shared.flux import Flux
from icefem.models.shared.grounding_forces import GroundingForces
from icefem.models.shared.prediction import Gain, PredictedSurface
from icefem.models.shared.problem import Problem
from icefem.models.shared.regions import Regions
from icefem.solvers.assembly import Matrix
from icefem.solvers.system import Coupling

_SAME, _SUBSET = PETSc.Mat.Structure.SAME_NONZERO_PATTERN, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
_GIVE = 1e-9
"""The bed yields by this share of e. That settles e where walls leave the base no freedom."""
_TOUCH = 1e-3
"""A node stays as it is, afloat or on the bed, until it is wrong by more than this (m)."""
_MOST_LIFTS = 2
"""A node that has lifted so often in one solve stays down, so that the search cannot circle."""


@dataclass(frozen=True, kw_only=True)
class _Outlook:
    """The base's equation over some years. At their end, a floating base is at  level - sinks dH + e."""

    years: float
    level: Floats
    sinks: Floats
    start: Floats
    """The base at first."""
    stepped: Flags
    """Where it follows dH, and is advected. Elsewhere it follows the flux."""
    lean: Floats
    """How much of its departure from the trend the flow feels: `Trend.weight`, where it is stepped."""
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
        self._gain, self.forces = Gain(ice, flux, test), GroundingForces(ice, regions, space)
        blocks = np.zeros((*self._nodes.cells.shape, self._nodes.cells.shape[1]))
        self._no_advection = CellMatrix(self._nodes, self._nodes)(blocks)
        self._kept: dict[str, Any] = {}

    def _held(self, state: State) -> _Outlook:
        none = np.zeros(len(self._nodes))
        return _Outlook(
            years=self._problem.model.sea_spring,
            level=state.sea_level - self._glacier.density_ratio * state.effective_thickness + self._before,
            sinks=none,
            start=state.base,
            stepped=none > 0,
            lean=none,
            theta=none,
            motion=BaseMotion(self._no_advection, none, *self._glacier.forcing(state)),
        )

    def _stepped(self, state: State, forecast: Forecast) -> _Outlook:
        glacier, trend, first = self._glacier, forecast.trend, forecast.trend.start
        assert forecast.base is not None
        rough = (forecast.theta == 0) | forecast.pinned | (first.thickness < first.effective_thickness)
        stepped = ~(glacier.footprint.beside(rough) | glacier.prescribed.moving)
        thickness = np.where(stepped, first.thickness + trend.length * trend.rate, state.effective_thickness)
        sea_level = glacier.inputs.sea_level({"t": first.time + trend.length})
        return _Outlook(
            years=trend.length,
            level=sea_level - glacier.density_ratio * thickness + self._before,
            sinks=glacier.density_ratio / trend.weight * stepped,
            start=np.where(stepped, first.base, state.base),
            stepped=stepped,
            lean=trend.weight * stepped,
            theta=forecast.theta,
            motion=forecast.base,
        )

    def begin(self, state: State, forecast: Forecast | None) -> None:
        """After the coefficients have taken on the state."""
        glacier, self._lifts = self._glacier, np.zeros(len(self._nodes))
        self.heave = self._before = np.zeros(len(self._nodes)) if state.heave is None else state.heave
        self._ice.assign(self._heave, self._before)
        self._outlook = outlook = self._stepped(state, forecast) if forecast else self._held(state)
        likely = forecast.trend.implicit_step * forecast.rate if forecast else 0.0
        self.afloat: Flags = outlook.level - outlook.sinks * likely > glacier.bed
        if forecast:
            self.forces.update(state, forecast)
        self._weight = self._gain(np.ones(glacier.footprint.edges.tails.shape))
        self._kept["sea"] = self._sea().matMult(glacier.body.spread, result=self._kept.get("sea"))

    def _copy(self, name: str, matrix: PETSc.Mat, columns: NDArray) -> PETSc.Mat:
        """With its columns scaled, in memory that is used again."""
        self._kept[name] = found = matrix.copy(self._kept.get(name), _SAME)
        scale_columns(found, columns)
        return found

    def _force(self, name: str, rise: NDArray) -> PETSc.Mat:
        """Of e: the water's pressure, and the slope of a surface that rises by this share of it."""
        matrix = self._copy(name, self._weight, self._glacier.weight * rise)
        matrix.axpy(1, self._kept["sea"], _SUBSET)
        scale_columns(matrix, ~self._glacier.prescribed.moving)
        return matrix

    def _rows(self, name: str, rise: NDArray, give: Floats | float = 0.0) -> PETSc.Mat:
        """Of an unknown that raises the base by so much. They are scaled as the forces are."""
        glacier, outlook, owned = self._glacier, self._outlook, self._nodes.owned
        matrix = self._copy(name, outlook.motion.advection, outlook.lean * rise)
        vector = matrix.createVecLeft()
        vector.array[:] = outlook.stepped[:owned]
        matrix.diagonalScale(vector)
        vector.array[:] = (glacier.footprint.areas / outlook.years * (rise + give))[:owned]
        matrix.setDiagonal(vector, PETSc.InsertMode.ADD_VALUES)
        matrix.scale(-glacier.weight / glacier.density_ratio)
        vector.destroy()
        return matrix

    def __call__(self, state: State, forecast: Forecast | None) -> Coupling:
        """Where the velocity is prescribed, the heave is zero."""
        glacier, outlook, motion, owned = (
            self._glacier,
            self._outlook,
            self._outlook.motion,
            self._nodes.owned,
        )
        free, ratio = ~glacier.prescribed.moving, glacier.density_ratio
        afloat, by_flux = self.afloat & free, state.floating & ~outlook.stepped
        end = np.where(afloat, outlook.level, glacier.bed)
        departure = outlook.lean * (end + outlook.start - 2 * state.base)
        """Of the base that the flow feels, before e and dH add to it."""
        source = (state.floating * motion.melt + by_flux * ratio * (motion.smb - motion.melt)) * (
            state.thickness > 0
        )
        rest = np.where(free, source - (end - outlook.start) / outlook.years, -self._before / outlook.years)
        rest = (glacier.footprint.areas * rest)[:owned]
        rest += (motion.damping[:owned] - multiply(motion.advection, departure)) * outlook.stepped[:owned]
        return Coupling(
            self._force("force", by_flux + outlook.theta * outlook.lean * afloat),
            self._force("response", by_flux),
            self._rows("own", afloat, np.where(free, _GIVE, 1)),
            -glacier.weight / ratio * rest,
            self._rows("earlier", -outlook.sinks * afloat) if self._problem.fssa else None,
            multiply(self._weight, glacier.weight * outlook.theta * departure),
        )

    def revise(self, parts: list[Floats]) -> bool:
        """Take in the further unknowns of a solve, and say whether it must be repeated."""
        change = self._nodes.with_ghosts(parts[-2])
        gap = self._outlook.level + change - self._glacier.bed
        if self._problem.fssa:
            gap -= self._outlook.sinks * self._nodes.with_ghosts(parts[0])
        wrong = np.where(self.afloat, gap < -_TOUCH, (gap > _TOUCH) & (self._lifts < _MOST_LIFTS))
        wrong &= ~self._glacier.prescribed.moving
        self._lifts += wrong & ~self.afloat
        self.heave, self.afloat = self._before + change, self.afloat ^ wrong
        return self._nodes.anywhere(wrong)

    def carried(self, unknowns: Floats) -> Floats:
        """For `Flow.unknowns`: the horizontal velocity at the corner nodes."""
        return unknowns[self._corners, :-1]


class PredictedWithContact(PredictedSurface):
    """The change in thickness acts by its weight, and by the `GroundingForces`."""

    def __init__(self, contact: Contact, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._contact = contact

    def _load(self, state: State, forecast: Forecast, force: PETSc.Mat, weight: PETSc.Mat) -> None:
        contact, glacier = self._contact, self._glacier
        scale_columns(force, forecast.theta * glacier.weight * (1 - glacier.density_ratio * contact.afloat))
        force.axpy(1, contact.forces.matrix, _SUBSET)
