"""The heat that a flow makes, within the ice and at its bed."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from icefem.arrays import Floats
from icefem.forms import enthalpy, friction
from icefem.forms.glen import glen
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.jit import compile_expression
from icefem.mesh.domain import Domain
from icefem.settings.run import Model

_SHEAR_ONLY = ("sia", "sosia", "w-sia")
_SLOWEST = 1e-30


def _at_nodes(domain: Domain, law: Callable[..., Expr], count: int) -> Callable[..., Floats]:
    """A function of so many UFL expressions, as one of nodal arrays."""
    arguments = [fem.Function(domain.scalars.functions) for _ in range(count)]
    expression = compile_expression(domain.comm, law(*arguments), domain.scalars.points)

    def evaluate(*arrays: Floats) -> Floats:
        for argument, array in zip(arguments, arrays, strict=True):
            argument.x.array[:] = array
        found = np.empty(len(domain.nodes))
        found[domain.nodes.cells] = expression.eval(domain.mesh, domain.cells).reshape(len(domain.cells), -1)
        return found

    return evaluate


class Heating:
    """Both methods take the velocity as (nodes, levels, components), and are collective."""

    def __init__(self, glacier: MeshedGlacier, model: Model) -> None:
        self._glacier, self._stretches = glacier, model.name not in _SHEAR_ONLY
        settings, domain = glacier.settings, glacier.footprint.domain
        flow_law, exponent, law = settings.ice.flow_law, settings.ice.glen_exponent, settings.friction.law
        self._viscosity = flow_law and _at_nodes(domain, lambda *given: flow_law(*given, exponent), 2)
        drag = friction.LAWS.get(law) if isinstance(law, str) else law

        def rubbing(speed: Expr, coefficient: Expr, coulomb: Expr, thickness: Expr, *rest: Expr) -> Expr:
            assert drag is not None
            pressure = glacier.weight * thickness
            if settings.ocean:
                pressure = friction.effective_pressure(
                    thickness, rest[0], glacier.weight, settings.friction.connectivity
                )
            bed = friction.Bed(coefficient, glacier.inputs.exponent, coulomb, pressure, rest[1])
            return enthalpy.frictional_heating(drag(speed, bed), speed)

        self._rubbing = drag and _at_nodes(domain, rubbing, 6)

    def at_bed(self, state: State, velocity: Floats) -> Floats:
        """J a^-1 on a square metre of the map plane, as if all the ice were grounded."""
        if self._rubbing is None:
            return np.zeros(len(velocity))
        variables, thickness = self._glacier.variables(state), state.effective_thickness
        sliding = velocity[:, 0, : self._glacier.footprint.dimension]
        area, along_bed = self._glacier.bed_metric(sliding)
        return area * self._rubbing(
            along_bed * np.linalg.norm(sliding, axis=1) + _SLOWEST,
            *self._glacier.inputs.friction(variables),
            thickness,
            np.maximum(thickness - state.excess, 0),
            variables["homologous_base"],
        )

    def _strain_rate(self, state: State, velocity: Floats) -> Floats:
        """The effective one, in the middle of each layer."""
        glacier, dimension, levels = self._glacier, self._glacier.footprint.dimension, self._glacier.levels
        parts = np.ascontiguousarray(np.moveaxis(velocity, 2, 0))
        upward = np.diff(parts, axis=2) / np.outer(state.effective_thickness, np.diff(levels))
        if not self._stretches:
            return np.sqrt((upward**2).sum(axis=0)) / 2
        gradients = glacier.footprint.gradients
        base, thickness = np.moveaxis(
            gradients(np.column_stack([state.base, state.effective_thickness])), 2, 0
        )
        slope = (base + glacier.tilt[:, None])[..., None] + thickness[..., None] * (
            levels[1:] + levels[:-1]
        ) / 2
        across = [
            gradients((part[:, 1:] + part[:, :-1]) / 2) - slope * up
            for part, up in zip(parts, upward, strict=True)
        ]
        shear = upward[:dimension] + (across[dimension] if len(across) > dimension else 0)
        squared = (shear**2).sum(axis=0) / 4 + across[0][0] ** 2
        if dimension == 2:
            (u_x, u_y), (v_x, v_y) = across[:2]
            squared += v_y * (v_y + u_x) + (u_y + v_x) ** 2 / 4
        return np.sqrt(squared)

    def within(self, state: State, velocity: Floats) -> Floats:
        """In each level's part of each column (J m^-2 a^-1)."""
        glacier, rate = self._glacier, self._strain_rate(state, velocity) + _SLOWEST
        softness = glacier.rate_factor(state)
        softness = (softness[:, 1:] + softness[:, :-1]) / 2 if softness.ndim == 2 else softness[:, None]
        if self._viscosity:
            layers = zip(rate.T, np.broadcast_to(softness, rate.shape).T, strict=True)
            viscosity = np.column_stack([self._viscosity(*layer) for layer in layers])
        else:
            viscosity = glen(rate, softness, glacier.settings.ice.glen_exponent)
        halves = enthalpy.strain_heating(viscosity, rate) * np.outer(
            state.thickness, np.diff(glacier.levels) / 2
        )
        heat = np.zeros(velocity.shape[:2])
        heat[:, 1:] = halves
        heat[:, :-1] += halves
        return heat
