"""What an inventory of glaciers lists beyond their size: the length, the balance and the equilibrium line."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from icefem.arrays import Floats
from icefem.core.forcing import forcing, recent_years
from icefem.core.process import Component, Row, Update
from icefem.core.state import State
from icefem.core.variables import Declared
from icefem.data.interpolation import interpolation_matrix
from icefem.data.units import WATER_DENSITY
from icefem.mesh.probes import Probes
from icefem.parallel import Comm, largest, on_root
from icefem.settings.case import Case

_BANDS = 100


def _level_over(comm: Comm, surface: Floats, areas: Floats, below: float) -> float:
    """Give the elevation below which so much of the ranks' areas lie. Only the nodes near it are gathered."""
    low, high = -largest(comm, -surface), largest(comm, surface)
    bands = np.minimum(((surface - low) / (high - low + 1e-300) * _BANDS).astype(int), _BANDS - 1)
    sums = comm.allreduce(np.bincount(bands, areas, _BANDS).astype(float))
    used = np.flatnonzero(sums)
    holding = int(np.searchsorted(np.cumsum(sums[used])[:-1], below))
    near = used[max(holding - 1, 0) : holding + 2]
    surface, areas = np.hstack(comm.allgather(np.array([surface, areas])[:, np.isin(bands, near)]))
    order = np.lexsort((areas, surface))
    middles = sums[: near[0]].sum() + np.cumsum(areas[order]) - areas[order] / 2
    return float(np.interp(below, middles, surface[order]))


def _region(state: State) -> Floats:
    regions = state.glacier.regions
    return (regions.labels + 1.0) * regions.outlined


class Inventory(Component):
    """This changes nothing. A glacier's length is that of the ice on the centre line of its first outline."""

    def __init__(self, case: Case) -> None:
        self._density, self._has_climate = case.ice.density, case.climate.degree_day is not None
        about = "region", "1", "place of the outline in the list of regions, from 1"
        self.owns = (Declared(*about, derive=_region),) if case.regions else ()

    def start(self, state: State) -> Update:
        footprint, regions, has_ice = state.glacier.footprint, state.glacier.regions, state.thickness > 0
        has_ice |= regions.outlined & (regions.at_nodes(regions.integrals(has_ice)) == 0)
        labels, surface = map(footprint.gather, (np.where(has_ice, regions.labels, -1), state["surface"]))

        nearest = footprint.gather(regions.labels)

        def trace() -> Any:
            from scipy.spatial import KDTree

            from icefem.mesh.centre_line import CentreLines  # It loads much of SciPy.

            mesh = footprint.global_mesh
            centre_line, present = CentreLines(mesh, surface), np.unique(labels[labels >= 0])
            lines = [centre_line(labels == index) for index in present]
            steps = np.concatenate([np.linalg.norm(np.diff(line, axis=0), axis=1) for line in lines])
            middles = np.vstack([(line[1:] + line[:-1]) / 2 for line in lines])
            owners = np.repeat(present, [len(line) - 1 for line in lines])
            steps *= nearest[KDTree(mesh.points).query(middles)[1]] == owners  # It may run on into other ice.
            largest = int(np.bincount(labels[labels >= 0])[present].argmax())
            shown = {
                "region": regions.names[present[largest]],
                "points": lines[largest][::2].round(1).tolist(),
            }
            return (
                interpolation_matrix(mesh.points, mesh.cells, middles, mesh.originals),
                steps,
                owners,
                shown,
            )

        self._shown = None
        if footprint.dimension == 2:
            weights, steps, owners, shown = on_root(footprint.comm, trace) or [None] * 4
            on_lines, self._shown = Probes(footprint, weights), footprint.comm.bcast(shown)
            self._lines = on_lines, on_lines.scatter(steps), on_lines.scatter(owners)
        return Update()

    def _lengths(self, state: State) -> Floats:
        footprint, regions = state.glacier.footprint, state.glacier.regions
        if footprint.dimension == 1:
            return regions.integrals(state.covered)
        on_lines, steps, owners = self._lines
        lengths = np.bincount(
            owners, steps * (on_lines(state.covered.astype(float)) > 0.5), len(regions.names)
        )
        return footprint.comm.allreduce(lengths.astype(float))

    def _balance(self, state: State) -> Floats:
        return forcing(state, recent_years(state))[0] * self._density / WATER_DENSITY

    def _equilibrium_lines(self, state: State, indices: Iterable[int]) -> list[float | None]:
        """Give the elevation that parts each glacier as its losses and gains do. -1 stands for all."""
        glacier, found = state.glacier, []
        chosen = np.flatnonzero(state.covered[: glacier.footprint.nodes.owned])
        columns = glacier.regions.labels, state["surface"], glacier.footprint.areas, self._balance(state)
        rows = np.array([each[chosen] for each in columns])
        for index in indices:
            _, surface, areas, balance = rows[:, (rows[0] == index) | (index < 0)]
            parts = glacier.comm.allreduce(
                np.array([areas @ (np.sign(balance) == sign) for sign in (-1, 0, 1)])
            )
            losing = parts[0] + parts[1] / 2
            found.append(_level_over(glacier.comm, surface, areas, losing) if parts[0] and parts[2] else None)
        return found

    def totals(self, state: State) -> Row:
        integral = state.glacier.footprint.integral
        area, gain = integral(state.covered), integral(self._balance(state) * state.covered)
        return {
            "length": float(self._lengths(state).max()),
            "balance": gain / area if area else None,
            "ela": None if self._has_climate else self._equilibrium_lines(state, [-1])[0],
        }

    def by_region(self, state: State) -> dict[str, Floats]:
        regions, count = state.glacier.regions, len(state.glacier.regions.names)
        lines = [None] * count if self._has_climate else self._equilibrium_lines(state, range(count))
        return {
            "length": self._lengths(state),
            "balance": regions.means(self._balance(state), state.covered),
            "ela": np.array(lines, dtype=float),
        }

    def summary(self, state: State) -> dict[str, Any]:
        return {"regions": state.glacier.regions.names, "centre_line": self._shown}
