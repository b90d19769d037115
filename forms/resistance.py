"""The one kind of nonlinear term in ice flow, and how Newton's method treats it.

Viscous stress and basal drag both have the weak form

    weight k(|e(u)|) e(u) . e(v),

where e is linear in the velocity: the components of strain rate, or the sliding velocity. The primal-dual
Newton method (Rudi et al. 2020) carries the direction of the stress, k e / |k e|, as an unknown of its own.
That lets it take full steps from rest, where plain Newton diverges.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import ufl
from ufl.core.expr import Expr


@dataclass(frozen=True)
class Resistance:
    """One such term."""

    strain: Callable[[Expr], Expr]
    """e, as a vector."""
    modulus: Callable[[Expr], Expr]
    """k, from the size of e."""
    floor: Expr | float
    """The size of e is kept above this."""
    weight: Expr | float = 1.0
    power: float | None = None
    """If k is known to be a power of the size of e, that power. Zero makes the term linear."""
    typical: Expr | float = 0.0
    """A likely size of e. The first step from rest takes its k from this, and not from the floor."""

    def _from_rest(self, at_rest: Expr) -> "Resistance":
        return replace(self, floor=self.floor + at_rest * self.typical)

    def size(self, strain: Expr) -> Expr:
        return ufl.sqrt(ufl.dot(strain, strain) + self.floor**2)

    def _linearised(self, strain: Expr, change: Expr, direction: Expr) -> Expr:
        """The change in k e that a change in e brings."""
        size = self.size(strain)
        if self.power is None:
            size = ufl.variable(size)
        modulus = self.modulus(size)
        slope = ufl.diff(modulus, size) if self.power is None else self.power * modulus / size
        turn = ufl.dot(direction, change) * strain + ufl.dot(strain, change) * direction
        return modulus * change + slope / 2 * turn

    def secant(self, velocity: Expr, at_rest: Expr) -> Expr:
        """k, as the Jacobian takes it."""
        return self.modulus(self._from_rest(at_rest).size(self.strain(velocity)))

    def residual(self, velocity: Expr, test: Expr) -> Expr:
        strain = self.strain(velocity)
        return self.weight * self.modulus(self.size(strain)) * ufl.dot(strain, self.strain(test))

    def tangent(self, velocity: Expr, trial: Expr, test: Expr, direction: Expr, at_rest: Expr) -> Expr:
        """The Jacobian. A direction of e / |e| makes it Newton's, and one of zero makes it Picard's."""
        stress = self._from_rest(at_rest)._linearised(self.strain(velocity), self.strain(trial), direction)
        return self.weight * ufl.dot(stress, self.strain(test))

    def next_direction(self, before: Expr, after: Expr, direction: Expr, at_rest: Expr) -> Expr:
        """The direction of the stress that a step predicted, kept within the unit ball."""
        old, new = self.strain(before), self.strain(after)
        then = self._from_rest(at_rest)
        stress = then.modulus(then.size(old)) * old + then._linearised(old, new - old, direction)
        size = self.modulus(self.size(new)) * self.size(new)
        return stress / ufl.sqrt(ufl.max_value(ufl.dot(stress, stress), size**2) + 1e-100)


def invert(increasing: Callable[[Expr], Expr], target: Expr, guess: float) -> Expr:
    """The x at which a positive, increasing function reaches a target.

    Newton's method on logarithms, with a differenced slope, is exact after one step for a power law.
    """
    root = ufl.as_ufl(guess)
    for _ in range(6):
        value = increasing(root)
        order = ufl.ln(increasing(root * 1.001) / value) / ufl.ln(1.001)
        root = root * (target / value) ** (1 / order)
    return root
