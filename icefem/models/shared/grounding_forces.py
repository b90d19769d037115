"""How the forces on marine ice in Stokes change within a step, beyond the weight of what is added."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.algorithms import extract_coefficients

from icefem.forms import IceFields, Term, fssa, stokes
from icefem.forms.friction import basal_drag
from icefem.glacier.meshed import State
from icefem.mesh.domain import Space
from icefem.mesh.nodes import CellMatrix
from icefem.models.shared.coefficients import Coefficients
from icefem.models.shared.flow import Forecast
from icefem.models.shared.prediction import trust
from icefem.models.shared.regions import Regions
from icefem.models.shared.residual import placed
from icefem.solvers.assembly import Matrix

_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class GroundingForces:
    """At the last step's horizontal velocity. Without them, long steps would hold a grounding line back."""

    def __init__(self, ice: Coefficients, regions: Regions, space: Space) -> None:
        self._ice, self._regions, self._space = ice, regions, space
        self._velocity = fem.Function(ice.domain.vectors(space.components - 1).functions)
        self._by_corner = CellMatrix(ice.glacier.footprint.broken.nodes, ice.glacier.footprint.nodes)
        self._parts: dict[Matrix, PETSc.Mat] = {}
        self.by_thickness: Any = None
        self.by_flotation: Any = None
        """For each metre more of these at a footprint node, with FSSA's weight."""

    def _form(self, terms: Callable[[IceFields], list[Term]]) -> ufl.Form:
        parts = placed(terms, self._regions, self._velocity)
        return sum((term.integrand * rule for rule, term in parts), ufl.Form([]))

    @cached_property
    def _matrices(self) -> tuple[Matrix, list[Matrix | None]]:
        """Their columns are the corners of the footprint's cells."""
        ice, last = self._ice, self._velocity
        assert ice.broken is not None
        change, test = ufl.TrialFunction(ice.broken.functions), ufl.TestFunction(self._space.functions)
        across = ufl.as_vector([test[axis] for axis in range(len(last))])
        drag = self._form(lambda fields: [basal_drag(fields, last, across)])
        gravity = self._form(lambda fields: [stokes.gravity(fields, across)])
        thicker = self._form(lambda fields: [fssa.thicker_ice(fields, change, last, across)])

        def by(form: ufl.Form, fields: list[fem.Function]) -> ufl.Form:
            holding = [each for each in form.integrals() if set(fields) & set(extract_coefficients(each))]
            return (
                ufl.derivative(ufl.Form(holding), fields, [change] * len(fields)) if holding else ufl.Form([])
            )

        alike, contact = ice.following_contact
        others = [by(drag + gravity, [each]) for each in contact]
        return Matrix(thicker + by(drag, alike)), [None if each.empty() else Matrix(each) for each in others]

    def update(self, state: State, forecast: Forecast) -> None:
        ice, (direct, others), cells = self._ice, self._matrices, self._ice.glacier.footprint.nodes.cells
        known = np.zeros(len(state.thickness))
        self._velocity.x.array[:] = 0
        if forecast.unknowns is not None and forecast.unknowns.size == self._velocity.x.array.size:
            self._velocity.x.array[:] = forecast.unknowns.ravel()
            known = trust(state.thickness, forecast.trend.length * forecast.rate)
        felt, afloat = (forecast.theta * known)[cells][:, None], state.floating[cells]
        own = np.eye(cells.shape[1])
        self.by_thickness = direct().matMult(self._by_corner(own * felt), result=self.by_thickness)
        self.by_flotation = self.by_thickness.copy(self.by_flotation, _SAME)
        self.by_flotation.zeroEntries()
        rates = (
            own,
            -ice.glacier.density_ratio * afloat[..., None] * own,
            ice.line.weights[cells][..., None] * own,
        )
        for part, rate in zip(others, rates, strict=True):
            if part:
                part.share_pattern(direct)
                self._parts[part] = part().matMult(self._by_corner(rate * felt), result=self._parts.get(part))
                self.by_flotation.axpy(1, self._parts[part], _SAME)
