"""What every experiment shares: its command line, a resumable results.csv, progress, figures and tables.

    study = Study(__doc__)
    for cells in [10, 20] if study.quick else [10, 20, 40, 80]:
        row = study.run(solve, model="ssa", cells=cells)  # solve(model=..., cells=...) returns a dict
    with study.figure("error") as figure:
        figure.subplots().loglog(study.column("cells"), study.column("error"))

A row is used again only by the code that made it: icefem, the script, and `setups` and `cases` beside this
file. `figures` only draws and tabulates, so a change there costs no new runs.

Under MPI every rank makes the same calls and gets the same rows, and rank 0 alone writes.
"""

import argparse
import csv
import hashlib
import importlib.util
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py.MPI import COMM_WORLD as WORLD

type Row = dict[str, Any]


class Study:
    """One run of an experiment. Each keyword adds an option: `Study(__doc__, bed={"default": "linear"})`."""

    def __init__(self, description: str | None, **options: Mapping[str, Any]) -> None:
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawTextHelpFormatter
        )
        default = Path("output", Path(sys.argv[0]).stem)
        parser.add_argument("--output", type=Path, default=default, metavar="DIR", help=f"default: {default}")
        parser.add_argument("--quick", action="store_true", help="a small version, for a first look")
        for name, settings in options.items():
            parser.add_argument("--" + name.replace("_", "-"), **settings)
        self.options = parser.parse_args()
        self.quick: bool = self.options.quick
        self.output: Path = self.options.output
        folder = os.environ.get("ICEFEM_DATA")
        self.data = Path(folder) if folder and Path(folder).is_dir() else None
        self._writes = WORLD.rank == 0
        self._code: str = WORLD.bcast(_fingerprint(has_data=bool(self.data)) if self._writes else None)
        self._rows: dict[str, Row] = {}
        self._saved: dict[str, Row] = WORLD.bcast(self._load() if self._writes else None)
        if isinstance(self._saved, str):
            parser.error(self._saved)

    def run(self, compute: Callable[..., Mapping[str, Any]], /, **parameters: Any) -> Row:
        """The parameters and the results of `compute(**parameters)`, which is skipped if it has run before.

        Parameters are numbers or words. Scalar results go to results.csv, and arrays to a file beside it.
        """
        named = json.dumps(
            [compute.__name__, self.quick, parameters], sort_keys=True, default=np.generic.item
        )
        key = hashlib.sha256(named.encode()).hexdigest()[:12]
        if key not in self._saved:
            start = time.perf_counter()
            results = compute(**parameters)
            row = {**parameters, "seconds": round(time.perf_counter() - start, 3), **results}
            self._saved[key] = WORLD.bcast(row | {"quick": self.quick, "code": self._code, "key": key})
            if self._writes:
                self._store(key)
            self.say("  ".join(f"{name}={_brief(value)}" for name, value in _scalars(row).items()))
        self._rows[key] = self._saved[key] | parameters
        return self._rows[key]

    def rows(self, **wanted: Any) -> list[Row]:
        """The rows that this run has asked for so far, in order, that have the wanted values."""
        return [row for row in self._rows.values() if all(row.get(name) == wanted[name] for name in wanted)]

    def column(self, name: str, /, **wanted: Any) -> np.ndarray:
        """One parameter or result of those rows."""
        return np.array([row.get(name) for row in self.rows(**wanted)])

    def say(self, message: str) -> None:
        """Print once, however many ranks there are."""
        if self._writes:
            print(message, flush=True)

    @contextmanager
    def figure(self, name: str, size: tuple[float, float] = (7, 4.5)) -> Iterator[Figure]:
        """An empty figure, sized in inches, that is saved as NAME.png at the end of the block."""
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        if self._writes:
            figure.savefig(self.output / f"{name}.png", dpi=110)

    def table(self, name: str, header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> None:
        """Save a table as NAME.md. A cell that is None stays empty."""
        lines = [["" if cell is None else str(cell) for cell in row] for row in (header, *rows)]
        text = [f"| {' | '.join(line)} |".replace("  |", " |") for line in lines]
        text.insert(1, "|---" * len(lines[0]) + "|")
        if self._writes:
            (self.output / f"{name}.md").write_text("\n".join(text) + "\n", encoding="utf-8")

    def _load(self) -> dict[str, Row] | str:
        """The finished rows by key, or what is wrong with the folder."""
        table = self.output / "results.csv"
        try:
            self.output.mkdir(parents=True, exist_ok=True)
            lines = list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []
            rows = {
                line["key"]: {name: _parse(text) for name, text in line.items() if text} for line in lines
            }
            for key, row in rows.items():
                row["key"] = key
                if row["quick"] != self.quick:
                    return f"{table} holds a {'quick' if row['quick'] else 'full'} run: give another --output"
                if row.get("code") != self._code:
                    self._set_aside(table)
                    return {}
                if (self.output / "arrays" / f"{key}.npz").exists():
                    row |= np.load(self.output / "arrays" / f"{key}.npz")
        except (OSError, KeyError, ValueError) as error:
            return f"cannot keep results in {table}: {error!r}"
        return rows

    def _set_aside(self, table: Path) -> None:
        folder = Path(tempfile.mkdtemp(prefix="earlier-", dir=self.output))
        for path in filter(Path.exists, (self.output / "arrays", table)):
            path.rename(folder / path.name)
        print(f"The rows of {table} came from other code. They are now in {folder}.", flush=True)

    def _store(self, key: str) -> None:
        """Write a row's arrays, then swap in the new table, so that an interrupted run leaves whole rows."""
        arrays = {name: value for name, value in self._saved[key].items() if np.ndim(value)}
        if arrays:
            (self.output / "arrays").mkdir(exist_ok=True)
            np.savez(self.output / "arrays" / f"{key}.npz", **arrays)
        rows = [_scalars(row) for row in self._saved.values()]
        last = ["seconds", "quick", "code", "key"]
        names = dict.fromkeys(name for row in rows for name in row if name not in last)
        draft = self.output / "results.csv.part"
        with draft.open("w", newline="") as file:
            writer = csv.DictWriter(file, [*names, *last], lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
        draft.replace(self.output / "results.csv")


def _fingerprint(*, has_data: bool) -> str:
    """Of all the code that a row can depend on."""
    here, package = Path(__file__).parent, importlib.util.find_spec("icefem")
    assert package and package.origin
    folder = Path(package.origin).parent
    files = [Path(sys.argv[0])]
    for each in (folder, folder / "forms", here / "setups", here / "cases"):  # forms may be a link.
        files += [path for path in each.rglob("*") if path.suffix in (".py", ".toml")]
    digests = sorted({hashlib.sha256(path.read_bytes()).hexdigest() for path in files if path.is_file()})
    return "sha-" + hashlib.sha256(json.dumps([has_data, digests]).encode()).hexdigest()[:12]


def _scalars(row: Row) -> Row:
    return {name: value for name, value in row.items() if not np.ndim(value)}


def _brief(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _parse(text: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"True": True, "False": False}.get(text, text)
