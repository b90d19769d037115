"""Units as glaciologists, CF and udunits spell them.

The expression is parsed here, because pint reads neither "m-2" nor "m^-1/3". pint knows the names.
"""

import functools
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError

YEAR = 31_556_926.0
"""Seconds."""
WATER_DENSITY = 1000.0
MAX_LENGTH = 200

_DIMENSIONS = ("[length]", "[mass]", "[time]", "[temperature]")
_WATER = re.compile(
    r"(?:(?<=m)|(?<![a-z]))(?:of )?"
    r"(?:[ls]we|w\.? ?e\.?(?:q\.?)?|(?:liquid )?water(?:[ -]eq(?:uivalent|uiv|\.)?\.?)?)(?![a-z])",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"(?:(?<=m)|(?<![a-z]))(?:(?:of )?(?:i\.? ?e\.?(?:q\.?)?|ice(?:[ -]eq(?:uivalent|uiv|\.)?\.?)?)"
    r"|a\.? ?s\.? ?l\.?|above (?:mean )?sea level)(?![a-z])",
    re.IGNORECASE,
)
_FRACTION = r"[-+]?\d+(?:\.\d+)?(?:/\d+(?![\d.]))?"
_EXPONENT = re.compile(rf" ?\^ ?(?:\( ?({_FRACTION}) ?\)|({_FRACTION}))|({_FRACTION})")
_ATOM = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)|([^\W\d]+|%)")
_TYPOGRAPHY = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\u2212·⋅{}[]_", "0123456789--**()() ", "$")
_KINDS_OF_YEAR = re.compile(r"(?i)\b(common|leap|julian|gregorian|sidereal|tropical) years?(?![a-z])")
_SCALES = {
    r"(°|deg(rees?)? ?)?(c|celsius)": (1.0, 0.0),
    r"(°|deg(rees?)? ?)?(k|kelvins?)": (1.0, -273.15),
    r"(°|deg(rees?)? ?)?(f|fahrenheit)": (5 / 9, -160 / 9),
}
"""Temperature scales, each with the factor and offset that give Celsius."""


@dataclass(frozen=True)
class Conversion:
    """A change of units."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Any) -> Floats:
        return np.asarray(values, dtype=float) * self.factor + self.offset


@dataclass(frozen=True)
class _Unit:
    size: float
    """In SI."""
    powers: tuple[float, ...] = (0, 0, 0, 0)
    """Of length, mass, time and temperature."""

    def times(self, other: "_Unit", exponent: float = 1) -> "_Unit":
        powers = tuple(
            mine + exponent * theirs for mine, theirs in zip(self.powers, other.powers, strict=True)
        )
        return _Unit(self.size * other.size**exponent, powers)

    def matches(self, other: "_Unit") -> bool:
        # Loose enough for 0.333 to stand for a third.
        return np.allclose(self.powers, other.powers, rtol=0, atol=2e-3)


class UnknownUnits(InputError):
    """Text that cannot be read as units at all."""


def conversion(given: str | None, wanted: str, ice_density: float = 910.0) -> Conversion:
    """From the given units to the wanted ones. Mass per area and water equivalent become ice."""
    if given is None or given.strip() == wanted:
        return Conversion()
    if len(given) > MAX_LENGTH:
        raise UnknownUnits(f"the units have {len(given):,} characters, and the limit is {MAX_LENGTH}")
    if wanted == "degC":
        for pattern, (factor, offset) in _SCALES.items():
            if re.fullmatch(pattern, given.strip().lower().replace("_", " ").replace("℃", "°c")):
                return Conversion(factor, offset)
        raise InputError(f"the units {given!r} are not a temperature. Use degC or K.")
    source, target = _parse(given), _parse(wanted)
    as_ice = source.times(_density(ice_density), -1)
    for candidate in (source, as_ice) if target.powers[:2] == (1, 0) else (source,):
        if candidate.matches(target):
            return Conversion(candidate.size / target.size)
    per_year = any(unit.times(_name("year"), -1).matches(target) for unit in (source, as_ice))
    hint = f' If they are per year, write units = "{given}/a".' if per_year else ""
    shown = re.sub(r"(\.\d{3})\d+", r"\1", wanted) or "a pure number"
    raise InputError(f"the units {given!r} cannot be converted to {shown}.{hint}")


def may_be_water(units: str) -> bool:
    """Whether units are a length or a speed that does not say of what."""
    if _WATER.search(units) or _REMARK.search(units):
        return False
    try:
        return _parse(units).powers[:2] == (1, 0)
    except UnknownUnits:
        return False


def as_described(units: str, standard_name: str, long_name: str) -> str:
    """A variable's units, marked as water or as ice if its names say which.

    In CF, a rate of land ice is one of ice unless it has lwe in its name.
    """
    described = f"{standard_name} {long_name}"
    if re.search(r"(?i)(?<![a-z])(lwe|w\.e)(?![a-z])|water[ _-]eq", described):
        return f"{units} w.e." if may_be_water(units) else units
    if re.search(
        r"(?i)land_ice\w*_rate|tendency_of_land_ice|ice[ _-]eq|\bm(eters?|etres?)? of ice", described
    ):
        return f"{units} ice" if may_be_water(units) else units
    return units


def _density(size: float) -> _Unit:
    return _Unit(size, (-3, 1, 0, 0))


def _parse(units: str) -> _Unit:
    text = units.translate(_TYPOGRAPHY).replace("**", "^")
    text = _KINDS_OF_YEAR.sub(lambda kind: f"{kind[1].lower()}_year", text)
    text, water = _WATER.subn(" ", text)
    text = re.sub(r"\(\s*\)", " ", _REMARK.sub(" ", text))
    text = re.sub(r"(?i)\bper\b|\ba(?= year)", "/", " ".join(text.split()))
    text = re.sub(r"(?<=[A-Za-z)]) (?=-\d)", "", text)
    # A count of days or hours, as in mm/3hr or m 365days-1, is one unit.
    text = re.sub(r"(?<=[ /])(\d+) ?(days?|d|hours?|hrs?|h|years?|yrs?)(?![a-z])", r"(\1 \2)", text)
    if text.lower() in ("-", "none", "unitless", "dimensionless"):
        text = ""
    try:
        unit, rest = _product(text)
        if rest or not 0 < unit.size < math.inf:
            raise ValueError("check the brackets and numbers")
    except (ValueError, ArithmeticError) as error:
        raise UnknownUnits(f"cannot read the units {units!r}: {error}") from None
    return unit.times(_density(WATER_DENSITY)) if water else unit


def _product(text: str) -> tuple[_Unit, str]:
    """Read factors up to a closing bracket or the end. A slash divides by the next factor alone."""
    product = _Unit(1.0)
    while (text := text.lstrip(" *.")) and not text.startswith(")"):
        sign = -1 if text.startswith("/") else 1
        text = text.removeprefix("/").lstrip()
        if text.startswith("("):
            factor, text = _product(text[1:])
            if not text:
                raise ValueError("a bracket is not closed")
            text = text[1:]
        elif atom := _ATOM.match(text):
            factor, text = _Unit(float(atom[1])) if atom[1] else _name(atom[2]), text[atom.end() :]
        else:
            raise ValueError(
                f"a unit should come before {text!r}" if text else "a unit should follow the slash"
            )
        exponent = 1.0
        if power := _EXPONENT.match(text):
            above, _, below = (power[1] or power[2] or power[3]).partition("/")
            exponent, text = float(above) / float(below or 1), text[power.end() :]
        product = product.times(factor, sign * exponent)
    return product, text


def _name(name: str) -> _Unit:
    # pint's year is the Julian one.
    if year := re.fullmatch(r"(k|kilo|M)?(?:a|y|(?i:yrs?|years?|annum|an|jahr))", name):
        return _Unit(YEAR * {None: 1, "M": 1e6}.get(year[1], 1e3), (0, 0, 1, 0))
    if name.lower() in ("mo", "mon", "mth", "month", "months"):
        return _Unit(YEAR / 12, (0, 0, 1, 0))
    if metre := re.fullmatch(r"(k|kilo)?(?:m|meters?|metres?)", name.replace("Mm", "?").lower()):
        return _Unit(1e3 if metre[1] else 1.0, (1, 0, 0, 0))
    common = {"pa": "Pa", "kpa": "kPa", "mpa": "MPa", "kg": "kg", "mm": "mm", "cm": "cm", "s": "s"}
    spellings = [name] if name in ("mPa", "Mm") else [common.get(name.lower(), name), name.lower()]
    for spelling in spellings:
        if unit := _look_up(spelling):
            return unit
    raise ValueError(f"{name!r} is not a known unit")


def _look_up(name: str) -> _Unit | None:
    import pint

    try:
        base = _registry().Quantity(1.0, name).to_base_units()
    except (pint.PintError, ValueError, TypeError):
        return None
    if not set(base.dimensionality) <= set(_DIMENSIONS):
        return None
    return _Unit(float(base.magnitude), tuple(base.dimensionality.get(each, 0) for each in _DIMENSIONS))


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
