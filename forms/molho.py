"""The mono-layer higher-order model (Dias dos Santos et al. 2022): Blatter-Pattyn with the velocity

    u(x, y, z) = u_b(x, y) + u_sh(x, y) (1 - zeta^(n + 1)),     zeta = (s - z) / H,

in the trial and the test functions. What remains is a problem in the map plane for the sliding velocity u_b
and the shear velocity u_sh. The viscosity is integrated over depth by Gauss's rule.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from . import ssa
from .blatter_pattyn import membrane_strain_rate
from .glen import Rheology
from .resistance import Resistance


@dataclass(frozen=True)
class Profile:
    """How the unknowns, u_b then u_sh, make a velocity. On a frozen bed they are u_sh alone."""

    dimension: int
    glen_exponent: float

    def split(self, unknowns: Expr) -> tuple[Expr, Expr]:
        parts = [0] * (2 * self.dimension - len(unknowns)) + list(unknowns)
        return ufl.as_vector(parts[: self.dimension]), ufl.as_vector(parts[self.dimension :])

    def basal(self, unknowns: Expr) -> Expr:
        return self.split(unknowns)[0]

    def mean(self, unknowns: Expr) -> Expr:
        sliding, shear = self.split(unknowns)
        return sliding + shear * (self.glen_exponent + 1) / (self.glen_exponent + 2)


def viscous_stress(
    profile: Profile, rheology: Rheology, thickness: Expr, surface_slope: Expr | None, points: int
) -> list[Resistance]:
    """Blatter-Pattyn's viscous term at each Gauss point in depth.

    Without a `surface_slope` the horizontal derivatives of zeta are dropped, as in the published model.
    """
    order = profile.glen_exponent + 1

    def at(depth: float, weight: float) -> Resistance:
        def strain_rate(unknowns: Expr) -> Expr:
            sliding, shear = profile.split(unknowns)
            gradient = ufl.grad(sliding + shear * (1 - depth**order))
            vertical_shear = shear * order * depth ** (order - 1) / thickness
            if surface_slope is not None:
                gradient -= ufl.outer(vertical_shear, surface_slope - depth * ufl.grad(thickness))
            return ufl.as_vector([*membrane_strain_rate(gradient), *(vertical_shear / 2)])

        return rheology.resistance(strain_rate, weight * thickness)

    depths, weights = np.polynomial.legendre.leggauss(points)
    return [
        at((depth + 1) / 2, weight / 2)
        for depth, weight in zip(depths.tolist(), weights.tolist(), strict=True)
    ]


def cliff_push(
    profile: Profile, test: Expr, normal: Expr, thickness: Expr, draft: Expr, weight: Expr, water_weight: Expr
) -> Expr:
    """The pressure of ice less that of water, integrated down a front against the profile."""
    sliding, shear = profile.split(test)
    order = profile.glen_exponent + 1

    def moment(top: Expr | float) -> Expr:
        """The integral of (zeta - top) zeta^(n + 1) from `top` to the base."""
        return (1 - top ** (order + 2)) / (order + 2) - top * (1 - top ** (order + 1)) / (order + 1)

    waterline = ufl.max_value(1 - draft / thickness, 0)
    withheld = thickness**2 * (weight * moment(0.0) - water_weight * moment(waterline))
    as_plug = ssa.cliff_push(sliding + shear, normal, thickness, draft, weight, water_weight)
    return as_plug - withheld * ufl.dot(shear, normal)
