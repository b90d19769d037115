"""Where the ice and its heat came from and went."""

from dataclasses import astuple, dataclass
from typing import Self


@dataclass(frozen=True)
class _Totals:
    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True))
        )


@dataclass(frozen=True)
class Budget(_Totals):
    """Volumes of ice (m^3, or m^2 on a flowline)."""

    smb: float = 0.0
    """Gained at the surface. Ablation counts only where there was ice to take."""
    melt: float = 0.0
    outflow: float = 0.0
    calved: float = 0.0
    added: float = 0.0
    """Made from nothing, where round-off would leave a negative thickness."""
    inflow: float = 0.0
    """Brought in where the velocity or the thickness is prescribed."""
    imposed: float = 0.0
    """Gained by a script's own changes to the thickness."""

    @property
    def net(self) -> float:
        return self.smb - self.melt - self.outflow - self.calved + self.added + self.inflow + self.imposed


@dataclass(frozen=True)
class Energy(_Totals):
    """Parts of the ice's enthalpy, above that of dry ice at 0 °C (J, or J/m on a flowline)."""

    first: float = 0.0
    """What it had at the start."""
    strain: float = 0.0
    friction: float = 0.0
    geothermal: float = 0.0
    latent: float = 0.0
    """Taken by the water that melted at the bed or drained to it, and given back by what froze."""
    surface: float = 0.0
    """Conducted through the surface, and carried through it by snow and ablation."""
    ocean: float = 0.0
    carried: float = 0.0
    """With ice that crossed a wall or the base, that calved, or that a script imposed."""
