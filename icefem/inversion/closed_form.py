"""The derivative of a cost with respect to the controls, for SIA.

A node's velocity follows from its own fields and its slope. So one nudge of all nodes gives the first part,
and the slope's part is traced back to the thickness only where rock holds ice back. A cost that counts the
fluxes is differenced instead, one colour of nodes at a time.
"""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.state import State
from icefem.inversion.adjoint import NUDGE, Pull, groups, nudge
from icefem.inversion.controls import Controls, Logs
from icefem.mesh.nodes import CellMatrix, multiply
from icefem.models.shared.flow import Flow
from icefem.models.sia import ShallowIce
from icefem.settings.inversion import Control


class ClosedForm:
    """Call it right after the balance's solve."""

    def __init__(self, balance: ShallowIce, glacier: MeshedGlacier, controls: Controls) -> None:
        self._balance, self._footprint, self._controls = balance, glacier.footprint, controls

    def __call__(self, logs: Logs, state: State, flow: Flow, pull: Pull) -> dict[Control, Floats]:
        balance, reconstruction = self._balance, self._balance.reconstruction
        slope, totals = reconstruction.slope(reconstruction(state)), {}
        by_slope = self._by_slope(slope, flow, pull.velocity) if "thickness" in logs else None
        through_rock = 0 if by_slope is None else reconstruction.pull_on_thickness(state, by_slope)
        for name in logs:
            nudged = self._controls.apply(nudge(logs, name, np.ones(len(slope), dtype=bool)))
            change = balance.surface_velocity(slope, nudged) - flow.surface
            totals[name] = (pull.velocity * change).sum(axis=1) / NUDGE
        if "thickness" in logs:
            totals["thickness"] += through_rock * state.thickness
        if pull.gain is not None:
            self._controls.apply(logs)
            before = self._gain(state, flow)
            for name in logs:
                totals[name] += self._through_gain(name, logs, before, pull.gain)
        self._controls.apply(logs)
        return totals

    def _by_slope(self, slope: Floats, flow: Flow, pull: Floats) -> Floats:
        """The ice speeds up with the slope's size, and turns with its direction."""
        size = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-15
        along, speed = slope / size, np.linalg.norm(flow.surface, axis=1, keepdims=True)
        faster = (self._balance.surface_velocity(slope * (1 + NUDGE)) - flow.surface) / NUDGE
        across = pull - (pull * along).sum(axis=1, keepdims=True) * along
        return ((pull * faster).sum(axis=1, keepdims=True) * along - speed * across) / size

    def _gain(self, state: State, flow: Flow) -> Floats:
        return flow.gain(self._footprint.edges, self._balance.reconstruction(state).share)

    def _through_gain(self, name: Control, logs: Logs, before: Floats, pull: Floats) -> Floats:
        total = np.zeros(len(before))
        for chosen in groups(self._footprint, apart=True):
            nudged = self._controls.apply(nudge(logs, name, chosen))
            amounts = pull * (self._gain(nudged, self._balance.solve(nudged)) - before) / NUDGE
            total += chosen * self._footprint.nodes.with_ghosts(multiply(self._beside, amounts))
        return total

    @cached_property
    def _beside(self) -> PETSc.Mat:
        """Sums over each node and its neighbours."""
        nodes = self._footprint.nodes
        matrix = CellMatrix(nodes, nodes)(np.ones((*nodes.cells.shape, nodes.cells.shape[1])))
        starts, columns, _ = matrix.getValuesCSR()
        matrix.setValuesCSR(starts, columns, np.ones(len(columns)))
        matrix.assemble()
        return matrix
