"""One field of a case, as values at a rank's footprint nodes."""

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from icefem import data
from icefem.arrays import Flags, Floats
from icefem.core.state import NO_ICE, Span, State
from icefem.data.points import BY_POINT
from icefem.errors import InputWarning
from icefem.formula import IN_DEPTH, OF_THE_STATE
from icefem.mesh.footprint import Footprint
from icefem.mesh.submesh import Submesh
from icefem.parallel import Comm, from_root, on_root, together
from icefem.settings.field import FieldLike

if TYPE_CHECKING:
    from icefem.core.glacier import MeshedGlacier

type Sample = Callable[[data.Sampler, dict[str, Any]], Any]


def shared_points(footprint: Footprint, whole: Any, named: Any) -> data.Points:
    """Give this rank's nodes as points to sample at, from all the points, which the first rank has."""
    comm = footprint.comm
    names, crs, count = from_root(
        comm,
        lambda: ([name for name in BY_POINT if getattr(whole, name) is not None], whole.crs, len(whole)),
    )
    arrays = {name: footprint.scatter(getattr(whole, name, None)) for name in names}
    sharing = data.Sharing() if comm.size > 1 else None
    return data.Points(**arrays, crs=crs, named=named, among=(footprint.labels, count), sharing=sharing)


@contextmanager
def _quietly(comm: Comm, *, is_quiet: bool) -> Iterator[None]:
    with together(comm), warnings.catch_warnings() if is_quiet else nullcontext():
        if is_quiet:
            warnings.simplefilter("ignore", InputWarning)
        yield


class Input:
    """One field, which each rank evaluates at its own nodes. All is collective.

    The first rank surveys how the whole mesh lies on any file, and judges any gaps, so that the values and
    the messages are the same on any number of ranks. A field that `is_local` needs neither.
    """

    def __init__(
        self, glacier: "MeshedGlacier", bind: Callable[[data.Points], data.Sampler], *, local: bool = False
    ) -> None:
        self._local, self._bind, self._footprint = local, bind, glacier.footprint
        self._points, self._all_points, comm = glacier.own_points, glacier.points, glacier.comm
        self._outer: tuple[Input, Submesh] | None = None
        """On a submesh, this is the same field on the whole footprint."""
        self._has_warned = self._is_refused = False
        self._sharing, surveyed = None if local else self._points.sharing, None
        if self._sharing:
            survey = data.Sharing(is_survey=True)
            surveyed = on_root(comm, lambda: bind(replace(self._all_points, sharing=survey)))
            self._sharing.layouts |= comm.bcast(survey.layouts)
        with _quietly(comm, is_quiet=bool(self._sharing or comm.rank)):
            self._sampler = bind(replace(self._points) if local else self._points)
        self._judge_gaps({}, lambda *_: None)
        self._forget()
        about = (
            "uses",
            "units",
            "attributes",
            "crs",
            "names_time",
            "first_year",
            "last_year",
            "records_a_year",
        )
        found = from_root(comm, lambda: [getattr(surveyed or self._sampler, name) for name in about])
        uses, self.units, self.attributes, self.crs, self.names_time = found[:5]
        self.first_year, self.last_year, self.records_a_year = found[5:]
        self.uses: list[str] = sorted(uses)
        self._held: Span | None = None

    def hold(self, span: Span) -> None:
        """Give its mean over these years from now on, whatever the time."""
        if "t" in self.uses:
            self._held, self.uses = span, [name for name in self.uses if name != "t"]
            self.last_year = np.inf

    @classmethod
    def of(
        cls, glacier: "MeshedGlacier", spec: FieldLike, quantity: data.Quantity, variables: Iterable[str]
    ) -> "Input":
        """Bind a field that is wanted at every node."""
        if glacier.outer:
            return cls.of(glacier.outer[0], spec, quantity, variables).on(glacier.outer[1])
        local = data.is_local(spec, glacier.settings.fields)
        return cls(glacier, lambda points: data.bind(spec, points, quantity, variables), local=local)

    @classmethod
    def within(
        cls, glacier: "MeshedGlacier", spec: FieldLike, nodes: Flags, quantity: data.Quantity
    ) -> "Input":
        """Bind a field that is zero but at these nodes. It may have gaps, or no meaning, at the others."""
        everywhere = glacier.footprint.gather(nodes)

        def bind(points: data.Points) -> data.Sampler:
            return data.bind_within(
                spec, points, nodes if points.among else everywhere, quantity, OF_THE_STATE
            )

        return cls(glacier, bind)

    def _forget(self) -> None:
        self._steady: Floats | None = None
        self._mean: tuple[tuple[Span, float], list[Floats], Floats] | None = None
        """The last mean, with what it was asked for and the variables that it was found with."""

    def on(self, submesh: Submesh) -> "Input":
        """Give the same field on a submesh. No file is read again."""
        moved = copy.copy(self)
        moved._footprint = footprint = submesh.footprint
        moved._forget()
        if self._local:
            points = data.Points(footprint.positions, footprint.widths, named=self._points.named)
            with _quietly(footprint.comm, is_quiet=True):
                moved._sampler = self._bind(points)
        else:
            moved._outer = self, submesh
        return moved

    def _values(self, state: State, held: dict[str, Any]) -> dict[str, Any]:
        names = self.uses + ["t"] * bool(self._held)
        return {name: held[name] if name in held else state[name] for name in names}

    def _judge_gaps(self, values: dict[str, Any], sample: Sample) -> None:
        """If any rank has met new gaps, let the first repeat the work on the whole mesh, for its messages."""
        footprint, sharing = self._footprint, self._sharing
        if sharing and footprint.nodes.anywhere(sharing.has_new_gaps or self._is_refused):
            whole = {name: each if name == "t" else footprint.gather(each) for name, each in values.items()}
            sharing.has_new_gaps, self._is_refused = False, True
            with _quietly(footprint.comm, is_quiet=self._has_warned):
                if self._all_points is not None:
                    sample(self._bind(replace(self._all_points)), whole)
            self._has_warned, self._is_refused = True, False

    def _on_nodes(self, values: dict[str, Any], sample: Sample) -> Floats:
        """Run a function of the sampler and of the field's variables."""
        if self._outer:
            outer, submesh = self._outer
            values = {name: each if name == "t" else submesh.extend(each) for name, each in values.items()}
            return submesh.restrict(outer._on_nodes(values, sample))
        with together(self._footprint.comm):
            found = sample(self._sampler, values)
        self._judge_gaps(values, sample)
        return found

    def __call__(
        self, state: State, span: Span | None = None, ceiling: float = np.inf, **held: Any
    ) -> Floats:
        """Evaluate it with some variables `held` at other values.

        Unless `t` is one of those, it is the mean over the given span or the state's, if there is one. Values
        above the `ceiling` count as that in a mean.
        """
        if self._steady is not None:
            return self._steady
        span = self._held or (None if "t" in held or "t" not in self.uses else span or state.span)
        values = self._values(state, held | {"t": span.start} if span else held)
        if span is None or span.start + span.years == span.start:
            sampled = self._on_nodes(values, lambda sampler, used: sampler(**used))
            self._steady = None if self.uses else sampled
            return sampled
        last, others = self._mean, [each for name, each in values.items() if name != "t"]
        differ = self._footprint.nodes.anywhere
        if not last or last[0] != (span, ceiling) or any(map(differ, map(np.not_equal, others, last[1]))):
            mean = self.over(state, span, data.History.mean, ceiling, **held)
            self._mean = last = (span, ceiling), others, mean
        return last[2]

    def over(
        self,
        state: State,
        span: Span,
        measure: Callable[[data.History], Floats],
        ceiling: float = np.inf,
        **held: Any,
    ) -> Floats:
        """Take a measure of the field over a span, with its other variables as they are in the state."""

        def sample(sampler: data.Sampler, used: dict[str, Any]) -> Floats:
            if ceiling < np.inf:
                uncapped = sampler.evaluate
                sampler = replace(sampler, evaluate=lambda at: np.minimum(uncapped(at), ceiling))
            return measure(data.History(sampler, used, span.start, span.start + span.years, span.spacing))

        nodes = self._footprint.nodes  # Ranks may refine a mean differently.
        return nodes.with_ghosts(self._on_nodes(self._values(state, held), sample)[: nodes.owned])

    def at_times(self, state: State, times: Floats) -> Floats:
        """Give the mean over each row of times, as (rows, nodes). A field that has no time has one row."""
        if "t" not in self.uses:
            return self(state)[None]

        def sample(sampler: data.Sampler, used: dict[str, Any]) -> Floats:
            means = sum(sampler.at_times(column, used) for column in times.T) / times.shape[1]
            return np.broadcast_to(means, (len(times), len(sampler.points))).T

        return self._on_nodes(self._values(state, {"t": 0.0}), sample).T

    def check_series(self, start: float, end: float, *, whole: bool) -> None:
        """Refuse a series that does not reach the year `end`. If `whole`, also read each of its records."""
        self._on_nodes({}, lambda sampler, _: sampler.check_series(start, end, whole=whole))

    @property
    def is_layered(self) -> bool:
        return bool({*IN_DEPTH} & {*self.uses})

    def on_levels(self, state: State) -> Floats:
        """Evaluate it as (nodes, fine levels), or as (nodes, 1) if it does not vary with depth."""
        if not self.is_layered:
            return self(state)[:, None]
        # Even a bare column keeps its levels apart, since the stress balance gives it some ice.
        thickness = np.maximum(state.thickness, NO_ICE)
        depths = np.outer(1 - state.glacier.column.fine, thickness)
        return np.column_stack(
            [self(state, thickness=thickness, depth=each, z=state["surface"] - each) for each in depths]
        )
