"""The part of a footprint that lies within a mask."""

from collections.abc import Collection

import numpy as np

from icefem.arrays import Flags, Indices
from icefem.errors import InputError
from icefem.mesh.plan import Plan
from icefem.mesh.sources import topology

MASK = "mask"
"""The name of the boundary that a mask makes."""


def _without_specks(plan: Plan, cells: Indices) -> Indices:
    """Less the parts that have all their points on their edge, where walls would leave nothing to move."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sides = np.stack([cells, np.roll(cells, 1, axis=1)], axis=2) if plan.dimension == 2 else cells[..., None]
    labels = topology.label_rows(np.sort(sides.reshape(cells.size, -1)))
    touches = coo_array((np.ones(cells.size), (np.repeat(np.arange(len(cells)), cells.shape[1]), labels)))
    _, parts = connected_components(touches @ touches.T, directed=False)
    inner = ~np.isin(cells, topology.boundary_facets(plan.points, cells, "mesh.mask")).all(axis=1)
    return cells[np.isin(parts, parts[inner])]


def cut(plan: Plan, inside: Flags, sides: Collection[str] = ()) -> Plan:
    """The cells whose corners are all inside. What is left of these `sides` joins the mask's boundary."""
    cells = plan.cells[inside[plan.cells].all(axis=1)]
    cells = _without_specks(plan, cells) if len(cells) else cells
    if not len(cells):
        raise InputError(
            f"mesh.mask: it has data and is not zero at {inside.sum():,} of the mesh's {len(inside):,} "
            "points, which leaves no patch two cells wide. Check the mask, or use a finer mesh.resolution."
        )
    edge = topology.boundary_facets(plan.points, cells, "mesh.mask")
    named = {name: facets[topology.among(facets, edge)] for name, facets in plan.boundaries.items()}
    named[MASK] = edge[~topology.among(edge, topology.boundary_facets(plan.points, plan.cells, "mesh"))]
    named[MASK] = np.vstack([named[MASK], *(named[side] for side in sorted(sides))])
    used = np.unique(cells)
    return Plan(
        plan.points[used],
        np.searchsorted(used, cells),
        {
            name: np.searchsorted(used, facets)
            for name, facets in named.items()
            if len(facets) or name == MASK
        },
    )
