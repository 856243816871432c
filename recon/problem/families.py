"""The distributions of a sample about its forecast, one small class each.

Each is made from arrays by sample: the value `y`, its distance `v` from the forecast, the noise
`level`, and the forecast's own variance `spread`. Without process noise that is zero, and the
distribution is exact. Otherwise it widens the distribution to the same variance.
"""

from typing import Any

import numpy as np

from ..util.checks import Array
from ..util.lazy import lazy

LOG_2PI = np.log(2 * np.pi)


class Normal:
    """The level is a variance. Scores and informations are in the mean, and in log `dispersion`."""

    # The filter weighs a sample by level * mean^(2 * relative) + shot * mean, and by `freedom`.
    relative = 0
    shot = 0
    freedom = 0
    requirement = ""
    dispersion_information: Any = 0.5

    def __init__(self, y: Array, v: Array, level: Any, spread: Any) -> None:
        self.v = v
        self.dispersion = level + spread if np.ndim(spread) or spread else level

    @staticmethod
    def allows(y: Array) -> Any:
        return True

    @classmethod
    def draw(cls, rng: np.random.Generator, mean: Array, deviation: Array) -> Array:
        return mean + deviation * rng.standard_normal(mean.shape)

    @lazy
    def standardised(self) -> Array:
        """Residuals that have zero mean and unit variance, if the model is right."""
        return self.v / np.sqrt(self.dispersion)

    @property
    def lowest(self) -> Array:
        """Of the normal quantiles that a sample stands for; a count stands for a range."""
        return self.standardised

    highest = lowest

    @property
    def surprise(self) -> Array:
        """Residuals in units of the noise, whose tails are normal, or Student's with `freedom`."""
        return self.v / np.sqrt(self.dispersion)

    @property
    def squares(self) -> Array:
        return self.standardised**2

    def tail(self, side: Array) -> Array:
        """The chance of a sample at or past y, on this side, as a normal quantile."""
        return -side * self.standardised

    @lazy
    def deviance(self) -> Array:
        """Minus twice the log density."""
        return self.standardised**2 + np.log(self.dispersion) + LOG_2PI

    @lazy
    def information(self) -> Array:
        return 1 / self.dispersion

    @property
    def working(self) -> Array:
        """The score over the information."""
        return self.v

    @property
    def dispersion_score(self) -> Array:
        return (self.standardised**2 - 1) / 2


def family(kind: str) -> type[Normal]:
    """By its name in a model's `noise`. The others load on first use."""
    if kind == "normal":
        return Normal
    from .other_families import FAMILIES

    return FAMILIES[kind]
