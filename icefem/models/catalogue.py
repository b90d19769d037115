"""The stress balances by name, and what each can do."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from icefem.errors import InputError, InputWarning, SolveError
from icefem.glacier.meshed import LEAST_STRESS, MeshedGlacier
from icefem.glacier.state import State
from icefem.models import hydrostatic, integrated, sia, stokes
from icefem.models.shared.flow import Flow, Forecast, StressBalance
from icefem.models.shared.problem import Problem
from icefem.models.shared.weak import WeakBalance
from icefem.models.sosia import SecondOrderShallowIce
from icefem.parallel import largest
from icefem.settings.run import Model

MAX_SPEED = 1e7
"""No solution this fast is a glacier (m/a)."""

_NEARLY_AFLOAT = 0.1
"""A share of the thickness."""
_CLOSEST_THETA = 0.878
"""The weight whose worst error in a wave's decay exp(-r dt), over all r dt, is least."""


@dataclass(frozen=True)
class Entry:
    build: Callable[[Problem], StressBalance]
    unknowns: Callable[[MeshedGlacier, Model], int]
    """How many it has on the whole mesh, without FSSA's."""
    kilobytes: tuple[float, float]
    """The least memory that it takes for a node with ice, on a flowline and in the map plane."""
    layered: bool = False
    """Whether that is for each layer."""
    weak: bool = True
    """Whether it solves a weak form, which can take further terms and a prescribed velocity."""
    regularised: bool = False
    """Whether `model.min_strain_rate` limits the viscosity of its vertical shear."""
    floats: bool = False
    """Whether it can float ice, on an extruded mesh."""
    unstructured: bool = False
    """Whether it runs on a volume mesh."""
    theta: Callable[[float], float] = lambda _: 1.0
    """FSSA's default weight, from Glen's exponent."""
    collocated: bool = False
    """Whether it solves for the velocity at the thickness's own nodes, and so cannot feel a sawtooth."""
    staggered: bool = False
    """Whether its flux takes each cell's mean thickness: see `shared.flux`."""


def _weak(family: ModuleType, *kilobytes: Any, **abilities: Any) -> Entry:
    return Entry(
        lambda problem: WeakBalance(family.formulate(problem), problem.solver),
        family.unknowns,
        kilobytes,
        layered=family is not integrated,
        staggered=family is integrated,
        **abilities,
    )


# The shallow-ice viscosity depends on the slope, so theta = 1 makes only 1/n of the diffusion implicit.
MODELS = {
    "stokes": _weak(stokes, 15, 80, regularised=True, floats=True, unstructured=True),
    "blatter-pattyn": _weak(
        hydrostatic, 0.6, 2.3, regularised=True, floats=True, unstructured=True, collocated=True
    ),
    "molho": _weak(integrated, 0.3, 2, regularised=True, floats=True, collocated=True),
    "w-sia-stokes": _weak(stokes, 15, 80, unstructured=True, theta=lambda n: n),
    "ssa": _weak(integrated, 0.3, 2, floats=True, collocated=True),
    "w-sia": _weak(hydrostatic, 0.6, 2.3, unstructured=True, theta=lambda n: n, collocated=True),
    "sosia": Entry(
        SecondOrderShallowIce, sia.unknowns, (0.6, 0.6), layered=True, weak=False, theta=lambda _: 0.0
    ),
    "sia": Entry(sia.ShallowIce, sia.unknowns, (0, 0.5), weak=False, theta=lambda _: 0.0),
}
"""From the most complete to the least."""

_PUBLISHED_W_SIA = _weak(stokes, 1, 5, theta=lambda n: n, collocated=True)


def entry_of(model: Model) -> Entry:
    return (
        _PUBLISHED_W_SIA if (model.name, model.w_sia_form) == ("w-sia", "published") else MODELS[model.name]
    )


def fssa_theta(model: Model, glen_exponent: float) -> float:
    default = entry_of(model).theta(glen_exponent)
    if model.name == "stokes" and model.fssa_form == "implicit":
        default = _CLOSEST_THETA
    return default if model.fssa is True or default == 0 else float(model.fssa)


def damps_surface(model: Model) -> bool:
    """Whether the thickness step must level the sawtooth that the model's own flow leaves.

    In W-SIAStokes a cell that flattens also stiffens, which FSSA does not foresee.
    """
    return entry_of(model).collocated or (model.name == "w-sia-stokes" and model.fssa_form == "implicit")


def floats(model: Model) -> bool:
    """On an extruded mesh."""
    return entry_of(model).floats and not (model.name == "stokes" and model.fssa_form == "published")


def needs_contact(glacier: MeshedGlacier, state: State) -> bool:
    """Ice that is far from floating is held to its bed, which the iterative solver can do."""
    if not glacier.settings._has_contact:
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
        or (floats(model) and glacier.extruded)
        or not glacier.footprint.nodes.anywhere(afloat)
    ):
        return None
    how = " with the published model.fssa_form" if entry_of(model).floats else ""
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
    if entry_of(model) is _PUBLISHED_W_SIA and glacier.prescribed.has_velocity:
        raise InputError(
            'model.w_sia_form: "published" cannot take a prescribed velocity. Use "hydrostatic".'
        )
    if not (glacier.extruded or entry_of(model).unstructured):
        form = " with the published model.w_sia_form" if model.name == "w-sia" else ""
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
            warnings.warn(
                f"This ice deforms at about {typical.strain_rate:.1e} a year, so model.min_strain_rate = "
                f"{model.min_strain_rate:g} softens it noticeably. Leave that key out, or lower it.",
                InputWarning,
                stacklevel=2,
            )


def checked_solve(
    glacier: MeshedGlacier,
    model: Model,
    balance: StressBalance,
    state: State,
    forecast: Forecast | None = None,
    start: State | None = None,
) -> Flow:
    """A flow that can be trusted, or a SolveError that says when and where there is none.

    If the state is only a guess at the middle of a step, give the step's `start`.
    """
    start = start or state
    try:
        if reason := _cannot_float(glacier, model, start):
            raise SolveError(reason)
        flow = balance.solve(state, forecast)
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
