"""A run's results, as the pictures need them."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.io.folder import STATE, TIMESERIES
from icefem.io.records import Piece, Snapshot
from icefem.io.state import read_state
from icefem.io.tables import read_timeseries
from icefem.io.vtk import frame_times, read_frame


def speed(snapshot: Snapshot, level: str = "surface") -> Floats:
    """Horizontal speed of the "surface", "basal" or "mean" velocity. It is 0 where there is no ice."""
    fields = snapshot.fields
    return np.hypot(fields[f"u_{level}"], fields.get(f"v_{level}", 0)) * (fields["thickness"] > 0)


@dataclass
class Results:
    """Only state.nc must exist."""

    folder: Path

    @cached_property
    def state(self) -> Snapshot:
        return read_state(self.folder / STATE)

    @cached_property
    def frames(self) -> dict[int, float]:
        return frame_times(self.folder)

    @cached_property
    def first(self) -> Piece | None:
        """The first frame, if later ones follow."""
        return read_frame(self.folder, min(self.frames)) if len(self.frames) > 1 else None

    @cached_property
    def last(self) -> Piece | None:
        return read_frame(self.folder, max(self.frames)) if self.frames else None

    @cached_property
    def volumes(self) -> tuple[Floats, Floats] | None:
        """Times and volumes, if the run took steps."""
        path = self.folder / TIMESERIES
        series = read_timeseries(path) if path.is_file() else {}
        return (series["time"], series["volume"]) if len(series.get("volume", ())) > 1 else None

    @property
    def is_flowline(self) -> bool:
        return self.state.points.shape[1] == 1

    @cached_property
    def tilt(self) -> float:
        """The mean slope of a periodic flowline's bed, which its pictures leave out."""
        if not self.is_flowline or "x" not in self._setting("mesh", "periodic", []):
            return 0.0
        x, bed = self.state.points[:, 0], self.state.fields["bed"]
        return float(np.round((bed[x.argmax()] - bed[x.argmin()]) / np.ptp(x), 12))

    def title(self, time: float | None = None) -> str:
        """The model's name, and the year if time has passed."""
        parts = [self._setting("model", "name", "")]
        if self.volumes or len(self.frames) > 1:
            parts.append(f"year {self.state.time if time is None else time:.6g}")
        return ", ".join(filter(None, parts))

    def _setting(self, table: str, key: str, default: Any) -> Any:
        try:
            return json.loads(self.state.case)[table][key] or default
        except (ValueError, KeyError, TypeError):
            return default
