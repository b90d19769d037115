"""What was observed of a glacier, and which of its fields are to be fitted to that."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from icefem.settings.base import Settings
from icefem.settings.field import FieldLike

type Control = Literal["friction", "rate_factor", "thickness"]
_Factor = Annotated[float, Field(gt=1)]


class Observations(Settings):
    """What `icefem invert` fits. A raster is compared at the mesh's nodes, and a table at its own points.
    Gaps carry no weight. Other commands ignore this table."""

    u: FieldLike | None = None
    """Surface velocity along x (m/a)."""
    v: FieldLike | None = None
    """Surface velocity along y (m/a)."""
    speed: FieldLike | None = None
    """Surface speed (m/a), instead of u and v."""
    error: FieldLike | None = None
    """The standard error of each of those (m/a). By default 2% of the speed there plus 2% of its rms."""
    thickness: FieldLike | None = None
    """Soundings of the thickness (m), for fitting the thickness."""
    thickness_error: FieldLike | None = None
    """Their standard error (m). By default 5% of each plus 5% of their rms."""
    thickening: FieldLike | None = None
    """The rate at which the ice thickens (m/a). With 0, the fit is drawn towards a steady state."""
    thickening_error: FieldLike = 1.0
    """Its standard error, with that of the mass balance (m/a)."""
    where: FieldLike | None = None
    """Use only the observations at which this is not zero."""

    @model_validator(mode="after")
    def _has_some(self) -> Self:
        if self.speed is not None and (self.u is not None or self.v is not None):
            raise ValueError("give u and v, or speed, but not both")
        if self.u is None and self.speed is None:
            raise ValueError("give the surface velocity, as u and v or as speed")
        return self


class Inversion(Settings):
    """How `icefem invert` fits the glacier. The case's own fields are the first guess."""

    controls: list[Control] = Field(default=["friction"], min_length=1)
    """What to fit: the friction coefficient, the rate factor, and the thickness under a fixed surface."""
    length: PositiveFloat | dict[Control, PositiveFloat] | None = None
    """The distance over which a control's departures from the first guess are alike (m), for all controls or
    for each. By default ten times the typical thickness, and at least five cells."""
    spread: _Factor | dict[Control, _Factor] | None = None
    """The factor by which a control may well differ from the first guess. By default 3, and for the
    thickness 2."""
    strength: PositiveFloat | None = None
    """A factor on the regularisation. By default 1, which is raised if the fit would otherwise follow the
    noise that observations.error gives."""
    bounds: dict[Control, tuple[PositiveFloat, PositiveFloat]] = Field(default_factory=dict)
    """The least and the greatest value of a control. By default the first guess over and times 1000, and
    for the thickness 20. The rate factor also stays between that of ice at -40 °C, and 156 times that of
    temperate ice, which allows for fabric and damage."""
    l_curve: bool | list[PositiveFloat] = False
    """Also fit at these strengths, or with true at 0.01 to 10,000, to see misfit against roughness."""
    tolerance: float = Field(default=0.01, gt=0, lt=1)
    """The fit ends when ten iterations lower its cost by less than this share."""
    max_iterations: PositiveInt = 300
    """Or after so many."""

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if len(set(self.controls)) < len(self.controls):
            raise ValueError("controls names a field twice")
        for key in ("length", "spread", "bounds"):
            given = getattr(self, key)
            if isinstance(given, dict) and (others := given.keys() - self.controls):
                raise ValueError(f"{key} has {min(others)}, which is not among the controls")
        for name, (low, high) in self.bounds.items():
            if low >= high:
                raise ValueError(f"bounds.{name} must run from low to high")
        return self
