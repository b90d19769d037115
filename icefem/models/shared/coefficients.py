"""A state as UFL coefficients, on the footprint or in the ice body. Forms are compiled on these once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.forms import IceFields, flotation, friction
from icefem.forms.column import Column, Level
from icefem.forms.glen import Rheology, glen
from icefem.glacier.added import AddedField
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.reconstruction import Reconstruction
from icefem.glacier.softness import Softness, hats
from icefem.glacier.state import State
from icefem.mesh import reference_cells
from icefem.mesh.body import Body
from icefem.mesh.columns import Columns
from icefem.mesh.domain import Faces, Rule
from icefem.models.shared.grounding import Grounding
from icefem.models.shared.regularisation import floors
from icefem.settings.run import Model

_WATER_STRENGTH = 1e-4
"""The layer that stands in for open water resists as ice of this share of the typical thickness would. That
slows a tongue by about 1%, and a weaker layer slows the multigrid solver."""


def _checked(key: str, law: Callable[..., Any]) -> Callable[..., Expr]:
    """A user's law, whose failures name the key that it was given under."""

    def call(*arguments: Any) -> Expr:
        try:
            return ufl.as_ufl(law(*arguments))
        except Exception as error:
            raise InputError(
                f"{key}: the function failed with {error!r}. It is called with UFL expressions, so it must "
                "use arithmetic and ufl's functions, not NumPy's."
            ) from error

    return call


class Coefficients:
    """Without a body, they live on the footprint. `floats` says whether the model can float ice."""

    def __init__(
        self, glacier: MeshedGlacier, model: Model, body: Body | None = None, *, floats: bool = False
    ) -> None:
        self.glacier, self.body, self._model = glacier, body, model
        self.softness: Softness | None = None
        """Of the last state, if the rate factor varies with depth."""
        self._column: tuple[Column, fem.Function] | None = None
        self.domain = body.domain if body else glacier.footprint.domain
        self.walls = glacier.walls(body)
        ice, ocean, law = glacier.settings.ice, glacier.settings.ocean, glacier.settings.friction.law
        self._ice, self.thickness, self._surface = self.scalar(), self.scalar(), self.scalar()
        """`thickness` is the effective one, and `_surface` leaves out the glacier's plane."""
        self._grounded_surface, self._flotation, self._sea_level = (self.scalar() for _ in range(3))
        self._excess = self.scalar() if floats and model.name == "stokes" else self._flotation
        self._rate_factor, self._friction, self._coulomb, self._warmth = (self.scalar() for _ in range(4))
        self._bed, self._loaded = self.scalar(), self.scalar()
        self._added: dict[Any, tuple[AddedField, fem.Function]] = {}
        self.cell_thickness = None if body else self.domain.cellwise()
        self.real_share = self._ice / self.thickness
        """The share of the thickness that is ice, and not the floor under `geometry.min_thickness`."""
        self.loaded_share = self._loaded / self.thickness if ocean else 1.0
        """The share that has weight. The layer that stands in for open water has none, and pushes no ice."""
        self.broken = body.broken if isinstance(body, Columns) else None if body else glacier.footprint.broken
        """A value for each corner of each footprint cell. A volume mesh has no such space."""
        self.reconstruction = Reconstruction(glacier, model)
        self.floats = floats and ocean is not None
        self.line: Any = None
        """If it `floats`, the last state's `GroundingLine`."""
        treatment = ocean.grounding_line if ocean and floats else None
        self.grounding = Grounding(self.domain, glacier.footprint.shape, self._flotation, treatment)

        position, weight = ufl.SpatialCoordinate(self.domain.mesh), self.constant(glacier.weight)
        tilt = self.constant(np.append(glacier.tilt, [0] * bool(body)))
        surface = self._surface + ufl.dot(tilt, position)
        driving_slope = surface_slope = ufl.grad(self._surface) + tilt
        if self.broken:
            self.driving_surface, self._unblocked = (fem.Function(self.broken.functions) for _ in range(2))
            self.share = np.ones(glacier.footprint.edges.tails.shape)
            driving_slope = self.loaded_share * ufl.grad(self.driving_surface)
        pressure = weight * self.thickness
        if ocean:
            grounding = self.grounding
            excess = grounding.distance / grounding.weights if grounding.selects else self._excess
            just_floating = ufl.max_value(self.thickness - excess, 0)
            connectivity = self.constant(glacier.settings.friction.connectivity)
            pressure = friction.effective_pressure(self.thickness, just_floating, weight, connectivity)
            if friction.feels_pressure(law):
                pressure = self.grounding.pressure(pressure)
        self._floors = self.constant(floors(model, glacier.typical))
        self.fields = IceFields(
            position=position,
            thickness=self.thickness,
            surface=surface,
            depth=surface - position[self.domain.dimension - 1] if body else self.thickness / 2,
            surface_slope=surface_slope,
            driving_slope=driving_slope,
            bed_slope=ufl.as_vector([*(ufl.grad(self._bed) + tilt)][: glacier.footprint.dimension]),
            weight=weight,
            rheology=Rheology(
                rate_factor=self._rate_factor,
                glen_exponent=ice.glen_exponent,
                min_strain_rate=self._floors[0],
                min_stress=self._floors[1],
                membrane_stress=self._floors[2],
                typical_strain_rate=self.constant(glacier.typical.strain_rate),
                law=_checked("ice.flow_law", ice.flow_law) if ice.flow_law else glen,
            ),
            friction_law=friction.LAWS.get(law) if isinstance(law, str) else _checked("friction.law", law),
            bed=friction.Bed(self._friction, glacier.inputs.exponent, self._coulomb, pressure, self._warmth),
            min_speed=self.constant(model.min_speed),
            sea_level=self._sea_level,
            water_weight=self.constant(ocean.density * ice.gravity if ocean else 0),
            normal=ufl.zero(self.domain.dimension),
            field=self._add_field,
        )

    def _add_field(self, spec: Any) -> fem.Function:
        key = repr(spec) if isinstance(spec, str | float | int | dict) else id(spec)
        if key not in self._added:
            self._added[key] = AddedField(self.glacier, spec), self.scalar()
        return self._added[key][1]

    def adapt(self, column: Column) -> Column:
        """A shearing column that follows the rate factor, if that varies with depth."""
        if not (column.shears and self.glacier.inputs.is_layered):
            return column
        # One Function is gathered for assembly much faster than many.
        parts = fem.Function(self.domain.vectors(3 * column.points + 1).functions)
        self._column = column, parts
        levels = {
            depth: Level(*(parts[index + k * column.points] for k in range(3)))
            for index, (depth, _) in enumerate(column.rule)
        }
        return replace(column, levels=levels, mean_profile=parts[3 * column.points])

    def _water_softening(self, state: State) -> Floats:
        """A factor on the rate factor, so that the layer that stands in for open water holds no ice back."""
        if not self.floats:
            return np.ones(len(state.thickness))
        glacier = self.glacier
        thickest = glacier.footprint.largest_around(state.thickness)
        strength = np.maximum(thickest, _WATER_STRENGTH * glacier.typical.thickness)
        hardness = np.where(state.floating, np.minimum(strength / state.effective_thickness, 1), 1)
        return hardness**-glacier.settings.ice.glen_exponent

    def _soften(self, state: State) -> Softness:
        glacier, body = self.glacier, self.body
        self.softness = softness = glacier.softness(state)
        if body is None:
            values = softness.for_stretching if self._model.name == "ssa" else softness.for_shear
        elif isinstance(body, Columns):
            values = softness.values.ravel()
        else:
            lifted = np.array([body.lift(level.copy()) for level in softness.values.T])
            values = (lifted * hats(glacier.levels, body.fraction)).sum(axis=0)
        water = self._water_softening(state)
        self._rate_factor.x.array[:] = values * self.lift(water)
        if self._column:
            column, parts = self._column
            rate_factors, *shapes = softness.at(column.rule)
            parts.x.array[:] = np.column_stack(
                [rate_factors * water[:, None], *shapes, softness.mean_of_profile]
            ).ravel()
        return softness

    def scalar(self) -> fem.Function:
        return fem.Function(self.domain.scalars.functions)

    def constant(self, value: Any) -> fem.Constant:
        return fem.Constant(self.domain.mesh, np.asarray(value, dtype=float))

    def lift(self, values: Floats) -> Floats:
        """A footprint field at the corner nodes."""
        return self.body.lift(values) if self.body else values

    def assign(self, function: fem.Function, values: Floats) -> None:
        """Give a function the values of a footprint field."""
        function.x.array[:] = self.lift(values)

    def over(self, faces: Faces, degree: int) -> list[Rule]:
        return self.domain.over(faces, lambda shape: reference_cells.gauss(shape, degree))

    def slope_at_grounding_line(self) -> Expr:
        """The driving slope, for the points of a rule that resolves the line."""
        grounded, ratio = self.grounding.share(self._flotation), self.constant(self.glacier.density_ratio)
        kinked = flotation.surface_slope(self._grounded_surface, self._flotation, grounded, ratio)
        kink = self.loaded_share * self._unblocked * (kinked - self.fields.surface_slope)
        return self.fields.driving_slope + kink

    @property
    def following_thickness(self) -> tuple[list[fem.Function], list[fem.Function]]:
        """The functions that grow as the thickness does, and those that grow at their own `rates`."""
        return (
            [
                self._loaded,
                self.thickness,
                self._grounded_surface,
                *dict.fromkeys([self._flotation, self._excess]),
            ],
            [self._surface, self.grounding.distance, self.grounding.weights],
        )

    def rates(self, state: State) -> tuple[Floats, ...]:
        """On the footprint, for the last state."""
        return self.glacier.rise(state), *self.line.rates

    def _drive(self, rise: Floats) -> None:
        self.driving_surface.x.array[:] = self.glacier.footprint.edges.potential(rise).ravel()

    def update(self, state: State, *, nudge: bool = False) -> None:
        """Take on a state, moving the body to fit it.

        A `nudge` is a tiny change from the last state, which keeps its openings, its kinds of cell
        and any profile of the rate factor.
        """
        glacier, variables = self.glacier, self.glacier.variables(state)
        coefficient, coulomb = glacier.inputs.friction(variables)
        values = [
            (self._ice, state.thickness),
            (self.thickness, state.effective_thickness),
            (self._bed, glacier.bed),
            (self._friction, coefficient),
            (self._coulomb, coulomb),
            *((function, field(variables)) for field, function in self._added.values() if not nudge),
        ]
        if not glacier.inputs.is_layered:
            rate_factor = glacier.inputs.rate_factor(variables)
            values.append((self._rate_factor, rate_factor * self._water_softening(state)))
        elif not nudge:
            rate_factor = self._soften(state).for_shear
        if not (nudge or glacier.is_fitted):
            self._floors.value[:] = floors(self._model, glacier.typical_of(state, rate_factor))
        if state.thermal:
            values.append((self._warmth, variables["homologous_base"]))
        if glacier.settings.ocean:
            values += [
                (self._grounded_surface, glacier.bed + state.effective_thickness),
                (self._loaded, np.where(state.floating, state.thickness, state.effective_thickness)),
                (self._excess, state.excess),
                (self._flotation, state.flotation),
                (self._sea_level, state.sea_level),
            ]
        for function, nodal in values:
            self.assign(function, nodal)
        base, thickness = state.base, state.effective_thickness
        self._surface.x.array[:] = self.body.move(base, thickness) if self.body else base + thickness
        if self.cell_thickness is not None and not nudge:
            self.cell_thickness.x.array[:] = glacier.cell_thickness(state).ravel()
        if self.broken and nudge:
            self._drive(self.share * self.reconstruction.rise(state))
        elif self.broken:
            openings = self.reconstruction(state)
            self.share = openings.share
            self._drive(openings.rise)
            self._unblocked.x.array[:] = np.repeat(
                self.share.min(axis=1), glacier.footprint.nodes.cells.shape[1]
            )
        if self.floats and nudge:
            line, change = self.line, state.flotation - self.line.level
            of_distance, of_weights = line.rates
            distance = line.level * line.weights + change * of_distance
            self.grounding.nudge(self.lift(distance), self.lift(line.weights + change * of_weights))
        elif self.floats:
            self.line = line = glacier.grounding_line(state)
            past = None if self.grounding.selects else self.lift(line.past())
            self.grounding.update(self.lift(line.level), self.lift(line.weights), past)
