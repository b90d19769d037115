"""Elements and quadrature rules on reference cells. A column cell is a footprint cell times an interval."""

import functools

import basix
import basix.ufl
import numpy as np

from icefem.arrays import Floats

FOOTPRINT_SHAPES = {2: "interval", 3: "triangle", 4: "quadrilateral"}
EXTRUDED = {"interval": "quadrilateral", "triangle": "prism", "quadrilateral": "hexahedron"}
_UNDER = {column: footprint for footprint, column in EXTRUDED.items()}

type Quadrature = tuple[Floats, Floats]


def corners(shape: str) -> Floats:
    return basix.geometry(basix.CellType[shape])


def facets(shape: str) -> list[list[int]]:
    """Give the corners of each facet."""
    return basix.topology(basix.CellType[shape])[-2]


def facet_normal(shape: str, facet: int) -> Floats:
    if shape == "interval":
        return np.array([2.0 * facet - 1])
    points = corners(shape)[facets(shape)[facet]]
    normal = np.linalg.svd(points[1:] - points[0])[2][-1].round(15)
    return normal * np.sign(normal @ (points[0] - corners(shape).mean(axis=0))) + 0.0


def lagrange(shape: str, degree: int) -> basix.ufl._ElementBase:
    return basix.ufl.element("Lagrange", shape, degree)


def basis(shape: str, degree: int, points: Floats) -> Floats:
    """Give Lagrange functions at points, as (points, functions)."""
    return lagrange(shape, degree).tabulate(0, np.ascontiguousarray(points))[0]


def stack_points(below: Floats, heights: Floats) -> Floats:
    """Give the points at each height in turn."""
    return np.column_stack([np.tile(below, (len(heights), 1)), np.repeat(heights, len(below))])


@functools.cache
def column_element(shape: str, degree: int, vertical_degree: int) -> basix.ufl._ElementBase:
    """Give the product of Lagrange elements across and up a column cell, with its nodes level by level.

    Basix is told that it is discontinuous, as the continuity comes from icefem's numbering.
    """
    if degree == vertical_degree == 1:
        return lagrange(shape, 1)
    cell, highest = basix.CellType[shape], max(degree, vertical_degree)
    points, weights = basix.make_quadrature(cell, 2 * highest)
    across = basis(_UNDER[shape], degree, points[:, :-1])
    products = np.hstack([across * points[:, -1:] ** power for power in range(vertical_degree + 1)])
    legendre = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, highest, points)
    below = lagrange(_UNDER[shape], degree).basix_element.points
    nodes = stack_points(below, np.linspace(0, 1, vertical_degree + 1))
    entities = basix.topology(cell)[:-1]
    return basix.ufl.custom_element(
        cell,
        [],
        np.ascontiguousarray((products.T * weights) @ legendre.T),
        [*([np.zeros((0, nodes.shape[1])) for _ in group] for group in entities), [nodes]],
        [*([np.zeros((0, 1, 0, 1)) for _ in group] for group in entities),
         [np.eye(len(nodes)).reshape(len(nodes), 1, len(nodes), 1)]],
        0,
        basix.MapType.identity,
        basix.SobolevSpace.L2,
        True,
        min(degree, vertical_degree),
        highest,
    )  # fmt: skip


def gauss(shape: str, degree: int) -> Quadrature:
    """Give a rule that is exact for polynomials of this degree."""
    if shape == "point":
        return np.zeros((1, 0)), np.ones(1)
    return basix.make_quadrature(basix.CellType[shape], degree)


def subcells(shape: str, divisions: int) -> Quadrature:
    """Give the midpoint rule on a footprint cell cut into equal pieces, for integrands that jump."""
    steps = np.arange(divisions)
    if shape == "interval":
        points, size = steps[:, None] + 0.5, 1.0
    else:
        grid = stack_points(steps[:, None].astype(float), steps.astype(float))
        points, size = grid + 0.5, 1.0
        if shape == "triangle":
            points, size = np.vstack([grid + 1 / 3, grid + 2 / 3]), 0.5
            points = points[points.sum(axis=1) < divisions]
    return points / divisions, np.full(len(points), size / len(points))


def stack(across: Quadrature, up: Quadrature) -> Quadrature:
    """Give the product of a footprint rule and a vertical one."""
    return stack_points(across[0], up[0][:, 0]), np.outer(up[1], across[1]).ravel()


def facet_shape(shape: str, facet: int) -> str:
    return {1: "point", **FOOTPRINT_SHAPES}[len(facets(shape)[facet])]


def on_facet(shape: str, facet: int, rule: Quadrature) -> Quadrature:
    """Give a facet's own rule, moved onto that facet of the reference cell."""
    points = corners(shape)[facets(shape)[facet]]
    axes = points[1 : 1 + rule[0].shape[1]] - points[0]
    return points[0] + rule[0] @ axes, rule[1] * np.sqrt(np.linalg.det(axes @ axes.T))
