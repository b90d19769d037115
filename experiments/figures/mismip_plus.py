"""The pictures and tables of MISMIP+."""

from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import Dataset
from study import Row, Study

from figures.cells import MODELS, beside, fixed, length, span

LAWS = {"schoof": "Schoof", "weertman": "Weertman"}
LEFT_OUT = "PSU", "WAVI"
"""One imposes the flux at the grounding line, and the other loses half as much as any of the rest."""
YEARS = np.arange(0, 101, 10)
QUANTITIES = {
    "loss": "Loss above flotation (km³)",
    "area_lost": "Loss of grounded area (km²)",
    "grounding_line": "Line after a century (km)",
}


def _participant(path: Path) -> Row:
    """Its series of Ice1r, each decade. The line is that on the channel's axis."""
    with Dataset(path) as file:
        years, volume, area, x, y = (
            np.ma.filled(file[name][:].astype(float), np.nan)
            for name in ("time", "iceVAF", "groundedArea", "xGL", "yGL")
        )
    x, y = (x, y) if len(x) == len(years) else (x.T, y.T)
    off_axis = np.where(np.isfinite(x) & (x > 0), np.nan_to_num(np.abs(y - 40e3), nan=np.inf), np.inf)
    line = x[np.arange(len(years)), off_axis.argmin(axis=1)] / 1e3
    series = {"loss": (volume[0] - volume) / 1e9, "area_lost": (area[0] - area) / 1e6, "grounding_line": line}
    return {name: np.interp(YEARS, years, values) for name, values in series.items()}


def participants(study: Study, law: str) -> dict[str, np.ndarray]:
    """The least and the greatest of each series, among the runs with this law. Tsai's counts as Schoof's."""
    paths = sorted((study.data / "mismip_plus").glob("Ice1r_*.nc")) if study.data else []
    runs = [
        _participant(path)
        for path in paths
        if ("Weertman" in path.name) == (law == "weertman") and not any(map(path.name.count, LEFT_OUT))
    ]
    return {
        name: np.array([extreme([run[name] for run in runs], axis=0) for extreme in (np.nanmin, np.nanmax)])
        for name in (QUANTITIES if runs else ())
    }


def _retreats(study: Study, usual: Row, **free: Any) -> list[Row]:
    """Ice1r with the usual settings but for these, where None stands for any."""
    wanted = {name: value for name, value in (usual | free).items() if value is not None}
    return sorted(study.rows(phase="Ice1r", **wanted), key=lambda row: -row["resolution"])


def _tabulate_ice1r(study: Study, usual: Row) -> None:
    lines = []
    for law, title in LAWS.items():
        rows = _retreats(study, usual, law=law, model=None, shape=None)
        for row in sorted(rows, key=lambda row: row["model"] != "ssa"):
            cells = length(row["resolution"]) + ", triangles" * (row["shape"] == "triangle")
            figures = [fixed(row[name], 1 if name == "grounding_line" else 0) for name in QUANTITIES]
            lines.append([title, MODELS[row["model"]], cells, fixed(row["first_line"]), *figures])
        if rows and (band := participants(study, law)):
            figures = [span(band[name][:, -1], 1 if name == "grounding_line" else 0) for name in QUANTITIES]
            lines.append(
                [title, "Participants", "200 m to 1 km", span(band["grounding_line"][:, 0]), *figures]
            )
    study.table("ice1r", ["Law", "Model", "Cells", "Line at the start (km)", *QUANTITIES.values()], lines)


def _tabulate_series(study: Study, rows: dict[str, Row]) -> None:
    published: Any = None
    if study.data:
        path = study.data / "calving" / "mismip_plus_streamice.csv"
        published = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    lines, volume = [], "volume_above_flotation_m3"
    for name, row in list(rows.items())[1:]:
        change = row["volume_above_flotation"] - rows["spin-up"]["volume_above_flotation"]
        cells = [fixed(row["grounding_line"]), fixed(change, 0)]
        if published is not None:
            year = 200 if name.endswith("a") else 100
            last = published[(published["experiment"] == name) & (published["year"] == year)][0]
            theirs = last["grounding_line_m"] / 1e3, fixed((last[volume] - published[volume][0]) / 1e9, 0)
            cells = list(map(beside, cells, theirs))
        lines.append([name, *cells])
    study.table("series", ["After", "Grounding line (km)", "Change above flotation (km³)"], lines)


def _tabulate_choices(study: Study, usual: Row, schemes: tuple[str, ...]) -> None:
    def losses(**changes: Any) -> list[str]:
        return [fixed(row["loss"], 0) for row in _retreats(study, usual, **changes)[:2]]

    def errors(phase: str, scheme: str = "tapered") -> list[str]:
        return [span(100 * row["changes"]) for row in study.rows(subgrid_melt=scheme, phase=phase)]

    header = ["Loss at 4 km (km³)", "Loss at 2 km (km³)"]
    study.table(
        "steps", ["`time.tolerance` (m)", *header], ([each, *losses(tolerance=each)] for each in (0.1, 0.01))
    )
    study.table(
        "melt",
        ["`ocean.subgrid_melt`", *header],
        ([f"`{each}`", *losses(subgrid_melt=each)] for each in schemes),
    )
    lines = [[f"Melt, `{each}`", *errors("melt", each)] for each in schemes]
    lines.append(["Removal", *errors("removal")])
    study.table("unconfined", ["Forcing", "Error at 4 km (%)", "Error at 1 km (%)"], lines)
    names = {"removal": "Removal", "melt": "Melt of 50 m/a", "whole melt": "Melt of 400 m/a"}
    runs = {name: [row for row in study.rows(phase=key) if "change" in row] for key, name in names.items()}
    study.table(
        "retreating",
        ["Error (%)", *(length(row["resolution"]) for row in runs["Removal"])],
        ([name, *(fixed(100 * row["change"], 0) for row in rows)] for name, rows in runs.items()),
    )


def _draw(study: Study, rows: dict[str, Row], usual: Row) -> None:
    laws = [law for law in LAWS if _retreats(study, usual, law=law, model=None)]
    with study.figure("mismip-plus", (11, 2.4 + 3.2 * len(laws))) as figure:
        mosaic: Any = [["map", "map"], *([f"{law} loss", f"{law} line"] for law in laws)]
        axes = figure.subplot_mosaic(mosaic, height_ratios=[2] + [3.2] * len(laws))
        x, y = rows["spin-up"]["x"] / 1e3, rows["spin-up"]["y"] / 1e3
        speed = axes["map"].pcolormesh(
            x, y, rows["spin-up"]["u_surface"].T, cmap="magma_r", shading="gouraud"
        )
        figure.colorbar(speed, label="steady speed (m/a)")
        for name, dashes in (("spin-up", "solid"), ("Ice1r", "dashed")):
            axes["map"].contour(x, y, rows[name]["flotation"].T, [0], colors="tab:blue", linestyles=dashes)
        axes["map"].set(xlabel="x (km)", ylabel="y (km)", xlim=(300, 640))
        axes["map"].set_title("Grounding line when steady (solid) and after Ice1r (dashed)")
        for law in laws:
            loss, line = axes[f"{law} loss"], axes[f"{law} line"]
            if band := participants(study, law):
                loss.fill_between(YEARS, *band["loss"], color="0.87", label="participants")
                line.fill_between(YEARS, *band["grounding_line"], color="0.87")
            for row in _retreats(study, usual, law=law, model=None):
                style: Any = {
                    "color": {4000: "C0", 2000: "C1"}.get(row["resolution"], "C2"),
                    "linestyle": "-" if row["model"] == "ssa" else "--",
                }
                label = f"{MODELS[row['model']]}, {length(row['resolution'])}"
                loss.plot(row["years"], row["volumes"][0] - row["volumes"], label=label, **style)
                line.plot(row["years"], row["track"], **style)
            title = f"Ice1r under {LAWS[law]}'s law"
            loss.set(xlabel="year", ylabel="loss above flotation (km³)", title=title)
            line.set(xlabel="year", ylabel="grounding line on the axis (km)", title=title)
            loss.legend(fontsize="small")


def report(study: Study, rows: dict[str, Row], usual: Row, schemes: tuple[str, ...]) -> None:
    """`rows` has the spin-up and the four experiments on one mesh."""
    _draw(study, rows, usual)
    _tabulate_ice1r(study, usual)
    _tabulate_series(study, rows)
    if not study.quick:
        _tabulate_choices(study, usual, schemes)
