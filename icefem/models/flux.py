"""A model's own mass flux, as the thickness equation and FSSA need it."""

from collections.abc import Callable

import ufl
from ufl.core.expr import Expr

from icefem.arrays import Floats
from icefem.forms import thickness
from icefem.mesh.domain import Rule
from icefem.models.coefficients import Coefficients
from icefem.solvers.assembly import Total, Vector


class Flux:
    """`carried` makes the flux from a model's unknowns: the velocity in a body, H u on the footprint.

    With `staggered`, a flux H u takes each cell's mean thickness, as finite volumes do. The product of two
    linear functions would overstate the thickness that a grounding line needs to pass a given flux.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        carried: Callable[[Expr], Expr],
        inside: Rule,
        open_walls: list[Rule],
        *,
        staggered: bool = False,
    ) -> None:
        self._coefficients, self._carried, self._inside, self._open = (
            coefficients,
            carried,
            inside,
            open_walls,
        )
        self._within_cells = coefficients.cell_thickness / coefficients.thickness if staggered else 1.0

    def gain(self, unknowns: Expr, test: Expr) -> ufl.Form:
        flow = self._coefficients.real_share * self._carried(unknowns)
        leaving = (thickness.discharge(flow, rule.normal) * test * rule for rule in self._open)
        return sum(
            (-form for form in leaving), thickness.flux(self._within_cells * flow, test) * self._inside
        )

    def meter(self, unknowns: Expr) -> Callable[[], tuple[Floats, float]]:
        """A function that gives `Flow.inflow` and `Flow.outflow` for these unknowns' present values."""
        coefficients, body = self._coefficients, self._coefficients.body
        inflow = Vector(self.gain(unknowns, ufl.TestFunction(coefficients.domain.scalars.functions)))
        flow = coefficients.real_share * self._carried(unknowns)
        outflow = Total(sum(thickness.discharge(flow, rule.normal) * rule for rule in self._open))
        return lambda: (body.collapse(inflow()) if body else inflow().copy(), outflow())
