"""A run's results on a regular grid, for QGIS and xarray."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray

from icefem.arrays import Floats
from icefem.case.provenance import stored_inputs
from icefem.data.interpolation import interpolator
from icefem.errors import InputError
from icefem.io.atomic import replacing, writing
from icefem.io.folder import EXPORT, FRAMES_GRID, STATE, STATE_GRID, exports, protect, remove
from icefem.io.records import Snapshot
from icefem.io.state import grid_mapping, read_state
from icefem.io.vtk import frame_times, read_frame
from icefem.plot.frame_maps import on_own_mesh

_MOST_VALUES = 5e8
"""All the maps of one file may hold so many values."""
_IN_FRAMES = ("thickness", "surface", "u_surface", "v_surface", "speed")


def export(folder: Path, target: Path | None, resolution: float | None, *, frames: bool) -> list[Path]:
    """Write the last state as GeoTIFF and NetCDF, and if asked every frame as NetCDF. Returns the files."""
    state = read_state(folder / STATE)
    if state.points.shape[1] == 1:
        raise InputError(f"{folder} holds a flowline, which has no maps. Its profiles are in surface.csv.")
    times = frame_times(folder) if frames else {}
    if frames and not times:
        raise InputError(f"{folder} has no flow.pvd, and so no frames.")
    fields = _with_speed(state.outputs)
    grid = _Grid(state, resolution, max(len(fields), len(times) * len(_IN_FRAMES)))
    maps = {name: grid.sample(values) for name, values in fields.items()}
    inputs, place = stored_inputs(state, folder), target or folder / EXPORT
    names = [*(f"{name}.tif" for name in maps), STATE_GRID, *[FRAMES_GRID] * frames]
    protect((place / name for name in names), inputs)
    series: dict[str, list[Floats]] = {name: [] for name in _IN_FRAMES}
    for number in times:
        frame = on_own_mesh(read_frame(folder, number), state)
        top, sample = (
            _with_speed(frame.fields),
            grid.sample if frame.points is state.points else grid.sampler(frame),
        )
        # A frame shows bare ground as a thin layer.
        top["surface"] = np.where(top["thickness"] > 0, top["surface"], np.nan)
        for name, layers in series.items():
            layers.append(sample(top[name]))
    if target is None:
        remove(exports(place), inputs)
    target = place
    with writing(target):
        target.mkdir(parents=True, exist_ok=True)
    written = [grid.write_geotiff(target / f"{name}.tif", name, values) for name, values in maps.items()]
    written.append(grid.write_netcdf(target / STATE_GRID, maps, np.array(state.time)))
    if times:
        stacks = {name: np.array(layers) for name, layers in series.items()}
        written.append(grid.write_netcdf(target / FRAMES_GRID, stacks, np.array(list(times.values()))))
    return written


def _with_speed(fields: dict[str, Floats]) -> dict[str, Floats]:
    return fields | {"speed": np.hypot(fields["u_surface"], fields["v_surface"])}


def _axes(state: Snapshot, resolution: float | None) -> list[tuple[float, float, int]]:
    """Give the first pixel's centre, the spacing and the count. A regular grid keeps its nodes."""
    low, extent = state.points.min(axis=0), np.ptp(state.points, axis=0)
    if resolution is None:
        corners = state.points[state.cells]
        sides = np.abs(corners - np.roll(corners, 1, axis=1)).reshape(-1, 2)
        steps = sides.max(axis=0)
        places = (state.points - low) / steps
        if np.allclose(places, places.round(), rtol=0, atol=1e-6):
            return list(zip(low, steps, (extent / steps).round().astype(int) + 1, strict=True))
        resolution = float(f"{np.median(np.linalg.norm(sides, axis=1)) / 2:.1g}")
    first, last = np.floor(low / resolution), np.ceil((low + extent) / resolution)
    return [
        ((one + 0.5) * resolution, resolution, int(other - one))
        for one, other in zip(first, last, strict=True)
    ]


class _Grid:
    """Values are linear on the mesh's cells, and NaN outside it. `maps` is how many one file will hold."""

    def __init__(self, state: Snapshot, resolution: float | None, maps: int) -> None:
        if resolution is not None and not 0 < resolution < np.ptp(state.points, axis=0).min():
            raise InputError(
                f"--resolution must be a length in metres that the mesh has room for, not {resolution}."
            )
        self._state, self._axes = state, _axes(state, resolution)
        if (pixels := float(self._axes[0][2]) * self._axes[1][2]) * max(maps, 25) > _MOST_VALUES:
            raise InputError(f"The maps would have {pixels:.3g} pixels each. Give a coarser --resolution.")
        self._x, self._y = (first + step * np.arange(count) for first, step, count in self._axes)
        self.sample = self.sampler(state)
        self._about = state.attributes | {
            "speed": {"units": "m year-1", "long_name": "horizontal speed of the surface"}
        }

    def sampler(self, state: Snapshot) -> Callable[[Floats], Any]:
        """Give the function that makes a map from a field on a state's mesh."""
        centre, targets = state.points.mean(axis=0), np.stack(np.meshgrid(self._x, self._y), axis=-1)
        linear = interpolator(state.points - centre, state.cells, targets.reshape(-1, 2) - centre, gaps=True)
        return lambda values: linear(values).reshape(len(self._y), -1).astype(np.float32)

    def write_geotiff(self, path: Path, name: str, values: Floats) -> Path:
        (left, width, columns), (_, height, rows) = self._axes
        corner = rasterio.Affine(width, 0, left - width / 2, 0, -height, self._y[-1] + height / 2)
        layout = {"width": columns, "height": rows, "count": 1, "dtype": "float32", "compress": "deflate"}
        with rasterio.MemoryFile() as memory, replacing(path) as stream:
            with memory.open(
                driver="GTiff", crs=self._state.crs, transform=corner, nodata=np.nan, **layout
            ) as image:
                image.write(values[::-1], 1)
                image.units, image.descriptions = (
                    [self._about[name].get(key, "")] for key in ("units", "long_name")
                )
                image.update_tags(model_year=repr(self._state.time))
            stream.write(memory.read())
        return path

    def write_netcdf(self, path: Path, maps: dict[str, Floats], years: Floats) -> Path:
        crs, dimensions = self._state.crs, ("time", "y", "x")[1 - years.ndim :]
        place = {"grid_mapping": "crs"} if crs else {}
        coordinates: dict[str, Any] = {
            name: (
                name,
                axis,
                {"units": "m", "axis": name.upper(), "standard_name": f"projection_{name}_coordinate"},
            )
            for name, axis in (("x", self._x), ("y", self._y))
        }
        coordinates["time"] = (dimensions[:-2], years, {"units": "year", "long_name": "model time"})
        variables: dict[str, Any] = {
            name: (dimensions, values, self._about[name] | place) for name, values in maps.items()
        }
        if crs:
            variables["crs"] = ((), np.int32(0), grid_mapping(crs, self._state.points))
        about = {"Conventions": "CF-1.11", "title": "Maps of an ice-flow run", "source": "icefem"}
        encoding = {name: {"zlib": True} for name in maps} | {
            name: {"_FillValue": None} for name in coordinates
        }
        # HDF5 needs file locks, which some clusters' folders lack.
        with tempfile.TemporaryDirectory() as scratch, replacing(path) as stream:
            xarray.Dataset(variables, coordinates, about).to_netcdf(
                Path(scratch, "maps.nc"), encoding=encoding
            )
            stream.write(Path(scratch, "maps.nc").read_bytes())
        return path
