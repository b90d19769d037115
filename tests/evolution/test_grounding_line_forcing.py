"""Melt and calving beside a grounding line."""

import numpy as np
import pytest
from commands import ROOT, python
from scipy.interpolate import RegularGridInterpolator
from setups.marine import UNCONFINED_OCEANS, mismip_plus, unconfined_change, unconfined_retreat

import icefem


def wedge(line, shape=None, **ocean):
    """Stiff ice that thins by 20 m a kilometre, and floats beyond the line. Its cells are 1 km."""
    across = {"y": (0, 2000), "shape": shape} if shape else {}
    return icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 10e3), resolution=1000, **across),
        geometry=icefem.Geometry(bed=-910, thickness=f"1028 - (x - ({line})) / 50"),
        ice=icefem.Ice(rate_factor=1e-20),
        friction=icefem.Friction(law="linear", coefficient=1e6),
        ocean=icefem.Ocean(**ocean),
        boundaries={"right": "ocean"} | dict.fromkeys(["front", "back"] * bool(shape), "no-slip"),
    )


def step(glacier):
    return icefem.run(glacier, "ssa", icefem.Time(end=1e-3, step=1e-3))


def melting_length(line, shape, scheme):
    melt = step(wedge(line, shape, melt=1, subgrid_melt=scheme)).summary["budget"]["melt"]
    return melt / 1e-3 / (2000 if shape else 1)


@pytest.mark.parametrize("shape", [None, "triangle", "quadrilateral"])
def test_each_scheme_melts_its_part_of_the_cell(shape):
    lengths = {"fraction": 5750, "none": 5000, "full": 6000, "flotation": 5500, "tapered": 5750}
    for scheme, length in lengths.items():
        assert melting_length(4250, shape, scheme) == pytest.approx(length, abs=10)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_the_default_melts_the_whole_floating_area_behind_an_oblique_line(shape):
    for line in 4050, 4400, 4750:
        assert melting_length(f"{line} - 0.6 * y", shape, "tapered") == pytest.approx(10600 - line, abs=15)


def test_thick_ice_inland_takes_no_drag_from_a_thin_coast():
    """Without the drag on the grounded part of its cell, the trace of ice at sea would move at 26 km/a."""

    def speed(inland):
        glacier = icefem.Glacier(
            mesh=icefem.Mesh(x=(0, 160e3), cells=[5]),
            geometry=icefem.Geometry(
                bed=np.array([900.0 - inland, 900 - inland, 280, -180, -500, -500]),
                thickness=np.array([inland, inland, 38, 3, 0, 0]),
            ),
            ice=icefem.Ice(temperature=-15),
            friction=icefem.Friction(law="weertman", coefficient=3e4),
            ocean=icefem.Ocean(),
            boundaries={"right": "ocean"},
        )
        return abs(icefem.run(glacier, "ssa")["u_mean"][3])

    assert speed(38) < speed(800) < 5


@pytest.mark.parametrize(
    ("ocean", "item", "most"), [({"melt": 1e3}, "melt", 1), ({"calving_thickness": 2000}, "calved", 1000)]
)
def test_only_floating_ice_is_taken_and_continuously_so(ocean, item, most):
    lines, lengths = np.arange(3900, 5101, 50), []
    for line in lines:
        result = step(wedge(line, **ocean))
        grounded = result.x < line
        assert result["thickness"][grounded] == pytest.approx(
            1028 - (result.x[grounded] - line) / 50, abs=0.01
        )
        lengths.append(result.summary["budget"][item] / most)
    assert (np.array(lengths) < 10e3 - lines + 10).all()
    assert np.abs(np.diff(lengths)).max() < 250


@pytest.mark.parametrize("forcing", ["melt", "removal"])
@pytest.mark.parametrize(("resolution", "limit"), [(4000, 0.05), (1000, 0.02)])
def test_an_unconfined_shelf_does_not_matter_to_the_grounded_ice(resolution, limit, forcing):
    assert abs(unconfined_change(resolution, **UNCONFINED_OCEANS[forcing])) < limit


@pytest.mark.parametrize(("forcing", "limit"), [("removal", 0.1), ("melt", 0.2), ("whole melt", 0.3)])
@pytest.mark.parametrize("resolution", [8000, 4000])
def test_a_line_goes_on_retreating_without_its_unconfined_shelf(resolution, forcing, limit):
    """A line that is held at a node loses 60 to 90% too little, and one before a thinned cell 47%."""
    assert abs(unconfined_retreat(resolution, **UNCONFINED_OCEANS[forcing])) < limit


@pytest.mark.parametrize("length", [120e3, 122e3])
def test_melt_that_takes_the_whole_shelf_leaves_the_line_in_its_cell(length):
    def run(thickness, melt, years):
        glacier = icefem.Glacier(
            mesh=icefem.Mesh(x=(0, length), cells=[120]),
            geometry=icefem.Geometry(bed="-200 - x / 200", thickness=thickness),
            ice=icefem.Ice(rate_factor=1e-17),
            friction=icefem.Friction(law="weertman", coefficient=2e4),
            ocean=icefem.Ocean(melt=melt),
            climate=icefem.Climate(smb=1.5),
            boundaries={"left": "free-slip", "right": "ocean"},
        )
        return icefem.run(glacier, "ssa", icefem.Time(end=years))

    steady = run("max(1500 * sqrt(max(0, 1 - x / 90e3)), 400)", 0, 3000)
    for melt in 20, 30, 200:
        melted = run(steady["thickness"], melt, 100)
        change = melted.summary["volume_above_flotation"] - steady.summary["volume_above_flotation"]
        assert np.array_equal(melted["flotation"] > 0, steady["flotation"] > 0)
        assert abs(change) < 0.05 * 100 * 1.5 * steady.summary["grounding_line"]


@pytest.mark.slow
def test_ice1r_on_cells_of_4_km():
    """The participants with this friction law lose 2673 to 3693 km^3, on cells of 1 km or less."""
    coarse = icefem.run(mismip_plus(8000), "ssa", icefem.Time(end=8000, tolerance=2))
    order, axes = np.lexsort((coarse.y, coarse.x)), (np.unique(coarse.x), np.unique(coarse.y))
    table = RegularGridInterpolator(axes, coarse["thickness"][order].reshape(len(axes[0]), -1))
    time = icefem.Time(end=6000, tolerance=0.5)
    settled = icefem.run(mismip_plus(4000, lambda x, y: table((x, y))), "ssa", time)

    def loss(**keys):
        glacier = mismip_plus(4000, settled["thickness"], melting=True)
        volumes = icefem.run(glacier, "ssa", icefem.Time(end=100, **keys)).timeseries[
            "volume_above_flotation"
        ]
        return 2 * (volumes[0] - volumes[-1]) / 1e9

    default = loss()
    assert 2673 < default < 3693
    assert default == pytest.approx(loss(tolerance=0.01), rel=0.03)


@pytest.mark.slow
def test_two_ranks_melt_and_calve_as_one_does():
    script = f"""
import sys
sys.path[:0] = {[str(ROOT / folder) for folder in ("tests/evolution", "tests", "experiments")]!r}
import icefem
from test_grounding_line_forcing import wedge
for ocean in {{"melt": 30}}, {{"melt": 30, "subgrid_melt": "fraction"}}, {{"calving_thickness": 2000}}:
    glacier = wedge("4400 - 0.6 * y", "triangle", **ocean)
    summary = icefem.run(glacier, "ssa", icefem.Time(end=1, step=0.25)).summary
    if icefem.parallel.WORLD.rank == 0:
        print(summary["budget"]["melt"] + summary["budget"]["calved"])
"""
    one, two = (np.array(python("-c", script, ranks=ranks).stdout.split(), float) for ranks in (1, 2))
    assert len(one) == 3 and one.min() > 0
    assert two == pytest.approx(one, rel=1e-7)
