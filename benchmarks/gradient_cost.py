"""Print the seconds of a warm solve and of a gradient over the first iterations of a fit, and their ratio.

python benchmarks/gradient_cost.py CASE [KEY=VALUE ...]
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

import icefem
from icefem.case.load import parse_change
from icefem.inversion.objective import Objective

WARM_UP, ITERATIONS = 3, 30


def timed(name: str) -> list[float]:
    """A list that gains the seconds of each call to this method of `Objective`."""
    method, seconds = getattr(Objective, name), list[float]()

    def watched(*arguments: Any) -> Any:
        start = time.perf_counter()
        found = method(*arguments)
        seconds.append(time.perf_counter() - start)
        return found

    setattr(Objective, name, watched)
    return seconds


def main() -> None:
    changes = {"inversion.max_iterations": ITERATIONS, **dict(map(parse_change, sys.argv[2:]))}
    calls = timed("run"), timed("gradient")
    with warnings.catch_warnings(action="ignore", category=icefem.InputWarning):  # The fit is cut short.
        icefem.invert(icefem.load_case(sys.argv[1], changes))
    solve, gradient = (np.mean(seconds[WARM_UP:]) for seconds in calls)
    print(f"{solve:.4f} {gradient:.4f} {gradient / solve:.2f}")


if __name__ == "__main__":
    main()
