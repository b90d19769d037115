"""Tominec and Ahlkrona's whole W-SIA scheme on their slab, with nothing of icefem in it.

It has their eq. 18 on linear triangles, their FSSA term, and their centred differences for the free surface
(eq. 22). Set beside icefem's published form, it shows what the cells and the surface equation do to a step.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .fssa import LENGTHS, SLOPE

_WEIGHT, _RATE_FACTOR, _THICKNESS = 910 * 9.81, 1e-16, 1000.0
_POINTS = np.full((3, 3), 1 / 6) + np.eye(3) / 2
"""A rule of second degree, in barycentric coordinates. No point is on the surface."""


@dataclass(frozen=True)
class TriangleSlab:
    cells: int
    layers: int
    theta: float
    slope: Literal["projected", "fixed"]
    """What the viscosity takes: the L2 projection of the cells' slopes, or the undisturbed slab's."""

    @property
    def spacing(self) -> float:
        return LENGTHS["slab"] / self.cells

    def _circulant(self, left: float, middle: float, right: float) -> sparse.csc_array:
        ahead = sparse.csc_array(np.roll(np.eye(self.cells), 1, axis=1))
        return left * ahead.T + middle * sparse.eye_array(self.cells) + right * ahead

    def surface_velocity(self, bump: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """u and w, under a surface that stands `bump` above the plane."""
        cells, layers, dx = self.cells, self.layers, self.spacing
        size, slopes = cells * (layers + 1), (np.roll(bump, -1) - bump) / dx - SLOPE
        left, low = (each.ravel()[:, None, None] for each in np.indices((cells, layers)))
        column = (left + np.array([[0, 1, 1], [0, 1, 0]])).reshape(-1, 3)
        level = (low + np.array([[0, 0, 1], [0, 1, 1]])).reshape(-1, 3)
        nodes, thickness = column % cells * (layers + 1) + level, _THICKNESS + bump[column % cells]
        x, z = column * dx, thickness * level / layers - SLOPE * column * dx
        corners = np.stack([np.ones_like(x), x - x[:, :1], z - z[:, :1]], axis=2)
        areas, (_, along, up) = np.linalg.det(corners) / 2, np.linalg.inv(corners).swapaxes(0, 1)

        projected = spsolve(self._circulant(1 / 6, 2 / 3, 1 / 6), (slopes + np.roll(slopes, 1)) / 2)
        seen = projected[column % cells] @ _POINTS if self.slope == "projected" else SLOPE
        stress = _WEIGHT * (thickness * (1 - level / layers)) @ _POINTS * seen
        viscosity = (1 / (2 * _RATE_FACTOR * stress**2)).mean(axis=1)

        def assembled(blocks: np.ndarray, at: np.ndarray = nodes) -> sparse.csr_array:
            rows, columns, blocks = np.broadcast_arrays(at[:, :, None], at[:, None, :], blocks)
            return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size))

        shear = assembled((viscosity * areas)[:, None, None] * up[:, :, None] * up[:, None, :])
        d_dx, d_dz = (assembled((areas[:, None] * each / 3)[:, None, :]) for each in (along, up))
        top = np.arange(cells) * (layers + 1) + layers
        edges = np.column_stack([top, np.roll(top, -1)])
        load = self.theta * step * _WEIGHT * dx * (1 + np.eye(2)) / 6 * np.ones((cells, 1, 1))
        fssa_u, fssa_w = assembled(-slopes[:, None, None] * load, edges), assembled(load, edges)

        # The pressure is counted from the hydrostatic one, which linear elements hold exactly.
        weight = np.bincount(nodes.ravel(), np.repeat(areas / 3, 3)) * _WEIGHT
        hydrostatic = _WEIGHT * np.outer(_THICKNESS + bump, 1 - np.arange(layers + 1) / layers).ravel()
        rhs = -np.concatenate([d_dx @ hydrostatic, d_dz @ hydrostatic + weight, np.zeros(size)])
        matrix = sparse.block_array([[shear, None, d_dx], [fssa_u, fssa_w, d_dz], [d_dx, d_dz, None]]).tocsr()
        height = np.arange(size) % (layers + 1)
        free = np.concatenate([height > 0, height > 0, height < layers])
        rows = sparse.diags_array(1 / abs(matrix[free][:, free]).max(axis=1).toarray().ravel())
        solution = np.zeros(3 * size)
        solution[free] = spsolve((rows @ matrix[free][:, free]).tocsc(), rows @ rhs[free])
        return solution[top], solution[size + top]

    def advance(self, bump: np.ndarray, step: float) -> np.ndarray:
        u, w = self.surface_velocity(bump, step)
        advection = sparse.diags_array(step * u / (2 * self.spacing)) @ self._circulant(-1, 0, 1)
        return spsolve((sparse.eye_array(self.cells) + advection).tocsc(), bump + step * (w + u * SLOPE))

    def growth(self, step: float) -> float:
        """The largest factor by which one step multiplies a Fourier mode."""
        spike = 1e-3 * (np.arange(self.cells) == 0)
        response = (self.advance(spike, step) - self.advance(-spike, step)) / 2e-3
        return float(np.abs(np.fft.fft(response)[1:]).max())

    def largest_stable_step(self) -> float:
        """At which no mode grows, to 2%."""
        stable, unstable = 1e-4, 1e3
        while unstable > 1.02 * stable:
            step = (stable * unstable) ** 0.5
            stable, unstable = (step, unstable) if self.growth(step) < 1 + 1e-5 else (stable, step)
        return stable

    def steps_until_energy_rises(self, step: float, most: int) -> int:
        """For how many steps the paper's bump passes its test."""
        bump = np.exp(-5e-8 * (np.arange(self.cells) * self.spacing - LENGTHS["slab"] / 2) ** 2)
        for passed in range(most):
            before, bump = bump, self.advance(bump, step)
            if not bump @ bump <= before @ before:
                return passed
        return most
