"""What a run has been given: its case in each period, and the fields that a script has replaced."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from icefem.case import periods, replaced
from icefem.errors import InputError, InputWarning
from icefem.io.folder import STATE
from icefem.io.records import Snapshot
from icefem.parallel import Comm, from_root
from icefem.settings.case import Case
from icefem.settings.changes import GEOMETRY, field_of
from icefem.settings.glacier import Glacier


class Provenance:
    """The same on every rank. Making it is collective."""

    def __init__(self, case: Case, folder: Path | None, comm: Comm) -> None:
        start = case.time.start if case.time else 0.0
        self._folder, self._comm = folder, comm
        self.periods = [from_root(comm, lambda: periods.period_of(case, folder, start))]
        self.replaced: dict[str, Any] = {}
        """By their keys, in the order in which they were last set. The geometry is in the state instead."""

    def note(self, key: str, settings: Glacier) -> None:
        """That a script has set this key, and so left the glacier with these settings."""
        self.periods[-1]["set"] = sorted({key, *self.periods[-1].get("set", [])})
        if key not in GEOMETRY:
            self.replaced.pop(key, None)
            self.replaced[key] = field_of(settings, key)

    def follow(self, earlier: list[periods.Period], year: float, fields: dict[str, Any], steps: int) -> None:
        """Go on from a stored run. A replaced field stays so, unless the case has changed that key too."""
        assert self._folder is not None
        (now,), last = self.periods, earlier[-1]
        found = periods.differences(last, now)
        self.replaced = {key: value for key, value in fields.items() if not periods.touches(key, found)}
        if set(found) <= {"time.end"} and "inputs" in last:
            self.periods = [*earlier[:-1], last | {name: now[name] for name in ("case", "inputs")}]
            return
        self.periods = [*earlier, now | {"start": year, "changed": list(found)}]
        if steps and set(found) - {"time.end"} and self._comm.rank == 0:
            warnings.warn(periods.describe(found, self._folder / STATE), InputWarning, stacklevel=5)

    def check(self) -> None:
        """Refuse to go on without a field that the stored run had."""
        if lost := [key for key, value in self.replaced.items() if value is replaced.LOST]:
            raise InputError(
                f"A script had set {' and '.join(lost)} to a Python function, which {STATE} cannot hold. "
                "Set it again before the simulation goes on."
            )

    def added_to(self, snapshot: Snapshot) -> Snapshot:
        assert self._folder is not None
        plain, arrays = replaced.encode(self.replaced, self._folder)
        notes = {"periods": self.periods, "replaced": plain}
        return replace(snapshot, fields=snapshot.fields | arrays, notes=notes)
