"""A glacier's whole mesh, bed and starting thickness, which the first rank prepares for all."""

from dataclasses import dataclass

import numpy as np

from icefem import fields
from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.fields.transfer import interpolate
from icefem.glacier.parts import with_parts
from icefem.mesh.limits import Vet, allow, check_size
from icefem.mesh.plan import Plan, VolumePlan
from icefem.mesh.sources.choose import lay_out
from icefem.mesh.unstructured import project
from icefem.settings.glacier import Glacier

MAX_BODY_CELLS_A_RANK = 50_000_000
_SEAM_TOLERANCE = 0.01


@dataclass(frozen=True)
class Terrain:
    plan: Plan
    volume: VolumePlan | None
    points: fields.Points
    bed: Floats
    """Less its mean slope along periodic axes."""
    tilt: Floats
    """That slope."""
    thickness: Floats
    geometry: dict[str, Floats]
    """The bed, base, surface and thickness, as formulas may use them."""


def survey(glacier: Glacier, time: float, ranks: int, vet: Vet = allow) -> Terrain:
    layout, geometry, ocean = lay_out(glacier, vet), glacier.geometry, glacier.ocean
    if isinstance(layout.mesh, VolumePlan):
        volume: VolumePlan | None = layout.mesh
        plan, bed, thickness = project(layout.mesh)
    else:
        volume, plan = None, layout.mesh
        check_size(len(plan.cells) * glacier.mesh.layers, "mesh.layers", MAX_BODY_CELLS_A_RANK * ranks)
    points = fields.Points(plan.points, plan.spacing, layout.crs, layout.map_points)
    if geometry.state and geometry.surface is None:
        geometry = geometry.model_copy(update={"thickness": 0.0})
    sea_level = fields.bind(
        ocean.sea_level if ocean else 0.0, points, fields.Quantity("ocean.sea_level", "m"), ("t",)
    )(t=time)
    if geometry.bed is not None or geometry.surface is not None:
        bed, thickness = fields.initial_geometry(
            geometry,
            points,
            ice_density=glacier.ice.density,
            ocean_density=ocean.density if ocean else None,
            sea_level=sea_level,
        )
    if geometry.state:
        from icefem.io.state import read_state

        earlier = read_state(geometry.state)
        try:
            thickness = interpolate(earlier.points, earlier.cells, earlier.fields["thickness"], plan.points)
        except InputError as error:
            raise InputError(f"geometry.state: {geometry.state}: {error}") from None
    vet(len(plan.points), plan.dimension, float(np.mean(thickness > 0)))
    if points.on_map is not None:
        fields.warn_if_distorted(
            layout.crs, points.on_map[thickness > 0] if thickness.any() else points.on_map
        )
    base = np.maximum(bed, sea_level - glacier.ice.density / ocean.density * thickness) if ocean else bed
    variables = {"bed": bed, "base": base, "surface": base + thickness, "thickness": thickness}
    if volume:
        volume = with_parts(volume, glacier, plan, points, variables)
        plan = project(volume)[0] if volume is not layout.mesh else plan
    else:
        plan = with_parts(plan, glacier, plan, points, variables)
    tilt = tilt_of(plan, bed, thickness)
    return Terrain(plan, volume, points, bed - plan.points @ tilt, tilt, thickness, variables)


def tilt_of(plan: Plan, bed: Floats, thickness: Floats) -> Floats:
    """The plane that, taken from the bed, leaves it periodic."""
    if plan.twins is None:
        return np.zeros(plan.dimension)
    shift, step = plan.points - plan.points[plan.twins], bed - bed[plan.twins]
    tilt = np.linalg.lstsq(shift, step)[0]
    for name, jump in (("thickness", thickness - thickness[plan.twins]), ("bed", step - shift @ tilt)):
        worst = np.abs(jump).argmax()
        if abs(jump[worst]) > _SEAM_TOLERANCE * max(thickness.max(), 1):
            raise InputError(
                f"mesh.periodic: the {name} does not wrap round. It jumps by {jump[worst]:.4g} m between "
                f"{plan.points[plan.twins[worst]].tolist()} and {plan.points[worst].tolist()}."
            )
    return tilt
