"""How integrals treat the cells that the grounding line crosses."""

from collections.abc import Callable
from functools import cached_property

from dolfinx import fem
from ufl.core.expr import Expr

from icefem.arrays import Floats
from icefem.forms.flotation import grounded_share
from icefem.jit import compile_expression
from icefem.mesh import reference_cells
from icefem.mesh.domain import Domain, Rule
from icefem.mesh.reference_cells import Quadrature

type Rules = Callable[[Callable[[str], Quadrature]], list[Rule]]
"""Makes an integral from a map-plane quadrature, which is given as a function of the cell's shape."""

_DIVISIONS = {"interval": 32, "triangle": 8, "quadrilateral": 8}
"""Pieces along each edge of a cell near the grounding line."""
_MARGIN = 0.1
"""Cells this close to flotation (m) count as near the grounding line, however flat the ice."""


class Grounding:
    """`treatment` is `ocean.grounding_line`, or None if no ice floats."""

    def __init__(
        self, domain: Domain, footprint_shape: str, flotation: fem.Function, treatment: str | None
    ) -> None:
        self._domain, self._shape, self._flotation, self._treatment = (
            domain,
            footprint_shape,
            flotation,
            treatment,
        )
        self._divisions = _DIVISIONS[footprint_shape]
        self._cell_share = domain.cellwise() if treatment in ("fraction", "none") else None
        self.distance = fem.Function(domain.scalars.functions)
        """From the line, in some measure, and positive on its grounded side: see `glacier.grounding_line`."""
        self._zones: list[tuple[Rule, str]] = []
        self.selects = treatment == "subgrid"
        """Whether the rules' cells change from one state to the next."""

    def share(self, flotation: Expr) -> Expr:
        """The grounded share at the points of a rule that resolves the grounding line."""
        return grounded_share(flotation, self._divisions)

    def zones(self, rules: Rules, degree: int, *, afloat: bool) -> list[tuple[Rule, Expr | float, bool]]:
        """Integrals over the grounded ice, and the floating ice if `afloat`.

        Each comes with the grounded share at its points, and whether it resolves the grounding line.
        """
        plain = rules(lambda shape: reference_cells.gauss(shape, degree))
        if not self.selects:
            return [(rule, 1.0 if self._cell_share is None else self._cell_share, False) for rule in plain]
        fine = rules(lambda shape: reference_cells.subcells(shape, self._divisions))
        self._zones += [(rule, "far" if afloat else "grounded") for rule in plain] + [
            (rule, "near") for rule in fine
        ]
        share = self.share(self.distance)
        return [(rule, 1.0, False) for rule in plain] + [(rule, share, True) for rule in fine]

    @cached_property
    def _sampled_share(self) -> fem.Expression:
        points = reference_cells.subcells(self._shape, self._divisions)[0]
        if self._domain.shape != self._shape:
            points = reference_cells.stack_points(points, points[:1, 0])
        return compile_expression(self._domain.comm, self.share(self._flotation), points)

    def update(self, level: Floats, weights: Floats, *, reclassify: bool) -> None:
        """Follow a `GroundingLine`. Unless told to `reclassify`, each cell stays of its kind."""
        self.distance.x.array[:] = level * weights
        if reclassify:
            corners = level[self._domain.nodes.cells.T]
            low, high = corners.min(axis=0), corners.max(axis=0)
            reach = high - low + _MARGIN  # The effective pressure varies sharply a little way inland too.
            self._grounded, self._near = low >= reach, (low < reach) & (high > -reach / 4)
            kinds = {"grounded": self._grounded, "near": self._near, "far": ~self._near}
            for rule, kind in self._zones:
                self._domain.subdomains.select(rule, rule.cells[kinds[kind][rule.cells]])
            if self._cell_share is not None:
                self._cell_share.x.array[:] = high >= 0
        if self._cell_share is not None and self._treatment == "fraction":
            near = self._domain.cells[self._near]
            self._cell_share.x.array[near] = self._sampled_share.eval(self._domain.mesh, near).mean(axis=1)
