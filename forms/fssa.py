"""The free-surface stabilisation algorithm (Kaus et al. 2010; Löfgren et al. 2022).

The ice is loaded with the weight of the layer that the coming step will add, so the velocity anticipates
its own effect on the surface.

That load is a driving stress, rho g H grad(ds) . v, from the predicted change ds in the surface. Since
dH = -dt div(H u), it amounts to theta dt rho g div(H u) div(H v). icefem keeps dH as an unknown, tied to the
thickness equation's own `flux`, so that a steady state does not depend on the step. In Stokes, that and
`added_layer` make up the load theta rho g dH v_z on the surface, but for a shift in the pressure.

The published form for Stokes takes dH from the flow through the present surface: `moving_surface` and
`accumulation`, in which `reach` is theta dt (years).
"""

import ufl
from ufl.core.expr import Expr


def added_layer(change: Expr, test: Expr, surface_slope: Expr, normal: Expr, weight: Expr) -> Expr:
    """rho g dH grad s . v, on the surface: the added layer's own weight down the slope."""
    return weight * change * ufl.dot(surface_slope, test) * normal[len(normal) - 1]


def moving_surface(velocity: Expr, test: Expr, normal: Expr, weight: Expr, reach: Expr) -> Expr:
    """theta dt rho g (u . n) v_z, on the surface."""
    return reach * weight * ufl.dot(velocity, normal) * test[len(test) - 1]


def accumulation(smb: Expr, test: Expr, normal: Expr, weight: Expr, reach: Expr) -> Expr:
    """The load of the coming snow, -theta dt rho g a n_z v_z, on the surface."""
    up = len(test) - 1
    return -reach * weight * smb * normal[up] * test[up]
