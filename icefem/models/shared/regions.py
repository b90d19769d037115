"""The integrals over which a model's terms are taken."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from ufl.core.expr import Expr

from icefem.forms import IceFields
from icefem.forms.friction import bed_area
from icefem.mesh import reference_cells
from icefem.mesh.domain import Rule
from icefem.mesh.reference_cells import Quadrature
from icefem.models.shared.coefficients import Coefficients


@dataclass(frozen=True)
class Patch:
    """One integral, with the fields as they are there, and a factor on its terms."""

    rule: Rule
    fields: IceFields
    factor: Expr | float = 1.0


class Regions:
    """The patches of each of `forms.terms.Region`. The degrees are those that the rules make exact."""

    def __init__(
        self,
        coefficients: Coefficients,
        inside: Rule,
        *,
        bed_degree: int = 2,
        wall_degree: int = 4,
        vertical_degree: int = 2,
    ) -> None:
        self._coefficients, self._domain, self._body = coefficients, coefficients.domain, coefficients.body
        self._fields, self.inside = coefficients.fields, inside
        self._bed_degree, self._wall_degree, self._vertical_degree = bed_degree, wall_degree, vertical_degree
        self.ice = [Patch(inside, self._fields)]

    @cached_property
    def driving(self) -> list[Patch]:
        """The ice again, for the terms that drive it: cells at a grounding line get a rule of their own."""
        coefficients = self._coefficients
        if not coefficients.grounding.selects:
            return self.ice

        def rules(quadrature: Callable[[str], Quadrature]) -> list[Rule]:
            points = quadrature(coefficients.glacier.footprint.shape)
            if self._body:
                points = reference_cells.stack(
                    points, reference_cells.gauss("interval", self._vertical_degree)
                )
            return [self._domain.inside(points, selectable=True)]

        kinked = replace(self._fields, driving_slope=coefficients.slope_at_grounding_line())
        zones = coefficients.grounding.zones(rules, 2, afloat=True)
        return [Patch(rule, kinked if cut else self._fields) for rule, _, cut in zones]

    @cached_property
    def bed(self) -> list[Patch]:
        """The true area of its grounded part, if ice can slide on it."""
        grounding, domain = self._coefficients.grounding, self._domain
        if self._fields.friction_law is None:
            return []

        def rules(quadrature: Callable[[str], Quadrature]) -> list[Rule]:
            if self._body:
                return domain.over(self._body.bed, quadrature)
            return [domain.inside(quadrature(domain.shape), selectable=grounding.selects)]

        area = bed_area(self._fields.bed_slope)
        return [
            self._on(rule, share) if self._body else Patch(rule, self._fields, share * area)
            for rule, share, _ in grounding.zones(rules, self._bed_degree, afloat=False)
        ]

    @cached_property
    def base(self) -> list[Patch]:
        if self._body is None:
            return self.ice
        return [self._on(rule) for rule in self._coefficients.over(self._body.bed, 4)]

    @cached_property
    def surface(self) -> list[Patch]:
        if self._body is None:
            return self.ice
        return [self._on(rule) for rule in self._coefficients.over(self._body.top, 4)]

    @cached_property
    def front(self) -> list[Patch]:
        in_air = [self._on(rule, water_weight=0.0) for rule in self._wall("stress-free")]
        fields, loaded = self._fields, self._coefficients.loaded_share**2
        weights = {"weight": loaded * fields.weight, "water_weight": loaded * fields.water_weight}
        return [*in_air, *(self._on(rule, 1.0, **weights) for rule in self._wall("ocean"))]

    @cached_property
    def sides(self) -> list[Patch]:
        return [*self.front, *map(self._on, self._wall("prescribed"))]

    def _wall(self, condition: str) -> list[Rule]:
        return self._coefficients.over(self._coefficients.walls[condition], self._wall_degree)

    def _on(self, face: Rule, factor: Expr | float = 1.0, **changes: Expr) -> Patch:
        return Patch(face, replace(self._fields, normal=face.normal, **changes), factor)
