"""A shallow-ice column by staggered finite differences, with the surface conditions of Berends et al. (2024).

    d/dz (viscosity du/dz) = -rho g slope,      u = 0 at the bed,      du/dz = 0 at the surface.

Velocity lives on the nodes, and viscosity and stress in the layers between them. The interior equations make
the stress grow with depth at exactly the right rate, so a surface condition settles one number only: the
stress in the top layer. Solving for that number is the same as solving the paper's matrix, without round-off.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError, SolveError

type Viscosity = Callable[[Floats, Floats], Floats]
"""The viscosity (Pa a) at an effective strain rate (a^-1) and a depth (m)."""

type Scheme = Literal["two-point", "three-point", "four-point", "five-point", "ghost-node"]

ONE_SIDED = {"two-point": 2, "three-point": 3, "four-point": 4, "five-point": 5}
"""The number of nodes in each one-sided difference."""


def glen_viscosity(
    rate_factor: float = 1e-16, glen_exponent: float = 3.0, min_strain_rate: float = 1e-10
) -> Viscosity:
    """Glen's law, with `min_strain_rate` added to the strain rate in quadrature."""

    def viscosity(strain_rate: Floats, depth: Floats) -> Floats:
        regularised = np.hypot(strain_rate, min_strain_rate)
        return 0.5 * rate_factor ** (-1 / glen_exponent) * regularised ** (1 / glen_exponent - 1)

    return viscosity


def solve_column(
    *,
    thickness: float,
    slope: float,
    layers: int,
    viscosity: Viscosity,
    scheme: Scheme = "ghost-node",
    grading: float = 1.0,
    density: float = 910.0,
    gravity: float = 9.81,
) -> tuple[Floats, Floats]:
    """Heights of the nodes above the bed (m), and the velocity there (m/a), by Picard iteration from rest.

    `grading` is the thickness of the top layer over that of the bottom one, in a geometric progression.
    """
    check_scheme(scheme, layers, [*ONE_SIDED, "ghost-node"])
    if not (thickness > 0 and grading > 0):
        raise InputError(f"thickness and grading must be positive, but are {thickness} and {grading}")
    spacing = np.geomspace(grading, 1, layers)
    spacing *= thickness / spacing.sum()
    depth = np.concatenate([[0], np.cumsum(spacing)])
    middle = (depth[1:] + depth[:-1]) / 2
    exact_stress = density * gravity * slope * middle
    weights = _layer_weights(depth[: ONE_SIDED[scheme]]) if scheme in ONE_SIDED else None

    shear = np.zeros(layers)
    for _ in range(2000):
        fluidity = 1 / viscosity(np.abs(shear) / 2, middle)
        # The ghost node's equation balances the top half layer, and so gives the exact stress.
        excess = 0.0
        if weights is not None:
            pull = weights * fluidity[: len(weights)]
            excess = -pull @ exact_stress[: len(weights)] / pull.sum()
        previous, shear = shear, fluidity * (exact_stress + excess)
        if np.abs(shear - previous).max() <= 1e-12 * np.abs(shear).max():
            return depth[-1] - depth[::-1], np.concatenate([[0], np.cumsum((shear * spacing)[::-1])])
    raise SolveError(f"Picard iteration does not settle with the {scheme} condition on {layers} layers")


def check_scheme(scheme: str, layers: int, offered: list[str]) -> None:
    """Refuse a scheme that is not on offer, or that has too few layers to stand on."""
    if scheme not in offered:
        raise InputError(f"scheme {scheme!r} is not one of {', '.join(offered)}")
    if layers < (fewest := max(ONE_SIDED.get(scheme, 2) - 1, 2)):
        raise InputError(f"the {scheme} scheme needs at least {fewest} layers, but has {layers}")


def _layer_weights(depth: Floats) -> Floats:
    """The one-sided difference on these nodes, as weights on the gradients in the layers between them."""
    scaled = depth / depth[-1]
    on_nodes = np.linalg.solve(np.vander(scaled, increasing=True).T, np.eye(len(depth))[1])
    return -np.cumsum(on_nodes)[:-1] * np.diff(scaled)
