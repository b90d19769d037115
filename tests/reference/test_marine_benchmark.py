"""The Chebyshev benchmark and Schoof's theory, against each other and against their equations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from icefem.errors import InputError
from icefem.reference import boundary_layer_flux, boundary_layer_states, mismip, steady_states
from icefem.reference.mismip import LINEAR, POLYNOMIAL, YEAR

SOFT, MIDDLING, STIFF = 4.6416e-24 * YEAR, 1e-25 * YEAR, 1e-26 * YEAR


def positions(states):
    return [state.grounding_line for state in states]


def test_a_profile_is_the_same_to_the_last_bit_each_time():
    """A grounding line's run can magnify round-off into a different steady state."""
    x = np.linspace(0, 900e3, 50)
    assert np.array_equal(*(steady_states(LINEAR, SOFT)[0].thickness(x) for _ in range(2)))


@pytest.mark.slow
@pytest.mark.parametrize("connectivity", [0, 0.25, 0.5, 1])
@pytest.mark.parametrize("sheet", [LINEAR, POLYNOMIAL], ids=["linear", "polynomial"])
def test_grounding_lines_are_converged_to_ten_metres(sheet, connectivity):
    for rate_factor in (SOFT, MIDDLING, 2.5 * STIFF):
        finer = positions(steady_states(sheet, rate_factor, connectivity, degree=144))
        assert finer
        assert positions(steady_states(sheet, rate_factor, connectivity)) == pytest.approx(finer, abs=10)


@pytest.mark.parametrize("connectivity", [0, 0.25, 1])
def test_profiles_balance_forces_from_divide_to_grounding_line(connectivity):
    (state,) = steady_states(LINEAR, MIDDLING, connectivity)
    x = state.grounding_line - np.geomspace(0.9 * state.grounding_line, 1e-3, 20_000)
    thickness, speed, bed = state.thickness(x), state.velocity(x), LINEAR.bed(x)
    cubed = (8820 * thickness * (1 - np.maximum(-bed, 0) / 0.9 / thickness) ** connectivity) ** 3
    drag = LINEAR.friction_coefficient * np.cbrt(speed * cubed / (mismip.KAPPA * speed + cubed))
    membrane = 2 * thickness * np.cbrt(np.gradient(speed, x) / MIDDLING)
    gained = cumulative_trapezoid(drag, x, initial=0)
    gained += cumulative_trapezoid(8820 * thickness, thickness + bed, initial=0)
    at_shelf = 8820 * 0.1 * thickness[-1] ** 2 / 2
    assert membrane == pytest.approx(at_shelf + gained - gained[-1], abs=1e-3 * at_shelf)
    assert thickness[-1] == pytest.approx(-bed[-1] / 0.9, rel=1e-6)


def test_shelf_joins_the_grounded_profile_smoothly():
    (state,) = steady_states(LINEAR, MIDDLING, 1.0)
    before, after = np.diff(state.thickness(state.grounding_line + np.array([-1, 0, 1])))
    assert after == pytest.approx(before, rel=1e-3)


def test_flux_formula_gives_the_known_grounding_lines():
    for rate_factor, expected in [(SOFT, 1052.5e3), (MIDDLING, 1391.2e3), (STIFF, 1746.2e3)]:
        (state,) = boundary_layer_states(LINEAR, rate_factor)
        assert state.grounding_line == pytest.approx(expected, abs=50)
        flux = boundary_layer_flux(LINEAR, rate_factor, state.thickness(state.grounding_line))
        assert flux == pytest.approx(0.3 * state.grounding_line)


def test_mismip3d_matches_the_published_position_in_a_year_of_365_days():
    sheet = replace(mismip.MISMIP3D, accumulation=0.5 * YEAR / (365 * 86400))
    found = positions(boundary_layer_states(sheet, mismip.MISMIP3D_RATE_FACTOR))
    assert found == pytest.approx([606.8e3], abs=50)


def test_weertman_sliding_matches_a_finite_difference_solution():
    for rate_factor, expected in [(SOFT, 1051.5e3), (MIDDLING, 1388.4e3), (STIFF, 1741.3e3)]:
        assert positions(steady_states(LINEAR, rate_factor)) == pytest.approx([expected], abs=50)


def test_a_dry_bed_lies_near_the_boundary_layer_theory():
    """Leguy et al. (2014) find model A within 1.2 km on the linear bed."""
    for step in mismip.linear_steps()[:9]:
        (full,) = steady_states(LINEAR, step.rate_factor, 0.0)
        (outer,) = boundary_layer_states(LINEAR, step.rate_factor, model="A")
        (formula,) = boundary_layer_states(LINEAR, step.rate_factor)
        assert full.grounding_line == pytest.approx(outer.grounding_line, abs=1.2e3)
        assert full.grounding_line == pytest.approx(formula.grounding_line, rel=0.004)
        inland = np.linspace(0, 0.9 * full.grounding_line, 10)
        assert full.thickness(inland) == pytest.approx(outer.thickness(inland), rel=0.01)


@pytest.mark.parametrize("find", [steady_states, boundary_layer_states])
def test_the_unstable_root_lies_on_the_rising_bed(find):
    states = find(POLYNOMIAL, MIDDLING)
    assert [state.stable for state in states] == [True, False, True]
    assert POLYNOMIAL.bed(states[1].grounding_line + 1) > POLYNOMIAL.bed(states[1].grounding_line)


def test_two_roots_are_told_apart_up_to_where_they_merge():
    three, one = MIDDLING, 3 * MIDDLING
    for _ in range(20):
        middle = (three + one) / 2
        three, one = (middle, one) if len(steady_states(POLYNOMIAL, middle, 0.0)) == 3 else (three, middle)
    _, unstable, stable = positions(steady_states(POLYNOMIAL, three, 0.0))
    assert 0 < stable - unstable < 1e3


@pytest.mark.parametrize("connectivity", mismip.CONNECTIVITIES)
def test_the_polynomial_cycle_crosses_the_sill_both_ways(connectivity):
    steps = mismip.polynomial_steps(connectivity)
    assert [step.rate_factor for step in steps] == [step.rate_factor for step in reversed(steps)]
    (first,) = steady_states(POLYNOMIAL, steps[0].rate_factor, connectivity)
    (turn,) = steady_states(POLYNOMIAL, steps[len(steps) // 2].rate_factor, connectivity)
    assert first.grounding_line < 974e3 < 1266e3 < turn.grounding_line


@pytest.mark.parametrize(
    ("connectivity", "km", "percent"), [(0, 64, 9.2), (0.25, 58, 8.3), (0.75, 47, 7.4), (1, 30, 5.6)]
)
def test_the_line_travels_as_far_as_leguys_table_5_implies(connectivity, km, percent):
    """It gives each error in km, and as a share of that distance. Their printed density does not fit."""

    def travel(sheet):
        soft, stiff = (mismip.linear_steps()[stage].rate_factor for stage in (0, 8))
        start, turn = (steady_states(sheet, each, connectivity)[0].grounding_line for each in (soft, stiff))
        return (turn - start) / 1e3

    assert travel(LINEAR) == pytest.approx(100 * km / percent, rel=0.02)
    assert travel(replace(mismip.with_leguy_constants(LINEAR), length=2000e3)) > 1.08 * 100 * km / percent


def test_with_leguys_printed_density_the_softest_ice_can_stay_beyond_the_sill():
    softest = mismip.polynomial_steps()[-1].rate_factor
    assert steady_states(mismip.with_leguy_constants(POLYNOMIAL), softest, 0.0)[-1].grounding_line > 1266e3


def test_roots_are_found_on_both_sides_of_an_island():
    sheet = replace(LINEAR, bed=lambda x: 200 - 1200 * np.sin(np.pi * x / 900e3) ** 2)
    states = steady_states(sheet, MIDDLING, 0.5)
    assert [state.stable for state in states] == [True, False, True, False]


def test_ice_that_would_ground_beyond_the_front_has_no_state():
    denser = mismip.with_leguy_constants(LINEAR)
    assert steady_states(denser, STIFF, 0.0) == []
    assert len(steady_states(replace(denser, length=2000e3), STIFF, 0.0)) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: steady_states(LINEAR, SOFT, 1.5), "between 0 and 1"),
        (lambda: steady_states(LINEAR, -1.0), "rate_factor must be positive"),
        (lambda: steady_states(replace(LINEAR, kappa=0), SOFT, 1), "kappa"),
        (lambda: replace(LINEAR, accumulation=0), "accumulation must be positive"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
