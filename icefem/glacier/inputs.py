"""The fields of a glacier, as values at a rank's footprint nodes."""

from typing import Any

import numpy as np

from icefem import fields
from icefem.arrays import Floats
from icefem.formula import IN_DEPTH, OF_HEAT
from icefem.glacier.calving_inputs import CalvingInputs
from icefem.glacier.heat_inputs import HeatInputs
from icefem.glacier.input import VARIABLES, Input, InputGroup
from icefem.glacier.thermal import Material, Thermal, arrhenius
from icefem.mesh.columns import layer_levels
from icefem.mesh.footprint import Footprint
from icefem.settings.glacier import Glacier

_MOST_FREEZING = 15.0
"""A frozen bed slows the sliding by no more than e to this power."""


class Inputs(InputGroup):
    """Every field but the geometry, checked for values that make no physical sense.

    Fields that `earlier` has already are not read again.
    """

    def __init__(
        self, glacier: Glacier, footprint: Footprint, points: Any, earlier: "Inputs | None" = None
    ) -> None:
        self._bound: dict[str, tuple[Any, Input]] = dict(earlier._bound) if earlier else {}
        self._glacier, self._footprint = glacier, footprint
        self.scales: dict[Any, Floats] = {}
        """Nodal factors that an inversion puts on the friction and the rate_factor."""
        ice, friction, ocean, heat = glacier.ice, glacier.friction, glacier.ocean, glacier.heat
        self._levels = levels = layer_levels(glacier.mesh.layers, glacier.mesh.grading)
        usual = VARIABLES + OF_HEAT * bool(heat)
        deep = usual + IN_DEPTH

        def bind(
            key: str, spec: Any, default: float, units: str, variables: tuple[str, ...] = usual
        ) -> Input:
            if key not in self._bound or self._bound[key][0] is not spec:
                quantity = fields.Quantity(
                    key, units, ice.density, levels=levels if "z" in variables else None
                )
                given = default if spec is None else spec
                self._bound[key] = spec, Input.of(footprint, points, given, quantity, variables)
            return self._bound[key][1]

        self.exponent = 1.0 if friction.law == "linear" else friction.exponent
        drag_units = f"{'' if friction.law == 'budd' else 'Pa*'}m**(-{self.exponent})*year**{self.exponent}"
        self._rate_factor = bind(
            "ice.rate_factor", ice.rate_factor, 1e-16, f"Pa**-{ice.glen_exponent}/year", deep
        )
        self.temperature = bind("ice.temperature", ice.temperature, 0.0, "degC", deep)
        self._enhancement = bind("ice.enhancement", ice.enhancement, 1.0, "", deep)
        self._coefficient = bind("friction.coefficient", friction.coefficient, 0.0, drag_units)
        self._fitted_softness = bind("ice.fitted_factor", ice.fitted_factor, 1.0, "", ())
        self._fitted_friction = bind("friction.fitted_factor", friction.fitted_factor, 1.0, "", ())
        self._coulomb = bind("friction.coulomb", friction.coulomb, 0.5, "")
        self.smb = bind("climate.smb", glacier.climate.smb, 0.0, "m/year")
        self.melt = bind("ocean.melt", ocean and ocean.melt, 0.0, "m/year")
        self.sea_level = bind("ocean.sea_level", ocean and ocean.sea_level, 0.0, "m", ("t",))
        self.heat = HeatInputs(Material(glacier, levels), footprint, bind) if heat else None
        self.calving = CalvingInputs(glacier.calving, footprint, bind, usual) if glacier.calving else None
        self._feels_heat = bool(heat) and ice.rate_factor is None
        self._last: tuple[Thermal, Floats] | None = None
        """A rate factor that the heat gave."""
        self.is_layered = self._feels_heat or any(
            field.is_layered for field in (self._rate_factor, self.temperature, self._enhancement)
        )
        """Whether the rate factor varies with depth."""

    @property
    def lasting(self) -> list[Input]:
        """The fields that are read throughout a run."""
        return [field for key, (_, field) in self._bound.items() if not key.startswith("heat.initial_")]

    @property
    def factors(self) -> tuple[Input, ...]:
        """The fields whose relative change is what matters."""
        return self._rate_factor, self._enhancement, self._coefficient, self._coulomb

    @property
    def temperatures(self) -> tuple[Input, ...]:
        return self.temperature, *([self.heat.air] if self.heat else [])

    def changes(self, control: str) -> bool:
        """Whether the case's own friction or rate_factor follows the time, the geometry or the bed's heat."""
        if control == "friction":
            return bool(self._coefficient.uses or self._glacier.friction.freezing_range)
        parts = self._rate_factor, self.temperature, self._enhancement
        return any({*part.uses} - {*IN_DEPTH} for part in parts)

    def fitted_factor(self, control: str) -> Floats:
        """The case's, times that of a fit under way."""
        given = self._fitted_friction if control == "friction" else self._fitted_softness
        return given({}) * self.scales.get(control, 1.0)

    def enhancement(self, values: dict[str, Any]) -> Floats:
        """As `Input.on_levels` gives it."""
        factor = (
            self._enhancement.on_levels(values, self._levels) * self.fitted_factor("rate_factor")[:, None]
        )
        return self._require("ice.enhancement", factor, factor > 0, "positive")

    def rate_factor(self, values: dict[str, Any], thermal: Thermal | None = None) -> Floats:
        """At each node, or if it `is_layered` as (nodes, levels)."""
        factor = self.enhancement(values)
        if self._feels_heat:
            assert self.heat and thermal
            if self._last is None or self._last[0] is not thermal:
                self._last = thermal, self.heat.material.rate_factor(thermal)
            given = self._last[1]
        elif self._glacier.ice.temperature is None:
            given = self._rate_factor.on_levels(values, self._levels)
            self._require("ice.rate_factor", given, given > 0, "positive")
        else:
            celsius = self.temperature.on_levels(values, self._levels)
            self._require(
                "ice.temperature", celsius, (celsius > -100) & (celsius < 1e-6), "from -100 to 0 °C"
            )
            given = arrhenius(celsius, self._glacier.ice.rate_law)
        return factor * given if self.is_layered else (factor * given)[:, 0]

    def friction(self, values: dict[str, Any]) -> tuple[Floats, Floats]:
        """The friction law's coefficient, and its Coulomb coefficient."""
        coefficient = self._coefficient(values) * self.fitted_factor("friction")
        kappa, freezing = self._glacier.friction.kappa, self._glacier.friction.freezing_range
        if freezing:
            coefficient *= np.exp(
                self.exponent * np.minimum(-values["homologous_base"] / freezing, _MOST_FREEZING)
            )
        self._require("friction.coefficient", coefficient, coefficient >= 0, "zero or more")
        if kappa is not None:
            return coefficient, np.maximum(coefficient / kappa**self.exponent, 1e-30)
        coulomb = self._coulomb(values)
        return coefficient, self._require("friction.coulomb", coulomb, coulomb > 0, "positive")
