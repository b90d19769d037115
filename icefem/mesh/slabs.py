"""Nodal arrays that the first rank reads a slab at a time, so that it can write them without holding them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icefem.mesh.footprint import Footprint
from icefem.parallel import together


@dataclass(frozen=True)
class _Remote:
    """An array with a row for each point of the global mesh, whose rows are fetched when they are indexed."""

    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[slice | NDArray], NDArray]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | NDArray) -> NDArray:
        return self.fetch(slice(*rows.indices(len(self))) if isinstance(rows, slice) else rows)


def serving[T](
    footprint: Footprint, nodal: Mapping[str, NDArray], task: Callable[[dict[str, Any]], T]
) -> T | Any:
    """Run a task on the first rank, which may index these arrays by the global mesh's points meanwhile.

    The other ranks answer until it has ended, and get None. A failure is shared.
    """
    comm, numbers = footprint.comm, footprint.point_numbers

    def answer(name: str, points: slice | NDArray) -> Any:
        if isinstance(points, slice):
            places: Any = slice(*np.searchsorted(numbers, [points.start, points.stop]))
            held = numbers[places] - points.start
        else:
            places = np.minimum(np.searchsorted(numbers, points), len(numbers) - 1)
            held = np.flatnonzero(numbers[places] == points)
            places = places[held]
        return comm.gather((held, nodal[name].take(footprint.point_nodes[places], axis=0)))

    def remote(name: str, values: NDArray) -> _Remote:
        def fetch(points: slice | NDArray) -> NDArray:
            count = points.stop - points.start if isinstance(points, slice) else len(points)
            rows = np.empty((count, *values.shape[1:]), values.dtype)
            for held, part in answer(*comm.bcast((name, points))):
                rows[held] = part
            return rows

        return _Remote((len(footprint.global_mesh.points), *values.shape[1:]), values.dtype, fetch)

    outcome = None
    with together(comm):
        if comm.rank:
            while request := comm.bcast(None):
                answer(*request)
        else:
            try:
                outcome = task({name: remote(name, values) for name, values in nodal.items()})
            finally:
                comm.bcast(None)
    return outcome
