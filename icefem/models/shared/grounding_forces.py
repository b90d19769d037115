"""How the forces on marine ice in Stokes change with its thickness, beyond the weight of what is added."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from icefem.forms import IceFields, Term, fssa, stokes
from icefem.forms.friction import basal_drag
from icefem.glacier.state import State
from icefem.mesh.domain import Space
from icefem.mesh.nodes import scale_columns
from icefem.models.shared.coefficients import Coefficients
from icefem.models.shared.flow import Forecast
from icefem.models.shared.prediction import trust
from icefem.models.shared.regions import Regions
from icefem.models.shared.residual import placed
from icefem.models.shared.sensitivity import derivative
from icefem.solvers.assembly import Matrix


class GroundingForces:
    """As if the ice were hydrostatic, at the last step's velocity.

    They are the stress within it, the drag, and the kink in the driving stress at the grounding line. Without
    them, long steps would hold that line back.
    """

    def __init__(self, ice: Coefficients, regions: Regions, space: Space) -> None:
        self._ice, self._regions, self._space = ice, regions, space
        self._velocity = fem.Function(ice.domain.vectors(space.components - 1).functions)
        self.matrix: Any = None
        """For each metre of dH at a footprint node, with FSSA's weight."""

    def _form(self, term: Callable[[IceFields], Term]) -> ufl.Form:
        parts = placed(lambda fields: [term(fields)], self._regions, self._velocity)
        return sum((each.integrand * rule for rule, each in parts), ufl.Form([]))

    @cached_property
    def _matrices(self) -> tuple[Matrix, list[Matrix | None]]:
        """By all that grows as the thickness does, and then by each function with a rate of its own."""
        ice, last = self._ice, self._velocity
        change, test = (
            ufl.TrialFunction(ice.domain.scalars.functions),
            ufl.TestFunction(self._space.functions),
        )
        across = ufl.as_vector([test[axis] for axis in range(len(last))])
        forces = self._form(lambda fields: basal_drag(fields, last, across))
        forces += self._form(lambda fields: stokes.gravity(fields, across))
        within = self._form(lambda fields: fssa.thicker_ice(fields, change, last, across))
        alike, others = ice.following_thickness
        forms = [derivative(forces, [each], change) for each in others]
        return Matrix(within + derivative(forces, alike, change)), [
            None if form.empty() else Matrix(form) for form in forms
        ]

    def update(self, state: State, forecast: Forecast) -> None:
        ice, (direct, others), known = self._ice, self._matrices, np.zeros(len(state.thickness))
        self._velocity.x.array[:] = 0
        if forecast.unknowns is not None and forecast.unknowns.size == self._velocity.x.array.size:
            self._velocity.x.array[:] = forecast.unknowns.ravel()
            known = trust(state.thickness)
        whole = direct()
        for part, rate in zip(others, ice.rates(state), strict=True):
            if part:
                part.share_pattern(direct)
                scale_columns(part(), ice.lift(rate))
                whole.axpy(1, part.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.matrix = whole.matMult(ice.glacier.body.spread, result=self.matrix)
        scale_columns(self.matrix, forecast.theta * known)
