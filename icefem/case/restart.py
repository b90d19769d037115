"""The state of a run, from its state.nc."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.case.provenance import LOST, Provenance, decode, differences, first_year, touches
from icefem.core.changes import replace_field
from icefem.core.glacier import MeshedGlacier
from icefem.core.grading import Survey
from icefem.core.input_geometry import grader_of, resolves
from icefem.core.state import State
from icefem.core.transfer import Ground, Transfer
from icefem.data.geometry import ROUNDING
from icefem.data.interpolation import interpolator, nodal_areas
from icefem.errors import InputError, naming
from icefem.evolution import remeshing
from icefem.io.records import Snapshot
from icefem.io.state import read_state
from icefem.levels import hats
from icefem.mesh.global_mesh import GlobalMesh, Vet
from icefem.mesh.refinement import like
from icefem.parallel import from_root, largest, on_root

_ALLOWED = "geometry.bed", "mesh", "time.start"
_IN_DEPTH = {"mesh.layers", "mesh.grading", "mesh.temperature_layers"}


def is_on(stored: Snapshot, mesh: GlobalMesh) -> bool:
    return mesh.matches(stored.points, stored.cells)


def check_mesh(path: Path, stored: Snapshot, mesh: GlobalMesh, advice: str) -> None:
    """Refuse a file from another mesh."""
    if not is_on(stored, mesh):
        raise InputError(
            f"{path} is from another mesh: it has {len(stored.points)} points from "
            f"{stored.points.min(axis=0).tolist()} to {stored.points.max(axis=0).tolist()}, and the "
            f"case's has {len(mesh.points)}. {advice}"
        )


def _fields(
    glacier: MeshedGlacier, stored: Snapshot, ground: Ground | None
) -> tuple[dict[str, Floats], dict[str, float]]:
    """Give the stored variables that this glacier has, on its own points and levels, and the scalars."""
    mesh, scalars, levels = glacier.footprint.global_mesh, dict(stored.counters), glacier.column.fine
    fields = dict(stored.fields)
    for name, values in stored.layered.items():
        assert stored.levels is not None
        fields[name] = (
            values if np.array_equal(stored.levels, levels) else values @ hats(stored.levels, levels)
        )
    kept = {name for name, variable in glacier.variables.items() if variable.is_stored}
    fields = {name: values for name, values in fields.items() if name in {"bed", *kept}}
    if not is_on(stored, mesh):
        before = nodal_areas(stored.points, stored.cells) @ fields["thickness"]
        transfer = Transfer.between(stored.points, stored.cells, mesh)
        fields = transfer(
            fields,
            glacier.variables,
            ground if resolves(glacier.settings, mesh, stored.points) else None,
            levels,
        )
        after = nodal_areas(mesh.points, mesh.cells) @ fields["thickness"][mesh.originals]
        scalars["imposed"] = scalars.get("imposed", 0.0) + float(after - before)
    return fields | {"bed": fields["bed"] - mesh.points @ glacier.tilt}, scalars


def _year(
    glacier: MeshedGlacier, path: Path, year: float, stored_start: float, allow: Collection[str]
) -> float:
    """Give the year from which the run goes on. A start at the stored year itself is no change."""
    time = dict(glacier.settings)["time"]
    if time is None or time.start in (stored_start, year):
        return year
    if "time.start" not in allow:
        raise InputError(
            f"time.start is {time.start:g}, but the run of {path} began in year {stored_start:g}, and has "
            f"reached {year:g}. Give --allow time.start to go on from year {max(year, time.start):g}. To "
            "begin a new run from its ice, name it as geometry.state, and give another folder."
        )
    return max(year, time.start)


def _mesh_for(
    glacier: MeshedGlacier, stored: Snapshot, changed: Collection[str], allow: Collection[str]
) -> GlobalMesh | None:
    """Give the mesh on which a case that adapts goes on: the stored one, or else one for the stored ice."""
    base, settings = glacier.input_geometry.base, glacier.settings
    if stored.points.shape[1] != base.mesh.dimension:
        return None
    if not {key for key in changed if key.startswith("mesh.")} - _IN_DEPTH:
        return like(base.mesh, stored.points, stored.cells)
    if "mesh" not in allow:
        return None
    names = [name for name in ("u_surface", "v_surface") if name in stored.fields]
    fields = [stored.fields[name] for name in ("thickness", "base", "bed", *names)]

    def survey_on(mesh: GlobalMesh) -> Survey:
        thickness, bottom, bed, *velocity = map(
            interpolator(stored.points, stored.cells, mesh.points), fields
        )
        covered = thickness >= settings.geometry.min_thickness
        return Survey(mesh.points, mesh.cells, covered, bottom > bed + ROUNDING, np.column_stack(velocity))

    return grader_of(settings, base).settled(survey_on)


def resume(
    glacier: MeshedGlacier, path: Path, provenance: Provenance, allow: Collection[str], vet: Vet
) -> State:
    """Read a state file. Its glacier gets all that a script had set, and any adapted mesh. Collective."""
    if unknown := set(allow) - set(_ALLOWED):
        raise InputError(f"allow takes a list of {', '.join(_ALLOWED)}, not {min(unknown)!r}.")
    stored, comm = on_root(glacier.comm, lambda: read_state(path)), glacier.comm
    changed = from_root(comm, lambda: differences(stored.notes["periods"][-1], provenance.periods[-1]))
    if glacier.settings.mesh.adapt:
        with naming(str(path)):
            own = on_root(comm, lambda: _mesh_for(glacier, stored, changed, allow))
        if from_root(comm, lambda: own and not glacier.footprint.global_mesh.matches(own.points, own.cells)):
            glacier = remeshing.on_mesh(glacier, own, vet)
    footprint, whole, is_new = glacier.footprint, {}, touches("geometry.bed", changed)
    first = [footprint.gather(each) for each in (glacier.first.bed, glacier.first.sea_level)]

    def read() -> Any:
        mesh, is_resampled = footprint.global_mesh, not (is_new or "bed_moved" in stored.counters)
        ground = Ground(first[0] + mesh.points @ glacier.tilt, first[1], glacier.density_ratio)
        if "mesh" not in allow or stored.points.shape[1] != mesh.dimension:
            advice = "Give --allow mesh to carry the run to this one. " * (
                stored.points.shape[1] == mesh.dimension
            )
            check_mesh(path, stored, mesh, f"{advice}To begin anew from its ice, name it as geometry.state.")
        with naming(str(path)):
            fields, scalars = _fields(glacier, stored, ground if is_resampled else None)
            is_same = is_on(stored, mesh)
            at_points = np.asarray if is_same else interpolator(stored.points, stored.cells, mesh.points)
        whole.update(fields)
        replaced = decode(stored, path.parent, at_points)
        return stored.time, list(fields), scalars, stored.notes["periods"], replaced, is_same

    time, names, scalars, earlier, replaced, is_same_mesh = from_root(glacier.comm, read)
    fields = {name: footprint.scatter(whole.get(name)) for name in names}
    time = _year(glacier, path, time, first_year(earlier[-1]["case"]), allow)

    # A bed that has moved comes from the state, unless the case's is new.
    if is_new or "bed_moved" not in scalars:
        change, fields["bed"] = np.abs(fields["bed"] - glacier.first.bed), glacier.first.bed
        scalars.pop("bed_moved", None)
        if (
            (is_new or is_same_mesh)
            and largest(glacier.comm, change) > ROUNDING
            and "geometry.bed" not in allow
        ):
            raise InputError(
                f"geometry.bed differs from the bed of {path}, by up to {largest(glacier.comm, change):.4g} "
                f"m at {footprint.describe_largest(change)}. Give the same bed, or --allow geometry.bed "
                "to set the stored thickness on the new one."
            )
    provenance.follow(earlier, time, replaced, int(scalars.get("steps", 0)))
    missing = glacier.first.fields.keys() - fields.keys()
    new = [process for process in glacier.processes if any(each.name in missing for each in process.owns)]
    state = glacier.started(State(glacier, time, fields, scalars), new)
    for key, value in provenance.replaced.items():
        if value is not LOST:
            replace_field(state, key, value)
            state = state.replace()
    return state
