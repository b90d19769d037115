"""Print a figure beside its target."""

import sys

from processes import Timing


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


def checked(run: Timing, peak: float, share: float) -> Timing:
    if abs(run.summary["max_surface_speed"] / peak - 1) > share:
        sys.exit(f"Wrong answer: expected a peak within {share:.2%} of {peak}, and got {details(run)}")
    return run
