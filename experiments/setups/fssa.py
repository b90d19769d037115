"""The glaciers and schemes of Tominec and Ahlkrona's study of time steps."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import icefem

SLOPE = float(np.tan(np.radians(0.75)))
LENGTHS = {"slab": 80e3, "ice cap": 1500e3, "Greenland": 816e3}
"""m."""
REGULARISATION: dict[str, Any] = {"min_stress": 1e3, "min_strain_rate": 1e-7}
"""For the paper's schemes. It gives w-sia-stokes their viscosity, with its stiff surface."""
GREENLAND = "greenland/greenland_summit_west_east.csv"
_GREENLAND_WEST = -288e3

SCHEMES: list[tuple[Any, float]] = [
    ("sia", 0),
    ("w-sia", 0),
    ("w-sia", 1),
    ("w-sia", 3),
    ("w-sia-stokes", 0),
    ("w-sia-stokes", 1),
    ("w-sia-stokes", 3),
    ("stokes", 0),
    ("stokes", 1),
]
"""Models, each with a weight theta for FSSA."""


def slab(cells: int, layers: int, bump: float = 1.0) -> icefem.Glacier:
    """A kilometre of ice on an endless slope, with a bump of this height (m)."""
    return icefem.Glacier(
        mesh=icefem.Mesh(x=(0, LENGTHS["slab"]), cells=[cells], layers=layers, periodic=["x"]),
        geometry=icefem.Geometry(
            bed=f"-{SLOPE} * x - 1000", thickness=f"1000 + {bump} * exp(-5e-8 * (x - 40e3)**2)"
        ),
    )


def oblique_slab(cells: int, layers: int, spacing: float) -> icefem.Glacier:
    """The slab in three dimensions, sloping at 30 degrees to the x axis, with no bump."""
    side = (0, cells * spacing)
    return icefem.Glacier(
        mesh=icefem.Mesh(x=side, y=side, cells=[cells, cells], layers=layers, periodic=["x", "y"]),
        geometry=icefem.Geometry(surface=f"-{SLOPE} * (x * cos(pi / 6) + y * sin(pi / 6))", thickness=1000),
    )


def published_years(model: str, theta: float) -> float:
    """How long the paper runs the slab in its energy test."""
    return 100 if theta else 5 if model == "sia" else 12


def steps_until_energy_rises(
    glacier: icefem.Glacier, model: icefem.Model, time: icefem.Time, step: float, most: int
) -> int:
    """For how many steps a flowline passes the paper's test.

    Heights are from a slab's undisturbed surface, or else from the bed's lowest point.
    """
    fixed = time.model_copy(update={"step": step, "end": time.start + most * step})
    simulation = icefem.Simulation(glacier, model, fixed, solver=icefem.Solver(tolerance=1e-11))
    space = simulation.function("thickness").function_space
    rows, comm = space.dofmap.index_map.size_local, space.mesh.comm
    weights = np.where(np.isin(space.tabulate_dof_coordinates()[:rows, 0], glacier.mesh.x or ()), 0.5, 1)
    bed = simulation.function("bed").x.array[:rows]
    base = -1000 if glacier.mesh.periodic else bed - min(comm.allgather(bed.min(initial=np.inf)))

    def energy() -> float:
        return comm.allreduce(weights @ (base + simulation.function("thickness").x.array[:rows]) ** 2)

    for passed in range(most):
        before = energy()
        try:
            simulation.step()
        except icefem.SolveError:
            return passed
        if not energy() <= before:
            return passed
    return most


def longest_step(passes: Callable[[float], bool], guess: float, longest: float, precision: float) -> float:
    """By bisection from the guess. It is infinite if the longest passes."""
    stable, unstable, step = 0.0, np.inf, min(guess, longest)
    while unstable > stable * (1 + precision):
        stable, unstable = (step, unstable) if passes(step) else (stable, step)
        if stable == longest:
            return np.inf
        if unstable < 1e-6:
            raise icefem.SolveError(f"No step passes, down to {unstable:.3g} years.")
        step = min(np.sqrt(stable * unstable), 2 * stable, longest) if stable else step / 2
    return stable


def roughness(result: icefem.Result) -> tuple[float, float]:
    """The heights (m) of the worst spike and the worst sawtooth in a flowline's ice surface.

    A spike is a node above or below both its neighbours, by the lesser of the two gaps. A sawtooth is three
    nodes in a row that stand in turn above and below the mean of their neighbours, by the least of the three.
    """
    surface, ice = result["surface"], result["thickness"][1:-1] > 0
    rises = np.diff(surface)
    spikes = np.minimum(np.abs(rises[1:]), np.abs(rises[:-1])) * (rises[1:] * rises[:-1] < 0) * ice
    bends = np.lib.stride_tricks.sliding_window_view(np.diff(rises) / 2 * ice, 3) * [1, -1, 1]
    return float(spikes.max()), float(np.maximum(bends.min(axis=1), -bends.max(axis=1)).max(initial=0))


def explicit_limit(spacing: Any) -> Any:
    """dx^2 / (2 C3): the slab's longest explicit shallow-ice step (years), which is eq. 33 corrected."""
    return spacing**2 / (2 * 6 / 5 * 1e-16 * (910 * 9.81) ** 3 * SLOPE**2 * 1000.0**5)


def _with_fixed_margins(
    span: tuple[float, float], cells: int, layers: int, **geometry: Any
) -> icefem.Glacier:
    """Ice that reaches either end melts at once, which holds the thickness there at zero."""
    return icefem.Glacier(
        mesh=icefem.Mesh(x=span, cells=[cells], layers=layers),
        geometry=icefem.Geometry(**geometry),
        climate=icefem.Climate(smb=f"where(abs(x - {np.mean(span)}) > {np.ptp(span) / 2 - 1}, -1e4, 0)"),
    )


def ice_cap(cells: int, layers: int, height: float) -> icefem.Glacier:
    """The paper's profile on a flat bed, scaled to peak at this height (m)."""
    half = LENGTHS["ice cap"] / 2
    profile = f"((3 - (x / {half})**2)**0.58 - 2**0.58) / (3**0.58 - 2**0.58)"
    return _with_fixed_margins((-half, half), cells, layers, bed=0, thickness=f"{height} * {profile}")


def greenland(data: Path, cells: int, layers: int) -> icefem.Glacier:
    """Cubic splines through the section across the summit (Morlighem et al. 2017), from margin to margin."""
    table = np.genfromtxt(data / GREENLAND, delimiter=",", names=True)
    span = (_GREENLAND_WEST, _GREENLAND_WEST + LENGTHS["Greenland"])
    table = table[(table["x_m"] >= span[0]) & (table["x_m"] <= span[1])]
    table["thickness_m"][[0, -1]] = 0
    bed, thickness = (CubicSpline(table["x_m"], table[name]) for name in ("bed_m", "thickness_m"))
    return _with_fixed_margins(
        span, cells, layers, bed=lambda x: bed(x), thickness=lambda x: np.maximum(thickness(x), 0)
    )
