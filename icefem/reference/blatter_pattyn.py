"""The Blatter-Pattyn equations on a periodic square, by the finite differences of Berends et al. (2024).

    div(viscosity M) + d/dz (viscosity du/dz) = rho g grad(surface),     M = grad u + grad u^T + 2 div u I,

with horizontal u, grad and div. On the surface and a sliding bed, du/dz = M grad z + friction u / viscosity.
A one-sided scheme puts that condition in place of the force balance on the boundary's level. The ghost node
keeps both, which amounts to balancing the forces on the half layer next to the boundary.
"""

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from icefem.arrays import Floats
from icefem.errors import InputError, SolveError
from icefem.reference.column import Viscosity, check_scheme
from icefem.reference.staggered import CENTRES, CORNERS, Grid, MapField, between_levels
from icefem.reference.two_level import TwoLevel

END_WEIGHTS = {"two-point": (1, -1, 0), "three-point": (1.5, -2, 0.5), "ghost-node": (2, -2, 0)}
"""The vertical stencil of a boundary level's equation, from that level inwards."""


def solve_blatter_pattyn(
    *,
    length: float,
    slope: float,
    thickness: MapField,
    friction: MapField | None = None,
    cells: int,
    layers: int,
    viscosity: Viscosity,
    scheme: Literal["two-point", "three-point", "ghost-node"] = "ghost-node",
    density: float = 910.0,
    gravity: float = 9.81,
    tolerance: float = 1e-7,
) -> Floats:
    """Velocity (m/a) under the surface z = -slope x, with the axes (component, x, y, level).

    Node i lies at i length / cells, and the levels run evenly from the bed to the surface. `thickness` and
    `friction`, the linear drag's coefficient (Pa a/m), are periodic functions of x and y. Without friction
    the bed is frozen. The iteration stops once the velocity changes by less than `tolerance` of itself.
    """
    check_scheme(scheme, layers, list(END_WEIGHTS))
    if cells < 2 or not length > 0:
        raise InputError(f"give a positive length and at least 2 cells, not {length} and {cells}")
    grid = Grid(length, slope, thickness, cells, layers)
    drag = None if friction is None else grid.sample(friction, CORNERS)[..., 0]
    if drag is not None and not (drag.min() >= 0 and drag.max() > 0):
        raise InputError("friction must be positive somewhere, and negative nowhere")

    # Picard iteration, from a viscosity at a glacier's usual strain rate, with Anderson's acceleration.
    velocity = np.zeros((2, cells, cells, layers + 1))
    iterates: list[Floats] = []
    steps: list[Floats] = []
    for iteration in range(300):
        balance = _Balance(
            grid, scheme, drag, viscosity, velocity, least_strain_rate=0 if iteration else 0.01
        )
        step = balance.correction(velocity, density * gravity * slope)
        if np.linalg.norm(step) <= tolerance * np.linalg.norm(velocity):
            return (velocity + step)[..., ::-1]
        velocity = velocity + step
        iterates, steps = [*iterates[-5:], velocity], [*steps[-5:], step.ravel()]
        if iteration > 5:
            mixture = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1])[0]
            velocity = velocity - np.tensordot(mixture, np.diff(iterates, axis=0), axes=1)
    raise SolveError(f"Picard iteration does not settle with the {scheme} condition on {layers} layers")


def _stretching(grid: Grid, velocity: Floats) -> Floats:
    """The xx, xy and yy parts of M, at the centres."""
    (u_x, v_x), (u_y, v_y) = grid.gradient(velocity, CENTRES)
    return np.stack([4 * u_x + 2 * v_y, u_y + v_x, 4 * v_y + 2 * u_x])


def _strain_rate(stretching: Floats, shear: Floats) -> Floats:
    """The effective strain rate, from M and du/dz."""
    xx, xy, yy = stretching
    return np.sqrt((xx**2 - xx * yy + yy**2) / 12 + (xy**2 + shear[0] ** 2 + shear[1] ** 2) / 4)


class _Balance:
    """The equations with the viscosity held at that of one velocity, which makes them linear."""

    def __init__(
        self,
        grid: Grid,
        scheme: str,
        drag: Floats | None,
        law: Viscosity,
        velocity: Floats,
        least_strain_rate: float,
    ) -> None:
        def viscosity(stretching: Floats, shear: Floats, depth: Floats) -> Floats:
            return law(np.maximum(_strain_rate(stretching, shear), least_strain_rate), depth)

        stretching, shear = _stretching(grid, velocity), grid.vertical(velocity, CORNERS)
        at_corners, depth = grid.average(stretching, CORNERS), grid.fraction * grid.thickness[CORNERS]
        self.at_centres = viscosity(
            stretching, grid.average(shear, CENTRES), grid.fraction * grid.thickness[CENTRES]
        )
        in_layers = viscosity(
            between_levels(at_corners), np.diff(velocity) / grid.spacing, between_levels(depth)
        )
        at_ends = viscosity(at_corners[..., [0, -1]], shear[..., [0, -1]], depth[..., [0, -1]])

        # A one-sided condition is scaled by the nearest layer's viscosity, to weigh like its neighbours.
        ghost = scheme == "ghost-node"
        self.grid, self.frozen = grid, drag is None
        self.traction = (2 * at_ends if ghost else in_layers[..., [0, -1]]) / grid.spacing
        self.balanced = np.ones(grid.layers + 1)
        self.balanced[[0, -1]] = ghost, ghost and not self.frozen
        basal = None if drag is None else drag * self.traction[..., 1] / at_ends[..., 1]
        self.columns = _columns(in_layers / grid.spacing**2, END_WEIGHTS[scheme], basal)

    def resistance(self, velocity: Floats) -> Floats:
        """The left-hand side of every equation, signed to oppose the flow."""
        grid = self.grid
        stretching = _stretching(grid, velocity)
        # First-order ends make the half layers conserve force. Second-order ones leave a first-order load.
        along_x, along_y = grid.gradient(self.at_centres * stretching, CORNERS, end_order=1)
        force = -self.balanced * (along_x[:2] + along_y[1:])

        ends = grid.average(stretching[..., [0, -1]], CORNERS)
        outward = np.array([-1, 0 if self.frozen else 1])
        slope_x, slope_y = grid.level_slope[CORNERS][..., [0, -1]]
        force[..., [0, -1]] += outward * self.traction * (slope_x * ends[:2] + slope_y * ends[1:])
        return force + np.reshape([self.columns @ part.ravel() for part in velocity], velocity.shape)

    def correction(self, velocity: Floats, driving: float) -> Floats:
        """What to add to `velocity` to come close to solving the equations, for a driving force along x."""
        inverses = [
            TwoLevel(
                self.grid, self.columns, np.multiply.outer(parts, self.at_centres), self.balanced, self.frozen
            )
            for parts in ([4, 1], [1, 4])
        ]

        def precondition(force: Floats) -> Floats:
            return np.reshape(
                [inverse(part.ravel()) for inverse, part in zip(inverses, force, strict=True)], -1
            )

        def operator(flat: Floats) -> Floats:
            return precondition(self.resistance(flat.reshape(velocity.shape)))

        residual = -self.resistance(velocity)
        residual[0] += driving * self.balanced
        system = LinearOperator((velocity.size, velocity.size), operator, dtype=float)
        step, _ = gmres(system, precondition(residual), rtol=0.05, restart=30, maxiter=3)
        return step.reshape(velocity.shape)


def _columns(stiffness: Floats, end_weights: tuple[float, ...], drag: Floats | None) -> sparse.dia_array:
    """The vertical shear of all columns, from viscosity over spacing squared in each layer."""
    offsets = np.arange(-2, 3)
    rows = np.zeros((5, *stiffness.shape[:2], stiffness.shape[2] + 1))
    above, below = stiffness[..., :-1], stiffness[..., 1:]
    rows[1:4, ..., 1:-1] = -above, above + below, -below
    rows[2:, ..., 0] = np.multiply.outer(end_weights, stiffness[..., 0])
    if drag is None:
        rows[2, ..., -1] = stiffness[..., -1]
    else:
        rows[:3, ..., -1] = np.multiply.outer(end_weights[::-1], stiffness[..., -1])
        rows[2, ..., -1] += drag
    diagonals = [np.roll(row.ravel(), offset) for row, offset in zip(rows, offsets, strict=True)]
    return sparse.dia_array((diagonals, offsets), shape=(rows[0].size, rows[0].size))
