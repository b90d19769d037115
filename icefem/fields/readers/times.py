"""Which columns of a text table give the time, and the years that they stand for."""

import re
from datetime import datetime, timedelta

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.readers import dates
from icefem.fields.readers.calendars import decimal_years
from icefem.fields.readers.table import Table
from icefem.fields.units import UnknownUnits
from icefem.settings.field import Source

_YEAR = r"years?|yr|yyyy|jahr|ann[ée]e|anno|año"
_DATE = r"date|datum|fecha|datetime|timestamp|yyyymm(dd)?"
_TIME = rf"t|time|zeit|(dec(imal)?|cal(endar)?|hydro(logical)?|balance|model|water)?({_YEAR}|{_DATE})(ad|ce)?"
_PARTS = {"month": "month|mon|mo|mm|monat|mois", "day": "day|dy|dd|tag|jour", "doy": "doy|dayofyear"}
_SPREADSHEET_DAYS = 'axis_units = "days since 1899-12-30"'


def read_times(table: Table, source: Source) -> tuple[Floats, list[int]]:
    """The year of each row, or NaN, and the columns that say it."""
    index = table.index(source.axis_columns[0]) if source.axis_columns else _time_column(table)
    parts = {part: found[0] for part, names in _PARTS.items() if (found := table.matching(names))}
    is_unit = "day" not in parts and table.name(parts.get("month", index)) == "mm"
    parts = parts if {"month", "doy"} & parts.keys() and not is_unit else {}
    used = [index, *parts.values(), *table.matching(_TIME)]
    try:
        if index in table.labels:
            return dates.read_dates(_with_clock(table, index), source.date_format), used
        values = table.values[:, index]
        composed = parts and index in table.matching(_YEAR) and not (values % 1 > 0).any()
        if composed and not (source.axis_columns or source.axis_units):
            return _from_parts(table, values, parts), used
        return _from_numbers(table, index, source), used
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def _time_column(table: Table) -> int:
    named = table.matching(_TIME)
    dated = [index for index, cells in table.labels.items() if any(map(dates.is_date, cells))]
    numeric = [index for index in named if index not in table.labels]
    first = table.first_column()
    if not numeric and first not in table.labels and re.search(f"time|{_YEAR}|date", table.name(first)):
        numeric = [first]
    distinct = [index for index in numeric if len(np.unique(table.values[:, index])) == len(table.values)]
    if not distinct and len(dated) > 1 and len(set(dated) & set(named)) != 1:
        choices = ", ".join(table.names[index] if table.names else str(index + 1) for index in dated)
        raise InputError(f"{table.path} has several columns of dates. Set axis_columns to one of: {choices}.")
    # A first column of text that is full of digits is a date in a spelling of its own.
    odd = [0] if 0 in table.labels and re.search(r"\d\D+\d{4}|\d{4}\D+\d", table.labels[0][0]) else []
    return [*distinct, *(index for index in dated if index in named), *dated, *numeric, *named, *odd, first][
        0
    ]


def _with_clock(table: Table, index: int) -> list[dates.Cell]:
    """A column of dates, with the times of day from the next column if it has them."""
    cells, clocks = table.labels[index], table.labels.get(index + 1, [])
    if clocks and all(re.fullmatch(dates.CLOCK, clock, re.IGNORECASE) for clock in clocks):
        cells = [cell and f"{cell} {clock}" for cell, clock in zip(cells, clocks, strict=True)]
    return list(zip(table.lines.tolist(), cells, strict=True))


def _from_parts(table: Table, years: Floats, parts: dict[str, int]) -> Floats:
    def column(part: str) -> list[float]:
        if parts.get(part) in table.labels:
            return [dates.month_number(name) or np.nan for name in table.labels[parts[part]]]
        return table.values[:, parts[part]].tolist() if part in parts else [1] * len(years)

    found = []
    days = column("day" if "day" in parts and "month" in parts else "doy")
    by_year = "doy" in parts and not ("day" in parts and "month" in parts)
    for line, year, month, day in zip(table.lines, years, column("month"), days, strict=True):
        try:
            start = datetime(int(year), 1, 1) if by_year else datetime(int(year), int(month), int(day))
            found.append(dates.decimal_year(start + timedelta(days=day - 1 if by_year else day % 1)))
        except (ValueError, OverflowError):
            raise InputError(
                f"line {line}: year {year:g}, month {month:g}, day {day:g} is no date."
            ) from None
    return np.array(found)


def _from_numbers(table: Table, index: int, source: Source) -> Floats:
    values = table.values[:, index]
    known = ~np.isnan(values)
    units = source.axis_units or table.units(index)
    digits = ["" if np.isnan(value) else f"{value:.15g}" for value in values]
    date_format = source.date_format
    if not date_format and (not units or re.fullmatch("(?i)yyyymm(dd)?", units)):
        month, day = r"[12]\d{3}(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
        is_date = index in table.matching(_DATE) or bool(units)
        if all(re.fullmatch(rf"({month}{day})?", text) for text in digits):
            date_format = "%Y%m%d"
        elif is_date and all(re.fullmatch(f"({month})?", text) for text in digits):
            date_format = "%Y%m"
        elif is_date and (values[known] > 5000).any():
            raise InputError(
                f"{table.names[index]!r} holds numbers such as {values[known].max():.15g}. Set date_format, "
                f'or axis_units = "years", or for a spreadsheet\'s own days, {_SPREADSHEET_DAYS}.'
            )
    if date_format:
        return dates.read_dates(list(zip(table.lines.tolist(), digits, strict=True)), date_format)
    years = values.copy()
    try:
        years[known] = decimal_years(values[known], units)
    except UnknownUnits:
        if source.axis_units:
            raise
        if not re.fullmatch(r"(?i)AD|CE|y{4}(\.y+)?|decimal", str(units)):
            table.warn_of_units(index, "axis_units")
    return years
