"""How wrong a step is, beside what is allowed."""

import numpy as np

from icefem.arrays import Flags, Floats
from icefem.evolution.front import front_nodes
from icefem.evolution.moment import Moment
from icefem.evolution.simulation import Simulation
from icefem.parallel import largest

_UPSET = 0.03
"""How far a first-order step may stray from the trend at a grounding line, as a share of the thickness."""
_FEW, _LEEWAY = 0.02, 5
"""This share of the nodes at grounding lines may stray so many times as far."""
_METRES_A_CELL = 3.0
"""A grounding line that is out by a whole cell counts as an error of so many metres."""
_LEVEL = 1.0
"""Where the thickness above flotation changes by less (m) across a cell, the line has no sharp place."""
_LOCAL_SHARE, _THIN = 0.4, 50.0
"""No node may be out by more than this share of its thickness plus so many metres."""


def linearises_grounding_line(simulation: Simulation, moment: Moment) -> bool:
    return simulation.theta > 0 and moment.unknowns is not None


def at_front(simulation: Simulation, moment: Moment, later: Moment) -> Flags:
    """The nodes that a front may be filling. Their rates jump as it passes, however short the step."""
    return front_nodes(simulation.site, moment.state) | front_nodes(simulation.site, later.state)


def upset(simulation: Simulation, moment: Moment, later: Moment) -> float:
    """Above 1, the step was too long for FSSA's linearisation of the grounding line to hold."""
    if not linearises_grounding_line(simulation, moment):
        return 0.0
    site, state = simulation.site, moment.state

    ice = state.thickness > site.glacier.geometry.min_thickness
    near = site.footprint.beside(ice & later.state.floating) & site.footprint.beside(ice & ~state.floating)
    near &= ~at_front(simulation, moment, later)
    stray = later.last_step * np.abs(later.rate - moment.rate) / (state.solid + 100)
    owned = site.footprint.nodes.owned
    strays = np.sort(np.concatenate(site.comm.allgather(stray[:owned][near[:owned]])))[::-1]
    return float(max(strays[int(_FEW * len(strays))], strays[0] / _LEEWAY) / _UPSET) if len(strays) else 0.0


def drift_of(simulation: Simulation, moment: Moment, later: Moment) -> Floats:
    """A step's error in thickness at each node, by Milne's device: from how far it fell from the last trend.

    What mass balance and melt do in time is no error, since the step took their mean.
    """
    site, step = simulation.site, later.last_step
    second_order = simulation.order == 2 and moment.steps > 0
    drift = step**2 * ((later.bend - moment.bend) / 3 if second_order else later.bend / 2)
    if set(site.inputs.smb.uses + site.inputs.melt.uses) - {"t"} or site.glacier.ocean:
        assert later.midway is not None
        before, used, after = (
            np.subtract(*site.forcing(site.state(moment.state.time + step / 2, thickness)))
            for thickness in (moment.state.thickness, later.midway, later.state.thickness)
        )
        drift += step * ((before + after) / 2 - used)
    counts = later.state.thickness > 0
    return drift * (counts & ~at_front(simulation, moment, later))


def _misplaced(simulation: Simulation, later: Moment, drift: Floats) -> float:
    """How far the errors move the grounding line, in cells, on average along it."""
    site, state = simulation.site, later.state
    if not site.glacier.ocean:
        return 0.0
    edges = site.footprint.edges
    crossed = (state.floating[edges.tails] != state.floating[edges.heads]) & (
        drift[edges.tails] * drift[edges.heads] != 0
    )
    tails, heads = edges.tails[crossed], edges.heads[crossed]
    across = np.maximum(np.abs(state.flotation[tails] - state.flotation[heads]), _LEVEL)
    shifts = (np.abs(drift[tails]) + np.abs(drift[heads])) / 2 / across
    return site.comm.allreduce(np.minimum(shifts, 1).sum()) / max(site.comm.allreduce(len(shifts)), 1)


def error(simulation: Simulation, moment: Moment, later: Moment, drift: Floats) -> float:
    """A step's error over what is allowed.

    At second order it is the mean over the ice, which a few nodes at a margin cannot rule. At first order it
    is the root mean square, since an explicit step must notice an instability at a few nodes.
    """
    allowed = simulation.allowed_error(moment, later.last_step)
    if simulation.order == 1:
        return max(simulation.size(later.state, drift) / allowed, 2 * upset(simulation, moment, later))
    mean = simulation.mean_size(later.state, drift)
    local = largest(simulation.site.comm, np.abs(drift) / (later.state.thickness + _THIN))
    return max(
        mean / allowed, _METRES_A_CELL * _misplaced(simulation, later, drift) / allowed, local / _LOCAL_SHARE
    )
