"""A glacier's settings with one field replaced."""

import difflib
from typing import Any

from pydantic import ValidationError

from icefem.errors import InputError
from icefem.settings.base import Settings
from icefem.settings.boundary import Boundary, Prescribed
from icefem.settings.complaints import explain
from icefem.settings.glacier import Glacier

GEOMETRY = ("geometry.bed", "geometry.surface", "geometry.thickness")
_FIELDS = {
    "ice": ("rate_factor", "temperature", "enhancement"),
    "friction": ("coefficient", "coulomb"),
    "ocean": ("sea_level", "melt"),
    "climate": ("smb",),
    "heat": ("surface_temperature", "geothermal_flux", "inflow_temperature", "imposed_melt"),
    "calving": ("rate", "max_stress", "front_speed", "melt", "extent"),
    "prescribed": tuple(Prescribed.model_fields),
}
_REPLACES = {"rate_factor": "temperature", "temperature": "rate_factor", "coulomb": "kappa"}


def _fields(glacier: Glacier) -> list[str]:
    """The keys of the fields that this glacier has a use for."""
    unused = {"friction"} if glacier.friction.law == "no-slip" else set()
    return [
        *GEOMETRY,
        *(
            f"{table}.{name}"
            for table, names in _FIELDS.items()
            if getattr(glacier, table) and table not in unused
            for name in names
        ),
        *(
            f"boundaries.{boundary}.{name}"
            for boundary, table in glacier.boundaries.items()
            if isinstance(table, Boundary) and not table.condition
            for name in Prescribed.model_fields
            if name != "where"
        ),
    ]


def _changed[T: Settings](table: T, place: str, changes: dict[str, Any]) -> T:
    """Checked as a whole. What is not changed stays the same object, so that it need not be read again."""
    try:
        checked = type(table).model_validate(
            {**{name: getattr(table, name) for name in table.model_fields_set}, **changes}
        )
    except ValidationError as error:
        reason = explain(error, type(table))
        raise InputError(f"{place}{'.' if error.errors()[0]['loc'] else ': '}{reason}") from None
    return table.model_copy(update={name: getattr(checked, name) for name in changes})


def field_of(glacier: Glacier, key: str) -> Any:
    """What a key that `with_field` takes is set to."""
    place, _, name = key.rpartition(".")
    table = getattr(glacier, place) if place in _FIELDS else glacier.boundaries[place.partition(".")[2]]
    return getattr(table, name)


def with_field[T: Glacier](glacier: T, key: str, value: Any) -> T:
    """`key` is a case key, such as "climate.smb", other than the geometry's."""
    if key not in (known := _fields(glacier)):
        close = difflib.get_close_matches(str(key), known, n=1, cutoff=0.85)
        hint = f"Did you mean {close[0]}?" if close else f"Its fields are {', '.join(known)}."
        raise InputError(f"{key} is not a field of this glacier that can be replaced. {hint}")
    place, _, name = key.rpartition(".")
    changes = {name: value} | ({_REPLACES[name]: None} if name in _REPLACES else {})
    if place in _FIELDS:
        result = glacier.model_copy(update={place: _changed(getattr(glacier, place), place, changes)})
    else:
        boundary: Any = glacier.boundaries[label := place.removeprefix("boundaries.")]
        result = glacier.model_copy(
            update={"boundaries": glacier.boundaries | {label: _changed(boundary, place, changes)}}
        )
    return _changed(result, "glacier", {})
