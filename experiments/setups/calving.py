"""CalvingMIP's circular domain, as CISM, Yelmo and Nunatak.jl set it up."""

from typing import Any

import numpy as np

import icefem

RADIUS, SNOW, DENSITY = 750e3, 0.3, 917.0
FRONT_SPEED = "-300 * sin(2 * pi * t / 1000)"
RAYS = np.radians(np.arange(0, 360, 45))


def island(resolution: float, thickness: Any = 0.0, *, quarter: bool = False) -> icefem.Glacier:
    """Experiment 1, in which the front advances as fast as it can until it reaches the radius."""
    span = (0.0 if quarter else -800e3, 800e3)
    inner: Any = "free-slip" if quarter else "ocean"
    return icefem.Glacier(
        mesh=icefem.Mesh(x=span, y=span, resolution=resolution, layers=2),
        geometry=icefem.Geometry(bed="900 - 2900 * (x**2 + y**2) / 800e3**2", thickness=thickness),
        ice=icefem.Ice(rate_factor=2.9377e-18, density=DENSITY),
        friction=icefem.Friction(law="weertman", coefficient=1e4),
        ocean=icefem.Ocean(density=1028),
        boundaries={"left": inner, "front": inner, "right": "ocean", "back": "ocean"},
        climate=icefem.Climate(smb=SNOW),
        calving=icefem.Calving(law="front-speed", front_speed=1e5, extent=f"{RADIUS} - hypot(x, y)"),
    )


def exact_radius(years: Any) -> Any:
    """In experiment 2."""
    return RADIUS - 300 * 1000 / (2 * np.pi) * (1 - np.cos(2 * np.pi * years / 1000))


def along_rays(result: icefem.Result, spacing: float, rays: np.ndarray = RAYS) -> np.ndarray:
    """Rows of the front's radius, thickness and speed.

    The front is where the thickness falls to half. The rest are extrapolated from 3 and 5 cells in.
    """
    radii, found = np.arange(0, 799e3, spacing / 50), []
    thickness, u, v = (result.interpolator(name) for name in ("thickness", "u_mean", "v_mean"))
    for angle in rays:
        x, y = np.round(radii * np.cos(angle), 6), np.round(radii * np.sin(angle), 6)
        profile, speed = thickness(x, y), np.hypot(u(x, y), v(x, y))
        full = profile[int(np.flatnonzero(profile > 1).max()) - 150]
        last = np.flatnonzero(profile >= full / 2).max()
        found.append(
            [radii[last], *(2.5 * each[last - 150] - 1.5 * each[last - 250] for each in (profile, speed))]
        )
    return np.transpose(found)
