"""Compile the forms of the usual cases for any recent x86-64 processor, into ICEFEM_COMPILED.

The image does this as it is built. Give parts of names, such as "molho" or "ocean", to compile only those.
"""

import itertools
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import icefem

MODELS = "sia", "ssa", "molho", "blatter-pattyn", "stokes"
MESHES: dict[str, dict[str, Any]] = {
    "flowline": {"x": (-20e3, 20e3), "cells": [16]},
    "squares": {"x": (-20e3, 20e3), "y": (-20e3, 20e3), "cells": [8, 8]},
    "triangles": {"x": (-20e3, 20e3), "y": (-20e3, 20e3), "cells": [8, 8], "shape": "triangle"},
}
FRICTION = {"frozen": {}, "weertman": {"law": "weertman", "coefficient": 3e4}}


def cases() -> Iterator[tuple[str, str, icefem.Glacier]]:
    """A dome on land or in the sea."""
    for model, mesh, bed, ground in itertools.product(MODELS, MESHES, FRICTION, ("land", "ocean")):
        if (model, bed) != ("ssa", "frozen") and (model, ground) != ("sia", "ocean"):
            tables: Any = {
                "mesh": MESHES[mesh] | {"layers": 2},
                "geometry": {"bed": "100 - hypot(x, y) / 30", "thickness": "400 * (hypot(x, y) < 12e3)"},
                "friction": FRICTION[bed],
                "ocean": {} if ground == "ocean" else None,
            }
            yield f"{model} {mesh} {bed} {ground}", model, icefem.Glacier(**tables)


def main() -> None:
    folder = Path(os.environ["ICEFEM_COMPILED"])
    warnings.simplefilter("ignore", icefem.InputWarning)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        for name, model, glacier in cases():
            if all(part in name.split() for part in sys.argv[1:]):
                print(name, flush=True)
                # The iterative solvers have compiled code too, which so small a mesh would not ask for.
                solver = icefem.Solver(linear="auto" if "flowline" in name else "multigrid")
                icefem.run(glacier, model, icefem.Time(end=2e-6, step=1e-6), solver=solver)
        if not sys.argv[1:]:
            icefem.run(icefem.load_case(Path(icefem.__file__).with_name("case") / "flowline.toml"))
        unneeded = shutil.ignore_patterns("*.o", "lock")
        shutil.copytree(Path(cache, "icefem"), folder, ignore=unneeded, dirs_exist_ok=True)


if __name__ == "__main__":
    main()
