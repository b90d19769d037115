"""Print the seconds of a warm time step without the heat equation and with it, and their ratio.

python benchmarks/heat_cost.py CASE SURFACE_TEMPERATURE [KEY=VALUE ...]
"""

import sys
import time
from typing import Any

import icefem
from icefem.case.load import parse_change

WARM_UP, STEPS = 5, 40


def seconds(changes: dict[str, Any]) -> float:
    simulation = icefem.Simulation(icefem.load_case(sys.argv[1], changes))
    for _ in range(WARM_UP):
        simulation.step()
    start = time.perf_counter()
    for _ in range(STEPS):
        simulation.step()
    return (time.perf_counter() - start) / STEPS


def main() -> None:
    changes = {"time.step": "auto", "time.end": 1e4, **dict(map(parse_change, sys.argv[3:]))}
    heated = {"heat.surface_temperature": sys.argv[2], "ice.rate_factor": None, "ice.temperature": None}
    plain, with_heat = seconds(changes), seconds(changes | heated)
    print(f"{plain:.3f} {with_heat:.3f} {with_heat / plain:.2f}")


if __name__ == "__main__":
    main()
