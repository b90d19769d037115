"""The resistances of a stress balance, compiled: residual, Jacobian and stress directions."""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from icefem.forms.resistance import Resistance
from icefem.jit import compile_expression
from icefem.mesh.domain import Domain, Rule, Space
from icefem.solvers.assembly import Matrix, Vector

type Terms = list[tuple[Rule, list[Resistance]]]


@dataclass(frozen=True)
class _Directions:
    rule: Rule
    function: fem.Function
    update: fem.Expression


class Resistances:
    """The part of a stress balance that depends on the velocity. `extra` is a bilinear form to add."""

    def __init__(self, domain: Domain, space: Space, terms: Terms, extra: ufl.Form | None = None) -> None:
        self.space, self._domain = space, domain
        self.velocity, self._before = fem.Function(space.functions), fem.Function(space.functions)
        trial, test = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        self._directions: list[_Directions] = []
        residual, jacobian = ([], []) if extra is None else ([ufl.action(extra, self.velocity)], [extra])
        for rule, resistances in terms:
            residual.append(sum(term.residual(self.velocity, test) for term in resistances) * rule)
            pairs = zip(resistances, self._track(rule, resistances), strict=True)
            jacobian.append(sum(term.tangent(self.velocity, trial, test, way) for term, way in pairs) * rule)
        self.residual, self.jacobian = Vector(sum(residual)), Matrix(sum(jacobian))

    def _track(self, rule: Rule, resistances: list[Resistance]) -> list[Expr]:
        """Storage for the direction of each term's stress."""
        size = len(resistances[0].strain(self.velocity))
        if all(term.power == 0 for term in resistances):
            return [ufl.zero(size)] * len(resistances)
        function = self._domain.pointwise(rule, size * len(resistances))
        parts = [
            ufl.as_vector([function[start + i] for i in range(size)])
            for start in range(0, len(function), size)
        ]
        updates = [
            term.next_direction(self._before, self.velocity, part)
            for term, part in zip(resistances, parts, strict=True)
        ]
        joined = ufl.as_vector([component for update in updates for component in update])
        self._directions.append(
            _Directions(rule, function, compile_expression(self._domain.comm, joined, rule.points))
        )
        return parts

    @property
    def linear(self) -> bool:
        return not self._directions

    def begin(self, *, keep_directions: bool) -> None:
        """Start a solve. Without the last one's directions, the next Jacobian is Picard's."""
        for directions in [] if keep_directions else self._directions:
            directions.function.x.array[:] = 0
        self._before.x.array[:] = self.velocity.x.array

    def update_directions(self) -> None:
        """Follow the step taken since the last call. After no step, the next Jacobian is Newton's."""
        for each in self._directions:
            cells = self._domain.subdomains.selected(each.rule)
            rows = slice(None) if cells is each.rule.cells else np.searchsorted(each.rule.cells, cells)
            values = each.update.eval(self._domain.mesh, cells)
            each.function.x.array.reshape(-1, *values.shape[1:])[rows] = values
        self._before.x.array[:] = self.velocity.x.array
