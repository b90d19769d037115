"""FSSA for hydrostatic models, in which the coming thickness change is a second unknown."""

from functools import cached_property

import numpy as np
import ufl
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.mesh import reference_cells
from icefem.models.coefficients import Coefficients
from icefem.models.flow import Forecast
from icefem.models.flux import Flux
from icefem.models.site import State
from icefem.parallel import largest
from icefem.solvers.assembly import Matrix, Vector
from icefem.solvers.system import Coupling
from icefem.solvers.terms import Resistances

_NUDGE = 0.01
"""The change in thickness (m) by which forces are differenced."""
_THIN = 20.0
"""Ice thinner than this (m) acts by its weight alone."""
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class PredictedSurface:
    """On land, the change loads the ice with its weight: see `forms.fssa`.

    At a grounding line that is not enough. Thicker ice grounds further out, and the added drag all but
    cancels the added driving stress, so the weight alone would hold the grounding line back. With an ocean
    the change therefore acts through the derivative of every force, at the last step's velocity.
    """

    def __init__(self, ice: Coefficients, flux: Flux, resistances: Resistances, load: Vector) -> None:
        self._ice, self._site, self._resistances, self._load = ice, ice.site, resistances, load
        velocity_test = ufl.TestFunction(resistances.space.functions)
        self._assemble = Matrix(flux.gain(velocity_test, ufl.TrialFunction(ice.domain.scalars.functions)))
        domain = self._site.footprint.domain
        change, test = ufl.TrialFunction(domain.scalars.functions), ufl.TestFunction(domain.scalars.functions)
        self._own = Matrix(change * test * domain.inside(reference_cells.gauss(domain.shape, 2)))
        self._product = self._force = self._response = None

    @cached_property
    def _scale(self) -> float:
        """Turns a volume of excess ice into a force: its weight times the aspect ratio of a cell."""
        footprint = self._site.footprint
        area = footprint.integral(np.ones(len(footprint.nodes)))
        size = (area / footprint.cell_count) ** (1 / footprint.dimension)
        return self._site.weight * footprint.integral(self._site.first.solid) / area / size

    def _scale_columns(self, matrix: PETSc.Mat, factors: Floats) -> None:
        vector = matrix.createVecRight()
        vector.array[:] = factors[: vector.local_size]
        matrix.diagonalScale(None, vector)
        vector.destroy()

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices, Indices]:
        """The force matrix's rows and columns as CSR, then each entry's row and its column's colour."""
        assert self._force is not None
        starts, columns, _ = self._force.getValuesCSR()
        self._force.setValuesCSR(starts, columns, np.ones(len(columns)))
        self._force.assemble()
        self._scale_columns(self._force, self._site.footprint.colours)
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return starts, columns, rows, self._force.getValuesCSR()[2].astype(int)

    def _differentiate(self, state: State, unknowns: Floats, force: PETSc.Mat) -> None:
        """Fill in how each force responds to each thickness, nudging all the nodes of a colour at once."""
        site, colours = self._site, self._site.footprint.colours
        self._resistances.velocity.x.array[:] = unknowns.ravel()

        def imbalance(nudged: Floats | float) -> Floats:
            self._ice.update(site.state(state.time, state.thickness, nudged), nudge=True)
            return self._resistances.residual() - self._load()

        changed = [
            imbalance(_NUDGE * (colours == colour)) for colour in range(int(largest(site.comm, colours)) + 1)
        ]
        slopes = (np.array(changed) - imbalance(0.0)) / _NUDGE
        starts, columns, rows, entry_colours = self._pattern
        force.setValuesCSR(starts, columns, slopes[entry_colours, rows])
        force.assemble()

    def __call__(self, state: State, forecast: Forecast | None) -> Coupling:
        gain = self._assemble()
        if self._ice.body:
            gain = self._product = gain.matMult(self._ice.body.spread, result=self._product)
        force, response = gain.copy(self._force, _SAME), gain.copy(self._response, _SAME)
        self._force, self._response = force, response
        if forecast is None:
            force.scale(0)
            response.scale(0)
            return Coupling(force, response, self._own())

        if self._ice.floats and forecast.unknowns is not None:
            self._differentiate(state, forecast.unknowns, force)
            # The derivative holds only for changes that are small beside the thickness.
            thick = state.thickness**2
            trust = thick / (thick + (3 * forecast.step * forecast.rate) ** 2 + _THIN**2)
            self._scale_columns(force, trust)
            rise = np.where(state.floating, 1 - self._site.density_ratio, 1)
            self._scale_columns(gain, (1 - trust) * self._site.weight * rise)
            force.axpy(1, gain, _SAME)
        else:
            force.scale(self._site.weight)
        self._scale_columns(force, np.where(forecast.bare, 0, forecast.theta))
        scale = self._scale * forecast.step
        response.scale(-scale)
        forecast.matrix.copy(self._own.matrix, _SAME)
        self._own.matrix.scale(scale)
        return Coupling(
            force, response, self._own.matrix, scale * forecast.rest[: self._site.footprint.nodes.owned]
        )
