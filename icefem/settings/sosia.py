"""The settings of the second-order shallow-ice approximation."""

from typing import Literal, Self

from pydantic import PositiveFloat, model_validator

from icefem.settings.base import Settings


class Sosia(Settings):
    """How sosia keeps its stresses finite at the surface: by a residual stress (Ahlkrona et al. 2013)."""

    regularisation: Literal["denominators", "floor", "added"] = "denominators"
    """The residual stress is a floor under the effective stress only where the flow law divides by it
    (denominators), or everywhere (floor), or their squares are added."""
    scaling: Literal["boundary-layer", "classical"] = "boundary-layer"
    """The residual stress is C rho g H eps^(1 + 1/n) (boundary-layer) or C rho g H eps (classical), where
    H and eps are the present means of the thickness and the surface slope over the ice."""
    coefficient: PositiveFloat | None = None
    """C. By default 3 for boundary-layer and 0.35 for classical."""
    residual_stress: PositiveFloat | None = None
    """The residual stress itself (Pa), instead of a scaling."""

    @model_validator(mode="after")
    def _one_source_of_stress(self) -> Self:
        if self.coefficient is not None and self.residual_stress is not None:
            raise ValueError("give coefficient or residual_stress, not both")
        return self
