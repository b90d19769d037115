"""A glacier set out on its distributed footprint."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.errors import InputError
from icefem.fields import Quantity
from icefem.glacier.grounding_line import GroundingLine
from icefem.glacier.heat_inputs import HeatInputs
from icefem.glacier.input import VARIABLES, Input
from icefem.glacier.inputs import Inputs
from icefem.glacier.prescribed import Prescriptions
from icefem.glacier.slips import warn_of_slips
from icefem.glacier.softness import Softness
from icefem.glacier.state import State, base_of, heave_for
from icefem.glacier.terrain import survey
from icefem.glacier.thermal import Material, Thermal
from icefem.glacier.walls import by_condition, check_names
from icefem.mesh.body import Body
from icefem.mesh.columns import Columns, layer_levels
from icefem.mesh.domain import Faces
from icefem.mesh.footprint import EDGE, Footprint
from icefem.mesh.inset import Inset
from icefem.mesh.limits import Vet, allow
from icefem.mesh.unstructured import Unstructured
from icefem.parallel import Comm, from_root, on_root
from icefem.settings.glacier import Glacier

LEAST_STRESS = 100.0
"""The typical stress (Pa) of ice that is flat."""


@dataclass(frozen=True)
class Typical:
    """Rough sizes for a whole glacier, by which solvers scale their unknowns and regularise the flow law."""

    thickness: float
    stress: float
    strain_rate: float


class MeshedGlacier:
    """All about a glacier that does not depend on the model. Every method is collective."""

    def __init__(self, settings: Glacier, comm: Comm, start: float = 0.0, vet: Vet = allow) -> None:
        self.settings, self.comm = settings, comm
        terrain: Any = on_root(comm, lambda: survey(settings, start, comm.size, vet))
        self.footprint = Footprint(comm, terrain and terrain.plan)
        self.tilt, self.crs = from_root(comm, lambda: (terrain.tilt, terrain.points.crs))
        if settings.ocean and np.abs(self.tilt).max() > 1e-12:
            raise InputError("mesh.periodic: with an ocean, the bed cannot have a mean slope along the axis.")
        self.plane = self.footprint.positions @ self.tilt
        self.bed: Floats = self.footprint.scatter(terrain and terrain.bed)
        self.levels = layer_levels(settings.mesh.layers, settings.mesh.grading)
        self.extruded = settings.mesh.file is None
        self.weight = settings.ice.density * settings.ice.gravity
        self.density_ratio = settings.ice.density / settings.ocean.density if settings.ocean else 0.0
        self.terrain, self.points = terrain, terrain and terrain.points
        """On the first rank."""
        self.bed_has_moved = False
        self.is_fitted = False
        """In a fit the regularisation must not follow the controls, since the gradient leaves that out."""
        self.inputs = Inputs(settings, self.footprint, self.points)
        check_names(settings, self.footprint)
        self.prescribed = Prescriptions(settings, self.footprint, terrain)
        self.walls()
        state = self.state(start, self.footprint.scatter(terrain and terrain.thickness))
        self.begin_with(self.state(start, state.thickness, heave=self._first_heave(state)))
        self.vet_fields(self.first)

    def _first_heave(self, state: State) -> Floats | None:
        given, settings = self.settings.geometry.base, self.settings
        if given is None or not settings._has_contact:
            return None
        quantity = Quantity("geometry.base", "m", settings.ice.density)
        base = Input.of(self.footprint, self.points, given, quantity, VARIABLES)(self.variables(state))
        return heave_for(self.bed, state.sea_level, self.density_ratio, state.thickness, base)

    def vet_fields(self, state: State, key: str = "") -> None:
        """Refuse a wrong rate factor or friction, and warn of any field, or this one, that seems wrong."""
        values = self.variables(state)
        self.inputs.friction(values)
        if self.inputs.calving:
            self.inputs.calving.check(values)
        warn_of_slips(self.settings, self.footprint, self.inputs, values, self.rate_factor(state), key)

    def begin_with(self, state: State) -> None:
        """Take this as the first state, but for the thickness that is prescribed."""
        held, given = self.prescribed.inside, self.prescribed.thickness(self.variables(state))
        self.first: State = self.reshaped(state, np.where(held, given, state.thickness))
        if self.settings.heat and state.thermal is None:
            thermal = self.heat.first(self.variables(self.first))
            self.first = replace(self.first, thermal=thermal)
        vars(self).pop("typical", None)

    def move_bed(self, bed: Floats) -> None:
        if not self.extruded:  # A volume mesh as drawn belongs to the first bed.
            self.body.move(self.first.base, self.first.effective_thickness)
        self.bed, self.bed_has_moved = bed, True

    def within(self, inset: Inset, state: State) -> "MeshedGlacier":
        """The part of an extruded glacier that an inset covers, which starts from this state."""
        part = copy.copy(self)
        vars(part).pop("body", None)
        part.footprint, part.plane, part.typical = inset.footprint, inset.restrict(self.plane), self.typical
        part.follow(self, inset, state)
        thermal, heave = state.thermal and state.thermal.moved(inset.restrict), state.heave
        part.first = part.state(
            state.time,
            inset.restrict(state.thickness),
            thermal,
            None if heave is None else inset.restrict(heave),
        )
        return part

    def follow(self, whole: "MeshedGlacier", inset: Inset, state: State) -> None:
        """For such a part: take on the bed and the fields that the whole has."""
        self.settings, self.inputs = whole.settings, whole.inputs.on(inset.footprint)
        self.bed, self.prescribed = inset.restrict(whole.bed), whole.prescribed.on(inset.footprint)
        self.on_edge = inset.restrict(whole.on_edge | (inset.outside > 0) & whole.over_sea(state))

    @cached_property
    def body(self) -> Body:
        as_drawn = self.settings.geometry.bed is None and self.settings.geometry.surface is None
        if self.extruded:
            body: Body = Columns(self.footprint, self.levels, self.tilt)
        else:
            body = Unstructured(self.footprint, self.terrain and self.terrain.volume, keep_shape=as_drawn)
        body.move(self.first.base, self.first.effective_thickness)
        return body

    @cached_property
    def typical(self) -> Typical:
        """Of the first state."""
        return self.typical_of(self.first, self.column_rate_factor(self.first))

    def typical_of(self, state: State, rate_factor: Floats) -> Typical:
        """Means over the ice's volume. A shelf spreads under its own weight, however flat it is."""
        footprint, thickness = self.footprint, state.effective_thickness
        weights = state.thickness if footprint.nodes.anywhere(state.thickness) else thickness

        def mean(values: Floats) -> float:
            return footprint.integral(weights * values) / footprint.integral(weights)

        slope = np.linalg.norm(footprint.gradient(state.base + thickness) + self.tilt, axis=1)
        spreading = state.floating * (1 - self.density_ratio) / 4
        stress = self.weight * mean(thickness * np.maximum(slope, spreading))
        stress = float(np.clip(stress, LEAST_STRESS, 1e5))
        return Typical(mean(thickness), stress, mean(rate_factor) * stress**self.settings.ice.glen_exponent)

    @property
    def heat(self) -> HeatInputs:
        """Only with a [heat] table."""
        assert self.inputs.heat is not None
        return self.inputs.heat

    @property
    def material(self) -> Material:
        return self.heat.material

    def rate_factor(self, state: State) -> Floats:
        """See `Inputs.rate_factor`."""
        return self.inputs.rate_factor(self.variables(state), state.thermal)

    def softness(self, state: State) -> Softness:
        """Only if the rate factor varies with depth."""
        return Softness(self.rate_factor(state), self.levels, self.settings.ice.glen_exponent)

    def column_rate_factor(self, state: State) -> Floats:
        """At each node, the uniform rate factor that shears as much."""
        return self.softness(state).for_shear if self.inputs.is_layered else self.rate_factor(state)

    def state(
        self, time: float, thickness: Floats, thermal: Thermal | None = None, heave: Floats | None = None
    ) -> State:
        """The state with this thickness, this heat and this heave."""
        least, sea_level = self.settings.geometry.min_thickness, self.inputs.sea_level({"t": time})
        effective = flotation = excess = np.maximum(thickness, least)
        if self.settings.ocean:
            flotation = excess = effective - (sea_level - self.bed) / self.density_ratio
        if heave is not None:
            heave = np.clip(heave, -thickness, thickness) * (thickness >= least)
            flotation = excess - heave / self.density_ratio
        return State(
            time=time,
            thickness=thickness,
            effective_thickness=effective,
            base=base_of(self.bed, sea_level, self.density_ratio, effective, heave),
            surface=base_of(self.bed, sea_level, self.density_ratio, thickness, heave) + thickness,
            flotation=flotation,
            excess=excess,
            sea_level=sea_level,
            thermal=thermal,
            heave=heave,
        )

    def reshaped(self, state: State, thickness: Floats, time: float | None = None) -> State:
        """A state with another thickness, and perhaps in another year."""
        time = state.time if time is None else time
        return replace(self.state(time, thickness, state.thermal, state.heave), front=state.front)

    def rise(self, state: State) -> Floats:
        """How far the surface rises for each metre of ice that is added."""
        return np.where(state.floating, 1 - self.density_ratio, 1)

    def bed_slope(self) -> Floats:
        """The bed's gradient, averaged round each node."""
        return self.footprint.gradient(self.bed) + self.tilt

    def bed_metric(self, velocity: Floats) -> tuple[Floats, Floats]:
        """At each node, the bed's true area over its area in the map plane, and the speed along the bed over
        the horizontal speed, for ice that slides with this horizontal velocity."""
        slope, speed = self.bed_slope(), np.linalg.norm(velocity, axis=1)
        climb = (velocity * slope).sum(axis=1) / np.where(speed > 0, speed, 1)
        return np.sqrt(1 + (slope**2).sum(axis=1)), np.sqrt(1 + climb**2)

    def cell_thickness(self, state: State) -> Floats:
        """The mean effective thickness over each cell's corners, as (cells, 1)."""
        return state.effective_thickness[self.footprint.nodes.cells.T].mean(axis=0)[:, None]

    def overburden(self, state: State) -> Floats:
        """The weight of the ice above each corner node of the body (Pa)."""
        if self.extruded:
            return self.weight * np.outer(state.effective_thickness, 1 - self.levels).ravel()
        return self.weight * self.body.lift(state.effective_thickness) * (1 - self.body.fraction)

    def enthalpy(self, state: State, share: Floats | float = 1.0) -> float:
        """Of this share of each column, above that of dry ice at 0 °C (J). Zero without a [heat] table."""
        if state.thermal is None:
            return 0.0
        material = self.material
        mean = (state.thermal.excess + material.melting(state.thickness)) @ material.shares
        return material.capacity * self.footprint.integral(share * state.thickness * mean)

    def variables(self, state: State) -> dict[str, Any]:
        """What formulas may use, with true elevations. depth and z are those of each column's middle."""
        values = {
            "t": state.time,
            "bed": self.bed + self.plane,
            "base": base_of(self.bed, state.sea_level, self.density_ratio, state.thickness, state.heave)
            + self.plane,
            "surface": state.surface + self.plane,
            "thickness": state.thickness,
        }
        if self.inputs.is_layered:
            values |= {"depth": state.thickness / 2, "z": values["surface"] - state.thickness / 2}
        if state.thermal:
            values["homologous_base"] = below = state.thermal.homologous_base
            values["temperature_base"] = below + self.material.melting_at_base(state.thickness)
        return values

    def forcing(self, state: State, years: float = 0.0, spacing: float = 1.0) -> tuple[Floats, Floats]:
        """Surface mass balance and basal melt, as means over the coming years: see `fields.History`."""
        variables, inputs = self.variables(state), self.inputs
        smb, melt = (field.mean(variables, years, spacing) for field in (inputs.smb, inputs.melt))
        if self.settings.ocean and self.footprint.nodes.anywhere(melt):
            melt = melt * self.grounding_line(state).melting(
                self.over_sea(state), self.settings.ocean.subgrid_melt
            )
        if state.thermal:
            is_imposed = self.material.settings.imposed_melt is not None
            grounded = (
                self.heat.imposed_melt.mean(variables, years, spacing) if is_imposed else state.thermal.melt
            )
            melt = melt + grounded * ~state.floating
        return smb, melt

    def grounding_line(self, state: State) -> GroundingLine:
        """Only with an ocean."""
        assert self.settings.ocean is not None
        return GroundingLine(self.footprint, state, self.settings.ocean.grounding_line)

    def over_sea(self, state: State) -> Flags:
        """Where the ocean can melt ice: over water that it reaches from the mesh's edge, if there is one."""
        ocean, edge = self.settings.ocean, self.on_edge
        if not ocean or ocean.melt_in_hollows or not self.footprint.nodes.anywhere(edge):
            return state.floating
        return self.footprint.edges.reachable(edge, state.floating)

    def nodes_on(self, faces: Faces) -> Flags:
        """The footprint's nodes on some of its walls."""
        return self.footprint.domain.nodes_on(self.footprint.domain.scalars, faces)

    @cached_property
    def on_edge(self) -> Flags:
        return self.nodes_on(self.footprint.walls[EDGE])

    def frozen(self, state: State) -> Flags:
        """The nodes that a no-slip bed holds: those of every cell that is grounded anywhere."""
        return self.footprint.beside(~state.floating)

    def walls(self, body: Body | None = None) -> dict[str, Faces]:
        """The lateral faces of the footprint, or of its body, by their condition."""
        region = self.prescribed.region
        return by_condition(
            self.settings,
            body or self.footprint,
            body.lift(region.astype(float)) > 1 - 1e-9 if body else region,
        )
