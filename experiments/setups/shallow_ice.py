"""The bumpy bed of Ahlkrona et al. (2013), and each model's departure there from the shallow-ice solution.

The models differ by as little as 1e-5, far less than straight cell edges differ from a sine. So each is
compared with the shallow-ice formula on its own mesh, and the difference is averaged over a layer and round a
node. That average is what the finite elements balance: point values ripple with the corners of the bed.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from scipy.interpolate import make_interp_spline

import icefem

from dolfinx import fem  # isort: skip (after icefem)

THICKNESS, WEIGHT, RATE_FACTOR = 1000.0, 910 * 9.81, 1e-16
GRADING = 0.25
_POINTS, _WEIGHTS = (1 + np.array([-1, 0, 1]) * 0.6**0.5) / 2, np.array([5, 8, 5]) / 18
"""Gauss's rule, which Stokes is assembled with."""


@dataclass(frozen=True)
class Bumps:
    """Ice under the plane surface whose slope is the aspect ratio, over a bed with one bump a period."""

    length: float
    amplitude: float
    """As a share of the mean thickness."""
    cells: int
    layers: int

    @property
    def aspect_ratio(self) -> float:
        return THICKNESS / self.length

    @property
    def stress(self) -> float:
        """The mean driving stress (Pa)."""
        return WEIGHT * THICKNESS * self.aspect_ratio

    @property
    def levels(self) -> np.ndarray:
        heights = np.append(0, np.cumsum(np.geomspace(1, GRADING, self.layers)))
        return heights / heights[-1]

    @property
    def heights(self) -> np.ndarray:
        """The middle of each layer, as a share of the thickness."""
        return (self.levels[1:] + self.levels[:-1]) / 2

    @property
    def thickness(self) -> np.ndarray:
        """At each node."""
        return THICKNESS * (1 - self.amplitude * np.sin(2 * np.pi * np.arange(self.cells) / self.cells))

    def glacier(self, softness: float = 1.0) -> icefem.Glacier:
        return icefem.Glacier(
            mesh=icefem.Mesh(
                x=(0, self.length),
                cells=[self.cells],
                layers=self.layers,
                grading=GRADING,
                periodic=["x"],
            ),
            geometry=icefem.Geometry(
                surface=f"-{self.aspect_ratio} * x",
                thickness=f"{THICKNESS} * (1 - {self.amplitude} * sin(2 * pi * x / {self.length}))",
            ),
            ice=icefem.Ice(rate_factor=softness * RATE_FACTOR),
        )

    def shallow(self, thickness: np.ndarray, heights: np.ndarray) -> dict[str, np.ndarray]:
        """The shallow-ice solution, for thicknesses and scaled heights that broadcast."""
        basal, depth = WEIGHT * self.aspect_ratio * thickness, 1 - heights
        return {
            "velocity": RATE_FACTOR / 2 * basal**3 * thickness * (1 - depth**4),
            "shear_stress": basal * depth,
        }


_SLOWER = 1e-9
"""SOSIA's velocity is proportional to the rate factor. Where its residual stress is far too small, it would
pass a run's limit on speed, so it is solved with a smaller rate factor and scaled back."""


def _simulation(bumps: Bumps, model: icefem.Model, softness: float = 1.0) -> icefem.Simulation:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ice.rate_factor .* looks like an SI value")
        return icefem.Simulation(bumps.glacier(softness), model, solver=icefem.Solver(tolerance=1e-9))


def surface_velocity(bumps: Bumps, model: icefem.Model) -> np.ndarray:
    softness = _SLOWER if model.name == "sosia" else 1.0
    return _simulation(bumps, model, softness).result()["u_surface"] / softness


def _in_cells(bumps: Bumps, function: fem.Function, expression: Any, points: np.ndarray) -> np.ndarray:
    """An expression at reference points of the function's mesh, as (cells along x, layers, points)."""
    mesh = function.function_space.mesh
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    values = fem.Expression(expression, points, comm=mesh.comm).eval(mesh, cells).reshape(len(cells), -1)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
    rows = np.vstack(mesh.comm.allgather(np.column_stack([corners[:, 0, :2], values])))
    return rows[np.lexsort((rows[:, 1], rows[:, 0])), 2:].reshape(bumps.cells, -1, len(points))


def _at_gauss_points(bumps: Bumps, model: icefem.Model, heights: np.ndarray) -> dict[str, np.ndarray]:
    """A finite-element solution as (cells, points across, layers, points up)."""
    simulation = _simulation(bumps, model)
    if model.name == "molho":
        ends = simulation.result()["u_surface"][:, None]
        surface = ends[:-1] + np.diff(ends, axis=0) * _POINTS
        return {"velocity": surface[..., None, None] * (1 - (1 - heights) ** 4)}
    velocity = simulation.function("velocity")
    fields = {"velocity": velocity[0]}
    if model.name == "stokes":
        mesh, rate = velocity.function_space.mesh, ufl.sym(ufl.grad(velocity))
        squared = ufl.inner(rate, rate) / 2 + fem.Constant(mesh, (model.min_strain_rate or 0.0) ** 2)
        fields["shear_stress"] = (RATE_FACTOR * squared) ** (-1 / 3) * rate[0, 1]
    points = np.array([(across, up) for across in _POINTS for up in _POINTS])
    return {
        field: _in_cells(bumps, velocity, expression, points).reshape(bumps.cells, -1, 3, 3).swapaxes(1, 2)
        for field, expression in fields.items()
    }


def departures(bumps: Bumps, model: icefem.Model) -> dict[str, np.ndarray]:
    """Velocity, and for Stokes and SOSIA shear stress, less the shallow-ice values, as (nodes, layers)."""
    heights = bumps.levels[:-1, None] + np.diff(bumps.levels)[:, None] * _POINTS
    if model.name in ("sia", "sosia"):
        return _nodal_departures(bumps, model, heights)
    left, right = bumps.thickness[:, None], np.roll(bumps.thickness, -1)[:, None]
    shallow = bumps.shallow((left + (right - left) * _POINTS)[..., None, None], heights)
    hats, averaged = np.array([1 - _POINTS, _POINTS]) * _WEIGHTS, {}
    for field, values in _at_gauss_points(bumps, model, heights).items():
        shares = hats @ ((values - shallow[field]) @ _WEIGHTS)
        averaged[field] = shares[:, 0] + np.roll(shares[:, 1], 1, axis=0)
    return averaged


def _nodal_departures(bumps: Bumps, model: icefem.Model, heights: np.ndarray) -> dict[str, np.ndarray]:
    """The same averages for the models that give values at nodes, from a mesh with more layers."""
    fine = replace(bumps, layers=3 * bumps.layers)
    simulation, shallow = (
        _simulation(fine, model, _SLOWER),
        bumps.shallow(bumps.thickness[:, None], fine.levels),
    )
    # sia reports no stress, since its own is the formula.
    fields = shallow | {"velocity": simulation.result().velocity[:-1, :, 0] / _SLOWER}
    if model.name == "sosia":
        stress = simulation.function("shear_stress")
        ends = _in_cells(fine, stress, stress, np.array([[0.0, 0.0], [0.0, 1.0]]))
        fields["shear_stress"] = np.column_stack([ends[..., 0], ends[:, -1, 1]])
    averaged = {}
    for field, values in fields.items():
        layers = make_interp_spline(fine.levels, values - shallow[field], k=1, axis=1)(heights) @ _WEIGHTS
        averaged[field] = (np.roll(layers, 1, axis=0) + 4 * layers + np.roll(layers, -1, axis=0)) / 6
    return averaged


def relative_errors(
    bumps: Bumps, field: str, model: np.ndarray, reference: np.ndarray
) -> tuple[float, np.ndarray]:
    """The L2 error of one departure against another, over the whole ice and in each layer."""
    thickness = bumps.thickness[:, None]
    truth = bumps.shallow(thickness, bumps.heights)[field] + reference
    wrong, size = ((thickness * values**2).sum(axis=0) for values in (model - reference, truth))
    shares = np.diff(bumps.levels)
    return float(np.sqrt(wrong @ shares / (size @ shares))), np.sqrt(wrong / size)
