"""The floating ice that breaks away after a step."""

from functools import cached_property

import numpy as np

from icefem.arrays import Flags
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State


class Breakup:
    """Ice that is too thin, and ice that nothing holds. `floats` says whether the model can carry a shelf."""

    def __init__(self, glacier: MeshedGlacier, *, floats: bool) -> None:
        self._glacier, self._floats = glacier, floats

    @cached_property
    def _on_walls(self) -> Flags:
        walls = self._glacier.walls()
        return self._glacier.nodes_on(np.vstack([walls["no-slip"], walls["free-slip"]]))

    def __call__(self, state: State) -> Flags:
        """The nodes whose ice is lost."""
        ocean, edges = self._glacier.settings.ocean, self._glacier.footprint.edges
        assert ocean is not None
        kept = ~state.floating | (state.thickness > 0)
        if ocean.calving_thickness:
            thickest = state.thickness
            if self._floats:  # A node that the front is filling is as thick as the ice behind it.
                thickest = np.maximum(thickest, edges.largest_beside(thickest))
            kept &= ~state.floating | (thickest >= ocean.calving_thickness)
        prescribed = self._glacier.prescribed.nodes
        if ocean.remove_detached and self._glacier.footprint.nodes.anywhere(~kept):
            kept = edges.reachable(~state.floating | self._on_walls | prescribed, kept)
        return ~(kept | prescribed)
