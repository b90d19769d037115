"""The largest mesh that icefem will try to build."""

from icefem.errors import InputError

MAX_CELLS = 50_000_000
"""Cells in a footprint or a mesh file. Greenland at 1 km has about 4 million."""


def check_size(cells: float, what: str, limit: float = MAX_CELLS) -> None:
    """Refuse a mesh that is too large, before any memory is spent on it."""
    if not cells <= limit:
        raise InputError(f"{what} would make {cells:.3g} cells, and the limit is {limit:,.0f}. Coarsen it.")
