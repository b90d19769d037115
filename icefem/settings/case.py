"""A whole case: a glacier, and how to run it."""

from typing import Any

from icefem.settings.base import Settings
from icefem.settings.glacier import Glacier
from icefem.settings.inversion import Inversion, Observations
from icefem.settings.run import Model, Output, Solver, Time


class Case(Glacier):
    """What a case file holds: a glacier's tables, and those that say how to run it."""

    model: Model = Model()
    solver: Solver = Solver()
    time: Time | None = None
    output: Output = Output()
    observations: Observations | None = None
    inversion: Inversion | None = None

    @property
    def _has_contact(self) -> bool:
        is_able = self.model.name == "stokes" and self.model.fssa_form == "implicit"
        return is_able and self.ocean is not None and self.mesh.file is None


def as_case(glacier: Glacier, model: Model | str | None, **tables: Settings | None) -> Case:
    """A glacier with these settings. If it is a case already, its own stay where None is given."""
    given: dict[str, Any] = {**dict(glacier), **{name: table for name, table in tables.items() if table}}
    if isinstance(model, str):
        given["model"] = Model(**{**dict(given.get("model", {})), "name": model})
    elif model:
        given["model"] = model
    return Case(**given)
