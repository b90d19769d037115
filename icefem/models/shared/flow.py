"""What every stress balance takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from petsc4py import PETSc

from icefem.arrays import Flags, Floats
from icefem.glacier.reconstruction import Reconstruction
from icefem.glacier.state import State
from icefem.mesh.edges import Edges


@dataclass(frozen=True)
class Interior:
    """The flow at the corner nodes of the ice body. On columns, node * levels + level numbers them."""

    velocity: Floats
    """The vertical component comes last."""
    w_surface: Floats
    """On the footprint."""
    scalars: dict[str, Floats]
    """Pressure and the like, where the model has them."""
    quadratic: Callable[[Floats], Floats] | None = None
    """If the velocity is quadratic: its values at reference points, as (cells, points, components)."""


@dataclass(frozen=True)
class Flow:
    """A velocity solution. Velocities are horizontal, as (footprint nodes, dimension), in m/a."""

    surface: Floats
    basal: Floats
    mean: Floats
    fluxes: Floats
    """The model's own flux along each edge of each footprint cell, as a volume a year."""
    discharge: Floats
    """The volume that leaves each footprint node through open walls in a year."""
    recover: Callable[["Flow"], Interior]
    unknowns: Floats | None = None
    """Where ice can float, the model's own unknowns, with a row for each footprint node."""
    columns: Callable[[], Floats] | None = None
    """Gives the horizontal velocity on the levels, if that is the model's own and cheaper than `interior`."""
    heave: Floats | None = None
    """With contact: `State.heave` at the end of the step, or after `model.sea_spring`."""

    def on_levels(self, levels: int) -> Floats:
        """On an extruded glacier: the model's own velocity, as (nodes, levels, components). Collective."""
        return self.columns() if self.columns else self.interior.velocity.reshape(len(self.mean), levels, -1)

    @cached_property
    def interior(self) -> Interior:
        """Collective, and computed only if asked for."""
        return self.recover(self)

    def gain(self, edges: Edges, share: Floats) -> Floats:
        """The volume a year that it brings to each node, if each edge lets this share through."""
        return edges.gain(share * self.fluxes) - self.discharge


@dataclass(frozen=True)
class Trend:
    """The geometry about which a step is linearised: see `evolution.trend`."""

    start: State
    length: float
    state: State
    """Where the flow is solved."""
    rate: Floats
    """r0."""
    weight: Floats
    """theta."""
    extrapolates: bool
    """Whether the step is of second order."""
    accuracy: float = 0.0
    """The error in thickness (m) that the solve may leave."""
    hasty: bool = False
    """Whether the solve should fail rather than take long."""

    @property
    def implicit_step(self) -> Floats:
        """theta dt: the years over which a node's rate of change adds up to its departure dH."""
        return self.weight * self.length

    @property
    def year(self) -> float:
        """The year that the step's flow stands for."""
        return self.start.time + self.length * (0.5 if self.extrapolates else 1)


@dataclass(frozen=True)
class BaseMotion:
    """What moves a floating base in a step, beside the flow through it. Volumes are a year's."""

    advection: PETSc.Mat
    """Takes a change in its elevation to what each node loses by that."""
    damping: Floats
    smb: Floats
    melt: Floats


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """The coming step, for FSSA. The departure dH from the state will solve  matrix dH = gain + rest.

    The gain is from the new flow's `fluxes`, each times its `share`, and its `discharge`.
    """

    trend: Trend
    theta: Floats
    """FSSA's weight at each node."""
    smb: Floats
    matrix: PETSc.Mat
    rest: Floats
    share: Floats
    pinned: Flags
    """True where the step will end with no ice, or a prescribed thickness. There the gain is left out."""
    unknowns: Floats | None
    """`Flow.unknowns` from the last step."""
    rate: Floats
    """dH a year, if the thickness goes on as in the last step."""
    base: BaseMotion | None = None
    """With contact."""


@dataclass(frozen=True)
class Effort:
    """Totals over all solves."""

    unknowns: int
    nonlinear_iterations: int = 0
    linear_iterations: int = 0

    def __add__(self, other: "Effort") -> "Effort":
        """The unknowns are those of the larger."""
        return Effort(
            max(self.unknowns, other.unknowns),
            self.nonlinear_iterations + other.nonlinear_iterations,
            self.linear_iterations + other.linear_iterations,
        )


class StressBalance(Protocol):
    """Turns a state into a flow."""

    reconstruction: Reconstruction

    @property
    def effort(self) -> Effort: ...

    def solve(self, state: State, forecast: Forecast | None = None) -> Flow: ...
