"""Turn mesh settings into a whole mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from icefem import fields
from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.sampler import naming
from icefem.mesh.limits import IN_METRES, Vet
from icefem.mesh.plan import Plan, VolumePlan
from icefem.mesh.sources import structured
from icefem.mesh.sources.mask import MASK, cut
from icefem.settings.glacier import Glacier
from icefem.settings.mesh import Mesh


@dataclass(frozen=True)
class Layout:
    """A whole mesh, and where on Earth it is."""

    mesh: Plan | VolumePlan
    crs: str | None
    map_points: Floats | None = None
    """For a flowline cut along a polyline, its points on the map."""


def lay_out(glacier: Glacier, vet: Vet) -> Layout:
    """Build or read the mesh that a glacier asks for. One that is built is vetted first."""
    mask = glacier.mesh.mask
    # A mask may leave a tenth of the nodes, and a whole mesh takes as much as that while it is cut.
    layout = _unmasked(glacier, vet if mask is None else lambda nodes, *rest: vet(nodes / 10, *rest))
    if mask is None:
        return layout
    plan = layout.mesh
    assert isinstance(plan, Plan)
    inside = fields.sample_mask(mask, fields.Points(plan.points, plan.spacing, layout.crs), "mesh.mask")
    mesh = glacier.mesh
    is_raster = not (mesh.x or mesh.outline or mesh.footprint or mesh.flowline)
    sides = plan.boundaries.keys() - glacier.boundaries if is_raster and MASK in glacier.boundaries else ()
    return Layout(cut(plan, inside, sides), layout.crs)


def _unmasked(glacier: Glacier, vet: Vet) -> Layout:
    mesh, drawing = glacier.mesh, glacier.mesh.outline or glacier.mesh.flowline
    if drawing and not isinstance(drawing, list):
        from icefem.mesh.sources.drawing import read_sketch
        from icefem.mesh.sources.outline import outline_of, polyline_of

        key = "mesh.outline" if mesh.outline else "mesh.flowline"
        with naming(key):
            sketch = read_sketch(drawing)
        crs = fields.mesh_crs(glacier, sketch.place)
        with naming(key):
            shape = (outline_of if mesh.outline else polyline_of)(sketch, crs)
        return (_inside_outline if mesh.outline else _along_polyline)(mesh, shape, crs, vet)
    crs = fields.mesh_crs(glacier)
    if mesh.file or mesh.footprint:
        from icefem.mesh.sources import files

        if mesh.file:
            return Layout(files.read_volume(mesh.file, mesh.groups), crs)
        if mesh.footprint:
            return Layout(files.read_footprint(mesh.footprint, mesh.groups), crs)
    if drawing:
        return _along_polyline(mesh, np.array(drawing), crs, vet)
    if mesh.x:
        return Layout(_rectangle(mesh, [mesh.x, mesh.y] if mesh.y else [mesh.x], vet), crs)
    if mesh.resolution is None:
        mesh = mesh.model_copy(update={"resolution": fields.pixel_size(mesh.mask, crs)})
    return Layout(_rectangle(mesh, list(fields.raster_extent(glacier.geometry, crs, mesh.mask)), vet), crs)


def _rectangle(mesh: Mesh, spans: list[structured.Span], vet: Vet) -> Plan:
    axes = []
    for index, span in enumerate(spans):
        size = mesh.resolution or (span[1] - span[0]) / (mesh.cells or [])[index]
        band = (mesh.refine.x, mesh.refine.y)[index] if mesh.refine else None
        axes.append(structured.axis(span, size, band, mesh.refine.resolution if mesh.refine else size))
    vet(float(np.prod([float(len(axis)) for axis in axes])), len(axes), 0.0)
    return structured.grid(axes, mesh.periodic, mesh.shape or "quadrilateral")


def _along_polyline(mesh: Mesh, line: Floats, crs: str | None, vet: Vet) -> Layout:
    distance = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    if distance[-1] == 0:
        raise InputError("mesh.flowline needs at least two different points.")
    if distance[-1] < (mesh.resolution or 0) / 2 and (np.abs(line) <= [360, 90]).all():
        raise InputError(f"mesh.flowline is only {distance[-1]:.3g} m long. {IN_METRES}")
    plan = _rectangle(mesh, [(0, distance[-1])], vet)
    return Layout(
        plan, crs, np.column_stack([np.interp(plan.points[:, 0], distance, part) for part in line.T])
    )


def _inside_outline(mesh: Mesh, polygon: Any, crs: str | None, vet: Vet) -> Layout:
    from icefem.mesh.sources.polygon import mesh_polygon

    assert mesh.resolution is not None
    vet(polygon.area / mesh.resolution / mesh.resolution, 2, 0.0)
    resolution, band = mesh.resolution, mesh.refine

    def size(points: Floats) -> Floats:
        sizes = np.full(len(points), resolution)
        if mesh.size is not None:
            where = fields.Points(points, sizes, crs)
            sizes = np.minimum(sizes, fields.bind(mesh.size, where, fields.Quantity("mesh.size", "m"))())
        if band:
            spans = [(points[:, index], span) for index, span in enumerate((band.x, band.y)) if span]
            sizes = np.minimum(
                sizes, np.max([structured.band_size(*pair, band.resolution) for pair in spans], axis=0)
            )
        return sizes

    varies = mesh.size is not None or band is not None
    return Layout(
        mesh_polygon(polygon, resolution, size=size if varies else None, shape=mesh.shape or "triangle"), crs
    )
