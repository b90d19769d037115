"""FSSA in which the coming thickness change is an unknown of the stress balance."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from icefem.arrays import Flags, Floats
from icefem.core.state import State
from icefem.mesh.domain import Space
from icefem.mesh.matrices import CellMatrix, scale_columns
from icefem.momentum.shared.balance import Predictor
from icefem.momentum.shared.by_corner import ByCorner
from icefem.momentum.shared.coefficients import Coefficients
from icefem.momentum.shared.flux import Flux
from icefem.momentum.shared.residual import Residual
from icefem.momentum.shared.sensitivity import Sensitivity
from icefem.solvers.assembly import Matrix
from icefem.solvers.system import Coupling

THIN = 20.0
"""Ice thinner than this (m) barely deforms, and may come or go within a step, so no linearisation holds."""
_SAME, _SUBSET = PETSc.Mat.Structure.SAME_NONZERO_PATTERN, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


class Gain:
    """The transpose of the matrix that takes a velocity to what each footprint node gains from it."""

    def __init__(self, ice: Coefficients, flux: Flux, space: Space) -> None:
        self._body, self._footprint = ice.body, ice.glacier.footprint
        velocity, nodal = ufl.TestFunction(space.functions), ufl.TrialFunction(ice.domain.scalars.functions)
        leaving, inside = flux.discharge(velocity, nodal), flux.gain(velocity, nodal)
        self._walls = leaving and Matrix(leaving)
        self.by_corner = ice.broken and ByCorner(ice, space)
        self._inside: Any = self.by_corner.compile(inside) if self.by_corner else Matrix(inside)
        self._gain: Any = self.by_corner and self.by_corner.matrix()
        self._leaving: Any = None

    def __call__(self, limiter: Floats, shut: Flags | None = None) -> PETSc.Mat:
        """Assemble it with this limiter on each edge's flux, and none through walls that are `shut`. The next
        call overwrites it."""
        edges, spread = self._footprint.edges, self._body and self._body.spread
        if self.by_corner:
            onto_nodes = edges.potential(limiter[..., None] * edges.incidence).swapaxes(1, 2)
            self._gain.setValuesCOO((onto_nodes @ self._inside()).ravel(), PETSc.InsertMode.INSERT_VALUES)
        else:
            self._gain = self._inside().matMult(spread, result=self._gain)
        if self._walls:
            self._leaving = (
                self._walls().matMult(spread, result=self._leaving) if self._body else self._walls()
            )
            if shut is not None:
                scale_columns(self._leaving, 1.0 * ~shut)
            self._gain.axpy(-1, self._leaving, _SUBSET)
        return self._gain


def trust(thickness: Floats, thin: float = THIN) -> Floats:
    """Say how far a force's derivative by the thickness counts, from 1 in thick ice to 0 on bare ground."""
    return thickness**2 / (thickness**2 + thin**2)


class PredictedSurface:
    """On land, the change loads the ice with its weight: see `forms.fssa`.

    At a grounding line that is not enough. Thicker ice grounds further out, and the added drag all but
    cancels the added driving stress, so the weight alone would hold the grounding line back. With an ocean
    the change therefore acts through the derivative of every force, at the last step's velocity.

    `layer` is a further force for each metre of change at the body's nodes.
    """

    def __init__(
        self, ice: Coefficients, flux: Flux, residual: Residual, layer: ufl.Form | None = None
    ) -> None:
        self._ice, self._glacier, self._resistances = ice, ice.glacier, residual.resistances
        self._gain = Gain(ice, flux, self._resistances.space)
        self._sensitivity = Sensitivity(ice, self._gain.by_corner, self._resistances.residual, residual.load)
        nodes = self._glacier.footprint.nodes
        self._own = CellMatrix(nodes, nodes)(np.zeros((*nodes.cells.shape, nodes.cells.shape[1])))
        self._layer = layer and Matrix(layer)
        self._force = self._on_footprint = None

    @cached_property
    def _scale(self) -> float:
        """This turns a volume of excess ice into a force: its weight times the aspect ratio of a cell."""
        footprint = self._glacier.footprint
        area = footprint.integral(np.ones(len(footprint.nodes)))
        size = (area / footprint.cell_count) ** (1 / footprint.dimension)
        return (
            self._glacier.weight * footprint.integral(self._glacier.first.effective_thickness) / area / size
        )

    def _load(self, state: State, predictor: Predictor, force: PETSc.Mat, gain: PETSc.Mat) -> None:
        """Fill in the force, which comes as a copy of the `gain`."""
        weight = predictor.theta * self._glacier.weight * state.rise
        if not (self._ice.floats and predictor.unknowns is not None):
            scale_columns(force, weight)
            return
        self._resistances.velocity.x.array[:] = predictor.unknowns.ravel()
        self._sensitivity(state, force)
        known, by_weight = trust(state.thickness), gain.copy()
        scale_columns(force, predictor.theta * known)
        scale_columns(by_weight, (1 - known) * weight)
        force.axpy(1, by_weight, _SAME)
        by_weight.destroy()

    def __call__(self, state: State, predictor: Predictor | None) -> Coupling:
        glacier, footprint = self._glacier, self._glacier.footprint
        response = (
            self._gain(predictor.limiter, predictor.shut)
            if predictor
            else self._gain(np.zeros(footprint.edges.tails.shape))
        )
        force = self._force = response.copy(self._force, _SAME)
        if predictor is None:
            force.scale(0)
            response.scale(0)
            self._own.zeroEntries()
            self._own.shift(
                self._scale * footprint.integral(np.ones(len(footprint.nodes))) / self._own.size[0]
            )
            return Coupling(force, response, self._own)

        self._load(state, predictor, force, response)
        if self._layer:
            self._on_footprint = self._layer().matMult(glacier.body.spread, result=self._on_footprint)
            floor = glacier.settings.geometry.min_thickness
            scale_columns(self._on_footprint, predictor.theta * trust(state.thickness, floor))
            force.axpy(1, self._on_footprint, _SUBSET)
        scale = self._scale * predictor.linearisation.length
        scale_columns(response, np.where(predictor.pinned, 0, -scale))
        own = predictor.matrix.copy(self._own, _SAME)
        own.scale(scale)
        return Coupling(force, response, own, scale * predictor.rest[: footprint.nodes.owned])
