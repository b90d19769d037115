"""Binds a field, however it is given, to the points at which it is wanted."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.curve import make_axis
from icefem.fields.files import Evaluator, Recipe, along, from_file
from icefem.fields.layered import from_columns, from_layers
from icefem.fields.points import Points, Quantity
from icefem.fields.readers.calendars import decimal_years
from icefem.fields.readers.formats import FORMATS
from icefem.fields.readers.text import expecting
from icefem.fields.units import conversion
from icefem.formula import OF_HEAT, VARIABLES, Formula, parameters
from icefem.settings.field import FieldLike, Source


@dataclass(frozen=True)
class Sampler:
    """A field at fixed points. Call it with at least the variables that it uses."""

    key: str
    points: Points
    uses: frozenset[str]
    """The variables beyond x and y on which it depends."""
    evaluate: Evaluator
    knots: Callable[[float, float], Floats] | None = None
    """If the field is piecewise linear in time: the years between two at which it may bend."""
    broadcasts: bool = False
    """Whether `evaluate` can take a column of times."""
    units: str | None = None
    """Those in which the field was given, if it has any."""
    period: float | None = None
    """The years after which a series repeats."""

    def __call__(self, **values: Any) -> Floats:
        """A new array with a finite value for each point."""
        if missing := self.uses - values.keys():
            raise TypeError(f"{self.key} needs {', '.join(sorted(missing))}")
        if not len(self.points):
            return np.empty(0)
        with naming(self.key):
            result = self.evaluate({**values, "x": self.points.x, "y": self.points.y})
            if result.shape not in ((), (len(self.points),)):
                raise InputError(
                    f"has values of shape {result.shape}, but there are {len(self.points)} points"
                )
            result = np.full(len(self.points), result, dtype=float)
            if not np.isfinite(result).all():
                when = f" when t = {values['t']:g}" if "t" in self.uses else ""
                raise InputError(
                    f"is not a finite number at {self.points.describe(~np.isfinite(result))}{when}"
                )
        return result

    def series(self, times: Floats, values: Mapping[str, Any]) -> Floats:
        """The field as (times, points), or as (times, 1) if it is known to be the same at every point."""
        if self.broadcasts:
            with naming(self.key):
                rows = self.evaluate({**values, "t": times[:, None], "x": self.points.x, "y": self.points.y})
            if rows.ndim == 2 and np.isfinite(rows).all():
                return rows
        return np.array([self(**{**values, "t": time}) for time in times.tolist()])


def bind(spec: FieldLike, points: Points, quantity: Quantity, variables: Iterable[str] = ()) -> Sampler:
    """Prepare a field for sampling. It may depend on x, y and the given variables."""
    allowed = {"x", "y", *variables}
    with naming(quantity.key):
        source = as_source(spec)
        levels, value = quantity.levels, source.value
        if source.file is not None:
            with expecting(FORMATS):
                layered = None if levels is None else from_layers(source.file, source, points, quantity)
                recipe = layered or from_file(source.file, source, points, quantity)
        elif levels is not None and isinstance(value, np.ndarray) and value.shape[:-1] == (len(points),):
            recipe = from_columns(value, source.units, levels)
        else:
            recipe = _from_curve(source) if source.values else _from_value(source, allowed)
        uses, axis = recipe.uses, recipe.axis
        if uses - allowed:
            hint = ". Set year to take one time from the file" if source.file and not source.against else ""
            hint += (
                ". The basal temperature needs a [heat] table" if uses & {*OF_HEAT} and "t" in allowed else ""
            )
            raise InputError(
                f"depends on {', '.join(sorted(uses - allowed))}, but may depend only on "
                f"{', '.join(name for name in VARIABLES if name in allowed)}{hint}"
            )
        try:
            convert = conversion(
                None if quantity.units is None else recipe.units, quantity.units or "", quantity.ice_density
            )
        except InputError as error:
            if source.units is not None:
                raise
            raise InputError(
                f"in {source.file}, {str(error).rstrip('.')}. Set units to replace them."
            ) from None
    return Sampler(
        quantity.key,
        points,
        uses - {"x", "y"},
        lambda values: convert(recipe.evaluate(values)),
        axis.knots if axis and axis.name == "t" else None,
        recipe.broadcasts,
        recipe.units,
        source.period,
    )


def is_local(spec: FieldLike) -> bool:
    """Whether the value at a point needs no other point, so that each rank can bind its own."""
    source = as_source(spec)
    if source.file is not None:
        return source.against not in (None, "x", "xy")
    return not isinstance(source.value, np.ndarray)


def as_source(spec: FieldLike) -> Source:
    """Any field in its long form."""
    if isinstance(spec, Source):
        return spec
    try:
        return Source.model_validate(dict(spec) if isinstance(spec, Mapping) else {"value": spec})
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"{part}: " for part in first["loc"] if part != "value")
        raise InputError(place + first["msg"].removeprefix("Value error, ")) from None


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Put a key before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}" if key else str(error)) from error.__cause__


def _from_value(source: Source, allowed: set[str]) -> Recipe:
    value = source.value
    if isinstance(value, str):
        formula = Formula(value)
        return Recipe(formula.uses, lambda values: formula(**values), source.units, broadcasts=True)
    if callable(value):
        return Recipe(*_from_function(value, allowed), source.units)
    return Recipe(frozenset(), lambda values: np.asarray(value), source.units)


def _from_function(function: Callable[..., Any], allowed: set[str]) -> tuple[frozenset[str], Evaluator]:
    wanted = [each for each in parameters(function) if each.name in allowed or each.default is each.empty]

    def evaluate(values: Mapping[str, Any]) -> Floats:
        # Copies, so that a function which works in place cannot move the mesh.
        given = {each.name: np.array(values[each.name], dtype=float)[()] for each in wanted}
        leading = [given.pop(each.name) for each in wanted if each.kind is each.POSITIONAL_ONLY]
        try:
            result = function(*leading, **given)
        except Exception as error:
            raise InputError(f"the function raised {type(error).__name__}: {error}") from error
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            return np.ma.asarray(result, dtype=float).filled(np.nan)
        except (TypeError, ValueError):
            raise InputError(f"the function returned {type(result).__name__}, not real numbers") from None

    return frozenset(each.name for each in wanted), evaluate


def _from_curve(source: Source) -> Recipe:
    name = str(source.against)
    at = np.array(source.at)
    at = decimal_years(at, source.axis_units) if name == "t" else conversion(source.axis_units, "m")(at)
    order = np.argsort(at)
    return along(make_axis(name, at[order], source), np.array(source.values)[order], source.units)
