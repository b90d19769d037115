"""Full Stokes flow, for the velocity u (m/a) and pressure p (Pa):

    -div(2 mu D(u)) + grad p = -rho g e_z,     div u = 0,     D(u) = (grad u + grad u^T) / 2,

with no stress on the surface s. The unknown is the departure P = p - rho g (s - z) from hydrostatic pressure,
which is far smaller than p. Gravity then acts as the force -rho g grad s, and as a push on any ice cliff.
"""

import ufl
from ufl.core.expr import Expr


def strain_rate(velocity: Expr) -> Expr:
    """The components of D(u), scaled so that their length is the effective strain rate."""
    rate, axes = ufl.sym(ufl.grad(velocity)), range(len(velocity))
    stretching = [rate[i, i] / 2**0.5 for i in axes]
    shearing = [rate[i, j] for i in axes for j in range(i)]
    return ufl.as_vector(stretching + shearing)


def gravity(test: Expr, surface_slope: Expr, weight: Expr) -> Expr:
    """-rho g grad s . v, in the ice."""
    return -weight * ufl.dot(surface_slope, test)


def cliff_push(test: Expr, normal: Expr, depth: Expr, weight: Expr, water_pressure: Expr | float) -> Expr:
    """(rho g (s - z) - p_w) v . n, on a wall that is open to air or water."""
    return (weight * depth - water_pressure) * ufl.dot(test, normal)


def pressure_gradient(pressure: Expr, test: Expr) -> Expr:
    """grad P . v, in the ice.

    With `pressure_release` this is -P div v, but for the bed and slippery walls. Leaving those out means
    that no ice leaks through them, though their nodal normals differ a little from those of their faces.
    """
    return ufl.dot(ufl.grad(pressure), test)


def pressure_release(pressure: Expr, test: Expr, normal: Expr) -> Expr:
    """-P v . n, on the surface and on open walls."""
    return -pressure * ufl.dot(test, normal)
