"""The shallow-shelf approximation, for a horizontal velocity (u, v) in m/a that does not vary with depth:

    d/dx (2 mu H (2 u_x + v_y)) + d/dy (mu H (u_y + v_x)) - drag_x = rho g H s_x,

and likewise for v. It is Blatter-Pattyn without vertical shear, integrated over the thickness H.
"""

import ufl
from ufl.core.expr import Expr

from .blatter_pattyn import membrane_strain_rate
from .glen import Rheology
from .resistance import Resistance


def membrane_stress(rheology: Rheology, thickness: Expr) -> Resistance:
    return rheology.resistance(
        lambda velocity: ufl.as_vector(membrane_strain_rate(ufl.grad(velocity))), thickness
    )


def gravity(mean_test: Expr, thickness: Expr, surface_slope: Expr, weight: Expr) -> Expr:
    """-rho g H grad s . v."""
    return -weight * thickness * ufl.dot(surface_slope, mean_test)


def cliff_push(
    test: Expr, normal: Expr, thickness: Expr, draft: Expr, weight: Expr, water_weight: Expr
) -> Expr:
    """(rho g H^2 - rho_w g d^2) / 2 v . n, on a front whose base lies d under water."""
    return (weight * thickness**2 - water_weight * draft**2) / 2 * ufl.dot(test, normal)
