"""The ice at one time: its named variables, and how it sits on its bed or in the sea."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.core.grounding_line import GroundingLine
from icefem.core.process import BUDGET, Update
from icefem.core.variables import Declared
from icefem.data.geometry import ROUNDING

if TYPE_CHECKING:
    from icefem.core.glacier import MeshedGlacier

NO_ICE = 1e-9
"""A thickness (m) that is only round-off."""
NUDGE = 0.01
"""The change in thickness (m) by which a time step differences forces and fluxes."""
ELEVATIONS = ("bed", "base", "surface")
GEOMETRY = (*ELEVATIONS, "thickness")
HEAVE = "step_heave"


@dataclass(frozen=True)
class Span:
    """Years over which fields are averaged. A formula is read at least every `spacing` years."""

    start: float
    years: float
    spacing: float


class State:
    """Nodal arrays and scalars by name. A state never changes. Making one is collective.

    `state[name]` gives any variable as formulas see it. The attributes for the geometry leave out the
    glacier's `plane`, so that they are periodic.
    """

    def __init__(
        self,
        glacier: "MeshedGlacier",
        time: float,
        fields: Mapping[str, Floats],
        scalars: Mapping[str, float],
        span: Span | None = None,
    ) -> None:
        self.glacier, self.time, self.fields, self.scalars = glacier, time, fields, scalars
        self.span = span
        """If the state stands for a step or a steady start, every input takes its mean over these years."""
        self.cache: dict[Any, Any] = {}
        """This is what has been worked out from this state."""
        self.bed, self.thickness = bed, thickness = fields["bed"], fields["thickness"]
        least, ratio = glacier.settings.geometry.min_thickness, glacier.density_ratio
        self.sea_level: Floats = glacier.inputs["ocean.sea_level"](self)
        self.effective_thickness = effective = np.maximum(thickness, least)
        """The thickness that the stress balance sees, which is no less than `geometry.min_thickness`."""
        self.above_flotation = effective - (self.sea_level - bed) / ratio if ratio else effective
        """The part of that beyond the thickness which would just float. Without an ocean, it is all of it."""
        self.flotation, self.heave = self.above_flotation, fields.get(HEAVE)
        """These differ only in Stokes with contact. The heave is the ice's weight less the pressure on its
        base, in metres of sea water, and so how far a floating base stands above its level of flotation.
        `flotation` is then the load on the bed beyond the water's, or less the gap, in metres of ice."""
        if self.heave is not None:
            self.heave = np.clip(self.heave, -thickness, thickness) * (thickness >= least)
            self.fields = {**fields, HEAVE: self.heave}
            self.flotation = self.above_flotation - self.heave / ratio
        self.floating: Flags = self.flotation < 0
        self.base = self.base_under(effective)
        """The base of as much ice as the stress balance sees."""
        self.surface: Floats = self.base_under(thickness) + thickness
        """The top of the ice itself, or the rock or the sea where there is none."""

    def base_under(self, thickness: Floats) -> Floats:
        if not (ratio := self.glacier.density_ratio):
            return self.bed
        heave = 0 if self.heave is None else self.heave
        return np.maximum(self.bed, self.sea_level - ratio * thickness + heave)

    def __getitem__(self, name: str) -> Any:
        if name == "t":
            return self.time
        if name not in self.cache:
            derive = self.glacier.variables[name].derive
            self.cache[name] = derive(self) if derive else self.fields[name]
        return self.cache[name]

    def input(self, key: str, **held: Any) -> Floats:
        """Evaluate a field of the case, with some variables or the `span` replaced. Collective."""
        return self.glacier.inputs.evaluate(key, self, **held)

    def replace(self, time: float | None = None, **fields: Floats) -> "State":
        """Give a state with other values. One in another year has no `span`."""
        time, span = (self.time, self.span) if time is None else (time, None)
        return State(self.glacier, time, {**self.fields, **fields}, self.scalars, span)

    def during(self, span: Span) -> "State":
        """Give the same ice under the mean of every input."""
        return State(self.glacier, self.time, self.fields, self.scalars, span)

    def without(self, *names: str) -> "State":
        fields = {name: values for name, values in self.fields.items() if name not in names}
        return State(self.glacier, self.time, fields, self.scalars, self.span)

    def updated(self, update: Update) -> "State":
        totals = {name: self.scalars.get(name, 0.0) + amount for name, amount in update.budget.items()}
        scalars = {**self.scalars, **update.scalars, **totals}
        if update.fields.get("bed", self.bed) is not self.bed:
            scalars["bed_moved"] = 1
        if update.fields:
            later = State(self.glacier, self.time, {**self.fields, **update.fields}, scalars, self.span)
            is_alike = update.fields.keys().isdisjoint(("bed", "thickness", HEAVE))
            if (
                is_alike
                and "grounding_line" in vars(self)
                and {*self.glacier.inputs["ocean.sea_level"].uses} <= {"t"}
            ):
                later.grounding_line = self.grounding_line
            return later
        same = copy.copy(self)
        same.scalars = scalars
        return same

    def noting(self, **scalars: float) -> "State":
        return self.updated(Update(scalars=scalars))

    @property
    def steps(self) -> int:
        return int(self.scalars.get("steps", 0))

    @property
    def last_step(self) -> float:
        return self.scalars.get("last_step", 0.0)

    @property
    def budget(self) -> dict[str, float]:
        return {name: self.scalars.get(name, 0.0) for name in BUDGET}

    @cached_property
    def grounding_line(self) -> GroundingLine:
        """The state's grounding line, which needs an ocean. Collective."""
        return GroundingLine(self)

    @property
    def covered(self) -> Flags:
        """The nodes that count towards the ice's area."""
        return self.thickness >= self.effective_thickness

    @property
    def rise(self) -> Floats:
        """This is how far the surface rises for each metre of ice that is added."""
        return np.where(self.floating, 1 - self.glacier.density_ratio, 1)

    @property
    def bed_slope(self) -> Floats:
        """The bed's gradient, averaged round each node. Collective."""
        return self.glacier.footprint.gradient(self.bed) + self.glacier.tilt

    @property
    def cell_thickness(self) -> Floats:
        """The mean effective thickness over each cell's corners, as (cells, 1)."""
        return self.effective_thickness[self.glacier.footprint.nodes.corners].mean(axis=0)[:, None]

    @property
    def frozen(self) -> Flags:
        """The nodes that a no-slip bed holds: those of every cell that is grounded anywhere. Collective."""
        return self.glacier.footprint.beside(~self.floating)

    @property
    def overburden(self) -> Floats:
        """The weight of the ice above each corner node of the body (Pa)."""
        glacier = self.glacier
        if glacier.extruded:
            return glacier.weight * np.outer(self.effective_thickness, 1 - glacier.levels).ravel()
        return glacier.weight * glacier.body.lift(self.effective_thickness) * (1 - glacier.body.fraction)

    def heave_for(self, base: Floats) -> Floats:
        """Give the heave that makes this base. On the bed, it is only enough to hold the base there."""
        heave = np.maximum(base, self.bed) - self.sea_level + self.glacier.density_ratio * self.thickness
        afloat = base > self.bed + ROUNDING
        return np.where(afloat, heave, np.minimum(heave - 1e-9, 0)) * (self.bed < self.sea_level)


def _first(name: str) -> Declared:
    def derive(state: State) -> Floats:
        return state.glacier.first_geometry[name]

    return Declared(f"first_{name}", "m", derive=derive, in_formulas=True, in_results=False)


def _base(state: State) -> Floats:
    return state.base_under(state.thickness) + state.glacier.plane


def _flotation(state: State) -> Floats | None:
    return np.minimum(state.flotation, state.thickness) if state.glacier.settings.ocean else None


THICKNESS = Declared(
    "thickness", "m", "ice thickness", "land_ice_thickness", "conserved", in_formulas=True, in_table=True
)
VARIABLES = (
    Declared(
        *("bed", "m", "bed elevation", "bedrock_altitude"),
        derive=lambda state: state.bed + state.glacier.plane,
        in_formulas=True,
        in_table=True,
    ),
    Declared("base", "m", "elevation of the ice base", derive=_base, in_formulas=True),
    Declared(
        *("surface", "m", "surface elevation", "surface_altitude"),
        derive=lambda state: state.surface + state.glacier.plane,
        in_formulas=True,
        in_table=True,
    ),
    THICKNESS,
    Declared("flotation", "m", "thickness above flotation", derive=_flotation),
    *map(_first, GEOMETRY),
)
