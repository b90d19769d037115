"""The terms of a stress balance. Their integrals add up to zero, for every test function v.

Viscous stress and drag both have the weak form

    weight k(|e(u)|) e(u) . e(v),

where e is linear in the velocity: the components of strain rate, or the sliding velocity. The primal-dual
Newton method (Rudi et al. 2020) carries the direction of the stress, k e / |k e|, as an unknown of its own.
That lets it take full steps from rest, where plain Newton diverges. Any other term is differentiated by UFL.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

import ufl
from ufl.core.expr import Expr

type Region = Literal["ice", "bed", "base", "surface", "front", "sides"]

TYPICAL_SPEED = 10.0
"""This speed (m/a) serves for the first step from rest."""


@dataclass(frozen=True, eq=False)
class Term:
    """One integral of a stress balance. A force f on the ice is the term -f . v."""

    integrand: Expr
    """A scalar that is linear in the test function: in Pa/m over the ice, and in Pa elsewhere."""
    over: Region = "ice"
    """The "ice", the grounded "bed", the whole "base", the "surface", the "front" (the walls that are open to
    air or water), or the "sides" (those, and the walls with a prescribed velocity). The bed counts with
    its true area in every model."""

    def _scaled(self, factor: Expr | float) -> Self:
        return replace(self, integrand=factor * self.integrand)


@dataclass(frozen=True, eq=False, kw_only=True)
class Resistance(Term):
    """A term of the form above. Make one with `resistance`."""

    strain: Expr
    """The strain rate e(u), as a vector."""
    test_strain: Expr
    modulus: Callable[[Expr], Expr]
    """The modulus k, from the size of e."""
    floor: Expr | float
    """The size of e is kept above this."""
    weight: Expr | float
    power: float | None
    """If k is known to be a power of the size of e, this is that power. Zero makes the term linear."""
    typical: Expr | float
    """A likely size of e. The first step from rest takes its k from this, and not from the floor."""

    def _scaled(self, factor: Expr | float) -> Self:
        return replace(super()._scaled(factor), weight=factor * self.weight)

    def _size(self, strain: Expr, at_rest: Expr | float) -> Expr:
        return _size(strain, self.floor + at_rest * self.typical)

    def _modulus_and_slope(self, strain: Expr, at_rest: Expr) -> tuple[Expr, Expr]:
        """Give k, and its derivative by the size of e."""
        size = self._size(strain, at_rest)
        if self.power is None:
            size = ufl.variable(size)
        modulus = self.modulus(size)
        return modulus, ufl.diff(modulus, size) if self.power is None else self.power * modulus / size

    def _linearised(self, strain: Expr, change: Expr, direction: Expr, at_rest: Expr) -> Expr:
        """Give the change in k e that a change in e brings."""
        modulus, slope = self._modulus_and_slope(strain, at_rest)
        turn = ufl.dot(direction, change) * strain + ufl.dot(strain, change) * direction
        return modulus * change + slope / 2 * turn

    def secant(self, at_rest: Expr) -> Expr:
        """Give k, as the Jacobian takes it."""
        return self.modulus(self._size(self.strain, at_rest))

    def tangent(self, trial_strain: Expr, direction: Expr, at_rest: Expr) -> Expr:
        """Give the Jacobian. A direction of e / |e| makes it Newton's, and one of zero makes it Picard's."""
        modulus, slope = (self.weight * each for each in self._modulus_and_slope(self.strain, at_rest))
        trial, test, strain, turn = trial_strain, self.test_strain, self.strain, slope / 2 * direction
        # In this order the compiler finds the symmetry, and works out each pair of entries once.
        turning = ufl.dot(turn, trial) * ufl.dot(strain, test) + ufl.dot(strain, trial) * ufl.dot(turn, test)
        return modulus * ufl.dot(trial, test) + turning

    def next_direction(self, old: Expr, direction: Expr, at_rest: Expr) -> Expr:
        """Give the stress's direction as a step from the strain `old` predicted it, within the unit ball."""
        stress = self.modulus(self._size(old, at_rest)) * old
        stress += self._linearised(old, self.strain - old, direction, at_rest)
        new = _size(self.strain, self.floor)
        return stress / ufl.sqrt(
            ufl.max_value(ufl.dot(stress, stress), (self.modulus(new) * new) ** 2) + 1e-100
        )


def _size(strain: Expr, floor: Expr | float) -> Expr:
    return ufl.sqrt(ufl.dot(strain, strain) + floor**2)


def resistance(
    modulus: Callable[[Expr], Expr],
    strain: Expr,
    test_strain: Expr,
    *,
    floor: Expr | float,
    over: Region = "ice",
    weight: Expr | float = 1.0,
    power: float | None = None,
    typical: Expr | float = 0.0,
) -> Resistance:
    """Give weight k(|e(u)|) e(u) . e(v), from k and from e of the velocity and of the test function."""
    return Resistance(
        weight * modulus(_size(strain, floor)) * ufl.dot(strain, test_strain),
        over,
        strain=strain,
        test_strain=test_strain,
        modulus=modulus,
        floor=floor,
        weight=weight,
        power=power,
        typical=typical,
    )


def drag(law: Callable[[Expr], Expr], velocity: Expr, test: Expr, over: Region = "ice") -> Term:
    """Give a force that opposes the velocity. Newton's method converges on it from rest, for any law.

    Args:
        law: The size of the force at a speed in m/a: in Pa/m over the ice, and in Pa elsewhere.
        velocity: The velocity, or some of its components.
        test: The same part of the test function.
        over: As for `Term`.
    """
    velocity, test = (part if part.ufl_shape else ufl.as_vector([part]) for part in (velocity, test))
    return resistance(
        lambda speed: law(speed) / speed, velocity, test, floor=1e-3, over=over, typical=TYPICAL_SPEED
    )
