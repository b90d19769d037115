"""The checkpoint of a run, from its state.nc."""

from collections.abc import Collection
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.case import periods
from icefem.case.provenance import Provenance
from icefem.case.replaced import LOST, decode
from icefem.errors import InputError
from icefem.evolution.budget import Budget, Energy
from icefem.evolution.checkpoint import Checkpoint
from icefem.fields.geometry import ROUNDING
from icefem.glacier.changes import replace_field
from icefem.glacier.meshed import MeshedGlacier
from icefem.glacier.softness import hats
from icefem.glacier.thermal import Thermal
from icefem.io.records import Snapshot
from icefem.io.state import read_state
from icefem.mesh.plan import Plan
from icefem.models.shared.window import Extent
from icefem.parallel import from_root, largest


def check_mesh(path: Path, stored: Snapshot, plan: Plan, advice: str) -> None:
    """Refuse a file from another mesh."""
    alike = stored.points.shape == plan.points.shape and np.array_equal(stored.cells, plan.cells)
    if not (alike and np.allclose(stored.points, plan.points, rtol=1e-12, atol=1e-6)):
        raise InputError(
            f"{path} is from another mesh: it has {len(stored.points)} points from "
            f"{stored.points.min(axis=0).tolist()} to {stored.points.max(axis=0).tolist()}, and the "
            f"case's has {len(plan.points)}. {advice}"
        )


def _stored_heat(glacier: MeshedGlacier, stored: Snapshot) -> Floats | None:
    """`Thermal.packed` on the glacier's own levels. If those are new, the counters get a note of it."""
    if stored.levels is None or "step_enthalpy" not in stored.layered:
        return None
    excess = stored.layered["step_enthalpy"]
    if not np.array_equal(stored.levels, glacier.levels):
        excess, stored.counters["new_levels"] = excess @ hats(stored.levels, glacier.levels), 1
    return Thermal(excess, stored.fields["basal_water"], stored.fields["step_melt"]).packed()


def _year(
    glacier: MeshedGlacier, path: Path, year: float, stored_start: float, allow: Collection[str]
) -> float:
    """From which the run goes on. A start at the stored year itself is no change."""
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


def _keep_bed(
    glacier: MeshedGlacier, path: Path, bed: Floats, allow: Collection[str], *, moved: bool, is_new: bool
) -> None:
    """A bed that a script has `moved` comes from the state, unless the case's `is_new`."""
    change = np.abs(bed - glacier.bed)
    if moved and not is_new:
        glacier.move_bed(bed)
    elif largest(glacier.comm, change) > ROUNDING and "geometry.bed" not in allow:
        raise InputError(
            f"geometry.bed differs from the bed of {path}, by up to {largest(glacier.comm, change):.4g} m at "
            f"{glacier.footprint.describe_largest(change)}. Give the same bed, or --allow geometry.bed to "
            "set the stored thickness on the new one."
        )


def resume(glacier: MeshedGlacier, path: Path, provenance: Provenance, allow: Collection[str]) -> Checkpoint:
    """The checkpoint that a state file holds. The glacier gets all that a script had set."""
    if unknown := set(allow) - {"geometry.bed", "time.start"}:
        raise InputError(f"allow takes a list of geometry.bed and time.start, not {min(unknown)!r}.")
    footprint = glacier.footprint
    stored: list[Floats | None] = []

    def read() -> tuple[float, dict[str, float], list[str], list[periods.Period], dict[str, Any]]:
        snapshot, plan = read_state(path), footprint.plan
        check_mesh(path, snapshot, plan, "To carry its ice to a new mesh, name it as geometry.state.")
        names = ["bed", "thickness", *sorted(name for name in snapshot.fields if name.startswith("step_"))]
        snapshot.fields["bed"] = snapshot.fields["bed"] - plan.points @ glacier.tilt
        stored.append(np.column_stack([snapshot.fields[name] for name in names]))
        stored.append(_stored_heat(glacier, snapshot))
        earlier, replaced = periods.stored_periods(snapshot), decode(snapshot, path.parent)
        return snapshot.time, snapshot.counters, names, earlier, replaced

    time, counters, names, earlier, replaced = from_root(glacier.comm, read)
    columns = footprint.scatter(stored[0] if stored else None)
    named = dict(zip(names, columns.T.copy(), strict=True))
    time = _year(glacier, path, time, periods.first_year(earlier[-1]["case"]), allow)
    is_new = periods.touches("geometry.bed", periods.differences(earlier[-1], provenance.periods[-1]))
    _keep_bed(glacier, path, named["bed"], allow, moved="bed_moved" in counters, is_new=is_new)
    provenance.follow(earlier, time, replaced, int(counters["steps"]))
    heave = named.get("step_heave") if glacier.settings._has_contact else None
    state, energy = glacier.state(time, named["thickness"], heave=heave), Energy()
    if glacier.settings.calving:
        state = replace(state, front=named.get("step_front"))
    if glacier.settings.heat and "step_melt" in named:
        state = replace(state, thermal=Thermal.unpack(footprint.scatter(stored[1] if stored else None)))
        energy = Energy(*(counters[f"energy_{field.name}"] for field in fields(Energy)))
        if "new_levels" in counters:
            energy = Energy(first=glacier.enthalpy(state))
    elif glacier.settings.heat:  # The stored run had none, so the heat starts as a new run's does.
        state = replace(state, thermal=glacier.heat.first(glacier.variables(state)))
        energy = Energy(first=glacier.enthalpy(state))
    for key, value in provenance.replaced.items():
        if value is not LOST:
            replace_field(glacier, state, key, value)
            state = glacier.reshaped(state, state.thickness)
    extent = None
    if "step_window" in named:
        loose, inner = np.divmod(named["step_window"], 2)
        slack, age = int(counters["window_slack"]), int(counters["window_age"])
        extent = Extent(inner > 0, loose > 0, counters["window_needed"], slack, age)
    return Checkpoint(
        state,
        velocity=np.column_stack([named[name] for name in ("step_u", "step_v")[: footprint.dimension]]),
        unknowns=columns[:, [name.startswith("step_unknown_") for name in names]],
        rate=named["step_rate"],
        # The first release stored neither of these two.
        source=named["step_source"] if "step_source" in named else np.subtract(*glacier.forcing(state)),
        bend=named.get("step_bend", np.zeros(len(footprint.nodes))),
        budget=Budget(*(counters.get(field.name, 0.0) for field in fields(Budget))),
        first_volume=counters["first_volume"],
        largest_volume=counters.get("largest_volume", 0.0),
        steps=int(counters["steps"]),
        last_step=counters["last_step"],
        next_step=counters["next_step"],
        extent=extent,
        energy=energy,
        warming=counters.get("warming", 0.0) * bool(state.thermal),
    )
