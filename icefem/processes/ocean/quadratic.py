"""ISMIP6's local and non-local laws (Jourdain et al. 2020), with a correction for each basin."""

from typing import Any, Self

import numpy as np

from icefem import data
from icefem.arrays import Floats
from icefem.core.input_field import Input
from icefem.core.process import Update
from icefem.core.state import State
from icefem.core.variables import NOT_NEGATIVE, Declared, InputKey
from icefem.data.units import GIGATONNE, WATER_DENSITY
from icefem.errors import InputError, warn
from icefem.processes.ocean.shelves import ShelfMelt, as_full, samples, shelf_areas
from icefem.settings.case import Case

TABLE = "ocean.quadratic"
_WARMING_TO_MELT = (1028 * 3974 / (918 * 3.34e5)) ** 2
"""This is (K^-2) from the protocol's own densities, heat capacity and latent heat, to which gamma was fitted.
It gives metres of fresh water."""
_MEDIANS = {True: 11075.0, False: 14477.0}
_FARTHEST, _HALVINGS = 20.0, 40
"""A correction is sought within so many kelvin."""
_A_DIFFERENCE = "above the freezing point, from -10 to 40 K", lambda kelvin: (kelvin > -10) & (kelvin < 40)


def _by_basin(state: State, values: Floats) -> Floats:
    """Sum the last axis over each region, and last over the nodes that lie in none. Collective."""
    return state.glacier.regions.sums(values, with_rest=True)


class QuadraticMelt(ShelfMelt):
    forcing = (f"{TABLE}.thermal_forcing",)

    def __init__(self, case: Case) -> None:
        super().__init__()
        assert case.ocean is not None and case.ocean.quadratic is not None
        self._settings, self._density = case.ocean.quadratic, case.ice.density
        self.inputs = (
            InputKey(self.forcing[0], "K", rule=_A_DIFFERENCE, label="ocean forcing"),
            InputKey(f"{TABLE}.gamma", "m/year", _MEDIANS[self._settings.local], rule=NOT_NEGATIVE),
            InputKey(f"{TABLE}.correction", "K"),
        )
        self.owns += (
            Declared("thermal_forcing", "K", "ocean's warmth at the ice base", derive=self._under_shelves),
            Declared("thermal_correction", "K", "correction to the thermal forcing", derive=self._correction),
        )
        self._fitted: Floats | None = None
        """Each basin's correction."""

    def _under_shelves(self, state: State) -> Floats:
        return as_full(state).input(self.forcing[0]) * (state.floating & (state.thickness > 0))

    def _correction(self, state: State) -> Floats:
        if self._fitted is None:
            return state.input(f"{TABLE}.correction")
        return self._fitted[state.glacier.regions.labels]

    def _law(self, state: State, forcing: Floats, areas: Floats | None) -> Floats:
        scale = state.input(f"{TABLE}.gamma") * _WARMING_TO_MELT * WATER_DENSITY / self._density
        if areas is None:
            return scale * np.maximum(forcing, 0) ** 2
        means = _by_basin(state, areas * forcing) / np.maximum(_by_basin(state, areas), 1e-300)
        return scale * forcing * np.abs(means[:, state.glacier.regions.labels])

    def rates(self, state: State, *forcing: Floats) -> Floats:
        areas = None if self._settings.local else shelf_areas(state)
        return self._law(state, forcing[0] + self._correction(state), areas)

    def _observed(self, state: State, areas: Floats) -> Floats:
        """Give the melt of each basin (m^3 of ice a year), or of all together. NaN asks for no correction."""
        total, names = self._settings.observed_total, state.glacier.regions.names
        if total is None:
            # A map of the melt has no values off the shelves.
            glacier, quantity = (
                state.glacier,
                data.Quantity(f"{TABLE}.observed_melt", "m/year", self._density),
            )
            given: Any = self._settings.observed_melt
            observed = Input.within(glacier, given, areas > 0, quantity)
            return _by_basin(state, areas * observed(state))
        if isinstance(total, dict) and (others := total.keys() - {*names}):
            raise InputError(
                f"{TABLE}.observed_total has {min(others)!r}, which is no region. "
                f"They are {', '.join(names)}."
            )
        listed = (
            [*(total.get(name, np.nan) for name in names), np.nan] if isinstance(total, dict) else [total]
        )
        return np.array(listed) * GIGATONNE / self._density

    def take_over(self, earlier: Self) -> None:
        self._fitted = earlier._fitted

    def start(self, state: State) -> Update:
        settings, glacier = self._settings, state.glacier
        self.description = "shelf melt", f"the {'' if settings.local else 'non-'}local quadratic law"
        if self._fitted is not None or (settings.observed_melt is None and settings.observed_total is None):
            return Update()
        state = state.during(glacier.year_from(state.time))
        areas, labels = shelf_areas(state), glacier.regions.labels
        forcing = np.vstack([rows for (rows,) in samples(as_full(state), self.forcing)])
        wanted, sizes = self._observed(state, areas), _by_basin(state, areas)

        def melt(corrections: Floats) -> Floats:
            corrected = forcing + np.broadcast_to(corrections, sizes.shape)[labels]
            found = _by_basin(
                state, areas * self._law(state, corrected, None if settings.local else areas).mean(0)
            )
            return found if len(wanted) > 1 else found.sum(keepdims=True)

        # Where the local law cannot freeze as was observed, this finds the warmest water that melts nothing.
        low, high = np.full(len(wanted), -_FARTHEST), np.full(len(wanted), _FARTHEST)
        reachable = np.maximum(wanted, 0) if settings.local else wanted
        for _ in range(_HALVINGS):
            exceeds = melt(middle := (low + high) / 2) > reachable
            low, high = np.where(exceeds, low, middle), np.where(exceeds, middle, high)
        is_fitted = (sizes > 0) & np.isfinite(wanted)
        if not is_fitted.any():
            raise InputError(f"{TABLE}: the first ice has no shelf whose melt was observed.")
        self._fitted = np.where(is_fitted, low, 0)
        if np.abs(self._fitted).max() > 0.99 * _FARTHEST:
            raise InputError(f"{TABLE}: no correction gives the observed melt. Check its units, and gamma.")
        if (is_fitted & (wanted < reachable)).any() and glacier.comm.rank == 0:
            warn(f"{TABLE}: a basin gains ice by freezing, which the local law cannot give. It gets no melt.")
        span = " to ".join(f"{end(self._fitted[is_fitted]):+.2f}" for end in (min, max))
        self.description = "shelf melt", f"{self.description[1]}, corrected by {span} K"
        return Update()

    def summary(self, state: State) -> dict[str, Any]:
        if self._fitted is None:
            return {}
        return {
            "thermal_correction": dict(zip(state.glacier.regions.names, self._fitted.tolist(), strict=False))
        }

    def as_calibrated(self) -> dict[str, str | None]:
        keys = {"observed_melt": None, "observed_total": None, "correction": "thermal_correction"}
        return {} if self._fitted is None else {f"{TABLE}.{key}": name for key, name in keys.items()}
