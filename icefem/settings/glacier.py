"""The description of a glacier: its shape, its ice, and what surrounds it."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PlainSerializer, PositiveFloat, model_validator

from icefem.forms.friction import LAWS
from icefem.settings.base import InputPath, Settings
from icefem.settings.boundary import Boundary, Prescribed, WallOrBoundary, condition_of
from icefem.settings.calving import Calving
from icefem.settings.field import FieldLike
from icefem.settings.heat import Heat
from icefem.settings.mesh import Mesh

Law = Annotated[
    Callable[..., Any],
    PlainSerializer(
        lambda law: (
            law if isinstance(law, str) else f"<function {getattr(law, '__name__', type(law).__name__)}>"
        ),
        when_used="json",
    ),
]


class Geometry(Settings):
    """The ice at the start. Give two of bed, surface and thickness; a volume mesh needs none. With all three,
    the surface is only compared with the others."""

    bed: FieldLike | None = None
    """Bed elevation (m)."""
    surface: FieldLike | None = None
    """Surface elevation (m)."""
    thickness: FieldLike | None = None
    """Ice thickness (m). Zero where there is no ice."""
    base: FieldLike | None = None
    """For stokes: the elevation of a floating base (m), if it is not to start at flotation."""
    state: InputPath | None = None
    """The state.nc of another run, for the thickness. A flowline's is spread along y. Give bed with it."""
    min_thickness: PositiveFloat = 1.0
    """The stress balance sees at least this much ice everywhere (m). It adds no mass."""
    max_negative: float = Field(default=0.1, ge=0, le=1)
    """The largest share of the mesh on which negative thickness is set to zero, with a warning. Values
    within 1% of the greatest thickness do not count."""


class Ice(Settings):
    """The ice and its flow law."""

    rate_factor: FieldLike | None = None
    """A in Glen's law (Pa^-n a^-1). 1e-16 unless a temperature or [heat] is given. May vary as smb may, and
    with depth and z."""
    temperature: FieldLike | None = None
    """Temperature relative to the melting point (°C), which sets A for n = 3. May vary as rate_factor may."""
    rate_law: Literal["cuffey-paterson", "paterson-budd"] = "cuffey-paterson"
    """How A follows the temperature."""
    enhancement: FieldLike = 1.0
    """A factor on A. May vary as rate_factor may."""
    fitted_factor: FieldLike = 1.0
    """A further factor, which is fixed in time. A fit writes it if the case's own A changes."""
    glen_exponent: float = Field(default=3.0, ge=1, le=10)
    """n in Glen's law."""
    density: PositiveFloat = 910.0
    """Density (kg m^-3)."""
    gravity: PositiveFloat = 9.81
    """Gravitational acceleration (m s^-2)."""
    flow_law: Law | None = None
    """Python only: `law(strain_rate, rate_factor, glen_exponent)` gives the viscosity in UFL."""

    @model_validator(mode="after")
    def _one_source_of_softness(self) -> Self:
        if self.temperature is not None and self.rate_factor is not None:
            raise ValueError("give rate_factor or temperature, not both")
        if self.temperature is not None and self.glen_exponent != 3:
            raise ValueError("temperature sets the rate factor for glen_exponent = 3 only")
        return self


class Friction(Settings):
    """What holds the ice at its bed."""

    law: str | Law = "no-slip"
    """no-slip, linear, weertman, budd, schoof or tsai. In Python also `law(speed, bed)`, giving the drag."""
    coefficient: FieldLike | None = None
    """C in the law: Pa (a/m)^m, and for budd (a/m)^m. May vary as smb may."""
    fitted_factor: FieldLike = 1.0
    """A factor on C, which is fixed in time. A fit writes it if the case's own C changes."""
    exponent: float = Field(default=1 / 3, gt=0, le=1)
    """m in the law. The linear law has 1."""
    coulomb: FieldLike | None = None
    """For schoof and tsai: the largest ratio of drag to effective pressure. 0.5 unless kappa is given."""
    kappa: PositiveFloat | None = None
    """For schoof, instead of coulomb: m_max / (lambda_max A_b) of Leguy et al. (2014), in Pa^(1/m) a/m."""
    connectivity: float = Field(default=1.0, ge=0, le=1)
    """p in the effective pressure: 0 for a dry bed, 1 for one open to the ocean."""
    freezing_range: PositiveFloat | None = None
    """With [heat]: under a given drag, sliding slows by a factor of e for each so many kelvin that the base
    is below its melting point."""

    @model_validator(mode="after")
    def _keys_suit_the_law(self) -> Self:
        if isinstance(self.law, str) and self.law not in ("no-slip", *LAWS):
            raise ValueError(f"law {self.law!r} is not one of no-slip, {', '.join(LAWS)}")
        if self.law in LAWS and self.coefficient is None:
            raise ValueError(f"the {self.law} law needs a coefficient")
        if self.coefficient is not None and "law" not in self.model_fields_set:
            raise ValueError("a coefficient does nothing on a no-slip bed, so give a law too")
        if self.coulomb is not None and self.kappa is not None:
            raise ValueError("give coulomb or kappa, not both")
        return self


class Ocean(Settings):
    """The sea. Giving this table turns flotation on."""

    density: PositiveFloat = 1028.0
    """Density of sea water (kg m^-3)."""
    sea_level: FieldLike = 0.0
    """Elevation of the sea surface (m). May use t."""
    melt: FieldLike = 0.0
    """Melt under floating ice (m of ice a year). May use t, bed, base, surface and thickness."""
    grounding_line: Literal["subgrid", "fraction", "none"] = "subgrid"
    """In a partly grounded cell: integrate friction and driving stress over the grounded part (subgrid),
    scale friction by the grounded fraction (fraction), or keep the whole cell grounded (none)."""
    subgrid_melt: Literal["tapered", "fraction", "none", "full", "flotation"] = "tapered"
    """Melt in a partly grounded cell: that of its floating part, taken from the floating nodes that are clear
    of the line (tapered); all over it, times its floating fraction (fraction); nowhere in it (none); all over
    it (full); or in full at its floating nodes (flotation)."""
    calving_thickness: NonNegativeFloat = 0.0
    """Floating ice thinner than this is removed after each step (m). The node that a front is filling counts
    as thick as the ice behind it."""
    remove_detached: bool = True
    """Whether floating ice that neither land nor a wall holds is removed after each step, as calved."""
    melt_in_hollows: bool = False
    """Whether melt also acts over water that the sea cannot reach from the mesh's edge."""


class Climate(Settings):
    """Forcing at the surface."""

    smb: FieldLike = 0.0
    """Surface mass balance (m of ice a year), which open water does not get. May use t, bed, base, surface
    and thickness."""


class Glacier(Settings):
    """One glacier, which any model can run."""

    mesh: Mesh
    geometry: Geometry = Geometry()
    ice: Ice = Ice()
    friction: Friction = Friction()
    ocean: Ocean | None = None
    boundaries: dict[str, WallOrBoundary] = Field(default_factory=dict)
    prescribed: Prescribed | None = None
    climate: Climate = Climate()
    heat: Heat | None = None
    calving: Calving | None = None

    @property
    def _has_contact(self) -> bool:
        """Whether the ice floats by its own stresses, and not by its thickness."""
        return False

    @property
    def _conditions(self) -> dict[str, str]:
        """Of each boundary that is listed."""
        return {name: condition_of(boundary) for name, boundary in self.boundaries.items()}

    @property
    def _prescriptions(self) -> dict[str, Boundary | Prescribed]:
        """The tables that give a velocity or a thickness, by their keys."""
        tables: dict[str, Any] = {
            f"boundaries.{name}": self.boundaries[name]
            for name, wall in self._conditions.items()
            if wall == "prescribed"
        }
        return tables | ({"prescribed": self.prescribed} if self.prescribed else {})

    def _check_heat(self) -> None:
        if not self.heat:
            if self.friction.freezing_range:
                raise ValueError("friction.freezing_range needs a [heat] table")
        elif self.mesh.file:
            raise ValueError("heat needs columns, and mesh.file is a volume mesh. Use mesh.footprint")
        elif self.ice.temperature is not None:
            raise ValueError(
                "[heat] finds the temperature. Give heat.initial_temperature, not ice.temperature"
            )
        elif self.ice.rate_factor is None and self.ice.glen_exponent != 3:
            raise ValueError("heat sets the rate factor for ice.glen_exponent = 3 only. Give ice.rate_factor")

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        given = [key for key in ("bed", "surface", "thickness") if getattr(self.geometry, key) is not None]
        if (
            len(given) < 2
            and not (self.mesh.file and not given)
            and not (self.geometry.state and given == ["bed"])
        ):
            found = " and ".join(given) or "none"
            raise ValueError(f"geometry needs two of bed, surface and thickness, but has {found}")
        if self.ocean and self.ocean.density <= self.ice.density:
            raise ValueError("ocean.density must exceed ice.density, or the ice cannot float")
        if self.geometry.base is not None and not self.ocean:
            raise ValueError(
                "geometry.base is for ice that floats, so it needs an [ocean] table. Give geometry.bed"
            )
        if self.calving and not self.ocean:
            raise ValueError("[calving] acts in the sea, so it needs an [ocean] table")
        if self.calving and self.mesh.file:
            raise ValueError("a front cannot move on a volume mesh, which mesh.file is. Use mesh.footprint")
        self._check_heat()
        for name, wall in self._conditions.items():
            if wall == "ocean" and not self.ocean:
                raise ValueError(f'boundaries.{name} = "ocean" needs an [ocean] table')
        for key, table in self._prescriptions.items():
            if (
                self.friction.law == "no-slip"
                and not self.ocean
                and (0 in table._levels or len(table._levels) > 1)
            ):
                raise ValueError(
                    f"{key}: ice cannot slide on a no-slip bed, so give only "
                    "its depth-averaged or its surface velocity"
                )
        return self
