"""Keep the thickness from going negative without making ice."""

import numpy as np

from icefem.arrays import Floats
from icefem.mesh.footprint import Footprint

_ROUNDS = 30


def repay(footprint: Footprint, thickness: Floats) -> tuple[Floats, float]:
    """Take what nodes were overdrawn from their neighbours, who received it.

    Returns the thickness, and the volume that had to be added because no ice was near enough.
    """
    volumes = thickness * footprint.areas
    if not footprint.nodes.anywhere(volumes < 0):
        return thickness, 0.0
    negligible = 1e-15 * footprint.nodes.total(np.abs(volumes))
    neighbours = footprint.neighbour_sum(np.ones(len(volumes)))
    for _ in range(_ROUNDS):
        debt, ice = np.maximum(-volumes, 0), np.maximum(volumes, 0)
        if footprint.nodes.total(debt) <= negligible:
            break
        # What the neighbours cannot cover is passed on to them as debt, and so moves towards the ice.
        within_reach = footprint.neighbour_sum(ice)
        paid = np.minimum(debt, within_reach)
        taken = ice * footprint.neighbour_sum(paid / np.maximum(within_reach, 1e-300))
        volumes = ice - taken - footprint.neighbour_sum((debt - paid) / neighbours)
    return np.maximum(volumes, 0) / footprint.areas, footprint.nodes.total(np.maximum(-volumes, 0))
