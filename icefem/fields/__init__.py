"""Turns the fields of a case into values at points. Serial, and free of the finite-element stack."""

from icefem.fields.crs import metric_crs
from icefem.fields.geometry import initial_geometry, mesh_crs, raster_extent
from icefem.fields.history import History
from icefem.fields.points import Points, Quantity
from icefem.fields.sampler import Sampler, bind, is_local

__all__ = [
    "History",
    "Points",
    "Quantity",
    "Sampler",
    "bind",
    "initial_geometry",
    "is_local",
    "mesh_crs",
    "metric_crs",
    "raster_extent",
]
