"""Show how a run is getting on: a bar on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from icefem.case.figures import Row
from icefem.settings.run import Time

type Report = Callable[[Row], None]


def _describe(row: Row) -> str:
    text = f"year {row['time']:.6g}  volume {row['volume']:.5g}  fastest {row['max_surface_speed']:.4g} m/a"
    return text if row["grounding_line"] is None else f"{text}  grounding line {row['grounding_line']:.0f} m"


@contextmanager
def reporting(title: str, span: Time | None, *, shown: bool) -> Iterator[Report]:
    """Gives a function to call with each row of the time series."""
    if not shown:
        yield lambda _: None
        return
    print(title, flush=True)
    if span and sys.stdout.isatty():
        from rich.progress import Progress

        with Progress() as bar:
            task = bar.add_task("starting", total=span.end - span.start)
            yield lambda row: bar.update(
                task, completed=(row["time"] or 0) - span.start, description=_describe(row)
            )
        return
    started, due = time.monotonic(), 0.0

    def report(row: Row) -> None:
        nonlocal due
        elapsed = time.monotonic() - started
        if span and (elapsed >= due or row["time"] == span.end):
            print(_describe(row), flush=True)
            due = elapsed + min(max(1, elapsed / 10), 60)

    yield report
