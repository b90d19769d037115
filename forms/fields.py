"""All that a stress balance may know about the glacier."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ufl.core.expr import Expr

from .friction import Bed, FrictionLaw
from .glen import Rheology


@dataclass(frozen=True, eq=False, kw_only=True)
class IceFields:
    """The glacier at a point of an integral, as UFL expressions that follow it through time."""

    position: Expr
    """x, then y in the map plane, then the height in a model that meshes the ice body (m)."""
    thickness: Expr
    """H, no less than `geometry.min_thickness` (m)."""
    surface: Expr
    """s (m)."""
    depth: Expr
    """s - z (m)."""
    surface_slope: Expr
    """grad s."""
    driving_slope: Expr
    """grad s, less what is only the slope of bare rock, and with its kink at the grounding line."""
    bed_slope: Expr
    """grad b, of the bed itself, with a component for each axis of the map plane."""
    weight: Expr
    """rho g (Pa/m)."""
    rheology: Rheology
    """The flow law."""
    friction_law: FrictionLaw | None
    """None on a no-slip bed."""
    bed: Bed
    """The friction law's parameters."""
    min_speed: Expr
    """`model.min_speed` (m/a)."""
    sea_level: Expr
    """Its elevation (m)."""
    water_weight: Expr | float
    """rho_w g (Pa/m), which is zero without an ocean, and on a front that is open to air."""
    normal: Expr
    """The outward unit normal, shaped like `position`. It is zero inside the mesh."""
    field: Callable[[Any], Expr]
    """Makes an expression of any field: a number, formula, function, array, `Source` or dolfinx Function."""
