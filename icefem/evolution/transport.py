"""One step of the thickness equation.

Ice moves along the edges of the footprint's cells. With a lumped mass matrix M, and the rate r0 and weight
theta of `evolution.trend`, a step dt solves

    (M / (theta dt) + L) dH = gain + M (a - m - r0),     H + r0 dt + dH / theta >= 0,

and the second line is the new thickness. The gain is from the stress balance's own flux, as far as the bed
lets it through, and from upwinding and damping. L is how that gain changes with the thickness at a fixed
velocity, which makes advection implicit.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from icefem.arrays import Flags, Floats
from icefem.evolution.damping import SurfaceDamping
from icefem.evolution.exchange import Exchange
from icefem.evolution.front import Front
from icefem.evolution.upwinding import Carrier, Upwinding
from icefem.forms import thickness as forms
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.reconstruction import Openings, Reconstruction
from icefem.glacier.state import NO_ICE, State
from icefem.mesh import reference_cells
from icefem.mesh.nodes import CellMatrix, multiply
from icefem.models.shared.flow import BaseMotion, Flow, Forecast, Trend
from icefem.solvers.assembly import ElementMatrices, Vector
from icefem.solvers.nodal import NodalSolver

_MEAN_OVER_SURFACE = 2 / 3
"""The least that the depth-averaged speed is of that at the surface."""


@dataclass(frozen=True)
class Step:
    """All about a step that is known before its velocity."""

    trend: Trend
    smb: Floats
    melt: Floats
    """Both as means over the step, for ground that ice covers."""
    front: Front
    openings: Openings
    widening: Floats
    """See `Reconstruction.widening`."""
    upwinding: Upwinding | None
    held: Flags
    given: Floats
    """Where the thickness is prescribed, and what it is at the end of the step. It is zero elsewhere."""

    @property
    def state(self) -> State:
        return self.trend.state

    @property
    def room(self) -> Floats:
        """How far dH can fall. Where the thickness is held, it falls just so far."""
        trend = self.trend
        return trend.weight * (trend.start.thickness + trend.length * trend.rate - self.given)

    @property
    def source(self) -> Floats:
        """a - m - r0. Open water gets no mass balance."""
        return (self.smb - self.melt) * self.front.cover - self.further_melt - self.trend.rate

    @property
    def further_melt(self) -> Floats:
        """Beside a grounding line, melt thins ice to a wedge. It then acts on the front's whole node."""
        front = self.front
        return np.maximum(self.melt, 0) * (1 - front.cover) * (front.at_line & self.trend.start.floating)

    @property
    def decay(self) -> Floats:
        """How fast the net loss of a partly filled node grows with its thickness."""
        return (
            np.maximum(self.melt - self.smb, 0)
            * (self.front.nodes & (self.further_melt == 0))
            / self.front.full
        )


@dataclass(frozen=True)
class _Linearised:
    """The fluxes of a step as  fluxes + response dH,  and its discharge as  discharge + draining dH."""

    share: Floats
    """The part of the model's own flux that `fluxes` holds."""
    fluxes: Floats
    response: Floats
    """(cells, edges, corners)."""
    draining: Floats
    matrix: PETSc.Mat
    carrier: Carrier | None


class Transport:
    """Steps the thickness of one glacier, with the damping that `time.upwind` names.

    `staggered`, `damps_surface` and `contact` are the model's: see `models.catalogue`.
    """

    def __init__(
        self,
        glacier: MeshedGlacier,
        reconstruction: Reconstruction,
        upwind: bool | str,
        *,
        staggered: bool,
        damps_surface: bool,
        contact: bool,
    ) -> None:
        self._glacier, self._footprint = glacier, glacier.footprint
        self._reconstruction = reconstruction
        domain, broken = self._footprint.domain, self._footprint.broken.functions
        self._velocity = fem.Function(domain.vectors(domain.dimension).functions)
        change, test = ufl.TrialFunction(broken), ufl.TestFunction(broken)
        inside = domain.inside(reference_cells.gauss(domain.shape, 2))
        self._upwind, self._staggered = upwind, staggered and bool(upwind)
        self._surface_damping = SurfaceDamping(glacier, reconstruction) if upwind and damps_surface else None
        self._advection = ElementMatrices(forms.flux(change * self._velocity, test) * inside)
        self._base = None
        if contact:
            loss = forms.advection(change, self._velocity, test)
            self._base = ElementMatrices(loss * inside), CellMatrix(domain.nodes, domain.nodes)

        walls, nodal = glacier.walls(), ufl.TestFunction(domain.scalars.functions)
        exits = domain.over(
            np.vstack([walls["stress-free"], walls["ocean"], walls["prescribed"]]),
            lambda shape: reference_cells.gauss(shape, 3),
        )
        leaving = [
            ufl.max_value(forms.discharge(self._velocity, rule.normal), 0) * nodal * rule for rule in exits
        ]
        self._draining = Vector(sum(leaving)) if leaving else None
        self._matrix, self._pinned = CellMatrix(domain.nodes, domain.nodes), None
        self._solver = NodalSolver(domain.nodes, direct=domain.dimension == 1)

    def plan(self, trend: Trend, smb: Floats, melt: Floats) -> Step:
        """Prepare a step."""
        openings = self._reconstruction(trend.state)
        widening = self._reconstruction.widening(trend.state, openings)
        glacier, end = self._glacier, {"t": trend.start.time + trend.length}
        held = glacier.prescribed.inside
        given = held * glacier.prescribed.thickness(glacier.variables(trend.start) | end)
        front, upwinding = Front(glacier, trend.start), None
        if self._upwind:
            within = ~front.cells if front.exists else None
            upwinding = Upwinding(glacier, trend.state, within, high_order=self._upwind == "high-order")
        return Step(trend, smb, melt, front, openings, widening, upwinding, held, given)

    def _centred(self, velocity: Floats) -> Floats:
        """How the model's own flux along each edge follows the thickness at the cell's corners."""
        self._velocity.x.array[:] = velocity.ravel()
        if not self._staggered:
            return self._footprint.edges.fluxes(self._advection())
        corners = self._footprint.nodes.cells.shape[1]
        return np.repeat(self._footprint.crossing(velocity)[..., None] / corners, corners, axis=2)

    def _linearise(self, step: Step, fluxes: Floats, surface: Floats, mean: Floats) -> _Linearised:
        """For a model's flux, and its surface and depth-averaged velocities."""
        footprint, edges, state, front = self._footprint, self._footprint.edges, step.state, step.front
        share, response, carrier = step.openings.share, self._centred(surface), None
        if step.upwinding:
            # First-order upwinding is implicit, and the rest of the correction is deferred.
            carrier = step.upwinding.carrier(surface, response)
            response = edges.by_corner(carrier.of_tails, carrier.of_heads)
        # The slope grows with the share too, and the speed with the nth power of the slope.
        power = self._glacier.settings.ice.glen_exponent + 1
        by_donor = power * np.maximum(fluxes * step.widening, 0) * np.sign(fluxes)
        # What reaches bare ground within the step goes on downhill.
        crossing = footprint.crossing(mean)
        by_donor += np.maximum(1 - share, 0) * crossing * (crossing * step.widening > 0)
        if step.upwinding and carrier:
            fluxes = fluxes + step.upwinding.of_thickness(carrier)
        if self._surface_damping:
            levelling, conductance = self._surface_damping(state, step.openings, surface)
            fluxes, response = fluxes + levelling, response - conductance[..., None] * edges.incidence
        fluxes, response = share * fluxes, share[..., None] * response

        if front.exists:
            inside = front.cells[:, None]
            crossing = front.crossing(mean, (step.melt > 0) & state.floating)
            carried, donor = share * front.released(crossing), edges.upstream(state.thickness, crossing)
            by_donor = np.where(inside, carried * crossing, by_donor)
            fluxes, response[front.cells] = np.where(inside, by_donor * donor, fluxes), 0
            share = np.where(inside, carried * donor / self._glacier.cell_thickness(state), share)
        response += edges.by_corner(np.maximum(by_donor, 0), np.minimum(by_donor, 0))

        draining = self._draining().copy() if self._draining else np.zeros(len(footprint.nodes))
        diagonal = footprint.areas * (1 / step.trend.implicit_step + step.decay) + draining
        matrix = self._matrix(-edges.incidence.T @ response, diagonal)
        return _Linearised(share, fluxes, response, draining, matrix, carrier)

    def fluxes(self, trend: Trend, flow: Flow) -> Floats:
        """What a flow moves along each edge in a year, with the damping, if the thickness stays as it is."""
        none = np.zeros(len(self._footprint.nodes))
        return self._linearise(self.plan(trend, none, none), flow.fluxes, flow.surface, flow.mean).fluxes

    def _pin(self, matrix: PETSc.Mat, nodes: Flags, implicit_step: Floats) -> PETSc.Mat:
        """A copy of a matrix in which these nodes' rows are those of M / implicit_step."""
        footprint, owned = self._footprint, self._footprint.nodes.owned
        self._pinned = pinned = matrix.copy(self._pinned, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        vector = pinned.createVecLeft()
        vector.array[:] = ~nodes[:owned]
        pinned.diagonalScale(vector)
        vector.array[:] = (nodes * footprint.areas / implicit_step)[:owned]
        pinned.setDiagonal(vector, PETSc.InsertMode.ADD_VALUES)
        vector.destroy()
        return pinned

    def forecast(
        self, step: Step, velocity: Floats, rate: Floats, unknowns: Floats | None, theta: float
    ) -> Forecast:
        """The step as it would be if the surface kept its velocity. The arrays are the last checkpoint's."""
        footprint, edges, trend = self._footprint, self._footprint.edges, step.trend
        estimate = footprint.crossing(velocity) * self._glacier.cell_thickness(step.state)
        system = self._linearise(step, estimate, velocity, velocity)
        # The stress balance will put its own flux in place of the estimate.
        rest = edges.gain(system.fluxes - system.share * estimate) + footprint.areas * step.source
        rest += self._glacier.prescribed.extra_inflow(self._glacier.variables(step.state), velocity)
        # Each node keeps its ice, or its lack of it, unless the estimate of what arrives rules that out.
        arriving = edges.received(system.fluxes) / footprint.areas
        arriving *= np.where(trend.start.thickness > NO_ICE, 1, _MEAN_OVER_SURFACE)
        emptying = -step.room / step.trend.implicit_step
        # Ice that enters is not among what arrives.
        pinned = step.held | ((step.source + arriving < emptying) & ~self._glacier.prescribed.moving)
        return Forecast(
            trend=trend,
            theta=np.where(step.front.nodes, 0.0, theta),  # Ice that fills a node adds length, and no load.
            smb=np.maximum(step.source, emptying),
            matrix=self._pin(system.matrix, pinned, step.trend.implicit_step),
            rest=np.where(pinned, emptying * footprint.areas, rest),
            share=system.share,
            pinned=pinned,
            unknowns=unknowns,
            rate=rate - trend.rate,
            base=self._base_motion(step, system.carrier),
        )

    def _base_motion(self, step: Step, carrier: Carrier | None) -> BaseMotion | None:
        if self._base is None:
            return None
        (assemble, matrix), edges, within = self._base, self._footprint.edges, ~step.front.cells
        blocks, damping = assemble(), np.zeros(len(step.smb))
        if step.upwinding and carrier:
            first_order = edges.by_corner(carrier.of_tails, carrier.of_heads)
            blocks = blocks - edges.incidence.T @ (first_order - carrier.centred)
            damping = edges.gain(step.upwinding.of_base(carrier) * within[:, None])
        return BaseMotion(matrix(blocks * within[:, None, None]), damping, step.smb, step.melt)

    def _solve(self, matrix: PETSc.Mat, gain: Floats, step: Step) -> Floats:
        """dH, by a search for the nodes at which the ice runs out."""
        room, implicit_step = step.room, step.trend.implicit_step
        nodes, mass = self._footprint.nodes, self._footprint.areas / implicit_step
        empty = step.held | ((room <= NO_ICE) & (gain < 0))
        for _ in range(20):
            change = self._solver.solve(
                self._pin(matrix, empty, implicit_step), np.where(empty, -room * mass, gain)
            )
            change = np.where(empty, -room, change)
            unmet = (gain - nodes.with_ghosts(multiply(matrix, change))) / mass
            wrong = np.where(empty, unmet > NO_ICE, room + change < -NO_ICE) & ~step.held
            if not nodes.anywhere(wrong):
                break
            empty ^= wrong
        return change

    def exchange(self, step: Step, flow: Flow) -> Exchange:
        """What the step asks to move. It conserves ice whatever the linear solver left undone."""
        footprint, front, length = self._footprint, step.front, step.trend.length
        system = self._linearise(step, flow.fluxes, flow.surface, flow.mean)
        gain = footprint.edges.gain(system.fluxes) - flow.discharge + footprint.areas * step.source
        change = self._solve(system.matrix, gain, step)

        fluxes = system.fluxes + np.einsum("kec,kc->ke", system.response, change[footprint.nodes.cells])
        discharge = np.maximum(flow.discharge + system.draining * change, np.minimum(flow.discharge, 0))
        covered = footprint.areas * (front.cover + (step.decay > 0) * change / front.full)
        melted = covered * step.melt + footprint.areas * step.further_melt
        wanted = Exchange(fluxes, discharge, covered * step.smb, melted) * length
        if not front.exists:
            return wanted
        filled = step.trend.start.thickness + wanted.gain(footprint) / footprint.areas
        overflow = front.overflow(filled, flow.mean, step.openings.share, length)
        return Exchange(wanted.passed + overflow, wanted.discharged, wanted.smb, wanted.melt)
