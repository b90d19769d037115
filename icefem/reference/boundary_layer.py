"""Schoof's (2007) boundary-layer theory of a marine ice sheet that slides by the law C u^m.

Inland, drag alone balances the driving stress. The membrane stress enters only as a condition on the flux at
the grounding line. Model B is the well-known flux formula. Model A asks instead that the inland profile
stretch at the shelf's rate there, which keeps the accumulation and the bed slope in the condition.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from icefem.arrays import Floats
from icefem.errors import InputError, SolveError
from icefem.reference.marine import MarineIceSheet, SteadyCurve, SteadyState


def boundary_layer_flux(sheet: MarineIceSheet, rate_factor: float, thickness: ArrayLike) -> Floats:
    """Model B's flux (m^2/a) through a grounding line where the ice has this thickness."""
    thickness, m = np.asarray(thickness, dtype=float), sheet.friction_exponent
    stretching = rate_factor * sheet.shelf_stress(thickness) ** sheet.glen_exponent
    return (stretching * sheet.weight * thickness ** (m + 3) / sheet.friction_coefficient) ** (1 / (m + 1))


def boundary_layer_states(
    sheet: MarineIceSheet, rate_factor: float, *, model: Literal["A", "B"] = "B"
) -> list[SteadyState]:
    """Every steady state of the theory, from the divide outwards, with the outer solution as its profile."""
    if model not in ("A", "B"):
        raise InputError(f"model must be 'A' or 'B', but is {model!r}")

    def log_rate_factor(x: float) -> Floats:
        thickness, flux = sheet.flotation_thickness(x), sheet.accumulation * x
        if model == "B":
            return (sheet.friction_exponent + 1) * np.log(flux / boundary_layer_flux(sheet, 1.0, thickness))
        stretching = (sheet.accumulation - flux / thickness * outer_slope(sheet, x, thickness)) / thickness
        # Where the inland profile is in compression, no ice is stiff enough.
        return np.log(np.maximum(stretching, 1e-100) / sheet.shelf_stress(thickness) ** sheet.glen_exponent)

    return [
        SteadyState(sheet, rate_factor, position, stable, outer_profile(sheet, position))
        for position, stable in SteadyCurve(sheet, log_rate_factor).roots(rate_factor)
    ]


def outer_slope(sheet: MarineIceSheet, x: ArrayLike, thickness: Floats) -> Floats:
    """dH/dx where drag balances the driving stress and the flux carries off all the accumulation."""
    x = np.asarray(x, dtype=float)
    drag = (
        sheet.friction_coefficient * (sheet.accumulation * np.abs(x) / thickness) ** sheet.friction_exponent
    )
    return -drag / (sheet.weight * thickness) - (sheet.bed(x + 0.5) - sheet.bed(x - 0.5))


def outer_profile(sheet: MarineIceSheet, grounding_line: float) -> CubicSpline:
    """The inland thickness as a function of x, integrated from flotation back to the divide."""
    x = grounding_line * np.sin(np.linspace(np.pi / 2, 0, 1000)) ** 2
    solution = solve_ivp(
        lambda position, thickness: outer_slope(sheet, position, thickness),
        (grounding_line, 0),
        [float(sheet.flotation_thickness(grounding_line))],
        t_eval=x,
        rtol=1e-9,
    )
    if not solution.success:
        raise SolveError(f"no inland profile ends at x = {grounding_line:g} m: {solution.message}")
    return CubicSpline(x[::-1], solution.y[0, ::-1])
