"""A base that floats, lifts off and grounds again by its own stresses: see `forms.stokes`.

The unknown is the change e in the heave, at each footprint node. Its row is the base's kinematic equation.
At a node that ends the step afloat, e moves the base, and acts as the sea spring. At one that ends it on the
bed, e is the multiplier that holds it there. A primal-dual active set method finds which nodes do which.

In a step with FSSA, the base follows the predicted thickness. Without one, and at a front, it follows the
flow's own flux instead. Either way the spring resists only a departure from flotation, and not the sinking of
a shelf that thickens.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from icefem.arrays import Flags, Floats
from icefem.forms import stokes
from icefem.glacier.meshed import State
from icefem.mesh.nodes import CellMatrix, multiply, scale_columns
from icefem.models.shared.coefficients import Coefficients
from icefem.models.shared.flow import Forecast
from icefem.models.shared.flux import Flux
from icefem.models.shared.grounding_forces import GroundingForces
from icefem.models.shared.prediction import Gain, PredictedSurface
from icefem.models.shared.regions import Regions
from icefem.models.shared.residual import Residual
from icefem.solvers.assembly import Matrix
from icefem.solvers.system import Coupling

_SAME, _SUBSET = PETSc.Mat.Structure.SAME_NONZERO_PATTERN, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
_GIVE = 1e-9
"""The bed yields by this share of e. That settles e where walls leave the base no freedom."""
_TOUCH = 1e-3
"""A node stays as it is, afloat or on the bed, until it is wrong by more than this (m)."""
_MOST_LIFTS = 2
"""A node that has lifted so often in one solve stays down, so that the search cannot circle."""


class Contact:
    """`begin` a solve, and pose its coupling until `revise` finds nothing to change. All is collective."""

    def __init__(
        self,
        ice: Coefficients,
        regions: Regions,
        flux: Flux,
        residual: Residual,
        heave: fem.Function,
        years: float,
    ) -> None:
        self._ice, self._glacier, self._heave, self._spring = ice, ice.glacier, heave, years
        self._space, self._nodes = residual.resistances.space, ice.glacier.footprint.nodes
        trial, test = ufl.TrialFunction(ice.domain.scalars.functions), ufl.TestFunction(self._space.functions)
        self._sea = Matrix(
            sum(
                stokes.sea_pressure(patch.fields, trial, test).integrand * patch.rule
                for patch in regions.base
            )
        )
        self._gain, self.forces = Gain(ice, flux, test), GroundingForces(ice, regions, self._space)
        self._corners = ice.domain.corner_nodes(self._space)
        blocks = np.zeros((*self._nodes.cells.shape, self._nodes.cells.shape[1]))
        self._no_advection = CellMatrix(self._nodes, self._nodes)(blocks)
        self._kept: dict[str, Any] = {}

    def _copy(self, name: str, matrix: PETSc.Mat, columns: Floats) -> PETSc.Mat:
        """With its columns scaled, in memory that is used again."""
        self._kept[name] = found = matrix.copy(self._kept.get(name), _SAME)
        scale_columns(found, columns)
        return found

    def update(self, state: State) -> None:
        """Give the forms a state's heave."""
        self._before = np.zeros(len(self._nodes)) if state.heave is None else state.heave
        self._ice.assign(self._heave, self._before)

    def begin(self, state: State, forecast: Forecast | None) -> None:
        """At the end, a floating base would be at  level - follows dH + e."""
        glacier, footprint, ratio = self._glacier, self._glacier.footprint, self._glacier.density_ratio
        self._state, self._forecast, self.heave = state, forecast, self._before
        self._lifts = np.zeros(len(self._nodes))
        self._level = state.sea_level - ratio * state.effective_thickness + self._before
        self._start, self._trend = state.base, state.base
        """The base at the start, and at the end if it went on as in the last step."""
        self._follows, self.afloat = np.zeros(len(self._nodes)), state.floating
        self._by_flux: Flags = np.ones(len(self._nodes), dtype=bool)
        if forecast:
            trend, first = forecast.trend, forecast.trend.start
            self._by_flux = footprint.beside(
                (forecast.theta == 0) | forecast.pinned | (first.thickness < first.effective_thickness)
            )
            sea = glacier.inputs.sea_level({"t": first.time + trend.length})
            level = sea - ratio * (first.thickness + trend.length * trend.rate) + self._before
            self._level = np.where(self._by_flux, self._level + (sea - state.sea_level), level)
            self._start = np.where(self._by_flux, state.base, first.base)
            self._trend = 2 * state.base - self._start
            self._follows = ratio / trend.weight * ~self._by_flux
            self.afloat = self._level - self._follows * trend.implicit_step * forecast.rate > glacier.bed
            self.forces.update(state, forecast)
        self._weight = self._gain(np.ones(footprint.edges.tails.shape))
        self._kept["sea"] = self._sea().matMult(glacier.body.spread, result=self._kept.get("sea"))

    @property
    def rise(self) -> Floats:
        """How far the surface rises for each metre of dH."""
        return 1 - self._glacier.density_ratio * self.afloat

    def __call__(self, state: State, forecast: Forecast | None) -> Coupling:
        glacier, areas, ratio = self._glacier, self._glacier.footprint.areas, self._glacier.density_ratio
        water, free, owned = glacier.weight / ratio, ~glacier.prescribed.moving, self._nodes.owned
        afloat, sinks = self.afloat * free, self._by_flux * state.floating * free
        unmoved = np.where(afloat, self._level, glacier.bed)
        advection, years, lean, felt = self._no_advection, self._spring, 1.0, sinks * 1.0
        (smb, melt), damping = glacier.forcing(state) if forecast is None else (0.0, 0.0), 0.0
        if forecast and forecast.base:
            motion, years, lean = forecast.base, forecast.trend.length, forecast.trend.weight
            advection, damping, smb, melt = (
                motion.advection,
                motion.damping * ~self._by_flux,
                motion.smb,
                motion.melt,
            )
            felt = np.where(self._by_flux, sinks, forecast.theta * lean * afloat)
        moved = lean * (unmoved - self._trend) * ~self._by_flux

        response = self._copy("response", self._weight, glacier.weight * sinks)
        force = self._copy("force", self._weight, glacier.weight * felt)
        for matrix in (response, force):
            matrix.axpy(1, self._kept["sea"], _SUBSET)
            scale_columns(matrix, free * 1.0)
        push: Floats | float = 0.0
        if forecast:
            push = multiply(self._weight, glacier.weight * forecast.theta * moved)

        def rows(name: str, change: Floats, diagonal: Floats | float = 0.0) -> PETSc.Mat:
            """From how far a unit of an unknown raises the base by the end."""
            matrix = self._copy(name, advection, lean * change)
            vector = matrix.createVecLeft()
            vector.array[:] = (free * ~self._by_flux)[:owned]
            matrix.diagonalScale(vector)
            vector.array[:] = (areas / years * (change + diagonal))[:owned]
            matrix.setDiagonal(vector, PETSc.InsertMode.ADD_VALUES)
            matrix.scale(-water)
            vector.destroy()
            return matrix

        source = (state.thickness > 0) * (state.floating * melt + sinks * ratio * (smb - melt))
        rest = areas * (source - (unmoved - self._start) / years) + damping
        rest = np.where(free, rest, -areas / years * self._before)[:owned]
        rest -= multiply(advection, moved) * (free * ~self._by_flux)[:owned]
        own = rows("own", afloat * 1.0, np.where(free, _GIVE, 1))
        earlier = rows("earlier", -self._follows * afloat) if self.follows_thickness else None
        return Coupling(force, response, own, -water * rest, earlier, push)

    follows_thickness = False
    """Whether dH is the unknown before this one."""

    def revise(self, parts: list[Floats]) -> bool:
        """Take in the further unknowns of a solve, and say whether it must be repeated."""
        glacier, change = self._glacier, self._nodes.with_ghosts(parts[-2])
        gap = self._level + change - glacier.bed
        if self.follows_thickness:
            gap -= self._follows * self._nodes.with_ghosts(parts[0])
        wrong = np.where(self.afloat, gap < -_TOUCH, (gap > _TOUCH) & (self._lifts < _MOST_LIFTS))
        wrong &= ~glacier.prescribed.moving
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
        self._contact, contact.follows_thickness = contact, True

    def _load(self, state: State, forecast: Forecast, force: PETSc.Mat, weight: PETSc.Mat) -> None:
        scale_columns(force, forecast.theta * self._glacier.weight * self._contact.rise)
        for matrix in filter(None, (self._contact.forces.by_thickness, self._contact.forces.by_flotation)):
            force.axpy(1, matrix, _SUBSET)
