"""One field of a glacier, as values at a rank's footprint nodes."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from icefem import fields
from icefem.arrays import Floats
from icefem.errors import InputError, InputWarning
from icefem.formula import IN_DEPTH
from icefem.mesh.footprint import Footprint
from icefem.parallel import from_root, on_root, together
from icefem.settings.field import FieldLike

VARIABLES = ("t", "bed", "base", "surface", "thickness")


class Input:
    """One field. Formulas are evaluated on every rank, and files on the first, where `points` are known."""

    def __init__(
        self,
        footprint: Footprint,
        points: Any,
        bind: Callable[[fields.Points], fields.Sampler],
        *,
        local: bool,
    ) -> None:
        self._local, self._bind, comm = local, bind, footprint.comm
        if not self._local:
            self._sampler = on_root(comm, lambda: self._bind(points))
        self._place(footprint)
        uses, self.units = from_root(comm, lambda: (self._sampler.uses, self._sampler.units))
        self.uses = sorted(uses)

    @classmethod
    def of(
        cls,
        footprint: Footprint,
        points: Any,
        spec: FieldLike,
        quantity: fields.Quantity,
        variables: tuple[str, ...],
    ) -> "Input":
        """A field that is wanted at every node."""
        return cls(
            footprint,
            points,
            lambda where: fields.bind(spec, where, quantity, variables),
            local=fields.is_local(spec),
        )

    def _place(self, footprint: Footprint) -> None:
        self._footprint = footprint
        self._steady: Floats | None = None
        if self._local:
            spacing = footprint.areas ** (1 / footprint.dimension)
            with together(footprint.comm), warnings.catch_warnings():
                if footprint.comm.rank or hasattr(self, "uses"):  # Its warnings have been given.
                    warnings.simplefilter("ignore", InputWarning)
                self._sampler = self._bind(fields.Points(footprint.positions, spacing))

    def on(self, footprint: Footprint) -> "Input":
        """The same field on a cut from the same plan."""
        moved = copy.copy(self)
        moved._place(footprint)
        return moved

    def _on_nodes(self, values: dict[str, Any], sample: Callable[[dict[str, Any]], Floats]) -> Floats:
        """Run a function of the field's variables where the sampler is."""
        footprint = self._footprint
        if self._local:
            with together(footprint.comm):
                return sample({name: values[name] for name in self.uses})
        whole = {name: values[name] if name == "t" else footprint.gather(values[name]) for name in self.uses}
        return footprint.scatter(on_root(footprint.comm, lambda: sample(whole)))

    def __call__(self, values: dict[str, Any]) -> Floats:
        if self._steady is not None:
            return self._steady
        sampled = self._on_nodes(values, lambda used: self._sampler(**used))
        if not self.uses:
            self._steady = sampled
        return sampled

    def over(
        self,
        values: dict[str, Any],
        years: float,
        spacing: float,
        measure: Callable[[fields.History], Floats],
    ) -> Floats:
        """A measure of the field over the years from `values["t"]`, with its other variables held."""
        start, nodes = values["t"], self._footprint.nodes
        measured = self._on_nodes(
            values, lambda used: measure(fields.History(self._sampler, used, start, start + years, spacing))
        )
        return nodes.with_ghosts(measured[: nodes.owned])  # Ranks may refine a mean differently.

    def mean(self, values: dict[str, Any], years: float, spacing: float) -> Floats:
        """The mean over the years from `values["t"]`."""
        if "t" not in self.uses or values["t"] + years == values["t"]:
            return self(values)
        return self.over(values, years, spacing, fields.History.mean)

    def check_series(self, start: float, end: float, *, whole: bool) -> None:
        """Refuse a series that does not reach the year `end`. If `whole`, also read each of its records."""

        def read() -> None:
            sampler = self._sampler
            if sampler.knots:
                between = sampler.knots(start, min(end, start + (sampler.period or np.inf))) if whole else []
                for year in end, *between:
                    sampler(t=year)

        if self.uses == ["t"]:
            on_root(self._footprint.comm, read)

    @property
    def is_layered(self) -> bool:
        return bool({*IN_DEPTH} & {*self.uses})

    def on_levels(self, values: dict[str, Any], levels: Floats) -> Floats:
        """As (nodes, levels), or as (nodes, 1) if it does not vary with depth."""
        if not self.is_layered:
            return self(values)[:, None]
        depths = np.outer(1 - levels, values["thickness"])
        return np.column_stack(
            [self(values | {"depth": each, "z": values["surface"] - each}) for each in depths]
        )


class InputGroup:
    """Fields on one footprint."""

    _footprint: Footprint

    def on(self, footprint: Footprint) -> Self:
        """The same fields on a cut from the same plan."""
        moved = copy.copy(self)
        moved._footprint = footprint
        for name, field in vars(self).items():
            if isinstance(field, Input | InputGroup):
                setattr(moved, name, field.on(footprint))
        return moved

    def _require(self, key: str, values: Floats, good: Any, rule: str) -> Floats:
        if self._footprint.nodes.anywhere(~good):
            where = self._footprint.describe_largest(1.0 * ~good.reshape(len(good), -1).all(axis=1))
            raise InputError(f"{key} must be {rule}, but is not at {where}.")
        return values
