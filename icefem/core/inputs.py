"""The fields that a case gives, by their keys."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from dolfinx import fem

from icefem import data
from icefem.arrays import Floats
from icefem.core.input_field import Input
from icefem.core.state import State
from icefem.core.variables import InputKey, Rule
from icefem.data.units import WATER_DENSITY
from icefem.errors import InputError, naming
from icefem.formula import IN_DEPTH
from icefem.mesh.standard import sample
from icefem.mesh.submesh import Submesh
from icefem.settings.changes import field_of

if TYPE_CHECKING:
    from icefem.core.glacier import MeshedGlacier


def require(state: State, key: str, values: Floats, rule: Rule | None) -> Floats:
    """Give the values back, or name the place where they break the rule. Collective."""
    footprint = state.glacier.footprint
    if rule and footprint.nodes.anywhere(bad := ~rule[1](values)):
        where = footprint.describe_largest(1.0 * bad.reshape(len(bad), -1).any(axis=1))
        raise InputError(f"{key} must be {rule[0]}, but is not at {where}.")
    return values


class Inputs:
    """The field of each key, and each of the case's named fields. Those of `earlier` are not read again."""

    def __init__(
        self, glacier: "MeshedGlacier", keys: Iterable[InputKey], earlier: "Inputs | None" = None
    ) -> None:
        settings = glacier.settings
        self.variables = ("t", *(name for name, each in glacier.variables.items() if each.in_formulas))
        """The names of the state that formulas may use."""
        if clashes := {*settings.fields} & {*self.variables}:
            raise InputError(f"fields.{min(clashes)} has the name of a variable. Give it another.")
        self.keys = {key.key: key for key in keys}
        further = (*IN_DEPTH, *(name for key in self.keys.values() for name in key.further))
        for name in settings.fields:
            self.keys.setdefault(f"fields.{name}", InputKey(f"fields.{name}", "", further=further))
        self._specs = {key: field_of(settings, key) for key in self.keys}
        self._fields: dict[str, Input] = {}
        for key, spec in self._specs.items():
            if earlier and earlier._specs[key] is spec:
                self._fields[key] = earlier[key]
            else:
                self._fields[key] = self._bound(glacier, self.keys[key], spec)
            if self.keys[key].variable in glacier.owned and spec is not None and np.any(spec != 0):
                owner = f"a process owns {self.keys[key].variable}"
                raise InputError(f"{key} would have no effect, since {owner}. Give it as a named field.")

    def _bound(self, glacier: "MeshedGlacier", key: InputKey, spec: Any) -> Input:
        names = [name for name in self.variables if name not in key.without] if key.only is None else key.only
        levels = glacier.column if key.on_levels else None
        density = WATER_DENSITY if key.records else glacier.settings.ice.density
        quantity = data.Quantity(key.key, key.units, density, levels=levels, records=key.records)
        if key.key.startswith("fields."):
            spec, quantity = key.key.removeprefix("fields."), replace(quantity, key="", units=None)
        return Input.of(
            glacier,
            key.default if spec is None else spec,
            quantity,
            (*names, *key.further, *IN_DEPTH * key.on_levels),
        )

    def __getitem__(self, key: str) -> Input:
        return self._fields[key]

    def is_given(self, key: str) -> bool:
        return self._specs[key] is not None

    def evaluate(self, key: str, state: State, **held: Any) -> Floats:
        """Give a key's checked values, from a process if one owns them. In depth they are 2-D."""
        declared, field = self.keys[key], self._fields[key]
        if declared.variable in state.glacier.owned:
            is_derived = held.get("span") and state.glacier.owned[declared.variable].derive
            values = (state.during(held["span"]) if is_derived else state)[declared.variable]
            values = values.reshape(len(values), -1) if declared.on_levels else values
        else:
            values = field.on_levels(state) if declared.on_levels else field(state, **held)
        return require(state, key, values, declared.rule)

    def on(self, submesh: Submesh) -> "Inputs":
        """Give the same fields on a submesh."""
        moved = copy.copy(self)
        moved._fields = {key: field.on(submesh) for key, field in self._fields.items()}
        return moved


def plain(glacier: "MeshedGlacier", value: Any) -> Any:
    """Turn a Function into its values at the global mesh's points, and a Constant into its number."""
    if isinstance(value, fem.Function):
        global_mesh = glacier.footprint.global_mesh
        return sample(value, glacier.comm.bcast(global_mesh and global_mesh.points), glacier.comm)
    if isinstance(value, fem.Constant):
        return np.array(value.value)
    if isinstance(value, ufl.core.expr.Expr):
        raise InputError("a UFL expression is no field. Interpolate it into a dolfinx Function.")
    return value


def scripted(glacier: "MeshedGlacier", key: str, value: Any, units: str | None = None) -> Input:
    """Bind a field that a script gives, which may be one of dolfinx's own objects. Collective."""
    with naming(key):
        source = data.as_source(plain(glacier, value))
    quantity = data.Quantity(key, units, glacier.settings.ice.density)
    return Input.of(glacier, source, quantity, glacier.inputs.variables)
