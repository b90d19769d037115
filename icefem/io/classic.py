"""NetCDF's classic format with 64-bit offsets, written a slab of nodes at a time.

The NetCDF library would need the whole file in memory to leave the report of a full disk to Python, and its
newer format needs file locks, which some clusters lack. The layout is in the NetCDF User's Guide.
"""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from icefem.io.records import slabs

_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TEXT, _CODES = 2, {">i4": 4, ">f8": 6}


@dataclass(frozen=True)
class Stored:
    """A variable. If it `is_turned`, its values are (nodes, parts), and the file has them the other way."""

    dimensions: tuple[str, ...]
    values: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)
    is_turned: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:: -1 if self.is_turned else 1]

    @property
    def size(self) -> int:
        """Its bytes in the file."""
        return math.prod(self.shape) * np.dtype(_kind(self.values)).itemsize


def _kind(values: Any) -> str:
    return ">i4" if values.dtype.kind == "i" else ">f8"


def _counted(count: int, content: bytes) -> bytes:
    return struct.pack(">I", count) + content + bytes(-len(content) % 4)


def _text(text: str) -> bytes:
    return _counted(len(content := text.encode()), content)


def _listed(tag: int, entries: Mapping[str, bytes]) -> bytes:
    content = b"".join(_text(name) + entry for name, entry in entries.items())
    return struct.pack(">I", tag * bool(entries)) + _counted(len(entries), content)


def _attribute(value: Any) -> bytes:
    if isinstance(value, str):
        return struct.pack(">I", _TEXT) + _text(value)
    kind = _kind(numbers := np.asarray(value))
    return struct.pack(">I", _CODES[kind]) + _counted(numbers.size, numbers.astype(kind).tobytes())


def _attributes(attributes: Mapping[str, Any]) -> bytes:
    return _listed(_ATTRIBUTES, {name: _attribute(value) for name, value in attributes.items()})


def _header(attributes: Mapping[str, Any], variables: Mapping[str, Stored], start: int) -> bytes:
    """Give the header for data that follow one another from this place."""
    sizes = {
        name: size
        for each in variables.values()
        for name, size in zip(each.dimensions, each.shape, strict=True)
    }
    entries = {}
    for name, each in variables.items():
        places = np.array([[*sizes].index(dimension) for dimension in each.dimensions], ">i4")
        layout = struct.pack(">IIQ", _CODES[_kind(each.values)], each.size, start)
        entries[name] = _counted(len(places), places.tobytes()) + _attributes(each.attributes) + layout
        start += each.size
    dimensions = _listed(_DIMENSIONS, {name: struct.pack(">I", size) for name, size in sizes.items()})
    return b"CDF\x02" + bytes(4) + dimensions + _attributes(attributes) + _listed(_VARIABLES, entries)


def write_classic(stream: BinaryIO, attributes: Mapping[str, Any], variables: Mapping[str, Stored]) -> None:
    """Write a file with these global attributes. The variables are written, and stored, in their order."""
    if oversized := [name for name, each in variables.items() if each.size >= 2**32]:
        raise OSError(f"{oversized[0]} takes over 4 GiB, which is the format's limit")
    stream.write(_header(attributes, variables, len(_header(attributes, variables, 0))))
    for each in variables.values():
        start, values, kind = stream.tell(), each.values, _kind(each.values)
        for rows in slabs(len(values)) if values.shape else [()]:
            slab = np.asarray(values[rows], kind)
            if not each.is_turned:
                stream.write(slab.tobytes())
                continue
            for part, column in enumerate(slab.T):
                stream.seek(start + (part * len(values) + rows.start) * column.itemsize)  # type: ignore[union-attr]
                stream.write(column.tobytes())
