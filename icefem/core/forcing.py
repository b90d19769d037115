"""The ice that is gained and lost at the surface and the base."""

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.core.state import Span, State
from icefem.core.variables import SPEED, Declared, InputKey

KEYS = (
    InputKey("climate.smb", "m/year", variable="smb"),
    InputKey("ocean.melt", "m/year", variable="melt"),
    InputKey("ocean.fitted_melt", "m/year", only=(), is_initial=True),
    InputKey("ocean.sea_level", "m", only=("t",)),
)


def over_sea(state: State) -> Flags:
    """Find where the ocean can melt ice: over water that it reaches from the mesh's edge, if there is one."""
    glacier, ocean = state.glacier, state.glacier.settings.ocean
    if not ocean or ocean.melt_in_hollows or not glacier.footprint.nodes.anywhere(glacier.on_edge):
        return state.floating
    return glacier.footprint.edges.reachable(glacier.on_edge, state.floating)


def recent_years(state: State) -> Span:
    """Give the last year, or the last step if that was longer. In a run's first year, it is that year."""
    glacier, years = state.glacier, max(state.last_step, 1.0)
    if state.time - years < glacier.start_year:
        return (
            glacier.year_from(glacier.start_year) if years == 1 else glacier.span(glacier.start_year, years)
        )
    return glacier.span(state.time - years, years)


def _surface_balance(state: State, span: Span | None) -> Floats:
    """Barren land loses as much as the climate would add, since something keeps it bare.

    With no loss, the trickle over a divide would build glaciers there. Ice that has advanced keeps its
    winter's snow, if the summer takes more.
    """
    glacier, smb = state.glacier, state.input("climate.smb", span=span)
    barren = glacier.regions.barren & (smb > 0)
    is_season = bool(span and span.years < 1 - 1e-6)
    if glacier.regions.is_given and is_season and glacier.footprint.nodes.anywhere(barren & state.covered):
        barren &= ~state.covered | (state.input("climate.smb", span=recent_years(state)) >= 0)
    return np.where(barren, -smb, smb)


def _ocean_melt(state: State, span: Span | None) -> Floats:
    if ("ocean melt", span) not in state.cache:
        state.cache["ocean melt", span] = state.input("ocean.melt", span=span) + state.input(
            "ocean.fitted_melt"
        )
    return state.cache["ocean melt", span]


def offered_melt(state: State, span: Span | None) -> Floats:
    """Give the melt before the `tapered` scheme spares the nodes at the line. Under any other it is zero."""
    ocean = state.glacier.settings.ocean
    return np.maximum(_ocean_melt(state, span), 0) * bool(ocean and ocean.subgrid_melt == "tapered")


def forcing(state: State, span: Span | None = None) -> tuple[Floats, Floats]:
    """Give the surface mass balance and the basal melt, or their means over a span in the state's geometry.

    A process adds melt under grounded ice by owning `grounded_melt`. Collective.
    """
    if ("forcing", span) not in state.cache:
        glacier, ocean = state.glacier, state.glacier.settings.ocean
        smb, melt = _surface_balance(state, span), _ocean_melt(state, span)
        if ocean and glacier.footprint.nodes.anywhere(melt):
            melt = melt * state.grounding_line.melting(over_sea(state), ocean.subgrid_melt)
        if "grounded_melt" in glacier.owned:
            melt = melt + (state.during(span) if span else state)["grounded_melt"] * ~state.floating
        state.cache["forcing", span] = smb, melt
    return state.cache["forcing", span]


def net_source(state: State, span: Span | None = None) -> Floats:
    """Give the mass balance less the melt."""
    smb, melt = forcing(state, span)
    return smb - melt


def applied(state: State) -> tuple[Floats, Floats]:
    """Give the means of the `forcing` over the last step, or else its present values."""
    if "step_smb" not in state.fields:
        return forcing(state)
    return state["step_smb"], state["step_smb"] - state["step_source"]


VARIABLES = (
    Declared(
        *("smb", SPEED, "surface mass balance, as ice", "land_ice_surface_specific_mass_balance_rate"),
        derive=lambda state: applied(state)[0],
        in_table=True,
    ),
    Declared(
        *("basal_melt", SPEED, "basal melt, as ice", "land_ice_basal_melt_rate"),
        derive=lambda state: applied(state)[1] * (state.thickness > 0),
        in_table=True,
    ),
)
