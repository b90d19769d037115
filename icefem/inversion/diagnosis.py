"""What a user should know before trusting a fit. Every function is collective, and gives sentences."""

import numpy as np

from icefem.arrays import Floats
from icefem.errors import SolveError
from icefem.inversion.objective import Objective, Trial
from icefem.inversion.optimiser import Ending, Iterate
from icefem.settings.inversion import Control

_PROBE = 0.1
"""The change in a control's logarithm by which its effect is tried."""
_POOR = 3.0
"""An rms misfit of so many errors is no fit."""
_WIDESPREAD = 0.05


def fit_warnings(objective: Objective, best: Iterate, ending: Ending) -> list[str]:
    found, settings = [], objective.settings
    if ending == "limit":
        found.append(
            f"The fit was still improving at inversion.max_iterations = {settings.max_iterations}. "
            "Raise that, and go on with --restart."
        )
    if ending == "stalled":
        found.append(
            "The fit stalled: no step lowered its cost. Try another first guess or solver.tolerance."
        )
    found += _poor_fits(objective, best.trial)
    if "thickness" in settings.controls and settings.controls[1:] and [*best.trial.misfits] == ["flux"]:
        found.append(
            "The balance alone cannot tell the thickness from the other controls, so the fit shares the "
            "change between them by their spreads. Add soundings or a velocity."
        )
    if "thickness" in settings.controls and settings.controls[1:] and [*best.trial.misfits] == ["velocity"]:
        found.append(
            "Velocities alone cannot tell the thickness from the other controls, so the fit shares the "
            "change between them by their spreads. Add observations.thickness or observations.thickening."
        )
    free = objective.fields(best.whitened)
    for name in settings.controls:
        found += _held_by_bounds(objective, name, free[name])
        if _has_no_effect(objective, best.trial, name):
            found.append(
                f"The observations cannot constrain {name}: changing it by its whole spread changes them "
                "by less than their errors. It is little more than the first guess."
            )
        elif (
            "flux" not in best.trial.misfits and (fraction := _unobserved(objective, name)) > 4 * _WIDESPREAD
        ):
            found.append(
                f"{fraction:.0%} of the ice is further than inversion.length "
                f"({objective.lengths[name]:.4g} m) from any observation. There, {name} is little more than "
                "the first guess."
            )
    return found


def _held_by_bounds(objective: Objective, name: Control, free: Floats) -> list[str]:
    acts, footprint, found = objective.controls.acts[name], objective.glacier.footprint, []
    logs, growth = objective.controls.bounded(name, free)
    for wish, sign in ("less", -1), ("more", 1):
        beyond = np.maximum(sign * (free - logs), 0) * (acts & (growth < 0.1))
        fraction = footprint.integral(np.sign(beyond)) / footprint.integral(acts.astype(float))
        if fraction > _WIDESPREAD:
            found.append(
                f"{name} is at its bounds under {fraction:.0%} of the ice, where the fit wanted {wish}, and "
                f"most at {footprint.describe_largest(beyond)}. It may be making up for something else, such "
                "as the bed. Otherwise, see inversion.bounds."
            )
    return found


def _poor_fits(objective: Objective, trial: Trial) -> list[str]:
    ratios = {kind: data.in_errors(trial.predicted[kind]) for kind, data in objective.datasets.items()}
    return [
        f"The {kind} still misses by {ratio:.3g} times its errors, as an rms. The errors may be too small, "
        "or the model, the mesh or the controls may be unable to give what was observed."
        for kind, ratio in ratios.items()
        if ratio > _POOR
    ]


def _has_no_effect(objective: Objective, trial: Trial, name: Control) -> bool:
    try:
        probed = objective.run(
            {**trial.logs, name: trial.logs[name] - _PROBE * objective.controls.acts[name]}
        )
    except SolveError:
        return False
    squares = sum(
        data.squared_change(trial.predicted[kind], probed.predicted[kind])
        for kind, data in objective.datasets.items()
    )
    return bool(squares * (np.log(objective.spreads[name]) / _PROBE) ** 2 < 1)


def _unobserved(objective: Objective, name: Control) -> float:
    acts, integral = objective.controls.acts[name], objective.glacier.footprint.integral
    return integral(acts * (objective.distances > objective.lengths[name])) / integral(acts)
