"""The stress balances by name, and what each can do."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from icefem.core.flow import Flow
from icefem.core.glacier import LEAST_STRESS, MeshedGlacier
from icefem.core.state import State
from icefem.errors import InputError, SolveError, warn
from icefem.momentum import hydrostatic, integrated, sia, stokes
from icefem.momentum.shared.balance import Predictor, Problem, StressBalance
from icefem.momentum.shared.weak import WeakBalance
from icefem.momentum.sosia import SecondOrderShallowIce
from icefem.parallel import largest
from icefem.settings.case import Case
from icefem.settings.run import Model

MAX_SPEED = 1e7
"""No solution this fast is a glacier (m/a)."""

_NEARLY_AFLOAT = 0.1
"""A fraction of the thickness."""
_CLOSEST_THETA = 0.878
"""The weight whose worst error in a wave's decay exp(-r dt), over all r dt, is least."""


@dataclass(frozen=True)
class Entry:
    build: Callable[[Problem], StressBalance]
    unknowns: Callable[[MeshedGlacier, Model], int]
    """This counts its unknowns on the whole mesh, without FSSA's."""
    kilobytes: tuple[float, float, float]
    """Its memory for a node with ice: on a flowline, and in the map plane for one solve and for steps."""
    layered: bool = False
    """This says whether that is for each layer."""
    weak: bool = True
    """This says whether it solves a weak form, which can take further terms and a prescribed velocity."""
    regularised: bool = False
    """This says whether `model.min_strain_rate` limits the viscosity of its vertical shear."""
    floats: bool = False
    """This says whether it can float ice, on an extruded mesh."""
    unstructured: bool = False
    """This says whether it runs on a volume mesh."""
    theta: Callable[[float], float] = lambda _: 1.0
    """FSSA's default weight, from Glen's exponent."""
    damps_surface: bool = False
    """This says whether the thickness step must level a sawtooth that its own flow leaves. A model cannot
    feel one if it solves for the velocity at the thickness's own nodes. In W-SIAStokes a cell that flattens
    also stiffens, which FSSA does not foresee."""
    staggered: bool = False
    """This says whether its flux takes each cell's mean thickness: see `shared.flux`."""
    contact: bool = False
    """This says whether its ice floats by its own stresses, and not by its thickness."""
    prescribes: bool = True
    """This says whether it can take a prescribed velocity, if it is `weak`."""
    variant: str = ""
    """The key that chose the published form of a model, if this is one."""


def _weak(family: ModuleType, *kilobytes: Any, published: bool = False, **abilities: Any) -> Entry:
    formulate = partial(family.formulate, published=True) if published else family.formulate
    return Entry(
        lambda problem: WeakBalance(formulate(problem), problem.solver),
        family.unknowns,
        kilobytes,
        layered=family is not integrated,
        staggered=family is integrated,
        **abilities,
    )


def _glen(exponent: float) -> float:
    """The shallow-ice viscosity depends on the slope, so theta = 1 makes only 1/n of the diffusion
    implicit."""
    return exponent


_STOKES = partial(_weak, stokes, 33, 110, 150, unstructured=True)
_MOLHO = partial(_weak, integrated, 1.7, 4, 22, regularised=True, floats=True, damps_surface=True)
MODELS = {
    "stokes": _STOKES(regularised=True, floats=True, contact=True, theta=lambda _: _CLOSEST_THETA),
    "blatter-pattyn": _weak(
        hydrostatic, 1.8, 3.3, 7.5, regularised=True, floats=True, unstructured=True, damps_surface=True
    ),
    "molho": _MOLHO(),
    "w-sia-stokes": _STOKES(theta=_glen, damps_surface=True),
    "ssa": _weak(integrated, 1, 3, 13, floats=True, damps_surface=True),
    "w-sia": _weak(hydrostatic, 3.7, 4.5, 12, unstructured=True, theta=_glen, damps_surface=True),
    "sosia": Entry(
        SecondOrderShallowIce, sia.unknowns, (1.5, 1.5, 1.5), layered=True, weak=False, theta=lambda _: 0.0
    ),
    "sia": Entry(sia.ShallowIce, sia.unknowns, (1, 3, 5), weak=False, theta=lambda _: 0.0),
}
"""The models run from the most complete to the least."""
_PUBLISHED = {
    "stokes": _STOKES(published=True, variant="fssa_form", regularised=True),
    "w-sia-stokes": _STOKES(published=True, variant="fssa_form", theta=_glen),
    "molho": _MOLHO(published=True, variant="molho_form"),
    "w-sia": _weak(
        stokes,
        4,
        12,
        25,
        published=True,
        variant="w_sia_form",
        theta=_glen,
        damps_surface=True,
        prescribes=False,
    ),
}
"""The forms that the papers have, where those differ from the default."""


def entry_of(model: Model) -> Entry:
    published = _PUBLISHED.get(model.name)
    return published if published and getattr(model, published.variant) == "published" else MODELS[model.name]


def fssa_theta(model: Model, glen_exponent: float) -> float:
    default = entry_of(model).theta(glen_exponent)
    return default if model.fssa is True or default == 0 else float(model.fssa)


def has_contact(case: Case) -> bool:
    return entry_of(case.model).contact and case.ocean is not None and case.mesh.file is None


def needs_contact(state: State) -> bool:
    """Ice that is far from floating is held to its bed, which is quicker."""
    glacier = state.glacier
    if not glacier.has_contact:
        return False
    near = glacier.footprint.beside(state.thickness >= glacier.settings.geometry.min_thickness)
    return state.heave is not None or glacier.footprint.nodes.anywhere(
        near & (state.flotation < _NEARLY_AFLOAT * state.effective_thickness)
    )


def _names(able: Callable[[Entry], bool]) -> str:
    return ", ".join(name for name, entry in MODELS.items() if able(entry))


def _cannot_float(glacier: MeshedGlacier, model: Model, state: State) -> str | None:
    afloat = state.floating & (state.thickness >= glacier.settings.geometry.min_thickness)
    if (
        not glacier.settings.ocean
        or (entry_of(model).floats and glacier.extruded)
        or not glacier.footprint.nodes.anywhere(afloat)
    ):
        return None
    how = " with the published model.fssa_form" if MODELS[model.name].floats else ""
    return (
        f"{model.name} cannot float ice{how if glacier.extruded else ' on a volume mesh'}, and the ice is "
        f"afloat at {glacier.footprint.describe_largest(state.thickness * afloat)}. "
        f"On an extruded mesh these can: {_names(lambda entry: entry.floats)}"
    )


def check_fit(glacier: MeshedGlacier, model: Model, *, has_terms: bool = False) -> None:
    """Refuse a model that cannot run this glacier."""
    if not entry_of(model).weak and (has_terms or glacier.prescribed.has_velocity):
        raise InputError(
            f"model.name: {model.name} has its velocity from a formula, so it cannot take "
            f"{'further terms' if has_terms else 'a prescribed one'}. "
            f"Use one of {_names(lambda entry: entry.weak)}."
        )
    if not entry_of(model).prescribes and glacier.prescribed.has_velocity:
        raise InputError(
            'model.w_sia_form: "published" cannot take a prescribed velocity. Use "hydrostatic".'
        )
    if not (glacier.extruded or entry_of(model).unstructured):
        form = (
            f" with the published model.{entry_of(model).variant}" if MODELS[model.name].unstructured else ""
        )
        raise InputError(
            f"model.name: {model.name}{form} needs columns, and mesh.file is a volume mesh. Use "
            f"mesh.footprint, or one of {_names(lambda entry: entry.unstructured)}."
        )
    if reason := _cannot_float(glacier, model, glacier.first):
        raise InputError(f"model.name: {reason}.")
    shears = entry_of(model).regularised and not glacier.settings.ocean
    if model.min_strain_rate and shears and glacier.settings.ice.glen_exponent > 1:
        typical = glacier.typical
        flows = (
            typical.thickness > 10 * glacier.settings.geometry.min_thickness and typical.stress > LEAST_STRESS
        )
        if flows and typical.strain_rate < 30 * model.min_strain_rate and glacier.comm.rank == 0:
            warn(
                f"This ice deforms at about {typical.strain_rate:.1e} a year, so model.min_strain_rate = "
                f"{model.min_strain_rate:g} softens it noticeably. Leave that key out, or lower it."
            )


def checked_solve(
    model: Model,
    balance: StressBalance,
    state: State,
    predictor: Predictor | None = None,
    start: State | None = None,
) -> Flow:
    """Give a flow that can be trusted, or raise a SolveError that says when and where there is none.

    If the state is only a guess at the middle of a step, give the step's `start`.
    """
    glacier, start = state.glacier, start or state
    try:
        if reason := _cannot_float(glacier, model, start):
            raise SolveError(reason)
        flow = balance.solve(state, predictor)
        speed = np.linalg.norm(flow.surface, axis=1) + 0 * glacier.footprint.edges.gain(flow.fluxes)
        if largest(glacier.comm, speed) > MAX_SPEED:
            raise SolveError(
                f"the ice moves at more than {MAX_SPEED:.0e} m/a at "
                f"{glacier.footprint.describe_largest(speed)}. "
                "Check the geometry and friction there, or try a shorter time.step"
            )
    except SolveError as error:
        raise SolveError(f"In year {start.time:.8g}, {str(error).rstrip('.')}.") from None
    return flow
