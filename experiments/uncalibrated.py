"""Real glaciers through time, with nothing calibrated: a section of Greenland, Tête Rousse and Mer de Glace.

It needs the folder of third-party data in ICEFEM_DATA: see docs/validation.md.
"""

import sys
import warnings

from figures.cells import MODELS, fixed, length, number
from setups.regional import load_beside
from study import Row, Study

import icefem

NAMES = {
    "greenland_section": "Greenland's section",
    "tete_rousse": "Tête Rousse",
    "mer_de_glace": "Mer de Glace",
}
RUNS = [
    ("greenland_section", "stokes", 2500, 400),
    ("greenland_section", "w-sia-stokes", 2500, 400),
    ("tete_rousse", "stokes", 20, 50),
    *(("mer_de_glace", "molho", resolution, 40) for resolution in (200, 100, 50)),
]
"""Each is a case, a model, a cell size and a number of years."""


def main() -> None:
    study = Study(__doc__)
    if study.data is None:
        sys.exit("Set ICEFEM_DATA to the folder of third-party data: see docs/validation.md.")
    warnings.simplefilter("ignore", icefem.InputWarning)

    def run(case: str, model: str, resolution: float, years: float) -> Row:
        changes = {"mesh.resolution": resolution, "time.end": years}
        result = icefem.run(load_beside(study, case.removesuffix("_section"), f"{case}.toml", changes), model)
        summary = {
            name: result.summary[name] for name in ("volume", "max_surface_speed", "mass_error", "steps")
        }
        return summary | {"first_volume": result.timeseries["volume"][0]}

    for case, model, resolution, years in RUNS[3:4] if study.quick else RUNS:
        study.run(run, case=case, model=model, resolution=resolution, years=years)

    def volumes(row: Row) -> str:
        unit, name = (1e6, "km²") if row["case"] == "greenland_section" else (1e9, "km³")
        return f"{number(row['first_volume'] / unit, 4)} to {number(row['volume'] / unit, 4)} {name}"

    study.table(
        "runs",
        ["Glacier", "Model", "Cells", "Years", "Steps", "Seconds", "Volume", "Last peak speed (m/a)"],
        (
            [
                *(
                    NAMES[row["case"]],
                    MODELS[row["model"]],
                    length(row["resolution"]),
                    row["years"],
                    row["steps"],
                ),
                *(fixed(row["seconds"], 0), volumes(row), number(row["max_surface_speed"], 2)),
            ]
            for row in study.rows()
        ),
    )


if __name__ == "__main__":
    main()
