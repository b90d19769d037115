"""The years at which a run's frames fall."""

import math

from icefem.settings.case import Case

DEFAULT_FRAMES = 20


class Schedule:
    """Frames at even intervals from the start. Steps end on them whether or not they are written.

    It is false if the case has neither an end nor an interval.
    """

    def __init__(self, case: Case) -> None:
        time = case.time
        self._start = time.start if time else 0.0
        self._interval = case.output.interval or (
            (time.end - time.start) / DEFAULT_FRAMES if time else math.inf
        )
        self._binding = bool(case.output.interval or (time and time.step == "auto"))

    def __bool__(self) -> bool:
        return self._interval < math.inf

    def period(self, year: float) -> int:
        """How many intervals have passed."""
        rounding = 4 * math.ulp(max(abs(year), abs(self._start)))
        return math.floor((year - self._start + rounding) / self._interval + 1e-9)

    def next_stop(self, year: float, end: float) -> float:
        """The year that the next step must not pass. The default frames do not cut a fixed step."""
        frame = self._start + (self.period(year) + 1) * self._interval
        return frame if self._binding and frame < end - 1e-6 * self._interval else end
