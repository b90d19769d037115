"""The glaciers of ISMIP-HOM (Pattyn et al. 2008), which experiments, tests and benchmarks share."""

from pathlib import Path
from typing import Any

import numpy as np

import icefem

LENGTHS = (5, 10, 20, 40, 80, 160)
"""km."""
F_SLOPE = np.radians(3)
F_LENGTH = 100e3


def periodic(experiment: str, length: float, cells: int, layers: int, **mesh: Any) -> icefem.Glacier:
    """A and B flow over a bumpy bed, C and D over slippery patches. B and D are flowlines."""
    waves = f"sin(2 * pi * x / {length})"
    if experiment in "AC":
        waves += f" * sin(2 * pi * y / {length})"
        mesh |= {"y": (0, length), "cells": [cells, cells], "periodic": ["x", "y"]}
    frozen = experiment in "AB"
    return icefem.Glacier(
        mesh=icefem.Mesh(**{"x": (0, length), "cells": [cells], "periodic": ["x"], "layers": layers, **mesh}),
        geometry=icefem.Geometry(
            surface=f"-x * tan({0.5 if frozen else 0.1} * pi / 180)",
            thickness=f"1000 - 500 * {waves}" if frozen else 1000,
        ),
        friction=icefem.Friction()
        if frozen
        else icefem.Friction(law="linear", coefficient=f"1000 + 1000 * {waves}"),
    )


def arolla(table: Path, cells: int, layers: int, *, slip: bool, width: float = 300) -> icefem.Glacier:
    """E: Haut Glacier d'Arolla, frozen to its bed or with one stretch, so wide, that is free to slip."""
    stretch = icefem.Friction(law="linear", coefficient=f"where(abs(x - 2350) < {width / 2 + 1e-3}, 0, 1e9)")
    return icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 5000), cells=[cells], layers=layers),
        geometry=icefem.Geometry(bed={"file": table, "column": 2}, surface={"file": table, "column": 3}),
        friction=stretch if slip else icefem.Friction(),
    )


def bump(cells: int, layers: int, *, slip: bool) -> icefem.Glacier:
    """F: Newtonian ice over a Gaussian bump, turned from the slope's frame into gravity's."""
    cos, tan, rate_factor = np.cos(F_SLOPE), np.tan(F_SLOPE), 2.140373e-7

    def bed(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        along = x / cos + 1000 * tan - F_LENGTH / 2
        return -x * tan - (1000 - 100 * np.exp(-(along**2 + (y - F_LENGTH / 2) ** 2) / 10e3**2)) / cos

    return icefem.Glacier(
        mesh=icefem.Mesh(
            x=(0, F_LENGTH * cos), y=(0, F_LENGTH), cells=[cells, cells], layers=layers, periodic=["x", "y"]
        ),
        geometry=icefem.Geometry(bed=bed, surface=f"-x * {tan}"),
        ice=icefem.Ice(rate_factor=rate_factor, glen_exponent=1),
        friction=icefem.Friction(law="linear", coefficient=1 / (1000 * rate_factor))
        if slip
        else icefem.Friction(),
    )


def surface_curve(result: icefem.Result, share: np.ndarray) -> np.ndarray:
    """The speed that participants report, at these shares of the length: on y = L / 4 in the map plane."""
    x, y = share * result.x.max(), result.y.max() / 4
    along = result.interpolator("u_surface")(x, y)
    return np.hypot(along, result.interpolator("v_surface")(x, y)) if "v_surface" in result else along


def centre_line(result: icefem.Result, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F's surface speed and elevation, in the slope's frame."""
    x = share * result.x.max()
    u, w, surface = (
        result.interpolator(name)(x, F_LENGTH / 2) for name in ("u_surface", "w_surface", "surface")
    )
    return np.hypot(u, w), (surface + x * np.tan(F_SLOPE)) * np.cos(F_SLOPE)


def misfit(curve: np.ndarray, reference: np.ndarray) -> float:
    """The largest difference along a curve, in percent of the reference's peak."""
    return float(100 * np.nanmax(np.abs(curve - reference)) / np.nanmax(np.abs(reference)))
