"""The cost of a choice of controls, and its gradient."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from icefem import data
from icefem.arrays import Flags, Floats
from icefem.core import sliding, softness
from icefem.core.flow import Flow
from icefem.core.forcing import forcing, net_source
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import State
from icefem.errors import InputError
from icefem.formula import IN_DEPTH
from icefem.inversion.adjoint import Adjoint, AdjointSource
from icefem.inversion.apparent_balance import beside_measurements, flux_dataset
from icefem.inversion.closed_form import ClosedForm
from icefem.inversion.comparison import Comparison
from icefem.inversion.controls import Controls, Logs, check_controls, values_of
from icefem.inversion.observations import Dataset, read_datasets
from icefem.inversion.prior import Prior
from icefem.inversion.withheld import split
from icefem.mesh.footprint import Footprint
from icefem.momentum import catalogue
from icefem.momentum.shared.balance import Problem
from icefem.momentum.shared.weak import WeakBalance
from icefem.momentum.shared.window import Window, active_region, has_ice
from icefem.momentum.sia import ShallowIce
from icefem.parallel import from_root, on_root
from icefem.settings.case import Case
from icefem.settings.changes import field_of
from icefem.settings.inversion import Control, Inversion, Observations

_SPREAD = {"friction": 3.0, "rate_factor": 3.0, "thickness": 2.0}
_BLOCK = 3
"""Observations are withheld in squares of so many thicknesses, or cells."""
_FORWARD, _ADJOINT = 1e-7, 1e-4
"""The tolerances of the two solves, unless the case sets one."""


@dataclass(frozen=True)
class Trial:
    """The model with one choice of controls."""

    logs: Logs
    state: State
    flow: Flow | None
    """Soundings alone need none."""
    predicted: dict[str, Floats]
    """Each kind of observation at the nodes of the whole glacier."""
    data_cost: float
    misfits: dict[str, float]
    """The rms misfit of each kind of observation."""


def _for(setting: Any, name: Control, default: float) -> float:
    return float((setting.get(name) if isinstance(setting, dict) else setting) or default)


def _usable(glacier: MeshedGlacier) -> Any:
    return glacier.footprint.gather(glacier.first.thickness >= glacier.settings.geometry.min_thickness)


def _open_water(glacier: MeshedGlacier) -> Flags:
    return glacier.first.floating & ~glacier.first.covered


def _apparent_flux(glacier: MeshedGlacier, observations: Observations) -> Dataset | None:
    """Give the first rank the flux that the apparent balance asks for."""
    settings, state, footprint = glacier.settings, glacier.first, glacier.footprint
    years = observations.years or field_of(settings, "climate.degree_day.calibrate.years")
    year = field_of(settings, "spin_up.year")
    span = glacier.year_from(state.time if year is None else year - 1)
    smb, melt = forcing(state, glacier.span(years[0], years[1] - years[0]) if years else span)
    walls = glacier.walls()
    is_open = footprint.beside(state.floating) | glacier.prescribed.nodes
    is_open |= glacier.nodes_on(np.vstack([walls["stress-free"], walls["ocean"]]))
    source, areas, is_open = map(footprint.gather, (smb - melt, footprint.areas, is_open))

    def build() -> Dataset | None:
        whole, apparent = glacier.input_geometry, source
        mesh, glaciers = whole.global_mesh, whole.glaciers()
        if observations.thickening is not None:
            quantity = data.Quantity("observations.thickening", "m/year", settings.ice.density)
            apparent = (
                source
                - data.bind_within(observations.thickening, whole.points, glaciers >= 0, quantity, ())()
            )
        glaciers = np.where(mesh.originals == np.arange(len(glaciers)), glaciers, -1)
        return flux_dataset(mesh.points, areas, whole.geometry["surface"], glaciers, apparent, is_open)

    return on_root(glacier.comm, build)


def observed(glacier: MeshedGlacier, observations: Observations) -> Any:
    """Give the first rank the observations to fit and those that are withheld, by their kinds. Collective."""
    usable, reach, density = _usable(glacier), glacier.typical.thickness, glacier.settings.ice.density
    moving = glacier.footprint.gather(glacier.prescribed.moving | glacier.prescribed.inside)
    front = glacier.footprint.gather(glacier.footprint.beside(_open_water(glacier)))
    has_balance = glacier.settings.climate._is_given or observations.thickening is not None
    by_default = has_balance and not observations._has_velocity and observations.apparent_balance is None
    flux = _apparent_flux(glacier, observations) if observations.apparent_balance or by_default else None

    def read() -> Any:
        datasets = read_datasets(observations, glacier.input_geometry, usable, moving, front, reach, density)
        if flux is None and (observations.apparent_balance or not datasets):
            raise InputError(
                "observations: a fit needs the velocity (u and v, or speed), soundings (thickness), or "
                "an apparent balance, for which the mass balance less the thickening must rise with the "
                "surface."
            )
        cell = float(np.median(glacier.points.spacing[usable]))
        fitted, withheld = split(
            datasets | ({"flux": flux} if flux else {}), observations, _BLOCK * max(reach, cell)
        )
        if "flux" in fitted and fitted.keys() & {"thickness", "velocity"}:
            fitted["flux"] = beside_measurements(fitted["flux"])
        return fitted, withheld

    return on_root(glacier.comm, read) or (None, None)


def _shared(footprint: Footprint, datasets: Any) -> dict[str, Comparison]:
    kinds = from_root(footprint.comm, lambda: list(datasets))
    return {kind: Comparison(footprint, datasets and datasets[kind]) for kind in kinds}


def _distances(footprint: Footprint, datasets: Any) -> Floats:
    def find() -> Floats:
        return KDTree(np.vstack([each.places for each in datasets.values()])).query(
            footprint.global_mesh.points
        )[0]

    return footprint.scatter(on_root(footprint.comm, find))


class Objective:
    """The cost of the whitened controls, which are (controls, owned nodes). Every method is collective."""

    def __init__(self, whole: MeshedGlacier, case: Case) -> None:
        self.settings, self.whole = case.inversion or Inversion(), whole
        self._model, comm = case.model, whole.comm
        observations, entry = case.observations or Observations(), catalogue.entry_of(case.model)
        self.has_errors = observations.error is not None
        check_controls(whole, self.settings, case.model.name)
        if observations.thickness is not None and "thickness" not in self.settings.controls:
            raise InputError("observations.thickness can be fitted only if inversion.controls has thickness.")
        catalogue.check_fit(whole, case.model)
        ice, thickness = has_ice(whole, whole.first.thickness), whole.typical.thickness
        self.window = Window(whole.first, active_region(whole.first, ice, ice, 0, floats=entry.floats))
        self.glacier = glacier = self.window.glacier
        self.controls = Controls(glacier, self.settings)
        fitted, withheld = observed(whole, observations)
        self.datasets, self.withheld = (_shared(whole.footprint, each) for each in (fitted, withheld))
        self.distances = self.window.restrict(_distances(whole.footprint, fitted))
        """This is how far each node is from the nearest observation that is fitted."""
        del fitted, withheld
        self._kinds, self._judged = list(self.datasets), list(self.datasets | self.withheld)
        self._has_gain = bool({"thickening", "flux"} & {*self._judged})

        usable = _usable(whole)
        cell = from_root(comm, lambda: float(np.median(whole.points.spacing[usable])))
        length = max(10 * thickness, 5 * cell)
        self.lengths = {name: _for(self.settings.length, name, length) for name in self.controls.names}
        self.spreads = {name: _for(self.settings.spread, name, _SPREAD[name]) for name in self.controls.names}
        self._priors = {
            name: Prior(glacier.footprint, self.lengths[name], self.spreads[name], _open_water(glacier))
            for name in self.lengths
        }
        self.shape = len(self._priors), glacier.footprint.nodes.owned

        is_set = "tolerance" in case.solver.model_fields_set
        solver = case.solver if is_set else case.solver.model_copy(update={"tolerance": _FORWARD})
        contact = catalogue.needs_contact(whole.first)
        self.balance = entry.build(Problem(glacier=glacier, model=case.model, solver=solver, contact=contact))
        self._gradient: Adjoint | ClosedForm
        if isinstance(self.balance, ShallowIce):
            self._gradient = ClosedForm(self.balance, glacier, self.controls)
        else:
            assert isinstance(self.balance, WeakBalance)
            accuracy = min(100 * solver.tolerance, _ADJOINT) if is_set else _ADJOINT
            self._gradient = Adjoint(
                self.balance, self.controls, accuracy, with_gain=bool({"thickening", "flux"} & {*self._kinds})
            )

    def gather(self, values: Floats) -> Any:
        """Gather a nodal array of the window on the first rank, with zeros outside it."""
        return self.whole.footprint.gather(self.window.extend(values))

    def scatter(self, values: Any) -> Floats:
        return self.window.restrict(self.whole.footprint.scatter(values))

    def fields(self, whitened: Floats) -> dict[Control, Floats]:
        """Give the controls' logarithms, before their bounds."""
        return {
            name: prior.field(part)
            for (name, prior), part in zip(self._priors.items(), whitened, strict=True)
        }

    def whitened(self, fields: Logs) -> Floats:
        """Give the whitened controls that make these logarithms."""
        return np.array([prior.whitened(fields[name]) for name, prior in self._priors.items()])

    def run(self, logs: Logs) -> Trial:
        """Solve with these logarithms."""
        glacier, state = self.glacier, self.controls.apply(logs)
        nodal, flow = {"thickness": state.thickness[:, None]}, None
        if self._judged != ["thickness"]:
            flow = catalogue.checked_solve(self._model, self.balance, state)
            nodal["velocity"] = flow.surface
        if flow and self._has_gain:
            gain = flow.gain(glacier.footprint.edges, self.balance.reconstruction(state).limiter)
            nodal["flux"] = (gain / glacier.footprint.areas)[:, None]
        if "thickening" in self._judged:
            nodal["thickening"] = nodal["flux"] + net_source(state)[:, None]
        predicted = {kind: self.window.extend(nodal[kind]) for kind in self._judged}
        cost = sum(data.cost(predicted[kind]) for kind, data in self.datasets.items())
        misfits = {kind: data.misfit(predicted[kind]) for kind, data in self.datasets.items()}
        return Trial(logs, state, flow, predicted, cost, misfits)

    def gradient(self, trial: Trial) -> dict[Control, Floats]:
        """Give the gradient of the last trial's data cost, with respect to each logarithm at each node."""
        slopes = {
            kind: self.window.restrict(self.datasets[kind].slopes(trial.predicted[kind]))
            for kind in self._kinds
        }
        rate, state = slopes.get("thickening"), trial.state
        gains = [
            slopes[kind][:, 0] / self.glacier.footprint.areas
            for kind in ("thickening", "flux")
            if kind in slopes
        ]
        found = {name: np.zeros(len(state.bed)) for name in trial.logs}
        if trial.flow and (gains or "velocity" in slopes):
            by_velocity = slopes.get("velocity", np.zeros(trial.flow.surface.shape))
            source = AdjointSource(by_velocity, np.sum(gains, axis=0) if gains else None)
            found = self._gradient(trial.logs, state, trial.flow, source)
        if "thickness" in slopes:
            found["thickness"] += slopes["thickness"][:, 0] * state.thickness
        if rate is not None and "thickness" in found:  # The mass balance may depend on it.
            before = net_source(state)
            nudged = self.controls.apply({**trial.logs, "thickness": trial.logs["thickness"] + 1e-6})
            found["thickness"] += rate[:, 0] * (net_source(nudged) - before) / 1e-6
        return found

    def __call__(self, whitened: Floats) -> tuple[Trial, Floats]:
        """Give the trial, and the gradient of its data cost with respect to the whitened controls."""
        bounded = {name: self.controls.bounded(name, free) for name, free in self.fields(whitened).items()}
        trial = self.run({name: logs for name, (logs, _) in bounded.items()})
        found = self.gradient(trial)
        return trial, np.array(
            [prior.adjoint(found[name] * bounded[name][1]) for name, prior in self._priors.items()]
        )

    def fitted(self, trial: Trial) -> dict[str, Floats]:
        """Give, on the first rank, the controls of a trial at the global mesh's points, and the bed.

        With them come the factors and the fields in depth that a case needs to repeat the trial.
        """
        whole, window = self.whole, self.window
        controls = self.controls if whole is self.glacier else Controls(whole, self.settings)
        state = controls.apply({name: window.extend(logs) for name, logs in trial.logs.items()})
        values = values_of(state)
        nodal: dict[str, Floats] = {name: values[name] for name in trial.logs} | {"bed": state.bed}
        # A field that follows the time, the geometry or the bed's temperature keeps that, and gets a factor.
        if "friction" in nodal and (
            whole.inputs["friction.coefficient"].uses or whole.settings.friction.freezing_range
        ):
            nodal["factor_on_friction"] = sliding.fitted_factor(state)
        if "rate_factor" in nodal and any({*whole.inputs[key].uses} - {*IN_DEPTH} for key in softness.PARTS):
            nodal["factor_on_rate_factor"] = softness.fitted_factor(state)
        if "rate_factor" in nodal and softness.is_layered(whole):
            enhancement = softness.enhancement(state)
            nodal["enhancement"] = enhancement if enhancement.shape[1] > 1 else enhancement[:, 0]
        nodal |= {name: state[name] for process in whole.processes for name in process.as_initial().values()}
        found = {name: whole.footprint.gather(each) for name, each in nodal.items()}
        if whole.comm.rank == 0:
            found["bed"] = found["bed"] + whole.footprint.global_mesh.points @ whole.tilt
        return found
