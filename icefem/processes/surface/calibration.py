"""Tune the degree-day model of each region to its observed balance, on the glacier's first surface.

The melt factor meets the mean. If it would leave the range that glaciers are known to have, the temperature
makes up the rest. A series also fixes the precipitation: more snow needs more melt, and the two together make
the balance vary more from year to year. So the model is given the observed standard deviation.
Least squares would make it too insensitive, since the climate's own errors weaken the correlation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from icefem import data
from icefem.arrays import Flags, Floats, Indices
from icefem.core.input_field import Input
from icefem.core.inputs import require
from icefem.core.state import State
from icefem.data.dated import MOST_BALANCE, Dated, read_dated
from icefem.data.observed import observe
from icefem.data.units import WATER_DENSITY
from icefem.errors import InputError, warn
from icefem.parallel import from_root, on_root
from icefem.processes.surface.climate import TABLE, ClimateRecord
from icefem.processes.surface.degree_day import DegreeDayModel, Tuning, Weather
from icefem.settings.climate import Calibration, DegreeDay

_KEY = f"{TABLE}.calibrate"
_MELT_FACTORS, _PRECIPITATION_FACTORS, _MOST_BIAS = (1.5, 17.0), (0.1, 10.0), 15.0
"""These are the bounds of OGGM (Maussion et al. 2019)."""
_BAND = 50.0
"""A profile is followed in bands of this height (m), as WGMS gives them."""
_FEWEST_YEARS = 10
"""A shorter series says too little about how the balance varies."""

_PLAUSIBLE = (
    f'within {MOST_BALANCE:g} m a year (set units if it is in others, such as "mm w.e./a")',
    lambda rate: np.abs(rate) < MOST_BALANCE,
)

type Observed = dict[tuple[float, float], float]
"""The mean balance (m w.e./a) between each two times."""


@dataclass(frozen=True)
class Calibrated:
    tuning: Tuning
    """Its fields have a value for each region."""
    report: dict[str, Any]
    """Each region's parameters and misfit, for the summary."""
    observed: dict[str, Any]
    """All that was observed of each region, for the pictures."""


class _Glacier:
    """One region's ice, with each observed span's weather at the `kept` nodes. Every method is collective."""

    def __init__(
        self, state: State, model: DegreeDayModel, ice: Flags, kept: Indices, weather: list[list[Weather]]
    ) -> None:
        footprint, self._model, self._comm = state.glacier.footprint, model, state.glacier.comm
        own = np.flatnonzero(ice[kept] & (kept < footprint.nodes.owned))
        self.nodes, self._weather = kept[own], [[_at(year, own) for year in years] for years in weather]
        self._surface, self._weights = (
            state["surface"][self.nodes],
            footprint.areas[self.nodes] / footprint.integral(ice),
        )
        self.melt_factor = self.mean(self._weather[0][0].melt_factor.mean(axis=0))

    def mean(self, values: Floats) -> float:
        return self._comm.allreduce(float(values @ self._weights))

    def balances(self, tuning: Tuning) -> Floats:
        local = [self._model(years, self._surface, tuning).balance @ self._weights for years in self._weather]
        return self._comm.allreduce(np.array(local))

    def meeting(self, mean: float, precipitation: float) -> Tuning:
        """Give the tuning that comes nearest to a mean balance."""

        def shortfall(melt: float, warming: float) -> float:
            return mean - float(self.balances(Tuning(melt, precipitation, warming)).mean())

        low, high = np.divide(_MELT_FACTORS, max(self.melt_factor, 1e-300))
        if low < (melt := _root(lambda each: shortfall(each, 0.0), low, high)) < high:
            return Tuning(melt, precipitation)
        return Tuning(melt, precipitation, _root(lambda each: shortfall(melt, each), -_MOST_BIAS, _MOST_BIAS))

    def fitting(self, series: Floats) -> Tuning:
        """Give the tuning that meets a series' mean, and its scatter as nearly as a plausible one can."""

        def excess(precipitation: float) -> float:
            return float(np.std(self.balances(self.meeting(series.mean(), precipitation))) - np.std(series))

        return self.meeting(series.mean(), _root(excess, *_PRECIPITATION_FACTORS))

    def following(self, tuning: Tuning, profile: Floats) -> Tuning:
        """Add the residual that gives the mean balance this shape, which is nodal, and leaves its mean."""
        modelled = np.mean(
            [self._model(years, self._surface, tuning).balance for years in self._weather], axis=0
        )
        parts = np.array([self._surface, profile[self.nodes] - modelled, self._weights])
        surface, residual, weights = np.hstack(self._comm.allgather(parts))
        bands = np.unique(surface // _BAND, return_inverse=True)[1]
        heights, means = (
            np.bincount(bands, weights * each) / np.bincount(bands, weights) for each in (surface, residual)
        )
        return replace(tuning, residual=(heights, means - weights @ np.interp(surface, heights, means)))


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Give the zero of a rising function, or the end that is nearest to one."""
    from scipy.optimize import brentq

    return low if rising(low) >= 0 else high if rising(high) <= 0 else brentq(rising, low, high, xtol=1e-9)


def _at(weather: Weather, nodes: Indices) -> Weather:
    names = "temperature", "precipitation", "melt_factor"
    return replace(weather, **{name: getattr(weather, name)[:, nodes] for name in names})


def _period(settings: Calibration) -> tuple[float, float]:
    if settings.years is None:
        raise InputError(f"{_KEY}.years is needed for a mean, as in years = [2000, 2020].")
    return settings.years


def _mean_balances(state: State, settings: Calibration, ice: Flags) -> Floats:
    """Give each region's mean of a number or a map, or NaN where that has only gaps."""
    glacier, name = state.glacier, "thickening" if settings.balance is None else "balance"
    spec, quantity = getattr(settings, name), data.Quantity(f"{_KEY}.{name}", "m/year", WATER_DENSITY)

    def sample() -> Floats:
        found = observe(spec, glacier.points, quantity)
        return found.values if found.places is None else data.bind(spec, glacier.points, quantity)()

    values = glacier.footprint.scatter(on_root(glacier.comm, sample))
    means = glacier.regions.means(values, ice & np.isfinite(values))
    require(state, quantity.key, glacier.regions.at_nodes(np.nan_to_num(means)), _PLAUSIBLE)
    return means * (settings.density / WATER_DENSITY if name == "thickening" else 1)


def _mean_profile(state: State, settings: Calibration, spans: list[tuple[float, float]]) -> Floats:
    """Give the observed balance at each node's elevation. A table's rows are dated by their years' ends."""
    glacier, key, source = state.glacier, f"{_KEY}.profile", data.as_source(cast(Any, settings.profile))
    if len(glacier.regions.names) > 1:
        raise InputError(f"{key} is for one glacier, but there are {len(glacier.regions.names)} regions.")
    if source.file:
        source = source.model_copy(update={"against": "surface", "outside": "hold"})
    field = Input.of(glacier, source, data.Quantity(key, "m/year", WATER_DENSITY), ("t", "surface"))
    start, end = np.ceil(spans[0][0]), np.ceil(spans[-1][1])
    return require(state, key, field(state, glacier.span(start, end - start)), _PLAUSIBLE)


def _observations(
    state: State, settings: Calibration, record: ClimateRecord, ice: Flags
) -> tuple[list[Observed], list[Observed]]:
    """Give all that was observed of each region, and as much of it as is to be used."""
    names, balance = state.glacier.regions.names, settings.balance
    tables = from_root(
        state.glacier.comm,
        lambda: (
            None if balance is None else read_dated(balance, f"{_KEY}.balance", "m/year", settings.region)
        ),
    )
    if tables is None:
        means = _mean_balances(state, settings, ice).tolist()
        every = [{_period(settings): mean} if np.isfinite(mean) else {} for mean in means]
        return every, every
    first, last = settings.years or (-np.inf, np.inf)
    earliest, latest = (-np.inf, np.inf) if settings.years else (record.first_year, record.last_observed)
    every = [{} for _ in names]
    used: list[Observed] = [{} for _ in names]
    for name, seen, kept in zip(names, every, used, strict=True):
        series = tables.get(name if settings.region else "", Dated(np.zeros(0), np.zeros(0)))
        for year, value in zip(series.years.tolist(), series.values.tolist(), strict=True):
            span = _period(settings) if np.isnan(year) else record.balance_year(year)
            if span in seen:
                raise InputError(
                    f"{_KEY}.balance has several values in {int(year)}. It needs yearly balances."
                )
            seen[span] = value
            is_covered = earliest - 1e-6 <= span[0] and span[1] <= latest + 1e-6
            if np.isnan(year) or (is_covered and first <= np.floor(year) <= last):
                kept[span] = value
    return every, used


def calibrate(state: State, settings: DegreeDay, record: ClimateRecord, model: DegreeDayModel) -> Calibrated:
    """Tune each region. One without observations gets the others' mean. Collective."""
    assert settings.calibrate is not None
    regions, has_ice = state.glacier.regions, state.thickness > 0
    is_bare = regions.at_nodes(1.0 * (regions.integrals(has_ice) == 0)) == 1
    ice = has_ice | (is_bare & regions.outlined & regions.is_given)
    areas, (every, used) = regions.integrals(ice), _observations(state, settings.calibrate, record, ice)
    found = [index for index, observed in enumerate(used) if observed and areas[index]]
    if not found:
        raise InputError(f"{_KEY}: no ice has an observation in these years. Check years, region and crs.")
    spans = sorted({span for index in found for span in used[index]})
    kept = np.flatnonzero(ice)  # Only the ice's weather is held, since most of a mesh may be rock.
    weather = {span: [_at(year, kept) for year in record.weather(state, *span)] for span in spans}
    given = [
        state.input(f"{TABLE}.{name}", t=spans[0][0]) for name in ("precipitation_factor", "temperature_bias")
    ]

    tunings, report = np.full((len(regions.names), 3), np.nan), {}
    residual = None
    for index in found:
        name, observed = regions.names[index], np.array([*used[index].values()])
        glacier = _Glacier(
            state, model, ice & (regions.labels == index), kept, [weather[each] for each in used[index]]
        )
        if settings.precipitation_factor is None and len(observed) >= _FEWEST_YEARS:
            tuning = glacier.fitting(observed)
        else:
            tuning = glacier.meeting(observed.mean(), 1.0)
        modelled = glacier.balances(tuning)
        if abs(modelled.mean() - observed.mean()) > 1e-3:
            raise InputError(
                f"{_KEY}: region {name} cannot have a balance of {observed.mean():.3g} m w.e./a, even "
                f"with the air {tuning.warming:+g} K from what is given. Check the units, and the climate's "
                "elevation."
            )
        if settings.calibrate.profile is not None:
            residual = glacier.following(tuning, _mean_profile(state, settings.calibrate, spans)).residual
        tunings[index] = tuning.melt, tuning.precipitation, tuning.warming
        factor, bias = (glacier.mean(each[glacier.nodes]) for each in given)
        report[name] = {
            "melt_factor": glacier.melt_factor * tuning.melt,
            "precipitation_factor": factor * tuning.precipitation,
            "temperature_bias": bias + tuning.warming,
            "count": len(observed),
            "balance": float(observed.mean()),
            "misfit": float(np.sqrt(np.mean((modelled - observed) ** 2))),
        }
    others = [index for index in range(len(areas)) if index not in found]
    tunings[others] = np.average(tunings[found], axis=0, weights=areas[found])
    if (
        lacking := [regions.names[index] for index in others if areas[index]]
    ) and state.glacier.comm.rank == 0:
        warn(
            f"{_KEY} has nothing for {len(lacking)} region(s), such as {lacking[0]}. They get the "
            "others' mean."
        )
    seen = {
        name: [[*span, value] for span, value in each.items()]
        for name, each in zip(regions.names, every, strict=True)
    }
    return Calibrated(replace(Tuning(*tunings.T), residual=residual), report, seen)
