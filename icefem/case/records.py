"""Turn a moment of a run into the plain records that are written, and a stored state back into a moment."""

from dataclasses import asdict, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from icefem.arrays import Floats, Indices
from icefem.errors import InputError
from icefem.evolution.budget import Budget
from icefem.evolution.moment import Moment
from icefem.io.records import Piece, Snapshot
from icefem.mesh import reference_cells
from icefem.mesh.columns import stack_cells
from icefem.models.grounding import relative_flotation
from icefem.models.site import Site, State
from icefem.parallel import from_root, largest


def _components(name: str, vectors: Floats) -> dict[str, Floats]:
    return {name.format(letter): part for letter, part in zip("uv", vectors.T, strict=False)}


def _in_three_dimensions(rows: Floats) -> Floats:
    return np.insert(rows, 1, 0, axis=1) if rows.shape[1] == 2 else rows


class Recorder:
    """Every method is collective."""

    def __init__(self, site: Site, case: str) -> None:
        self._site, self._footprint, self._case = site, site.footprint, case
        self._first_volume = self._footprint.integral(site.first.thickness)

    @cached_property
    def _lowest_line(self) -> tuple[Indices, Floats]:
        """This rank's nodes on the lowest y, and their x."""
        positions = self._footprint.positions[: self._footprint.nodes.owned]
        y = positions[:, 1] if positions.shape[1] == 2 else np.zeros(len(positions))
        low, high = -largest(self._site.comm, -y), largest(self._site.comm, y)
        chosen = np.flatnonzero(y <= low + 1e-9 * (high - low))
        return chosen, np.concatenate(self._site.comm.allgather(positions[chosen, 0]))

    def grounding_line(self, state: State) -> float | None:
        """The first crossing along the lowest y."""
        if not self._site.glacier.ocean:
            return None
        chosen, x = self._lowest_line
        excess = state.flotation[chosen]
        if self._site.glacier.ocean.grounding_line == "subgrid":
            excess = relative_flotation(state.solid[chosen], excess)
        excess = np.concatenate(self._site.comm.allgather(excess))[np.argsort(x)]
        crossings, x = np.flatnonzero((excess[:-1] < 0) != (excess[1:] < 0)), np.sort(x)
        if not len(crossings):
            return None
        i = crossings[0]
        return float(x[i] + (x[i + 1] - x[i]) * excess[i] / (excess[i] - excess[i + 1]))

    def row(self, moment: Moment) -> dict[str, float | None]:
        """A row of timeseries.csv."""
        assert moment.flow is not None
        state, footprint = moment.state, self._footprint
        volume = footprint.integral(state.thickness)
        excess = state.flotation - state.solid + state.thickness
        unexplained = volume - self._first_volume - moment.budget.net
        speed = np.linalg.norm(moment.flow.surface, axis=1) * (state.thickness > 0)
        return {
            "time": state.time,
            "step": moment.last_step,
            "volume": volume,
            "volume_above_flotation": footprint.integral(np.clip(excess, 0, state.thickness)),
            "area": footprint.integral(1.0 * (state.thickness >= self._site.glacier.geometry.min_thickness)),
            "max_surface_speed": largest(footprint.comm, speed),
            "max_thickness_rate": largest(footprint.comm, np.abs(moment.rate)),
            "grounding_line": self.grounding_line(state),
            **asdict(moment.budget),
            "mass_error": abs(unexplained) / max(volume, self._first_volume, abs(moment.budget.smb), 1e-300),
        }

    def snapshot(self, moment: Moment) -> Snapshot | None:
        """On the first rank, the whole footprint. Velocities are zero where there is no ice."""
        assert moment.flow is not None
        site, state, flow = self._site, moment.state, moment.flow
        variables, has_ice = site.variables(state), state.thickness > 0
        elevations = {name: variables[name] - site.plane for name in ("bed", "base", "surface")}
        velocities = {
            **_components("{}_surface", flow.surface),
            "w_surface": flow.interior.w_surface,
            **_components("{}_basal", flow.basal),
            **_components("{}_mean", flow.mean),
        }
        nodal = {
            **elevations,
            "thickness": state.thickness,
            **{name: np.where(has_ice, values, 0) for name, values in velocities.items()},
            **({"flotation": state.flotation} if site.glacier.ocean else {}),
            "step_rate": moment.rate,
            **_components("step_{}", moment.velocity),
        }
        if moment.unknowns is not None:
            nodal |= {f"step_unknown_{index:03d}": part for index, part in enumerate(moment.unknowns.T)}
        columns = self._footprint.gather(np.column_stack(list(nodal.values())))
        if columns is None:
            return None
        plan, whole = self._footprint.plan, dict(zip(nodal, columns.T.copy(), strict=True))
        for name in elevations:
            whole[name] += plan.points @ site.tilt
        counters = {
            "steps": moment.steps,
            "last_step": moment.last_step,
            "next_step": moment.next_step,
            "first_volume": self._first_volume,
            **asdict(moment.budget),
        }
        return Snapshot(state.time, plan.points, plan.cells, whole, counters, site.crs, self._case)

    def resume(self, path: Path) -> Moment:
        """The moment that a state file holds."""
        site, footprint, stored = self._site, self._footprint, []

        def read() -> tuple[float, dict[str, float]]:
            from icefem.io.state import read_state

            snapshot, plan = read_state(path), footprint.plan
            alike = snapshot.points.shape == plan.points.shape and np.array_equal(snapshot.cells, plan.cells)
            if not (alike and np.allclose(snapshot.points, plan.points, rtol=1e-12, atol=1e-6)):
                raise InputError(
                    f"{path} is from another mesh: it has {len(snapshot.points)} points from "
                    f"{snapshot.points.min(axis=0).tolist()} to {snapshot.points.max(axis=0).tolist()}, and the "
                    f"case's has {len(plan.points)}. To carry its ice to a new mesh, name it as geometry.state."
                )
            names = ["thickness", "step_rate", "step_u", "step_v"][: 2 + plan.dimension]
            names += sorted(name for name in snapshot.fields if name.startswith("step_unknown_"))
            stored.append(np.column_stack([snapshot.fields[name] for name in names]))
            return snapshot.time, snapshot.counters

        time, counters = from_root(site.comm, read)
        columns = footprint.scatter(stored[0] if stored else None)
        self._first_volume = counters["first_volume"]
        return Moment(
            site.state(time, columns[:, 0].copy()),
            velocity=columns[:, 2 : 2 + footprint.dimension],
            unknowns=columns[:, 2 + footprint.dimension :],
            rate=columns[:, 1],
            budget=Budget(*(counters[field.name] for field in fields(Budget))),
            steps=int(counters["steps"]),
            last_step=counters["last_step"],
            next_step=counters["next_step"],
        )

    def piece(self, moment: Moment) -> Piece:
        """This rank's share of the ice body, unwrapped."""
        assert moment.flow is not None
        site, footprint, state, interior = self._site, self._footprint, moment.state, moment.flow.interior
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
