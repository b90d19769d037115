"""Meshing a gmsh .geo script."""

import math
from pathlib import Path
from types import ModuleType

from icefem.errors import InputError
from icefem.mesh.limits import check_size
from icefem.mesh.sources.elements import Elements
from icefem.mesh.sources.gmsh_model import from_gmsh, gmsh_model, model_elements

_COARSENINGS = [4**power for power in range(16, 0, -1)]
_ENOUGH_TO_EXTRAPOLATE = 1000


def run_geo(path: Path) -> Elements:
    """Run a script and mesh its model. As in gmsh, physical groups of cells select the cells to keep."""
    with gmsh_model(f"gmsh cannot mesh {path}", {"Mesh.MeshSizeFactor": 1, "Mesh.ScalingFactor": 1}) as gmsh:
        gmsh.merge(str(path))
        dimension = gmsh.model.getDimension()
        if dimension < 1:
            raise InputError(f"{path} defines no curve, surface or volume.")
        if not _count(gmsh, dimension):  # Else the script has made or loaded a mesh by itself.
            _refuse_if_too_fine(gmsh, dimension, str(path))
            gmsh.model.mesh.generate(dimension)
        elements, scale = model_elements(gmsh), gmsh.option.getNumber("Mesh.ScalingFactor")
    blocks = elements.blocks
    if any(block.groups for block in blocks if block.dimension == dimension):
        blocks = [block for block in blocks if block.groups]
    return Elements(scale * elements.points, blocks)  # gmsh itself scales a mesh only as it saves it.


def _count(gmsh: ModuleType, dimension: int, entity: int = -1) -> int:
    return sum(map(len, gmsh.model.mesh.getElements(dimension, entity)[1]))


def _refuse_if_too_fine(gmsh: ModuleType, dimension: int, what: str) -> None:
    """gmsh cannot foretell a mesh's size, so extrapolate it from ever finer trial meshes."""
    factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
    segments = cells = 0
    for coarsening in _COARSENINGS:
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * coarsening)
        try:
            gmsh.model.mesh.generate(1)
            if _count(gmsh, 1) > segments or coarsening <= 16:
                segments = _count(gmsh, 1)
                check_size(_cells_in_boxes(gmsh, dimension), what)
                gmsh.model.mesh.generate(dimension)
                coarser, cells = cells, _count(gmsh, dimension)
                if coarser and cells > _ENOUGH_TO_EXTRAPOLATE:
                    exponent = min(math.log(cells / coarser, 4), dimension)
                    check_size(cells * coarsening**exponent, what)
        except Exception as error:
            if not from_gmsh(error):  # Coarse curves may cross where the true ones do not.
                raise
        gmsh.model.mesh.clear()
    gmsh.option.setNumber("Mesh.MeshSizeFactor", factor)


def _cells_in_boxes(gmsh: ModuleType, dimension: int) -> float:
    """The cells that four-sided surfaces or six-sided volumes would get from their edges' meshes.

    This catches transfinite meshes, which no size factor coarsens.
    """
    total = 0.0
    for entity in gmsh.model.getEntities(dimension):
        parts = {entity}
        for _ in range(dimension - 1):
            parts = set(gmsh.model.getBoundary(sorted(parts), combined=False, oriented=False))
        if len(parts) == {1: 1, 2: 4, 3: 12}[dimension]:
            total += math.prod(_count(gmsh, *curve) for curve in parts) ** (dimension / len(parts))
    return total
