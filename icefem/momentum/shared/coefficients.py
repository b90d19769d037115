"""A state as UFL coefficients, on the footprint or in the ice body. Forms are compiled on these once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from icefem.arrays import Floats
from icefem.core import sliding
from icefem.core import softness as rheology
from icefem.core.glacier import MeshedGlacier, Typical
from icefem.core.inputs import scripted
from icefem.core.softness import Softness
from icefem.core.state import State
from icefem.errors import InputError
from icefem.forms import IceFields, flotation, friction
from icefem.forms.column import Column, Level
from icefem.forms.glen import Rheology, glen
from icefem.levels import hats
from icefem.mesh import reference_cells
from icefem.mesh.body import Body
from icefem.mesh.columns import Columns
from icefem.mesh.domain import Faces, Rule
from icefem.momentum.shared.grounding import Grounding
from icefem.momentum.shared.reconstruction import Reconstruction
from icefem.settings.run import Model

_STRAIN_RATE, _MOST_STRAIN_RATE = 1e-4, 1e-7
"""A fraction of the typical strain rate, which changes a slab's speed by under 0.01%. It is never above the
second (1/a), so that a fast glacier keeps its slow parts, such as a thin tongue."""
_STRESS = 0.01
"""A fraction of the typical stress, which changes a slab's speed by 0.02%."""
_MEMBRANE_STRESS = 0.25
"""This floor is a fraction of the typical stress. It speeds a slab up by its fourth power, which is 0.4%."""


def floors(model: Model, typical: Typical) -> tuple[float, float, float]:
    """Give `min_strain_rate`, `min_stress` and `membrane_stress` of `forms.Rheology`."""
    has_lid = model.name == "w-sia-stokes" and model.min_stress is None
    return (
        model.min_strain_rate or min(_STRAIN_RATE * typical.strain_rate, _MOST_STRAIN_RATE),
        model.min_stress or _STRESS * typical.stress,
        has_lid * _MEMBRANE_STRESS * typical.stress,
    )


_WATER_STRENGTH = 1e-4
"""The layer that stands in for open water resists as ice of this fraction of the typical thickness would.
That slows a tongue by about 1%, and a weaker layer slows the multigrid solver."""


def _checked(key: str, law: Callable[..., Any]) -> Callable[..., Expr]:
    """Give a user's law, whose failures name the key that it was given under."""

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
    """The forms' coefficients, in a body or else on the footprint. `floats` says if the model can float
    ice."""

    def __init__(
        self, glacier: MeshedGlacier, model: Model, body: Body | None = None, *, floats: bool = False
    ) -> None:
        self.glacier, self.body, self._model, self._is_plug = glacier, body, model, model.name == "ssa"
        self._is_layered = rheology.is_layered(glacier)
        self.softness: Softness | None = None
        """The last state's softness, if the rate factor varies with depth."""
        self._column: tuple[Column, fem.Function] | None = None
        self.domain = body.domain if body else glacier.footprint.domain
        self.walls = glacier.walls(body)
        ice, ocean, law = glacier.settings.ice, glacier.settings.ocean, glacier.settings.friction.law
        self._ice, self.thickness, self._surface = self.scalar(), self.scalar(), self.scalar()
        """`thickness` is the effective one, and `_surface` leaves out the glacier's plane."""
        self._grounded_surface, self._flotation, self._sea_level = (self.scalar() for _ in range(3))
        self._above_flotation = self.scalar() if floats and glacier.has_contact else self._flotation
        self._rate_factor, self._friction, self._coulomb, self._base_temperature = (
            self.scalar() for _ in range(4)
        )
        if isinstance(body, Columns) and self._is_layered:
            self._rate_factor = fem.Function(body.layered.functions)
        self._bed, self._loaded = self.scalar(), self.scalar()
        self._added: dict[Any, tuple[Callable[[State], Floats], fem.Function]] = {}
        self.cell_thickness = None if body else self.domain.cellwise()
        self.ice_fraction = self._ice / self.thickness
        """The fraction of the thickness that is ice, and not the floor under `geometry.min_thickness`."""
        self.loaded_fraction = self._loaded / self.thickness if ocean else 1.0
        """The fraction that has weight. The layer that stands in for open water has none."""
        self.broken = body.broken if isinstance(body, Columns) else None if body else glacier.footprint.broken
        """A value for each corner of each footprint cell. A volume mesh has no such space."""
        self.reconstruction = Reconstruction(glacier, stretches=model._stretches)
        self.floats = floats and ocean is not None
        self.line: Any = None
        """The last state's `GroundingLine`, if the model `floats`."""
        treatment = ocean.grounding_line if ocean and floats else None
        self.grounding = Grounding(self.domain, glacier.footprint.shape, self._flotation, treatment)

        position, weight = ufl.SpatialCoordinate(self.domain.mesh), self.constant(glacier.weight)
        tilt = self.constant(np.append(glacier.tilt, [0] * bool(body)))
        surface = self._surface + ufl.dot(tilt, position)
        driving_slope = surface_slope = ufl.grad(self._surface) + tilt
        if self.broken:
            self.driving_surface, self._unblocked = (fem.Function(self.broken.functions) for _ in range(2))
            self.limiter = np.ones(glacier.footprint.edges.tails.shape)
            driving_slope = self.loaded_fraction * ufl.grad(self.driving_surface)
        pressure = weight * self.thickness
        self._pressure = self.scalar() if sliding.has_own_pressure(glacier) else None
        if self._pressure is not None:
            pressure = self._pressure
        elif ocean:
            grounding = self.grounding
            above_flotation = (
                grounding.distance / grounding.weights if grounding.selects else self._above_flotation
            )
            just_floating = ufl.max_value(self.thickness - above_flotation, 0)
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
            bed=friction.Bed(
                self._friction,
                sliding.exponent(glacier.settings),
                self._coulomb,
                pressure,
                self._base_temperature,
            ),
            min_speed=self.constant(model.min_speed),
            sea_level=self._sea_level,
            water_weight=self.constant(ocean.density * ice.gravity if ocean else 0),
            normal=ufl.zero(self.domain.dimension),
            field=self._add_field,
        )

    def _add_field(self, spec: Any) -> fem.Function:
        key = repr(spec) if isinstance(spec, str | float | int | dict) else id(spec)
        if key not in self._added:
            bind = partial(scripted, self.glacier, "ice.field", spec)
            is_live = isinstance(spec, fem.Function | fem.Constant)  # It is read anew at every solve.
            self._added[key] = (lambda state: bind()(state)) if is_live else bind(), self.scalar()
        return self._added[key][1]

    def adapt(self, column: Column) -> Column:
        """Give a shearing column that follows the rate factor, if that varies with depth."""
        if not (column.shears and self._is_layered):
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
        """Give a factor on A, so that the layer that stands in for open water holds no ice back."""
        if not self.floats:
            return np.ones(len(state.thickness))
        glacier = self.glacier
        thickest = glacier.footprint.largest_around(state.thickness)
        strength = np.maximum(thickest, _WATER_STRENGTH * glacier.typical.thickness)
        hardness = np.where(state.floating, np.minimum(strength / state.effective_thickness, 1), 1)
        return hardness**-glacier.settings.ice.glen_exponent

    def _soften(self, state: State) -> Softness:
        glacier, body = self.glacier, self.body
        self.softness = softness = rheology.softness(state)
        water = self._water_softening(state)
        if body is None:
            values = water * (softness.for_stretching if self._is_plug else softness.for_shear)
        elif isinstance(body, Columns):
            values = (water[:, None] * softness.for_layers).ravel()
        else:
            lifted = np.array([body.lift(water * level) for level in softness.values.T])
            values = (lifted * hats(glacier.column.fine, body.fraction)).sum(axis=0)
        self._rate_factor.x.array[:] = values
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
        """Give a footprint field at the corner nodes."""
        return self.body.lift(values) if self.body else values

    def assign(self, function: fem.Function, values: Floats) -> None:
        """Give a function the values of a footprint field."""
        function.x.array[:] = self.lift(values)

    def over(self, faces: Faces, degree: int) -> list[Rule]:
        return self.domain.over(faces, lambda shape: reference_cells.gauss(shape, degree))

    def slope_at_grounding_line(self) -> Expr:
        """Give the driving slope, for the points of a rule that resolves the line."""
        grounded, ratio = (
            self.grounding.grounded_fraction(self._flotation),
            self.constant(self.glacier.density_ratio),
        )
        kinked = flotation.surface_slope(self._grounded_surface, self._flotation, grounded, ratio)
        kink = self.loaded_fraction * self._unblocked * (kinked - self.fields.surface_slope)
        return self.fields.driving_slope + kink

    @property
    def following_thickness(self) -> tuple[list[fem.Function], list[fem.Function]]:
        """The functions that grow as the thickness does, and those that grow at their own `rates`."""
        return (
            [
                self._loaded,
                self.thickness,
                self._grounded_surface,
                *dict.fromkeys([self._flotation, self._above_flotation]),
            ],
            [self._surface, self.grounding.distance, self.grounding.weights],
        )

    def rates(self, state: State) -> tuple[Floats, ...]:
        """Give the rates of the second kind of function on the footprint, for the last state."""
        return state.rise, *self.line.rates

    def _drive(self, rise: Floats) -> None:
        self.driving_surface.x.array[:] = self.glacier.footprint.edges.potential(rise).ravel()

    def update(self, state: State, *, nudge: bool = False) -> None:
        """Take on a state, moving the body to fit it.

        A `nudge` is a tiny change from the last state, which keeps its openings, its kinds of cell
        and any profile of the rate factor.
        """
        glacier = self.glacier
        coefficient, coulomb = sliding.friction(state)
        values = [
            (self._ice, state.thickness),
            (self.thickness, state.effective_thickness),
            (self._bed, state.bed),
            (self._friction, coefficient),
            (self._coulomb, coulomb),
            (self._base_temperature, sliding.below_melting(state)),
            *((function, field(state)) for field, function in self._added.values() if not nudge),
        ]
        if not self._is_layered:
            rate_factor = rheology.rate_factor(state)
            values.append((self._rate_factor, rate_factor * self._water_softening(state)))
        elif not nudge:
            rate_factor = self._soften(state).for_shear
        if not (nudge or glacier.is_fitted):
            self._floors.value[:] = floors(self._model, Typical.of(state, rate_factor))
        if self._pressure is not None:
            values.append((self._pressure, sliding.effective_pressure(state)))
        if glacier.settings.ocean:
            values += [
                (self._grounded_surface, state.bed + state.effective_thickness),
                (self._loaded, np.where(state.floating, state.thickness, state.effective_thickness)),
                (self._above_flotation, state.above_flotation),
                (self._flotation, state.flotation),
                (self._sea_level, state.sea_level),
            ]
        for function, nodal in values:
            self.assign(function, nodal)
        base, thickness = state.base, state.effective_thickness
        self._surface.x.array[:] = self.body.move(base, thickness) if self.body else base + thickness
        if self.cell_thickness is not None and not nudge:
            self.cell_thickness.x.array[:] = state.cell_thickness.ravel()
        if self.broken and nudge:
            self._drive(self.limiter * self.reconstruction.rise(state))
        elif self.broken:
            openings = self.reconstruction(state)
            self.limiter = openings.limiter
            self._drive(openings.rise)
            self._unblocked.x.array[:] = np.repeat(
                reduce(np.minimum, self.limiter.T), glacier.footprint.nodes.cells.shape[1]
            )
        if self.floats and nudge:
            line, change = self.line, state.flotation - self.line.level
            of_distance, of_weights = line.rates
            distance = line.level * line.weights + change * of_distance
            self.grounding.nudge(self.lift(distance), self.lift(line.weights + change * of_weights))
        elif self.floats:
            self.line = line = state.grounding_line
            past = None if self.grounding.selects else self.lift(line.past())
            self.grounding.update(self.lift(line.level), self.lift(line.weights), past)
