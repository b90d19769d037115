"""Warnings of fields that seem to be in other units than they are read in."""

import re
import warnings
from typing import Any

import numpy as np

from icefem import fields
from icefem.arrays import Floats
from icefem.errors import InputWarning
from icefem.fields.units import WATER_DENSITY, may_be_water
from icefem.formula import OF_HEAT
from icefem.glacier.inputs import Inputs
from icefem.mesh.footprint import Footprint
from icefem.parallel import Comm, largest
from icefem.settings.glacier import Glacier

_TYPICAL_STRESS = 1e5
_MOST_BALANCE = 30.0
"""No glacier gains or loses this much a year, as a mean over its area (m)."""


def warn_of_slips(
    glacier: Glacier,
    footprint: Footprint,
    inputs: Inputs,
    values: dict[str, Any],
    rate_factor: Floats,
    key: str = "",
) -> None:
    """Of any field, or only this key's. Collective."""
    for message in (
        *_per_second(glacier, footprint.comm, inputs, values, rate_factor),
        *_in_millimetres(glacier, footprint, inputs, values),
        *_of_water(glacier, inputs),
    ):
        if message.startswith(key) and footprint.comm.rank == 0:
            warnings.warn(message, InputWarning, stacklevel=2)


def _per_second(
    glacier: Glacier, comm: Comm, inputs: Inputs, values: dict[str, Any], rate_factor: Floats
) -> list[str]:
    softest = largest(comm, rate_factor)
    thawed = values | dict.fromkeys(OF_HEAT, np.zeros(len(rate_factor)))
    weakest = -largest(comm, -inputs.friction(thawed)[0])
    fastest = largest(comm, np.abs(inputs.smb(values)))
    suspects = {
        f"ice.rate_factor = {softest:.3g}": softest * _TYPICAL_STRESS**glacier.ice.glen_exponent < 1e-6,
        f"friction.coefficient = {weakest:.3g}": weakest * 1e-4**inputs.exponent > _TYPICAL_STRESS,
        f"climate.smb = {fastest:.3g}": 0 < fastest < 1e-6,
    }
    return [
        f"{setting} looks like an SI value, but bare numbers are in metres, years and pascals. "
        'Give { value = ..., units = "..." } to have it converted.'
        for setting, suspect in suspects.items()
        if suspect
    ]


def _in_millimetres(
    glacier: Glacier, footprint: Footprint, inputs: Inputs, values: dict[str, Any]
) -> list[str]:
    """One year of a series may be near balance, so its first few count."""
    source, time = fields.as_source(glacier.climate.smb), dict(glacier).get("time")
    if source.units is not None:
        return []
    size, years = np.abs(inputs.smb(values)), min(time.end - values["t"], 5) if time else 0
    if "t" in inputs.smb.uses and years > 0 and source.value is None:
        size = np.abs(inputs.smb.over(values, years, years, fields.History.extremes)).max(axis=1)
    weights = (values["thickness"] > 0) + 1e-12
    mean = footprint.integral(weights * size) / footprint.integral(weights)
    message = (
        f"climate.smb averages up to {mean:.3g} m of ice a year in size, which looks like millimetres. "
        'If it is, set units = "mm w.e./a", and if not, units = "m ice/a".'
    )
    return [message] if mean > _MOST_BALANCE else []


def _of_water(glacier: Glacier, inputs: Inputs) -> list[str]:
    """A case that says m/a means ice, as its bare numbers do. Files and millimetres may mean water."""
    ocean, messages = glacier.ocean, []
    for key, spec, field in (
        ("climate.smb", glacier.climate.smb, inputs.smb),
        ("ocean.melt", ocean.melt if ocean else 0.0, inputs.melt),
    ):
        units = field.units
        if (
            units
            and may_be_water(units)
            and (fields.as_source(spec).units is None or re.match("[mc]m", units))
        ):
            messages.append(
                f"{key} is in {units!r}, which is taken as ice but may be water equivalent, "
                f'{WATER_DENSITY / glacier.ice.density - 1:.0%} more. Set units = "{units} w.e." '
                f'or units = "{units} ice".'
            )
    return messages
