"""The length of a classic NetCDF file by its header. The library reads a lost end as zeros."""

import math
from typing import BinaryIO

_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)
"""Bytes in a value of each type."""


def declared_length(stream: BinaryIO) -> int:
    """Where the last value ends. It raises EOFError if the header itself is cut short."""

    def number(width: int) -> int:
        if len(content := stream.read(width)) < width:
            raise EOFError
        return int.from_bytes(content, "big")

    version = number(4) & 0xFF
    width = 8 if version == 5 else 4

    def entries() -> range:
        number(4)
        return range(number(width))

    def skip(size: int) -> None:
        """A count, and so many values, padded to four bytes."""
        stream.seek(-(-number(width) * size // 4) * 4, 1)

    def skip_attributes() -> None:
        for _ in entries():
            skip(1)
            skip(_SIZES[number(4)])

    records, dimensions = number(width), []
    for _ in entries():
        skip(1)
        dimensions.append(number(width))
    skip_attributes()
    fixed, repeated = [0], []
    for _ in entries():
        skip(1)
        shape = [dimensions[number(width)] for _ in range(number(width))]
        skip_attributes()
        size = _SIZES[number(4)] * math.prod(filter(None, shape))
        number(width)
        start = number(4 if version == 1 else 8)
        if shape[:1] == [0]:
            repeated.append((start, size))
        else:
            fixed.append(start + size)
    if not repeated or records in (
        0,
        256**width - 1,
    ):  # The second stands for a file that is still streaming.
        return max(fixed)
    stride = sum(-(-size // 4) * 4 for _, size in repeated) if repeated[1:] else repeated[0][1]
    return max(*fixed, *(start + (records - 1) * stride + size for start, size in repeated))
