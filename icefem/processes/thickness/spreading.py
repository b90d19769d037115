"""The flux out of the last ice before a shelf that has melted or broken off.

An unconfined shelf holds nothing back, so its loss must not change the flux at the grounding line. But a cell
that thins to a melted or a bare node spreads less than a whole one, and the ice in its middle is too slow.
So its spreading is scaled, by Glen's law, to what it would be if the thinning behind it went on.
"""

import numpy as np

from icefem.arrays import Floats
from icefem.core.state import State

_TINY = 1e-100


def _stress(ratio: Floats) -> Floats:
    """Give a measure of the stress that spreads a floating cell, whose thickness falls by this ratio.

    It is the mean of the thickness squared, over that of the thickness.
    """
    return (1 + ratio + ratio**2) / (1 + ratio)


def as_if_whole(
    state: State, behind: Floats, donor: Floats, acceptor: Floats, lost: Floats | float = np.inf
) -> tuple[Floats, Floats]:
    """Give the factor on some edges' stretching, and the share of the donor's thickness at their middle.

    The arguments are thicknesses in the order of the flow. The acceptor gets back no more than it has `lost`,
    and the thinning behind is not carried on to under a half.
    """
    donor = donor + _TINY
    ratio, trend = np.minimum(acceptor / donor, 1), np.maximum(donor / (behind + _TINY), 0.5)
    whole = np.clip(np.minimum(trend, (acceptor + lost) / donor), ratio, 1)
    return (_stress(whole) / _stress(ratio)) ** state.glacier.settings.ice.glen_exponent, (1 + whole) / 2


def past_melt(state: State, crossing: Floats, velocity: Floats, melt: Floats, offered: Floats) -> Floats:
    """Give the flux to add along each edge whose donor takes less `melt` than the ocean has `offered`."""
    edges, thickness, added = state.glacier.footprint.edges, state.thickness, np.zeros(crossing.shape)
    donors, acceptors = edges.directed(crossing)
    spared = np.minimum(np.minimum(offered[donors], offered[acceptors]), melt[acceptors]) - melt[donors]
    behind, found = np.maximum(edges.largest_beside(thickness), thickness), spared > 0
    donors, acceptors = donors[found], acceptors[found]
    way = edges.vectors[found] * np.sign(crossing[found])[:, None]
    mean, change = (velocity[acceptors] + velocity[donors]) / 2, velocity[acceptors] - velocity[donors]
    along = np.abs((mean * way).sum(axis=1)) + _TINY
    lost = spared[found] * along / ((mean**2).sum(axis=1) + _TINY)
    gain, middle = as_if_whole(state, behind[donors], thickness[donors], thickness[acceptors], lost)
    stretching = np.clip((change * way).sum(axis=1) / (2 * along), 0, 1)
    added[found] = crossing[found] * thickness[donors] * middle * (gain - 1) * stretching
    return added
