"""Put the fields of ISSM's Pine Island model, a MATLAB file, on a grid of 500 m in a NetCDF file."""

from pathlib import Path

import netCDF4
import numpy as np
import xarray
from matplotlib.tri import LinearTriInterpolator, Triangulation

DATA = Path(__file__).parent / "data"
FIELDS = {
    "geometry": ["surface", "thickness"],
    "inversion": ["vx_obs", "vy_obs"],
    "mask": ["ice_levelset", "ocean_levelset"],
    "smb": ["mass_balance"],
}

with netCDF4.Dataset(DATA / "pine_island.mat") as file:  # MATLAB's format 7.3 is HDF5.
    mesh = Triangulation(file["md/mesh/x"][0], file["md/mesh/y"][0], file["md/mesh/elements"][:].T - 1)
    nodal = {name: file[f"md/{group}/{name}"][0] for group, names in FIELDS.items() for name in names}

x, y = (500 * np.arange(axis.min() // 500, axis.max() // 500 + 2) for axis in (mesh.x, mesh.y))
grids = {
    name: (("y", "x"), LinearTriInterpolator(mesh, values)(*np.meshgrid(x, y)).filled(np.nan))
    for name, values in nodal.items()
}
xarray.Dataset(grids, {"x": x, "y": y}, {"crs": "EPSG:3031"}).to_netcdf(DATA / "pine_island.nc")
