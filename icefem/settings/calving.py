"""How ice breaks and melts off a front in the sea."""

from typing import Literal, Self

from pydantic import model_validator

from icefem.settings.base import Settings
from icefem.settings.field import FieldLike

_KEYS = {"rate": "rate", "von-mises": "max_stress", "front-speed": "front_speed"}


class Calving(Settings):
    """Giving this table moves each front in the sea by a law. Its fields may vary as smb may, and all but
    extent with ice_speed (m/a) and tensile_stress (Pa) too."""

    law: Literal["rate", "von-mises", "front-speed"] = "rate"
    """What sets the calving rate: the key rate, the ice's speed times tensile_stress over max_stress, or
    whatever moves the front at front_speed."""
    rate: FieldLike | None = None
    """For rate: how fast ice breaks off, square to the front (m/a)."""
    max_stress: FieldLike | None = None
    """For von-mises: the tensile stress at which the front stands still (Pa). By default 1e6."""
    front_speed: FieldLike | None = None
    """For front-speed: how fast the front advances (m/a), if the ice keeps up. By default 0."""
    melt: FieldLike = 0.0
    """How fast the sea melts the front back, beside what calves (m/a). It is booked as melt."""
    extent: FieldLike | None = None
    """Ice in the sea calves wherever this is not positive. A distance places the edge between the nodes."""

    @model_validator(mode="after")
    def _keys_suit_the_law(self) -> Self:
        for law, key in _KEYS.items():
            if law != self.law and getattr(self, key) is not None:
                raise ValueError(f'{key} belongs to law = "{law}", and the law is "{self.law}"')
        if self.law == "rate" and self.rate is None and not {"melt", "extent"} & self.model_fields_set:
            raise ValueError("the rate law needs a rate")
        return self
