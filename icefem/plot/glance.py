"""overview.png: a run at one glance."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes

from icefem.io.folder import OVERVIEW
from icefem.io.records import Snapshot
from icefem.plot import maps, sections
from icefem.plot.results import Results
from icefem.plot.style import new_figure, save, stacked


def overview(folder: Path) -> Path:
    """Draw overview.png from the results in a folder, and return its path."""
    results = Results(folder)
    return _flowline(results) if results.is_flowline else _map_plane(results)


def _flowline(results: Results) -> Path:
    heated = results.last if results.last and "temperature" in results.last.fields else None
    with new_figure(11, 9.6 if heated else 6.8, results.title()) as figure:
        upper, *middle, lower = stacked(figure, 1.7, 1.2 if heated else 0, 1)
        if heated:
            sections.draw_temperature(middle[0].subplots(), results, heated)
        sections.draw_flowline(upper.subplots(), results)
        curves = lower.subplots(1, 3 if results.volumes else 2)
        sections.draw_speeds(curves[0], results.state)
        sections.draw_thicknesses(curves[1], results)
        if results.volumes:
            sections.draw_volume(curves[2], *results.volumes, flowline=True)
        return save(figure, results.folder / OVERVIEW)


def _map_plane(results: Results) -> Path:
    drawings: list[Callable[[Axes, Snapshot], None]] = [maps.draw_speed, maps.draw_thickness]
    if "homologous_base" in results.state.fields:
        drawings.append(maps.draw_basal_temperature)
    rows, columns, width, height = maps.map_grid(results.state, len(drawings))
    strip = 2.0 if results.volumes else 0.0
    with new_figure(width, height + strip, results.title()) as figure:
        upper, *lower = stacked(figure, height - 0.4, strip)
        for draw, axes in zip(drawings, upper.subplots(rows, columns), strict=True):
            draw(axes, results.state)
        if results.volumes:
            sections.draw_volume(lower[0].subplots(), *results.volumes, flowline=False)
        return save(figure, results.folder / OVERVIEW)
