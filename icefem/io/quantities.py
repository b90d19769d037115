"""The units and descriptions of the fields in result files."""

from typing import NamedTuple


class Quantity(NamedTuple):
    units: str
    """As UDUNITS spells them. Its year is icefem's, to the second."""
    long_name: str
    standard_name: str | None = None
    """From the CF standard name table, where that has one."""


_SPEED = "m year-1"
THAWED = -1e-3
"""A base counts as thawed above this homologous_base (°C)."""

QUANTITIES = {
    "bed": Quantity("m", "bed elevation", "bedrock_altitude"),
    "base": Quantity("m", "elevation of the ice base"),
    "surface": Quantity("m", "surface elevation", "surface_altitude"),
    "thickness": Quantity("m", "ice thickness", "land_ice_thickness"),
    "flotation": Quantity("m", "thickness above flotation"),
    "u_surface": Quantity(_SPEED, "surface velocity along x", "land_ice_surface_x_velocity"),
    "v_surface": Quantity(_SPEED, "surface velocity along y", "land_ice_surface_y_velocity"),
    "w_surface": Quantity(_SPEED, "upward surface velocity", "land_ice_surface_upward_velocity"),
    "u_basal": Quantity(_SPEED, "basal velocity along x", "land_ice_basal_x_velocity"),
    "v_basal": Quantity(_SPEED, "basal velocity along y", "land_ice_basal_y_velocity"),
    "u_mean": Quantity(_SPEED, "depth-averaged velocity along x", "land_ice_vertical_mean_x_velocity"),
    "v_mean": Quantity(_SPEED, "depth-averaged velocity along y", "land_ice_vertical_mean_y_velocity"),
    "step_rate": Quantity(_SPEED, "thickness change over the last step", "tendency_of_land_ice_thickness"),
    "step_source": Quantity(_SPEED, "surface mass balance less basal melt over the last step"),
    "step_bend": Quantity("m year-2", "change a year in step_rate less step_source"),
    "step_window": Quantity(
        "1", "1 inside the part that was solved, plus 2 over open water that needs no wall"
    ),
    "step_heave": Quantity("m", "weight of the ice less the pressure on its base, as sea water"),
    "step_front": Quantity("m", "distance from the open sea, within a few cells of a front"),
    "step_u": Quantity(_SPEED, "surface velocity along x in the last step"),
    "step_v": Quantity(_SPEED, "surface velocity along y in the last step"),
    "friction_coefficient": Quantity("", "fitted friction coefficient, in metres, years and pascals"),
    "rate_factor": Quantity("", "fitted rate factor, in years and pascals"),
    "temperature_base": Quantity("degC", "basal temperature", "land_ice_basal_temperature"),
    "homologous_base": Quantity("K", "basal temperature less the melting point"),
    "basal_melt": Quantity(_SPEED, "basal melt, as ice", "land_ice_basal_melt_rate"),
    "basal_water": Quantity("m", "water stored at the bed"),
    "step_melt": Quantity(_SPEED, "what the heat melted at the bed in the last step, as ice"),
    "step_enthalpy": Quantity("K", "enthalpy above that of melting, over the heat capacity"),
    "temperature": Quantity("degC", "temperature", "land_ice_temperature"),
    "water_content": Quantity("1", "share of water by mass"),
    "velocity": Quantity(_SPEED, "velocity"),
    "speed": Quantity(_SPEED, "speed"),
    "pressure": Quantity("Pa", "pressure"),
    "shear_stress": Quantity("Pa", "vertical shear stress"),
}

MAPPED = (
    *("bed", "base", "surface", "thickness", "flotation", "speed"),
    *("u_surface", "v_surface", "w_surface", "u_basal", "v_basal", "u_mean", "v_mean"),
    *("friction_coefficient", "rate_factor", "temperature_base", "homologous_base", "basal_melt"),
)
"""The fields that are exported as maps."""
