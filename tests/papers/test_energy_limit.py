"""The time-step study's search for a limit off the slab."""

import numpy as np
import pytest
from setups import fssa

import icefem


@pytest.mark.parametrize("guess", [1e-3, 2.9, 3.1, 1e5])
def test_the_search_finds_a_threshold_from_any_guess(guess):
    assert 3 / 1.05 <= fssa.longest_step(lambda step: step <= 3, guess, 1000, 0.05) <= 3


def test_the_search_ends_when_every_step_passes_or_none():
    assert fssa.longest_step(lambda _: True, 1, 1000, 0.05) == np.inf
    with pytest.raises(icefem.SolveError, match="No step passes"):
        fssa.longest_step(lambda _: False, 1, 1000, 0.05)


def test_the_ice_caps_energy_rises_at_the_step_that_icefem_finds():
    ice, model, years = fssa.ice_cap(40, 2, 3000), icefem.Model(name="sia"), 1000
    time = icefem.Time(end=years, step=10, upwind=False)
    limit = icefem.largest_stable_step(ice, model=model, time=time, criterion="energy")

    def passes(step):
        needed = int(years / step)
        return fssa.steps_until_energy_rises(ice, model, time, step, needed) == needed

    assert passes(0.95 * limit) and not passes(1.1 * limit)
