"""Solutions to check a model against, in NumPy and SciPy. They share nothing with the finite elements."""

from icefem.reference import mismip
from icefem.reference.blatter_pattyn import solve_blatter_pattyn
from icefem.reference.boundary_layer import boundary_layer_flux, boundary_layer_states
from icefem.reference.chebyshev import steady_states
from icefem.reference.column import glen_viscosity, solve_column
from icefem.reference.exact import HalfarDome, Shelf, Slab
from icefem.reference.marine import MarineIceSheet, SteadyState

__all__ = [
    "HalfarDome",
    "MarineIceSheet",
    "Shelf",
    "Slab",
    "SteadyState",
    "boundary_layer_flux",
    "boundary_layer_states",
    "glen_viscosity",
    "mismip",
    "solve_blatter_pattyn",
    "solve_column",
    "steady_states",
]
