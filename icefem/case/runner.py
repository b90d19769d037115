"""Run a case from start to finish."""

from collections.abc import Collection, Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from icefem.case.capacity import check_series, check_steps
from icefem.case.result import Result, chosen_fields
from icefem.case.simulation import Simulation
from icefem.core.process import Process
from icefem.errors import InputError
from icefem.parallel import Comm, communicator
from icefem.settings.case import Case, as_case
from icefem.settings.glacier import Glacier
from icefem.settings.run import Model, Output, Solver, SpinUp, Time
from icefem.solvers.options import release


def run(
    glacier: Glacier,
    model: Model | str | None = None,
    time: Time | None = None,
    *,
    spin_up: SpinUp | None = None,
    solver: Solver | None = None,
    processes: Iterable[Process] = (),
    output: Output | None = None,
    folder: str | PathLike[str] | None = None,
    restart: bool = False,
    allow: Collection[str] = (),
    overwrite: bool = False,
    progress: bool = False,
    gather: Collection[str] | None = None,
    comm: Comm | None = None,
) -> Result:
    """Solve for a glacier's velocity or, given a `time`, let it evolve. Call it on every rank.

    Args:
        glacier: A `Glacier`, or a case from `load_case`, whose own settings serve where none are given here.
        model: The stress balance, or just its name.
        time: The years to run, and the step.
        spin_up: The volume or area at which the run is to arrive, and when.
        solver: Solver settings.
        processes: Pieces of physics of your own, as instances of `Process`. They advance in this order.
        output: What to write, and how often.
        folder: Where to write. Without one, nothing is written.
        restart: Go on from the folder's state.nc.
        allow: Which of "geometry.bed", "mesh" and "time.start" a restart may change.
        overwrite: Replace results that the folder already holds.
        progress: Show progress on standard output.
        gather: The fields that every rank's result is to have, such as "thickness" or "velocity". By
            default it has all, for which a large run has no room. The folder gets all in any case.
        comm: The ranks to use. By default, all.

    Raises:
        InputError: A setting or a file is wrong. The folder is left as it was.
        SolveError: A solve failed. The folder keeps the last good state.
        OutputError: A file could not be written.
    """
    comm, case = (
        communicator(comm),
        as_case(glacier, model, time=time, spin_up=spin_up, solver=solver, output=output),
    )
    result = _to_the_end(
        case,
        gather,
        processes=processes,
        folder=folder,
        restart=restart,
        allow=allow,
        overwrite=overwrite,
        progress=progress,
        comm=comm,
    ).result(gather)
    if comm.size > 1:  # The caller may be about to free the communicator.
        release(comm)
    return result


def run_case(case: Case, folder: Path, **options: Any) -> dict[str, Any]:
    """Run as `run` does, but give only the summary, so that no rank gathers the ice body."""
    return _to_the_end(case, folder=folder, **options)._finish()[1]


def _to_the_end(case: Case, gather: Collection[str] | None = None, **options: Any) -> Simulation:
    check_steps(case, communicator(options.get("comm")))
    simulation = Simulation(case, **options)
    chosen_fields(simulation._glacier, gather)  # A wrong name should not wait for the run.
    if options["restart"] and (not case.time or simulation.year > case.time.end):
        path = Path(options["folder"], "state.nc")
        raise InputError(f"time.end must be no earlier than the year of {path}, {simulation.year:g}.")
    check_series(simulation._glacier, case.time, whole=False)
    if case.time:
        simulation.advance_to(case.time.end)
    return simulation
