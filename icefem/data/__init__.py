"""Turns the fields of a case into values at points. Serial, and free of the finite-element stack."""

from icefem.data.binding import as_source, bind, bind_within, is_local, sample_mask
from icefem.data.crs import metric_crs, warn_if_distorted
from icefem.data.geometry import initial_geometry
from icefem.data.history import History
from icefem.data.placement import mesh_crs, pixel_size, raster_extent
from icefem.data.points import Points, Quantity, Sharing
from icefem.data.sampler import Sampler

__all__ = [
    "History",
    "Points",
    "Quantity",
    "Sampler",
    "Sharing",
    "as_source",
    "bind",
    "bind_within",
    "initial_geometry",
    "is_local",
    "mesh_crs",
    "metric_crs",
    "pixel_size",
    "raster_extent",
    "sample_mask",
    "warn_if_distorted",
]
