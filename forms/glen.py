"""The flow law, which gives the viscosity mu (Pa a) in  deviatoric stress = 2 mu strain rate."""

from collections.abc import Callable
from dataclasses import dataclass

from ufl.core.expr import Expr

from .resistance import Resistance, invert

type FlowLaw = Callable[[Expr, Expr, float], Expr]


def glen(strain_rate: Expr, rate_factor: Expr, glen_exponent: float) -> Expr:
    """mu = 1/2 A^(-1/n) e^(1/n - 1), for an effective strain rate e (1/a)."""
    return 0.5 * (rate_factor * strain_rate ** (glen_exponent - 1)) ** (-1 / glen_exponent)


@dataclass(frozen=True)
class Rheology:
    """A flow law with its parameters."""

    rate_factor: Expr
    glen_exponent: float
    min_strain_rate: Expr
    typical_strain_rate: Expr
    law: FlowLaw = glen

    def viscosity(self, strain_rate: Expr) -> Expr:
        return self.law(strain_rate, self.rate_factor, self.glen_exponent)

    def viscosity_under(self, stress: Expr) -> Expr:
        """The viscosity at an effective stress (Pa)."""
        if self.law is glen:
            return 1 / (2 * self.rate_factor * stress ** (self.glen_exponent - 1))
        return self.viscosity(invert(lambda rate: 2 * self.viscosity(rate) * rate, stress, 1e-2))

    def resistance(self, strain: Callable[[Expr], Expr], weight: Expr | float = 1.0) -> Resistance:
        """4 mu e(u) . e(v), where the length of e is the effective strain rate."""
        power = 1 / self.glen_exponent - 1 if self.law is glen else None
        return Resistance(
            strain, self.viscosity, self.min_strain_rate, 4 * weight, power, self.typical_strain_rate
        )
