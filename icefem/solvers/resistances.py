"""The resistances of a stress balance, compiled: residual, Jacobian and stress directions."""

import ctypes
import mmap
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr

from icefem.arrays import Floats
from icefem.forms.terms import Resistance
from icefem.jit import compile_expression
from icefem.mesh.domain import Domain, Rule, Space
from icefem.solvers.assembly import Matrix, Vector

_LIBC = ctypes.CDLL(None)
_BATCH = 4096
"""The directions of so many cells are updated at a time, so that the work stays in the cache."""


def _clear(values: Floats) -> None:
    """Zero an array, and give its pages back to the system until they are written again.

    The rule at a grounding line has room for its many points in every cell, but uses it in few.
    """
    values[:] = 0
    skipped = -values.ctypes.data % mmap.PAGESIZE
    if (length := (values.nbytes - skipped) // mmap.PAGESIZE * mmap.PAGESIZE) > 0:
        _LIBC.madvise(
            ctypes.c_void_p(values.ctypes.data + skipped), ctypes.c_size_t(length), mmap.MADV_DONTNEED
        )


@dataclass(frozen=True)
class _Directions:
    rule: Rule
    function: fem.Function
    update: fem.Expression


class Resistances:
    """The part of a stress balance that depends on the velocity. `others` are its terms of any other kind.

    The first of the `terms` is viscous, and covers all cells.
    """

    def __init__(
        self,
        domain: Domain,
        space: Space,
        velocity: fem.Function,
        terms: dict[Rule, list[Resistance]],
        others: ufl.Form | None,
    ) -> None:
        self.space, self._domain = space, domain
        self.velocity, self._before = velocity, fem.Function(space.functions)
        trial, self.at_rest = ufl.TrialFunction(space.functions), fem.Constant(domain.mesh, 0.0)
        self._begun = False
        self._directions: list[_Directions] = []
        residual, jacobian = [], []
        for rule, resistances in terms.items():
            residual.append(sum(term.integrand for term in resistances) * rule)
            pairs = zip(resistances, self._track(rule, resistances), strict=True)
            jacobian.append(
                sum(term.tangent(self._strain(term, trial), way, self.at_rest) for term, way in pairs) * rule
            )
        self.linear = not self._directions
        if others is not None:
            residual.append(others)
            jacobian.append(ufl.derivative(others, velocity, trial))
            self.linear &= velocity not in extract_coefficients(expand_derivatives(jacobian[-1]))
        self.residual, self.jacobian = Vector(sum(residual)), Matrix(*jacobian)
        self.viscosity = next(iter(terms.values()))[0].secant(self.at_rest)
        """The viscosity as the Jacobian takes it."""

    def _strain(self, term: Resistance, velocity: Expr) -> Expr:
        return ufl.replace(term.strain, {self.velocity: velocity})

    def _track(self, rule: Rule, resistances: list[Resistance]) -> list[Expr]:
        """Give storage for the direction of each term's stress."""
        sizes = [len(term.strain) for term in resistances]
        if all(term.power == 0 for term in resistances):
            return [ufl.zero(size) for size in sizes]
        function = self._domain.pointwise(rule, sum(sizes))
        _clear(function.x.array)
        parts = [
            ufl.as_vector([function[i] for i in range(*span)])
            for span in pairwise(accumulate(sizes, initial=0))
        ]
        updates = [
            term.next_direction(self._strain(term, self._before), part, self.at_rest)
            for term, part in zip(resistances, parts, strict=True)
        ]
        joined = ufl.as_vector([component for update in updates for component in update])
        self._directions.append(
            _Directions(rule, function, compile_expression(self._domain.comm, joined, rule.points))
        )
        return parts

    def begin(self, *, at_rest: bool, picard: bool) -> None:
        """Start a solve. A Newton solve that is not from rest keeps the last one's directions."""
        for directions in self._directions if at_rest or picard else []:
            _clear(directions.function.x.array)
        self._before.x.array[:] = self.velocity.x.array
        self.at_rest.value = at_rest
        if not (at_rest or picard or self._begun):  # a first guess, which has no directions yet
            self._update_directions()
        self._begun = True

    def forget(self) -> None:
        """Forget the directions after a failure, since they would mislead the next solve."""
        self._begun = False
        for directions in self._directions:
            _clear(directions.function.x.array)

    def follow_step(self, *, picard: bool) -> None:
        """Make ready for the Jacobian at the present velocity."""
        if not picard:
            self._update_directions()
        self.at_rest.value = 0

    def settle(self) -> None:
        """Make the next Jacobian the residual's true derivative at the present velocity."""
        self._before.x.array[:] = self.velocity.x.array
        self.follow_step(picard=False)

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
