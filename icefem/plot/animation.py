"""animation.gif: the frames of flow.pvd, coloured by speed."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from icefem.io.atomic import replacing
from icefem.io.folder import ANIMATION, PICTURE_MARK
from icefem.io.records import Piece, Snapshot
from icefem.io.vtk import read_frame
from icefem.plot import maps, sections
from icefem.plot.frame_maps import on_own_mesh, top_of
from icefem.plot.results import Results
from icefem.plot.style import Scale, new_figure

_MOST_FRAMES = 60
_MILLISECONDS = 200


def animation(results: Results) -> Path:
    """Animate a flowline's section, or maps of surface speed and of the change in thickness."""
    numbers = list(results.frames)
    numbers = [
        numbers[index] for index in np.unique(np.linspace(0, len(numbers) - 1, _MOST_FRAMES).astype(int))
    ]
    pieces = (read_frame(results.folder, number) for number in numbers)
    titles = [results.title(results.frames[number]) for number in numbers]
    if results.is_flowline:
        first, *rest = _sections(results, list(pieces), titles)
    else:
        start = read_frame(results.folder, numbers[0])
        first, *rest = _maps([surface_state(results.state, piece, start) for piece in pieces], titles)
    durations = [_MILLISECONDS] * len(rest) + [6 * _MILLISECONDS]
    with replacing(results.folder / ANIMATION) as stream:
        first.save(
            stream, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, comment=PICTURE_MARK
        )
    return results.folder / ANIMATION


def surface_state(state: Snapshot, piece: Piece, first: Piece) -> Snapshot:
    """Give the top of a frame, with its speed and with the thickness of the `first`."""
    frame = on_own_mesh(piece, state)
    top, start = frame.fields, top_of(first, frame.points)["thickness"]
    fields = {"start": start, "speed": np.hypot(top["u_surface"], top["v_surface"]) * (top["thickness"] > 0)}
    if "flotation" in state.fields:  # Frames do not record it, but maps show the sea when it is present.
        fields["flotation"] = np.zeros(len(frame.points))
    return replace(frame, fields=top | fields)


def _picture(axes: Axes) -> Image.Image:
    canvas = axes.figure.canvas
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[attr-defined]


def _sections(results: Results, pieces: list[Piece], titles: list[str]) -> Iterator[Image.Image]:
    scale, final = sections.speed_scale(*pieces), sections.flowline_profile(results.state)
    heights = np.concatenate([piece.points @ [-results.tilt, 0, 1] for piece in pieces])
    low, high = (final.bed - results.tilt * final.x).min(), heights.max()
    for piece, title in zip(pieces, titles, strict=True):
        x, surface, thickness = sections.top_points(piece).T
        bed = np.minimum(np.interp(x, final.x, final.bed), surface)
        profile = replace(final, x=x, bed=bed, base=np.maximum(surface - thickness, bed), surface=surface)
        with new_figure(9, 4, title, dpi=100) as figure:
            axes = figure.subplots()
            sections.draw_section(axes, profile, piece, scale, tilt=results.tilt)
            axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
            picture = _picture(axes)
        yield picture


def _maps(states: list[Snapshot], titles: list[str]) -> Iterator[Image.Image]:
    speeds = Scale.of_speed("m/a", np.concatenate([state.fields["speed"] for state in states]))
    changes = Scale.of_change(
        "m", np.concatenate([state.fields["thickness"] - state.fields["start"] for state in states])
    )
    rows, columns, width, height = maps.map_grid(states[0], 2)
    for state, title in zip(states, titles, strict=True):
        thickness, start = state.fields["thickness"], state.fields["start"]
        with new_figure(width, height, title, dpi=85) as figure:
            left, right = figure.subplots(rows, columns)
            maps.draw_map(left, state, "Surface speed", state.fields["speed"], speeds)
            maps.draw_map(right, state, "Change in thickness", thickness - start, changes, thickness + start)
            picture = _picture(left)
        yield picture
