"""PICO (Reese et al. 2018): water enters at the grounding line, and passes through boxes to the front.

Each node has its own pressure, and takes in the mean of the box before it.
"""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from icefem.arrays import Flags, Floats, Indices
from icefem.core.forcing import over_sea
from icefem.core.process import Update
from icefem.core.state import State
from icefem.core.variables import Declared, InputKey
from icefem.data.units import GIGATONNE, YEAR
from icefem.errors import InputError
from icefem.mesh.footprint import Footprint
from icefem.processes.ocean.shelves import ShelfMelt, as_full, shelf_areas
from icefem.settings.case import Case
from icefem.settings.ocean import Pico

_SALT, _OFFSET, _PRESSURE = -0.0572, 0.0788, 7.77e-8
"""The freezing point's slope with salinity (K), its value for fresh water (°C), and its fall with pressure
(K/Pa)."""
_EXPANSION, _CONTRACTION, _REFERENCE_DENSITY = 7.5e-5, 7.7e-4, 1033.0
_LATENT_OVER_CAPACITY = 3.34e5 / 3974
_SEA_WATER = "from -5 to 30 °C", lambda celsius: (celsius > -5) & (celsius < 30)
_SALTY = "from 15 to 45 g/kg", lambda salinity: (salinity > 15) & (salinity < 45)

type Means = Callable[[Floats, Any], tuple[Floats, Floats]]
"""From nodal values and a choice of nodes, this gives each node its shelf's mean over those, and their
area."""


def overturn(
    settings: Pico, ratio: float, boxes: Indices, pressure: Floats, water: Floats, means: Means
) -> tuple[Floats, Floats, Floats]:
    """Give the melt (m of ice a year), the overturning (m^3/s), and the water that leaves the last box.

    `water` is the temperature and the salinity that enter, as (2, nodes). `ratio` is the ice's density over
    the sea's. A box that holds no node is passed over.
    """
    cooling, melt, flow = ratio * _LATENT_OVER_CAPACITY, np.zeros(len(boxes)), np.zeros(len(boxes))
    for box in range(settings.boxes):
        (temperature, salinity), inside = water, boxes == box
        area = means(pressure, inside)[1]
        exchange = settings.heat_exchange * area
        deficit = _SALT * salinity + _OFFSET - _PRESSURE * pressure - temperature
        if box == 0:
            drive = (
                settings.overturning * _REFERENCE_DENSITY * (_CONTRACTION * salinity / cooling - _EXPANSION)
            )
            half = exchange / drive / 2
            drop = np.sqrt(np.maximum(half**2 - 2 * half * deficit, 0)) - half
            flow = np.maximum(means(drive * drop, inside)[0], 0)
        else:
            drop = -exchange * deficit / (flow + exchange * (1 - _SALT * salinity / cooling) + 1e-300)
        here = np.array([temperature - drop, salinity * (1 - drop / cooling)])
        warmth = here[0] - (_SALT * here[1] + _OFFSET - _PRESSURE * pressure)
        melt = np.where(inside, settings.heat_exchange / cooling * warmth * YEAR, melt)
        water = np.where(area > 0, [means(each, inside)[0] for each in here], water)
    return melt, flow, water


class PicoMelt(ShelfMelt):
    forcing = "ocean.pico.temperature", "ocean.pico.salinity"
    inputs = (
        InputKey(forcing[0], "degC", rule=_SEA_WATER, label="sea water"),
        InputKey(forcing[1], "g/kg", rule=_SALTY, label="salinity"),
    )
    description = "shelf melt", "PICO"

    def __init__(self, case: Case) -> None:
        super().__init__()
        assert case.ocean is not None and case.ocean.pico is not None
        self._settings = case.ocean.pico
        self.owns += (
            Declared(
                "shelf",
                "1",
                "number of the ice shelf, from 1",
                derive=lambda state: self._layout(state)[:, 0].astype(float) + 1,
            ),
            Declared(
                "ocean_box",
                "1",
                "number of PICO's box, from 1",
                derive=lambda state: self._layout(state)[:, 1].astype(float) + 1,
            ),
        )
        self._layouts: WeakKeyDictionary[Footprint, tuple[Flags, Indices, Any]] = WeakKeyDictionary()
        """The last boxes on the whole footprint and on its window, with what they were made from and by."""

    def start(self, state: State) -> Update:
        footprint = state.glacier.footprint
        if (footprint.dimension == 1) != (self._settings.width is not None):
            raise InputError("ocean.pico.width must be given on a flowline, and only there.")
        return Update()

    def _layout(self, state: State) -> Indices:
        glacier, footprint, wet = state.glacier, state.glacier.footprint, over_sea(state)
        kinds = wet & state.covered, ~state.floating, wet & ~state.covered
        nodal = np.column_stack([*kinds, glacier.on_ocean_walls, glacier.prescribed.nodes])
        if footprint not in self._layouts or footprint.nodes.anywhere(nodal != self._layouts[footprint][0]):
            from icefem.processes.ocean.boxes import Boxes  # It loads much of SciPy.

            boxes = self._layouts[footprint][2] if footprint in self._layouts else None
            boxes = boxes or Boxes(footprint, self._settings.boxes)
            self._layouts[footprint] = nodal, boxes(glacier.ground_areas, *nodal.T), boxes
        return self._layouts[footprint][1]

    def _means(self, state: State) -> Means:
        shelves, nodes = self._layout(state)[:, 0] + 1, state.glacier.footprint.nodes
        count = max(nodes.comm.allgather(int(shelves.max()))) + 1
        areas = (
            shelf_areas(state) * (self._settings.width or 1) + 1e-9
        )  # A shelf that barely floats has some.

        def means(values: Floats, chosen: Any) -> tuple[Floats, Floats]:
            rows = [(areas * chosen * each)[: nodes.owned] for each in (values, 1)]
            sums, sizes = nodes.comm.allreduce(
                np.array([np.bincount(shelves[: nodes.owned], row, count) for row in rows])
            )
            return (sums / np.maximum(sizes, 1e-300))[shelves], sizes[shelves]

        return means

    def _entering(self, state: State, values: Floats, means: Means) -> Floats:
        regions = state.glacier.regions
        if regions.is_given:
            shallow = state.sea_level - state.bed <= self._settings.shelf_depth
            offshore = np.append(regions.means(values, shallow & over_sea(state) & ~state.covered), np.nan)
            values = np.where(np.isnan(offshore[regions.labels]), values, offshore[regions.labels])
        return np.where(self._layout(state)[:, 0] < 0, values, means(values, True)[0])

    def _overturn(self, state: State, *forcing: Floats) -> tuple[Floats, ...]:
        glacier, means, boxes = state.glacier, self._means(state), self._layout(state)[:, 1]
        water = np.array([self._entering(state, each, means) for each in forcing])
        pressure = glacier.weight * as_full(state).thickness
        return water, *overturn(self._settings, glacier.density_ratio, boxes, pressure, water, means)

    def rates(self, state: State, *forcing: Floats) -> Floats:
        return np.array([self._overturn(state, *each)[1] for each in zip(*forcing, strict=True)])

    def summary(self, state: State) -> dict[str, Any]:
        """List the shelves, in the order of their numbers."""
        glacier, (shelves, boxes) = state.glacier, self._layout(state).T
        entering, melt, flow, leaving = self._overturn(state, *map(as_full(state).input, self.forcing))
        means, x, y = self._means(state), *np.pad(glacier.footprint.positions, ((0, 0), (0, 1))).T[:2]
        mean_melt, area = means(melt, True)
        columns = {
            "x": means(x, True)[0],
            "y": means(y, True)[0],
            "area": area,
            "boxes": boxes + 1.0,
            **dict(zip(("temperature", "salinity"), entering, strict=True)),
            **dict(zip(("last_temperature", "last_salinity"), leaving, strict=True)),
            "overturning": flow,
            "mean_melt": mean_melt,
            "melt_gt": mean_melt * area * glacier.settings.ice.density / GIGATONNE,
        }
        table = np.vstack(glacier.comm.allgather(np.column_stack([shelves, *columns.values()])[shelves >= 0]))
        rows = [table[table[:, 0] == shelf, 1:].max(axis=0) for shelf in np.unique(table[:, 0])]
        return {"shelves": [dict(zip(columns, row.tolist(), strict=True)) for row in rows]}
