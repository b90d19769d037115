"""The weak shallow-ice models of Tominec and Ahlkrona. Both take the viscosity from the shallow-ice stress,

    tau = rho g (s - z) |grad s|,     mu = 1 / (2 A (tau^2 + tau_0^2)^((n - 1) / 2)),

so they are linear in the velocity. W-SIAStokes keeps every term of `stokes`. W-SIA keeps only vertical shear,

    d/dz (mu u_z) = rho g grad s,

as its vertical momentum equation gives the hydrostatic pressure outright, and continuity then gives w.
"""

from collections.abc import Callable

import ufl
from ufl.core.expr import Expr

from .glen import Rheology
from .resistance import Resistance


def viscosity(rheology: Rheology, depth: Expr, surface_slope: Expr, weight: Expr, min_stress: Expr) -> Expr:
    """mu, which tau_0 keeps finite at the surface and at divides."""
    stress = ufl.sqrt((weight * depth) ** 2 * ufl.dot(surface_slope, surface_slope) + min_stress**2)
    return rheology.viscosity_under(stress)


def resistance(strain_rate: Callable[[Expr], Expr], viscosity: Expr) -> Resistance:
    """4 mu e(u) . e(v), with the strain rates of Stokes or with vertical shear alone."""
    return Resistance(strain_rate, lambda _: viscosity, floor=1.0, weight=4.0, power=0.0)
