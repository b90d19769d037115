"""One step of the thickness equation.

Ice moves along the edges of the footprint's cells. With a lumped mass matrix M, and the rate r0 and weight
theta of `thickness.linearisation`, a step dt solves

    (M / (theta dt) + L) dH = gain + M (a - m - r0),     H + r0 dt + dH / theta >= 0,

and the second line is the new thickness. The gain is from the stress balance's own flux, as far as the bed
lets it through, and from upwinding and damping. L is how that gain changes with the thickness at a fixed
velocity, which makes advection implicit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from icefem.arrays import Flags, Floats
from icefem.core.flow import Flow
from icefem.core.glacier import MeshedGlacier
from icefem.core.state import NO_ICE, State
from icefem.forms import thickness as forms
from icefem.mesh import reference_cells
from icefem.mesh.matrices import CellMatrix, add_diagonal, multiply, scale_rows
from icefem.momentum.shared.balance import BaseMotion, Linearisation, Predictor
from icefem.momentum.shared.reconstruction import Openings, Reconstruction
from icefem.processes.thickness.damping import SurfaceDamping
from icefem.processes.thickness.exchange import Exchange
from icefem.processes.thickness.front import Front
from icefem.processes.thickness.spreading import past_melt
from icefem.processes.thickness.upwinding import Carrier, Upwinding
from icefem.solvers.assembly import ElementMatrices, Vector
from icefem.solvers.linear import NodalSolver

_MEAN_OVER_SURFACE = 2 / 3
"""The least that the depth-averaged speed is of that at the surface."""


@dataclass(frozen=True)
class Step:
    """All about a step that is known before its velocity."""

    linearisation: Linearisation
    smb: Floats
    melt: Floats
    """Both are means over the step, for ground that ice covers."""
    offered: Floats
    """See `forcing.offered_melt`."""
    front: Front
    openings: Openings
    widening: Floats
    """This is how fast the limiters grow: see `Reconstruction.widening`."""
    upwinding: Upwinding | None
    held: Flags
    given: Floats
    """These say where the thickness is prescribed, and what it is at the step's end. Elsewhere it is zero."""

    @property
    def state(self) -> State:
        return self.linearisation.state

    @property
    def room(self) -> Floats:
        """This is how far dH can fall. Where the thickness is held, it falls just so far."""
        linearisation = self.linearisation
        return linearisation.weight * (
            linearisation.start.thickness + linearisation.length * linearisation.rate - self.given
        )

    @property
    def source(self) -> Floats:
        """The source a - m - r0. Open water gets no mass balance."""
        return (self.smb - self.melt) * self.front.cover - self.further_melt - self.linearisation.rate

    @cached_property
    def wedges(self) -> Flags:
        """Beside a grounding line, melt thins ice to a wedge. That covers its node, and passes on as it is.

        As a front, the node would keep its ice until that grounded, and so hold or advance the line.
        """
        return self.front.at_line & self.linearisation.start.floating & (self.melt > 0)

    @property
    def further_melt(self) -> Floats:
        """The melt on the part of a wedge's node that a front would leave open."""
        return self.melt * (1 - self.front.cover) * self.wedges

    @cached_property
    def decay(self) -> Floats:
        """This is how fast the net loss of a partly filled node grows with its thickness."""
        filling = self.front.nodes & ~self.wedges
        return (
            np.maximum(self.melt - self.smb, 0) * filling / self.front.full
            if self.front.exists
            else 0 * self.smb
        )


@dataclass(frozen=True)
class _Linearised:
    """The fluxes of a step as  fluxes + response dH,  and its discharge as  discharge + draining dH."""

    limiter: Floats
    """The part of the model's own flux that `fluxes` holds."""
    fluxes: Floats
    response: Floats
    """The response is an array of (cells, edges, corners)."""
    draining: Floats
    matrix: PETSc.Mat
    carrier: Carrier | None


class Transport:
    """This steps the thickness of one glacier, with the damping that `time.upwind` names.

    `staggered`, `damps_surface` and `contact` are the model's: see `momentum.catalogue`.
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
        self._advection = ElementMatrices(forms.flux(change * self._velocity, test) * inside, domain)
        self._base = None
        if contact:
            loss = forms.advection(change, self._velocity, test)
            self._base = ElementMatrices(loss * inside, domain), CellMatrix(domain.nodes, domain.nodes)

        walls, nodal = glacier.walls(), ufl.TestFunction(domain.scalars.functions)
        opened = np.vstack([walls["stress-free"], walls["ocean"], walls["prescribed"]])
        exits = domain.over(opened, lambda shape: reference_cells.gauss(shape, 3))
        self._outward = self._footprint.outward(opened)
        leaving = [
            ufl.max_value(forms.discharge(self._velocity, rule.normal), 0) * nodal * rule for rule in exits
        ]
        self._draining = Vector(sum(leaving)) if leaving else None
        self._matrix, self._pinned = CellMatrix(domain.nodes, domain.nodes), None
        self._solver = NodalSolver(domain.nodes, direct=domain.dimension == 1)

    def prepare(self, linearisation: Linearisation, smb: Floats, melt: Floats, offered: Floats) -> Step:
        """Prepare a step."""
        openings = self._reconstruction(linearisation.state)
        widening = self._reconstruction.widening(linearisation.state, openings)
        glacier, start = self._glacier, linearisation.start
        held = glacier.prescribed.inside
        given = held * glacier.prescribed.thickness(start.replace(start.time + linearisation.length))
        front, upwinding = Front.of(start), None
        if self._upwind:
            within = ~front.cells if front.exists else None
            upwinding = Upwinding(linearisation.state, within, high_order=self._upwind == "high-order")
        return Step(linearisation, smb, melt, offered, front, openings, widening, upwinding, held, given)

    def _centred(self, velocity: Floats) -> Floats:
        """Say how the model's own flux along each edge follows the thickness at the cell's corners."""
        self._velocity.x.array[:] = velocity.ravel()
        if not self._staggered:
            return self._footprint.edges.fluxes(self._advection())
        corners = self._footprint.nodes.cells.shape[1]
        return np.repeat(self._footprint.crossing(velocity)[..., None] / corners, corners, axis=2)

    def _linearise(self, step: Step, fluxes: Floats, surface: Floats, mean: Floats) -> _Linearised:
        """Linearise the step for a model's flux, and its surface and depth-averaged velocities."""
        footprint, edges, state, front = self._footprint, self._footprint.edges, step.state, step.front
        limiter, response, carrier = step.openings.limiter, self._centred(surface), None
        if step.upwinding:
            # First-order upwinding is implicit, and the rest of the correction is deferred.
            carrier = step.upwinding.carrier(surface, response)
            response = edges.by_corner(carrier.of_tails, carrier.of_heads)
        # The slope grows with the share too, and the speed with the nth power of the slope.
        power = self._glacier.settings.ice.glen_exponent + 1
        by_donor = power * np.maximum(fluxes * step.widening, 0) * np.sign(fluxes)
        # What reaches bare ground within the step goes on downhill.
        crossing = footprint.crossing(mean)
        by_donor += np.maximum(1 - limiter, 0) * crossing * (crossing * step.widening > 0)
        if step.upwinding and carrier:
            fluxes = fluxes + step.upwinding.of_thickness(carrier)
        if self._reconstruction.stretches and footprint.nodes.anywhere(step.offered):
            fluxes = fluxes + past_melt(state, crossing, mean, step.melt, step.offered)
        if self._surface_damping:
            levelling, conductance = self._surface_damping(state, step.openings, surface)
            fluxes, response = fluxes + levelling, response - conductance[..., None] * edges.incidence
        fluxes, response = limiter * fluxes, limiter[..., None] * response

        if front.exists:
            inside = front.cells[:, None]
            crossing = front.crossing(mean, step.wedges)
            carried, donor = (
                limiter * front.released(edges, crossing, step.wedges),
                edges.upstream(state.thickness, crossing),
            )
            by_donor = np.where(inside, carried * crossing, by_donor)
            fluxes, response[front.cells] = np.where(inside, by_donor * donor, fluxes), 0
            limiter = np.where(inside, carried * donor / state.cell_thickness, limiter)
        response += edges.by_corner(np.maximum(by_donor, 0), np.minimum(by_donor, 0))

        draining = self._draining().copy() if self._draining else np.zeros(len(footprint.nodes))
        diagonal = footprint.areas * (1 / step.linearisation.implicit_step + step.decay) + draining
        matrix = self._matrix(-edges.incidence.T @ response, diagonal)
        return _Linearised(limiter, fluxes, response, draining, matrix, carrier)

    def fluxes(self, linearisation: Linearisation, flow: Flow) -> Floats:
        """Give what a flow moves along each edge in a year, with the damping, at a fixed thickness."""
        none = np.zeros(len(self._footprint.nodes))
        return self._linearise(
            self.prepare(linearisation, none, none, none), flow.fluxes, flow.surface, flow.mean
        ).fluxes

    def _pin(self, matrix: PETSc.Mat, nodes: Flags, implicit_step: Floats) -> PETSc.Mat:
        """Give a copy of a matrix in which these nodes' rows are those of M / implicit_step."""
        self._pinned = pinned = matrix.copy(self._pinned, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        scale_rows(pinned, ~nodes)
        add_diagonal(pinned, nodes * self._footprint.areas / implicit_step)
        return pinned

    def predictor(self, step: Step, theta: float) -> Predictor:
        """Give the step as it would be if the surface kept its velocity."""
        velocity, rate = (step.linearisation.start[name] for name in ("step_velocity", "thickening"))
        footprint, edges, linearisation = self._footprint, self._footprint.edges, step.linearisation
        estimate = footprint.crossing(velocity) * step.state.cell_thickness
        system = self._linearise(step, estimate, velocity, velocity)
        # The stress balance will put its own flux in place of the estimate.
        rest = edges.gain(system.fluxes - system.limiter * estimate) + footprint.areas * step.source
        rest += self._glacier.prescribed.extra_inflow(step.state, velocity)
        # Each node keeps its ice, or its lack of it, unless the estimate of what arrives rules that out.
        arriving = edges.received(system.fluxes) / footprint.areas
        arriving *= np.where(linearisation.start.thickness > NO_ICE, 1, _MEAN_OVER_SURFACE)
        emptying = -step.room / step.linearisation.implicit_step
        # `arriving` leaves out the ice that a prescribed velocity brings in, so no such node may be emptied.
        pinned = step.held | ((step.source + arriving < emptying) & ~self._glacier.prescribed.moving)
        return Predictor(
            linearisation=linearisation,
            theta=np.where(step.front.nodes, 0.0, theta),  # Ice that fills a node adds length, and no load.
            smb=np.maximum(step.source, emptying),
            matrix=self._pin(system.matrix, pinned, step.linearisation.implicit_step),
            rest=np.where(pinned, emptying * footprint.areas, rest),
            limiter=system.limiter,
            pinned=pinned,
            shut=self._glacier.one_way & ((velocity * self._outward).sum(axis=1) < 0),
            unknowns=linearisation.start.fields.get("step_unknowns"),
            rate=rate - linearisation.rate,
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
        """Give dH, by a search for the nodes at which the ice runs out."""
        room, implicit_step = step.room, step.linearisation.implicit_step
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
        """Give what the step asks to move. It conserves ice whatever the linear solver left undone."""
        footprint, front, length = self._footprint, step.front, step.linearisation.length
        system = self._linearise(step, flow.fluxes, flow.surface, flow.mean)
        gain = footprint.edges.gain(system.fluxes) - flow.discharge + footprint.areas * step.source
        change = self._solve(system.matrix, gain, step)

        fluxes = system.fluxes + np.einsum("kec,kc->ke", system.response, change[footprint.nodes.cells])
        discharge = np.maximum(flow.discharge + system.draining * change, np.minimum(flow.discharge, 0))
        covered = footprint.areas * (
            front.cover + ((step.decay > 0) * change / front.full if front.exists else 0)
        )
        melted = covered * step.melt + footprint.areas * step.further_melt
        wanted = Exchange(fluxes, discharge, covered * step.smb, melted) * length
        if not front.exists:
            return wanted
        filled = step.linearisation.start.thickness + wanted.gain(footprint) / footprint.areas
        overflow = front.overflow(filled, flow.mean, step.openings.limiter, length, step.wedges)
        return Exchange(wanted.passed + overflow, wanted.discharged, wanted.smb, wanted.melt)
