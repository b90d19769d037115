"""The fields of the [heat] table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.formula import IN_DEPTH
from icefem.glacier.input import VARIABLES, Input, InputGroup
from icefem.glacier.thermal import Material, Thermal
from icefem.mesh.footprint import Footprint


class HeatInputs(InputGroup):
    """`bind` makes a field from its key, its setting, its default, its units and its variables."""

    def __init__(self, material: Material, footprint: Footprint, bind: Callable[..., Input]) -> None:
        self.material, self._footprint = material, footprint
        heat, deep = material.settings, VARIABLES + IN_DEPTH
        self.air = bind("heat.surface_temperature", heat.surface_temperature, 0.0, "degC", VARIABLES)
        self.geothermal = bind("heat.geothermal_flux", heat.geothermal_flux, 0.0, "W/m**2", VARIABLES)
        self.imposed_melt = bind("heat.imposed_melt", heat.imposed_melt, 0.0, "m/year")
        self._first_temperature = bind(
            "heat.initial_temperature", heat.initial_temperature, 0.0, "degC", deep
        )
        self._inflow = bind("heat.inflow_temperature", heat.inflow_temperature, 0.0, "degC", deep)
        self._first_water = bind("heat.initial_water", heat.initial_water, 0.0, "", deep)

    def _in_celsius(self, key: str, values: Floats) -> Floats:
        rule = 'from -100 to 60 °C (for kelvin, set units = "K")'
        return np.minimum(self._require(key, values, (values > -100) & (values < 60), rule), 0)

    def surface_temperature(self, values: dict[str, Any]) -> Floats:
        return self._in_celsius("heat.surface_temperature", self.air(values))

    def inflow_temperature(self, values: dict[str, Any]) -> Floats:
        """As `Input.on_levels` gives it."""
        return self._in_celsius(
            "heat.inflow_temperature", self._inflow.on_levels(values, self.material.levels)
        )

    def geothermal_flux(self, values: dict[str, Any]) -> Floats:
        flux, rule = self.geothermal(values), 'from -10 to 10 W m^-2 (for milliwatts, set units = "mW m-2")'
        return self._require("heat.geothermal_flux", flux, np.abs(flux) <= 10, rule)

    def check(self, values: dict[str, Any]) -> None:
        """Refuse a wrong value in any field that a step needs."""
        for field in (self.surface_temperature, self.geothermal_flux, self.inflow_temperature):
            field(values)

    def first(self, values: dict[str, Any]) -> Thermal:
        """As the case gives it, or else a guess: the surface's temperature, all the way down."""
        self.check(values)
        material, none = self.material, np.zeros(len(values["thickness"]))
        is_guess = material.settings.initial_temperature is None
        temperature = self.surface_temperature(values)[:, None]
        if not is_guess:
            given = self._first_temperature.on_levels(values, material.levels)
            temperature = self._in_celsius("heat.initial_temperature", given)
        water = self._first_water.on_levels(values, material.levels)
        self._require("heat.initial_water", water, (water >= 0) & (water <= 1), "from 0 to 1")
        excess = np.minimum(temperature - material.melting(values["thickness"]), 0)
        wet = np.minimum(water, material.settings.max_water) * material.latent
        return Thermal(np.where(excess > -1e-6, wet, excess), none, none, is_guess)
