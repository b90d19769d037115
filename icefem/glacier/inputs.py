"""The fields of a glacier, as values at a rank's footprint nodes."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from icefem import fields
from icefem.arrays import Floats
from icefem.errors import InputError, InputWarning
from icefem.formula import IN_DEPTH, OF_HEAT
from icefem.glacier.thermal import Material, Thermal, arrhenius
from icefem.mesh.columns import layer_levels
from icefem.mesh.footprint import Footprint
from icefem.parallel import from_root, on_root, together
from icefem.settings.field import FieldLike
from icefem.settings.glacier import Glacier

VARIABLES = ("t", "bed", "base", "surface", "thickness")
_MOST_FREEZING = 15.0
"""A frozen bed slows the sliding by no more than e to this power."""


class Input:
    """One field. Formulas are evaluated on every rank, and files on the first, where `points` are known."""

    def __init__(
        self,
        footprint: Footprint,
        points: Any,
        bind: Callable[[fields.Points], fields.Sampler],
        *,
        local: bool,
    ) -> None:
        self._local, self._bind, comm = local, bind, footprint.comm
        if not self._local:
            self._sampler = on_root(comm, lambda: self._bind(points))
        self._place(footprint)
        uses, self.units = from_root(comm, lambda: (self._sampler.uses, self._sampler.units))
        self.uses = sorted(uses)

    @classmethod
    def of(
        cls,
        footprint: Footprint,
        points: Any,
        spec: FieldLike,
        quantity: fields.Quantity,
        variables: tuple[str, ...],
    ) -> "Input":
        """A field that is wanted at every node."""
        return cls(
            footprint,
            points,
            lambda where: fields.bind(spec, where, quantity, variables),
            local=fields.is_local(spec),
        )

    def _place(self, footprint: Footprint) -> None:
        self._footprint = footprint
        self._steady: Floats | None = None
        if self._local:
            spacing = footprint.areas ** (1 / footprint.dimension)
            with together(footprint.comm), warnings.catch_warnings():
                if footprint.comm.rank or hasattr(self, "uses"):  # Its warnings have been given.
                    warnings.simplefilter("ignore", InputWarning)
                self._sampler = self._bind(fields.Points(footprint.positions, spacing))

    def on(self, footprint: Footprint) -> "Input":
        """The same field on a cut from the same plan."""
        moved = copy.copy(self)
        moved._place(footprint)
        return moved

    def _on_nodes(self, values: dict[str, Any], sample: Callable[[dict[str, Any]], Floats]) -> Floats:
        """Run a function of the field's variables where the sampler is."""
        footprint = self._footprint
        if self._local:
            with together(footprint.comm):
                return sample({name: values[name] for name in self.uses})
        whole = {name: values[name] if name == "t" else footprint.gather(values[name]) for name in self.uses}
        return footprint.scatter(on_root(footprint.comm, lambda: sample(whole)))

    def __call__(self, values: dict[str, Any]) -> Floats:
        if self._steady is not None:
            return self._steady
        sampled = self._on_nodes(values, lambda used: self._sampler(**used))
        if not self.uses:
            self._steady = sampled
        return sampled

    def over(
        self,
        values: dict[str, Any],
        years: float,
        spacing: float,
        measure: Callable[[fields.History], Floats],
    ) -> Floats:
        """A measure of the field over the years from `values["t"]`, with its other variables held."""
        start, nodes = values["t"], self._footprint.nodes
        measured = self._on_nodes(
            values, lambda used: measure(fields.History(self._sampler, used, start, start + years, spacing))
        )
        return nodes.with_ghosts(measured[: nodes.owned])  # Ranks may refine a mean differently.

    def mean(self, values: dict[str, Any], years: float, spacing: float) -> Floats:
        """The mean over the years from `values["t"]`."""
        if "t" not in self.uses or values["t"] + years == values["t"]:
            return self(values)
        return self.over(values, years, spacing, fields.History.mean)


class Inputs:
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
        self._coulomb = bind("friction.coulomb", friction.coulomb, 0.5, "")
        self.smb = bind("climate.smb", glacier.climate.smb, 0.0, "m/year")
        self.melt = bind("ocean.melt", ocean and ocean.melt, 0.0, "m/year")
        self.sea_level = bind("ocean.sea_level", ocean and ocean.sea_level, 0.0, "m", ("t",))
        self._material = Material(glacier, levels) if heat and ice.rate_factor is None else None
        self._last: tuple[Thermal, Floats] | None = None
        """A rate factor that the heat gave."""
        self.is_layered = bool(self._material) or any(
            {*IN_DEPTH} & {*field.uses} for field in (self._rate_factor, self.temperature, self._enhancement)
        )
        """Whether the rate factor varies with depth."""
        if heat:
            self.air = bind("heat.surface_temperature", heat.surface_temperature, 0.0, "degC", VARIABLES)
            self.geothermal = bind("heat.geothermal_flux", heat.geothermal_flux, 0.0, "W/m**2", VARIABLES)
            self.imposed_melt = bind("heat.imposed_melt", heat.imposed_melt, 0.0, "m/year")
            first = VARIABLES + IN_DEPTH
            self._first_temperature = bind(
                "heat.initial_temperature", heat.initial_temperature, 0.0, "degC", first
            )
            self._inflow = bind("heat.inflow_temperature", heat.inflow_temperature, 0.0, "degC", first)
            self._first_water = bind("heat.initial_water", heat.initial_water, 0.0, "", first)

    @property
    def factors(self) -> tuple[Input, ...]:
        """The fields whose relative change is what matters."""
        return self._rate_factor, self._enhancement, self._coefficient, self._coulomb

    def on(self, footprint: Footprint) -> "Inputs":
        """The same fields on a cut from the same plan."""
        moved = copy.copy(self)
        moved._footprint = footprint
        vars(moved).update(
            {name: field.on(footprint) for name, field in vars(self).items() if isinstance(field, Input)}
        )
        return moved

    def _require(self, key: str, values: Floats, good: Any, rule: str) -> Floats:
        if self._footprint.nodes.anywhere(~good):
            where = self._footprint.describe_largest(1.0 * ~good.reshape(len(good), -1).all(axis=1))
            raise InputError(f"{key} must be {rule}, but is not at {where}.")
        return values

    def _on_levels(self, field: Input, values: dict[str, Any]) -> Floats:
        """As (nodes, levels), or as (nodes, 1) if the field does not vary with depth."""
        if not {*IN_DEPTH} & {*field.uses}:
            return field(values)[:, None]
        depths = np.outer(1 - self._levels, values["thickness"])
        return np.column_stack(
            [field(values | {"depth": each, "z": values["surface"] - each}) for each in depths]
        )

    def enhancement(self, values: dict[str, Any]) -> Floats:
        """As `_on_levels` gives it."""
        scale = np.reshape(self.scales.get("rate_factor", 1.0), (-1, 1))
        factor = self._on_levels(self._enhancement, values) * scale
        return self._require("ice.enhancement", factor, factor > 0, "positive")

    def rate_factor(self, values: dict[str, Any], thermal: Thermal | None = None) -> Floats:
        """At each node, or if it `is_layered` as (nodes, levels)."""
        factor = self.enhancement(values)
        if self._material:
            assert thermal is not None
            if self._last is None or self._last[0] is not thermal:
                self._last = thermal, self._material.rate_factor(thermal)
            given = self._last[1]
        elif self._glacier.ice.temperature is None:
            given = self._on_levels(self._rate_factor, values)
            self._require("ice.rate_factor", given, given > 0, "positive")
        else:
            celsius = self._on_levels(self.temperature, values)
            self._require(
                "ice.temperature", celsius, (celsius > -100) & (celsius < 1e-6), "from -100 to 0 °C"
            )
            given = arrhenius(celsius, self._glacier.ice.rate_law)
        return factor * given if self.is_layered else (factor * given)[:, 0]

    def _in_celsius(self, key: str, values: Floats) -> Floats:
        rule = 'from -100 to 60 °C (for kelvin, set units = "K")'
        return np.minimum(self._require(key, values, (values > -100) & (values < 60), rule), 0)

    def surface_temperature(self, values: dict[str, Any]) -> Floats:
        return self._in_celsius("heat.surface_temperature", self.air(values))

    def inflow_temperature(self, values: dict[str, Any]) -> Floats:
        """As `_on_levels` gives it."""
        return self._in_celsius("heat.inflow_temperature", self._on_levels(self._inflow, values))

    def geothermal_flux(self, values: dict[str, Any]) -> Floats:
        flux, rule = self.geothermal(values), 'from 0 to 10 W m^-2 (for milliwatts, set units = "mW m-2")'
        return self._require("heat.geothermal_flux", flux, (flux >= 0) & (flux <= 10), rule)

    def first_heat(self, values: dict[str, Any], material: Material) -> Thermal:
        """As the case gives it, or else a guess: the surface's temperature, all the way down."""
        is_guess, none = material.settings.initial_temperature is None, np.zeros(len(values["thickness"]))
        temperature = self.surface_temperature(values)[:, None]
        self.geothermal_flux(values)
        self.inflow_temperature(values)
        if not is_guess:
            temperature = self._in_celsius(
                "heat.initial_temperature", self._on_levels(self._first_temperature, values)
            )
        water = self._on_levels(self._first_water, values)
        self._require("heat.initial_water", water, (water >= 0) & (water <= 1), "from 0 to 1")
        excess = np.minimum(temperature - material.melting(values["thickness"]), 0)
        wet = np.minimum(water, material.settings.max_water) * material.latent
        return Thermal(np.where(excess > -1e-6, wet, excess), none, none, is_guess)

    def friction(self, values: dict[str, Any]) -> tuple[Floats, Floats]:
        """The friction law's coefficient, and its Coulomb coefficient."""
        coefficient = self._coefficient(values) * self.scales.get("friction", 1.0)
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
