"""The numbers that a NetCDF variable stores, as values."""

from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.fields.gaps import is_value, mark_gaps


def unpack(variable: Any, nodata: float | None, usual_gaps: bool = True) -> Floats:
    """Stored numbers as values. xarray's own decoding ignores valid ranges and default fill values."""
    import netCDF4

    attributes, stored = variable.attrs, np.asarray(variable.values)
    kind = stored.dtype.str[1:]

    def numbers(values: Any) -> Floats:
        array = np.array(values, dtype=float)
        unsigned = str(attributes.get("_Unsigned", "")).lower() == "true" and kind[0] == "i"
        return np.where(array < 0, array + 256.0**stored.itemsize, array) if unsigned else array

    values = numbers(stored)
    default: Any = netCDF4.default_fillvals[kind] if stored.itemsize > 1 else []
    missing = np.zeros(values.shape, dtype=bool)
    for marker in np.append(
        numbers(attributes.get("_FillValue", default)), numbers(attributes.get("missing_value", []))
    ):
        missing |= is_value(values, marker)
    if nodata is not None:
        missing |= is_value(values, nodata)
    unpacked = values * float(attributes.get("scale_factor", 1)) + float(attributes.get("add_offset", 0))

    valid = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    for limit, beyond in zip(valid if len(valid) == 2 else (), (np.less, np.greater), strict=False):
        if limit is not None:
            # CF wants the range in the packed type. One in another type is meant for the unpacked values.
            packed = kind[0] == "f" or np.asarray(limit).dtype.kind != "f"
            missing |= beyond(values, numbers(limit)) if packed else beyond(unpacked, limit)
    unpacked = np.where(missing, np.nan, unpacked)
    return mark_gaps(unpacked, nodata) if usual_gaps else unpacked
