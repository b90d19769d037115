"""A rate factor that varies with depth, as the models without layers need it."""

from functools import cache, cached_property

import numpy as np

from icefem.arrays import Floats


def hats(levels: Floats, heights: Floats) -> Floats:
    """(levels, heights): the weights that interpolate linearly."""
    return np.array([np.interp(heights, levels, row) for row in np.eye(len(levels))])


@cache
def _integrals(levels: tuple[float, ...], power: float) -> Floats:
    """From values on the levels to the integral of their product with zeta^power, from the base to each."""
    lower, upper = 1 - np.array(levels[:-1]), 1 - np.array(levels[1:])
    plain, first = ((lower ** (power + k) - upper ** (power + k)) / (power + k) for k in (1, 2))
    of_lower, layers = (first - upper * plain) / (lower - upper), np.arange(len(lower))
    by_layer = np.zeros((len(levels), len(levels)))
    by_layer[layers, layers + 1], by_layer[layers + 1, layers + 1] = of_lower, plain - of_lower
    return np.cumsum(by_layer, axis=1)


class Softness:
    """A at each level of each column, linear in between. zeta is the depth over the thickness."""

    def __init__(self, values: Floats, levels: Floats, glen_exponent: float) -> None:
        self.values, self._levels, self._exponent = values, levels, glen_exponent

    def _up(self, moment: int) -> Floats:
        return _integrals(tuple(self._levels.tolist()), self._exponent + moment)

    @cached_property
    def _surface(self) -> Floats:
        return self.values @ self._up(0)[:, -1]

    @cached_property
    def for_shear(self) -> Floats:
        """The uniform rate factor that gives a slab the same flux."""
        return (self._exponent + 2) * (self.values @ self._up(1)[:, -1])

    @cached_property
    def for_stretching(self) -> Floats:
        """The uniform rate factor that gives a shelf the same strain rate. It is from Simpson's rule."""
        power, layers = -1 / self._exponent, np.diff(self._levels)
        hardness, between = self.values**power, ((self.values[:, 1:] + self.values[:, :-1]) / 2) ** power
        return ((hardness[:, 1:] + hardness[:, :-1] + 4 * between) @ layers / 6) ** -self._exponent

    @cached_property
    def profile(self) -> Floats:
        """The shape of a slab's velocity on the levels, from 0 at the base to 1 on top."""
        return self.values @ self._up(0) / self._surface[:, None]

    @cached_property
    def mean_of_profile(self) -> Floats:
        return self.for_shear / (self._exponent + 2) / self._surface

    def at(self, rule: list[tuple[float, float]]) -> tuple[Floats, Floats, Floats]:
        """At the depths of a quadrature rule: A, the profile, and the rate at which that falls with zeta.

        The last is scaled to make up for the rule's error, so that a slab has its exact velocity.
        """
        (depths, shares), n = np.array(rule).T, self._exponent
        weights = hats(self._levels, 1 - depths)
        values = self.values @ weights
        shear = values * depths**n
        scale = (self.mean_of_profile / (shear @ (shares * depths))) ** (n / (n + 1)) / self._surface ** (
            1 / (n + 1)
        )
        return values, self.profile @ weights, scale[:, None] * shear
