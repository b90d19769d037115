"""How the forces of a stress balance change with each node's thickness, at a fixed velocity."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.mesh.nodes import CellMatrix, row_matrix, scale_columns
from icefem.models.coefficients import Coefficients
from icefem.models.site import State
from icefem.parallel import largest
from icefem.solvers.assembly import Matrix, Vector

_NUDGE = 0.01
"""The change in thickness (m) by which forces are differenced."""
_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


class Derived:
    """From the derivative of the forms, which serves where they hold all that depends on the thickness."""

    def __init__(self, ice: Coefficients, resistance: Vector, load: Vector) -> None:
        self._ice, footprint = ice, ice.site.footprint
        imbalance, groups = resistance.form - load.form, ice.following_thickness
        change = ufl.TrialFunction(ice.domain.vectors(len(groups)).functions)
        fields, changes = zip(
            *((field, change[index]) for index, group in enumerate(groups) for field in group), strict=True
        )
        self._by_field = Matrix(ufl.derivative(imbalance, fields, changes))
        self._by_slope = Matrix(ufl.derivative(-load.form, ice.driving_surface))
        self._by_corner = CellMatrix(footprint.broken.nodes, footprint.nodes)
        self._spread: Any = None
        self._through_fields: Any = None
        self._through_slope: Any = None

    def __call__(self, state: State, force: PETSc.Mat) -> None:
        """Fill in a matrix, for the state and the velocity that the forms have."""
        ice, footprint = self._ice, self._ice.site.footprint
        nodes, edges = footprint.nodes, footprint.edges
        rates = ice.thickness_rates(state)
        columns = np.repeat(nodes.numbers[: nodes.owned], rates.shape[1])[:, None]
        spread = row_matrix(nodes.comm, columns, rates[: nodes.owned].reshape(-1, 1), nodes.owned)
        self._spread = spread.copy(self._spread, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        spread.destroy()
        self._through_fields = self._by_field().matMult(self._spread, result=self._through_fields)
        rises = ice.share[..., None] * edges.incidence * ice.site.rise(state)[nodes.cells][:, None]
        self._through_slope = self._by_slope().matMult(
            self._by_corner(edges.potential(rises)), result=self._through_slope
        )
        force.zeroEntries()
        force.axpy(1, self._through_fields, _SUBSET)
        force.axpy(1, self._through_slope, _SUBSET)


class Differenced:
    """By nudging all the nodes of one colour at a time. It follows a moving mesh and any formula."""

    def __init__(self, ice: Coefficients, resistance: Vector, load: Vector) -> None:
        self._ice, self._site, self._resistance, self._load = ice, ice.site, resistance, load
        self._force: Any = None

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices, Indices]:
        """The force matrix's rows and columns as CSR, then each entry's row and its column's colour."""
        starts, columns, _ = self._force.getValuesCSR()
        self._force.setValuesCSR(starts, columns, np.ones(len(columns)))
        self._force.assemble()
        scale_columns(self._force, self._site.footprint.colours)
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return starts, columns, rows, self._force.getValuesCSR()[2].astype(int)

    def __call__(self, state: State, force: PETSc.Mat) -> None:
        """As for `Derived`."""
        site, colours, self._force = self._site, self._site.footprint.colours, force

        def imbalance(nudged: Floats | float) -> Floats:
            self._ice.update(site.state(state.time, state.thickness + nudged), nudge=True)
            return self._resistance() - self._load()

        changed = [
            imbalance(_NUDGE * (colours == colour)) for colour in range(int(largest(site.comm, colours)) + 1)
        ]
        slopes = (np.array(changed) - imbalance(0.0)) / _NUDGE
        starts, columns, rows, entry_colours = self._pattern
        force.setValuesCSR(starts, columns, slopes[entry_colours, rows])
        force.assemble()


def sensitivity(ice: Coefficients, resistance: Vector, load: Vector) -> Derived | Differenced:
    """The quicker of the two that is right for these forms."""
    site = ice.site
    by_formula = any(
        set(field.uses) - {"t", "bed"} for field in (*site.inputs.factors, site.inputs.temperature)
    )
    by_cell = site.glacier.ocean is not None and site.glacier.ocean.grounding_line == "fraction"
    return (Differenced if ice.body or by_formula or by_cell else Derived)(ice, resistance, load)
