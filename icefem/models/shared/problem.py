"""What a stress balance is built from, the user's own terms included."""

import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import ufl
from ufl.algorithms import extract_arguments
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from icefem.errors import IcefemError, InputError
from icefem.forms import IceFields, Term
from icefem.forms.terms import Region
from icefem.glacier.meshed import MeshedGlacier
from icefem.settings.run import Model, Solver

type AddedTerm = Callable[[IceFields, Expr, Expr], Term | Expr | Iterable[Term | Expr]]
"""From the fields, the velocity and the test function. A bare expression is integrated over the ice."""

_REGIONS = typing.get_args(Region.__value__)


@dataclass(frozen=True, kw_only=True)
class Problem:
    glacier: MeshedGlacier
    model: Model
    solver: Solver
    fssa: bool = False
    """Whether solves may look ahead to the end of a step."""
    terms: tuple[AddedTerm, ...] = ()
    contact: bool = False
    """Whether the base may leave the bed by its own stress: see `catalogue.needs_contact`."""

    @property
    def symmetric(self) -> bool:
        """Whether the velocity's Jacobian is sure to be."""
        return not (self.fssa or self.terms)

    def added_terms(self, ice: IceFields, velocity: Expr, test: Expr) -> list[Term]:
        """The user's terms, checked."""
        found = []
        for index, function in enumerate(self.terms):
            key = f"terms[{index}] ({getattr(function, '__name__', type(function).__name__)})"
            try:
                given = function(ice, velocity, test)
            except IcefemError as error:
                raise InputError(f"{key}: {error}") from error
            except Exception as error:
                raise InputError(
                    f"{key} failed with {error!r}. It is called with the fields, the velocity and the test "
                    "function as UFL expressions, so it must use arithmetic and ufl's functions, not NumPy's."
                ) from error
            for each in given if isinstance(given, list | tuple) else [given]:
                found.append(each if isinstance(each, Term) else Term(each))
                if problem := _fault(found[-1], ice):
                    raise InputError(f"{key}: {problem}.")
        return found


def _fault(term: Term, ice: IceFields) -> str | None:
    integrand = term.integrand
    if term.over not in _REGIONS:
        return f"over = {term.over!r} is not one of {', '.join(_REGIONS)}"
    if not isinstance(integrand, Expr) or integrand.ufl_shape:
        return "give a forms.Term, or a scalar UFL expression with no measure, such as -dot(force, test)"
    if isinstance(integrand, ufl.classes.Zero):
        return None
    mesh, parts = ufl.domain.extract_unique_domain(ice.position), traverse_unique_terminals(integrand)
    if any(domain != mesh for part in parts for domain in part.ufl_domains()):
        return "it holds a Function or Constant of another mesh. Pass that through ice.field(...)"
    try:
        arguments = extract_arguments(integrand)
        check_integrand_arity(apply_algebra_lowering(integrand), arguments)
    except ArityMismatch:
        arguments = []
    return None if len(arguments) == 1 else "it must be linear in the test function, as -dot(force, test) is"
