"""The set-ups of MISMIP (Pattyn et al. 2012) and MISMIP3d (Pattyn et al. 2013), in metres, years and pascals.

Leguy et al. (2014) add the connectivity p, kappa and the stiffer steps on the polynomial bed.
"""

from dataclasses import replace
from typing import NamedTuple

from icefem.arrays import Floats
from icefem.reference.marine import MarineIceSheet

YEAR = 31_556_926.0
"""Seconds in a year."""

CONNECTIVITIES = (0.0, 0.25, 0.5, 0.75, 1.0)
"""The values of p in Leguy et al. (2014)."""

KAPPA = 0.5 / (2.0 * 3.1688e-24 * YEAR)
"""The bumps' steepest slope, over their wavelength and the basal ice's rate factor (Pa^3 a/m)."""


def linear_bed(x: Floats) -> Floats:
    """The bed of experiments 1 and 2."""
    return 720 - 778.5 * x / 750e3


def polynomial_bed(x: Floats) -> Floats:
    """The bed of experiment 3, which rises seawards between 974 and 1266 km."""
    square = (x / 750e3) ** 2
    return 729 - 2184.8 * square + 1031.72 * square**2 - 151.72 * square**3


def mismip3d_bed(x: Floats) -> Floats:
    """The bed of MISMIP3d, which does not vary in y."""
    return -100 - x / 1000


LINEAR = MarineIceSheet(
    bed=linear_bed,
    length=1800e3,
    accumulation=0.3,
    friction_coefficient=7.624e6 / YEAR ** (1 / 3),
    kappa=KAPPA,
)
POLYNOMIAL = replace(LINEAR, bed=polynomial_bed)

MISMIP3D = MarineIceSheet(
    bed=mismip3d_bed, length=800e3, accumulation=0.5, friction_coefficient=1e7 / YEAR ** (1 / 3), kappa=KAPPA
)
MISMIP3D_WIDTH = 50e3
MISMIP3D_RATE_FACTOR = 1e-25 * YEAR


def with_leguy_constants(sheet: MarineIceSheet) -> MarineIceSheet:
    """The sheet with the constants of Table 2 in Leguy et al. (2014), in place of the protocol's.

    This ice is denser and grounds further out: on the linear bed, the last step needs a longer domain.
    """
    return replace(sheet, density=916.0, gravity=9.81, friction_coefficient=7.62e6 / YEAR ** (1 / 3))


class Step(NamedTuple):
    """One stage of an experiment."""

    rate_factor: float
    """A (Pa^-3 a^-1)."""
    duration: float
    """Years."""


def linear_steps() -> list[Step]:
    """The advance of experiment 1 and the retreat of experiment 2: 17 steps, with the stiffest ice once."""
    advance = [464.16, 215.44, 100, 46.416, 21.544, 10, 4.6416, 2.1544, 1]
    return [Step(value * 1e-26 * YEAR, 30e3) for value in advance + advance[-2::-1]]


def polynomial_steps(connectivity: float = 0.0) -> list[Step]:
    """The cycle of experiment 3: 13 steps, or 23 for p above 0.5, which takes stiffer ice to cross the sill.

    The protocol gives no duration for the ten added steps, so they get its longer one.
    """
    advance = [(30, 30e3), (25, 15e3), (20, 15e3), (15, 15e3), (10, 15e3), (5, 30e3), (2.5, 30e3)]
    added = [(value, 30e3) for value in (2, 1.5, 1, 0.5, 0.25, 0.5, 1, 1.5, 2, 2.5) if connectivity > 0.5]
    retreat = [(5, 15e3), (10, 15e3), (15, 30e3), (20, 30e3), (25, 30e3), (30, 15e3)]
    return [Step(value * 1e-26 * YEAR, duration) for value, duration in [*advance, *added, *retreat]]
