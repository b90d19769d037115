"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError

type Cell = tuple[int, str]
"""A line's number, and a cell of that line."""

_MONTHS = (
    "jan(?:uary?|v|vier|naio)?|gen(?:naio)?|ene(?:ro)?",
    "feb(?:ruary?|braio|rero)?|f[ée]vr?(?:ier)?",
    "mar(?:ch|s|zo)?|märz?|mrz",
    "apr(?:ile?)?|avr(?:il)?|abr(?:il)?",
    "mayo?|mai|mag(?:gio)?",
    "jun(?:e|io?)?|juin|giu(?:gno)?",
    "jul(?:y|io?)?|juil(?:let)?|lug(?:lio)?",
    "aug(?:ust)?|ao[ûu]t|ago(?:sto)?",
    "sep(?:t|tember|tembre|tiembre)?|set(?:tembre)?",
    "o[ck]t(?:ober|obre|ubre)?|ott(?:obre)?",
    "nov(?:ember|embre|iembre)?",
    "d[ée][csz](?:ember|embre)?|dic(?:embre|iembre)?",
)
"""In English, German, French, Italian and Spanish."""
_MONTH = rf"(?:{'|'.join(_MONTHS)})\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d:\d\d)|[-+]\d{4})?"
WORDED = rf"(?:{_DAY} )?{_MONTH},? \d{{4}}|{_MONTH} {_DAY},? \d{{4}}"
"""The spellings with spaces that can be told from separate cells."""
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<day>{WORDED}"
    r"|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?)\d\d(?:\d\d)?"
    r"|\d{4}[-/\u2013]\d\d?(?:\d\d)?|\d\d?[-/]\d{4}|\d{8}(?=t)"
    rf"|(?:{_DAY}[-/ ]?)?{_MONTH}[-/ ]?\d\d(?:\d\d)?|\d{{4}}[-/ ]{_MONTH}(?:[-/ ]\d\d?)?)"
    rf"(?:(?:t|_|,? +)(?P<clock>{CLOCK})|t(?P<packed>\d{{2,6}}z?))?",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/]|\. ?)(\d\d?)(?:[-/]|\. ?)(\d{4})")
_TWO_YEARS = re.compile(r"(\d{4})[-/\u2013](\d\d|\d{4})")


def is_date(cell: str) -> bool:
    """Whether a cell has the shape of one."""
    return 5 < len(cell) < 60 and _DATE.fullmatch(cell) is not None


def month_number(name: str) -> int | None:
    return next(
        (number for number, names in enumerate(_MONTHS, 1) if re.fullmatch(rf"(?i)({names})\.?", name)), None
    )


def decimal_year(date: datetime) -> float:
    """2000.0 is the start of 1 January 2000."""
    if date.tzinfo:
        date = date.astimezone(UTC).replace(tzinfo=None)
    start, last = datetime(date.year, 1, 1), datetime(date.year, 12, 31)
    return date.year + (date - start).total_seconds() / (86400 * ((last - start).days + 1))


def read_dates(column: Sequence[Cell], date_format: str | None) -> Floats:
    """A column as decimal years, with NaN for an empty cell. A month stands for its first day.

    A balance year such as 2000/01 stands for the year in which it ends.
    """
    filled = [(line, cell) for line, cell in column if cell]
    pairs = [_TWO_YEARS.fullmatch(cell) for _, cell in filled]
    if not date_format and all(pair and str(int(pair[1]) + 1).endswith(pair[2]) for pair in pairs):
        return np.array([int(cell[:4]) + 1.0 if cell else np.nan for _, cell in column])
    day_first = False if date_format else _is_day_first(filled)
    years = []
    for line, cell in column:
        try:
            date = cell and (_by_format(cell, date_format) if date_format else _by_shape(cell, day_first))
            years.append(decimal_year(date) if isinstance(date, datetime) else np.nan)
        except InputError as error:
            raise InputError(f"line {line}: {cell[:40]!r} {error}") from None
        except (ValueError, OverflowError, re.error):
            hint = f" of the form {date_format}" if date_format else ". If it is one, set date_format"
            raise InputError(f"line {line}: {cell[:40]!r} is not a date{hint}.") from None
    return np.array(years)


def _is_day_first(column: Sequence[Cell]) -> bool:
    """It is never guessed: some date must settle it."""
    found = [(line, match) for line, cell in column if (match := _YEAR_LAST.search(cell))]
    days, months = ([(line, match) for line, match in found if int(match[at]) > 12] for at in (1, 3))
    if days and months:
        raise InputError(
            f"line {days[0][0]}: {days[0][1][0]!r} has its day first, but {months[0][1][0]!r} on line "
            f"{months[0][0]} has its month first."
        )
    doubtful = [(line, match) for line, match in found if int(match[1]) != int(match[3])]
    if doubtful and not (days or months):
        line, match = doubtful[0]
        forms = (match[2].join(parts) for parts in (("%d", "%m", "%Y"), ("%m", "%d", "%Y")))
        raise InputError(
            "line {}: does {!r} have its day or its month first? "
            'Set date_format = "{}" or date_format = "{}".'.format(line, match[0], *forms)
        )
    return not months


def _at_clock(day: datetime, match: Any) -> datetime:
    from dateutil import parser

    clock = match["clock"] or match["packed"]
    return parser.parse(f"{day.date().isoformat()}T{clock.upper()}") if clock else day


def _by_format(cell: str, date_format: str) -> datetime:
    """The format may leave out a time of day."""
    if (match := _DATE.fullmatch(cell)) and not re.search("%[HIaA]", date_format):
        return _at_clock(datetime.strptime(match["day"], date_format), match)
    return datetime.strptime(cell, date_format)


def _by_shape(cell: str, day_first: bool) -> datetime:
    if not (match := _DATE.fullmatch(cell)):
        raise ValueError(cell)
    text = re.sub(r"(?i)(?<=\d)(st|nd|rd|th)", "", match["day"])
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    years = [word for word in words if word.isdigit() and len(word) == 4]
    if len(years) != 1:
        raise InputError('has no one year of four digits. Set date_format, such as "%d/%m/%y" or "%d-%b-%y".')
    others = [word for word in words if word != years[0]]
    # The month comes first, once a name or a leading day has been allowed for.
    if not others[-1].isdigit() or (others[0].isdigit() and day_first and words[0] != years[0]):
        others.reverse()
    month, day = month_number(others[0]) or int(others[0]), int(others[1]) if others[1:] else 1
    return _at_clock(datetime(int(years[0]), month, day), match)
