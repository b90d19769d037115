"""NetCDF files, by the CF conventions and the usual departures from them. Values are read when asked for."""

import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.readers import cf_axes, ugrid
from icefem.fields.readers.classic import declared_length
from icefem.fields.readers.packing import unpack
from icefem.fields.readers.raster import Raster
from icefem.fields.readers.text import is_gzipped, read_bytes
from icefem.fields.units import as_described
from icefem.settings.field import Source


def read_netcdf(path: Path, source: Source, mesh_crs: str | None = None) -> Raster:
    """One variable of a NetCDF file."""
    content = read_bytes(path) if is_gzipped(path) else None
    _check_whole(path, content)
    opened: Callable[[], AbstractContextManager[Any]]
    opened = partial(_opened, path, content)
    with opened() as dataset:
        variable = dataset[_variable_name(dataset, path, source.variable)]
        axes = cf_axes.coordinates(dataset, variable)
        if nodes := ugrid.node_coordinates(dataset, variable):
            roles = [cf_axes.role(each) for each in nodes[:2]]
            axes.pop("y", None)
            axes |= zip(map(str, roles) if set(roles) == {"x", "y"} else "xy", nodes, strict=False)
        x, y, time = (axes.get(role) for role in "xyt")
        if all(axis is None or axis.size == 1 for axis in (x, y)):  # One cell or station stands for all.
            x = y = None
        system = source.crs if y is not None else None
        if x is not None and y is not None and not system:
            x, y, system = cf_axes.find_place(dataset, variable, x, y, source, mesh_crs)
        scattered = x is not None and y is not None and (x.ndim > 1 or x.dims == y.dims)
        space = list(dict.fromkeys(name for axis in (y, x) if axis is not None for name in axis.dims))
        fixed = _other_dimensions(variable, [*space, *(time.dims if time is not None else ())], path, source)
        if x is None and y is not None:
            raise InputError(f"{variable.name} in {path} has a coordinate for y, but none for x")
        positions = [
            None if axis is None else cf_axes.positions(axis, space, system, source) for axis in (x, y)
        ]
        times, bounds = cf_axes.times_of(dataset, time, path)
        if times is not None and bounds is not None and not source.hold and _is_instant(variable, time):
            # Only the outermost bounds count, as the reach of the series.
            bounds = np.where((bounds == bounds.min()) | (bounds == bounds.max()), bounds, times[:, None])
        name, units = variable.name, source.units if source.units is not None else _units(variable)
        triangles = ugrid.triangles(dataset, variable, nodes[0].size, path) if nodes and scattered else None
        time_dimensions = time.dims if time is not None else ()

    def read(index: int, rows: slice, columns: slice) -> Floats:
        window = dict(zip(space, (rows, columns), strict=True)) if len(space) == 2 and not scattered else {}
        with opened() as dataset:
            part = dataset[name].variable.isel({**fixed, **window, **dict.fromkeys(time_dimensions, index)})
            values = unpack(part.load().transpose(*space), source.nodata)
        return values if window else values.reshape(1, -1)

    return Raster(positions[0], positions[1], read, units, system, scattered, times, bounds, triangles)


def _is_instant(variable: Any, time: Any) -> bool:
    methods = str(variable.attrs.get("cell_methods", ""))
    return any(f"{name}: point" in methods for name in ("time", time.name))


def read_layers(path: Path, source: Source) -> tuple[str, Floats] | None:
    """If a variable has one further dimension: the kind of its vertical coordinate, and its positions."""
    content = read_bytes(path) if is_gzipped(path) else None
    _check_whole(path, content)
    with _opened(path, content) as dataset:
        variable = dataset[_variable_name(dataset, path, source.variable)]
        axes = [
            *cf_axes.coordinates(dataset, variable).values(),
            *(ugrid.node_coordinates(dataset, variable) or ()),
        ]
        known = {name for axis in axes for name in axis.dims}
        others = [name for name in variable.dims if name not in known and variable.sizes[name] > 1]
        if len(others) != 1:
            return None
        if others[0] not in dataset.variables:
            raise InputError(
                f"{variable.name} in {path} varies along {others[0]}, which has no coordinate to give the "
                "layers' positions. Set band to take one of them, from 1."
            )
        return cf_axes.vertical(dataset[others[0]], path, source)


@contextmanager
def _opened(path: Path, content: bytes | None) -> Iterator[Any]:
    import netCDF4
    import xarray

    try:
        with netCDF4.Dataset(path, memory=content) as file:
            yield xarray.open_dataset(xarray.backends.NetCDF4DataStore(file), decode_cf=False, cache=False)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"cannot read {path} as NetCDF: {getattr(error, 'strerror', None) or error}"
        ) from error


def _check_whole(path: Path, content: bytes | None) -> None:
    with io.BytesIO(content) if content else path.open("rb") as stream:
        if stream.read(3) != b"CDF":
            return
        size, _ = stream.seek(0, io.SEEK_END), stream.seek(0)
        try:
            needed = declared_length(stream)
        except (EOFError, IndexError, OSError, OverflowError, ValueError):
            raise InputError(f"{path} is cut short or damaged: its header cannot be read") from None
    if size < needed:
        raise InputError(f"{path} is cut short: it has {size:,} bytes, and its values need {needed:,}")


def _units(variable: Any) -> str | None:
    units = str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()
    names = (str(variable.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    return as_described(units, *names) if units else None


def _variable_name(dataset: Any, path: Path, wanted: str | None) -> str:
    auxiliary = {
        name
        for variable in dataset.variables.values()
        for key in ("bounds", "coordinates", "climatology")
        for name in str(variable.attrs.get(key, "")).split()
    }
    numeric = [name for name, variable in dataset.data_vars.items() if variable.dtype.kind in "iuf"]
    fields = [
        name
        for name in numeric
        if dataset[name].ndim and name not in auxiliary and not cf_axes.role(dataset[name])
    ]
    if wanted is None:
        found = fields
    else:
        found = [name for name in numeric if name == wanted] or [
            name
            for name in numeric
            if wanted.lower() in (name.lower(), dataset[name].attrs.get("standard_name"))
        ]
    if len(found) != 1:
        problem = "does not hold just one variable" if wanted is None else f"has no one variable {wanted!r}"
        raise InputError(f"{path} {problem}. Set variable to one of: {', '.join(fields)}.")
    return found[0]


def _other_dimensions(variable: Any, known: list[str], path: Path, source: Source) -> dict[str, int]:
    others = [name for name in variable.dims if name not in known]
    long = [name for name in others if variable.sizes[name] > 1]
    if not variable.size:
        raise InputError(f"{variable.name} in {path} is empty")
    if len(long) > 1 or (long and not 0 < (source.band or 0) <= variable.sizes[long[0]]):
        sizes = " and ".join(f"{name} ({variable.sizes[name]})" for name in long)
        hint = " Set band to a position along it, from 1." if len(long) == 1 else ""
        raise InputError(
            f"{variable.name} in {path} varies along {sizes}, with no coordinate for x, y or time.{hint}"
        )
    if not long and (source.band or 1) > 1:
        raise InputError(f"{variable.name} in {path} has no further dimension for band to choose from")
    return {name: (source.band or 1) - 1 if name in long else 0 for name in others}
