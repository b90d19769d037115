"""Refuse a run that cannot fit in memory, or cannot finish, before it starts."""

import resource
import warnings
from contextlib import suppress
from pathlib import Path

from icefem.errors import InputError, InputWarning
from icefem.glacier.meshed import MeshedGlacier
from icefem.models.catalogue import entry_of
from icefem.parallel import MPI, Comm
from icefem.settings.case import Case
from icefem.settings.run import Time

_START = 100e6
"""Bytes that each rank needs for its libraries."""
_FOOTPRINT = 900.0, 1300.0
"""For each node of a flowline, and of a footprint in the map plane."""
_MANY_STEPS, _MOST_STEPS = 1e6, 1e8
"""A step takes a millisecond or more, and its row of the time series a kilobyte."""


def _group_limits() -> list[float]:
    """Those of a container or a batch job."""
    limits, root = [], Path("/sys/fs/cgroup")
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kind, name = line.split(":", 2)
            file = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(kind)
            for group in (Path(name), *Path(name).parents) if file else ():
                with suppress(OSError, ValueError):
                    limits.append(float((root / kind / group.relative_to("/") / str(file)).read_text()))
    return limits


def machine_memory() -> float:
    """The bytes that all processes here can have together, swap included. Infinite if that is unknown."""
    try:
        rows = [line.split() for line in Path("/proc/meminfo").read_text().splitlines()]
    except OSError:
        return float("inf")
    sizes = {row[0]: 1024 * float(row[1]) for row in rows}
    return min([sizes["MemTotal:"], *_group_limits()]) + sizes.get("SwapTotal:", 0)


class Memory:
    """A low estimate of what a case needs. Making one is collective, and the first rank calls it."""

    def __init__(self, case: Case, comm: Comm) -> None:
        self._case, self._ranks = case, comm.size
        self._neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
        self.needed = 0.0
        """Bytes, on all ranks together."""

    def __call__(self, nodes: float, dimension: int, covered: float) -> None:
        """Refuse a footprint with so many nodes, of which a share has ice, if there is no room for it."""
        case, entry = self._case, entry_of(self._case.model)
        layers = case.mesh.layers if entry.layered and not case.mesh.file else 1
        solved = 1.0 if dimension == 1 else covered
        each = _FOOTPRINT[dimension - 1] + solved * layers * 1e3 * entry.kilobytes[dimension - 1]
        self.needed = nodes * each + _START * self._ranks
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        room = min(machine_memory() / self._neighbours, cap if cap > 0 else float("inf")) * self._ranks
        if self.needed > room:
            deep = f" and {layers} layers" if layers > 1 else ""
            raise InputError(
                f"mesh: {nodes:.3g} nodes{deep} need at least {self.needed / 2**30:.3g} GiB of memory with "
                f"{case.model.name}, and there are {room / 2**30:.3g}. Use a coarser mesh, a simpler model "
                "or more machines."
            )


def fewest_steps(case: Case) -> tuple[float, str]:
    """How many steps reach `time.end` at least, and the key that makes them so many."""
    time = case.time
    if time is None:
        return 0.0, ""
    is_fixed = time.step != "auto"
    lengths = {
        "time.step": time.step if is_fixed else None,
        "time.max_step": None if is_fixed else time.max_step,
        "output.interval": case.output.interval,
    }
    counts = [((time.end - time.start) / float(length), key) for key, length in lengths.items() if length]
    return max(counts, default=(1.0, ""))


def check_series(glacier: MeshedGlacier, time: Time | None, *, whole: bool) -> None:
    """See `Input.check_series`. With `time.steady_rate`, a run may never need the later years."""
    if time and not time.steady_rate:
        for field in *glacier.inputs.lasting, *glacier.prescribed.inputs:
            field.check_series(time.start, time.end, whole=whole)


def check_steps(case: Case, comm: Comm) -> None:
    """For a run to `time.end`. With `time.steady_rate`, that may be far beyond its true end."""
    steps, key = fewest_steps(case)
    if case.time is None or case.time.steady_rate or steps <= _MANY_STEPS:
        return
    found = f"{key} makes {steps:.3g} steps from year {case.time.start:g} to {case.time.end:g}"
    if steps > _MOST_STEPS:
        raise InputError(
            f"{found}, and a run cannot finish over {_MOST_STEPS:.0e}. It is in years: raise it."
        )
    if comm.rank == 0:
        warnings.warn(f"{found}, which will take long. It is in years.", InputWarning, stacklevel=2)
