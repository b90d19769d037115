"""Conservation of mass, for the thickness H (m):

    dH/dt + div q = a - m,     q = the integral of the horizontal velocity over depth,

with surface mass balance a and basal melt m (m of ice a year). Each term is the ice that a node gains.
"""

import ufl
from ufl.core.expr import Expr


def flux(flow: Expr, test: Expr) -> Expr:
    """q . grad(phi) on the footprint, or u . grad(phi) in the ice, with phi the same all the way up."""
    return sum(flow[axis] * test.dx(axis) for axis in range(len(flow)))


def discharge(flow: Expr, normal: Expr) -> Expr:
    """q . n or u . n: what leaves through an open wall."""
    return sum(flow[axis] * normal[axis] for axis in range(len(flow)))


def advection(elevation: Expr, velocity: Expr, test: Expr) -> Expr:
    """u . grad(z): how fast the flow lowers a sloping boundary of the ice."""
    return ufl.dot(velocity, ufl.grad(elevation)) * test


def _diffusion(thickness_slope: Expr, velocity: Expr, test: Expr, simplex: bool) -> Expr:
    """Diffusion along the flow, |u| h / 2, where h is the length of the cell in that direction."""
    crossing = ufl.dot(ufl.JacobianInverse(ufl.domain.extract_unique_domain(velocity)), velocity)
    if simplex:
        rate = (sum(abs(part) for part in crossing) + abs(sum(crossing))) / 2
    else:
        rate = ufl.sqrt(ufl.dot(crossing, crossing))
    return -ufl.dot(velocity, thickness_slope) * ufl.dot(velocity, ufl.grad(test)) / (2 * rate + 1e-30)


def upwinding(along: Expr, across: Expr, velocity: Expr, test: Expr, simplex: bool) -> Expr:
    """Damping of one slope along the flow and, in the map plane, of another across it.

    The full slope along the flow gives first-order upwinding. Half of what the slope averaged round the nodes
    leaves unexplained gives the QUICK scheme. Across the flow, nothing else removes stripes a cell wide.
    """
    damping = _diffusion(along, velocity, test, simplex)
    return damping + _diffusion(across, ufl.perp(velocity), test, simplex) if len(velocity) == 2 else damping
