"""Choosing the rows of a table, or the features of a layer, by their attributes."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from icefem.arrays import Flags
from icefem.errors import InputError
from icefem.fields.readers.headers import plain

type Attributes = Mapping[str, Sequence[Any]]
"""A value for each row, by the attribute's name."""


def _key(value: Any) -> float | str:
    """Alike for 7, 7.0 and "7", and in any letter case."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value).strip().casefold()


def _spelt(value: Any) -> str:
    return f"{float(value):.15g}" if isinstance(value, Real) else f'"{value}"'


def _distinct(values: Sequence[Any]) -> list[str]:
    return list(dict.fromkeys(_spelt(value) for value in values if value is not None and value == value))


def selected(attributes: Attributes, select: Mapping[str, Any], count: int) -> Flags:
    """The rows in which each attribute has its value, or one of its list of values."""
    chosen = np.ones(count, dtype=bool)
    for name, wanted in select.items():
        known = name if name in attributes else {plain(each): each for each in attributes}.get(plain(name))
        if known is None:
            raise InputError(f"select: there is no {name!r}, but only {', '.join(attributes) or 'nothing'}.")
        keys, found = [_key(value) for value in attributes[known]], np.zeros(count, dtype=bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            key = _key(value)
            matches = np.array([each == key for each in keys], dtype=bool)
            if not matches.any():
                values = _distinct(attributes[known])
                near = get_close_matches(_spelt(value), values[:50_000], n=5) or values[:5]
                raise InputError(f"select: {known} is never {_spelt(value)}. It has {', '.join(near)}.")
            found |= matches
        chosen &= found
    if not chosen.any():
        raise InputError(f"select: nothing has these values of {' and '.join(select)} together.")
    return chosen


def example(attributes: Attributes) -> str | None:
    """The key that would choose the first row, by the attribute that tells most rows apart."""
    values = {name: _distinct(column) for name, column in attributes.items()}
    name = max(values, key=lambda name: len(values[name]), default=None)
    if name is None or len(values[name]) < 2:
        return None
    return f"select = {{ {name if name.isidentifier() else _spelt(name)} = {values[name][0]} }}"
