"""Which of a run's states are kept for ISMIP's files, and what of them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from icefem.case.snapshots import values_of
from icefem.core.glacier import MeshedGlacier
from icefem.evolution.coupler import Checkpoint
from icefem.io import years
from icefem.io.folder import remove
from icefem.mesh.slabs import serving
from icefem.parallel import Comm, on_root
from icefem.processes.sea_level.ledger import MAPPED, above_flotation
from icefem.settings.case import Case

_LONGEST = 300
"""ISMIP's longest experiments last nearly so many years."""
_EXACT = (
    "thickness",
    "bed",
    "base",
    "surface",
    "grounded_fraction",
    *(f"step_total_{name}" for name in MAPPED),
)
_ROUNDED = "basal_drag", *(f"{axis}_{level}" for axis in "uv" for level in ("surface", "basal", "mean"))


def keeps_maps(case: Case, glacier: MeshedGlacier) -> bool:
    by_default = bool(case.ocean and case.time and case.time.end - case.time.start <= _LONGEST)
    is_wanted = by_default if case.output.yearly_maps is None else case.output.yearly_maps
    return is_wanted and glacier.footprint.dimension == 2


class YearlyMaps:
    """Every method is collective."""

    def __init__(self, folder: Path, comm: Comm, *, is_wanted: bool) -> None:
        self._folder, self._comm, self._is_wanted = folder, comm, is_wanted
        self._last: Checkpoint | None = None
        self._is_kept = False

    def resume(self, current: Checkpoint) -> None:
        """Go on from a stored state, and drop the records of any later steps."""
        folder, steps = self._folder, current.state.steps
        done = current.state.scalars.get(years.CHANGES, 0)

        def drop() -> bool:
            remove([path for path in years.step_files(folder) if years.steps_of(path) > steps], [])
            # A state that was stored before its change of mesh will make that change again.
            undone = [years.change_files(folder, change) for change in years.changes(folder) if change > done]
            remove([path for pair in undone for path in pair], [])
            return steps in map(years.steps_of, years.step_files(folder))

        comm = self._comm
        self._last, self._is_kept = current, comm.bcast(on_root(comm, drop))
        if not self._is_kept:
            self.note(current)

    def note(self, current: Checkpoint) -> None:
        if not self._is_wanted:
            return
        last, year = self._last, current.state.time
        passes = bool(last and math.floor(last.state.time + years.MOMENT) + 1 < year - years.MOMENT)
        if last and passes and not self._is_kept:
            self._keep(last)
        is_again = bool(last and last.state.time == year and self._is_kept)
        self._last, self._is_kept = current, passes or is_again or abs(year - round(year)) <= years.MOMENT
        if self._is_kept:
            self._keep(current)

    def change_mesh(self, before: Checkpoint, after: Checkpoint) -> None:
        """Keep the totals on both meshes, so that their move from one to the other is no flux."""
        if self._is_wanted:
            paths = years.change_files(self._folder, int(after.state.scalars[years.CHANGES]))
            for current, path in zip((before, after), paths, strict=True):
                self._keep(current, path)

    def _keep(self, current: Checkpoint, path: Path | None = None) -> None:
        state, glacier, footprint = current.state, current.state.glacier, current.state.glacier.footprint
        rounded = () if path else _ROUNDED
        nodal: dict[str, Any] = {
            name: values_of(glacier.variables[name], state, current.flow) for name in (*_EXACT, *rounded)
        }
        nodal |= {"ice_fraction": 1.0 * state.covered, "above_flotation": above_flotation(state)}
        nodal["scale"] = glacier.ground_areas / footprint.areas
        nodal |= {name: nodal[name].astype(np.float32) for name in rounded}

        def write(fields: dict[str, Any]) -> None:
            mesh, changes = footprint.global_mesh, np.array(state.scalars.get(years.CHANGES, 0))
            fields |= {"time": np.array(state.time), years.CHANGES: changes}
            fields |= {"points": mesh.points, "cells": mesh.cells.astype(np.int32)}
            years.write_record(path or years.step_file(self._folder, state.steps), fields)

        serving(footprint, nodal, write)
