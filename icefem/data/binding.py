"""Binds a field, however it is given, to the points at which it is wanted."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from icefem.arrays import Flags, Floats
from icefem.data.curve import make_axis
from icefem.data.files import along, from_file, holds, part_of
from icefem.data.layered import from_columns, from_layers
from icefem.data.points import Points, Quantity
from icefem.data.readers.formats import FORMATS, format_of
from icefem.data.readers.text import expecting
from icefem.data.readers.times import decimal_years
from icefem.data.sampler import Sampler, Values
from icefem.data.units import conversion, is_amount, natural_conversion
from icefem.errors import InputError, naming
from icefem.formula import OF_THE_STATE, VARIABLES, Formula, parameters, unknown
from icefem.settings.field import FieldLike, Source


def as_source(spec: FieldLike) -> Source:
    """Give any field in its long form."""
    if isinstance(spec, Source):
        return spec
    try:
        return Source.model_validate(dict(spec) if isinstance(spec, Mapping) else {"value": spec})
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"{part}: " for part in first["loc"] if part != "value")
        raise InputError(place + first["msg"].removeprefix("Value error, ")) from None


def sources_of(spec: FieldLike, named: Mapping[str, FieldLike]) -> Iterator[Source]:
    """Give a field, and all the named fields that it is made from."""
    yield (source := as_source(spec))
    names = {each.name for each in parameters(source.value)} if callable(source.value) else set()
    for text in source.value, source.at:
        names |= Formula(text).uses if isinstance(text, str) else set()
    for name in sorted(names & named.keys()):
        yield from sources_of(named[name], {key: each for key, each in named.items() if key != name})


def is_local(spec: FieldLike, named: Mapping[str, FieldLike]) -> bool:
    """Say whether the value at a point needs no other point, so that each rank can bind its own."""
    return not any(
        source.against in (None, "x", "xy") if source.file else isinstance(source.value, np.ndarray)
        for source in sources_of(spec, named)
    )


def bind(spec: FieldLike, points: Points, quantity: Quantity, variables: Iterable[str] = ()) -> Sampler:
    """Prepare a field for sampling. It may depend on x, y, the given variables and the points' named
    fields."""
    allowed = ("x", "y", *variables)
    with naming(quantity.key):
        source = as_source(spec)
        found = _Binder(points, quantity, allowed)(source)
        if others := found.uses - {*allowed}:
            hint = ". Set year to take one time from the file" if found.series and "t" in others else ""
            listed = ", ".join(name for name in allowed if not name.startswith("first_"))
            raise InputError(f"depends on {', '.join(sorted(others))}, but may depend only on {listed}{hint}")
        try:
            convert = conversion(
                None if quantity.units is None else found.units, quantity.units or "", quantity.ice_density
            )
        except InputError as error:
            if source.units is not None:
                raise
            raise InputError(
                f"in {source.file}, {str(error).rstrip('.')}. Set units to replace them."
            ) from None
    uses, key = found.uses - {"x", "y"}, quantity.key
    return replace(found, uses=uses, evaluate=lambda at: convert(found.evaluate(at)), key=key, points=points)


class _Binder:
    """This turns a source into a sampler in its own units. `within` are the named fields being bound."""

    def __init__(
        self, points: Points, quantity: Quantity, allowed: Collection[str], within: tuple[str, ...] = ()
    ):
        self._points, self._quantity, self._allowed, self._within = points, quantity, allowed, within

    def __call__(self, source: Source) -> Sampler:
        points, quantity, value = self._points, self._quantity, source.value
        if source.file is not None:
            with expecting(FORMATS):
                found = self._from_file(source)
            return _as_rate(found, source) if quantity.records == "sum" else found
        value = points.rows_of(value) if isinstance(value, np.ndarray) else value
        if quantity.levels and isinstance(value, np.ndarray) and value.shape[:-1] == (len(points),):
            return from_columns(value, source.units, quantity.levels)
        if source.values:
            name, at = str(source.against), np.array(source.at)
            at = (
                decimal_years(at, source.axis_units)
                if name == "t"
                else conversion(source.axis_units, "m")(at)
            )
            return along(
                make_axis(name, np.sort(at), source), np.array(source.values)[np.argsort(at)], source.units
            )
        if isinstance(value, str):
            return self._from_formula(Formula(value), source.units)
        if callable(value):
            wanted = [
                each for each in parameters(value) if each.name in self._allowed or each.default is each.empty
            ]
            if strange := {each.name for each in wanted} - {*self._allowed, *VARIABLES, *points.named}:
                known = ", ".join([*self._allowed, *points.named])
                raise InputError(
                    f"the function has the unknown parameter {min(strange)!r}. It may have {known}"
                )
            names, call = [each.name for each in wanted], _calling(value, wanted)
            return replace(self._composed(names, call, source.units), broadcasts=False)
        return Sampler(frozenset(), lambda _: np.asarray(value), source.units)

    def _from_formula(
        self, formula: Formula, units: str | None, parts: dict[str, Sampler] | None = None
    ) -> Sampler:
        return self._composed(formula.uses, lambda values: formula(**values), units, parts)

    def _composed(
        self, names: Collection[str], call: Callable[[Values], Floats], units: str | None, parts: Any = None
    ) -> Sampler:
        """Make a function of variables, of named fields, and of any further `parts`."""
        known = [*self._allowed, *VARIABLES, *self._points.named]
        if strange := {*names} - {*known, *(parts or ())}:
            raise unknown("name", min(strange), [*dict.fromkeys([*self._allowed, *self._points.named])])
        parts = {
            name: self._named(name)
            for name in sorted(names)
            if name in self._points.named and name not in (parts or ())
        } | (parts or {})
        own = frozenset(names) - parts.keys()
        return Sampler(
            own.union(*(part.uses for part in parts.values())),
            lambda values: call({**values, **{name: part.evaluate(values) for name, part in parts.items()}}),
            units,
            series=tuple(each for part in parts.values() for each in part.series),
            names_time="t" in own or any(part.names_time for part in parts.values()),
            broadcasts=all(part.broadcasts for part in parts.values()),
            crs=next((part.crs for part in parts.values() if part.crs), None),
        )

    def _named(self, name: str) -> Sampler:
        """Bind a named field once, in icefem's own units, so that its file is read once for all its uses."""
        points, key = self._points, f"fields.{name}"
        if name in self._within:
            raise InputError(f"{key} is made from itself, through {' and '.join(self._within)}")
        if (use := (name, self._quantity.records)) not in points.bound:
            quantity = Quantity(key, None, self._quantity.ice_density, records=self._quantity.records)
            allowed = [*self._allowed, *OF_THE_STATE]
            with naming(key):
                found = _Binder(points, quantity, allowed, (*self._within, name))(
                    as_source(points.named[name])
                )
                convert = natural_conversion(found.units, key, quantity.ice_density)
            points.bound[use] = _named_in_errors(
                key, replace(found, evaluate=lambda at: convert(found.evaluate(at)))
            )
        return points.bound[use]

    def _from_file(self, source: Source) -> Sampler:
        points, quantity = self._points, self._quantity
        if source.formula:
            # A name of the state means the model's own, wherever there is one. So it cannot be done by pixel.
            formula, of_model = Formula(source.formula), {*self._allowed} - {"x", "y"}
            names = formula.uses - (set() if quantity.is_mask else of_model)
            names -= {name for name in names & {"x", "y", *points.named} if not holds(source, name, points)}
            if names != formula.uses or source.at or format_of(source) == "vector":
                parts = {name: self._from_file(part_of(source, name)) for name in sorted(names)}
                return self._from_formula(formula, source.units, parts)
        elevation = self._from_formula(Formula(source.at), None) if isinstance(source.at, str) else None
        layered = from_layers(source, points, quantity, elevation) if elevation or quantity.levels else None
        return layered or from_file(source, points, quantity)


def _as_rate(found: Sampler, source: Source) -> Sampler:
    """Take the amounts of a series as those of each record's month, day or other period."""
    if not (found.series and found.units and is_amount(found.units)):
        return found
    records = found.records_a_year
    if found.units.strip() == "m" and source.units is None and 2 < records < 24:
        raise InputError(
            f'{source.file} has monthly records in "m". Set units = "m/day" if they are means, as '
            'those of ERA5 are, or units = "m/month" if they are sums.'
        )
    periods = {"year": 1, "month": 12, "day": 365.25, "hour": 8766}
    period = next((name for name, count in periods.items() if abs(records / count - 1) < 0.1), None)
    return replace(found, units=f"({found.units})/({period or f'{1 / records:.9f} year'})")


def _named_in_errors(key: str, sampler: Sampler) -> Sampler:
    series = tuple((axis, naming(key)(read)) for axis, read in sampler.series)
    return replace(sampler, evaluate=naming(key)(sampler.evaluate), series=series)


def _calling(function: Callable[..., Any], wanted: list[Any]) -> Callable[[Values], Floats]:
    def evaluate(values: Values) -> Floats:
        # It gets copies, so that a function which works in place cannot move the mesh.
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

    return evaluate


def sample_mask(
    spec: FieldLike,
    points: Points,
    key: str,
    values: Mapping[str, Floats] | None = None,
    fraction: float = 0.5,
) -> Flags:
    """Find where a field has data and is not zero. In a file, it must be so in a `fraction` of the pixels
    there.

    `values` are the variables that it may use.
    """
    source, values = as_source(spec), values or {}
    sampled = bind(source, points, Quantity(key, None, is_mask=True), values)(**values)
    is_raster = source.file and source.against in (None, "x", "xy") and format_of(source) != "vector"
    return sampled > fraction - 1e-6 if is_raster else sampled != 0


def bind_within(
    spec: FieldLike, points: Points, chosen: Flags, quantity: Quantity, variables: Iterable[str]
) -> Sampler:
    """Bind a field that is zero but at the chosen points. It may have gaps, or no meaning, at the others."""
    inner = bind(spec, points.subset(chosen, quantity.key), quantity, variables)

    def evaluate(values: Any) -> Floats:
        whole = np.zeros(len(points))
        whole[chosen] = inner(
            **{name: values[name] if name == "t" else values[name][chosen] for name in inner.uses}
        )
        return whole

    series = _named_in_errors(quantity.key, inner).series
    return replace(inner, points=points, evaluate=evaluate, broadcasts=False, key="", series=series)
