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
    fetch: Callable[[NDArray], NDArray]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | NDArray) -> NDArray:
        return self.fetch(np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows)


def serving[T](
    footprint: Footprint, nodal: Mapping[str, NDArray], task: Callable[[dict[str, Any]], T]
) -> T | Any:
    """Run a task on the first rank, which may index these arrays by the global mesh's points meanwhile.

    The other ranks answer until it has ended, and get None. A failure is shared.
    """
    comm, numbers = footprint.comm, footprint.point_numbers

    def answer(name: str, points: NDArray) -> Any:
        places = np.minimum(np.searchsorted(numbers, points), len(numbers) - 1)
        held = np.flatnonzero(numbers[places] == points)
        return comm.gather((held, nodal[name][footprint.point_nodes[places[held]]]))

    def remote(name: str, values: NDArray) -> _Remote:
        def fetch(points: NDArray) -> NDArray:
            rows = np.empty((len(points), *values.shape[1:]), values.dtype)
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
