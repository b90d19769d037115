"""The floating ice that breaks away after a step."""

from functools import cached_property

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State


def too_thin(glacier: MeshedGlacier, state: State) -> Flags:
    """The floating nodes under `ocean.calving_thickness`. One that a front is filling is as thick as the ice
    behind it."""
    ocean = glacier.settings.ocean
    if not (ocean and ocean.calving_thickness):
        return np.zeros(len(state.thickness), dtype=bool)
    thickest = np.maximum(state.thickness, glacier.footprint.edges.largest_beside(state.thickness))
    return state.floating & (thickest < ocean.calving_thickness)


class Breakup:
    """Ice that is too thin, and ice that nothing holds. `floats` says whether the model can carry a shelf."""

    def __init__(self, glacier: MeshedGlacier, *, floats: bool) -> None:
        self._glacier, self._floats = glacier, floats

    @cached_property
    def _on_walls(self) -> Flags:
        walls = self._glacier.walls()
        return self._glacier.nodes_on(np.vstack([walls["no-slip"], walls["free-slip"]]))

    def _in_grounded_cells(self, state: State) -> Floats:
        """The thickness that a floating node may keep for the grounded ice in the cells beside it.

        That ice reaches as far as its own slope takes it. Once it reaches the node's area, half a cell on,
        the node keeps all that it has: any less would move the grounding line.
        """
        reach = self._glacier.grounding_line(state).clearance * ~state.floating
        return np.minimum(
            state.thickness, self._glacier.footprint.edges.largest_beside(reach * state.thickness)
        )

    def __call__(self, state: State) -> Floats:
        """The thickness that is left."""
        glacier, ocean, left = self._glacier, self._glacier.settings.ocean, state.thickness
        assert ocean is not None
        if ocean.calving_thickness and self._floats:
            left = np.where(too_thin(glacier, state), self._in_grounded_cells(state), left)
        elif ocean.calving_thickness:
            left = left * (~state.floating | (left >= ocean.calving_thickness))
        kept, prescribed = ~state.floating | (left > 0), glacier.prescribed.nodes
        if ocean.remove_detached and glacier.footprint.nodes.anywhere(~kept):
            kept = glacier.footprint.edges.reachable(~state.floating | self._on_walls | prescribed, kept)
        return np.where(prescribed, state.thickness, left * kept)
