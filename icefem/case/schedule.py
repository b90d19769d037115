"""The years at which a run's frames fall."""

import math

from icefem.settings.case import Case

DEFAULT_FRAMES = 20


class Schedule:
    """Frames at even intervals from the start. Steps end on them whether or not they are written."""

    def __init__(self, case: Case) -> None:
        time = case.time
        self._start, self._end = (time.start, time.end) if time else (0.0, 1.0)
        self._interval = case.output.interval or (self._end - self._start) / DEFAULT_FRAMES
        self._binding = bool(case.output.interval or (time and time.step == "auto"))

    def period(self, year: float) -> int:
        """How many intervals have passed."""
        return math.floor((year - self._start) / self._interval + 1e-9)

    def next_stop(self, year: float) -> float:
        """The year that the next step must not pass. The default frames do not cut a fixed step."""
        frame = self._start + (self.period(year) + 1) * self._interval
        return frame if self._binding and frame < self._end - 1e-6 * self._interval else self._end
