"""The largest mesh that icefem will try to build."""

from collections.abc import Callable

from icefem.errors import InputError

type Vet = Callable[[float, int, float], None]
"""May refuse a footprint, given its nodes, its dimension and the share of it that is known to have ice."""

IN_METRES = (
    'Is it in metres, and is mesh.resolution? For degrees, give { file = "...", crs = "EPSG:4326" }, with '
    "the longitude first."
)
MAX_CELLS = 50_000_000
"""Cells in a footprint or a mesh file. Greenland at 1 km has about 4 million."""


def allow(nodes: float, dimension: int, covered: float) -> None:
    """The `Vet` that refuses nothing."""


def check_size(cells: float, what: str, limit: float = MAX_CELLS) -> None:
    """Refuse a mesh that is too large, before any memory is spent on it."""
    if not cells <= limit:
        raise InputError(f"{what} would make {cells:.3g} cells, and the limit is {limit:,.0f}. Coarsen it.")
