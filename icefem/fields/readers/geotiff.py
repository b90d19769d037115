"""GeoTIFF files, read a window at a time."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields import crs
from icefem.fields.gaps import mark_gaps
from icefem.fields.readers.raster import Raster
from icefem.fields.readers.text import is_gzipped
from icefem.fields.units import as_described
from icefem.settings.field import Source

MAX_ROTATED_PIXELS = 4_000_000
"""A rotated grid is read whole, as scattered points."""


def read_geotiff(path: Path, source: Source) -> Raster:
    """One band of a GeoTIFF."""
    with _opened(path) as image:
        bands, (height, width), affine, band = image.count, image.shape, image.transform, source.band or 1
        if affine.is_identity:
            raise InputError(f"{path} is a plain image: it does not say where its pixels lie")
        if (source.band is None and bands > 1) or band > bands:
            raise InputError(f"{path} has {bands} band(s). Set band to one of them, counted from 1.")
        system = source.crs or (crs.shorten(image.crs.to_wkt()) if image.crs else None)
        factor, offset = image.scales[band - 1], image.offsets[band - 1]
        units = source.units if source.units is not None else _units(image, band)

    def read(time: int, rows: slice, columns: slice) -> Floats:
        with _opened(path) as image:
            packed = image.read(
                band, window=(rows.indices(height)[:2], columns.indices(width)[:2]), masked=True
            )
        return mark_gaps(packed.astype(float).filled(np.nan), source.nodata) * factor + offset

    # GDAL's transform refers to pixel corners, also in files whose values are marked as points.
    across, down = np.arange(width) + 0.5, np.arange(height) + 0.5
    scale = crs.axis_scale(source.axis_units, system)
    if not affine.b and not affine.d:
        x, y = affine.c + affine.a * across, affine.f + affine.e * down
        return Raster(x * scale, y * scale, read, units, system)
    if width * height > MAX_ROTATED_PIXELS:
        raise InputError(
            f"{path} is rotated and has over {MAX_ROTATED_PIXELS:,} pixels. Warp it to north-up."
        )
    x = (affine.c + affine.a * across + affine.b * down[:, None]).ravel()
    y = (affine.f + affine.d * across + affine.e * down[:, None]).ravel()
    return Raster(x * scale, y * scale, lambda *at: read(*at).reshape(1, -1), units, system, scattered=True)


def _units(image: Any, band: int) -> str | None:
    """The band's own, or else those in its tags or the file's."""
    tags = {key.lower(): value for each in (image.tags(), image.tags(band)) for key, value in each.items()}
    units = (image.units[band - 1] or tags.get("units") or tags.get("unit") or "").strip()
    described = f"{tags.get('long_name', '')} {image.descriptions[band - 1] or ''}"
    return as_described(units, tags.get("standard_name", ""), described) if units else None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import rasterio

    name = f"/vsigzip/{path.resolve()}" if is_gzipped(path) else path
    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO"),
            rasterio.open(name, driver="GTiff") as image,
        ):
            yield image
    except (rasterio.errors.RasterioError, OSError) as error:
        raise InputError(f"cannot read {path} as GeoTIFF: {error.__cause__ or error}") from error
