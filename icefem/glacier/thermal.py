"""The heat that the ice holds, and the softness that follows from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icefem.arrays import Floats
from icefem.fields.units import YEAR
from icefem.settings.glacier import Glacier

_KNEE, _GAS_CONSTANT = 263.15, 8.314
_RATE_LAWS = {
    "cuffey-paterson": (np.log(3.5e-25) + np.array([60e3, 115e3]) / _GAS_CONSTANT / _KNEE, (60e3, 115e3)),
    "paterson-budd": (np.log([3.61e-13, 1.73e3]), (60e3, 139e3)),
}
"""Below and above the knee: the log of the prefactor (Pa^-3 s^-1), and the activation energy (J/mol)."""
_SOFTEST_WATER = 0.01
"""A larger share of water softens the ice no further."""


def arrhenius(temperature: Floats, law: str = "cuffey-paterson") -> Floats:
    """The rate factor (Pa^-3 a^-1) at a temperature relative to the melting point (°C)."""
    kelvin, (prefactors, energies) = temperature + 273.15, _RATE_LAWS[law]
    is_cold = kelvin < _KNEE
    return YEAR * np.exp(
        np.where(is_cold, *prefactors) - np.where(is_cold, *energies) / _GAS_CONSTANT / kelvin
    )


@dataclass(frozen=True, eq=False)
class Thermal:
    """The heat in each column, on the mesh's levels from the base up."""

    excess: Floats
    """(nodes, levels): the enthalpy above that of melting, over the heat capacity (K). Below zero it is the
    temperature relative to the melting point."""
    water: Floats
    """Stored at the bed (m of water)."""
    melt: Floats
    """What the bed gained over the last step, under grounded ice (m of ice a year)."""
    is_guess: bool = False
    """Whether it has yet to be made steady."""

    @cached_property
    def homologous_base(self) -> Floats:
        return np.minimum(self.excess[:, 0], 0)

    def packed(self) -> Floats:
        """With a row for each node."""
        return np.column_stack([self.excess, self.water, self.melt])

    @classmethod
    def unpack(cls, rows: Floats) -> "Thermal":
        return cls(rows[:, :-2].copy(), rows[:, -2].copy(), rows[:, -1].copy())

    def moved(self, move: Callable[[Floats], Floats]) -> "Thermal":
        """On other nodes, by a function of nodal arrays."""
        return self.unpack(move(self.packed()))


class Material:
    """The ice of a glacier that has a [heat] table. Arrays are (nodes, levels)."""

    def __init__(self, glacier: Glacier, levels: Floats) -> None:
        assert glacier.heat is not None
        self.settings, self._ice, self.levels = glacier.heat, glacier.ice, levels
        self.capacity = self._ice.density * self.settings.heat_capacity
        """J m^-3 K^-1."""
        self.diffusivity = self.settings.conductivity * YEAR / self.capacity
        """Of cold ice (m^2/a)."""
        self.latent = self.settings.latent_heat / self.settings.heat_capacity
        """The excess of pure water (K)."""
        self.shares = np.convolve(np.diff(levels), [0.5, 0.5])
        """The part of the thickness that each level stands for."""

    def melting_at_base(self, thickness: Floats) -> Floats:
        return -self.settings.melting_slope * self._ice.density * self._ice.gravity * thickness

    def melting(self, thickness: Floats) -> Floats:
        """The melting point (°C)."""
        return np.outer(self.melting_at_base(thickness), 1 - self.levels)

    def fields(self, thermal: Thermal, thickness: Floats) -> dict[str, Floats]:
        """As results have them."""
        temperature = self.melting(thickness) + np.minimum(thermal.excess, 0)
        return {"temperature": temperature, "water_content": self.water_content(thermal)}

    def water_content(self, thermal: Thermal) -> Floats:
        return np.maximum(thermal.excess, 0) / self.latent

    def rate_factor(self, thermal: Thermal) -> Floats:
        wet = 1 + self.settings.water_softening * np.minimum(self.water_content(thermal), _SOFTEST_WATER)
        return wet * arrhenius(np.minimum(thermal.excess, 0), self._ice.rate_law)
