"""Run what the manual's figures and tables come from, and put the results into docs.

A page marks a table with <!-- table: JOB/NAME --> and <!-- end -->, and gets the job's NAME.md between them.
<!-- file: PATH --> likewise gets a case file.
The experiments go on where they stopped, so this can be interrupted. Most need ICEFEM_DATA.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
TABLE = re.compile(r"(<!-- table: (\w+)/([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)

FILE = re.compile(r"(<!-- file: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


class Job(NamedTuple):
    commands: list[str]
    """Arguments for Python, in the repository's root. {out} is the job's own folder."""
    images: dict[str, str]
    """For a name in docs/images, the picture in that folder. Neither has its suffix."""


def _experiment(script: str, *images: str, options: str = "", prefix: str = "", **others: str) -> Job:
    renamed = {name.replace("_", "-"): picture for name, picture in others.items()}
    command = f"experiments/{script}.py --output {{out}} {options}"
    return Job([command], {prefix + name: name for name in images} | renamed)


def _icefem(arguments: str, folder: str) -> str:
    return f"-m icefem {arguments} --output {{out}}/{folder} --overwrite"


_EVERY_MODEL = "stokes,blatter-pattyn,molho,w-sia-stokes,ssa,w-sia,sia"
_ONE_COARSE_SOLVE = "--set time= --set mesh.resolution=200"
_BEDS = "linear", "polynomial"
_TREATMENTS = "--treatments subgrid fraction none --upwind fraction none"
_P75S_ALONE = "--steady --perturbed --stokes --timed --unrecovered 1000 500"
_COST_ALONE = "--steady --perturbed --stokes --timed 5000 2000 1000 500"
_HIGHER_ORDER = "molho blatter-pattyn molho-published blatter-pattyn-published"
JOBS = {
    "performance": Job(
        ["benchmarks/run.py --output {out} --only speed glaciers accuracy heat size cluster"], {}
    ),
    "example": Job([_icefem("run icefem/case/flowline.toml", "run")], {"example": "run/overview"}),
    "gallery": Job(
        [
            "gallery/fetch.py",
            "gallery/pine_island_grid.py",
            *(
                _icefem(f"run gallery/{name}.toml", name)
                for name in ("mer_de_glace", "greenland", "antarctica")
            ),
            "-m icefem plot {out}/mer_de_glace",
            _icefem("invert gallery/pine_island.toml", "fit"),
            _icefem("run {out}/fit/case.toml --set time.end=50", "projection"),
            _icefem(
                f"compare gallery/mer_de_glace.toml --models {_EVERY_MODEL} {_ONE_COARSE_SOLVE}",
                "models",
            ),
        ],
        {
            "gallery-mer-de-glace": "mer_de_glace/overview",
            "gallery-mer-de-glace-3d": "mer_de_glace/view3d",
            "gallery-greenland": "greenland/overview",
            "gallery-antarctica": "antarctica/overview",
            "gallery-pine-island-fit": "fit/fit",
            "gallery-pine-island": "projection/overview",
            "gallery-models": "models/comparison",
        },
    ),
    "ismip_hom": _experiment("ismip_hom", "ismip-hom-a", "ismip-hom-e", "molho-integration"),
    "mismip": Job(
        [f"experiments/mismip.py --output {{out}} {_TREATMENTS}"],
        {f"mismip-{bed}": f"mismip-{bed}" for bed in _BEDS}
        | {f"mismip-convergence-{bed}": f"convergence-{bed}" for bed in _BEDS},
    ),
    "mismip_denser": _experiment(
        "mismip", options="--constants paper --treatments subgrid --beds linear --resolutions 3200 1600"
    ),
    "mismip3d": _experiment(
        "mismip3d", "mismip3d", "mismip3d-transients", "mismip3d-speeds", "mismip3d-stokes"
    ),
    "mismip3d_fine": _experiment("mismip3d", options=f"{_P75S_ALONE} --models {_HIGHER_ORDER}"),
    "mismip3d_cost": _experiment("mismip3d", options=_COST_ALONE),
    "mismip_plus": _experiment("mismip_plus", "mismip-plus"),
    "adaptive_mismip": _experiment("adaptive", options="--parts mismip"),
    "adaptive_plane": _experiment("adaptive", options="--parts mismip3d mismip_plus", adaptive_mesh="mesh"),
    "adaptive_antarctica": _experiment("adaptive", options="--parts antarctica"),
    "calving": _experiment("calving", "calvingmip", "helheim"),
    "heat": _experiment("heat", "kleiner", greenland_heat="greenland/overview"),
    "inversion": _experiment("inversion", "mer-de-glace"),
    "mountain": _experiment(
        "mountain", hintereisferner="hintereisferner/overview", south_glacier="south/withheld"
    ),
    "ice_sheets": _experiment(
        "ice_sheets",
        antarctica_warming="antarctica-32000/warm/overview",
        pine_island_warming="pine_island-1000/warm/overview",
    ),
    "regional": _experiment("regional", "ross", "pine-island", options="--models ssa molho blatter-pattyn"),
    "greenland": _experiment("greenland", "greenland"),
    "uncalibrated": _experiment("uncalibrated"),
    "shallow_ice": _experiment(
        "shallow_ice_accuracy", "models", "regularisation", "surface", prefix="shallow-ice-"
    ),
    "surface_condition": _experiment(
        "surface_condition", "column", "sweeps", "ismip-hom", prefix="surface-condition-"
    ),
    "time_steps": _experiment(
        "fssa_time_step", "limits", "theta-and-order", "accuracy", "long-runs", prefix="time-steps-"
    ),
    "surfaces": _experiment("fssa_surfaces", "slab", "greenland", prefix="time-steps-"),
}


def run(name: str, folder: Path) -> None:
    for command in JOBS[name].commands:
        words = [word.format(out=folder) for word in shlex.split(command)]
        print(f"{name}: python {shlex.join(words)}", flush=True)
        if subprocess.run([sys.executable, *words], cwd=ROOT, check=False).returncode:
            sys.exit(f"{name} failed, so its part of the manual is as it was.")


def with_files(text: str) -> str:
    return FILE.sub(lambda it: f"{it[1]}\n```toml\n{(ROOT / it[2]).read_text('utf-8')}```\n\n{it[3]}", text)


def publish(name: str, folder: Path, docs: Path) -> None:
    """Everything is read before anything is written, so that a job that lacks a file changes nothing."""

    def current(match: re.Match[str]) -> str:
        if match[2] != name:
            return match[0]
        return f"{match[1]}\n{(folder / f'{match[3]}.md').read_text(encoding='utf-8')}\n{match[4]}"

    try:
        pages = {page: TABLE.sub(current, page.read_text(encoding="utf-8")) for page in docs.rglob("*.md")}
        pictures = {
            image: Image.open(folder / f"{source}.png").convert("RGB")
            for image, source in JOBS[name].images.items()
        }
    except OSError as error:
        sys.exit(f"{name} lacks a result, so its part of the manual is as it was: {error}")
    for page, text in pages.items():
        page.write_text(with_files(text), encoding="utf-8")
    for image, picture in pictures.items():
        small = picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
        small.save(docs / "images" / f"{image}.png", optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--only", nargs="+", choices=list(JOBS), default=list(JOBS), metavar="JOB", help=", ".join(JOBS)
    )
    parser.add_argument(
        "--output", type=Path, default=ROOT / "output" / "manual", help="where the jobs write"
    )
    parser.add_argument("--no-run", action="store_true", help="take the results that are already there")
    options = parser.parse_args()
    needs_data = set(options.only) - {"example", "gallery"} and not options.no_run
    if needs_data and not os.path.isdir(os.environ.get("ICEFEM_DATA", "")):
        parser.error(
            "set ICEFEM_DATA to the folder of third-party data, or the tables would lose their comparisons"
        )
    for name in options.only:
        folder = options.output.resolve() / name
        if not options.no_run:
            run(name, folder)
        publish(name, folder, ROOT / "docs")


if __name__ == "__main__":
    main()
