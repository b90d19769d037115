"""What a field does over a span of years: its mean, its range, and how unevenly it is spread."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.fields.sampler import Sampler

_BATCH = 500_000
"""Values that are held at once."""
_PANEL = np.linspace(0, 1, 5)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON_ERROR = np.array([1, -4, 6, -4, 1]) / 12
_TOLERANCE = 1e-4
"""For Simpson's rule on a panel. Boole's, which is what counts, is far closer unless the field jumps."""
_HALVINGS = 18


class History:
    """A field from `start` to `end`, with its other `variables` held. Results have a value for each point.

    A table or a file is read at its own times, and a formula or a function at least every `spacing` years.
    """

    def __init__(
        self, sampler: Sampler, variables: dict[str, Any], start: float, end: float, spacing: float
    ) -> None:
        self._sampler, self._variables = sampler, variables
        self._start, self._end, self._years = start, end, end - start
        # A value at the very end may belong to the next year, which a function need not cover.
        inset = 0 if sampler.knots else min(1e-12 * max(abs(start), abs(end), 1), self._years / 2)
        self._within = start + inset, end - inset
        self._panels = int(np.ceil(self._years / (4 * spacing)))

    def _batches(self, rows: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Rows of times, a few at once, each with the field as (rows, times, points or 1)."""
        done, count = 0, 1
        while done < len(rows):
            times = rows[done : done + count]
            values = self._sampler.series(np.clip(times.ravel(), *self._within), self._variables)
            yield times, values.reshape(*times.shape, values.shape[1])
            done, count = done + count, max(_BATCH // max(values.shape[1] * rows.shape[1], 1), 1)

    def _samples(self) -> Iterator[tuple[Floats, Floats]]:
        """Times in order, with the field as (times, points or 1). Each batch begins where the last ended."""
        if self._sampler.knots:
            times = np.array([self._start, *self._sampler.knots(self._start, self._end), self._end])
        else:
            times = np.linspace(self._start, self._end, 4 * self._panels + 1)
        last_time, last = times[:0], None
        for batch, values in self._batches(times[:, None]):
            rows = values[:, 0] if last is None else np.vstack([last, values[:, 0]])
            yield np.append(last_time, batch), rows
            last_time, last = batch[-1], values[-1:, 0]

    def _accumulated(self) -> Iterator[tuple[Floats, Floats]]:
        """The integral since the start, by the trapezoidal rule."""
        total = np.zeros((1, 1))
        for times, values in self._samples():
            if len(times) > 1:
                total = total[-1:] + np.cumsum(
                    np.diff(times)[:, None] * (values[1:] + values[:-1]) / 2, axis=0
                )
                yield times[1:], total

    def _trapezoidal_mean(self) -> Floats:
        total = np.zeros(1)
        for _, totals in self._accumulated():
            total = totals[-1]
        return total / self._years

    def _nodal(self, values: Floats) -> Floats:
        return np.full(len(self._sampler.points), values)

    def mean(self) -> Floats:
        """Exact for a table or a file. Otherwise panels are halved where the field bends or jumps."""
        if self._sampler.knots:
            return self._nodal(self._trapezoidal_mean())
        width, total = self._years / self._panels, np.zeros(1)
        starts = self._start + width * np.arange(self._panels)
        allowance = 100 * self._panels + 500  # Each point's field may jump at a time of its own.
        for halvings in range(_HALVINGS + 1):
            allowance -= len(starts)
            final, rough = halvings == _HALVINGS or allowance < 2 * len(starts), []
            for times, values in self._batches(starts[:, None] + width * _PANEL):
                allowed = _TOLERANCE * np.abs(values).max(axis=1) + 1e-12
                done = final | (np.abs(_SIMPSON_ERROR @ values) <= allowed).all(axis=1)
                total = total + width * (_BOOLE @ values)[done].sum(axis=0)
                rough.append(times[~done][:, [0, 2]].ravel())
            starts, width = np.concatenate(rough), width / 2
            if not len(starts):
                break
        return self._nodal(total / self._years)

    def extremes(self) -> Floats:
        """The lowest and the highest value, as (points, 2)."""
        low, high = np.full(1, np.inf), np.full(1, -np.inf)
        for _, values in self._samples():
            low, high = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))
        return np.column_stack([self._nodal(low), self._nodal(high)])

    def unevenness(self) -> Floats:
        """The furthest that the field's integral strays from that of its mean."""
        mean, furthest = self._trapezoidal_mean(), np.zeros(1)
        for times, totals in self._accumulated():
            furthest = np.maximum(furthest, np.abs(totals - np.outer(times - self._start, mean)).max(axis=0))
        return self._nodal(furthest)
