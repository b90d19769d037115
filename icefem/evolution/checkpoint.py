"""Where a run has got to."""

from dataclasses import dataclass, field

from icefem.arrays import Floats
from icefem.evolution.budget import Budget, Energy
from icefem.glacier.state import State
from icefem.models.shared.flow import Flow
from icefem.models.shared.window import Extent


@dataclass(frozen=True)
class Checkpoint:
    """All that the next step depends on."""

    state: State
    velocity: Floats
    """The surface velocity that the last step used."""
    rate: Floats
    """The thickness change a year over the last step."""
    source: Floats
    """The mean mass balance less melt over the last step, whether or not there was ice to take."""
    bend: Floats
    """How fast `rate` less `source` has been changing (m/a^2)."""
    unknowns: Floats | None = None
    """The last step's `Flow.unknowns`."""
    budget: Budget = field(default_factory=Budget)
    first_volume: float = 0.0
    """The volume from which the budget counts."""
    largest_volume: float = 0.0
    """The most ice that any step has started from."""
    steps: int = 0
    last_step: float = 0.0
    next_step: float = 0.0
    """What the error estimate proposes."""
    flow: Flow | None = None
    """The flow of this state or, after a step with FSSA, the step's, which approximates it."""
    exact: bool = False
    """Whether it is the former."""
    midway: Floats | None = None
    """The thickness at which the last step solved for its flow."""
    extent: Extent | None = None
    """Of the window that the last step left."""
    swings: float = 0.0
    """How much the last steps in a row have each undone the one before, as a share of the thickness."""
    energy: Energy = field(default_factory=Energy)
    warming: float = 0.0
    """The rms change in the enthalpy over the last step (K)."""
    front_cells: float = 0.0
    """How far a calving law moved a front in the last step, at most."""

    def volume_scale(self, volume: float) -> float:
        """What errors in the budget are shares of. It outlasts a glacier that grows and melts away."""
        return max(volume, self.first_volume, self.largest_volume, abs(self.budget.smb), self.budget.inflow)
