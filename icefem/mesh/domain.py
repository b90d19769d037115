"""One rank's cells as a dolfinx mesh, with function spaces and integrals on them.

Every cell has its own copy of its corners, so the geometry need not wrap where the numbering does. Faces
are integrated as cell integrals whose quadrature points lie on them, since `ds` does not work on prisms.
"""

from collections.abc import Callable
from dataclasses import dataclass

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.common import IndexMap
from ufl.core.expr import Expr

from icefem.arrays import Flags, Floats, Indices
from icefem.mesh import reference_cells
from icefem.mesh.nodes import Nodes
from icefem.mesh.reference_cells import Quadrature
from icefem.parallel import Comm

type Faces = Indices
"""Each row of a (faces, 2) array has a cell, and which of its facets."""


class Subdomains(list[tuple[int, Indices]]):
    """Labelled sets of cells, as dolfinx takes them. Compiled forms notice when one is replaced."""

    def __init__(self, comm: Comm) -> None:
        super().__init__()
        self.comm = comm

    def select(self, rule: "Rule", cells: Indices) -> None:
        """From now on, integrate a rule over only these of its cells."""
        label = rule.measure.subdomain_id()
        if not np.array_equal(self[label][1], cells):
            self[label] = (label, cells)

    def selected(self, rule: "Rule") -> Indices:
        label = rule.measure.subdomain_id()
        return rule.cells if label == "everywhere" else self[label][1]


@dataclass(frozen=True, eq=False)
class Rule:
    """Where an integral is sampled: the same reference points in some cells, or on one facet of each."""

    cells: Indices
    points: Floats
    weights: Floats
    measure: ufl.Measure
    scale: Expr | float = 1.0
    normal: Expr | None = None
    """The outward unit normal, if it is on a face."""

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return integrand * self.scale * self.measure


@dataclass(frozen=True, eq=False)
class Space:
    """A function space, with the numbering and reference points of its nodes."""

    functions: fem.FunctionSpace
    nodes: Nodes
    element: basix.ufl._ElementBase
    """The element of one component."""

    @property
    def points(self) -> Floats:
        return self.element.basix_element.points

    @property
    def size(self) -> int:
        """The number of its unknowns on all ranks."""
        return self.nodes.index_map.size_global * self.components

    @property
    def components(self) -> int:
        return self.functions.dofmap.bs

    def rows(self, function: fem.Function) -> Floats:
        """Give a view of a function's values, with a row for each node."""
        return function.x.array.reshape(len(self.nodes), self.components)

    def evaluate(self, rows: Floats, points: Floats) -> Floats:
        """Give a field with a row for each node, at reference points, as (cells, points, components)."""
        return self.element.tabulate(0, points)[0] @ rows[self.nodes.cells]


class Domain:
    """A dolfinx mesh over given nodes. `corners` is (cells, corners, dimension), in basix's order."""

    def __init__(self, shape: str, nodes: Nodes, corners: Floats) -> None:
        self.shape, self.nodes, self.comm, self.dimension = shape, nodes, nodes.comm, corners.shape[2]
        self.cells = np.arange(len(corners), dtype=np.int32)
        element = basix.ufl.element("Lagrange", shape, 1, shape=(self.dimension,))
        cpp, copies = dolfinx.cpp, np.arange(nodes.cells.size, dtype=np.int32).reshape(nodes.cells.shape)
        topology = cpp.mesh.Topology(
            cpp.mesh.to_type(shape),
            nodes.index_map,
            IndexMap(self.comm, len(corners)),
            cpp.graph.AdjacencyList_int32(np.ascontiguousarray(nodes.cells, np.int32)),
            None,
        )
        geometry = dolfinx.mesh.create_geometry(
            IndexMap(self.comm, copies.size),
            copies,
            fem.coordinate_element(element.basix_element),
            corners.reshape(-1, self.dimension),
            copies.ravel().astype(np.int64),
        )
        joined = cpp.mesh.Mesh_float64(self.comm, topology, geometry._cpp_object)
        self.mesh = dolfinx.mesh.Mesh(joined, ufl.Mesh(element))
        self.corners = self.mesh.geometry.x.reshape(*copies.shape, 3)[..., : self.dimension]
        """A view that moves the mesh when written to."""
        self.scalars = self.space(reference_cells.lagrange(shape, 1), nodes)
        self.subdomains = Subdomains(self.comm)

    def _functions(self, element: basix.ufl._ElementBase, nodes: Nodes) -> fem.FunctionSpace:
        cpp, size = dolfinx.cpp, element.block_size
        compiled = fem.finiteelement(self.mesh.topology.cell_type, element, np.float64)._cpp_object
        cells = cpp.graph.AdjacencyList_int32(np.ascontiguousarray(nodes.cells, np.int32))
        dofmap = cpp.fem.DofMap(
            cpp.fem.create_element_dof_layout(compiled, []), nodes.index_map, size, cells, size
        )
        return fem.FunctionSpace(
            self.mesh, element, cpp.fem.FunctionSpace_float64(self.mesh._cpp_object, compiled, dofmap)
        )

    def space(self, element: basix.ufl._ElementBase, nodes: Nodes, components: int | None = None) -> Space:
        """Give scalars, or vectors of so many components, with a scalar element's nodes numbered as given."""
        blocked = basix.ufl.blocked_element(element, shape=(components,)) if components else element
        return Space(self._functions(blocked, nodes), nodes, element)

    def vectors(self, components: int) -> Space:
        """Give vectors on the cells' corners."""
        return self.space(reference_cells.lagrange(self.shape, 1), self.nodes, components)

    def broken(self, corners: Indices | None = None) -> Space:
        """Give scalars that may jump between cells: a value for each corner of each cell, or as numbered."""
        if corners is None:
            corners = np.arange(self.nodes.cells.size).reshape(self.nodes.cells.shape)
        nodes = Nodes(self.comm, IndexMap(self.comm, int(corners.max()) + 1), corners.astype(np.int32))
        return self.space(reference_cells.lagrange(self.shape, 1), nodes)

    def cellwise(self) -> fem.Function:
        """Give a function with one value a cell."""
        nodes = Nodes(self.comm, IndexMap(self.comm, len(self.cells)), self.cells[:, None])
        return fem.Function(self._functions(basix.ufl.element("DG", self.shape, 0), nodes))

    def pointwise(self, rule: Rule, components: int) -> fem.Function:
        """Give a function that exists only at a rule's points, stored as (cells, points, components)."""
        count = len(rule.points)
        numbering = np.zeros((len(self.cells), count), dtype=np.int32)
        numbering[rule.cells] = np.arange(len(rule.cells) * count).reshape(-1, count)
        element = basix.ufl.quadrature_element(
            self.shape, (components,), points=rule.points, weights=rule.weights
        )
        return fem.Function(
            self._functions(
                element, Nodes(self.comm, IndexMap(self.comm, len(rule.cells) * count), numbering)
            )
        )

    def runs(self, numbers: Indices, size: int) -> fem.FunctionSpace:
        """Give a space that only stands for an array, in which each cell has some runs of so many values."""
        count = numbers.shape[1]
        element = basix.ufl.quadrature_element(
            self.shape, (size,), points=np.zeros((count, self.dimension)), weights=np.ones(count)
        )
        return self._functions(
            element, Nodes(self.comm, IndexMap(self.comm, int(numbers.max()) + 1), numbers)
        )

    def _measure(self, quadrature: Quadrature, cells: Indices | None = None) -> ufl.Measure:
        label: int | str = "everywhere"
        if cells is not None:
            label = len(self.subdomains)
            self.subdomains.append((label, cells))
        points, weights = quadrature
        rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
        return ufl.Measure("dx", self.mesh, label, rule, self.subdomains)

    def inside(self, quadrature: Quadrature, *, selectable: bool = False) -> Rule:
        """Give the integral over all cells or, if `selectable`, over those given to `Subdomains.select`."""
        return Rule(self.cells, *quadrature, self._measure(quadrature, self.cells if selectable else None))

    def over(self, faces: Faces, quadrature: Callable[[str], Quadrature]) -> list[Rule]:
        """Give the integral over faces, as a rule for each facet of the reference cell that is in use."""
        rules = []
        for facet in sorted(set().union(*self.comm.allgather(set(faces[:, 1].tolist())))):
            cells = np.unique(faces[faces[:, 1] == facet, 0]).astype(np.int32)
            own_rule = quadrature(reference_cells.facet_shape(self.shape, facet))
            moved = reference_cells.on_facet(self.shape, facet, own_rule)
            reference = ufl.as_vector(reference_cells.facet_normal(self.shape, facet).tolist())
            outward = ufl.dot(reference, ufl.JacobianInverse(self.mesh))  # its length is area over volume
            length = ufl.sqrt(ufl.dot(outward, outward))
            rules.append(Rule(cells, *moved, self._measure(moved, cells), length, outward / length))
        return rules

    def face_nodes(self, space: Space, faces: Faces) -> tuple[Indices, Floats]:
        """Give each node of each face, with the face's outward unit normal there. Nodes repeat."""
        nodes, normals = [np.zeros(0, dtype=np.int32)], [np.zeros((0, self.dimension))]
        for facet in np.unique(faces[:, 1]):
            cells, normal = faces[faces[:, 1] == facet, 0], reference_cells.facet_normal(self.shape, facet)
            origin = reference_cells.corners(self.shape)[reference_cells.facets(self.shape)[facet][0]]
            on_facet = np.abs((space.points - origin) @ normal) < 1e-9
            slopes = reference_cells.lagrange(self.shape, 1).tabulate(1, space.points[on_facet])[1:]
            corners = self.corners[cells] - self.corners[cells, :1]
            jacobians = np.einsum("jpc,kci->kpji", slopes, corners)
            outward = np.linalg.solve(jacobians, normal).reshape(-1, self.dimension)
            nodes.append(space.nodes.cells[cells][:, on_facet].ravel())
            normals.append(outward / np.linalg.norm(outward, axis=1, keepdims=True))
        return np.concatenate(nodes), np.concatenate(normals)

    def nodes_on(self, space: Space, faces: Faces) -> Flags:
        """Say which of a space's nodes lie on these faces, or on another rank's part of them."""
        found = np.bincount(self.face_nodes(space, faces)[0], minlength=len(space.nodes))
        return space.nodes.summed(found.astype(float)) > 0

    def faces_within(self, faces: Faces, nodes: Flags) -> Flags:
        """Say which faces have all their corners among these nodes."""
        within = np.zeros(len(faces), dtype=bool)
        for facet, corners in enumerate(reference_cells.facets(self.shape)):
            chosen = faces[:, 1] == facet
            within[chosen] = nodes[self.nodes.cells[faces[chosen, 0]][:, corners]].all(axis=1)
        return within

    def corner_nodes(self, space: Space) -> Indices:
        """Say which of a space's nodes sits on each corner node."""
        gaps = np.linalg.norm(reference_cells.corners(self.shape)[:, None] - space.points, axis=2)
        found = np.empty(len(self.nodes), dtype=np.int32)
        found[self.nodes.cells] = space.nodes.cells[:, gaps.argmin(axis=1)]
        return found

    def interpolation(self, space: Space) -> tuple[Indices, Floats]:
        """Give, for each of a space's nodes, corner nodes and the weights that interpolate from them."""
        visit = np.empty(len(space.nodes), dtype=np.int64)
        visit[space.nodes.cells.ravel()] = np.arange(space.nodes.cells.size)
        cell, point = np.divmod(visit, len(space.points))
        return self.nodes.cells[cell], reference_cells.basis(self.shape, 1, space.points).round(14)[point]


def find_faces(shape: str, cells: Indices, facets: Indices) -> Faces:
    """Give the faces, in a whole mesh, that have these corners."""
    on_boundary = np.zeros(int(max(cells.max(), facets.max(initial=0))) + 1, dtype=bool)
    on_boundary[facets] = True
    wanted = set(map(tuple, np.sort(facets, axis=1).tolist()))
    found = []
    for facet, corners in enumerate(reference_cells.facets(shape)):
        near = np.flatnonzero(on_boundary[cells[:, corners]].all(axis=1))
        keys = np.sort(cells[near][:, corners], axis=1).tolist()
        found += [(cell, facet) for cell, key in zip(near, keys, strict=True) if tuple(key) in wanted]
    return np.array(found, dtype=np.int32).reshape(-1, 2)


def outer_faces(shape: str, cells: Indices) -> Faces:
    """Give the faces, in a whole mesh, that belong to one cell only."""
    keys = np.sort(cells[:, reference_cells.facets(shape)], axis=2)
    flat = keys.reshape(-1, keys.shape[2])
    order = np.lexsort(flat.T)
    repeats = (flat[order[1:]] == flat[order[:-1]]).all(axis=1)
    alone = order[~(np.append(repeats, False) | np.append(False, repeats))]
    return np.column_stack(np.divmod(np.sort(alone), keys.shape[1])).astype(np.int32)


def faces_by_rank(faces: dict[str, Faces], parts: list[Indices]) -> list[dict[str, Faces]]:
    """Give named faces of a whole mesh, in terms of each rank's own cells."""
    size = sum(map(len, parts))
    rank, local = np.empty(size, np.int32), np.empty(size, np.int32)
    for index, cells in enumerate(parts):
        rank[cells], local[cells] = index, np.arange(len(cells))
    return [
        {
            name: np.column_stack([local[rows[:, 0]], rows[:, 1]])[rank[rows[:, 0]] == index]
            for name, rows in faces.items()
        }
        for index in range(len(parts))
    ]
