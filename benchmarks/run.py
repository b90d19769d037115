"""Time icefem beside PETSc's ex48, check each answer, and print each figure beside its target.

Runs are whole processes with default solver settings. T is ex48's time. Keep the machine otherwise idle.
The parts that docs/performance.md tabulates also write their table, as PART.md.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from processes import HERE, PROGRAMS, Timing, beside_ex48, ex48, icefem, timed
from real_glaciers import accuracy, cluster, compiling, floating, glaciers, heat, scaling
from reports import COSTS, Table, checked, costs, markdown, report, rounded

A = "ismip_a.toml"
WAVES = "sin(2 * pi * x / 80e3) * sin(2 * pi * y / 80e3)"
C = ("geometry.surface=-x * tan(0.1 * pi / 180)", "geometry.thickness=1000", "friction.law=linear",
     f"friction.coefficient=1000 + 1000 * {WAVES}")  # fmt: skip
B = ("mesh.y=", 'mesh.periodic=["x"]', "geometry.thickness=1000 - 500 * sin(2 * pi * x / 80e3)")
STOKES, MOLHO, QUADRATIC = "model.name=stokes", "model.name=molho", "model.vertical_degree=2"
TIGHT = "solver.tolerance=1e-9"


def mesh(cells: int, layers: int) -> tuple[str, str]:
    return f"mesh.cells=[{cells}, {cells}]", f"mesh.layers={layers}"


def speed() -> Table:
    """The targets that are set against ex48."""
    peer = ex48()
    peak = float(re.findall(r"Surface statistics: u in \[\S+, (\S+)\]", peer.output)[0])
    print(f"ex48: {peer.memory:.0f} MiB, peak {peak:.3f} m/a")
    table = [["Case", *COSTS]]

    def timing(name: str, limit: float, *case: str, answer: tuple[float, float] | None = None) -> Timing:
        units, run = beside_ex48(lambda: icefem(*case, repeats=1))
        if answer:
            checked(run, *answer)
        report(name, units, " T", "at most", limit, run)
        table.append([name, *costs(units, run)])
        return run

    for name, changes, expected, limit, memory in ("A", (), peak, 0.55, 400), ("C", C, 60.41, 0.8, 550):
        run = timing(f"Blatter-Pattyn {name}, on ex48's mesh", limit, A, *changes, answer=(expected, 1e-3))
        report("  its memory", run.memory, " MiB", "at most", memory)

    coarse, fine = (
        icefem(A, QUADRATIC, *mesh(cells, 8), repeats=1).summary["max_surface_speed"] for cells in (40, 80)
    )
    converged = fine + (fine - coarse) / 3
    flowline = (*B, "mesh.cells=[80]", "mesh.layers=4")
    for name, cells, keys, source, expected, share, limit in (
        (
            "Blatter-Pattyn A",
            "60 by 60 by 4",
            (QUADRATIC, *mesh(60, 4)),
            "its limit of",
            converged,
            1e-3,
            0.5,
        ),
        ("Stokes A", "36 by 36 by 2", (STOKES, *mesh(36, 2)), "Elmer's", 88.48, 6e-3, 1.2),
        ("Stokes B", "80 by 4", (STOKES, *flowline), "Elmer's", 94.78, 1e-3, 0.18),
    ):
        label = f"{name}, {cells}: within {share:.1%} of {source} {expected:.2f} m/a"
        timing(label, limit, A, *keys, answer=(expected, share))

    run = timing("MOLHO, the first 500 years of MISMIP3d at 5 km", 3, "mismip3d.toml")
    strip = ("mesh.y=", "boundaries.front=", "boundaries.back=", "time.step=0.125")
    gap = run.summary["grounding_line"] - icefem("mismip3d.toml", *strip, repeats=1).summary["grounding_line"]
    report("  its grounding line against 0.125-year steps", abs(gap) / 1e3, " km", "at most", 1)
    return table


def overheads() -> None:
    """The targets that need no peer."""
    layered, integrated = (icefem(A, *changes, *mesh(160, 10)) for changes in ((), (MOLHO,)))
    checked(integrated, layered.summary["max_surface_speed"], 0.01)
    ratio = layered.summary["seconds"] / integrated.summary["seconds"]
    report("MOLHO against Blatter-Pattyn, 160 x 160 x 10", ratio, " times", "at least", 10, integrated)
    one, two = icefem(A), icefem(A, ranks=2)
    report(
        "Two ranks against one",
        one.seconds / two.seconds,
        " times",
        "at least",
        1.7,
        checked(two, 88.62, 1e-3),
    )
    report(
        "  with 160 x 160 x 10",
        layered.seconds / icefem(A, *mesh(160, 10), ranks=2, repeats=1).seconds,
        " times",
        "at least",
        1.7,
    )
    for name, changes in {
        "MISMIP3d": ("mismip3d.toml",),
        "ISMIP-HOM A, Blatter-Pattyn": (A, *mesh(32, 8), "time={ end = 15, step = 0.5 }"),
        "valley glacier, Stokes": ("../icefem/case/flowline.toml", "time.end=40"),
    }.items():
        shares = timed([sys.executable, HERE / "step_shares.py", HERE / changes[0], *changes[1:]])
        newton, outside = map(float, shares.output.split()[-2:])
        report(f"Newton steps in a time step, {name}", newton, "", "at most", 3)
        report("  time outside assembly and solves", outside, "%", "at most", 10)
    report("icefem --help", timed([PROGRAMS / "icefem", "--help"], 3).seconds, " s", "at most", 0.5)
    for name, changes in ("Blatter-Pattyn", mesh(40, 12)), ("Stokes", (STOKES, *mesh(8, 2))):
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (icefem(A, *changes, repeats=1, XDG_CACHE_HOME=cache).seconds for _ in range(2))
        report(f"A cold cache, {name}", cold - warm, " s", "at most", 20)


def size() -> Table:
    """Ten times the unknowns."""
    table = [
        ["Model", "Unknowns", "Seconds", "GiB", "Relative time for each unknown", "Relative memory for each"]
    ]
    for name, changes, meshes in (
        ("Blatter-Pattyn", (), (mesh(80, 16), mesh(244, 16))),
        ("Stokes", (STOKES,), (mesh(24, 3), mesh(76, 3))),
        ("MOLHO", (MOLHO,), (mesh(224, 1), mesh(708, 1))),
    ):
        small, large = icefem(A, *changes, *meshes[0]), icefem(A, *changes, *meshes[1], repeats=1)
        checked(large, small.summary["max_surface_speed"], 0.02)
        growth = large.summary["unknowns"] / small.summary["unknowns"]
        seconds, memory = large.seconds / small.seconds / growth, large.memory / small.memory / growth
        report(f"{name}, time for each unknown", seconds, " times", "at most", 1.5, small)
        report("  memory for each unknown", memory, " times", "at most", 1.5, large)
        figures = large.seconds, large.memory / 1024, seconds, memory
        table.append([name, f"{large.summary['unknowns']:,}", *map(rounded, figures)])
    return table


def ranks() -> None:
    """More ranks than cores: the times mean nothing, but the counts and the memory do."""
    shelf = (
        "mismip3d.toml",
        "mesh.resolution=2000",
        "geometry.thickness=300",
        "time={ end = 20, step = 5 }",
        TIGHT,
    )
    for name, case in ("Blatter-Pattyn", (A,)), ("Stokes", (A, STOKES, *mesh(24, 2))), ("MOLHO, FSSA", shelf):
        alone = icefem(*case, repeats=1)
        for count in 2, 8, 16:
            run = checked(
                icefem(*case, ranks=count, repeats=1),
                alone.summary["max_surface_speed"],
                1e-5 if case is shelf else 1e-6,
            )
            growth = run.summary["linear_iterations"] / alone.summary["linear_iterations"]
            report(f"{name}, Krylov steps on {count} ranks", growth, " times", "at most", 1.5, run)


def main() -> None:
    parts: dict[str, Callable[[], Table | None]] = {
        part.__name__: part
        for part in (
            speed,
            glaciers,
            floating,
            compiling,
            accuracy,
            heat,
            scaling,
            overheads,
            size,
            ranks,
            cluster,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=list(parts), default=list(parts), help="run only these parts"
    )
    default = Path("output", "benchmarks")
    parser.add_argument("--output", type=Path, default=default, metavar="DIR", help=f"default: {default}")
    options = parser.parse_args()
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot keep tables in {options.output}: {error.strerror}")
    for name in options.only:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        if table := parts[name]():
            (options.output / f"{name}.md").write_text(markdown(table), encoding="utf-8")


if __name__ == "__main__":
    main()
