"""The fields of the [calving] table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.formula import AT_FRONT
from icefem.glacier.input import Input, InputGroup
from icefem.mesh.footprint import Footprint
from icefem.settings.calving import Calving

_MAX_STRESS = 1e6
"""ISSM's for grounded ice, and PISM's (Pa)."""


class CalvingInputs(InputGroup):
    """`bind` makes a field from its key, its setting, its default, its units and its variables."""

    def __init__(
        self, settings: Calving, footprint: Footprint, bind: Callable[..., Input], variables: tuple[str, ...]
    ) -> None:
        self._law, self._footprint, at_front = settings.law, footprint, variables + AT_FRONT
        self._rate = bind("calving.rate", settings.rate, 0.0, "m/year", at_front)
        self._max_stress = bind("calving.max_stress", settings.max_stress, _MAX_STRESS, "Pa", at_front)
        self._front_speed = bind("calving.front_speed", settings.front_speed, 0.0, "m/year", at_front)
        self._melt = bind("calving.melt", settings.melt, 0.0, "m/year", at_front)
        self.extent = (
            None if settings.extent is None else bind("calving.extent", settings.extent, 1, "", variables)
        )

    @property
    def speeds(self) -> tuple[Input, ...]:
        return self._rate, self._front_speed, self._melt

    @property
    def factors(self) -> tuple[Input, ...]:
        return (self._max_stress,)

    @property
    def needs_stress(self) -> bool:
        return self._law == "von-mises" or any("tensile_stress" in field.uses for field in self.speeds)

    def rates(
        self, values: dict[str, Any], outward: Floats, years: float, spacing: float
    ) -> tuple[Floats, Floats]:
        """Of calving and of melt, as means over the coming years. The ice moves `outward` at so many m/a."""
        rate, speed, melt = (field.mean(values, years, spacing) for field in self.speeds)
        if self._law == "front-speed":
            rate = np.maximum(outward - speed, 0)
        elif self._law == "von-mises":
            limit = self._max_stress(values | {"t": values["t"] + years / 2})
            self._require("calving.max_stress", limit, limit > 0, "positive")
            rate = values["ice_speed"] * values["tensile_stress"] / limit
        return np.maximum(rate, 0), np.maximum(melt, 0)

    def check(self, values: dict[str, Any]) -> None:
        """Refuse a wrong field. A rate that varies may go negative, and then counts as zero."""
        none = np.zeros(len(values["thickness"]))
        for key, field in (("calving.rate", self._rate), ("calving.melt", self._melt)):
            if not field.uses:
                self._require(key, none, field(values) >= 0, "zero or more")
        if not {*AT_FRONT} & {*self._max_stress.uses}:
            self._require("calving.max_stress", none, self._max_stress(values) > 0, "positive")
        if self.extent:
            self.extent(values)
