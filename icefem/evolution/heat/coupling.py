"""The heat of a whole glacier, after a step of its flow or in a geometry that is held."""

from dataclasses import replace

import numpy as np

from icefem.errors import SolveError
from icefem.evolution.budget import Energy
from icefem.evolution.checkpoint import Checkpoint
from icefem.evolution.dynamics import Dynamics
from icefem.evolution.exchange import Exchange
from icefem.evolution.heat.step import HeatStep, Passage
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.glacier.thermal import Thermal
from icefem.models.shared.flow import Flow
from icefem.settings.run import Model

_FOR_EVER = 1e9
"""The length of a step that gives a steady temperature (years)."""
_STILL = 0.1
"""A column stands still if it passes on less than about this share of its snow."""
_STEADY = 0.1
"""The share of `heat.tolerance` to which a steady temperature is found."""
_MOST_ROUNDS = 300


class Coupling:
    """Solves in the window that the flow has. Every method is collective."""

    def __init__(self, glacier: MeshedGlacier, model: Model, dynamics: Dynamics) -> None:
        self._glacier, self._model, self._dynamics = glacier, model, dynamics
        self._step: HeatStep | None = None

    def _solve(self, whole: Passage, flow: Flow) -> tuple[Thermal, Energy]:
        glacier, window = self._glacier, self._dynamics.window
        if self._step is None or self._step.glacier is not window.glacier:
            self._step = HeatStep(window.glacier, self._model)
        thermal, energy = self._step(whole.within(window), window.on_levels(flow))
        if window.glacier is glacier:
            return thermal, energy
        thermal = window.extend_heat(thermal, glacier.heat.surface_temperature(glacier.variables(whole.end)))
        gained = glacier.enthalpy(replace(whole.end, thermal=thermal), window.outside)
        return thermal, energy + Energy(surface=gained - glacier.enthalpy(whole.start, window.outside))

    def _change(self, one: State, other: State) -> float:
        """The rms difference in the enthalpy (K) over the ice that both have, but for its surface."""
        assert one.thermal and other.thermal
        thickness, integral = np.minimum(one.thickness, other.thickness), self._glacier.footprint.integral
        squares = (one.thermal.excess - other.thermal.excess)[:, :-1] ** 2 @ self._glacier.material.shares[
            :-1
        ]
        return float(np.sqrt(integral(thickness * squares) / max(integral(thickness), 1e-300)))

    def after(self, start: State, later: Checkpoint, done: Exchange, years: float) -> Checkpoint:
        """A checkpoint with the heat that goes with its new thickness."""
        assert later.flow is not None
        end = later.state
        middle = (start.thickness + end.thickness) / 2 if later.midway is None else later.midway
        flowing = self._glacier.reshaped(start, middle, start.time + years / 2)
        passage = Passage(
            start, flowing, end, years, done * (1 / years), (end.thickness - start.thickness) / years
        )
        thermal, energy = self._solve(passage, later.flow)
        end = replace(end, thermal=thermal)
        return replace(later, state=end, energy=later.energy + energy, warming=self._change(start, end))

    def _under_own_flow(self, state: State) -> Thermal:
        """The steady heat. By default the surface takes in or gives out whatever ice keeps the thickness.

        Only ice that all but stands still is buried by its snow instead, as Robin's column is.
        """
        flow, footprint, has_ice = self._dynamics.solve(state), self._glacier.footprint, state.thickness > 0
        smb, melt = (rate * footprint.areas * has_ice for rate in self._glacier.forcing(state))
        moved = Exchange(self._dynamics.fluxes(state, flow), flow.discharge, smb, melt)
        thickening = moved.gain(footprint) / footprint.areas
        if self._glacier.material.settings.steady_sinking == "flow":
            leaving = footprint.edges.sent(moved.passed) + np.maximum(moved.discharged, 0)
            still = np.exp(-leaving / np.maximum(_STILL * smb, 1e-100)) * (smb > 0)
            thickening = still * np.maximum(thickening, 0)
        return self._solve(Passage(state, state, state, _FOR_EVER, moved, thickening), flow)[0]

    def steady(self, state: State) -> State:
        """With the temperature and the flow that suit each other.

        A column that warms flows faster and so draws in cold ice, which makes plain iteration swing. So each
        column takes a smaller part of its change whenever that turns round, and more while it does not.
        """
        assert state.thermal is not None
        thermal, glacier = state.thermal, self._glacier
        part, last = np.ones(len(state.thickness)), np.zeros_like(thermal.excess)
        for _ in range(_MOST_ROUNDS):
            state = replace(state, thermal=thermal)
            found = self._under_own_flow(state)
            size, change = self._change(state, replace(state, thermal=found)), found.excess - thermal.excess
            if size < _STEADY * glacier.material.settings.tolerance:
                return replace(state, thermal=found)
            turns = (change * last).sum(axis=1) < 0
            part, last = np.clip(part * np.where(turns, 0.5, 1.2), 0.01, 1), change
            melt = thermal.melt + part * (found.melt - thermal.melt)
            thermal = Thermal(thermal.excess + part[:, None] * change, thermal.water, melt)
        where = glacier.footprint.describe_largest(state.thickness * np.abs(change).max(axis=1))
        raise SolveError(
            f"No steady temperature was found: it still changes by {size:.2g} K rms, and most at {where}. "
            "The flow may surge there. Raise heat.tolerance, or give heat.initial_temperature and a [time]."
        )
