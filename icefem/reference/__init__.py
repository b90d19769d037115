"""Solutions to check a model against, in NumPy and SciPy. They share nothing with the finite elements."""

from icefem.reference import mismip
from icefem.reference.boundary_layer import boundary_layer_flux, boundary_layer_states
from icefem.reference.chebyshev import steady_states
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
    "mismip",
    "steady_states",
]
