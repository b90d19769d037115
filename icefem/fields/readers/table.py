"""Text tables of numbers, with any usual separator, and with a header or none."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.errors import InputError, InputWarning
from icefem.fields.readers import cells
from icefem.fields.readers.headers import COMMENT, find_header, name_and_units, plain
from icefem.fields.readers.selection import Attributes, selected
from icefem.fields.readers.text import UnknownFormat, read_text

type Line = tuple[int, str]
"""A line's number, from 1, and its text."""

_END_COMMENT = re.compile(r"\s+(#(?![A-Z/0]+[!?]|N/A)|!|//).*")
_IDENTIFIER = re.compile(r"(.*[ _]|f|object|rgi|glims|wgms|shape)?id|index|no|nr|row|point|vertex[ _]?index")


@dataclass(frozen=True)
class Table:
    """The numbers in a text file."""

    path: Path
    values: Floats
    """(rows, columns). NaN in empty cells, and throughout a column of text."""
    lines: Indices
    """Where each row is in the file, from 1."""
    names: tuple[str, ...] = ()
    """The header's name for each column. Empty without a header."""
    labels: dict[int, list[str]] = field(default_factory=dict)
    """The cells of each column of text or dates. A gap is empty."""

    def index(self, column: int | str) -> int:
        """Of a column that is given by its position from 1, or by its name in any letter case."""
        width = self.values.shape[1]
        if isinstance(column, str) or (column > width and str(column) in self.names):
            return self._named(str(column))
        if not 0 < column <= width:
            raise InputError(f"{self.path} has {width} column(s), so no column {column}")
        return column - 1

    def find(self, column: int | str) -> int:
        """The same, for a column that must hold numbers."""
        index = self.index(column)
        if index in self.labels:
            first = next(filter(None, self.labels[index]), "")[:40]
            raise InputError(f"column {column!r} of {self.path} holds text, such as {first!r}")
        return index

    def name(self, index: int) -> str:
        """A column's name in lower case, without its units."""
        return name_and_units(self.names[index])[0].lower() if index < len(self.names) else ""

    def matching(self, pattern: str) -> list[int]:
        """The columns with such names, once spaces, hyphens and underscores are left out."""
        return [index for index in range(len(self.names)) if re.fullmatch(pattern, plain(self.name(index)))]

    def is_identifier(self, index: int) -> bool:
        """Whether a column only numbers or names its rows."""
        return index in self.labels or _IDENTIFIER.fullmatch(self.name(index)) is not None

    def first_column(self) -> int:
        """The first that is no identifier."""
        return next((index for index in range(self.values.shape[1]) if not self.is_identifier(index)), 0)

    def units(self, index: int) -> str | None:
        """The units in a name such as "bed (m)" or "smb_mm_we_per_yr"."""
        return name_and_units(self.names[index])[1] if self.names else None

    def warn_of_units(self, index: int, key: str) -> None:
        message = f"{self.path}: {self.names[index]!r} names no known units, so none are applied"
        warnings.warn(f"{message}. Set {key} if it has any.", InputWarning, stacklevel=2)

    @property
    def attributes(self) -> Attributes:
        return {
            name: self.labels.get(index) or self.values[:, index].tolist()
            for index, name in enumerate(self.names)
        }

    def where(self, select: Mapping[str, Any] | None) -> "Table":
        """The rows in which named columns have these values."""
        if not select:
            return self
        try:
            rows = np.flatnonzero(selected(self.attributes, select, len(self.values)))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        labels = {index: [column[row] for row in rows] for index, column in self.labels.items()}
        return replace(self, values=self.values[rows], lines=self.lines[rows], labels=labels)

    def _named(self, column: str) -> int:
        if not self.names:
            raise InputError(f"{self.path} has no header, so give column {column!r} by its position from 1")
        for spellings, wanted in (
            (self.names, column),
            ([plain(name) for name in self.names], plain(column)),
            ([plain(self.name(index)) for index in range(len(self.names))], plain(column)),
        ):
            found = [index for index, name in enumerate(spellings) if name == wanted]
            if len(found) > 1:
                raise InputError(f"{self.path} has several columns named {column!r}. Give a position from 1.")
            if found:
                return found[0]
        raise InputError(
            f"{self.path} has no column {column!r}. It has {', '.join(filter(None, self.names))}."
        )


def read_table(path: Path | str, decimal: str | None = None, text: str | None = None) -> Table:
    """Read a table. Titles, comments, blank lines and closing notes are skipped; a bad number is an error.

    `text` is the file's, if it has been read.
    """
    numbered = enumerate((read_text(path) if text is None else text).split("\n"), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t\u00a0\f,;|"')]
    try:
        return _parse(Path(path), lines, decimal)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _parse(path: Path, lines: list[Line], decimal: str | None) -> Table:
    content = [
        (number, _END_COMMENT.sub("", text) if "#" in text or "!" in text or "//" in text else text)
        for number, text in lines
        if not COMMENT.match(text)
    ]
    sample = [text for _, text in content[:: max(1, len(content) // 100)] if re.search(r"\d", text)]
    separator = cells.find_separator(sample)
    if separator == "\t" and _aligned_with_tabs(sample):
        separator = " "
    body = _body(path, content, separator)
    crossed = _crossed_header(body, separator)
    body = body[1:] if crossed else body
    values, labels = _numbers(body, separator, decimal)
    above = [text for number, text in lines if number < body[0][0]]
    names = (crossed + [""] * values.shape[1])[: values.shape[1]] if crossed else []
    names = names or find_header(above, separator, values.shape[1])
    if (
        not names
        and body[0][1].startswith('"')
        and (names := find_header(above[-1:], separator, values.shape[1] - 1))
    ):
        names = ["", *names]  # R's header has no entry for its quoted row names.

    # Spreadsheets leave empty columns at the sides, and pandas and R put unnamed row numbers first.
    unnamed = [index for index in range(values.shape[1]) if not names or not names[index]]
    empty = [index for index in unnamed if index not in labels and np.isnan(values[:, index]).all()]
    used = [index for index in range(values.shape[1]) if index not in empty]
    kept = list(range(used[0], used[-1] + 1))
    counts = values[0, 0] < 1000 and (np.diff(values[:, 0]) == 1).all()  # Years are no row numbers.
    if names and not names[0] and kept[0] == 0 and len(kept) > 2 and counts and not crossed:
        kept = kept[1:]
    labels = {new: labels[old] for new, old in enumerate(kept) if old in labels}
    numbers = np.array([number for number, _ in body])
    return Table(
        path, values[:, kept], numbers, tuple(names[index] for index in kept) if names else (), labels
    )


def _crossed_header(body: list[Line], separator: str) -> list[str]:
    """A first row that names its columns by numbers, such as elevations. Only its empty corner tells."""
    first, *others = (cells.split(text, separator) for _, text in body[:50])
    rest = first[1:] if len(first) > 2 else []
    if first[0] or not (rest and others) or not all(map(cells.is_datum, rest)) or len(set(rest)) < len(rest):
        return []
    return first if all(row[0] for row in others) else []


def _aligned_with_tabs(sample: list[str]) -> bool:
    """Whether tabs only pad the columns, so that two in a row do not enclose an empty cell."""
    rows = [text for text in sample if all(map(cells.is_datum, text.split()))]
    padded = any("\t\t" in text.strip() or len(text.split()) > text.count("\t") + 1 for text in rows)
    ragged = len({text.count("\t") for text in rows}) > 1
    return (padded or ragged) and len({len(text.split()) for text in rows}) == 1


def _body(path: Path, content: list[Line], separator: str) -> list[Line]:
    """The lines from the first row of numbers to the last. A damaged row at either end stays in."""
    sample = [cells.split(text, separator) for _, text in content[:: max(1, len(content) // 100)]]
    shapes = [tuple(index for index, cell in enumerate(row) if cells.is_datum(cell)) for row in sample]
    counts = Counter(shape for shape in shapes if shape)
    if not counts:
        raise UnknownFormat("found no rows of numbers")
    numeric = max(counts, key=lambda shape: (counts[shape] * len(shape), len(shape)))
    width = len(sample[shapes.index(numeric)])

    def is_row(position: int) -> bool:
        row = cells.split(content[position][1], separator)
        shared = [row[index] for index in numeric if index < len(row)]
        enough = len(shared) >= min(2, len(numeric))
        return enough and any(map(cells.is_datum, shared)) and not any(map(cells.is_text, shared))

    def is_damaged(position: int, last: bool) -> bool:
        row = cells.split(content[position][1], separator)
        shared = [row[index] for index in numeric if index < len(row)]
        if not shared:
            return False
        if last and all(map(cells.is_number, row)):
            return True
        # A header may name columns by year, but the first name is a word.
        begins_like_number = re.match(r"[-+.]?\d", shared[0]) is not None
        numbers = sum(map(cells.is_datum, row))
        return (
            begins_like_number and len(row) >= width and numbers >= (1 if len(row) == width else len(row) / 2)
        )

    first = next(filter(is_row, range(len(content))), None)
    if first is None:
        raise UnknownFormat("found no rows of numbers")
    last = next(filter(is_row, reversed(range(len(content)))))
    while first > 0 and is_damaged(first - 1, last=False):
        first -= 1
    while last + 1 < len(content) and is_damaged(last + 1, last=True):
        last += 1
    for position in (first - 1, last + 1):
        row = cells.split(content[position][1], separator) if 0 <= position < len(content) else []
        lead, *rest = [row[index] for index in numeric] if len(row) == width else [""]
        # A word before its first number makes a row look like a header or a closing note.
        if rest and all(map(cells.is_datum, rest)) and re.search(r"(?<![\w-])-?\d[\d.,]*$", lead):
            above = cells.split(content[position - 1][1], separator) if 0 < position < first else []
            if len(above) == width and all(map(cells.is_text, above)):
                first -= 1
            elif not cells.is_datum(lead):
                message = (
                    f"{path}: line {content[position][0]} is not read as numbers, since it has {lead!r}."
                )
                warnings.warn(message, InputWarning, stacklevel=2)
    # Files that were joined together repeat their header.
    header = content[first - 1][1] if first else None
    return [line for line in content[first : last + 1] if line[1] != header]


def _numbers(body: list[Line], separator: str, decimal: str | None) -> tuple[Floats, dict[int, list[str]]]:
    if decimal != "," and separator != ";":
        try:
            delimiter = None if separator == " " else separator
            values = np.loadtxt([text for _, text in body], delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            pass  # Not plain numbers throughout: go cell by cell, which also finds the line at fault.
        else:
            if np.isfinite(values).any():
                return np.where(np.isfinite(values), values, np.nan), {}

    rows = _rows(body, separator)
    decimal = decimal or cells.find_decimal(((line, cell) for line, row in rows for cell in row), separator)
    columns, labels = [], {}
    for index in range(len(rows[0][1])):
        column = [cells.number(row[index], decimal) for _, row in rows]
        faults = [(line, row[index]) for (line, row), got in zip(rows, column, strict=True) if got is None]
        numbers = sum(value is not None and value == value for value in column)
        wordless = numbers and any(not re.search(r"[^\W\d]", cell) for _, cell in faults)
        if faults and (
            numbers >= len(faults) or wordless or any(cells.is_number(cell) for _, cell in faults)
        ):
            line, cell = faults[0]
            mark = f" with the decimal mark {decimal!r}" if cells.is_number(cell) else ""
            raise InputError(f"line {line}, column {index + 1}: {cell[:40]!r} is not a number{mark}")
        if faults:
            labels[index] = [
                "" if got != got else row[index] for (_, row), got in zip(rows, column, strict=True)
            ]
        columns.append([None] * len(rows) if faults else column)
    values = np.array(columns, dtype=float).T
    if not np.isfinite(values).any():
        raise UnknownFormat("found no columns of numbers")
    return np.where(np.isfinite(values), values, np.nan), labels


def _rows(body: list[Line], separator: str) -> list[tuple[int, list[str]]]:
    rows = [(line, cells.split(text, separator)) for line, text in body]
    filled = [len(row) - next((back for back, cell in enumerate(row[::-1]) if cell), 0) for _, row in rows]
    usual = Counter(len(row) for _, row in rows).most_common(1)[0][0]
    width = min(usual, max(filled))
    for (line, row), count in zip(rows, filled, strict=True):
        if len(row) < width or count > width:
            hint = (
                ". Commas cannot mark both decimals and columns" if separator == "," and count > width else ""
            )
            raise InputError(f"line {line} has {count} column(s), but other rows have {width}{hint}")
    return [(line, row[:width]) for line, row in rows]
