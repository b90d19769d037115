"""Print a figure beside its target, and lay out the tables of docs/performance.md."""

import sys

from processes import Timing

type Table = list[list[str]]
"""The header, and then the rows."""

COSTS = ["Time (T)", "Seconds", "MiB", "Unknowns", "Time, Newton, Krylov steps"]


def report(what: str, figure: float, units: str, bound: str, limit: float, run: Timing | None = None) -> None:
    met = figure <= limit if bound == "at most" else figure >= limit
    print(
        f"{'met   ' if met else 'MISSED'} {what}: {figure:.3g}{units} ({bound} {limit:g}{units})", flush=True
    )
    if run:
        print(f"         {details(run)}", flush=True)


def details(run: Timing) -> str:
    summary = run.summary
    return (
        f"{run.seconds:.2f} s, {run.memory:.0f} MiB, {summary['unknowns']:,} unknowns, "
        f"{summary['nonlinear_iterations']} Newton and {summary['linear_iterations']} Krylov steps, "
        f"{summary['steps']} time steps, "
        f"peak {summary['max_surface_speed']:.3f} m/a"
    )


def rounded(figure: float) -> str:
    """Two significant digits, or the whole number."""
    return f"{figure:.0f}" if figure >= 9.95 else f"{figure:#.2g}"


def costs(units: float, run: Timing) -> list[str]:
    """The cells under COSTS."""
    steps = (str(run.summary[name]) for name in ("steps", "nonlinear_iterations", "linear_iterations"))
    return [*map(rounded, (units, run.seconds, run.memory)), f"{run.summary['unknowns']:,}", ", ".join(steps)]


def markdown(table: Table) -> str:
    header, *rows = (f"| {' | '.join(cells)} |\n" for cells in table)
    return "".join([header, "|---" * len(table[0]) + "|\n", *rows])


def checked(run: Timing, peak: float, share: float) -> Timing:
    if abs(run.summary["max_surface_speed"] / peak - 1) > share:
        sys.exit(f"Wrong answer: expected a peak within {share:.2%} of {peak}, and got {details(run)}")
    return run
