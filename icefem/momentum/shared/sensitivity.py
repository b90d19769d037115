"""How the forces of a stress balance change with each node's thickness, at a fixed velocity."""

from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from icefem.arrays import Floats, Indices
from icefem.core.state import NUDGE, State
from icefem.mesh.matrices import scale_columns
from icefem.momentum.shared.by_corner import ByCorner
from icefem.momentum.shared.coefficients import Coefficients
from icefem.parallel import largest
from icefem.solvers.assembly import Vector


def derivative(
    form: ufl.Form, fields: list[fem.Function], change: Expr, factor: Expr | float = 1.0
) -> ufl.Form:
    """Differentiate only the integrals that hold one of the fields, since each costs a pass over cells."""
    holding = [
        integral.reconstruct(integrand=factor * integral.integrand())
        for integral in form.integrals()
        if set(fields) & set(extract_coefficients(integral))
    ]
    return ufl.derivative(ufl.Form(holding), fields, [change] * len(fields)) if holding else ufl.Form([])


class Derived:
    """This takes the derivative of the forms, which serves where they hold all that depends on the thickness.

    The resistance takes the surface to rise alike at a cell's corners. That is so but at a grounding line.
    """

    def __init__(self, ice: Coefficients, by_corner: ByCorner, resistance: Vector, load: Vector) -> None:
        self._ice = ice
        change, self._rise = ufl.TrialFunction(ice.domain.scalars.functions), ice.domain.cellwise()
        alike, (surface, *of_line) = ice.following_thickness

        by = partial(derivative, change=change)
        self._direct = by_corner.compile(
            by(resistance.form - load.form, alike) + by(resistance.form, [surface], factor=self._rise)
        )
        forms = by(load.form, [surface], factor=-1.0), *(by(resistance.form, [each]) for each in of_line)
        self._scaled = [None if form.empty() else by_corner.compile(form) for form in forms]
        self._by_slope = by_corner.compile(ufl.derivative(-load.form, ice.driving_surface))

    def __call__(self, state: State, force: PETSc.Mat) -> None:
        """Fill in a matrix from `ByCorner`, for the state and the velocity that the forms have."""
        ice, footprint = self._ice, self._ice.glacier.footprint
        cells, edges = footprint.nodes.cells, footprint.edges
        self._rise.x.array[:] = state.rise[footprint.nodes.corners].mean(axis=0)
        rises = edges.potential(ice.limiter[..., None] * edges.incidence * state.rise[cells][:, None])
        blocks = rises.swapaxes(1, 2) @ self._by_slope()
        blocks += self._direct()
        for part, rate in zip(self._scaled, ice.rates(state), strict=True):
            if part:
                scaled = part()
                scaled *= rate[cells][..., None]
                blocks += scaled
        force.setValuesCOO(blocks.ravel(), PETSc.InsertMode.INSERT_VALUES)


class Differenced:
    """This nudges all the nodes of one colour at a time. It follows a moving mesh and any formula."""

    def __init__(self, ice: Coefficients, resistance: Vector, load: Vector) -> None:
        self._ice, self._glacier, self._resistance, self._load = ice, ice.glacier, resistance, load
        self._force: Any = None

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices, Indices]:
        """The force matrix's rows and columns as CSR, then each entry's row and its column's colour."""
        starts, columns, _ = self._force.getValuesCSR()
        self._force.setValuesCSR(starts, columns, np.ones(len(columns)))
        self._force.assemble()
        scale_columns(self._force, self._glacier.footprint.colours)
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return starts, columns, rows, self._force.getValuesCSR()[2].astype(int)

    def __call__(self, state: State, force: PETSc.Mat) -> None:
        """Fill in a matrix, as `Derived` does."""
        glacier, colours, self._force = self._glacier, self._glacier.footprint.colours, force

        def imbalance(nudged: Floats | float) -> Floats:
            self._ice.update(state.replace(thickness=state.thickness + nudged), nudge=True)
            return self._resistance() - self._load()

        changed = [
            imbalance(NUDGE * (colours == colour))
            for colour in range(int(largest(glacier.comm, colours)) + 1)
        ]
        slopes = (np.array(changed) - imbalance(0.0)) / NUDGE
        starts, columns, rows, entry_colours = self._pattern
        force.setValuesCSR(starts, columns, slopes[entry_colours, rows])
        force.assemble()


class Sensitivity:
    """The quicker of the two that is right for the forms, and for the fields as they are now."""

    def __init__(self, ice: Coefficients, by_corner: Any, resistance: Vector, load: Vector) -> None:
        self._ice, self._derived = ice, cache(lambda: Derived(ice, by_corner, resistance, load))
        self._differenced = Differenced(ice, resistance, load)

    def __call__(self, state: State, force: PETSc.Mat) -> None:
        ice, inputs = self._ice, self._ice.glacier.inputs
        of_flow = (inputs[key] for key in inputs.keys if key.startswith(("ice.", "friction.")))
        by_formula = any({*field.uses} & {"base", "surface", "thickness", "depth", "z"} for field in of_flow)
        derivable = ice.grounding.is_in_forms and not (ice.body or by_formula)
        (self._derived() if derivable else self._differenced)(state, force)
