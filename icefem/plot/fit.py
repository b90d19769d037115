"""fit.png and l_curve.png: how an inversion compares with its observations."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from icefem.arrays import Floats
from icefem.io.folder import FIT_PICTURE, L_CURVE_PICTURE
from icefem.io.records import Snapshot
from icefem.plot import maps, style
from icefem.plot.style import Scale, length_unit, new_figure, save

type Compared = tuple[Floats, Floats, Floats]
"""The places of the velocity observations, their values, and the model's."""

_TITLES = {
    "friction_coefficient": "Friction coefficient",
    "rate_factor": "Rate factor",
    "thickness": "Thickness",
}
_UNITS = {"friction_coefficient": "in the law's units", "rate_factor": "Pa^-n a^-1", "thickness": "m"}


def draw_fit(
    folder: Path, state: Snapshot, compared: Compared, controls: list[str], history: Mapping[str, Floats]
) -> Path:
    count, is_map = 4 + len(controls), state.points.shape[1] == 2
    rows, columns, width, height = (
        maps.map_grid(state, count) if is_map else (count - 1, 1, 9, 2.3 * count - 2)
    )
    title = f"Fit: {history['misfit'][-1]:.4g} m/a rms, from {history['misfit'][0]:.5g}"
    with new_figure(width + 0.5 * columns, height, title, dpi=100) as figure:
        panels = list(figure.subplots(rows, columns, squeeze=False).flat)
        rest = (_on_map if is_map else _along_line)(panels, state, compared, controls)
        rest[0].semilogy(history["iteration"], history["misfit"], color=style.ACCENT)
        rest[0].set(title="Convergence", xlabel="iteration", ylabel="rms misfit (m/a)")
        _plain_numbers(rest[0].yaxis)
        if is_map:
            rest[0].set_box_aspect(min(maps.aspect(state), 1))
        for unused in rest[1:]:
            unused.set_axis_off()
        return save(figure, folder / FIT_PICTURE)


def _plain_numbers(*logarithmic: Axis) -> None:
    for axis in logarithmic:
        low, high = axis.get_view_interval()
        ticks = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))
        axis.set_major_locator(ticks if high > 4 * low else MaxNLocator(5))
        axis.set_major_formatter("{x:.7g}")
        axis.set_minor_locator(NullLocator())


def _where_it_acts(state: Snapshot, name: str) -> Floats:
    ice = (state.fields["thickness"] > 0) & (state.fields[name] > 0)
    grounded = state.fields.get("flotation", 1) >= 0
    return np.where(ice & (grounded | (name != "friction_coefficient")), 1.0, 0.0)


def _on_map(panels: list[Axes], state: Snapshot, compared: Compared, controls: list[str]) -> list[Axes]:
    places, observed, modelled = compared
    observed, modelled = np.linalg.norm(observed, axis=1), np.linalg.norm(modelled, axis=1)
    speeds, nowhere = Scale.of_speed("m/a", observed), np.zeros(len(state.points))
    misses = Scale.of_change("m/a", np.quantile(np.abs(modelled - observed), [0.99]), style.CHANGE.reversed())
    extent, cell = np.ptp(state.points, axis=0), np.median(np.ptp(state.points[state.cells], axis=1))
    size = np.clip(420 * cell / extent.max(), 0.8, 14) ** 2
    for axes, title, values, scale in (
        (panels[0], "Observed speed", observed, speeds),
        (panels[2], "Modelled less observed", modelled - observed, misses),
    ):
        maps.draw_map(axes, state, title, nowhere, scale, nowhere)
        x, y = places.T / length_unit(state.points)[0]
        limits = axes.axis()
        axes.scatter(
            x,
            y,
            size,
            np.clip(values, scale.low, scale.high),
            marker="s",
            cmap=scale.colours,
            norm=scale.norm,
            linewidths=0,
            zorder=2,
        )
        axes.axis(limits)
    maps.draw_map(
        panels[1],
        state,
        "Modelled speed",
        np.hypot(state.fields["u_surface"], state.fields["v_surface"]),
        speeds,
    )
    for axes, name in zip(panels[3:], controls, strict=False):
        acts, values = _where_it_acts(state, name), state.fields[name]
        low, high = np.quantile(values[acts > 0], [0.005, 0.995])
        scale = Scale.spanning(
            _UNITS[name], style.THICKNESS if name == "thickness" else style.HEIGHT, np.array([low, high])
        )
        if name != "thickness" and high > 10 * low:
            scale = Scale(scale.label, scale.colours, low, high, True)
        maps.draw_map(axes, state, _TITLES[name], values, scale, acts)
    return panels[3 + len(controls) :]


def _along_line(panels: list[Axes], state: Snapshot, compared: Compared, controls: list[str]) -> list[Axes]:
    (places, observed, modelled), (unit, name) = compared, length_unit(state.points)
    order = np.argsort(state.points[:, 0])
    x, at = state.points[order, 0] / unit, places[:, 0] / unit
    signed = np.abs if observed.min() >= 0 else np.asarray
    panels[0].plot(at, observed, ".", color=style.INK, label="observed")
    panels[0].plot(x, signed(state.fields["u_surface"][order]), color=style.ACCENT, label="modelled")
    panels[0].set(title="Surface velocity", ylabel="m/a")
    panels[0].legend()
    panels[1].plot(at, modelled - observed, ".", color=style.INK)
    panels[1].set(title="Modelled less observed", ylabel="m/a")
    for axes, control in zip(panels[2:], controls, strict=False):
        axes.plot(
            x,
            np.where(_where_it_acts(state, control), state.fields[control], np.nan)[order],
            color=style.ACCENT,
        )
        axes.set(title=_TITLES[control], ylabel=_UNITS[control])
    for axes in panels[: 2 + len(controls)]:
        axes.set(xlabel=f"x ({name})", xlim=(x[0], x[-1]))
    return panels[2 + len(controls) :]


def draw_l_curve(folder: Path, curve: Mapping[str, Floats]) -> Path:
    with new_figure(6, 4.5, "L-curve") as figure:
        axes = figure.subplots()
        axes.loglog(curve["roughness"], curve["misfit"], "o-", color=style.ACCENT)
        places = np.column_stack([curve["roughness"], curve["misfit"]])
        logs = np.log(np.maximum(places, 1e-300))
        spread, labelled = logs / np.maximum(np.ptp(logs, axis=0), 1e-9), np.full(2, np.inf)
        for strength, (x, y), spot in zip(curve["strength"][::-1], places[::-1], spread[::-1], strict=True):
            if np.linalg.norm(spot - labelled) > 0.07:  # Clear of the last label.
                axes.annotate(f"{strength:.3g}", (x, y), (5, 5), textcoords="offset points")
                labelled = spot
        _plain_numbers(axes.xaxis, axes.yaxis)
        axes.set(title="Labelled by strength", xlabel="roughness", ylabel="rms misfit (m/a)")
        return save(figure, folder / L_CURVE_PICTURE)
