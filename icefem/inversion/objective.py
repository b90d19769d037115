"""The cost of a choice of controls, and its gradient."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.inversion.adjoint import Adjoint, Pull
from icefem.inversion.closed_form import ClosedForm
from icefem.inversion.controls import Controls, Logs, check_controls, values_of
from icefem.inversion.observations import Dataset, read_datasets
from icefem.inversion.prior import Prior
from icefem.models import catalogue
from icefem.models.shared.flow import Flow
from icefem.models.shared.problem import Problem
from icefem.models.shared.weak import WeakBalance
from icefem.models.shared.window import Window, extent_for, has_ice
from icefem.models.sia import ShallowIce
from icefem.parallel import from_root, on_root
from icefem.settings.case import Case
from icefem.settings.inversion import Control, Inversion, Observations

_SPREAD = {"friction": 3.0, "rate_factor": 3.0, "thickness": 2.0}
_FORWARD, _ADJOINT = 1e-7, 1e-4
"""The tolerances of the two solves, unless the case sets one."""


@dataclass(frozen=True)
class Trial:
    """The model with one choice of controls."""

    logs: Logs
    state: State
    flow: Flow
    predicted: dict[str, Floats]
    """On the first rank, each kind of observation at the plan's points."""
    data_cost: float
    misfits: dict[str, float]
    """By kind of observation, as rms."""


def _for(setting: Any, name: Control, default: float) -> float:
    return float((setting.get(name) if isinstance(setting, dict) else setting) or default)


def _usable(glacier: MeshedGlacier) -> Any:
    return glacier.footprint.gather(glacier.first.thickness >= glacier.settings.geometry.min_thickness)


def observed(glacier: MeshedGlacier, observations: Observations) -> dict[str, Dataset]:
    """See `read_datasets`. It is collective, and only the first rank gets them."""
    usable, reach, density = _usable(glacier), glacier.typical.thickness, glacier.settings.ice.density
    moving = glacier.footprint.gather(glacier.prescribed.moving | glacier.prescribed.inside)
    water = glacier.first.floating & (glacier.first.thickness < glacier.settings.geometry.min_thickness)
    front = glacier.footprint.gather(glacier.footprint.beside(water))
    return on_root(
        glacier.comm,
        lambda: read_datasets(observations, glacier.terrain, usable, moving, front, reach, density),
    )


class Objective:
    """Of the noise behind every control, which is (controls, nodes that the rank owns). All is collective."""

    def __init__(self, whole: MeshedGlacier, case: Case) -> None:
        self.settings, self.whole, self._model, comm = (
            case.inversion or Inversion(),
            whole,
            case.model,
            whole.comm,
        )
        if case.observations is None:
            raise InputError(
                "An inversion needs [observations], with the surface velocity as u and v, or as speed."
            )
        observations, entry = case.observations, catalogue.entry_of(case.model)
        self.has_errors = observations.error is not None
        check_controls(whole, self.settings, case.model.name)
        if observations.thickness is not None and "thickness" not in self.settings.controls:
            raise InputError("observations.thickness can be fitted only if inversion.controls has thickness.")
        catalogue.check_fit(whole, case.model)
        ice, thickness = has_ice(whole, whole.first.thickness), whole.typical.thickness
        self.window = Window(
            whole,
            whole.first,
            extent_for(whole, whole.first, ice, ice, 0, floats=catalogue.floats(case.model)),
        )
        self.glacier = glacier = self.window.glacier
        self.controls = Controls(glacier, self.settings)
        self.datasets = observed(whole, observations)
        """On the first rank."""
        self._kinds = from_root(comm, lambda: list(self.datasets))

        usable = _usable(whole)
        cell = from_root(comm, lambda: float(np.median(whole.points.spacing[usable])))
        length = max(10 * thickness, 5 * cell)
        self.lengths = {name: _for(self.settings.length, name, length) for name in self.controls.names}
        self.spreads = {name: _for(self.settings.spread, name, _SPREAD[name]) for name in self.controls.names}
        self._priors = {
            name: Prior(glacier.footprint, self.lengths[name], self.spreads[name]) for name in self.lengths
        }
        self.shape = len(self._priors), glacier.footprint.nodes.owned

        is_set = "tolerance" in case.solver.model_fields_set
        solver = case.solver if is_set else case.solver.model_copy(update={"tolerance": _FORWARD})
        contact = catalogue.needs_contact(whole, whole.first)
        self.balance = entry.build(Problem(glacier=glacier, model=case.model, solver=solver, contact=contact))
        self._gradient: Adjoint | ClosedForm
        if isinstance(self.balance, ShallowIce):
            self._gradient = ClosedForm(self.balance, glacier, self.controls)
        else:
            assert isinstance(self.balance, WeakBalance)
            accuracy = min(100 * solver.tolerance, _ADJOINT) if is_set else _ADJOINT
            self._gradient = Adjoint(
                self.balance, self.controls, accuracy, with_gain="thickening" in self._kinds
            )

    def gather(self, values: Floats) -> Any:
        """On the first rank, a nodal array of the window at the plan's points, with zeros outside."""
        return self.whole.footprint.gather(self.window.extend(values))

    def scatter(self, values: Any) -> Floats:
        return self.window.restrict(self.whole.footprint.scatter(values))

    def fields(self, noise: Floats) -> dict[Control, Floats]:
        """The controls' logarithms, before their bounds."""
        return {
            name: prior.field(part) for (name, prior), part in zip(self._priors.items(), noise, strict=True)
        }

    def noise(self, fields: Logs) -> Floats:
        """The reverse."""
        return np.array([prior.noise(fields[name]) for name, prior in self._priors.items()])

    def _source(self, state: State) -> Floats:
        return np.subtract(*self.glacier.forcing(state))

    def run(self, logs: Logs) -> Trial:
        """Solve with these logarithms."""
        glacier, state = self.glacier, self.controls.apply(logs)
        flow = catalogue.checked_solve(glacier, self._model, self.balance, state)
        nodal = {"velocity": flow.surface, "thickness": state.thickness[:, None]}
        if "thickening" in self._kinds:
            gain = flow.gain(glacier.footprint.edges, self.balance.reconstruction(state).share)
            nodal["thickening"] = (gain / glacier.footprint.areas + self._source(state))[:, None]
        predicted = {kind: self.gather(nodal[kind]) for kind in self._kinds}
        cost, misfits = from_root(
            glacier.comm,
            lambda: (
                sum(data.cost(predicted[kind])[0] for kind, data in self.datasets.items()),
                {kind: data.misfit(predicted[kind]) for kind, data in self.datasets.items()},
            ),
        )
        return Trial(logs, state, flow, predicted, cost, misfits)

    def gradient(self, trial: Trial) -> dict[Control, Floats]:
        """Of the last trial's data cost, with respect to each logarithm at each node."""
        slopes = {
            kind: self.scatter(self.datasets and self.datasets[kind].cost(trial.predicted[kind])[1])
            for kind in self._kinds
        }
        rate, state = slopes.get("thickening"), trial.state
        gain = None if rate is None else rate[:, 0] / self.glacier.footprint.areas
        found = self._gradient(trial.logs, state, trial.flow, Pull(slopes["velocity"], gain))
        if "thickness" in slopes:
            found["thickness"] += slopes["thickness"][:, 0] * state.thickness
        if rate is not None and "thickness" in found:  # The mass balance may depend on it.
            source = self._source(state)
            nudged = self.controls.apply({**trial.logs, "thickness": trial.logs["thickness"] + 1e-6})
            found["thickness"] += rate[:, 0] * (self._source(nudged) - source) / 1e-6
            self.controls.apply(trial.logs)
        return found

    def __call__(self, noise: Floats) -> tuple[Trial, Floats]:
        """The trial, and the gradient of its data cost with respect to the noise."""
        bounded = {name: self.controls.bounded(name, free) for name, free in self.fields(noise).items()}
        trial = self.run({name: logs for name, (logs, _) in bounded.items()})
        found = self.gradient(trial)
        return trial, np.array(
            [prior.pull_back(found[name] * bounded[name][1]) for name, prior in self._priors.items()]
        )

    def fitted(self, trial: Trial) -> dict[str, Floats]:
        """On the first rank, the controls of a trial at the plan's points, and the bed.

        With them come the factors and the fields in depth that a case needs to repeat the trial.
        """
        whole, window = self.whole, self.window
        controls = self.controls if whole is self.glacier else Controls(whole, self.settings)
        before = whole.bed, whole.inputs.scales
        state = controls.apply({name: window.extend(logs) for name, logs in trial.logs.items()})
        values = values_of(whole, state)
        nodal: dict[str, Floats] = {name: values[name] for name in trial.logs} | {"bed": whole.bed}
        for name in trial.logs:
            if name != "thickness" and whole.inputs.changes(name):
                nodal[f"factor_on_{name}"] = whole.inputs.fitted_factor(name)
        if whole.inputs.is_layered and "rate_factor" in nodal:
            enhancement = whole.inputs.enhancement(whole.variables(state))
            nodal["enhancement"] = enhancement if enhancement.shape[1] > 1 else enhancement[:, 0]
        if state.thermal:
            nodal |= whole.material.fields(state.thermal, state.thickness)
        whole.bed, whole.inputs.scales = before
        found = {name: whole.footprint.gather(each) for name, each in nodal.items()}
        if whole.comm.rank == 0:
            found["bed"] = found["bed"] + whole.footprint.plan.points @ whole.tilt
        return found
