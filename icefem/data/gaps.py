"""Gaps in data: how they are recognised, and when they may be repaired."""

import numpy as np

from icefem.arrays import Floats
from icefem.data.points import Points
from icefem.errors import InputError, warn
from icefem.settings.field import Source

MAX_GAP = 0.15
"""The fraction of the mesh that may lie in gaps, unless the field says otherwise."""
FILL_VALUES = (
    -9999.0,
    -9999.9,
    -9999.99,
    -99999.0,
    -999999.0,
    -32767.0,
    -32768.0,
    -2147483647.0,
    -2147483648.0,
)
"""These numbers mark a gap whether or not the file says so. So does anything beyond 1e19."""


def is_value(values: Floats, marker: float) -> np.ndarray:
    """Say where values equal a marker, also if one of the two has been through single precision."""
    with np.errstate(over="ignore"):
        return (values == marker) | (values == float(np.float32(marker)))


def mark_gaps(values: Floats, nodata: float | None) -> Floats:
    """Give the values, with NaN for each that stands for a gap."""
    missing = ~(np.abs(values) < 1e19)
    if nodata is not None:
        missing |= is_value(values, nodata)
    suspects = values <= max(FILL_VALUES)
    if suspects.any():
        missing[suspects] |= np.any([is_value(values[suspects], marker) for marker in FILL_VALUES], axis=0)
    return np.where(missing, np.nan, values)


class GapReport:
    """This refuses large gaps in one field, and warns once of small ones."""

    def __init__(self, key: str, source: Source, points: Points) -> None:
        self._key, self._source, self._points = key, source, points
        self._warned, self._last = False, np.zeros(len(points))

    def check(self, missing: Floats) -> None:
        """Judge by the part of each point's data that is missing, from 0 to 1."""
        source, points = self._source, self._points
        missing = missing if points.open_sea is None else missing * ~points.open_sea
        touched = missing > 1e-6
        if points.sharing and source.fill is None:
            points.sharing.has_new_gaps |= not np.array_equal(missing, self._last)
            self._last = missing
        if source.fill is not None or points.sharing or not touched.any():
            return
        # Points on the edge of data that were clipped to the glacier lack about half, and are not in a gap.
        limit = MAX_GAP if source.max_gap is None else source.max_gap
        lost = (missing > 2 / 3 if limit else touched) & points.is_needed
        fraction = points.fraction_of(lost) / max(points.fraction_of(points.is_needed), 1e-300)
        if fraction > limit:
            raise InputError(
                f"{source.file} has no data at {points.describe(lost)}, which is {fraction:.1%} of the mesh. "
                f"To interpolate across the gaps, raise {self._key}.max_gap from {limit:g}. "
                f"To give them a value, set {self._key}.fill."
            )
        if not self._warned:
            self._warned = True
            message = f"{source.file} has gaps at or beside {points.describe(touched)}"
            warn(f"{self._key}: {message}. They were filled from their edges.")


def no_data(source: Source) -> InputError:
    return InputError(f"{source.file} has only gaps where the mesh lies. To give them a value, set fill.")
