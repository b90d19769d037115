"""Greenland for a century with MOLHO, beside the observed surface speed. Nothing is calibrated.

It needs greenland/greenland_16km.nc in ICEFEM_DATA.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.colors import LightSource, LogNorm
from study import Study

import icefem

CASE = Path(__file__).parent / "cases" / "greenland.toml"


def main() -> None:
    study = Study(__doc__)
    if study.data is None:
        sys.exit("Set ICEFEM_DATA: see docs/validation.md.")
    source = study.data.absolute() / "greenland" / "greenland_16km.nc"
    observed = xarray.load_dataset(source)
    seen = observed["speed"].where(observed["thickness"] > 0).transpose("y", "x")
    x, y = np.meshgrid(observed["x"], observed["y"])

    def century(resolution: float) -> dict[str, Any]:
        files = {f"{key}.file": source for key in ("geometry.bed", "geometry.thickness", "climate.smb")}
        result = icefem.run(icefem.load_case(CASE, {**files, "mesh.resolution": resolution}), progress=True)
        u, v, thickness = (
            result.interpolator(name)(x, y) for name in ("u_surface", "v_surface", "thickness")
        )
        speed = np.where(thickness > 10, np.hypot(u, v), np.nan)
        ratio = (speed / seen.values)[observed["thickness"].transpose("y", "x").values > 1000]
        summary = {key: result.summary[key] for key in ("volume", "mass_error", "max_surface_speed", "ranks")}
        return {**summary, "median_speed_ratio": np.nanmedian(ratio), "speed": speed}

    row = study.run(century, resolution=96e3 if study.quick else 16e3)
    ground = (observed["bed"].clip(min=0) + observed["thickness"]).transpose("y", "x").values
    light = LightSource(azdeg=315).hillshade(ground, vert_exag=30, dx=x[0, 1] - x[0, 0], dy=y[0, 0] - y[1, 0])
    relief = np.ma.masked_where(ground <= 0, light)
    with study.figure("greenland", (7.5, 5.6)) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        titles = "MOLHO in year 100,\nnot calibrated", "Observed\n(Joughin et al. 2018)"
        for axes, speed, title in zip(panels, (row["speed"], seen), titles, strict=True):
            axes.pcolormesh(x / 1e3, y / 1e3, relief, cmap="gray", vmin=-0.5, vmax=1.1)
            image = axes.pcolormesh(x / 1e3, y / 1e3, speed, norm=LogNorm(1, 3000), cmap="magma_r")
            axes.set(title=title, xlabel="x (km)", aspect="equal", facecolor="#cfe4f2")
        panels[0].set_ylabel("y (km)")
        figure.colorbar(image, ax=panels, label="surface speed (m/a)", shrink=0.7, format="{x:g}")


if __name__ == "__main__":
    main()
