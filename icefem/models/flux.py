"""A model's own mass flux, as the thickness equation and FSSA need it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.core.expr import Expr

from icefem.arrays import Floats
from icefem.forms import thickness
from icefem.mesh import reference_cells
from icefem.mesh.domain import Rule, Space
from icefem.models.coefficients import Coefficients
from icefem.models.flow import Forecast
from icefem.models.site import State
from icefem.solvers.assembly import Matrix, Total, Vector
from icefem.solvers.newton import Coupling


class Flux:
    """`carried` makes the flux from a model's unknowns: the velocity in a body, H u on the footprint."""

    def __init__(
        self,
        coefficients: Coefficients,
        carried: Callable[[Expr], Expr],
        inside: Rule,
        open_walls: list[Rule],
    ) -> None:
        self._coefficients, self._carried, self._inside, self._open = (
            coefficients,
            carried,
            inside,
            open_walls,
        )

    def gain(self, unknowns: Expr, test: Expr) -> ufl.Form:
        flow = self._coefficients.real_share * self._carried(unknowns)
        leaving = (thickness.discharge(flow, rule.normal) * test * rule for rule in self._open)
        return sum((-form for form in leaving), thickness.flux(flow, test) * self._inside)

    def meter(self, unknowns: Expr) -> Callable[[], tuple[Floats, float]]:
        """A function that gives `Flow.inflow` and `Flow.outflow` for these unknowns' present values."""
        coefficients, body = self._coefficients, self._coefficients.body
        inflow = Vector(self.gain(unknowns, ufl.TestFunction(coefficients.domain.scalars.functions)))
        flow = coefficients.real_share * self._carried(unknowns)
        outflow = Total(sum(thickness.discharge(flow, rule.normal) * rule for rule in self._open))
        return lambda: (body.collapse(inflow()) if body else inflow().copy(), outflow())


class PredictedSurface:
    """FSSA for a hydrostatic model: the thickness change is a second unknown. See `forms.fssa`."""

    def __init__(self, coefficients: Coefficients, flux: Flux, space: Space) -> None:
        self._site, self._body = coefficients.site, coefficients.body
        scalars = coefficients.domain.scalars.functions
        self._assemble = Matrix(flux.gain(ufl.TestFunction(space.functions), ufl.TrialFunction(scalars)))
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

    def __call__(self, state: State, forecast: Forecast | None) -> Coupling:
        gain = self._assemble()
        if self._body:
            gain = self._product = gain.matMult(self._body.spread, result=self._product)
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        force, response = gain.copy(self._force, same), gain.copy(self._response, same)
        self._force, self._response = force, response
        if forecast is None:
            force.scale(0)
            response.scale(0)
            return Coupling(force, response, self._own())

        owned, scale = self._site.footprint.nodes.owned, self._scale * forecast.step
        rise = np.where(state.floating, 1 - self._site.density_ratio, 1.0) * ~forecast.bare
        load = force.createVecRight()
        load.array[:] = forecast.theta * self._site.weight * rise[:owned]
        force.diagonalScale(None, load)
        load.destroy()
        response.scale(-scale)
        forecast.matrix.copy(self._own.matrix, same)
        self._own.matrix.scale(scale)
        return Coupling(force, response, self._own.matrix, scale * forecast.rest[:owned])
