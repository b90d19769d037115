"""Warnings about runs that go on."""

import warnings

import pytest
from commands import ROOT, cli
from glaciers import small_case

import icefem
from icefem.evolution import stepper as simulation


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_ice_that_reaches_an_unlisted_boundary_is_reported_once(tmp_path, ranks):
    done = cli(
        "run", ROOT / "tests" / "evolution" / "cases" / "edge.toml", "-o", tmp_path / "out", ranks=ranks
    )
    (warning,) = done.stderr.splitlines()
    assert "the boundary right at x = 5000" in warning
    assert 'Extend the mesh, or set boundaries.right to "stress-free"' in warning
    assert "ice added from nothing 0" in done.stdout


@pytest.mark.parametrize(
    "changes", [{"mesh.x": [0, 12e3]}, {"boundaries.right": "no-slip"}, {"boundaries.right": "stress-free"}]
)
def test_each_remedy_ends_the_warning(changes):
    with warnings.catch_warnings(action="error"):
        assert icefem.run(small_case("edge", changes)).summary["volume"] > 0


def test_the_edge_of_an_outline_is_reported_too(tmp_path):
    (tmp_path / "outline.txt").write_text("0 0\n4000 0\n4000 900\n0 1000\n")
    changes = {
        "mesh": {"outline": tmp_path / "outline.txt", "resolution": 400},
        "time.end": 100,
    }
    with pytest.warns(icefem.InputWarning, match=r"ice reached the .* at x = \d+.*, y = "):
        icefem.run(small_case("edge", changes))


def test_ice_made_from_nothing_is_reported(monkeypatch):
    """The limiter makes none, so this one is given a leak."""
    limit = simulation.limit

    def leaky(footprint, thickness, wanted):
        after, done, added = limit(footprint, thickness, wanted)
        return after + 1e-3, done, added + footprint.integral(0 * after + 1e-3)

    monkeypatch.setattr(simulation, "limit", leaky)
    with pytest.warns(icefem.InputWarning, match="By year 1, ice amounting to 1e-05 of the volume"):
        summary = icefem.run(small_case("seasons", {"time.end": 2})).summary
    assert summary["added"] == summary["budget"]["added"] == pytest.approx(20)
    assert summary["mass_error"] < 1e-12
