"""Describe a case without solving it."""

import numpy as np

from icefem.arrays import Floats
from icefem.case.capacity import Memory, check_series, check_steps, fewest_steps
from icefem.fields.distortion import describe_scale
from icefem.glacier.meshed import MeshedGlacier
from icefem.inversion.controls import check_controls
from icefem.inversion.objective import observed
from icefem.models import catalogue
from icefem.parallel import WORLD, largest
from icefem.settings.case import Case


def describe(case: Case) -> str:
    """Read and check everything that a run or a fit would, and report it. Collective."""
    check_steps(case, WORLD)
    memory = Memory(case, WORLD)
    glacier = MeshedGlacier(case, WORLD, case.time.start if case.time else 0.0, memory)
    catalogue.check_fit(glacier, case.model)
    check_series(glacier, case.time, whole=True)
    if case.inversion:
        check_controls(glacier, case.inversion, case.model.name)
    datasets = (case.observations and observed(glacier, case.observations)) or {}
    footprint, state, variables = glacier.footprint, glacier.first, glacier.variables(glacier.first)

    def span(values: Floats, units: str) -> str:
        low, high = -largest(WORLD, -values), largest(WORLD, values)
        return (f"{low:.7g}" if low == high else f"{low:.7g} to {high:.7g}") + f" {units}"

    smb, melt = glacier.forcing(state)
    volume, length = footprint.integral(state.thickness), f"m^{footprint.dimension + 1}"
    walls = [f"{name} {case._conditions.get(name, 'no-slip')}" for name in footprint.walls if name]
    unknowns = catalogue.entry_of(case.model).unknowns(glacier, case.model)
    theta = catalogue.fssa_theta(case.model, case.ice.glen_exponent)
    time = (
        case.time
        and f"years {case.time.start:g} to {case.time.end:g}, step {case.time.step}, FSSA theta {theta:g}"
    )
    on_map, steps = glacier.points and glacier.points.on_map, fewest_steps(case)[0]
    lines = {
        "footprint": f"{footprint.cell_count:,} {footprint.shape}s",
        "body": f"{case.mesh.layers} layers" if glacier.extruded else "unstructured",
        **{axis: span(values, "m") for axis, values in zip("xy", footprint.points.T, strict=False)},
        "cell size": span(
            np.linalg.norm(np.diff(footprint.domain.corners[:, :2], axis=1), axis=2).round(3), "m"
        ),
        "projection": glacier.crs and glacier.crs[:80],
        "map scale": glacier.crs and on_map is not None and describe_scale(glacier.crs, on_map),
        "periodic": ", ".join(case.mesh.periodic),
        "boundaries": ", ".join(walls),
        "prescribed": case.prescribed and f"at {footprint.nodes.total(glacier.prescribed.inside):,.0f} nodes",
        **{name: span(variables[name], "m") for name in ("bed", "surface", "thickness")},
        "volume": f"{volume:.5g} {length}",
        "afloat": case.ocean and f"{footprint.integral(state.thickness * state.floating):.5g} {length}",
        "rate factor": span(glacier.rate_factor(state), f"Pa^-{case.ice.glen_exponent:g} a^-1"),
        "friction": case.friction.law != "no-slip"
        and f"{case.friction.law}, {span(glacier.inputs.friction(variables)[0], '')}",
        "mass balance": span(smb, "m of ice a year"),
        "melt": case.ocean and span(melt, "m of ice a year"),
        "calving": case.calving and f"the {case.calving.law} law",
        "surface air": case.heat and span(glacier.heat.surface_temperature(variables), "°C"),
        "geothermal": case.heat and span(glacier.heat.geothermal_flux(variables), "W m^-2"),
        "observations": ", ".join(f"{len(data.values):,} of the {kind}" for kind, data in datasets.items()),
        "model": f"{case.model.name}, about {unknowns:,} unknowns",
        "time": time or "one velocity solve",
        "steps": steps > 1 and f"{steps:,.0f} or more",
        "memory": f"{memory.needed / 2**30:.2g} GiB or more",
    }
    return "\n".join([*(f"{name:>13}  {text}" for name, text in lines.items() if text), "The case is valid."])
