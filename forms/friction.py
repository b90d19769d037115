"""Friction laws: the size of the basal drag (Pa) at a sliding speed (m/a). The drag opposes the sliding.

To add a law, write a function of `speed` and `bed` and list it in `LAWS`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from .resistance import Resistance

TYPICAL_SPEED = 10.0
"""m/a, for the first step from rest."""


@dataclass(frozen=True)
class Bed:
    """What a friction law may know about the bed, as UFL expressions."""

    coefficient: Expr
    """C, from `friction.coefficient`."""
    exponent: float
    """m, from `friction.exponent`."""
    coulomb: Expr
    """mu, the largest ratio of drag to effective pressure."""
    effective_pressure: Expr
    """N, the weight of the ice less the water pressure (Pa)."""


type FrictionLaw = Callable[[Expr, Bed], Expr]


def linear(speed: Expr, bed: Bed) -> Expr:
    """C u."""
    return bed.coefficient * speed


def weertman(speed: Expr, bed: Bed) -> Expr:
    """C u^m."""
    return bed.coefficient * speed**bed.exponent


def budd(speed: Expr, bed: Bed) -> Expr:
    """C N u^m."""
    return bed.effective_pressure * weertman(speed, bed)


def schoof(speed: Expr, bed: Bed) -> Expr:
    """C u^m mu N / ((C u^m)^(1/m) + (mu N)^(1/m))^m: Weertman's law, bending smoothly into Coulomb's."""
    limit = bed.coulomb * bed.effective_pressure
    ratio = bed.coefficient / limit
    return weertman(speed, bed) / (1 + ratio ** (1 / bed.exponent) * speed) ** bed.exponent


def tsai(speed: Expr, bed: Bed) -> Expr:
    """min(C u^m, mu N)."""
    return ufl.min_value(weertman(speed, bed), bed.coulomb * bed.effective_pressure)


LAWS: dict[str, FrictionLaw] = {law.__name__: law for law in (linear, weertman, budd, schoof, tsai)}


def effective_pressure(thickness: Expr, flotation_thickness: Expr, weight: Expr, connectivity: Expr) -> Expr:
    """N = rho g H (1 - H_f / H)^p, after Leguy et al. (2014). It stays a hair above zero, to divide by."""
    grounded_share = ufl.max_value(1 - flotation_thickness / thickness, 1e-12)
    return weight * thickness * grounded_share**connectivity


def drag(
    law: FrictionLaw, bed: Bed, sliding: Callable[[Expr], Expr], min_speed: Expr, weight: Expr | float
) -> Resistance:
    """drag(|u|) u / |u| . v, where `sliding` takes the basal velocity from a model's unknowns."""
    powers: dict[FrictionLaw, float] = {linear: 0.0, weertman: bed.exponent - 1, budd: bed.exponent - 1}
    power = powers.get(law)
    if law is linear:
        return Resistance(sliding, lambda _: bed.coefficient, min_speed, weight, power)
    return Resistance(sliding, lambda speed: law(speed, bed) / speed, min_speed, weight, power, TYPICAL_SPEED)
