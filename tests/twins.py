"""Made-up glaciers with a known answer, and the Taylor test of a gradient."""

import numpy as np
from glaciers import changed, orders

import icefem
from icefem.glacier.meshed import MeshedGlacier
from icefem.inversion.objective import Objective
from icefem.parallel import WORLD
from icefem.settings.case import as_case

WEERTMAN = icefem.Friction(law="weertman", coefficient=2e4)


def outlet(in_map=False, floats=True, **tables):
    """A stream that is fed on the left and, if it floats, does so from about half way."""
    across = {"y": (0, 12e3), "cells": [12, 3]} if in_map else {"cells": [24]}
    sides = {"front": "free-slip", "back": "free-slip"} if in_map else {}
    bed = f"{-100 if floats else 900} - 0.0107 * x + 30 * sin(x / 4e3) * cos(y / 5e3)"
    defaults = {
        "mesh": {"x": (0, 48e3), "layers": 3, **across},
        "geometry": {"bed": bed, "thickness": "700 - 0.009 * x + 0.002 * y"},
        "ice": {"rate_factor": 3e-17},
        "friction": WEERTMAN,
        "ocean": {} if floats else None,
        "boundaries": {"left": {"u_surface": 80}, "right": "ocean" if floats else "stress-free", **sides},
    }
    return icefem.Glacier(**defaults | tables)


def taylor_orders(glacier, model, controls, **observed):
    """How fast a cost's remainder falls, in a random direction from a random choice of controls."""
    in_map = glacier.mesh.y is not None
    velocity = {} if "speed" in observed else {"u": "100 + x / 200", **({"v": "y / 2e3"} if in_map else {})}
    case = as_case(
        glacier,
        model,
        observations=icefem.Observations(**velocity, **observed),
        inversion=icefem.Inversion(controls=controls, length=10e3),
        solver=icefem.Solver(tolerance=1e-11),
    )
    objective = Objective(MeshedGlacier(case, WORLD), case)
    x = objective.glacier.footprint.positions.sum(axis=1)[: objective.shape[1]]
    start, way = (np.array([0.1 * np.sin(x * (k + j)) for j in range(len(controls))]) for k in (1, 7))
    trial, gradient = objective(start)
    slope = WORLD.allreduce((gradient * way).sum())
    steps = 0.01 / 2 ** np.arange(4)
    return orders([abs(objective(start + h * way)[0].data_cost - trial.data_cost - h * slope) for h in steps])


def ice_stream(cells, in_map=True):
    """Periodic, as ISMIP-HOM C and D are."""
    mesh = {"y": (0, 40e3), "cells": [cells, cells], "periodic": ["x", "y"]} if in_map else {}
    return icefem.Glacier(
        mesh={"x": (0, 40e3), "cells": [cells], "periodic": ["x"], "layers": 3, **mesh},
        geometry={"surface": "-0.004 * x", "thickness": 600},
        ice={"rate_factor": 1e-16},
        friction={"law": "weertman", "coefficient": 5e3},
    )


WAVE = "sin(2 * pi * x / 40e3) * cos(2 * pi * y / 40e3)"


def twin(control, cells, model=None, in_map=True):
    """A first guess, its model, observations of the truth with 1% noise, and the control's true values."""
    guess = ice_stream(cells, in_map)
    if control == "friction":
        truth = changed(guess, friction={"law": "weertman", "coefficient": f"5e3 * exp(0.7 * {WAVE})"})
    elif control == "rate_factor":
        guess = changed(guess, friction={}, geometry={"surface": "-0.02 * x", "thickness": 600})
        truth = changed(guess, ice={"rate_factor": f"1e-16 * exp(0.7 * {WAVE})"})
    else:
        guess = changed(guess, friction={"law": "weertman", "coefficient": 3e4})
        guess = changed(guess, geometry={"surface": "-0.02 * x", "thickness": 450})
        truth = changed(guess, geometry={"surface": "-0.02 * x", "thickness": f"600 * exp(0.3 * {WAVE})"})
    model = model or ("ssa" if control == "friction" else "molho")
    result, random = icefem.run(truth, model), np.random.default_rng(1)
    error = 0.01 * np.hypot(result["u_surface"], result.get("v_surface", 0))
    noisy = {axis: result[f"{axis}_surface"] + random.normal(0, error) for axis in "uv"[: 1 + in_map]}
    wave = np.sin(2 * np.pi * result.x / 40e3) * np.cos(2 * np.pi * result.y / 40e3)
    values = {"friction": 5e3 * np.exp(0.7 * wave), "rate_factor": 1e-16 * np.exp(0.7 * wave)}
    return guess, model, icefem.Observations(**noisy, error=error), values.get(control, result["thickness"])


def recovery(control, cells, model=None, in_map=True, **options):
    """The fit, and the rms of its relative error in the control."""
    *problem, truth = twin(control, cells, model, in_map)
    fit = icefem.invert(*problem, icefem.Inversion(controls=[control]), **options)
    found = fit["friction_coefficient" if control == "friction" else control]
    return fit, float(np.sqrt(np.mean((found / truth - 1) ** 2)))
