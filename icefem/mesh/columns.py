"""The footprint extruded into columns of quadrilaterals, prisms or hexahedra."""

from functools import cached_property

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.mesh import reference_cells
from icefem.mesh.domain import Domain, Faces, Rule, Space
from icefem.mesh.footprint import Footprint
from icefem.mesh.matrices import row_matrix
from icefem.mesh.nodes import Nodes


def stack_cells(cells: Indices, layers: int, degree: int = 1) -> Indices:
    """Give the nodes of the cells over these, where node * levels + level numbers a column's nodes."""
    level = degree * np.arange(layers)[:, None, None] + np.arange(degree + 1)[:, None]
    bases = cells[:, None, None, :] * (degree * layers + 1)
    return (bases + level.astype(cells.dtype)).reshape(-1, (degree + 1) * cells.shape[1])


class Columns:
    """Each rank extrudes its own footprint cells, so a column never leaves its rank. See `Body`."""

    def __init__(self, footprint: Footprint, levels: Floats, tilt: Floats) -> None:
        self.footprint, self.levels, self.layers = footprint, levels, len(levels) - 1
        self._shape = reference_cells.EXTRUDED[footprint.shape]
        under = np.tile(np.repeat(footprint.domain.corners, self.layers, axis=0), (1, 2, 1))
        self._plane = np.tile(footprint.domain.corners @ tilt, 2)[:, None]
        self.domain = Domain(self._shape, self._nodes(footprint.nodes, 1), np.dstack([under, under[..., 0]]))
        """Its heights are those of the last `move`."""
        self.fraction = np.tile(levels, len(footprint.nodes))

        count, lowest = footprint.nodes.cells.shape[1], footprint.domain.cells * self.layers
        self.bed = self._faces(lowest, list(range(count)))
        self.top = self._faces(lowest + self.layers - 1, list(range(count, 2 * count)))
        sides = [
            reference_cells.facets(self._shape).index([*corners, *(corner + count for corner in corners)])
            for corners in reference_cells.facets(footprint.shape)
        ]
        self.walls = {
            name: np.column_stack(
                [
                    (faces[:, :1] * self.layers + np.arange(self.layers)).ravel(),
                    np.repeat(np.array(sides)[faces[:, 1]], self.layers),
                ]
            )
            for name, faces in footprint.walls.items()
        }

    def _faces(self, cells: Indices, corners: list[int]) -> Faces:
        return np.column_stack(
            [cells, np.full_like(cells, reference_cells.facets(self._shape).index(corners))]
        )

    def _nodes(self, below: Nodes, degree: int) -> Nodes:
        return below.stacked(degree * self.layers + 1, stack_cells(below.cells, self.layers, degree))

    @cached_property
    def spread(self) -> PETSc.Mat:
        nodes = self.footprint.nodes
        columns = np.repeat(nodes.numbers[: nodes.owned], len(self.levels))[:, None]
        return row_matrix(nodes.comm, columns, np.ones(columns.shape), nodes.owned)

    @cached_property
    def broken(self) -> Space:
        """The footprint's `broken` space, the same all the way up."""
        below = self.footprint.broken.nodes.cells
        return self.domain.broken(np.tile(np.repeat(below, self.layers, axis=0), 2))

    @cached_property
    def layered(self) -> Space:
        """A value for each layer of each column, numbered node * layers + layer."""
        corners = (
            np.tile(self.footprint.nodes.cells, 2)[:, None] * self.layers + np.arange(self.layers)[:, None]
        )
        return self.domain.broken(corners.reshape(-1, corners.shape[2]))

    def lift(self, values: Floats) -> Floats:
        return np.repeat(values, len(self.levels), axis=0)

    def collapse(self, contributions: Floats) -> Floats:
        return contributions.reshape(-1, len(self.levels)).sum(axis=1)

    def at_surface(self, values: Floats) -> Floats:
        return values[self.layers :: len(self.levels)]

    def move(self, base: Floats, thickness: Floats) -> Floats:
        heights = (base[:, None] + thickness[:, None] * self.levels).ravel()
        cells = self.domain.nodes.cells
        tilted = heights[cells.reshape(len(self._plane), self.layers, -1)] + self._plane
        self.domain.corners[..., -1] = tilted.reshape(cells.shape)
        return self.lift(base + thickness)

    def space(self, degree: int, vertical_degree: int, components: int) -> Space:
        if degree == vertical_degree == 1:
            return self.domain.vectors(components)
        below = self.footprint.nodes if degree == 1 else self.footprint.quadratic_nodes
        element = reference_cells.column_element(self._shape, degree, vertical_degree)
        return self.domain.space(element, self._nodes(below, vertical_degree), components)

    def inside(self, degree: int, vertical_degree: int) -> Rule:
        across = reference_cells.gauss(self.footprint.shape, 2 * degree)
        up = reference_cells.gauss("interval", 2 * vertical_degree)
        return self.domain.inside(reference_cells.stack(across, up), selectable=True)

    def depth_weights(self, space: Space) -> Floats:
        """Give the weight of each of a column's nodes in a field's average over the depth."""
        degree = len(np.unique(space.points[:, -1])) - 1
        weights = np.zeros(degree * self.layers + 1)
        for offset, weight in enumerate({1: (1 / 2, 1 / 2), 2: (1 / 6, 2 / 3, 1 / 6)}[degree]):
            weights[offset::degree][: self.layers] += weight * np.diff(self.levels)
        return weights

    def traces(self, space: Space, velocity: fem.Function) -> tuple[Floats, Floats, Floats]:
        weights = self.depth_weights(space)
        bottoms = self.domain.corner_nodes(space)[:: len(self.levels)]
        profiles = space.rows(velocity)[bottoms[:, None] + np.arange(len(weights))]
        return profiles[:, -1], profiles[:, 0], weights @ profiles
