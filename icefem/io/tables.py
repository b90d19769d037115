"""The text results: surface.csv, timeseries.csv, regions.csv and summary.json."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.io.atomic import replacing, writing
from icefem.io.records import Snapshot, slabs

type Cell = float | str | None


def write_surface(path: Path, snapshot: Snapshot, names: Iterable[str]) -> None:
    """Write those of these fields that the snapshot has, with a row for each point, sorted by y and then
    x."""
    columns = dict(zip("xy", snapshot.points.T, strict=False))
    columns |= {name: snapshot.fields[name] for name in names if name in snapshot.fields}
    order = np.lexsort(snapshot.points.T)
    with replacing(path) as stream:
        stream.write(_line(columns))
        for rows in slabs(len(order)):
            stream.write(_lines(np.column_stack([each[order[rows]] for each in columns.values()]).tolist()))


class Timeseries:
    """A CSV file that grows by the rows of one time at once. Its first row's keys are the columns.

    With `keep_until`, it continues an existing file from the last row whose `time` is no later than that.
    """

    def __init__(self, path: Path, keep_until: float | None = None) -> None:
        self._path = path
        self._columns: list[str] = []
        self.last_time: float | None = None
        self._sizes = 0, 0
        """The file's size without the rows of its last time, and with them."""
        if keep_until is not None and path.is_file():
            columns, rows = _read_rows(path)
            if columns and "time" not in columns:
                raise InputError(f"Cannot continue {path}, because it has no time column.")
            if columns:
                time = columns.index("time")
                kept = [row for row in rows if (row[time] or 0) <= keep_until]
                self._rewrite(columns, kept)
                self.last_time = kept[-1][time] if kept else None

    def append(self, *rows: Mapping[str, Cell]) -> None:
        """Add rows of one time, in place of the last if those have the same.

        None, or a missing key, leaves its cell empty. A new key adds a column.
        """
        if added := [name for name in rows[0] if name not in self._columns]:
            earlier = _read_rows(self._path)[1] if self._columns else []
            self._rewrite(self._columns + added, [old + [None] * len(added) for old in earlier])
        time: Any = rows[0].get("time")
        lines = b"".join(_line(_plain(row.get(name)) for name in self._columns) for row in rows)
        place = self._sizes[0 if time is not None and time == self.last_time else 1]
        self._sizes = place, place
        with writing(self._path), self._path.open("ab") as stream:
            stream.truncate(place)
            stream.write(lines)
        self._sizes, self.last_time = (place, place + len(lines)), time

    def _rewrite(self, columns: list[str], rows: list[list[Any]]) -> None:
        times = [row[columns.index("time")] if "time" in columns else index for index, row in enumerate(rows)]
        last = times.index(times[-1]) if rows else 0
        with replacing(self._path) as stream:
            stream.write(_line(columns))
            stream.writelines(map(_line, rows[:last]))
            before = stream.tell()
            stream.writelines(map(_line, rows[last:]))
            after = stream.tell()
        self._columns, self._sizes = columns, (before, after)


def write_table(path: Path, rows: Sequence[Mapping[str, Cell]]) -> None:
    """Write a whole table at once. A missing key leaves its cell empty."""
    columns = dict.fromkeys(name for row in rows for name in row)
    with replacing(path) as stream:
        stream.write(_line(columns))
        stream.writelines(_line(_plain(row.get(name)) for name in columns) for row in rows)


def read_timeseries(path: Path) -> dict[str, Floats]:
    """Give the columns of a `Timeseries` file, with NaN for empty cells."""
    columns, rows = _read_rows(path)
    return {name: np.array([row[index] for row in rows], float) for index, name in enumerate(columns)}


def by_region(rows: Iterable[Mapping[str, Any]]) -> dict[str, dict[str, Floats]]:
    """Give the columns of each region's rows, with NaN for empty cells."""
    found: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        found.setdefault(row["region"], []).append(row)
    return {
        region: {name: np.array([row[name] for row in own], float) for name in own[0] if name != "region"}
        for region, own in found.items()
    }


def read_regions(path: Path) -> dict[str, dict[str, Floats]]:
    columns, rows = _read_rows(path)
    return by_region(dict(zip(columns, row, strict=True)) for row in rows)


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    """Write strict JSON, in which NaN and infinity become null."""
    text = json.dumps(_strict(summary), indent=2, allow_nan=False)
    with replacing(path) as stream:
        stream.write(f"{text}\n".encode())


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _strict(value: Any) -> Any:
    match value := _plain(value):
        case Mapping():
            return {key: _strict(item) for key, item in value.items()}
        case list() | tuple():
            return [_strict(item) for item in value]
        case float() if not math.isfinite(value):
            return None
        case Path():
            return str(value)
    return value


def _line(values: Iterable[Cell]) -> bytes:
    return _lines([values])


def _lines(rows: Iterable[Iterable[Cell]]) -> bytes:
    """Write numbers in the fewest digits that read back exactly."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _read_rows(path: Path) -> tuple[list[str], list[list[Any]]]:
    """Give the header and rows, without a last line that a crash left unfinished."""
    try:
        content = path.read_bytes()
        complete = content[: content.rfind(b"\n") + 1].decode("utf-8-sig")
        columns, *rows = [row for row in csv.reader(io.StringIO(complete)) if row] or [[]]
        if any(len(row) != len(columns) for row in rows):
            raise ValueError("its rows differ in length")
        return columns, [
            [cell if name == "region" else _number(cell) for name, cell in zip(columns, row, strict=True)]
            for row in rows
        ]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"Cannot read the time series {path}: {error}.") from error


def _number(cell: str) -> float | None:
    if not cell:
        return None
    return int(cell) if cell.removeprefix("-").isdigit() else float(cell)
