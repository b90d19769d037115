"""Sea level, and the budgets of all the ice and of the grounded ice, over true areas on the ground.

The thickness equation conserves volume on the map. So ice that flows to a place where the map has another
scale changes its mass, and that is booked as distortion.

A node is grounded in part, as the drag takes it. With g for that part, the grounded ice changes by the mean
of g over a step times the change in thickness, and by the mean thickness times the change in g. What the
first of these loses to floating ice is the flux across the line, and the second is the line's own motion.
"""

from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.core.process import Component, Row, Update
from icefem.core.regions import of_region
from icefem.core.state import State
from icefem.core.variables import Declared
from icefem.data.units import GIGATONNE, WATER_DENSITY
from icefem.parallel import from_root
from icefem.processes.sea_level.control import COLUMN, ControlRun
from icefem.processes.thickness.exchange import Exchange
from icefem.processes.thickness.front import MELTED_BACK
from icefem.processes.thickness.process import StepFlow
from icefem.settings.case import Case

OCEAN_AREA = 3.625e14
WHOLE = {"smb": 1, "melt": -1, "calved": -1, "outflow": -1, "inflow": 1, "imposed": 1, "distortion": 1}
GROUNDED = {"grounded_smb": 1, "grounded_melt": -1, "discharge": -1, "ungrounded": -1, "grounded_other": 1}
"""These are the terms of the two budgets, each with its sign. A column's name ends in _gt."""
MAPPED = "smb", "grounded_melt", "floating_melt", "frontal_melt", "calved", "discharge"
"""The running totals of these are also kept at each node, as metres of ice."""
_FLUX = "grounding_line_flux"
_LAST = "step_booked_thickness", "step_booked_grounded", "step_booked_water"


def above_flotation(state: State) -> Floats:
    """Give the thickness that displaces no water of the first sea."""
    sea_level = state.glacier.first.sea_level
    return np.maximum(state.thickness - np.maximum(sea_level - state.bed, 0) / state.glacier.density_ratio, 0)


def withheld_water(state: State) -> Floats:
    """Give the depth of sea water whose loss raises the sea (Goelzer et al. 2020).

    It counts the ice above flotation, the room that the bed leaves for the ocean, and the greater volume of
    fresh water. A change of `ocean.sea_level` is no contribution, so the sea stays at its first level.
    """
    ratio, density = state.glacier.density_ratio, state.glacier.settings.ice.density
    room = np.maximum(state.glacier.first.sea_level - state.bed, 0)
    return ratio * above_flotation(state) + room + (density / WATER_DENSITY - ratio) * state.thickness


def _held(state: State) -> tuple[Floats, Floats, Floats]:
    """Give the amounts that `_LAST` remembers."""
    return state.thickness, state.grounding_line.grounded * state.thickness, withheld_water(state)


def _unbooked(state: State) -> dict[str, Floats]:
    """Give the volumes by which a script or another process has changed the ice since the last step."""
    whole, grounded, water = (now - state[name] for now, name in zip(_held(state), _LAST, strict=True))
    changes = {"imposed_gt": whole, "grounded_other_gt": grounded, COLUMN: water}
    return {name: state.glacier.ground_areas * change for name, change in changes.items()}


def _volumes(start: State, grounded: Floats, moved: Exchange, lost: Floats) -> dict[str, Floats]:
    """Sort what a step moved, and what was then `lost` at fronts, into volumes on the ground at each node."""
    glacier, edges = start.glacier, start.glacier.footprint.edges
    scale = glacier.ground_areas / glacier.footprint.areas
    smb, melt, left = scale * moved.smb, scale * moved.melt, scale * moved.discharged
    passed = moved.passed * edges.middle(scale)
    crossing, ends = edges.gain(passed), edges.ends(grounded)
    distortion = scale * edges.gain(moved.passed) - crossing
    to_sea = left * (glacier.on_ocean_walls & (start.bed < start.sea_level) & ~glacier.prescribed.nodes)
    entering = np.maximum(-left, 0) * glacier.prescribed.nodes
    over_line, under_ice = passed * (ends[0] - ends[1]) / 2, melt * ~start.floating
    return {
        "smb": smb,
        "grounded_melt": under_ice,
        "floating_melt": melt - under_ice,
        "calved": lost + to_sea,
        "outflow": left - to_sea + entering,
        "inflow": entering,
        "distortion": distortion,
        "crossing": crossing,
        "grounded_smb": grounded * smb,
        # What the sea takes from the grounded part of a node has crossed the line too.
        "discharge": edges.collect(over_line, over_line) + grounded * (lost + to_sea + melt) - under_ice,
        "grounded_other": edges.gain(passed * ends.mean(axis=0)) + grounded * (distortion - left + to_sea),
    }


class Ledger(Component):
    """This changes no ice, and advances last."""

    follows_flow, relaxes = True, False

    def __init__(self, case: Case) -> None:
        self._case = case
        self._control: ControlRun | None = None
        self._units = {f"{name}_gt": case.ice.density / GIGATONNE for name in WHOLE | GROUNDED}
        self._units |= {COLUMN: -1 / OCEAN_AREA}
        self.owns = (
            Declared(_LAST[0], "m", "thickness at the end of the last step", transfer="conserved"),
            Declared(_LAST[1], "m", "the grounded part of that thickness", transfer="conserved"),
            Declared(_LAST[2], "m", "sea water that the ice then withheld", transfer="dropped"),
            *(
                Declared(f"step_total_{name}", "m", f"{name} so far, as ice", "", "conserved")
                for name in MAPPED
            ),
            Declared(
                *("grounded_fraction", "1", "part of the area that grounded ice covers"),
                "grounded_ice_sheet_area_fraction",
                derive=lambda state: state.grounding_line.grounded * state.covered,
            ),
        )

    def start(self, state: State) -> Update:
        if (path := self._case.output.control) and not self._control:
            self._control = from_root(state.glacier.comm, lambda: ControlRun(path, self._case.time))
        totals = {f"step_total_{name}": np.zeros(len(state.bed)) for name in MAPPED}
        return Update(totals | dict(zip(_LAST, _held(state), strict=True)))

    def begin(self, state: State, yearly: Exchange) -> Update:
        volumes = _volumes(state, state.grounding_line.grounded, yearly, 0 * state.bed)
        return Update(self.start(state).fields, state.glacier.regions.booked(**{_FLUX: volumes["discharge"]}))

    def after_remeshing(self, before: State, after: State) -> Update:
        """A new mesh measures the same ice a little differently, which is no contribution to sea level."""

        def sums(state: State, *rows: Floats) -> Floats:
            by_region = state.glacier.regions.sums(np.array(rows), with_rest=True)
            return np.column_stack([by_region.sum(axis=1), by_region[:, :-1]])

        old, new = (
            sums(each, *(each.glacier.ground_areas * np.array(_held(each)[:2]))) for each in (before, after)
        )
        unbooked = _unbooked(before)
        terms = dict(zip(unbooked, sums(before, *unbooked.values()), strict=True))
        terms["distortion_gt"], terms["grounded_other_gt"] = (
            new[0] - old[0],
            terms["grounded_other_gt"] + new[1] - old[1],
        )
        regions = after.glacier.regions
        budget: dict[str, float] = {}
        for name, volumes in terms.items():
            masses = volumes * self._units[name]
            budget |= {name: float(masses[0])} | (
                regions.by_name(name, masses[1:]) if regions.is_given else {}
            )
        return Update(dict(zip(_LAST, _held(after), strict=True)), budget=budget)

    def advance(self, state: State, flow: StepFlow, step: float) -> Update:
        start, areas, regions = flow.start, state.glacier.ground_areas, state.glacier.regions
        before, after = start.grounding_line.grounded, state.grounding_line.grounded
        volumes = _volumes(
            start, (before + after) / 2, flow.moved, areas * (flow.thickness - state.thickness)
        )
        volumes["frontal_melt"] = areas * state.fields.get(MELTED_BACK, 0)
        volumes["calved"] = volumes["calved"] - volumes["frontal_melt"]
        volumes["melt"] = volumes["grounded_melt"] + volumes["floating_melt"] + volumes["frontal_melt"]
        volumes["ungrounded"] = areas * (start.thickness + state.thickness) / 2 * (before - after)
        terms, held = _unbooked(start), _held(state)
        for name in (WHOLE | GROUNDED).keys() - {"imposed"}:
            terms[f"{name}_gt"] = terms.get(f"{name}_gt", 0) + volumes[name]
        terms[COLUMN] = terms[COLUMN] + areas * (held[2] - withheld_water(start))
        budget = regions.booked(**{name: terms[name] * unit for name, unit in self._units.items()})
        if regions.is_given:
            for name, mass in regions.crossing(volumes["crossing"] * self._units["inflow_gt"], "_gt").items():
                budget[name] += mass
        fields = {
            f"step_total_{name}": state[f"step_total_{name}"] + volumes[name] / areas for name in MAPPED
        }
        flux = regions.booked(**{_FLUX: volumes["discharge"] / step})
        return Update(fields | dict(zip(_LAST, held, strict=True)), flux, budget)

    def _columns(self, state: State, regions: list[Any], sums: Any) -> dict[str, Floats]:
        """Give the columns of some regions, or with None of the whole ice, from a way to sum over them."""
        areas, grounded = state.glacier.ground_areas, state.grounding_line.grounded
        masses = areas * self._units["smb_gt"]
        nodal = {
            "grounded_area": areas * grounded * state.covered,
            "floating_area": areas * (1 - grounded) * state.covered,
            "mass_gt": masses * state.thickness,
            "mass_above_flotation_gt": masses * above_flotation(state),
            "grounded_mass_gt": masses * grounded * state.thickness,
        } | {name: self._units[name] * volume for name, volume in _unbooked(state).items()}
        found = dict(zip(nodal, sums(np.array(list(nodal.values()))), strict=True))

        def stored(name: str, absent: float = 0.0) -> Floats:
            names = [of_region(name, region) if region else name for region in regions]
            return np.array([state.scalars.get(each, absent) for each in names]) + found.pop(name, 0)

        columns = {COLUMN: stored(COLUMN), _FLUX: stored(_FLUX, np.nan)}
        totals = {name: stored(name) for name in self._units if name != COLUMN}
        if self._control:
            control = [self._control(state.time, region) for region in regions]
            totals["sea_level_less_control"] = columns[COLUMN] - control
        return columns | found | totals

    def totals(self, state: State) -> Row:
        nodes = state.glacier.footprint.nodes
        columns = self._columns(
            state, [None], lambda rows: nodes.comm.allreduce(rows[:, : nodes.owned].sum(1)[:, None])
        )
        return {name: float(value) if np.isfinite(value) else None for name, (value,) in columns.items()}

    def by_region(self, state: State) -> dict[str, Floats]:
        return self._columns(state, state.glacier.regions.names, state.glacier.regions.sums)
