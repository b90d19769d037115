"""How integrals treat the cells that the grounding line crosses."""

from collections.abc import Callable
from functools import cached_property

from dolfinx import fem
from ufl.core.expr import Expr

from icefem.arrays import Floats
from icefem.core.grounding_line import DIVISIONS
from icefem.forms.flotation import grounded_fraction
from icefem.jit import compile_expression
from icefem.mesh import reference_cells
from icefem.mesh.domain import Domain, Rule
from icefem.mesh.reference_cells import Quadrature

type Rules = Callable[[Callable[[str], Quadrature]], list[Rule]]
"""This makes an integral from a map-plane quadrature, which is given as a function of the cell's shape."""


class Grounding:
    """`treatment` is `ocean.grounding_line`, or None if no ice floats."""

    def __init__(
        self, domain: Domain, footprint_shape: str, flotation: fem.Function, treatment: str | None
    ) -> None:
        self._domain, self._shape = domain, footprint_shape
        self._flotation, self._treatment = flotation, treatment
        self._divisions = DIVISIONS[footprint_shape]
        self._cell_fraction = domain.cellwise() if treatment in ("fraction", "none") else None
        self.distance, self.weights = (fem.Function(domain.scalars.functions) for _ in range(2))
        """A `GroundingLine`'s level times its weights, and the weights."""
        self._unnudged: list[tuple[fem.Function, Floats, Floats]] = []
        self._zones: list[tuple[Rule, str]] = []
        self._pressure: tuple[fem.Function, fem.Expression] | None = None
        self.selects = treatment == "subgrid"
        """This says whether the rules' cells change from one state to the next."""

    def grounded_fraction(self, flotation: Expr) -> Expr:
        """Give the grounded fraction at the points of a rule that resolves the grounding line."""
        return grounded_fraction(flotation, self._divisions)

    @property
    def is_in_forms(self) -> bool:
        """This says whether UFL can tell how the drag changes with the thickness."""
        return self._treatment != "fraction" and self._pressure is None

    def pressure(self, effective: Expr) -> Expr:
        """Give the effective pressure that the drag feels.

        Rules that do not resolve the line take it at the nodes, as Leguy et al. (2014) do. At a cell's few
        quadrature points it would leap as the line passed each, and count the floating part out twice.
        """
        if self._cell_fraction is None:
            return effective
        nodal = fem.Function(self._domain.scalars.functions)
        corners = nodal.function_space.element.interpolation_points
        self._pressure = nodal, compile_expression(self._domain.comm, effective, corners)
        return nodal

    def zones(self, rules: Rules, degree: int, *, afloat: bool) -> list[tuple[Rule, Expr | float, bool]]:
        """Give integrals over the grounded ice, and the floating ice if `afloat`.

        Each comes with the grounded fraction at its points, and whether it resolves the grounding line.
        """
        plain = rules(lambda shape: reference_cells.gauss(shape, degree))
        if not self.selects:
            return [
                (rule, 1.0 if self._cell_fraction is None else self._cell_fraction, False) for rule in plain
            ]
        fine = rules(lambda shape: reference_cells.subcells(shape, self._divisions))
        self._zones += [(rule, "far" if afloat else "grounded") for rule in plain] + [
            (rule, "near") for rule in fine
        ]
        fraction = self.grounded_fraction(self.distance)
        return [(rule, 1.0, False) for rule in plain] + [(rule, fraction, True) for rule in fine]

    @cached_property
    def _sampled_fraction(self) -> fem.Expression:
        points = reference_cells.subcells(self._shape, self._divisions)[0]
        if self._domain.shape != self._shape:
            points = reference_cells.stack_points(points, points[:1, 0])
        return compile_expression(self._domain.comm, self.grounded_fraction(self._flotation), points)

    def update(self, level: Floats, weights: Floats, past: Floats | None) -> None:
        """Follow a `GroundingLine`. Rules that do not resolve it need to know how far `past` a node it is."""
        corners = level[self._domain.nodes.corners]
        low, high = corners.min(axis=0), corners.max(axis=0)
        inland = low > high - low  # The effective pressure varies sharply for a cell behind the line too.
        self._near = ~inland & (high >= 0)
        kinds = {"grounded": inland, "near": self._near, "far": ~self._near}
        for rule, kind in self._zones:
            self._domain.subdomains.select(rule, rule.cells[kinds[kind][rule.cells]])
        if self._cell_fraction is not None:
            self._cell_fraction.x.array[:] = high >= 0
        self._follow(level * weights, weights)
        if self._cell_fraction is not None and past is not None:
            parts = [(self._cell_fraction, past[self._domain.nodes.corners].max(axis=0))]
            parts += [(self._pressure[0], past)] if self._pressure else []
            self._unnudged = [(function, function.x.array.copy(), trust) for function, trust in parts]

    def nudge(self, distance: Floats, weights: Floats) -> None:
        """Follow a tiny change since the last `update`, in which each cell stays of its kind.

        The drag by whole cells feeds on itself just after the line has passed a node. A long implicit step
        would turn that growth round, and the line would rattle there for ever. So that change is left out.
        """
        self._follow(distance, weights)
        for function, before, trust in self._unnudged:
            function.x.array[:] = before + trust * (function.x.array - before)

    def _follow(self, distance: Floats, weights: Floats) -> None:
        self.distance.x.array[:], self.weights.x.array[:] = distance, weights
        if self._pressure:
            self._pressure[0].interpolate(self._pressure[1])
        if self._cell_fraction is not None and self._treatment == "fraction":
            near = self._domain.cells[self._near]
            self._cell_fraction.x.array[near] = self._sampled_fraction.eval(self._domain.mesh, near).mean(
                axis=1
            )
