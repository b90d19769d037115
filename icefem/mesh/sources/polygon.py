"""Footprints that gmsh builds inside a polygon."""

import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Literal

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon

from icefem.arrays import Floats, Indices
from icefem.errors import InputError, InputWarning
from icefem.mesh.limits import check_size
from icefem.mesh.plan import Plan
from icefem.mesh.sources import topology
from icefem.mesh.sources.gmsh_model import gmsh_model, model_elements
from icefem.mesh.sources.resample import Size, resample

_WHAT = "The outline"
_TRIANGLE_AREA = np.sqrt(3) / 4
_GRID = 2.0**-14
"""Points are rounded to this share of the resolution, so that gmsh sees the same wherever they lie."""
_MOST_PASSES = 6
_SLOW = 2e6
_OPTIONS = {
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMin": 0,
    "Mesh.RecombinationAlgorithm": 0,
}


def mesh_polygon(
    polygon: Polygon | MultiPolygon,
    resolution: float,
    *,
    size: Callable[[Floats], Floats] | None = None,
    shape: Literal["triangle", "quadrilateral"] = "triangle",
) -> Plan:
    """Fill a polygon with cells `resolution` across, or `size(points)` across wherever that is smaller.

    The boundaries are "outline" and, if there are any, "holes".
    """
    if polygon.is_empty or not polygon.is_valid:
        reason = "it is empty" if polygon.is_empty else shapely.is_valid_reason(polygon)
        raise InputError(f"{_WHAT} is not a valid polygon: {reason}.")
    # Quadrilaterals come from halving the edges of a coarser mesh, which leaves no triangle among them.
    halved = shape == "quadrilateral"
    unit = resolution * (2 if halved else 1)
    cells_per_triangle = 2 if halved else 1
    count = cells_per_triangle * polygon.area / unit / unit / _TRIANGLE_AREA
    check_size(count, "mesh.resolution")
    if count > _SLOW:
        width, height = np.subtract(polygon.bounds[2:], polygon.bounds[:2])
        warnings.warn(
            f"{_WHAT} measures {width:.7g} by {height:.7g} m, so mesh.resolution = {resolution:g} makes "
            f"{count:.2g} cells. gmsh will need many minutes for them.",
            InputWarning,
            stacklevel=2,
        )
    origin = np.array(polygon.bounds[:2])

    def local_size(points: Floats) -> Floats:
        return _relative_size(size, origin + unit * points, resolution)

    local = shapely.transform(polygon, lambda points: _rounded((points - origin) / unit, _GRID**2 * 16))
    if not local.is_valid:
        local = shapely.make_valid(local, method="structure", keep_collapsed=False)
    outline = resample(local, local_size, _WHAT)
    sizes = None if size is None else _size_field(outline, local_size, cells_per_triangle)
    points, cells, walls = _mesh(outline, sizes, halved=halved, recombined=halved)
    if halved and not topology.is_sound(points, cells, margin=0.02).all():
        points, cells, walls = _mesh(outline, sizes, halved=True)  # A triangle's thirds are always convex.
    return Plan(origin + unit * points, topology.oriented(points, cells, "The outline's mesh"), walls)


def _rounded(values: Floats, step: float) -> Floats:
    return np.round(values / step) * step


def _relative_size(size: Size | None, points: Floats, resolution: float) -> Floats:
    if size is None:
        return np.ones(len(points))
    sizes = np.broadcast_to(size(points), len(points))
    if len(bad := np.flatnonzero(~(sizes > 0))):
        where = topology.place(points[bad[:1]])
        raise InputError(f"mesh.size must be positive, but is {sizes[bad[0]]:g} at {where}.")
    return np.minimum(sizes / resolution, 1).astype(np.float32).astype(float)


def _size_field(outline: MultiPolygon, size: Size, cells_per_triangle: int) -> Floats:
    """The cell size on triangles fine enough to show it, as (triangles, x y z and size, corners).

    gmsh would otherwise call back for one point at a time, with no warning of how many there will be.
    """
    field = None
    for _ in range(_MOST_PASSES):
        points, cells, _walls = _mesh(outline, field)
        corners, sizes = points[cells], size(points)[cells]
        areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
        wanted = areas / (_TRIANGLE_AREA * sizes.mean(axis=1) ** 2)
        check_size(cells_per_triangle * wanted.sum(), "mesh.size or mesh.refine")
        field = np.stack([corners[..., 0], corners[..., 1], np.zeros_like(sizes), sizes], axis=1)
        if wanted.max() < 3 and np.all(sizes.max(axis=1) < 2 * sizes.min(axis=1)):
            break
    assert field is not None
    return field


def _mesh(
    outline: MultiPolygon, sizes: Floats | None, *, halved: bool = False, recombined: bool = False
) -> tuple[Floats, Indices, dict[str, Indices]]:
    """Points, cells and boundary facets. Cells are 1 across, unless `sizes` says otherwise."""
    options = {"Mesh.MeshSizeMax": 1, "Mesh.RecombineAll": recombined, "Mesh.SubdivisionAlgorithm": halved}
    with gmsh_model("gmsh cannot mesh the outline", _OPTIONS | options) as gmsh:
        _draw(gmsh, outline)
        view = gmsh.view.add("size")
        try:
            if sizes is not None:
                gmsh.view.addListData(view, "ST", len(sizes), sizes.ravel())
                field = gmsh.model.mesh.field.add("PostView")
                gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
                gmsh.model.mesh.field.setAsBackgroundMesh(field)
            gmsh.model.mesh.generate(2)
        finally:
            gmsh.view.remove(view)
        elements = model_elements(gmsh)
    cells = np.concatenate([block.nodes for block in elements.blocks if block.dimension == 2])
    used, cells = np.unique(cells, return_inverse=True)
    walls: dict[str, list[Indices]] = {}
    for block in elements.blocks:
        for group in block.groups:
            walls.setdefault(str(group.name), []).append(np.searchsorted(used, block.nodes))
    return elements.points[used, :2], cells, {name: np.concatenate(parts) for name, parts in walls.items()}


def _draw(gmsh: ModuleType, outline: MultiPolygon) -> None:
    """Give gmsh the outline, with each of its edges as one facet."""
    geometry = gmsh.model.geo
    walls: dict[str, list[int]] = {}
    for part in outline.geoms:
        loops = []
        for index, ring in enumerate(shapely.get_rings(part)):
            corners = [geometry.addPoint(x, y, 0) for x, y in _rounded(np.array(ring.coords[:-1]), _GRID)]
            lines = [geometry.addLine(*ends) for ends in zip(corners, corners[1:] + corners[:1], strict=True)]
            for line in lines:
                geometry.mesh.setTransfiniteCurve(line, 2)
            walls.setdefault("holes" if index else "outline", []).extend(lines)
            loops.append(geometry.addCurveLoop(lines))
        geometry.addPlaneSurface(loops)
    geometry.synchronize()
    for name, lines in walls.items():
        gmsh.model.addPhysicalGroup(1, lines, name=name)
