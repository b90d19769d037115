"""Real glaciers fitted to their observed velocity, tried on data that were held back, and run forward.

The twins are made up, and have a known answer. The rest need the folder of third-party data in
ICEFEM_DATA: see docs/validation.md.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from figures.inversion import report
from setups.regional import load_beside
from setups.twins import recovery
from study import Row, Study

import icefem

CHECKERBOARD = "(floor(x / 5e3) + floor(y / 5e3)) % 2"
GROUNDED = "base - bed < 1e-6"
SOUNDINGS = {
    "inversion.controls": ["friction", "thickness"],
    "observations.thickness": {"file": "helheim/radar_thickness.csv"},
}
THICKENING = {
    "observations.thickening": {
        "file": "helheim/helheim_200m.nc",
        "variable": "thickening_rate",
        "units": "m ice/a",
    },
    "observations.thickening_error": 50,
}
FITS: dict[str, dict[str, dict[str, Any]]] = {
    "pine_island": {
        "default": {},
        "half": {"observations.where": CHECKERBOARD},
        "grounded": {"observations.where": GROUNDED},
        "grounded half": {"observations.where": f"({GROUNDED}) and {CHECKERBOARD}"},
        "both": {"inversion.controls": ["friction", "rate_factor"]},
    },
    "larsen_c": {"default": {}, "half": {"observations.where": CHECKERBOARD}},
    "helheim": {
        "default": {},
        "soundings": SOUNDINGS,
        "thickening": SOUNDINGS | THICKENING,
    },
    "greenland": {"default": {}},
    "antarctica": {"default": {}},
    "mer_de_glace": {"default": {}},
}
"""For each case, the changes that make each of its fits."""
YEARS = 20
TWINS = {"friction": "ssa", "rate_factor": "molho", "thickness": "molho"}
FLOWLINE_TWINS = {"friction": ("stokes", "blatter-pattyn", "ssa"), "thickness": ("molho", "ssa", "sia")}


def _at_nodes(path: Path, fit: icefem.Result) -> xarray.Dataset:
    with xarray.open_dataset(path) as file:
        return file.interp(x=xarray.DataArray(fit.x), y=xarray.DataArray(fit.y))


def _held_back(glacier: Any, fit: icefem.Fit, *, grounded: bool) -> float:
    """The rms misfit on the checkerboard's other squares."""
    observed = _at_nodes(glacier.observations.u.file, fit)
    misses = np.hypot(fit["u_surface"] - observed.vx.values, fit["v_surface"] - observed.vy.values)
    unused = ((fit.x // 5e3 + fit.y // 5e3) % 2 == 0) & ((fit["flotation"] >= 0) | (not grounded))
    return float(np.sqrt(np.nanmean(misses[unused] ** 2)))


def _thicknesses(glacier: Any, fit: icefem.Fit) -> Row:
    published, ice = _at_nodes(glacier.geometry.surface.file, fit), fit["thickness"] > 0
    row: Row = {"x": fit.x, "y": fit.y, "fitted": fit["thickness"]}
    for name in ("millan", "igm"):
        row[name] = values = published[f"thickness_{name}"].values
        row[f"rms_from_{name}"] = np.sqrt(np.mean((values - fit["thickness"])[ice] ** 2))
        row[f"{name}_km3"] = values.sum() * glacier.mesh.resolution**2 / 1e9
    return row


def twin(case: str, control: str, model: str, cells: int, in_map: bool) -> Row:
    fit, error = recovery(control, cells, model, in_map)
    return {"error": error, "iterations": fit.summary["iterations"]}


def _twins(study: Study) -> None:
    for control, model in TWINS.items():
        for cells in [8] if study.quick else [20, 40]:
            study.run(twin, case="twins", control=control, model=model, cells=cells, in_map=True)
        for each in () if study.quick else FLOWLINE_TWINS.get(control, ()):
            study.run(twin, case="twins", control=control, model=each, cells=80, in_map=False)


def main() -> None:
    study = Study(__doc__, cases={"nargs": "+", "default": [*FITS, "twins"], "choices": [*FITS, "twins"]})
    glaciers = [case for case in study.options.cases if case in FITS]
    if glaciers and study.data is None:
        sys.exit("Set ICEFEM_DATA to the folder of third-party data: see docs/validation.md.")
    warnings.filterwarnings("ignore", ".*has gaps at or beside")

    def fit(case: str, variant: str) -> Row:
        changes = FITS[case][variant] | ({"inversion.max_iterations": 3} if study.quick else {})
        glacier = load_beside(study, case, f"{case}_fit.toml", changes)
        found = icefem.invert(glacier, folder=study.output / f"{case} {variant}", overwrite=True)
        summary = found.summary
        others = dict(summary["inversion"]["observations"])
        velocity = others.pop("velocity")
        return {
            **{name: summary[name] for name in ("iterations", "first_misfit", "misfit")},
            "rms_speed": velocity["rms"],
            "misfit_over_error": velocity["misfit_over_error"],
            **{f"{kind}_misfit": each["misfit"] for kind, each in others.items()},
            "volume_km3": summary["volume"] / 1e9,
            **(
                {"held_back": _held_back(glacier, found, grounded="grounded" in variant)}
                if "half" in variant
                else {}
            ),
            **(_thicknesses(glacier, found) if case == "mer_de_glace" else {}),
        }

    def forward(case: str, variant: str, years: float) -> Row:
        fitted = icefem.load_case(study.output / f"{case} {variant}" / "case.toml")
        result = icefem.run(fitted, time=icefem.Time(end=years))
        volume, speed = result.timeseries["volume"], result.timeseries["max_surface_speed"]
        change = 100 * (volume[-1] / volume[0] - 1)
        return {
            "steps": result.summary["steps"],
            "volume_percent": change,
            "first_peak": speed[0],
            "last_peak": speed[-1],
        }

    for case in glaciers:
        for variant in FITS[case]:
            study.run(fit, case=case, variant=variant)
        for variant in FITS[case] if case == "helheim" else ["default"]:
            study.run(forward, case=case, variant=variant, years=0.1 if study.quick else YEARS)
    if "twins" in study.options.cases:
        _twins(study)
    report(study)


if __name__ == "__main__":
    main()
