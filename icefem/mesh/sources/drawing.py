"""The shapes in the file of an outline or a flowline, and their way onto the mesh's map."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields import crs
from icefem.fields.readers.selection import example
from icefem.fields.readers.text import expecting
from icefem.mesh.sources.listed_points import read_points
from icefem.mesh.sources.shapes import Layer, could_be_degrees, read_layers
from icefem.settings.mesh import Drawing

_FORMATS = (
    "Outlines and flowlines are read from shapefiles, GeoPackages and GeoJSON, zipped or not, and from text "
    "tables such as CSV."
)
_LONGEST_EDGE = 1e3
"""A longer edge is divided before it is projected, since it is straight only on its own map (m)."""
_DEGREE = 111e3


@dataclass(frozen=True)
class Sketch:
    """A file's shapes, before they are projected."""

    path: Path
    layers: list[Layer]
    """Each has single geometries in two dimensions, and at least one."""
    is_text: bool

    @property
    def place(self) -> tuple[str, Floats] | None:
        """A coordinate system, and points in it, if the file has one."""
        layer = next((layer for layer in self.layers if layer.crs), None)
        if layer is None or layer.crs is None:
            return None
        return layer.crs, shapely.get_coordinates(_densified(layer))

    @property
    def choice(self) -> str:
        """How to choose among its features, as a sentence, if there is a way."""
        key = f'layer = "{self.layers[0].name}"' if self.layers[1:] else None
        key = key or next(filter(None, (example(layer.attributes) for layer in self.layers)), None)
        return f' Choose as in {{ file = "{self.path.name}", {key} }}.' if key else ""

    def shapes(self, target: str | None) -> list[Any]:
        """In a projection. Those that have none are taken to be in it."""
        shapes = []
        for layer in self.layers:
            parts = layer.shapes
            if layer.crs and target and crs.parse(layer.crs) != crs.parse(target):
                parts = shapely.transform(
                    _densified(layer), lambda xy, at=layer: crs.transform(xy, at.crs, target)
                )
            if not np.isfinite(shapely.get_coordinates(parts)).all():
                raise InputError(f"{self.path} has coordinates that do not fit the mesh's projection.")
            shapes.extend(parts)
        return shapes


def read_sketch(given: Path | Drawing) -> Sketch:
    drawing = given if isinstance(given, Drawing) else Drawing(file=given)
    path = drawing.file
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    with expecting(_FORMATS):
        found = read_layers(drawing)
        for key in ("axis_columns", "axis_units", "decimal") if found is not None else ("layer",):
            if getattr(drawing, key) is not None:
                raise InputError(
                    f"{key} does not apply to {path}, which is {'not ' * bool(found)}a text table."
                )
        layers = [read_points(drawing)] if found is None else found
    tidy = []
    for layer in layers:
        parts, system = (
            shapely.get_parts(shapely.get_parts(shapely.force_2d(layer.shapes))),
            drawing.crs or layer.crs,
        )
        parts = parts[~shapely.is_empty(parts)]
        if not np.isfinite(shapely.get_coordinates(parts)).all():
            raise InputError(f"{path} has coordinates that are not finite.")
        try:
            in_degrees = crs.is_geographic(system)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if in_degrees and not could_be_degrees(parts):
            raise InputError(f"{path} claims to be in longitude and latitude, but its coordinates are not.")
        if len(parts):
            tidy.append(Layer(layer.name, parts, system, layer.attributes))
    return Sketch(path, tidy, found is None)


def _densified(layer: Layer) -> Any:
    if not crs.is_geographic(layer.crs):
        longest = max(
            _LONGEST_EDGE / crs.metres_per_unit(layer.crs), shapely.length(layer.shapes).sum() / 1e6
        )
        return shapely.segmentize(layer.shapes, longest)
    return np.array([_along_degrees(shape) for shape in layer.shapes], dtype=object)


def _along_degrees(shape: Any) -> Any:
    """An edge takes the short way over the date line, unless it is the side of a band round the globe."""
    if isinstance(shape, shapely.Polygon):
        shell, *holes = (_along_degrees(ring).coords for ring in shapely.get_rings(shape))
        return shapely.Polygon(shell, holes)
    points = shapely.get_coordinates(shape)
    if len(points) < 2:
        return shape
    is_band = len(np.unique(points[:, 0] % 360)) == 1
    steps = np.diff(points[:, 0])
    turns = 0 if is_band else np.append(0, np.cumsum(np.where(np.abs(steps) > 180, np.round(steps / 360), 0)))
    unwrapped = np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])
    dense = shapely.get_coordinates(shapely.linestrings(unwrapped).segmentize(_LONGEST_EDGE / _DEGREE))
    dense[-1] = points[-1]  # Ends that met must still meet.
    return shapely.linestrings(dense)
