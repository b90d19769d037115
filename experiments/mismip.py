"""MISMIP: a grounding line goes there and back, on a linear and on a polynomial bed.

Each row is one cycle of SSA, compared with the Chebyshev benchmark and with Leguy et al. (2014).
"""

import itertools

from figures.mismip import TREATMENTS, report
from setups.marine import mismip_cycle
from study import Study

from icefem.reference.mismip import CONNECTIVITIES

# Leguy et al. (2014), Tables 5 and 6: the largest error and the final-minus-initial error (km), for each p.
# Their entries of "under 0.01" stand here as 0. Their sub-grid treatment is a grounded fraction.
PAPER: dict[tuple[str, int, bool], list[tuple[float, float]]] = {
    ("linear", 3200, False): [(530, 590), (460, 500), (260, 260), (110, 78), (51, 14)],
    ("linear", 1600, False): [(360, 400), (270, 300), (120, 110), (47, 26), (23, 2.6)],
    ("linear", 800, False): [(220, 240), (120, 130), (50, 48), (19, 6.9), (10, 0)],
    ("linear", 3200, True): [(64, 120), (58, 110), (72, 72), (75, 31), (58, 15)],
    ("linear", 1600, True): [(42, 81), (36, 65), (43, 38), (45, 22), (30, 22)],
    ("linear", 800, True): [(28, 51), (22, 41), (29, 27), (24, 14), (15, 6.1)],
    ("polynomial", 3200, False): [(700, 690), (710, 700), (700, 660), (610, 0), (60, 0)],
    ("polynomial", 1600, False): [(710, 680), (710, 690), (640, 600), (44, 12), (530, 1.2)],
    ("polynomial", 800, False): [(680, 650), (660, 640), (590, 17), (20, 3.6), (29, 0)],
    ("polynomial", 3200, True): [(610, 580), (610, 570), (620, 3.0), (580, 0), (73, 0)],
    ("polynomial", 1600, True): [(600, 550), (590, 1.5), (590, 0), (38, 6.0), (50, 1.4)],
    ("polynomial", 800, True): [(580, 0), (45, 0), (20, 4.6), (23, 3.8), (33, 0)],
}
_CONSTANTS = "MISMIP's, which fit the paper's results, or the denser ice that its Table 2 prints"


def cycle(
    bed: str, connectivity: float, resolution: int, treatment: str, constants: str, upwind: bool = False
) -> dict:
    row = mismip_cycle(bed, connectivity, resolution, treatment, leguy=constants == "paper", upwind=upwind)
    if published := PAPER.get((bed, resolution, treatment != "none")):
        row["paper_max_error"], row["paper_final_minus_initial"] = published[
            CONNECTIVITIES.index(connectivity)
        ]
    return row


def main() -> None:
    study = Study(
        __doc__,
        beds={"nargs": "+", "default": ["linear", "polynomial"], "choices": ["linear", "polynomial"]},
        connectivities={"nargs": "+", "type": float, "default": CONNECTIVITIES, "choices": CONNECTIVITIES},
        resolutions={"nargs": "+", "type": int, "default": [3200, 1600, 800], "help": "metres"},
        treatments={"nargs": "+", "default": ["subgrid", "none"], "choices": TREATMENTS},
        constants={"default": "protocol", "choices": ["protocol", "paper"], "help": _CONSTANTS},
        upwind={"nargs": "+", "default": [], "choices": TREATMENTS, "help": "upwind these, like the paper"},
    )
    options = study.options
    sweep = options.treatments, options.resolutions, options.beds, options.connectivities
    for treatment, resolution, bed, connectivity in itertools.product(
        *((["subgrid"], [6400], ["linear"], [0.0]) if study.quick else sweep)
    ):
        case = {"bed": bed, "connectivity": connectivity, "resolution": resolution, "treatment": treatment}
        study.run(cycle, **case, constants=options.constants, upwind=treatment in options.upwind)
    report(study)


if __name__ == "__main__":
    main()
