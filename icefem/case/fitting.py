"""An inversion under way: its descents, its progress and its checkpoint."""

import time as clock
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import numpy as np

from icefem.parallel import Comm, on_root  # isort: skip (before dolfinx)

from dataclasses import replace

from icefem.arrays import Floats
from icefem.case import signals, snapshots
from icefem.case.capacity import Memory
from icefem.case.fit_folder import NAMES, FitFolder, NotWritable, Rows, as_toml, fitted_case, staging
from icefem.case.quiet_start import Settling, observed_thickening
from icefem.case.result import CONTROLS
from icefem.core.process import Process
from icefem.errors import SolveError, warn
from icefem.evolution.coupler import Coupler
from icefem.inversion.diagnosis import fit_warnings
from icefem.inversion.objective import Objective
from icefem.inversion.optimiser import Descent, Ending, Iterate, stronger_than
from icefem.io import folder as files
from icefem.io.records import Compared, Snapshot
from icefem.io.tables import write_table
from icefem.momentum import catalogue
from icefem.processes.registry import set_up
from icefem.settings.case import Case
from icefem.settings.inversion import units_of

_L_CURVE = [1e4, 1e3, 1e2, 10.0, 1.0, 0.1, 0.01]
_QUIET = 2.0
"""So many seconds pass between lines of progress."""


def _controls(fitted: dict[str, Floats]) -> dict[str, Floats]:
    """Pick the fields of `Objective.fitted` that are results, under their names there."""
    return {
        NAMES[name]: values
        for name, values in fitted.items()
        if name in NAMES and (name != "bed" or "thickness" in fitted)
    }


class Fitting:
    """An inversion under way. `shows` is whether this rank prints its progress. Every method is collective.

    Only the first rank has the `store` of the folder.
    """

    def __init__(
        self,
        case: Case,
        comm: Comm,
        folder: Path | None,
        store: Any,
        shows: bool,
        own: Iterable[Process] = (),
    ) -> None:
        self._comm, self._folder, self._shows = comm, folder, shows
        self._store: FitFolder = store
        self._whole = set_up(case, comm, Memory(case, comm), own)
        self._case = case = cast(Case, self._whole.settings)  # Its arrays are on the mesh that was made.
        if self._whole.first.scalars.get("provisional"):
            catalogue.check_fit(self._whole, case.model)
            self._whole.begin_with(
                Coupler(self._whole, case.model, None, case.solver).settled(self._whole.first)
            )
        if case.quiet_start:  # Wrong input should not wait for the fit.
            observed_thickening(self._whole, case)
        self.objective = Objective(self._whole, case)
        self._settings, self._global_mesh = self.objective.settings, self._whole.footprint.global_mesh
        self._strength = self._settings.strength or 1.0
        self.history: Rows = []
        self.curve: Rows = []
        self._shown, self._saved = -np.inf, clock.monotonic()

    def _say(self, text: str, *, always: bool = False) -> None:
        if self._shows and (always or clock.monotonic() - self._shown > _QUIET):
            self._shown = clock.monotonic()
            print(text, flush=True)

    def _row(self, iterate: Iterate) -> dict[str, float]:
        misfits = dict(iterate.trial.misfits)
        return {
            "misfit": misfits.pop(next(iter(misfits))),
            **{f"{kind}_misfit": misfit for kind, misfit in misfits.items()},
            "data_cost": iterate.trial.data_cost,
            "roughness": iterate.roughness,
        }

    def _save(self, iterate: Iterate, further: dict[str, Floats] | None = None) -> Snapshot:
        """Keep a checkpoint, which the first rank also gets."""
        objective, whole = self.objective, self._whole
        stored = _controls(objective.fitted(iterate.trial)) | (further or {})
        stored |= {
            f"log_{name}": objective.gather(free) for name, free in objective.fields(iterate.whitened).items()
        }

        def write() -> Snapshot:
            time, counters = whole.first.time, {"iteration": self.history[-1]["iteration"]}
            snapshot = snapshots.whole(whole, time, stored, whole.variables | CONTROLS, counters)
            snapshot = replace(snapshot, notes=self._store.notes(time, self.history))
            self._store.save(snapshot)
            return snapshot

        snapshot = on_root(self._comm, write)
        self._saved = clock.monotonic()
        return snapshot

    def _start(self) -> Floats:
        objective, names = self.objective, self.objective.controls.names
        stored = on_root(self._comm, lambda: self._store.resume(self._global_mesh, list(names)))
        if stored and stored[2]:
            warn(stored[2])
        self.history = self._comm.bcast(stored and stored[1])
        if self.history and not self._settings.strength:
            self._strength = self.history[-1].get("strength", self._strength)
        return objective.whitened({name: objective.scatter(stored and stored[0][name]) for name in names})

    def descend(self, *, restart: bool) -> tuple[Iterate, Ending]:
        folder, comm, settings = self._folder, self._comm, self._settings
        whitened = self._start() if folder and restart else np.zeros(self.objective.shape)
        is_cleared, cells = False, self._whole.footprint.cell_count
        self._say(
            f"Fitting {' and '.join(settings.controls)} with {self._case.model.name} on {cells:,} cells",
            always=True,
        )

        def accepted(iterate: Iterate) -> None:
            nonlocal is_cleared
            units = units_of(iterate.trial.misfits)
            self.history.append(
                row := {"iteration": len(self.history), **self._row(iterate), "strength": self._strength}
            )
            self._say(
                f"iteration {row['iteration']}  misfit {row['misfit']:.4g} {units}  cost {iterate.cost:.5g}",
                always=not is_cleared,
            )
            if folder and not is_cleared:  # Only now, so that a first guess that fails loses nothing.
                on_root(comm, lambda: self._store.clear())
            is_cleared, number = True, signalled()
            if folder and comm.bcast(
                number or clock.monotonic() - self._saved >= self._case.output.checkpoint_seconds
            ):
                self._save(iterate)
            if number:
                raise signals.Interrupted(
                    number, f"Stopped at iteration {row['iteration']}. Go on with --restart."
                )

        with signals.deferred(comm, active=bool(folder)) as signalled:
            while True:
                descent = Descent(self.objective, self._strength, settings.tolerance, accepted)
                done = max(len(self.history) - 1, 0)
                del self.history[done:]  # A descent begins by accepting its start again.
                try:
                    ending = descent(whitened, max(settings.max_iterations - done, 0))
                except SolveError as error:
                    raise SolveError(f"The first guess cannot be solved. {error}") from None
                if ending != "converged" or not (
                    stronger := stronger_than(self._strength, self.objective, descent.best)
                ):
                    if signalled():  # It came after the last iterate, which must now be saved.
                        del self.history[-1]
                        accepted(descent.best)
                    return descent.best, ending
                self._strength, whitened = stronger, descent.best.whitened

    def _trace_l_curve(self, best: Iterate) -> None:
        """Fit with other strengths, outwards from the best fit, each from its neighbour."""
        settings = self._settings
        wanted = _L_CURVE if settings.l_curve is True else list(settings.l_curve or [])
        self.curve = [{"strength": self._strength, **self._row(best)}]
        for sign in (1, -1):
            whitened = best.whitened
            for strength in sorted(
                (each for each in wanted if sign * (each - self._strength) > 0), reverse=sign < 0
            ):
                # The weaker the strength, the flatter the cost, and the slower its fall.
                tolerance = settings.tolerance * min(strength / self._strength, 1)
                descent = Descent(self.objective, strength, tolerance, lambda _: None)
                descent(whitened, settings.max_iterations)
                whitened = descent.best.whitened
                self.curve.append(row := {"strength": strength, **self._row(descent.best)})
                misfit = f"{row['misfit']:.4g} {units_of(best.trial.misfits)}"
                self._say(f"L-curve: strength {strength:g}  misfit {misfit}", always=True)
        self.curve.sort(key=lambda row: row["strength"])

    def compared(self, best: Iterate) -> list[Compared]:
        """Give the first rank each kind of observation beside the model's values."""
        objective, predicted = self.objective, best.trial.predicted
        return [
            data.gathered(kind, predicted[kind], is_withheld=datasets is objective.withheld)
            for datasets in (objective.datasets, objective.withheld)
            for kind, data in datasets.items()
        ]

    def _settle(
        self, best: Iterate, fields: dict[str, Floats]
    ) -> tuple[Case, dict[str, Floats], dict[str, Any]]:
        """Make the quiet start. The fit is saved first, so that a failure loses none of it."""
        if self._folder:
            self._save(best)
        settling = Settling(self._case, fields, self._whole, lambda text: self._say(text, always=True))
        case, fields, velocity, report = settling()
        observed = self.objective.datasets.get("velocity")
        return case, fields, report | ({"velocity": observed.scores(velocity)} if observed else {})

    def finish(self, best: Iterate, ending: Ending) -> tuple[Case, dict[str, Floats], dict[str, Any]]:
        """Stage the files, and give the fitted case, its controls and the figures for the summary."""
        comm, folder, objective = self._comm, self._folder, self.objective
        fields, further = comm.bcast(objective.fitted(best.trial)), {}
        if self._case.quiet_start:
            fitted, fields, further["quiet_start"] = self._settle(best, fields)
        else:
            fitted = fitted_case(self._case, fields, self._whole)
        values, said = _controls(fields), []
        if folder:
            try:
                text, arrays = as_toml(fitted, values, folder)
            except NotWritable as key:
                text, arrays = "", {}
                said.append(
                    f"{key} is a Python function, so there is no {files.FIT_CASE}. Run Fit.glacier instead."
                )
            snapshot = self._save(best, values | arrays)
            on_root(comm, lambda: self._store.stage(snapshot, text))
        found = fit_warnings(objective, best, ending)
        for message in (*found, *said) if comm.rank == 0 else ():
            warn(message)
        if self._settings.l_curve:
            self._trace_l_curve(best)
            if folder:
                on_root(comm, lambda: write_table(staging(folder) / files.L_CURVE, self.curve))

        predicted = best.trial.predicted
        scores: Any = {kind: data.scores(predicted[kind]) for kind, data in objective.datasets.items()}
        for kind, data in objective.withheld.items():
            scores.setdefault(kind, {"count": 0})["withheld"] = data.scores(predicted[kind])
        about = {
            "ending": ending,
            "strength": self._strength,
            "length": objective.lengths,
            "spread": objective.spreads,
            "warnings": found,
        }
        return (
            fitted,
            values,
            {
                "first_misfit": self.history[0]["misfit"],
                "misfit": self.history[-1]["misfit"],
                "iterations": self.history[-1]["iteration"],
                "inversion": about | {"observations": scores},
                **further,
            },
        )
