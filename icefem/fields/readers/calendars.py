"""CF time coordinates as decimal years."""

import re
import warnings

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.units import YEAR, conversion

_DAYS = {"360_day": 360, "365_day": 365, "noleap": 365, "366_day": 366, "all_leap": 366}


def decimal_years(times: Floats, units: str | None, calendar: str = "standard") -> Floats:
    """Times as years, where 2000.0 is the start of 1 January 2000 in the file's own calendar."""
    calendar = calendar.lower()
    units = (units or "year").strip()
    if re.match(r"days? as %Y%m%d", units):  # CDO's dates, with the part of the day after the point.
        starts = [_dates(np.array([time % 1]), _origin(f"{int(time):08d}"), calendar)[0] for time in times]
        return np.array(starts)
    step, since, origin = (*re.split(r"(?i)\s+(since|after|from)\s+", units, maxsplit=1), "", "")[:3]
    if past := re.fullmatch(r"(?i)(.*?)[ _](BP|ago|before[ _]present)", step):
        return -conversion(past[1], "year")(times)
    step = "year" if re.fullmatch(r"(?i)(common|calendar|decimal|model)[ _]years?|1", step) else step
    years = conversion(step, "year")(times)
    if not since:
        return years
    origin = _origin(origin)
    try:
        start = _dates(np.zeros(1), origin, calendar)[0]
        if conversion(step, "year").factor > 0.05:  # Months and years are equal parts of any calendar.
            return start + years
        if calendar in _DAYS:
            return start + years * YEAR / (86400 * _DAYS[calendar])
        return start + years if calendar == "none" else _dates(years * YEAR / 86400, origin, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(f"cannot read times in {units!r} with the calendar {calendar!r}: {error}") from None


def _origin(text: str) -> str:
    """A reference date as cftime reads it."""
    packed = re.fullmatch(r"(\d{4})(0[1-9]|1[0-2])([0-3]\d)(?:[T ]?(\d\d)(\d\d)?(\d\d)?Z?$)?([T ].*)?", text)
    if packed:
        clock = packed[7] or " " + ":".join(part or "00" for part in packed.groups()[3:6])
        return f"{packed[1]}-{packed[2]}-{packed[3]}{clock}"
    date = re.fullmatch(r"(-?\d+)(?:[-/.](\d\d?))?(?:[-/.](\d\d?))?((?:[T ,Z].*)?)", text)
    if not date:
        raise InputError(f"cannot read the date {text!r} in the time units. Write it as 2000-01-31.")
    return f"{date[1]}-{date[2] or 1}-{date[3] or 1}{date[4]}"


def _dates(days: Floats, origin: str, calendar: str) -> Floats:
    import cftime

    calendar = "proleptic_gregorian" if calendar == "none" else calendar
    years = []
    # Models count through a year zero, of which CF disapproves in some calendars.
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
        for date in cftime.num2date(days, f"days since {origin}", calendar, has_year_zero=True):
            start, end = (
                cftime.datetime(year, 1, 1, calendar=calendar, has_year_zero=True)
                for year in (date.year, date.year + 1)
            )
            years.append(date.year + (date - start) / (end - start))
    return np.array(years)
