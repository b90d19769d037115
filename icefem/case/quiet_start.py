"""The quiet start that follows a fit: the case that it leads to, and how quiet that is."""

import time as clock
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.case.fit_folder import fitted_case
from icefem.core import sliding
from icefem.core.glacier import MeshedGlacier
from icefem.core.inputs import scripted
from icefem.core.state import State
from icefem.data.units import GIGATONNE
from icefem.errors import InputWarning
from icefem.evolution.coupler import Checkpoint
from icefem.evolution.quiet_start import FURTHER_MELT, Evolution, hold_forcing, relax
from icefem.parallel import largest
from icefem.processes.registry import set_up
from icefem.processes.sea_level.ledger import OCEAN_AREA, withheld_water
from icefem.processes.thickness.front import Front
from icefem.settings.case import Case
from icefem.settings.changes import with_fields
from icefem.solvers.options import release

_MM_A_CENTURY = 1e5
_QUIET = 5.0
"""So many seconds pass between lines of progress."""


def observed_thickening(glacier: MeshedGlacier, case: Case) -> Floats:
    """Give the rate at which the first ice is to thicken. Collective."""
    assert case.quiet_start is not None
    given, key = case.quiet_start.thickening, "quiet_start.thickening"
    if given is None and case.observations:
        given, key = case.observations.thickening, "observations.thickening"
    field, first = scripted(glacier, key, 0.0 if given is None else given, "m/year"), glacier.first
    return field(first, span=glacier.year_from(first.time)) * (first.thickness > 0)


def _sizes(state: State, values: Floats) -> dict[str, float]:
    """Sum a field up over the ice. A node that a front is filling has no rate of its own."""
    glacier, ice = state.glacier, state.covered & ~Front.of(state).nodes
    sizes, integral = ice * np.abs(values), glacier.footprint.integral
    rms = float(np.sqrt(integral(sizes**2) / integral(ice)))
    return {"mean": integral(sizes) / integral(ice), "rms": rms, "most": largest(glacier.comm, sizes)}


def _trend(start: State, end: State, years: float) -> dict[str, float]:
    glacier = start.glacier
    total, areas = glacier.footprint.nodes.total, glacier.ground_areas / years
    found = {
        "mass": total(areas * (end.thickness - start.thickness)) * glacier.settings.ice.density / GIGATONNE
    }
    if glacier.settings.ocean:
        withheld = total(areas * (withheld_water(end) - withheld_water(start)))
        found["sea_level"] = -withheld / OCEAN_AREA * _MM_A_CENTURY
    return found


class Settling:
    """`fields` are those of `Objective.fitted` for the case. Every method is collective."""

    def __init__(
        self, case: Case, fields: dict[str, Floats], whole: MeshedGlacier, say: Callable[[str], None]
    ):
        assert case.quiet_start is not None
        self._case, self._fields, self._whole, self._say = case, dict(fields), whole, say
        self._settings, self._shown = case.quiet_start, clock.monotonic()
        self._thickening, self._observed = observed_thickening(whole, case), fitted_case(case, fields, whole)
        self._pinned: dict[str, Any] = {}

    def _everywhere(self, values: Floats) -> Floats:
        return self._whole.comm.bcast(self._whole.footprint.gather(values))

    def _set_up(self, case: Case) -> MeshedGlacier:
        release(self._whole.comm)
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # They have been given.
            return set_up(case, self._whole.comm)

    @property
    def _settled(self) -> Case:
        return with_fields(fitted_case(self._case, self._fields, self._whole), self._pinned)

    def _pin(self, glacier: MeshedGlacier) -> None:
        """Keep what the case took from its first ice, since that is about to change."""
        first, settings = glacier.first, glacier.settings
        for key, declared in glacier.inputs.keys.items():
            uses = glacier.inputs[key].uses
            is_fitted = key.startswith(("fields.", "friction.coefficient", "ice."))
            if (
                uses
                and all(name.startswith("first_") for name in uses)
                and not (is_fitted or declared.on_levels)
            ):
                self._pinned[key] = self._everywhere(glacier.inputs[key](first))
        for key, table in settings._prescriptions.items():
            if table.thickness is None:
                self._pinned[f"{key}.thickness"] = self._everywhere(first.thickness)
        if settings.prescribed:
            self._pinned["prescribed.where"] = self._everywhere(glacier.prescribed.inside.astype(float))
        for process in glacier.processes:
            for key, name in process.as_calibrated().items():
                self._pinned[key] = name and self._everywhere(first[name])

    def _show(self, state: State, first: State) -> None:
        if self._whole.comm.bcast(clock.monotonic() - self._shown > _QUIET):
            self._shown = clock.monotonic()
            misfit, rate = (
                _sizes(state, each)["rms"]
                for each in (state.thickness - first.thickness, state["thickening"])
            )
            self._say(
                f"quiet start: year {state.time - first.time:.4g} of {self._settings.years:g}  "
                f"thickness off by {misfit:.3g} m  thickening off by {rate:.3g} m/a"
            )

    def __call__(self) -> tuple[Case, dict[str, Floats], Floats, dict[str, Any]]:
        """Give the settled case, its fields, its surface velocity, and the report."""
        glacier, fields, everywhere = self._set_up(self._observed), self._fields, self._everywhere
        self._pin(glacier)
        first, thickening = glacier.first, self._thickening
        shock_of_fit = self._let_go(self._observed, 1.0)[1]
        state = relax(glacier, self._case, thickening, lambda state: self._show(state, first))
        if "friction" not in fields or "factor_on_friction" in fields:
            fields["factor_on_friction"] = everywhere(sliding.fitted_factor(state))
        fields["friction"] = everywhere(sliding.friction(state)[0])
        fields["thickness"] = everywhere(state.thickness)
        fields |= {
            name: everywhere(state[name]) for each in glacier.processes for name in each.as_initial().values()
        }
        if glacier.settings.ocean:
            settled = self._set_up(self._settled).first
            law = settled.input("ocean.melt", span=settled.glacier.year_from(settled.time))
            further = (state["melt"] - law) * (state.fields[FURTHER_MELT] != 0) * settled.floating
            self._pinned["ocean.fitted_melt"] = everywhere(settled.input("ocean.fitted_melt") + further)
        del state
        start, shock, drifts = self._let_go(case := self._settled, self._settings.trial_years)
        misfit = _sizes(start.state, start.state.thickness - first.thickness)
        report = {"thickness_misfit": misfit, "shock_of_fit": shock_of_fit, "shock": shock, **drifts}
        assert start.flow is not None
        return case, fields, start.flow.surface, report

    def _let_go(self, case: Case, years: float) -> tuple[Checkpoint, dict[str, float], dict[str, Any]]:
        """Run a case freely. Give its start, its first year's shock, and its drift beside the observed."""
        hold_forcing(glacier := self._set_up(case))
        years = min(years, glacier.last_year - glacier.start_year)
        evolution, first_year = Evolution(glacier.first, case, years), min(years, 1.0)
        first = evolution.start.state
        shock = _sizes(
            first, (evolution.until(first_year).thickness - first.thickness) / first_year - self._thickening
        )
        observed = first.replace(thickness=np.maximum(first.thickness + years * self._thickening, 0))
        drifts = {
            "drift": _trend(first, evolution.until(years), years),
            "observed_drift": _trend(first, observed, years),
        }
        return evolution.start, shock, drifts | {"trial_years": years}


def describe(report: dict[str, Any]) -> str:
    """Put a quiet start's report into words."""
    drift, observed = report["drift"], report["observed_drift"]
    lines = [
        f"The quiet start took the shock from {report['shock_of_fit']['rms']:.3g} to "
        f"{report['shock']['rms']:.3g} m/a rms, "
        f"with the thickness {report['thickness_misfit']['rms']:.3g} m rms from the observed.",
        f"Left to itself, the ice gains {drift['mass']:+.3g} Gt/a, for an observed {observed['mass']:+.3g}.",
    ]
    if "sea_level" in drift:
        lines[-1] += f" It raises the sea by {drift['sea_level']:+.3g} mm a century."
    if velocity := report.get("velocity"):
        lines.append(f"The velocity's misfit is now {velocity['misfit']:.4g} m/a rms.")
    return "".join(f"{line}\n" for line in lines)
