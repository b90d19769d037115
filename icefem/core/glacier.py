"""A glacier set out on its distributed footprint."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from icefem import data
from icefem.arrays import Flags, Floats
from icefem.core import forcing, sliding, softness
from icefem.core import state as geometry
from icefem.core.boundaries import bare_edge, by_condition, check_names
from icefem.core.input_field import Input, shared_points
from icefem.core.input_geometry import read_geometry
from icefem.core.inputs import Inputs
from icefem.core.prescribed import Prescriptions
from icefem.core.process import Component
from icefem.core.regions import RegionMap, with_surroundings
from icefem.core.state import GEOMETRY, HEAVE, Span, State
from icefem.core.unit_checks import warn_of_units
from icefem.core.variables import Declared
from icefem.data.crs import areal_scale
from icefem.errors import InputError
from icefem.formula import OF_THE_STATE
from icefem.levels import Levels
from icefem.mesh.body import Body
from icefem.mesh.cells import EDGE
from icefem.mesh.columns import Columns
from icefem.mesh.domain import Faces
from icefem.mesh.footprint import Footprint
from icefem.mesh.global_mesh import GlobalMesh, Vet, allow
from icefem.mesh.submesh import Submesh
from icefem.mesh.unstructured import Unstructured
from icefem.parallel import Comm, from_root, on_root
from icefem.settings.changes import arrays_in, with_arrays
from icefem.settings.glacier import Glacier
from icefem.settings.run import SHORTEST_EVENT

LEAST_STRESS = 100.0
"""The typical stress (Pa) of ice that is flat."""


@dataclass(frozen=True)
class Typical:
    """Rough sizes for a whole glacier, by which solvers scale their unknowns and regularise the flow law."""

    thickness: float
    stress: float
    strain_rate: float

    @classmethod
    def of(cls, state: State, rate_factor: Floats) -> "Typical":
        """Take means over the ice's volume. A shelf spreads under its own weight, however flat it is."""
        glacier, footprint, thickness = state.glacier, state.glacier.footprint, state.effective_thickness
        weights = state.thickness if footprint.nodes.anywhere(state.thickness) else thickness

        def mean(values: Floats) -> float:
            return footprint.integral(weights * values) / footprint.integral(weights)

        slope = np.linalg.norm(footprint.gradient(state.base + thickness) + glacier.tilt, axis=1)
        spreading = state.floating * (1 - glacier.density_ratio) / 4
        stress = glacier.weight * mean(thickness * np.maximum(slope, spreading))
        stress = float(np.clip(stress, LEAST_STRESS, 1e5))
        return cls(mean(thickness), stress, mean(rate_factor) * stress**glacier.settings.ice.glen_exponent)


class MeshedGlacier:
    """A glacier's mesh, inputs, boundaries and first state, for any model. Every method is collective.

    `processes` makes those of the settings, and `variables` are those of the flow and its steps. With
    `has_contact`, the ice floats by its own stresses. For `follows`, see `successor`.
    """

    def __init__(
        self,
        settings: Glacier,
        comm: Comm,
        vet: Vet = allow,
        processes: Callable[[Any], Iterable[Component]] = lambda _: (),
        variables: Iterable[Declared] = (),
        *,
        has_contact: bool = False,
        follows: tuple["MeshedGlacier", GlobalMesh] | None = None,
    ) -> None:
        self.comm, self._make_processes, self._further = comm, processes, tuple(variables)
        self.outer: tuple[MeshedGlacier, Submesh] | None = None
        """For a part of a glacier, this is the whole, and the way between the two."""
        self.has_contact, time = has_contact, getattr(settings, "time", None)
        start = time.start if time else 0.0
        self._spacing: float = time.shortest_event if time else SHORTEST_EVENT

        def read() -> Any:
            cells = follows and (follows[0].input_geometry.base, follows[1])
            return read_geometry(settings, start, comm.size, vet, cells)

        self.input_geometry: Any = on_root(comm, read)
        """Only the first rank has this, and the `points`."""
        whole, given = self.input_geometry, arrays_in(settings)
        lifted = comm.bcast(whole and whole.arrays)
        self.settings = settings = with_arrays(settings, lifted)
        own = {key: each for key, (each, _) in follows[0].own_arrays.items()} if follows else given
        self.own_arrays: dict[str, tuple[Floats, Floats]] = {
            key: (each, lifted.get(key, each)) for key, each in given.items() if each is own.get(key)
        }
        """Each array of the case itself, as it was given and as it is on this mesh."""
        self.processes = tuple(processes(settings))
        for process, earlier in zip(self.processes, follows[0].processes, strict=True) if follows else ():
            process.take_over(earlier)
        self.footprint, self.points = Footprint(comm, whole and whole.global_mesh), whole and whole.points
        self.own_points = shared_points(self.footprint, self.points, settings.fields)
        """This rank's nodes, as fields are sampled at them."""
        self.tilt, self.crs = from_root(comm, lambda: (whole.tilt, whole.points.crs))
        if settings.ocean and np.abs(self.tilt).max() > 1e-12:
            raise InputError("mesh.periodic: with an ocean, the bed cannot have a mean slope along the axis.")
        self.plane: Floats = self.footprint.positions @ self.tilt
        self.column = Levels.of(settings.mesh.layers, settings.mesh.grading, settings.mesh.temperature_layers)
        self.levels, self.extruded = self.column.mesh, settings.mesh.file is None
        self.weight = settings.ice.density * settings.ice.gravity
        self.density_ratio = settings.ice.density / settings.ocean.density if settings.ocean else 0.0
        self.is_fitted = False
        """In a fit the regularisation must not follow the controls, since the gradient leaves that out."""

        self.owned = {each.name: each for process in self.processes for each in process.owns}
        """The variables of the processes, which take the place of any other of their names."""
        declared = *geometry.VARIABLES, *self._further, *forcing.VARIABLES, *sliding.VARIABLES
        self.variables = {each.name: each for each in declared} | self.owned
        keys = [*softness.keys(settings), *sliding.keys(settings), *forcing.KEYS]
        keys += [key for process in self.processes for key in process.inputs]
        self.inputs = Inputs(self, keys)
        climate = [self.inputs[key.key] for key in keys if key.records]
        if time is None and any(field.first_year > 0 for field in climate):  # It takes their last whole year.
            start = float(np.floor(min(field.last_year for field in climate)) - 1)
        self.start_year = start
        check_names(settings, self.footprint)
        self.prescribed = Prescriptions(self)

        fields = {
            name: self.footprint.scatter(whole and getattr(whole, name)) for name in ("bed", "thickness")
        }
        self.first = state = State(self, start, fields, {})
        self.first_geometry = {name: state[name] for name in GEOMETRY}
        """The geometry that the case gives, whatever a script or a restart makes of it."""
        self.regions = self._regions()
        if settings.geometry.base is not None and has_contact:
            quantity = data.Quantity("geometry.base", "m", settings.ice.density)
            base = Input.of(self, settings.geometry.base, quantity, OF_THE_STATE)(state)
            state = state.replace(None, **{HEAVE: state.heave_for(base)})
        self.begin_with(state)
        self.first = self.started(self.first, self.processes)
        snow = self.first.input("climate.smb", span=self.year_from(start))
        snowy_slope = self.first.bed_slope * ((snow > 0) & ~self.first.floating)[:, None]
        self.bare_edge = bare_edge(settings, self.footprint, self.prescribed.region, self.first, snowy_slope)
        """The nodes through which ice may leave: see `boundaries.bare_edge`."""
        check_inputs(self.first)

    def successor(self, settings: Glacier, mesh: GlobalMesh, vet: Vet) -> "MeshedGlacier":
        """Give the glacier on another mesh of its domain, which the first rank has.

        Its calibrations and its typical sizes stay, so that the physics does not change with the mesh.
        """
        made = MeshedGlacier(
            settings,
            self.comm,
            vet,
            self._make_processes,
            self._further,
            has_contact=self.has_contact,
            follows=(self, mesh),
        )
        made.typical = self.typical
        return made

    def _regions(self) -> RegionMap:
        whole, footprint, given = self.input_geometry, self.footprint, self.settings.regions
        outlined = footprint.scatter(whole and whole.regions >= 0)
        labels = whole and whole.regions
        if whole and given:
            labels = with_surroundings(whole.global_mesh.points, labels, whole.thickness > 0)
        barren = (
            ~outlined
            & (self.first.thickness == 0)
            & ~self.first.floating
            & (not (given and given.new_glaciers))
        )
        names = self.comm.bcast(whole and whole.region_names)
        return RegionMap(footprint, names, footprint.scatter(labels), outlined, barren, given is not None)

    def started(self, state: State, processes: Iterable[Component]) -> State:
        """Give these processes' variables their first values, where the state lacks them."""
        for process in processes:
            state = state.updated(process.start(state)).replace(None, **state.fields)
        return state

    def begin_with(self, state: State) -> None:
        """Take this as the first state, but for the thickness that is prescribed."""
        if not self.extruded and state.bed is not self.first.bed:
            _ = self.body  # A volume mesh as drawn belongs to the case's own bed.
        held, given = self.prescribed.inside, self.prescribed.thickness(state)
        self.first = state.replace(thickness=np.where(held, given, state.thickness))
        vars(self).pop("typical", None)

    def within(self, submesh: Submesh, state: State) -> "MeshedGlacier":
        """Give the part of an extruded glacier that a submesh covers. The caller sets its `first` state."""
        part = copy.copy(self)
        for name in "body", "ground_areas", "on_walls", "ocean_walls", "on_ocean_walls":
            vars(part).pop(name, None)
        part.footprint, part.plane = submesh.footprint, submesh.restrict(self.plane)
        part.typical, part.outer = self.typical, (self, submesh)
        part.first_geometry = {name: submesh.restrict(values) for name, values in self.first_geometry.items()}
        part.regions = self.regions.on(submesh.footprint, submesh.restrict)
        part.bare_edge = submesh.restrict(self.bare_edge)
        part.follow(self, submesh, state)
        return part

    def follow(self, whole: "MeshedGlacier", submesh: Submesh, state: State) -> None:
        """Let such a part take on the inputs that the whole has."""
        self.settings, self.points = whole.settings, whole.points
        self.inputs, self.prescribed = whole.inputs.on(submesh), whole.prescribed.on(submesh)
        self.on_edge = submesh.restrict(whole.on_edge | (submesh.outside > 0) & forcing.over_sea(state))

    @cached_property
    def body(self) -> Body:
        as_drawn = self.settings.geometry.bed is None and self.settings.geometry.surface is None
        if self.extruded:
            body: Body = Columns(self.footprint, self.levels, self.tilt)
        else:
            volume = self.input_geometry and self.input_geometry.volume
            body = Unstructured(self.footprint, volume, keep_shape=as_drawn)
        body.move(self.first.base, self.first.effective_thickness)
        return body

    @cached_property
    def typical(self) -> Typical:
        """The sizes of the first state."""
        return Typical.of(self.first, softness.column_rate_factor(self.first))

    @cached_property
    def ground_areas(self) -> Floats:
        """Each node's true area, which differs from that on the map by the square of the map's scale."""
        footprint = self.footprint
        is_on_map = self.crs and footprint.dimension == 2
        return footprint.areas / areal_scale(self.crs, footprint.positions) if is_on_map else footprint.areas

    def span(self, start: float, years: float) -> Span:
        return Span(start, years, self._spacing)

    def year_from(self, start: float) -> Span:
        """Give a year, or as much of it as every series covers."""
        return self.span(start, float(np.clip(self.last_year - start, 0, 1)))

    @property
    def last_year(self) -> float:
        """The year in which the first of the series ends."""
        return min(field.last_year for field in self.lasting_inputs)

    @property
    def lasting_inputs(self) -> list[Input]:
        """The inputs that are read throughout a run."""
        kept = (self.inputs[key.key] for key in self.inputs.keys.values() if not key.is_initial)
        return [*kept, *self.prescribed.inputs]

    def nodes_on(self, faces: Faces) -> Flags:
        """Give the footprint's nodes on some of its walls."""
        return self.footprint.domain.nodes_on(self.footprint.domain.scalars, faces)

    @cached_property
    def on_edge(self) -> Flags:
        return self.nodes_on(self.footprint.walls[EDGE])

    @cached_property
    def on_walls(self) -> Flags:
        """The nodes on walls that can hold floating ice."""
        walls = self.walls()
        return self.nodes_on(np.vstack([walls["no-slip"], walls["free-slip"]]))

    @cached_property
    def ocean_walls(self) -> Faces:
        return self.walls()["ocean"]

    @cached_property
    def on_ocean_walls(self) -> Flags:
        return self.nodes_on(self.ocean_walls)

    def walls(self, body: Body | None = None) -> dict[str, Faces]:
        """Give the lateral faces of the footprint, or of its body, by their condition."""
        flags = self.prescribed.region, self.bare_edge
        on_mesh = [body.lift(each.astype(float)) > 1 - 1e-9 for each in flags] if body else flags
        return by_condition(self.settings, body or self.footprint, *on_mesh)

    @property
    def one_way(self) -> Flags:
        """The nodes at which no ice may come in through an open wall."""
        return self.bare_edge & ~self.prescribed.nodes


def check_inputs(state: State, key: str = "") -> None:
    """Refuse wrong values, and warn of any field, or only this key's, that seems to be in other units."""
    sliding.friction(state)
    state["effective_pressure"]
    for process in state.glacier.processes:
        process.check(state)
    warn_of_units(state, key)
