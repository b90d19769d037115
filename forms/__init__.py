"""The physics, in pure UFL: one file a law or a model. Units are metres, years and pascals.

The last spatial coordinate of an ice body is its height, so a flowline is 3-D with one dimension fewer.
Each model's file has a function `residual`, which lists its terms. The names in `__all__` are public, for
terms of your own. The modules are private.
"""

from .fields import IceFields
from .friction import Bed, along_bed
from .glen import Rheology
from .terms import Term, drag

__all__ = ["Bed", "IceFields", "Rheology", "Term", "along_bed", "drag"]
