"""Ordinary cases, whose answers must be right with no further key."""

import numpy as np
import pytest
import xarray

import icefem
from icefem.case.check import describe
from icefem.settings.case import Case

BOX = {"x": (630e3, 634e3), "y": (5180e3, 5184e3), "cells": [4, 4], "layers": 2, "crs": "EPSG:32632"}


def level_ice(**tables):
    """200 m of it, on an endless flat bed."""
    usual = {
        "mesh": {"x": (0, 4000), "cells": [4], "periodic": ["x"]},
        "geometry": {"bed": 0, "thickness": 200},
        "model": {"name": "sia"},
    }
    return Case(**usual | tables)


def monthly(path, stamp, values, **attributes):
    """A year of means on a 360-day calendar, stamped at this share of the way through each month."""
    bounds = 30.0 * (np.arange(12)[:, None] + [0, 1])
    time = {"units": "days since 2000-01-01", "calendar": "360_day", "bounds": "time_bnds"}
    maps = np.multiply.outer(values, np.ones((2, 2)))
    xarray.Dataset(
        {"smb": (("time", "y", "x"), maps, attributes), "time_bnds": (("time", "nv"), bounds)},
        {"time": ("time", bounds[:, 0] + 30 * stamp, time), "x": list(BOX["x"]), "y": list(BOX["y"])},
    ).to_netcdf(path)
    return {"smb": {"file": path, "units": "m ice/a"}}


@pytest.mark.parametrize(
    ("stamp", "methods", "thickness"),
    [(0, "mean", 199.5), (0.5, "mean", 199.5), (1, "mean", 199.5), (1, "point", 199.75)],
)
def test_monthly_means_hold_over_their_bounds_wherever_they_are_stamped(tmp_path, stamp, methods, thickness):
    june = monthly(tmp_path / "smb.nc", stamp, -6.0 * (np.arange(12) == 5), cell_methods=f"time: {methods}")
    result = icefem.run(level_ice(mesh=BOX, climate=june, time={"start": 2000, "end": 2000.5}))
    assert result["thickness"] == pytest.approx(thickness, abs=1e-6)


def test_a_series_that_ends_too_soon_is_refused_at_once(tmp_path):
    case = level_ice(
        climate={"smb": {"against": "t", "at": [0, 50], "values": [0.1, 0.3]}}, time={"end": 100}
    )
    for command in describe, lambda case: icefem.run(case, folder=tmp_path / "out"):
        with pytest.raises(icefem.InputError, match=r"climate\.smb: .* covers t from 0 to 50"):
            command(case)
    assert not (tmp_path / "out").exists()


def test_check_reads_every_record_and_the_observations(tmp_path):
    gap = monthly(tmp_path / "smb.nc", 0.5, np.where(np.arange(12) == 5, np.nan, 1))
    with pytest.raises(icefem.InputError, match=r"climate\.smb"):
        describe(level_ice(mesh=BOX, climate=gap, time={"start": 2000, "end": 2001}))
    with pytest.raises(icefem.InputError, match=r"observations\.u: .*absent\.csv"):
        describe(level_ice(observations={"u": {"file": tmp_path / "absent.csv"}}))
    assert "of the velocity" in describe(level_ice(observations={"u": 10}))


def test_ice_on_land_is_all_above_flotation():
    result = icefem.run(level_ice(geometry={"bed": 300, "thickness": 500}, ocean={}))
    assert result["flotation"] == pytest.approx(500)


def test_a_bed_may_draw_heat_from_the_ice():
    result = icefem.run(level_ice(heat={"surface_temperature": -10, "geothermal_flux": -0.021}))
    assert result["temperature_base"] == pytest.approx(-10 - 0.021 * 200 / 2.1, abs=0.01)


@pytest.mark.parametrize("right", [{}, {"right": "no-slip"}])
def test_a_masks_condition_holds_at_its_rasters_edge_unless_that_side_is_listed(tmp_path, right):
    x = np.arange(0, 21e3, 2e3)
    inside = 1.0 * (np.hypot(x - 13e3, x[:, None] - 10e3) < 9e3)
    xarray.Dataset({"ice": (("y", "x"), inside)}, {"x": x, "y": x}).to_netcdf(tmp_path / "mask.nc")
    glacier = icefem.Glacier(
        mesh={"mask": {"file": tmp_path / "mask.nc"}},
        geometry={"bed": -2000, "thickness": {"file": tmp_path / "mask.nc", "formula": "300 + 0 * ice"}},
        ocean={},
        boundaries={"mask": {"u": 100}} | right,
    )
    assert icefem.run(glacier, "ssa")["u_mean"].min() == pytest.approx(0 if right else 100, abs=1e-3)


@pytest.mark.filterwarnings("ignore::icefem.InputWarning")
@pytest.mark.parametrize("control", ["friction", "rate_factor"])
def test_a_fit_keeps_its_controls_change_in_time(tmp_path, control):
    def slab(friction, rate_factor, **tables):
        return level_ice(
            geometry={"surface": "-0.03 * x", "thickness": 300},
            friction={"law": "weertman", "coefficient": f"{friction} * (1 - 0.02 * t)"},
            ice={"rate_factor": f"{rate_factor} * (1 + 0.1 * t)"},
            model={"name": "molho"},
            output={"plot": False},
            **tables,
        )

    first, later = icefem.run(slab(2e4, 1e-16)), icefem.run(slab(2e4, 1e-16, time={"end": 10}))
    guess = (3e4, 1e-16) if control == "friction" else (2e4, 2e-16)
    observed = {"u": first["u_surface"][0], "error": 0.01}
    icefem.invert(slab(*guess, observations=observed, inversion={"controls": [control]}), folder=tmp_path)
    projected = icefem.run(icefem.load_case(tmp_path / "case.toml"), time=icefem.Time(end=10))
    assert later["u_surface"][0] > 1.8 * first["u_surface"][0]
    assert projected["u_surface"] == pytest.approx(later["u_surface"], rel=2e-3)


def test_a_fit_does_not_take_calving_for_thickening():
    """The shelf is exactly steady, behind a front that is held still."""
    inverse = "(400**-4 + 4e-17 * (910 * 9.81 * (1 - 910 / 1028) / 4)**3 * x / 160000)**0.25"
    shelf = Case(
        mesh={"x": (0, 40e3), "resolution": 1000},
        geometry={"bed": -1500, "thickness": f"(x <= 30e3) / {inverse}"},
        ice={"rate_factor": 2e-17},
        ocean={},
        calving={"law": "front-speed"},
        boundaries={"left": {"u": 400, "thickness": 400}, "right": "ocean"},
        observations={"u": f"160000 * {inverse}", "error": 2, "thickening": 0},
        inversion={"controls": ["rate_factor"]},
    )
    fit = icefem.invert(shelf, "ssa")
    assert not fit.summary["inversion"]["warnings"]
    assert fit["rate_factor"][fit.x < 28e3] * 1e17 == pytest.approx(1, rel=0.05)
    # The last nodes hardly move the observed ice, so the prior holds them back as it does on the mesh's edge.
    no_sea = icefem.invert(
        shelf.model_copy(update={"mesh": icefem.Mesh(x=(0, 30e3), resolution=1000)}), "ssa"
    )
    assert fit["rate_factor"][fit.x <= 30e3] / no_sea["rate_factor"] == pytest.approx(1, rel=0.01)


@pytest.mark.slow
def test_a_fit_that_lacks_a_pinning_point_says_where_it_wanted_stiffer_ice_than_there_is():
    def shelf(bed):
        return icefem.Glacier(
            mesh={"x": (0, 40e3), "y": (0, 20e3), "resolution": 2500},
            geometry={"bed": bed, "thickness": "600 - x / 200"},
            ice={"rate_factor": 5e-18},
            friction={"law": "weertman", "coefficient": 3e4},
            ocean={},
            boundaries={"left": {"u": 500}, "right": "ocean", "front": "free-slip", "back": "free-slip"},
        )

    pinned = icefem.run(shelf("-900 + 600 * exp(-(hypot(x - 32e3, y - 10e3) / 6e3)**2)"), "ssa")
    observed = icefem.Observations(u=pinned["u_surface"], v=pinned["v_surface"])
    with pytest.warns(icefem.InputWarning) as said:
        fit = icefem.invert(shelf(-900), "ssa", observed, icefem.Inversion(controls=["rate_factor"]))
    assert any("where the fit wanted less, and most at x = " in str(each.message) for each in said)
    assert fit["rate_factor"].min() > 3e-19


@pytest.mark.filterwarnings("ignore::icefem.InputWarning")
def test_a_fitted_thickness_keeps_the_masks_condition_at_its_rasters_edge(tmp_path):
    x = np.arange(0, 2001.0, 200)
    maps = {"ice": 1.0 * (np.hypot(x - 1300, x[:, None] - 1000) < 900), "top": 500 - 0.1 * x + 0 * x[:, None]}
    path = tmp_path / "valley.nc"
    xarray.Dataset({name: (("y", "x"), each) for name, each in maps.items()}, {"x": x, "y": x}).to_netcdf(
        path
    )
    glacier = icefem.Glacier(
        mesh={"mask": {"file": path, "variable": "ice"}},
        geometry={"surface": {"file": path, "variable": "top"}, "thickness": 100},
        friction={"law": "weertman", "coefficient": 4e4},
        boundaries={"mask": {"u": 10}},
    )
    inversion = icefem.Inversion(controls=["thickness"], max_iterations=2)
    fit = icefem.invert(glacier, "ssa", icefem.Observations(u=10, v=0), inversion)
    assert fit["u_mean"][fit.x == 2000] == pytest.approx(10)
