"""Tells kinds of input file apart by their content, whatever their names."""

import re
from pathlib import Path
from typing import Literal

from icefem.errors import InputError
from icefem.fields.readers.text import check_is_text, read_bytes
from icefem.settings.field import Source

type Format = Literal["NetCDF", "GeoTIFF", "ESRI ASCII", "text"]

FORMATS = (
    "A field is read from NetCDF, GeoTIFF, an ESRI ASCII grid or a text table such as CSV, gzipped or not."
)

_KEYS: dict[str, tuple[Format, ...]] = {
    "column": ("text",),
    "axis_columns": ("text",),
    "against": ("text",),
    "select": ("text",),
    "date_format": ("text",),
    "decimal": ("text", "ESRI ASCII"),
    "variable": ("NetCDF",),
    "year": ("NetCDF",),
    "band": ("NetCDF", "GeoTIFF"),
    "period": ("NetCDF", "text"),
    "hold": ("NetCDF", "text"),
    "shift": ("NetCDF", "text"),
}
"""The keys that only some formats use."""


def format_of(path: Path, source: Source) -> Format:
    """The format of a source's file. Keys that it would ignore are refused."""
    start = read_bytes(path, 400)
    found = _recognise(start)
    if found == "text":
        check_is_text(path, start)
    for key, formats in _KEYS.items():
        if getattr(source, key) is not None and found not in formats:
            raise InputError(f"{key} applies to {' and '.join(formats)} files, but {path} is {found}")
    return found


def _recognise(start: bytes) -> Format:
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return "NetCDF"
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return "GeoTIFF"
    if re.match(rb"\W*n(cols|rows)\s+\d", start.replace(b"\0", b""), re.IGNORECASE):
        return "ESRI ASCII"
    return "text"
