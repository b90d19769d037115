"""A moment of a run as the ice body that ParaView shows."""

from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.evolution.moment import Moment
from icefem.io.records import Piece
from icefem.mesh import reference_cells
from icefem.mesh.columns import stack_cells
from icefem.models.site import Site


def _in_three_dimensions(rows: Floats) -> Floats:
    return np.insert(rows, 1, 0, axis=1) if rows.shape[1] == 2 else rows


def piece(site: Site, moment: Moment) -> Piece:
    """This rank's share of the ice body, unwrapped. Collective."""
    assert moment.flow is not None
    footprint, state, interior = site.footprint, moment.state, moment.flow.interior
    shape: Any
    if site.extruded:
        count, under = len(site.levels), footprint.point_nodes
        heights = (state.base[under] + footprint.points @ site.tilt)[:, None] + np.outer(
            state.solid[under], site.levels
        )
        points = np.column_stack([np.repeat(footprint.points, count, axis=0), heights.ravel()])
        nodes, thickness = (
            (under[:, None] * count + np.arange(count)).ravel(),
            np.repeat(state.thickness, count),
        )
        shape, cells = (
            reference_cells.EXTRUDED[footprint.shape],
            stack_cells(footprint.point_cells, count - 1),
        )
        cells = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]]] if shape != "prism" else cells
    else:
        domain = site.body.domain
        site.body.move(state.base, state.solid)
        shape, cells, nodes = domain.shape, domain.nodes.cells, np.arange(len(domain.nodes))
        points, thickness = np.empty((len(nodes), domain.dimension)), site.body.lift(state.thickness)
        points[cells] = domain.corners
    velocity = _in_three_dimensions(interior.velocity * (thickness > 0)[:, None])
    values = {
        "velocity": velocity,
        "speed": np.linalg.norm(velocity, axis=1),
        "thickness": thickness,
        **interior.scalars,
    }
    return Piece(
        _in_three_dimensions(points), cells, shape, {name: rows[nodes] for name, rows in values.items()}
    )
