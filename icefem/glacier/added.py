"""Fields that a script gives, which may be dolfinx's own objects."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from icefem import fields
from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.sampler import naming
from icefem.glacier.input import VARIABLES, Input
from icefem.glacier.meshed import MeshedGlacier
from icefem.mesh.standard import sample


def plain(glacier: MeshedGlacier, value: Any) -> Any:
    """A Function as its present values at the plan's points, and a Constant as its number. Collective."""
    if isinstance(value, fem.Function):
        plan = glacier.footprint.plan
        return sample(value, glacier.comm.bcast(plan and plan.points), glacier.comm)
    if isinstance(value, fem.Constant):
        return np.array(value.value)
    if isinstance(value, ufl.core.expr.Expr):
        raise InputError("a UFL expression is no field. Interpolate it into a dolfinx Function.")
    return value


class AddedField:
    """A field of a user's term. A Function or a Constant is read anew at every call."""

    def __init__(self, glacier: MeshedGlacier, spec: Any) -> None:
        self._glacier, self._spec = glacier, spec
        self._input = None if isinstance(spec, fem.Function | fem.Constant) else self._bind()

    def _bind(self) -> Input:
        glacier = self._glacier
        with naming("ice.field"):
            source = fields.as_source(plain(glacier, self._spec))
        return Input.of(
            glacier.footprint, glacier.points, source, fields.Quantity("ice.field", None), VARIABLES
        )

    def __call__(self, variables: dict[str, Any]) -> Floats:
        return (self._input or self._bind())(variables)
