"""Turns the fields of a case into values at points. Serial, and free of the finite-element stack."""

from icefem.fields.distortion import metric_crs, warn_if_distorted
from icefem.fields.geometry import initial_geometry
from icefem.fields.history import History
from icefem.fields.masks import bind_within, sample_mask
from icefem.fields.placement import mesh_crs, pixel_size, raster_extent
from icefem.fields.points import Points, Quantity
from icefem.fields.sampler import Sampler, as_source, bind, is_local

__all__ = [
    "History",
    "Points",
    "Quantity",
    "Sampler",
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
