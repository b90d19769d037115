"""Writing files so that a crash leaves the last complete version."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from icefem.errors import OutputError

PARTIAL = ".partial"
"""The ending of a file that is still being written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report any failure of the file system as an OutputError that names the path."""
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is complete.

    A durable file is on the disk before that, so it also outlasts a power cut.
    """
    partial = path.with_name(path.name + PARTIAL)
    with writing(path):
        try:
            with partial.open("wb") as stream:
                yield stream
                if durable:
                    stream.flush()
                    os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()
