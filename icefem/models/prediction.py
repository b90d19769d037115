"""FSSA in which the coming thickness change is an unknown of the stress balance."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.core.expr import Expr

from icefem.arrays import Floats, Indices
from icefem.mesh.nodes import CellMatrix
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
_SAME, _SUBSET = PETSc.Mat.Structure.SAME_NONZERO_PATTERN, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


class _Gain:
    """The transpose of the matrix that takes a velocity to what each footprint node gains from it."""

    def __init__(self, ice: Coefficients, flux: Flux, velocity: Expr) -> None:
        self._body, self._footprint = ice.body, ice.site.footprint
        nodal = ufl.TrialFunction(ice.domain.scalars.functions)
        leaving = flux.discharge(velocity, nodal)
        self._walls = leaving and Matrix(leaving)
        self._inside = Matrix(
            flux.gain(velocity, ufl.TrialFunction(ice.broken.functions) if ice.broken else nodal)
        )
        self._by_corner = ice.broken and CellMatrix(self._footprint.broken.nodes, self._footprint.nodes)
        self._gain: Any = None
        self._leaving: Any = None

    def __call__(self, share: Floats) -> PETSc.Mat:
        """With this share of each edge's flux. The next call overwrites it."""
        edges, spread = self._footprint.edges, self._body and self._body.spread
        onto_nodes = (
            self._by_corner(edges.potential(share[..., None] * edges.incidence))
            if self._by_corner
            else spread
        )
        self._gain = self._inside().matMult(onto_nodes, result=self._gain)
        if self._walls:
            self._leaving = (
                self._walls().matMult(spread, result=self._leaving) if self._body else self._walls()
            )
            self._gain.axpy(-1, self._leaving, _SUBSET)
        return self._gain


def _scale_columns(matrix: PETSc.Mat, factors: Floats) -> None:
    vector = matrix.createVecRight()
    vector.array[:] = factors[: vector.local_size]
    matrix.diagonalScale(None, vector)
    vector.destroy()


def _trust(state: State, change: Floats, thin: float) -> Floats:
    """From 1 to 0: a force's derivative holds only for changes that are small beside the thickness."""
    return state.thickness**2 / (state.thickness**2 + (3 * change) ** 2 + thin**2)


class PredictedSurface:
    """On land, the change loads the ice with its weight: see `forms.fssa`.

    At a grounding line that is not enough. Thicker ice grounds further out, and the added drag all but
    cancels the added driving stress, so the weight alone would hold the grounding line back. With an ocean
    the change therefore acts through the derivative of every force, at the last step's velocity.

    `layer` is a further force for each metre of change at the body's nodes.
    """

    def __init__(
        self,
        ice: Coefficients,
        flux: Flux,
        resistances: Resistances,
        load: Vector,
        layer: ufl.Form | None = None,
    ) -> None:
        self._ice, self._site, self._resistances, self._load = ice, ice.site, resistances, load
        self._gain = _Gain(ice, flux, ufl.TestFunction(resistances.space.functions))
        self._own = CellMatrix(self._site.footprint.nodes, self._site.footprint.nodes)
        self._layer = layer and Matrix(layer)
        self._force = self._weight = self._on_footprint = None

    @cached_property
    def _scale(self) -> float:
        """Turns a volume of excess ice into a force: its weight times the aspect ratio of a cell."""
        footprint = self._site.footprint
        area = footprint.integral(np.ones(len(footprint.nodes)))
        size = (area / footprint.cell_count) ** (1 / footprint.dimension)
        return self._site.weight * footprint.integral(self._site.first.solid) / area / size

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices, Indices]:
        """The force matrix's rows and columns as CSR, then each entry's row and its column's colour."""
        assert self._force is not None
        starts, columns, _ = self._force.getValuesCSR()
        self._force.setValuesCSR(starts, columns, np.ones(len(columns)))
        self._force.assemble()
        _scale_columns(self._force, self._site.footprint.colours)
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return starts, columns, rows, self._force.getValuesCSR()[2].astype(int)

    def _differentiate(self, state: State, unknowns: Floats, force: PETSc.Mat) -> None:
        """Fill in how each force responds to each thickness, nudging all the nodes of a colour at once."""
        site, colours = self._site, self._site.footprint.colours
        self._resistances.velocity.x.array[:] = unknowns.ravel()

        def imbalance(nudged: Floats | float) -> Floats:
            self._ice.update(site.state(state.time, state.thickness + nudged), nudge=True)
            return self._resistances.residual() - self._load()

        changed = [
            imbalance(_NUDGE * (colours == colour)) for colour in range(int(largest(site.comm, colours)) + 1)
        ]
        slopes = (np.array(changed) - imbalance(0.0)) / _NUDGE
        starts, columns, rows, entry_colours = self._pattern
        force.setValuesCSR(starts, columns, slopes[entry_colours, rows])
        force.assemble()

    def __call__(self, state: State, forecast: Forecast | None) -> Coupling:
        site, footprint = self._site, self._site.footprint
        response = self._gain(forecast.share if forecast else np.zeros(footprint.edges.tails.shape))
        force = self._force = response.copy(self._force, _SAME)
        if forecast is None:
            force.scale(0)
            response.scale(0)
            cells, corners = footprint.nodes.cells.shape
            return Coupling(force, response, self._own(np.zeros((cells, corners, corners)), footprint.areas))

        weight = self._weight = response.copy(self._weight, _SAME)
        rise = np.where(state.floating, 1 - site.density_ratio, 1)
        trust = np.zeros(len(footprint.nodes))
        if self._ice.floats and forecast.unknowns is not None:
            self._differentiate(state, forecast.unknowns, force)
            trust = _trust(state, forecast.step * forecast.rate, _THIN)
        _scale_columns(force, forecast.theta * trust)
        _scale_columns(weight, forecast.theta * (1 - trust) * site.weight * rise)
        force.axpy(1, weight, _SAME)
        if self._layer:
            self._on_footprint = self._layer().matMult(site.body.spread, result=self._on_footprint)
            likely = forecast.step * np.maximum(np.abs(forecast.rate), forecast.smb)
            floor = site.glacier.geometry.min_thickness
            _scale_columns(self._on_footprint, forecast.theta * _trust(state, likely, floor))
            force.axpy(1, self._on_footprint, _SUBSET)
        scale = self._scale * forecast.step
        _scale_columns(response, np.where(forecast.bare, 0, -scale))
        own = forecast.matrix.copy(self._own.matrix, _SAME)
        own.scale(scale)
        return Coupling(force, response, own, scale * forecast.rest[: footprint.nodes.owned])
