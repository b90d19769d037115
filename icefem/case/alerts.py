"""Warnings about a run that goes on, but may not be the run that was meant."""

import warnings

import numpy as np

from icefem.errors import InputWarning
from icefem.evolution.checkpoint import Checkpoint
from icefem.glacier.meshed import MeshedGlacier
from icefem.mesh.footprint import EDGE

_MOST_ADDED = 1e-6
"""As a share of the volume."""
_PILING_UP = 1e-3
"""Flow that thickens the ice at a wall this fast (m/a) has reached it. Snow that falls there has not."""


class Alerts:
    """Gives each warning once. Every method is collective."""

    def __init__(self, glacier: MeshedGlacier) -> None:
        self._glacier, self._added = glacier, False
        walls, listed = glacier.footprint.walls, glacier.settings.boundaries
        watched = glacier.on_edge & (glacier.first.thickness < glacier.settings.geometry.min_thickness)
        self._boundaries = {}
        for name in sorted(walls, key=lambda name: (name not in listed, name == EDGE)):
            nodes = glacier.nodes_on(walls[name]) & watched
            watched &= ~nodes
            if name not in listed and glacier.footprint.nodes.anywhere(nodes):
                self._boundaries[name] = nodes

    def _warn(self, message: str) -> None:
        if self._glacier.comm.rank == 0:
            warnings.warn(message, InputWarning, stacklevel=2)

    def check(self, current: Checkpoint) -> None:
        glacier, state, footprint = self._glacier, current.state, self._glacier.footprint
        for name, nodes in list(self._boundaries.items()):
            covered = nodes & (state.thickness >= glacier.settings.geometry.min_thickness)
            piling = np.where(covered, current.rate - current.source, 0)
            if footprint.nodes.anywhere(piling > _PILING_UP):
                del self._boundaries[name]
                self._warn(self._reached(name, state.time, footprint.describe_largest(piling)))
        if not self._added and current.budget.added > 0:
            volume = current.volume_scale(footprint.integral(state.thickness))
            self._added = current.budget.added > _MOST_ADDED * volume
            if self._added:
                self._warn(
                    f"By year {state.time:.8g}, ice amounting to {current.budget.added / volume:.2g} of the "
                    "volume has been made from nothing. The budget has it as added, not as mass_error."
                )

    def _reached(self, name: str, year: float, place: str) -> str:
        opening = '"ocean"' if self._glacier.settings.ocean else '"stress-free"'
        remedy = "name that part of the edge in the mesh, and list it under [boundaries]"
        if name != EDGE:
            remedy = f'set boundaries.{name} to {opening} to let ice leave, or to "no-slip" to keep the wall'
        return (
            f"In year {year:.8g} ice reached {f'the boundary {name}' if name else 'the edge of the mesh'} at "
            f"{place}, which began bare. Ice piles up there, as against a wall. Extend the mesh, or {remedy}."
        )
