"""A model's terms, integrated and sorted by the unknowns that they hold. All its forms come from these."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator

import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from icefem.forms import IceFields, Term
from icefem.forms.column import Statement
from icefem.forms.terms import Resistance
from icefem.mesh.domain import Domain, Rule, Space
from icefem.models.shared.regions import Regions
from icefem.solvers.assembly import Vector
from icefem.solvers.resistances import Resistances


def placed(
    terms: Callable[[IceFields], list[Term]], regions: Regions, *unknowns: fem.Function
) -> Iterator[tuple[Rule, Term]]:
    """Each term on each patch of its region, but for those that vanish."""
    at = functools.cache(terms)
    for index, term in enumerate(at(regions.ice[0].fields)):
        drives = term.over == "ice" and set(unknowns).isdisjoint(extract_coefficients(term.integrand))
        for patch in regions.driving if drives else getattr(regions, term.over):
            there = at(patch.fields)[index]
            if not isinstance(there.integrand, ufl.classes.Zero):
                yield patch.rule, there._scaled(patch.factor)


class Residual:
    """F(u) + C p - load  and  G u,  where p is the `pressure`, if the statement holds one.

    `pressure` is a pair of functions that stand for p and for its test function q.
    """

    def __init__(
        self,
        domain: Domain,
        space: Space,
        statement: Statement,
        regions: Regions,
        pressure: tuple[fem.Function, fem.Function] | None = None,
    ) -> None:
        velocity, test = fem.Function(space.functions), ufl.TestFunction(space.functions)
        resistances: dict[Rule, list[Resistance]] = defaultdict(list)
        forms: dict[Expr | None, ufl.Form] = defaultdict(lambda: ufl.Form([]))
        for rule, term in placed(
            lambda ice: statement(ice, velocity, test), regions, velocity, *(pressure or ())
        ):
            if isinstance(term, Resistance):
                resistances[rule].append(term)
            else:
                held = extract_coefficients(term.integrand)
                unknown = next((each for each in (*(pressure or ()), velocity) if each in held), None)
                forms[unknown] += term.integrand * rule
        self.resistances = Resistances(domain, space, velocity, resistances, forms.get(velocity))
        self.load = Vector(-forms[None])
        if pressure:
            (p, q), trial = pressure, ufl.TrialFunction(domain.scalars.functions)
            self.pressure_gradient = ufl.replace(forms[p], {p: trial})
            """C."""
            self.continuity = ufl.replace(forms[q], {q: trial, velocity: test})
            """The transpose of G."""
