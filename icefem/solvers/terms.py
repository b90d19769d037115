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

_BATCH = 4096
"""Cells whose directions are updated at a time, so that the work stays in the cache."""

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
        self.at_rest = fem.Constant(domain.mesh, 0.0)
        self._begun = False
        self._directions: list[_Directions] = []
        residual, jacobian = [], []
        for rule, resistances in terms:
            residual.append(sum(term.residual(self.velocity, test) for term in resistances) * rule)
            pairs = zip(resistances, self._track(rule, resistances), strict=True)
            jacobian.append(
                sum(term.tangent(self.velocity, trial, test, way, self.at_rest) for term, way in pairs) * rule
            )
        if extra is not None:
            residual.append(ufl.action(extra, self.velocity))
            jacobian.append(extra)
        self.residual, self.jacobian = Vector(sum(residual)), Matrix(*jacobian)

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
            term.next_direction(self._before, self.velocity, part, self.at_rest)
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

    def begin(self, *, at_rest: bool, picard: bool) -> None:
        """Start a solve. A Newton solve that is not from rest keeps the last one's directions."""
        for directions in self._directions if at_rest or picard else []:
            directions.function.x.array[:] = 0
        self._before.x.array[:] = self.velocity.x.array
        self.at_rest.value = at_rest
        if not (at_rest or picard or self._begun):  # a first guess, which has no directions yet
            self._update_directions()
        self._begun = True

    def forget(self) -> None:
        """After a failure, whose directions would mislead the next solve."""
        self._begun = False
        for directions in self._directions:
            directions.function.x.array[:] = 0

    def follow_step(self, *, picard: bool) -> None:
        """Make ready for the Jacobian at the present velocity."""
        if not picard:
            self._update_directions()
        self.at_rest.value = 0

    def _update_directions(self) -> None:
        """Follow the step taken since the last call. After no step, the next Jacobian is Newton's."""
        for each in self._directions:
            cells = self._domain.subdomains.selected(each.rule)
            rows = np.searchsorted(each.rule.cells, cells)
            stored = each.function.x.array.reshape(
                len(each.rule.cells), len(each.rule.points), len(each.function)
            )
            for start in range(0, len(cells), _BATCH):
                batch = slice(start, start + _BATCH)
                stored[rows[batch]] = each.update.eval(self._domain.mesh, cells[batch])
        self._before.x.array[:] = self.velocity.x.array
