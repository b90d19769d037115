"""A run's results, as the pictures need them."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.io.folder import REGIONS, STATE, SUMMARY, TIMESERIES, is_ours
from icefem.io.records import Piece, Snapshot
from icefem.io.state import read_state
from icefem.io.tables import read_regions, read_timeseries
from icefem.io.vtk import frame_times, read_frame
from icefem.plot.frame_maps import on_own_mesh, top_of


def speed(snapshot: Snapshot, level: str = "surface") -> Floats:
    """Give horizontal speed of the "surface", "basal" or "mean" velocity. It is 0 where there is no ice."""
    fields = snapshot.fields
    return np.hypot(fields[f"u_{level}"], fields.get(f"v_{level}", 0)) * (fields["thickness"] > 0)


@dataclass
class Results:
    """The results in a folder, of which only state.nc must exist."""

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
    def start(self) -> Snapshot | None:
        """The top of the first frame on its own mesh, in the map plane."""
        return on_own_mesh(self.first, self.state) if self.first else None

    @cached_property
    def first_thickness(self) -> Floats | None:
        """That of the first frame at the last nodes. Whatever another mesh finds in the bed is no change."""
        if self.first is None or self.start is None:
            return None
        top, fields = top_of(self.first, self.state.points), self.state.fields
        if self.start.points is self.state.points:
            return top["thickness"]
        grounded = (top["thickness"] > 0) & (self._freeboard(top) > 0 if "flotation" in fields else True)
        over_bed = np.maximum(top["surface"] - fields["bed"] + fields.get("uplift", 0), 0)
        return np.where(grounded, over_bed, top["thickness"])

    @property
    def _ratio(self) -> float:
        return self._setting("ocean", "density", 1028) / self._setting("ice", "density", 910)

    def _freeboard(self, top: dict[str, Floats]) -> Floats:
        """Give the thickness above flotation of grounded ice, without its bed. It is just below 0 afloat."""
        fields, ratio = self.state.fields, self._ratio
        sea = np.median(fields["bed"] + (fields["thickness"] - fields["flotation"]) / ratio)
        return ratio * (top["surface"] - sea) - (ratio - 1) * top["thickness"] - self.min_thickness

    @property
    def first_flotation(self) -> Floats:
        """The thickness above flotation of the `start`, in the last sea."""
        assert self.start is not None
        fields, first = self.state.fields, self.start.fields
        if self.start.points is not self.state.points:
            return self._freeboard(first)
        change = first["thickness"] - fields["thickness"] - self._ratio * fields.get("uplift", 0)
        return fields["flotation"] + change

    @property
    def min_thickness(self) -> float:
        return self._setting("geometry", "min_thickness", 1.0)

    @property
    def covered(self) -> Flags:
        return self.state.fields["thickness"] >= self.min_thickness

    @cached_property
    def summary(self) -> dict[str, Any]:
        return (
            json.loads((self.folder / SUMMARY).read_bytes() or "{}") if is_ours(self.folder / SUMMARY) else {}
        )

    @cached_property
    def series(self) -> dict[str, Floats]:
        return read_timeseries(path) if (path := self.folder / TIMESERIES).is_file() else {}

    @property
    def has_regions(self) -> bool:
        return "region" in self.state.fields

    @cached_property
    def regions(self) -> dict[str, dict[str, Floats]]:
        return (
            read_regions(self.folder / REGIONS) if self.has_regions and is_ours(self.folder / REGIONS) else {}
        )

    @property
    def volumes(self) -> tuple[Floats, Floats] | None:
        """Times and volumes, if the run took steps."""
        return (
            (self.series["time"], self.series["volume"]) if len(self.series.get("volume", ())) > 1 else None
        )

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
        """Give the model's name, and the year if time has passed."""
        parts = [self._setting("model", "name", "")]
        if self.volumes or len(self.frames) > 1:
            parts.append(f"year {self.state.time if time is None else time:.6g}")
        return ", ".join(filter(None, parts))

    def _setting(self, table: str, key: str, default: Any) -> Any:
        try:
            return json.loads(self.state.case)[table][key] or default
        except (ValueError, KeyError, TypeError):
            return default
