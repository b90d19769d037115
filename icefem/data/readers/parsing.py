"""Find the table of numbers in a text file, under any title, and the rows that name its columns."""

import csv
import re
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.data.readers.table import Table
from icefem.data.readers.text import UnknownFormat, read_text
from icefem.data.readers.times import CLOCK, WORDED, is_date
from icefem.errors import InputError, warn

_SEPARATORS = (";", "\t", "|", ",", " ")
"""They are in order of preference. A space stands for any run of white space."""
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//)+(?i:\s*(columns?|fields|variables)\s*[:=])?")
_END_COMMENT = re.compile(r"\s+(#(?![A-Z/0]+[!?]|N/A)|!|//).*")
_WORD = re.compile(
    rf"""(?:{WORDED}|\d[-/.\d]{{5,9}}(?= {CLOCK}))(?: {CLOCK})?(?!\S)"""
    r"""|"[^"]*"|'[^']*'|(?:\S|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d)))+""",
    re.IGNORECASE,
)
_GAP = r"(?i)|[-+]?(nan|inf|infinity)|n/?a|n\.a\.|null|none|nodata|missing|[-?.*\u2013\u2014]+|#\S+"
_SUMMARY = re.compile(
    r"(?i)((grand|sub) ?)?(totals?|totale|sum|summe|somme|gesamt|mean|average|mittel(wert)?):?"
)
"""A spreadsheet's last rows begin so, and are no data."""
_UNIT = re.compile(
    r"[(\[].*[)\]]|-?|1|([kcm]?m|met(er|re)s?|a|yr|years?|kg|[kM]?Pa|K|deg\w*|°C?|(?i:[ymd]{2,4}))(\W.*)?"
)


def _split(lines: dict[int, str], separator: str) -> dict[int, list[str]]:
    """Give each row's cells, by the number of its last line. A quoted cell may have several lines."""
    if separator == " ":
        return {line: _WORD.findall(text) for line, text in lines.items()}
    reader, numbers = csv.reader(lines.values(), delimiter=separator, skipinitialspace=True), list(lines)
    return dict((numbers[reader.line_num - 1], row) for row in reader)  # noqa: C402


class _Cells:
    """Lines as a grid of cells, with a row for each of `lines`."""

    def __init__(self, lines: dict[int, str], separator: str) -> None:
        import pandas

        rows = _split(lines, separator)
        self.lines, self.widths = np.array(list(rows)), np.array([len(row) for row in rows.values()])
        grid = np.array(list(zip_longest(*rows.values(), fillvalue="")), dtype=object).T
        self._codes, distinct = pandas.factorize(grid.ravel())
        self._codes, words = self._codes.reshape(grid.shape), pandas.Series(distinct, dtype=object)
        # pandas knows plain numbers at once. Only the other cells need a closer look.
        self._is_plain = np.isfinite(pandas.to_numeric(words, errors="coerce").to_numpy(float))
        self._odd = words[~self._is_plain].str.strip().str.strip("\"'").str.strip()
        self._words, self._spaced = words.where(self._is_plain, self._odd), " " * (separator == ";")
        self.text = self._words.to_numpy()[self._codes]
        self.is_gap = self._where(self._odd.str.fullmatch(_GAP))
        self.is_number = np.isfinite(self.numbers(".")) | np.isfinite(self.numbers(",", only_odd=True))
        self.is_datum = self.is_number | self._where(self._odd.map(is_date))
        self.is_text = ~self.is_datum & ~self.is_gap

    def _where(self, odd: Any) -> Flags:
        return odd.reindex(self._words.index, fill_value=False).to_numpy(bool)[self._codes]

    def numbers(self, decimal: str, *, only_odd: bool = False) -> Floats:
        """Give the cells' values with this decimal mark, and NaN for those that are no such numbers."""
        group, found = "," if decimal == "." else ".", np.full(len(self._words), np.nan)
        words = self._odd if decimal == "." or only_odd else self._words
        words = words.str.replace(
            rf"(?<=\d)['\u2019\u00a0\u202f\u2009{self._spaced}](?=\d{{3}}(?!\d))", "", regex=True
        )
        words = words.str.lower().str.replace("[\u2212\u2013]", "-", regex=True).str.strip()
        # Fortran drops the letter before an exponent of three digits.
        words = words.str.replace(r"([.,]\d+)([-+]\d{3})$", r"\1e\2", regex=True).str.replace("d", "e")
        whole = rf"(\d+|[1-9]\d{{0,2}}(\{group}\d{{3}})+(?!.*e))"
        words = words[
            words.str.fullmatch(rf"[-+]?({whole}(\{decimal}\d*)?|\{decimal}\d+)(e[-+]?\d+)?").astype(bool)
        ]
        found[words.index] = words.str.replace(group, "").str.replace(",", ".").astype(float)
        if decimal == ".":
            found[self._is_plain] = self._words[self._is_plain].astype(float)
        return np.where(np.isfinite(found), found, np.nan)[self._codes]


def _separator(lines: dict[int, str]) -> str:
    """Give the separator that turns most of these lines into numbers."""
    sample = {
        line: text for line, text in list(lines.items())[:: len(lines) // 100 + 1] if re.search(r"\d", text)
    }
    sample = {line: text for line, text in sample.items() if text.count('"') % 2 == 0} or {0: "0"}
    cells, scores = {each: _Cells(sample, each) for each in _SEPARATORS}, {}
    for separator, found in cells.items():
        filled = (found.text != "").sum(axis=1)
        # Spaces also occur inside cells, so they must do clearly better than a separator of its own.
        scores[separator] = ((filled > 1) * (1 - found.is_text.sum(axis=1) / filled.clip(1))).sum() * (
            1 - (separator == " ") / 10
        )
    best = max(scores, key=scores.__getitem__) if any(scores.values()) else " "
    # Tabs may only pad the columns, so that two in a row do not enclose an empty cell.
    rows = cells[" "].is_datum.sum(axis=1) == cells[" "].widths
    texts, widths = np.array(list(sample.values()))[rows], cells[" "].widths[rows]
    tabs = np.char.count(texts, "\t")
    is_padded = any("\t\t" in text.strip() for text in texts) or (widths > tabs + 1).any() or len({*tabs}) > 1
    return " " if best == "\t" and is_padded and len({*widths}) == 1 else best


def _body(path: Path, cells: _Cells) -> Flags:
    """Find the rows from the first of numbers to the last. A damaged row at either end stays in."""
    sample = cells.is_datum[:: len(cells.lines) // 1000 + 1]
    shapes, firsts, counts = np.unique(sample, axis=0, return_index=True, return_counts=True)
    usual = np.lexsort((shapes.sum(axis=1), counts * shapes.sum(axis=1)))[-1]
    numeric = np.flatnonzero(shapes[usual])
    width = cells.widths[:: len(cells.lines) // 1000 + 1][firsts[usual]]
    is_long = (numeric < cells.widths[:, None]).sum(axis=1) >= min(2, len(numeric))
    rows = np.flatnonzero(
        is_long & cells.is_datum[:, numeric].any(axis=1) & ~cells.is_text[:, numeric].any(axis=1)
    )
    if not len(rows):
        raise UnknownFormat("found no rows of numbers")

    def is_damaged(row: int) -> bool:
        """A header may name columns by year, but its first name is a word."""
        count, found = cells.is_datum[row].sum(), cells.widths[row]
        if row > rows[-1] and found > numeric[0] and cells.is_number[row].sum() == found:
            return True
        return (
            bool(re.match(r"[-+.]?\d", cells.text[row, numeric[0]]))
            and found >= width
            and count >= (1 if found == width else found / 2)
        )

    first, last = rows[[0, -1]]
    while first > 0 and is_damaged(first - 1):
        first -= 1
    while last + 1 < len(cells.lines) and is_damaged(last + 1):
        last += 1
    while last > first and any(map(_SUMMARY.fullmatch, cells.text[last, : numeric[0]])):
        if cells.text[last, : numeric[0]].tolist() in cells.text[first:last, : numeric[0]].tolist():
            break  # It is a label that other rows have too.
        last -= 1
    # A word before its first number makes a row look like a header or a closing note.
    for row in {first - 1, last + 1} & {*range(len(cells.lines))} if len(numeric) > 1 else ():
        lead = cells.text[row, numeric[0]]
        if (
            cells.widths[row] == width
            and cells.is_datum[row, numeric[1:]].all()
            and re.search(r"(?<![\w-])-?\d[\d.,]*$", lead)
        ):
            if 0 < row < first and cells.is_text[row - 1].sum() == cells.widths[row - 1] == width:
                first -= 1
            elif not cells.is_datum[row, numeric[0]]:
                warn(f"{path}: line {cells.lines[row]} is not read as numbers, since it has {lead!r}.")
    body = np.isin(np.arange(len(cells.lines)), np.arange(first, last + 1))
    # Files that were joined together repeat their header.
    return body & (cells.text != cells.text[first - 1]).any(axis=1) if first else body


def _decimal(cells: _Cells, body: Flags, separator: str) -> str:
    """Give the decimal mark. It is never guessed from 1,234 alone."""
    has_comma = cells._where(cells._odd.str.contains(","))[body] & cells.is_number[body]
    if not has_comma.any() and separator != ";":
        return "."
    with_point, with_comma = (cells.numbers(mark)[body] for mark in ".,")
    for row, column in np.argwhere(np.isnan(with_point) != np.isnan(with_comma))[:1]:
        return "." if np.isnan(with_comma[row, column]) else ","
    for row, column in np.argwhere(np.abs(with_point - with_comma) > 0)[:1]:
        raise InputError(
            f"line {cells.lines[body][row]}: {cells.text[body][row, column]!r} may have a decimal mark or a "
            'thousands mark. Set decimal = "," or decimal = ".", or save the file without thousands marks.'
        )
    return "."


def _values(
    cells: _Cells, body: Flags, separator: str, decimal: str | None
) -> tuple[Floats, dict[int, list[str]]]:
    """Give the numbers, and the cells of each column of text or dates."""
    text, lines, widths = cells.text[body], cells.lines[body], cells.widths[body]
    filled = text.shape[1] - (text != "")[:, ::-1].argmax(axis=1)
    width = min(np.bincount(widths).argmax(), filled.max())
    for row in np.flatnonzero((widths < width) | (filled > width))[:1]:
        hint = ". Commas cannot mark both decimals and columns" * bool(
            separator == "," and filled[row] > width
        )
        raise InputError(f"line {lines[row]} has {filled[row]} column(s), but other rows have {width}{hint}")
    decimal = decimal or _decimal(cells, body, separator)
    values, labels, is_number = cells.numbers(decimal)[body, :width], {}, cells.is_number[body]
    faults = np.isnan(values) & ~cells.is_gap[body, :width]
    for column in np.flatnonzero(faults.any(axis=0)).tolist():
        rows, count = np.flatnonzero(faults[:, column]), np.isfinite(values[:, column]).sum()
        is_wordless = count and any(not re.search(r"[^\W\d]", cell) for cell in text[rows, column])
        if count >= len(rows) or is_wordless or is_number[rows, column].any():
            mark = f" with the decimal mark {decimal!r}" * bool(is_number[rows[0], column])
            raise InputError(
                f"line {lines[rows[0]]}, column {column + 1}: {text[rows[0], column][:40]!r} "
                f"is not a number{mark}"
            )
        values[:, column] = np.nan
        labels[column] = np.where(cells.is_gap[body, column], "", text[:, column]).tolist()
    if not np.isfinite(values).any():
        raise UnknownFormat("found no columns of numbers")
    return values, labels


def _names(text: str, separator: str, width: int) -> list[str]:
    """Split a line into a name for each column, if that can be done."""
    comment = _COMMENT.match(text)
    text = text[comment.end() :] if comment else text
    tries = [(mark, _split({0: text}, mark).get(0, [])) for mark in (separator, *_SEPARATORS)]
    # Names may hold single spaces or bracketed units, and a date and its time of day are one cell.
    spaced = re.split(r"\s{2,}", text.strip()), re.findall(r"\S+?\s*[(\[][^)\]]*[)\]]|\S+", text)
    for mark, names in (
        *tries,
        *(("", each) for each in (*spaced, re.sub(r"(?i)\b(date)\s+time\b", r"\1", text).split())),
    ):
        names = [name.strip().strip("\"'").strip() for name in names]
        # A header may also name columns that are empty in every row.
        if not any(names[width:]) or (mark == separator != " " and not comment and all(names[1:])):
            names = names[:width]
        if len(names) == width and sum(map(bool, names)) >= min(2, width):
            words = _Cells({0: "\x1f".join(names).replace('"', "")}, "\x1f")
            if any(re.search(r"[^\W\d]", name) for name in words.text[words.is_text]):
                return names
    return []


def _headers(above: list[str], separator: str, width: int) -> list[list[str]]:
    """Give the rows of names above the numbers, the likeliest first, each with the units from a row of
    those."""
    found = [
        (bool(_COMMENT.match(text)), names)
        for text in above[:-21:-1]
        if (names := _names(text, separator, width))
    ]
    if not found and above and separator == "," and not _COMMENT.match(above[-1]):
        names = above[-1].split(",")
        if 1 < len(names) < width <= 2 * len(names) and not any(" " in name.strip() for name in names):
            raise InputError(
                f"the header has {len(names)} names, but the rows have {width} columns. "
                "Commas cannot mark both decimals and columns."
            )
    if found[1:] and all(map(_UNIT.fullmatch, found[0][1])):
        units = [cell.strip("()[]") if cell != "-" else "" for cell in found[0][1]]
        return [
            [
                f"{name} ({unit})" if unit and f"({unit})" not in name else name
                for name, unit in zip(names, units, strict=True)
            ]
            for _, names in found[1:]
        ]
    return [names for _, names in sorted(found, key=lambda each: each[0])]


def _parse(path: Path, lines: dict[int, str], decimal: str | None) -> Table:
    content = {line: _END_COMMENT.sub("", text) for line, text in lines.items() if not _COMMENT.match(text)}
    separator = _separator(content)
    cells = _Cells(content or {0: "-"}, separator)
    body = _body(path, cells)
    # A first row may name its columns by numbers, such as elevations. Only its empty corner tells, unless
    # every column has a name above it.
    first, *others = np.flatnonzero(body)[:50]
    top = cells.text[first, : cells.widths[first]].tolist()
    is_crossed: Any = bool(
        others and top[2:] and not top[0] and len({*top}) == len(top) and all(cells.text[others, 0])
    )
    above = [text for line, text in lines.items() if line < cells.lines[first]]
    is_crossed = is_crossed and not (above and all(_names(above[-1], separator, len(top)) or [""]))
    body[first] = not (is_crossed := is_crossed and cells.is_datum[first, 1 : len(top)].all())
    (values, labels) = _values(cells, body, separator, decimal)
    width = values.shape[1]
    headers = [(top + [""] * width)[:width]] if is_crossed else _headers(above, separator, width)
    if not headers and content[cells.lines[first]].startswith('"'):  # R has no name for its quoted row names.
        headers = [["", *names] for names in _headers(above[-1:], separator, width - 1)]

    # Spreadsheets leave empty columns at the sides, and pandas and R put unnamed row numbers first.
    names = headers[0] if headers else [""] * width
    used = [at for at in range(width) if names[at] or at in labels or not np.isnan(values[:, at]).all()]
    kept = list(range(used[0], used[-1] + 1))
    counts = values[0, 0] < 1000 and (np.diff(values[:, 0]) == 1).all()  # Years are no row numbers.
    kept = (
        kept[1:]
        if headers and not names[0] and kept[0] == 0 and kept[2:] and counts and not is_crossed
        else kept
    )
    labels = {new: labels[old] for new, old in enumerate(kept) if old in labels}
    named, *aliases = [tuple(names[at] for at in kept) for names in headers] or [()]
    return Table(path, values[:, kept], cells.lines[body], named, labels, tuple(aliases))


def read_table(path: Path | str, decimal: str | None = None, text: str | None = None) -> Table:
    """Read a table. Titles, comments, blank lines and closing notes are skipped; a bad number is an error.

    `text` is the file's, if it has been read.
    """
    numbered = enumerate((read_text(path) if text is None else text).split("\n"), start=1)
    try:
        return _parse(
            Path(path), {line: each for line, each in numbered if each.strip(' \t\u00a0\f,;|"')}, decimal
        )
    except (InputError, csv.Error) as error:
        raise (type(error) if isinstance(error, InputError) else InputError)(f"{path}: {error}") from None
