"""Fit a case to its observations, from start to finish."""

import time as clock
import warnings
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from icefem.parallel import Comm, communicator, on_root  # isort: skip (before dolfinx)

from icefem.case.fit_folder import FitFolder, staging
from icefem.case.fitting import Fitting
from icefem.case.provenance import Provenance
from icefem.case.result import Fit
from icefem.case.simulation import Simulation
from icefem.errors import InputError, InputWarning
from icefem.io import folder as files
from icefem.io.state import write_state
from icefem.io.tables import write_summary, write_surface
from icefem.settings.case import as_case
from icefem.settings.glacier import Glacier
from icefem.settings.inversion import Inversion, Observations
from icefem.settings.run import Model, Output, Solver
from icefem.solvers.garbage import release


def invert(
    glacier: Glacier,
    model: Model | str | None = None,
    observations: Observations | None = None,
    inversion: Inversion | None = None,
    *,
    solver: Solver | None = None,
    output: Output | None = None,
    folder: str | PathLike[str] | None = None,
    restart: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> Fit:
    """Fit a glacier's friction, rate factor or thickness to observations. Call it on every rank.

    Args:
        glacier: The first guess. If it is a case from `load_case`, its settings serve where none are given.
        model: The stress balance, or just its name.
        observations: What was observed.
        inversion: What to fit, and how. By default the friction.
        solver: Solver settings.
        output: What to write, and how often to keep a checkpoint.
        folder: Where to write. Without one, nothing is written.
        restart: Go on from the folder's fit.nc.
        overwrite: Replace results that the folder already holds.
        progress: Show progress on standard output.
        comm: The ranks to use. By default, all.

    Raises:
        InputError: A setting or a file is wrong. The folder is left as it was.
        SolveError: The first guess could not be solved.
        OutputError: A file could not be written.
    """
    comm, started = communicator(comm), clock.perf_counter()
    case = as_case(
        glacier, model, observations=observations, inversion=inversion, solver=solver, output=output
    )
    path = None if folder is None else Path(folder)
    if restart and not path:
        raise InputError("restart needs the folder of the fit to go on from.")
    with ExitStack() as stack:
        store: Any = None
        if path:
            store = on_root(comm, lambda: FitFolder(path, case, overwrite=overwrite, restart=restart))
            on_root(comm, lambda: stack.enter_context(store.held()))
        fitting = Fitting(case, comm, path, store, progress and comm.rank == 0)
        fitted, values, figures = fitting.finish(*fitting.descend(restart=restart))
        history, curve, datasets = fitting.history, fitting.curve, fitting.objective.datasets
        del fitting
        release(comm)

        with warnings.catch_warnings(action="ignore", category=InputWarning):  # They have been given.
            result = Simulation(fitted, folder=path and staging(path), comm=comm).result()
        summary = result.summary | figures | {"seconds": clock.perf_counter() - started}
        summary["periods"] = Provenance(fitted, path, comm).periods
        fit = Fit(result, values, summary, fitted, history, curve)
        if path:
            on_root(
                comm, lambda: _complete(staging(path), fit, datasets, list(values), plot=case.output.plot)
            )
            on_root(comm, lambda: store.publish())
    if comm.size > 1:  # The caller may be about to free the communicator.
        release(comm)
    return fit


def _complete(folder: Path, fit: Fit, datasets: Any, names: list[str], *, plot: bool) -> None:
    write_state(folder / files.STATE, replace(fit._snapshot, notes={"periods": fit.summary["periods"]}))
    write_surface(folder / files.SURFACE, fit._snapshot)
    write_summary(folder / files.SUMMARY, fit.summary)
    if plot:
        from icefem.plot.fit import draw_fit, draw_l_curve

        velocity = datasets["velocity"]
        modelled = np.column_stack([fit[name] for name in ("u_surface", "v_surface") if name in fit])
        compared = velocity.places, velocity.values, velocity.predict(modelled)
        draw_fit(folder, fit._snapshot, compared, [name for name in names if name != "bed"], fit.history)
        if fit.l_curve:
            draw_l_curve(folder, fit.l_curve)
