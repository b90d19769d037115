"""Text files as people save them."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from icefem.errors import InputError

MAX_BYTES = 2**30
"""The largest file that is read whole, after unzipping."""

_GZIP = b"\x1f\x8b"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"GRIB\0": "a GRIB file",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"%PDF": "a PDF file",
    b"\x93NUMPY": "a NumPy file",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"SQLite format 3": "a GeoPackage or a database",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"II*\0": "a TIFF file",
    b"MM\0*": "a TIFF file",
    b"BZh9": "compressed by bzip2",
    b"\xfd7zXZ": "compressed by xz",
}


class UnknownFormat(InputError):
    """A file of another kind than its reader's."""


@contextmanager
def expecting(formats: str) -> Iterator[None]:
    """Tell a file of an unknown format which are read."""
    try:
        yield
    except UnknownFormat as error:
        raise InputError(f"{error}. {formats}") from None


def read_text(path: Path | str) -> str:
    """The text of a file, gzipped or not, with plain line ends and no byte-order mark.

    What is neither UTF-8, UTF-16 nor UTF-32 is read as Windows-1252. Numbers are alike in all code pages.
    """
    return decode(path, read_bytes(path))


def decode(path: Path | str, content: bytes) -> str:
    """The same, from a file's bytes."""
    check_is_text(path, content)
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not valid {encoding.upper()} text. Is it cut short?") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise UnknownFormat(f"{path} is not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def check_is_text(path: Path | str, start: bytes) -> None:
    """Refuse a file that begins as a known kind of binary file does, or as a web page or XML."""
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            raise UnknownFormat(f"{path} is {kind}, not text")
    if re.match(rb"(?i)\W*?<(\?xml|!doctype|html|kml|vrt)", start[:100]):
        raise UnknownFormat(f"{path} is a web page or XML, not plain text")


def read_bytes(path: Path | str, count: int | None = None) -> bytes:
    """A file's bytes, or the first few, unzipped if need be."""
    try:
        with (gzip.open if is_gzipped(path) else open)(path, "rb") as file:
            content = bytearray()
            while count is None and len(content) <= MAX_BYTES and (block := file.read(2**22)):
                content += block
            content += file.read(count or 0)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist{_other_case(Path(path))}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} holds more than the limit of {MAX_BYTES / 2**30:g} GiB for text or gzip")
    return bytes(content)


def is_gzipped(path: Path | str) -> bool:
    with open(path, "rb") as file:
        return file.read(2) == _GZIP


def _other_case(path: Path) -> str:
    twins = [other.name for other in path.parent.glob("*") if other.name.lower() == path.name.lower()]
    return f". Did you mean {twins[0]}?" if twins and twins[0] != path.name else ""


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"
