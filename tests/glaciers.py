"""Small glaciers that several tests use."""

from pathlib import Path

import numpy as np

import icefem

SLOPE = np.tan(np.radians(0.75))
FLOWLINE_MODELS = ["stokes", "w-sia-stokes", "w-sia", "sia", "blatter-pattyn", "molho"]


def slab(cells=4, layers=11, bump=0.0, **tables):
    """The slab of Tominec and Ahlkrona, with a bump so many metres high."""
    return icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 80e3), cells=[cells], layers=layers, periodic=["x"]),
        geometry=icefem.Geometry(
            bed=f"-x * {SLOPE} - 1000", thickness=f"1000 + {bump} * exp(-5e-8 * (x - 40e3)**2)"
        ),
        **tables,
    )


def changed(glacier, **tables):
    return icefem.Glacier(**{**dict(glacier), **tables})


def speed(result):
    return np.hypot(result["u_surface"], result.get("v_surface", 0))


def difference(values, reference):
    """The largest difference, as a share of the reference's largest value."""
    return np.abs(values - reference).max() / np.abs(reference).max()


def orders(errors):
    """Convergence orders, from errors on meshes that each halve the last one's cells."""
    return np.log2(np.array(errors[:-1]) / errors[1:])


def small_case(name, changes=None):
    """One of the case files of tests/evolution/cases."""
    return icefem.load_case(Path(__file__).parent / "evolution" / "cases" / f"{name}.toml", changes or {})
