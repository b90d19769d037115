"""The `icefem` command. It imports little until a command runs, so that help is instant."""

import atexit
import ctypes
import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import icefem
from icefem.errors import IcefemError, InputError, InputWarning, OutputError

if TYPE_CHECKING:
    from icefem.settings.case import Case

app = typer.Typer(
    help="Finite-element ice flow, from the shallow-ice approximation to full Stokes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_PETSC_OUT_OF_MEMORY = 55
_STUDIES = "glacier", "ice-sheet"

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file (TOML).")]
Folder = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="Where to write. By default output/CASE.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key, as in model.name=molho. KEY= removes it. May be repeated.",
    ),
]
MoreChanges = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that are already there.")]


@contextmanager
def _reported(*, parallel: bool = True) -> Iterator[None]:
    """Turn icefem's errors, which every rank raises, into one message and an exit code."""
    speaks, plain = True, warnings.formatwarning

    def format_warning(message: Any, category: type[Warning], *place: Any) -> str:
        return (
            f"Warning: {message}\n"
            if issubclass(category, InputWarning)
            else plain(message, category, *place)
        )

    warnings.formatwarning = format_warning  # type: ignore[assignment]
    try:
        if parallel:
            from icefem.parallel import WORLD, check_launcher

            speaks = WORLD.rank == 0
            check_launcher()
        yield
    except (IcefemError, KeyboardInterrupt) as error:
        if speaks:
            print(
                f"Error: {error}" if isinstance(error, IcefemError) else str(error) or "Stopped.",
                file=sys.stderr,
                flush=True,
            )
        code = 2 if isinstance(error, InputError) else 1 if isinstance(error, IcefemError) else 130
        raise typer.Exit(getattr(error, "exit_code", code)) from None
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and getattr(error, "ierr", None) != _PETSC_OUT_OF_MEMORY:
            raise
        advice = "Use a coarser mesh, fewer layers or a simpler model"
        print(f"Error: icefem ran out of memory. {advice}.", file=sys.stderr, flush=True)
        if parallel:
            from icefem.parallel import end_other_ranks

            end_other_ranks(1)
        raise typer.Exit(1) from None
    finally:
        warnings.formatwarning = plain


def _load(path: Path, changes: list[str] | None, more: list[str] | None) -> "Case":
    from icefem.case.load import load_case, parse_change
    from icefem.parallel import WORLD, from_root

    pairs = dict(map(parse_change, [*(changes or []), *(more or [])]))
    return from_root(WORLD, lambda: load_case(path, pairs))


def _say(text: str) -> None:
    from icefem.parallel import WORLD

    if WORLD.rank == 0:
        print(text, flush=True)


@app.command()
def run(
    case: CaseFile,
    more: MoreChanges = None,
    output: Folder = None,
    changes: Changes = None,
    restart: Annotated[bool, typer.Option("--restart", help="Go on from the state.nc in DIR.")] = False,
    allow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY", help="Let a restart change geometry.bed, mesh or time.start. May be repeated."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a case, and write its results."""
    with _reported():
        from icefem.case.runner import run_case

        gc.freeze()  # Each new window searches for cycles, and need not search the libraries.
        folder, loaded = output or Path("output", case.stem), _load(case, changes, more)
        summary = run_case(
            loaded, folder, restart=restart, allow=allow or (), overwrite=overwrite, progress=True
        )
        budget = f"Mass error {summary['mass_error']:.1e}; ice added from nothing {summary['added']:.2g}.\n"
        _say(
            f"Done in {summary['seconds']:.1f} s: {summary['steps']} steps, "
            f"{summary['nonlinear_iterations']} nonlinear iterations, "
            f"fastest ice {summary['max_surface_speed']:.4g} m/a.\n"
            f"{budget if loaded.time else ''}Results are in {folder}. Open flow.pvd in ParaView."
        )


@app.command()
def compare(
    case: CaseFile,
    models: Annotated[str, typer.Option(metavar="A,B,C", help="The models to compare.")],
    more: MoreChanges = None,
    output: Folder = None,
    changes: Changes = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a case with several models, and show how each differs from the most complete."""
    with _reported():
        from icefem.case.compare import compare_models

        folder = output or Path("output", f"{case.stem}-compare")
        names = models.lower().replace(",", " ").split()
        compare_models(_load(case, changes, more), names, folder, overwrite=overwrite)


@app.command()
def invert(
    case: CaseFile,
    more: MoreChanges = None,
    output: Folder = None,
    changes: Changes = None,
    restart: Annotated[bool, typer.Option("--restart", help="Go on from the fit.nc in DIR.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit a case's friction, rate factor or thickness to its observations."""
    with _reported():
        from icefem.case.quiet_start import describe
        from icefem.settings.inversion import units_of

        folder, loaded = output or Path("output", f"{case.stem}-fit"), _load(case, changes, more)
        summary = icefem.invert(
            loaded, folder=folder, restart=restart, overwrite=overwrite, progress=True
        ).summary
        kinds = summary["inversion"]["observations"]
        judged = "".join(
            f"The {held['count']:,} withheld values of the {kind} are missed by {held['misfit']:.4g} "
            f"{units_of([kind])} rms, with a bias of {held['bias']:+.3g}.\n"
            for kind, scores in kinds.items()
            if (held := scores.get("withheld"))
        )
        judged += describe(summary["quiet_start"]) if "quiet_start" in summary else ""
        _say(
            f"Done in {summary['seconds']:.1f} s: {summary['iterations']} iterations took the misfit from "
            f"{summary['first_misfit']:.4g} to {summary['misfit']:.4g} {units_of(kinds)} rms.\n{judged}"
            f"Results are in {folder}. Run the fitted glacier with: icefem run {folder / 'case.toml'}"
        )


@app.command()
def check(case: CaseFile, more: MoreChanges = None, changes: Changes = None) -> None:
    """Check a case, and show its mesh, its input and its size, without solving."""
    with _reported():
        from icefem.case.check import describe

        _say(describe(_load(case, changes, more)))


@app.command()
def plot(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's results.")]) -> None:
    """Draw maps, sections, a 3-D view and an animation of a run."""
    with _reported(parallel=False):
        from icefem.plot import plot_all

        print(*plot_all(folder), sep="\n")


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's results.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Where to write. By default DIR/export."),
    ] = None,
    resolution: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="The size of a pixel. By default it suits the mesh."),
    ] = None,
    frames: Annotated[bool, typer.Option("--frames", help="Also write every frame, as NetCDF.")] = False,
    ismip: Annotated[bool, typer.Option("--ismip", help="Write ISMIP's yearly files instead.")] = False,
    protocol: Annotated[
        int | None, typer.Option(min=6, max=7, help="For ISMIP6, the default, or ISMIP7.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="GROUP_MODEL_EXPERIMENT", help="For the names of ISMIP's files.")
    ] = None,
    attribute: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="For ISMIP's files, such as contact_name. May be repeated."),
    ] = None,
) -> None:
    """Write a run's maps as GeoTIFF and gridded NetCDF, for QGIS or xarray, or as ISMIP's files."""
    with _reported(parallel=False):
        if frames if ismip else protocol or name or attribute:
            raise InputError("--protocol, --name and --attribute go with --ismip, and --frames does not.")
        pairs = [each.split("=", 1) for each in attribute or []]
        if wrong := [pair[0] for pair in pairs if len(pair) < 2 or not pair[0].isidentifier()]:
            raise InputError(f"--attribute needs KEY=VALUE, with a plain name as the key, not {wrong[0]!r}.")
        if ismip:
            from icefem.case.ismip import export_ismip

            written = export_ismip(
                folder, output, resolution, name=name, protocol=protocol or 6, attributes=dict(pairs)
            )
        else:
            from icefem.case.export import export as write_maps

            written = write_maps(folder, output, resolution, frames=frames)
        print(*written, sep="\n")


@app.command()
def init(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[glacier|ice-sheet] [CASE]", help="The file to write. The first word stands for --kind."
        ),
    ] = None,
    kind: Annotated[
        Literal["flowline", "map", "glacier", "ice-sheet"],
        typer.Option(help="A flowline, a 3-D glacier, or the study of a glacier or an ice sheet to 2100."),
    ] = "flowline",
    overwrite: Overwrite = False,
) -> None:
    """Write a commented case that runs as it is, to start from."""
    with _reported(parallel=False):
        chosen, *paths = words if words and words[0] in _STUDIES else [kind, *(words or [])]
        if paths[1:]:
            raise InputError(f"init writes one file, but was given {' and '.join(paths)}.")
        case, is_study = Path(*paths), chosen in _STUDIES
        case = case / (f"{chosen}.toml" if is_study else "case.toml") if case.is_dir() else case
        if case.exists() and not overwrite:
            raise InputError(f"{case} exists. Give --overwrite to replace it, or another name.")
        try:
            case.write_bytes(resources.files("icefem.case").joinpath(f"{chosen}.toml").read_bytes())
        except OSError as error:
            raise OutputError(f"Cannot write {case}: {error.strerror}.") from None
        print(
            f"Wrote {case}. "
            + (f"Fit it with: icefem invert {case}" if is_study else f"Run it with: icefem run {case}")
        )


def _show_version(asked: bool) -> None:
    if asked:
        print(f"icefem {icefem.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _keep_freed_memory() -> None:
    """By default glibc gives a step's arrays back, and a tenth of a run goes to asking for them again."""
    trim_threshold, mmap_threshold = -1, -3
    if tune := getattr(ctypes.CDLL(None), "mallopt", None):
        tune(trim_threshold, 2**28)
        tune(mmap_threshold, 2**25)


def main() -> None:
    _keep_freed_memory()
    gc.set_threshold(100_000)  # Imports and UFL make many objects, and few cycles.
    atexit.register(gc.freeze)  # Nor is there any need to search them on the way out.
    app(prog_name="icefem")
