"""A run's years as ISMIP's files: one for each variable, on a standard grid."""

import json
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import cftime
import netCDF4
import numpy as np

import icefem
from icefem.arrays import Floats
from icefem.case.ismip_grid import Grid, choose_grid, shared_areas
from icefem.case.provenance import stored_inputs
from icefem.data.crs import turning
from icefem.data.interpolation import nodal_areas
from icefem.data.units import YEAR
from icefem.errors import InputError
from icefem.io.atomic import replacing, writing
from icefem.io.folder import EXPORT, ISMIP, STATE, protect, remove
from icefem.io.state import grid_mapping, read_state
from icefem.io.years import CHANGES, change_files, changes, read_record, year_ends

type Fields = Callable[[str], Floats]
"""This gives a record's field by its name."""

_EPOCH, _FIRST_GREGORIAN = "days since 1850-01-01 00:00:00", 1583
_FILL = netCDF4.default_fillvals["f4"]


@dataclass(frozen=True)
class _Variable:
    """A flux is the change over a year in what `nodal` gives. A state is that at the year's end."""

    units: str
    long_name: str
    standard_name: str
    nodal: Callable[[Fields], Floats]
    over: str | None = None
    """A map is the mean over the "mesh" or the "ice" in each cell, and missing without any. By default it is
    the mean over the whole cell."""

    @property
    def is_flux(self) -> bool:
        return self.units in ("kg m-2 s-1", "kg s-1") or self.standard_name.startswith("tendency")


def _variables(density: float, protocol: int) -> tuple[dict[str, _Variable], dict[str, _Variable]]:
    """Give the maps and the totals. A loss is negative, but the flux out over the grounding line is not."""

    def field(name: str, factor: float = 1.0) -> Callable[[Fields], Floats]:
        return lambda fields: factor * fields(name).astype(float)

    def total(sign: int, *names: str) -> Callable[[Fields], Floats]:
        return lambda fields: (
            sign * density / YEAR * np.sum([fields(f"step_total_{name}") for name in names], axis=0)
        )

    def floating(fields: Fields) -> Floats:
        return fields("ice_fraction") - fields("grounded_fraction")

    def flux(words: str, standard: str, nodal: Callable[[Fields], Floats]) -> _Variable:
        return _Variable("kg m-2 s-1", words, standard, nodal)

    basal, tendency = "land_ice_basal_specific_mass_balance_flux", "tendency_of_land_ice_mass_due_to_"
    by_calving = "land_ice_specific_mass_flux_due_to_calving"
    maps = {
        "lithk": _Variable("m", "Ice thickness", "land_ice_thickness", field("thickness")),
        "orog": _Variable("m", "Surface elevation", "surface_altitude", field("surface"), "mesh"),
        "base": _Variable("m", "Elevation of the ice's base", "", field("base"), "mesh"),
        "topg": _Variable("m", "Bed elevation", "bedrock_altitude", field("bed"), "mesh"),
        "strbasemag": _Variable("Pa", "Basal drag", "land_ice_basal_drag", field("basal_drag"), "ice"),
        "sftgif": _Variable("1", "Ice cover", "land_ice_area_fraction", field("ice_fraction")),
        "sftgrf": _Variable(
            "1", "Grounded cover", "grounded_ice_sheet_area_fraction", field("grounded_fraction")
        ),
        "sftflf": _Variable("1", "Floating cover", "floating_ice_shelf_area_fraction", floating),
        "dlithkdt": _Variable(
            "m s-1", "Thickening", "tendency_of_land_ice_thickness", field("thickness", 1 / YEAR)
        ),
        "acabf": flux("Surface mass balance", "land_ice_surface_specific_mass_balance_flux", total(1, "smb")),
        "libmassbfgr": flux("Basal mass balance of grounded ice", basal, total(-1, "grounded_melt")),
        "libmassbffl": flux("Basal mass balance of floating ice", basal, total(-1, "floating_melt")),
        "licalvf": flux("Calving", by_calving, total(-1, "calved")),
        "lifmassbf": flux(
            "Calving and frontal melt",
            f"{by_calving}_and_ice_front_melting",
            total(-1, "calved", "frontal_melt"),
        )
        if protocol == 6
        else flux("Frontal melt", "", total(-1, "frontal_melt")),
        "ligroundf": flux("Flux across the grounding line", "", total(1, "discharge")),
    }
    for short, level, words in (
        ("mean", "mean", "vertical_mean"),
        ("surf", "surface", "surface"),
        ("base", "basal", "basal"),
    ):
        for axis in "xy":
            about = f"{level.capitalize()} velocity along {axis}", f"land_ice_{words}_{axis}_velocity"
            maps[f"{axis}vel{short}"] = _Variable("m s-1", *about, field(f"{axis}_{level}", 1 / YEAR), "ice")
    totals = {
        "lim": _Variable("kg", "Mass of the ice", "land_ice_mass", field("thickness", density)),
        "limnsw": _Variable(
            "kg",
            "Mass above flotation",
            "land_ice_mass_not_displacing_sea_water",
            field("above_flotation", density),
        ),
        "iareagr": _Variable("m2", "Grounded area", "grounded_ice_sheet_area", field("grounded_fraction")),
        "iareafl": _Variable("m2", "Floating area", "floating_ice_shelf_area", floating),
    }
    causes = {
        "acabf": "surface_mass_balance",
        "libmassbfgr": "basal_mass_balance",
        "libmassbffl": "basal_mass_balance",
        "licalvf": "calving",
    }
    for name in *causes, "lifmassbf", "ligroundf":
        standard = tendency + causes[name] if name in causes else ""
        totals[f"tend{name}"] = _Variable(
            "kg s-1", f"{maps[name].long_name}, in all", standard, maps[name].nodal
        )
    if protocol == 6:
        standard, both = (
            totals.pop("tendlibmassbfgr").standard_name,
            total(-1, "grounded_melt", "floating_melt"),
        )
        totals["tendlibmassbf"] = _Variable("kg s-1", "Basal mass balance, in all", standard, both)
    return maps, totals


class _Years:
    """The records of a folder, on a grid. Their mesh may have changed."""

    def __init__(self, folder: Path, crs: str | None, grid: Grid) -> None:
        self._ends, self._crs, self._grid = year_ends(folder), crs, grid
        self.years = [year for year in sorted(self._ends) if year + 1 in self._ends]
        if not self.years:
            raise InputError(
                f"{folder} has no maps of a whole year. Run a case that has an [ocean], on a map, through a "
                "calendar year at least. If it lasts over 300 years, set output.yearly_maps = true."
            )
        self._meshes: list[tuple[Floats, tuple[Any, ...]]] = []
        self._changes = {
            path: int(read_record(path, CHANGES)) for end in self._ends.values() for path, _ in end
        }
        self._sides = {
            each: change_files(folder, each)
            for each in changes(folder)
            if each <= max(self._changes.values())
        }
        paths = [*self._changes, *(path for sides in self._sides.values() for path in sides)]
        self._geometry = {path: self._geometry_of(path) for path in paths}
        self.areas: Floats = np.max([grid.areas, *(each[0].sum(axis=1) for _, each in self._meshes)], axis=0)
        """Each cell's true area. The mesh samples the map's scale at its nodes, and may find a trace more."""

    def _geometry_of(self, path: Path) -> tuple[Any, ...]:
        """Give the shared areas, the nodes' own, and the turn from the mesh's axes to the grid's."""
        points = read_record(path, "points")
        if not (found := [each for known, each in self._meshes if np.array_equal(known, points)]):
            cells, scale = read_record(path, "cells"), read_record(path, "scale")
            shared = shared_areas(self._grid, points, cells, self._crs, scale)
            found = [
                (
                    shared,
                    scale * nodal_areas(points, cells),
                    np.exp(-1j * turning(self._grid.crs, self._crs, points)),
                )
            ]
            self._meshes.append((points, found[0]))
        return found[0]

    def _amounts(self, path: Path, variable: _Variable, *, is_total: bool) -> Floats:
        """Give a record's integral over each cell, and the area of which that is to be the mean."""
        shared, areas, turn = self._geometry[path]

        def fields(name: str) -> Floats:
            if name[:2] not in ("x_", "y_"):
                return read_record(path, name)
            velocity = turn * (read_record(path, f"u{name[1:]}") + 1j * read_record(path, f"v{name[1:]}"))
            return velocity.real if name[0] == "x" else velocity.imag

        values = variable.nodal(fields)
        if is_total:
            return np.array([[areas @ values], [1.0]])
        weights = fields("ice_fraction") if variable.over == "ice" else np.ones(len(values))
        return np.array([shared @ (weights * values), shared @ weights if variable.over else self.areas])

    def __call__(self, variable: _Variable, *, is_total: bool) -> Iterator[Floats]:
        def in_cells(path: Path) -> Floats:
            return self._amounts(path, variable, is_total=is_total)

        @lru_cache(maxsize=3)
        def moved(count: int) -> Any:
            """The first changes of mesh have moved the running totals among the cells, which is no flux."""
            if not (count and variable.is_flux):
                return 0
            old, new = map(in_cells, list(self._sides.values())[count - 1])
            return moved(count - 1) + (new - old) * [[1], [0]]

        @lru_cache(maxsize=3)
        def amounts(path: Path) -> Floats:
            return in_cells(path) - moved(sum(change <= self._changes[path] for change in self._sides))

        def at(year: int) -> Floats:
            return np.sum([weight * amounts(path) for path, weight in self._ends[year]], axis=0)

        for year in self.years:
            earlier = at(year)[0] if variable.is_flux else 0
            amount, area = at(year + 1)
            values = np.where(area > 0, (amount - earlier) / np.where(area > 0, area, 1), _FILL)
            yield np.clip(values, 0, 1) if variable.units == "1" else values


def _add(dataset: Any, name: str, kind: str, dimensions: tuple[str, ...], values: Any, **about: Any) -> None:
    added = dataset.createVariable(name, kind, dimensions, zlib=len(dimensions) > 1)
    added.setncatts(about)
    added[...] = values


def _add_time(dataset: Any, years: list[int], *, is_flux: bool) -> None:
    """A state is dated at the start of the next year, and a flux at midyear."""
    calendar = "standard" if years[0] >= _FIRST_GREGORIAN else "proleptic_gregorian"

    def days(later: int, month: int) -> Floats:
        dates = [cftime.datetime(year + later, month, 1, calendar=calendar) for year in years]
        return cftime.date2num(dates, _EPOCH)

    dataset.createDimension("time", None)
    about = {"units": _EPOCH, "calendar": calendar, "standard_name": "time", "long_name": "time", "axis": "T"}
    bounds = {"bounds": "time_bnds"} if is_flux else {}
    _add(dataset, "time", "f8", ("time",), days(0, 7) if is_flux else days(1, 1), **about, **bounds)
    if is_flux:
        dataset.createDimension("bnds", 2)
        _add(dataset, "time_bnds", "f8", ("time", "bnds"), np.column_stack([days(0, 1), days(1, 1)]))


def _add_grid(dataset: Any, grid: Grid, areas: Floats) -> dict[str, str]:
    """Give the attributes by which a variable refers to it."""
    for name, axis in ("x", grid.x), ("y", grid.y):
        dataset.createDimension(name, len(axis))
        about = {"standard_name": f"projection_{name}_coordinate", "long_name": name, "axis": name.upper()}
        _add(dataset, name, "f8", (name,), axis, units="m", **about)
    about = {"standard_name": "cell_area", "long_name": "true area of each cell", "units": "m2"}
    place = {"grid_mapping": "crs"} if grid.crs else {}
    _add(dataset, "cell_area", "f4", ("y", "x"), areas.reshape(len(grid.y), -1), **about, **place)
    if grid.crs:
        _add(
            dataset, "crs", "i4", (), 0, **grid_mapping(grid.crs, np.array([[grid.x.mean(), grid.y.mean()]]))
        )
    return place | {"cell_measures": "area: cell_area"}


def _write(
    path: Path, name: str, variable: _Variable, records: _Years, grid: Grid | None, about: dict
) -> None:
    # HDF5 needs file locks, which some clusters' folders lack.
    with tempfile.TemporaryDirectory() as scratch, replacing(path) as stream:
        with netCDF4.Dataset(draft := Path(scratch, path.name), "w") as dataset:
            dataset.setncatts(about)
            _add_time(dataset, records.years, is_flux=variable.is_flux)
            attributes = _add_grid(dataset, grid, records.areas) if grid else {}
            attributes |= {
                key: text
                for key in ("units", "long_name", "standard_name")
                if (text := getattr(variable, key))
            }
            added = dataset.createVariable(
                name,
                "f4",
                ("time", "y", "x") if grid else ("time",),
                zlib=True,
                complevel=1,
                fill_value=_FILL,
            )
            added.setncatts(attributes | {"cell_methods": f"time: {'mean' if variable.is_flux else 'point'}"})
            for index, values in enumerate(records(variable, is_total=grid is None)):
                added[index] = values.reshape(added.shape[1:])
        stream.write(draft.read_bytes())


def export_ismip(
    folder: Path,
    target: Path | None,
    resolution: float | None,
    *,
    name: str | None = None,
    protocol: int = 6,
    attributes: Mapping[str, str] | None = None,
) -> list[Path]:
    """Write each variable's years. `name` is the part of a file's name after the ice sheet's."""
    state = read_state(folder / STATE)
    if state.points.shape[1] == 1:
        raise InputError(f"{folder} holds a flowline, which has no maps. Its totals are in timeseries.csv.")
    name = name or "GROUP_icefem_" + re.sub(r"[^A-Za-z0-9]+", "-", folder.resolve().name)
    if not re.fullmatch(r"[A-Za-z0-9.-]+(_[A-Za-z0-9.-]+){2,}", name):
        raise InputError(
            f"--name must join a group, a model and an experiment with underscores, unlike {name!r}."
        )
    grid = choose_grid(state.points, state.cells, state.crs, resolution)
    records, place = _Years(folder, state.crs, grid), target or folder / EXPORT / ISMIP
    maps, totals = _variables(json.loads(state.case)["ice"]["density"], protocol)
    sheet = "GrIS" if (grid.standard, protocol) == ("GIS", 7) else grid.standard or "regional"
    span = f"_{records.years[0]:04d}-{records.years[-1]:04d}" * (protocol == 7)
    paths = {key: place / f"{key}_{sheet}_{name}{span}.nc" for key in maps | totals}
    protect(paths.values(), inputs := stored_inputs(state, folder))
    if target is None:
        remove(sorted(place.glob("*.nc")), inputs)
    with writing(place):
        place.mkdir(parents=True, exist_ok=True)
    about = {"Conventions": "CF-1.8", "title": "Maps of an ice-flow run, for ISMIP", "source": "icefem"}
    about |= dict(zip(("group", "model"), name.split("_"), strict=False)) | {"crs": str(grid.crs).lower()}
    about |= {"history": f"Written by icefem {icefem.__version__}", **(attributes or {})}
    for key, path in paths.items():
        _write(path, key, (maps | totals)[key], records, grid if key in maps else None, about)
    return list(paths.values())
