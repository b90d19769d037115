"""The floors under the strain rate and the stress, which follow the glacier unless the case sets them."""

from icefem.glacier.meshed import Typical
from icefem.settings.run import Model

_STRAIN_RATE, _MOST_STRAIN_RATE = 1e-4, 1e-7
"""A share of the typical strain rate, which changes a slab's speed by under 0.01%. It is never above the
second (1/a), so that a fast glacier keeps its slow parts, such as a thin tongue."""
_STRESS = 0.01
"""A share of the typical stress, which changes a slab's speed by 0.02%."""
_MEMBRANE_STRESS = 0.25
"""As a share of the typical stress. This floor speeds a slab up by its fourth power, which is 0.4%."""


def floors(model: Model, typical: Typical) -> tuple[float, float, float]:
    """`min_strain_rate`, `min_stress` and `membrane_stress` of `forms.Rheology`."""
    has_lid = model.name == "w-sia-stokes" and model.min_stress is None
    return (
        model.min_strain_rate or min(_STRAIN_RATE * typical.strain_rate, _MOST_STRAIN_RATE),
        model.min_stress or _STRESS * typical.stress,
        has_lid * _MEMBRANE_STRESS * typical.stress,
    )
