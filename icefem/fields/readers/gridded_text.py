"""Maps in text files: ESRI ASCII grids, and x y z rows on a grid or scattered."""

import re
from pathlib import Path

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.errors import InputError
from icefem.fields import crs
from icefem.fields.gaps import is_value, mark_gaps
from icefem.fields.readers import cells
from icefem.fields.readers.columns import read_columns
from icefem.fields.readers.raster import Raster
from icefem.fields.readers.table import Table
from icefem.fields.readers.text import read_text
from icefem.settings.field import Source

_HEADER_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcent(?:er|re)|cellsize|dx|dy|nodata_value)\s+(\S+)", re.I
)


def read_esri_ascii(path: Path, source: Source) -> Raster:
    """An ESRI ASCII grid. Its rows run from north to south."""
    text, header, position = read_text(path), {}, 0
    while line := _HEADER_LINE.match(text, position):
        header[line[1].lower().replace("centre", "center")] = float(_numbers([line[2]], path, source)[0])
        position = line.end()
    values = _numbers(text[position:].split(), path, source)
    try:
        shape = header["nrows"], header["ncols"]
        if len(values) != shape[0] * shape[1]:
            raise InputError(
                f"{path} should hold {shape[0]:g} rows of {shape[1]:g}, but has {len(values)} values"
            )
        x, y = _esri_axis(header, "x", int(shape[1])), _esri_axis(header, "y", int(shape[0]))
    except KeyError as error:
        raise InputError(f"the header of {path} has no {error.args[0]}") from None
    if "nodata_value" in header:
        values[is_value(values, header["nodata_value"])] = np.nan
    grid = mark_gaps(values, source.nodata).reshape(len(y), len(x))
    system = source.crs or crs.sidecar_crs(path)
    scale = crs.axis_scale(source.axis_units, system)
    return Raster(
        x * scale, y[::-1] * scale, lambda _, rows, columns: grid[rows, columns], source.units, system
    )


def _numbers(words: list[str], path: Path, source: Source) -> Floats:
    try:
        return np.array(words, dtype=float)
    except ValueError:
        # The format has no thousands marks, so any comma is a decimal one.
        decimal = source.decimal or ("," if any("," in word for word in words) else ".")
        values = [cells.number(word, decimal) for word in words]
    if None in values:
        raise InputError(f"{path}: {words[values.index(None)][:40]!r} is not a number")
    return np.array(values, dtype=float)


def _esri_axis(header: dict[str, float], name: str, count: int) -> Floats:
    step = header.get(f"d{name}") or header["cellsize"]
    centred = f"{name}llcenter" in header
    first = header[f"{name}llcenter"] if centred else header[f"{name}llcorner"] + step / 2
    return first + step * np.arange(count, dtype=float)


def read_xyz(table: Table, source: Source) -> Raster:
    """Rows of x, y and values in any order. They make a grid if they fill most of one."""
    found = read_columns(table, source, 2)
    system = (
        source.crs or crs.sidecar_crs(table.path) or (crs.LONGITUDE_LATITUDE if found.geographic else None)
    )
    coordinates = found.coordinates * crs.axis_scale("m" if source.axis_units else None, system)
    (x, columns), (y, rows) = (_lattice(along) for along in coordinates.T)
    count = len(found.values)
    if (
        min(len(x), len(y)) > 1
        and count >= 0.8 * len(x) * len(y)
        and len(np.unique(rows * len(x) + columns)) == count
    ):
        grid = np.full((len(y), len(x)), np.nan)
        grid[rows, columns] = found.values
        return Raster(x, y, lambda _, rows, columns: grid[rows, columns], found.units, system)
    x, y = coordinates.T
    return Raster(x, y, lambda *_: found.values[None], found.units, system, scattered=True)


def _lattice(positions: Floats) -> tuple[Floats, Indices]:
    """The distinct positions, but for rounding, and which of them each row has.

    Lines that are absent from an otherwise even lattice are put back, so that they count as gaps.
    """
    distinct, index = np.unique(positions, return_inverse=True)
    new = np.append(True, np.diff(distinct) > 1e-7 * np.ptp(distinct))
    distinct, index = distinct[new], (np.cumsum(new) - 1)[index]
    if len(distinct) > 2:
        steps = np.diff(distinct) / np.diff(distinct).min()
        whole = np.round(steps)
        if (
            np.allclose(steps, whole, rtol=1e-3)
            and np.mean(whole == 1) > 0.9
            and whole.sum() < 10 * len(steps)
        ):
            places = np.append(0, np.cumsum(whole)).astype(int)
            return np.interp(np.arange(places[-1] + 1), places, distinct), places[index]
    return distinct, index
