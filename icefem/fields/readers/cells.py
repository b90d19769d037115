"""The cells of a text table: how a line splits into them, and how each spells a number."""

import csv
import math
import re
from collections.abc import Iterable

from icefem.errors import InputError
from icefem.fields.readers.dates import CLOCK, WORDED, is_date

SEPARATORS = (";", "\t", "|", ",", " ")
"""In order of preference. A space stands for any run of white space."""

_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity)|n/?a|n\.a\.|null|none|nodata|missing|[-?.*\u2013\u2014]+|#\S+"
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_QUIET_GROUPING = re.compile(r"(?<=\d)['\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_WORD = re.compile(
    rf"""(?:{WORDED}|\d[-/.\d]{{5,9}}(?= {CLOCK}))(?: {CLOCK})?(?!\S)"""
    r"""|"[^"]*"|'[^']*'|(?:\S|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d)))+""",
    re.IGNORECASE,
)


def split(line: str, separator: str) -> list[str]:
    """A line's cells, without quotes and padding."""
    if separator == " ":
        cells = _WORD.findall(line)
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    if separator == ";":
        cells = [
            re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "\u00a0", cell) if " " in cell else cell for cell in cells
        ]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def number(cell: str, decimal: str) -> float | None:
    """A cell's value: NaN if it marks a gap, and None if it is not a number with this decimal mark."""
    text = _QUIET_GROUPING.sub("", cell.lower()).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if _MISSING.fullmatch(text):
        return math.nan
    grouping = "," if decimal == "." else "."
    if grouping in text and not _GROUPED[decimal].fullmatch(text):
        return None
    text = text.replace(grouping, "").replace(",", ".").replace("d", "e")
    # Fortran drops the letter before an exponent of three digits.
    text = re.sub(r"(\.\d+)([-+]\d{3})$", r"\1e\2", text)
    return float(text) if _NUMBER.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(
        value is not None and not math.isnan(value) for value in (number(cell, "."), number(cell, ","))
    )


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return is_number(cell) or is_date(cell)


def is_text(cell: str) -> bool:
    return number(cell, ".") is None and number(cell, ",") is None and not is_date(cell)


def find_separator(lines: list[str]) -> str:
    """The separator that turns most of these lines into numbers."""

    def score(separator: str) -> float:
        rows = [[cell for cell in split(line, separator) if cell] for line in lines]
        found = sum(1 - sum(map(is_text, row)) / len(row) for row in rows if len(row) > 1)
        # Spaces also occur inside cells, so they must do clearly better than a separator of its own.
        return 0.9 * found if separator == " " else found

    return max(SEPARATORS, key=score) if any(map(score, SEPARATORS)) else " "


def find_decimal(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """The decimal mark of cells, given with their line numbers. It is never guessed from 1,234 alone."""
    doubtful = None
    for line, cell in cells:
        if "," not in cell and "." not in cell:
            continue
        with_point, with_comma = number(cell, "."), number(cell, ",")
        if (with_point is None) != (with_comma is None):
            return "." if with_comma is None else ","
        if is_number(cell) and ("," in cell or separator == ";"):
            doubtful = doubtful or (line, cell)
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: {doubtful[1]!r} may have a decimal mark or a thousands mark. "
            'Set decimal = "," or decimal = ".", or save the file without thousands marks.'
        )
    return "."
