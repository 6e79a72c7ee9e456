"""Longer steps at high energies, which let trajectories reach into heavy tails.

Far out in a power law the potential is nearly flat, and its time scale grows
exponentially with the energy. Each chain's steps are therefore stretched by a random
factor whose law depends on its total energy. A trajectory almost conserves that, so
Metropolis' test needs only a small correction to stay exact.
"""

from dataclasses import dataclass

import numpy as np

from geomech._core.arrays import Array
from geomech.transitions._mass import Mass

SPREAD = 0.2  # of the logarithm of the factor
MOST = 25.0  # for that logarithm's mean


@dataclass(frozen=True)
class Stretching:
    """The log factor is normal about ``rate`` times the energy above ``level``."""

    rate: float
    level: float

    def draw(self, energy: Array, rng: np.random.Generator) -> Array:
        return np.exp(self._mean(energy) + SPREAD * rng.standard_normal(len(energy)))

    def log_chance(self, factors: Array, energy: Array) -> Array:
        return np.asarray(-(((np.log(factors) - self._mean(energy)) / SPREAD) ** 2) / 2)

    def _mean(self, energy: Array) -> Array:
        return np.clip(self.rate * (energy - self.level), 0, MOST)


class Lightened(Mass):
    """A mass over the square of a factor for each chain, which speeds time by that."""

    def __init__(self, mass: Mass | None, factors: Array) -> None:
        self._mass, self._factors = mass, factors[:, None]

    def apply(self, v: Array) -> Array:
        momentum = v if self._mass is None else self._mass.apply(v)
        return np.asarray(momentum / self._factors**2)

    def solve(self, momentum: Array) -> Array:
        v = momentum if self._mass is None else self._mass.solve(momentum)
        return np.asarray(v * self._factors**2)

    def colour(self, noise: Array) -> Array:
        return (
            noise if self._mass is None else self._mass.colour(noise)
        ) * self._factors
