"""Run a case under mpirun, and print as JSON each rank's memory and what its time steps sent.

    mpirun -n 8 python many_ranks.py CASE.toml FOLDER [KEY=VALUE ...]

PETSc counts its own messages, but for those within MUMPS. The rest are counted here: exchanges between
neighbours, and the collective calls on the run's communicator.
"""

import ctypes
import json
import pickle
import re
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from icefem.parallel import WORLD  # isort: skip (before PETSc)

from mpi4py import MPI
from petsc4py import PETSc

import icefem
from icefem.case.load import parse_change
from icefem.mesh.nodes import Nodes

COUNTS: Counter[str] = Counter()
LARGEST = {"gathered": 0}


def _size(value: Any) -> int:
    return len(pickle.dumps(value, protocol=5))


def _counted(name: str) -> Callable[..., Any]:
    def call(self: MPI.Intracomm, *arguments: Any, **options: Any) -> Any:
        found = getattr(MPI.Intracomm, name)(self, *arguments, **options)
        COUNTS["collectives"] += 1
        COUNTS["collective_bytes"] += _size(found)
        if name in ("gather", "allgather") and found:
            LARGEST["gathered"] = max(LARGEST["gathered"], sum(map(_rows, found)))
        return found

    return call


def _rows(value: Any) -> int:
    """The length of the longest array in a message."""
    if isinstance(value, tuple | list):
        return max(map(_rows, value), default=0)
    return max(value.shape, default=0) if isinstance(value, np.ndarray) else 0


_COLLECTIVE = "allreduce", "Allreduce", "allgather", "alltoall", "bcast", "exscan", "gather", "scatter"
Counting = type("Counting", (MPI.Intracomm,), {name: _counted(name) for name in _COLLECTIVE})
Counting.__module__ = MPI.__name__  # This is how petsc4py tells a communicator.
_exchange = Nodes._exchange


def _counted_exchange(nodes: Nodes, values: np.ndarray, add: bool) -> np.ndarray:
    ways, ghosts = 1 + add, nodes.index_map.owners
    COUNTS["messages"] += ways * len(np.unique(ghosts))
    COUNTS["bytes"] += ways * len(ghosts) * 8 * int(np.prod(values.shape[1:]))
    return _exchange(nodes, values, add)


def _so_far() -> Counter[str]:
    library = ctypes.CDLL(PETSc.__file__)

    def of_petsc(*names: str) -> int:
        return int(sum(ctypes.c_double.in_dll(library, f"petsc_{name}").value for name in names))

    return COUNTS + Counter(
        messages=of_petsc("isend_ct", "send_ct"),
        bytes=of_petsc("isend_len", "send_len"),
        collectives=of_petsc("allreduce_ct", "gather_ct", "scatter_ct"),
    )


def _memory(name: str) -> float:
    """In MiB."""
    return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def main() -> None:
    path, folder, *changes = sys.argv[1:]
    Nodes._exchange = _counted_exchange  # type: ignore[method-assign, assignment]
    case = icefem.load_case(path, dict(map(parse_change, changes)))
    assert case.time is not None
    simulation = icefem.Simulation(case, folder=folder, overwrite=True, comm=Counting(WORLD))
    simulation.step()
    before, after_set_up, LARGEST["gathered"] = _so_far(), _memory("VmRSS"), 0
    simulation.advance_to(case.time.end)
    sent = _so_far() - before
    row = {
        "after_set_up": after_set_up,
        "at_end": _memory("VmRSS"),
        "peak": _memory("VmHWM"),
        **sent,
        **LARGEST,
    }
    result, rows = simulation.result(gather=[]), WORLD.gather(row)
    if rows:
        print(json.dumps({"ranks": rows, "nodes": len(result.x), "summary": result.summary}))


if __name__ == "__main__":
    main()
