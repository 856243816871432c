"""The families of noise beside the normal one, as `families.py` describes them."""

from typing import Any

import numpy as np
import scipy

from ..kernels.samples import LEAST_MEAN
from ..util.checks import TINY, Array
from ..util.lazy import lazy
from .families import LOG_2PI, Normal


class Student(Normal):
    """The level is a squared scale. Four degrees of freedom lose little on clean data.

    With the forecast's own normal error, it becomes a mixture of a normal and a Student's
    distribution, both of the sum's variance. The latter's weight keeps the far tails as they were.
    """

    freedom = 4

    def __init__(self, y: Array, v: Array, level: Any, spread: Any) -> None:
        df = self.freedom
        self.v = v
        self.variance = level * df / (df - 2) + spread
        self.dispersion = self.variance * (df - 2) / df
        self.weight = np.minimum(level / self.dispersion, 1) ** (df / 2) if np.any(spread) else 1.0
        scale = df * self.dispersion
        heavy = (df + 1) * np.log1p(v**2 / scale) + np.log(scale)
        heavy += 2 * scipy.special.betaln(df / 2, 0.5) - 2 * np.log(self.weight)
        light = Normal(y, v, self.variance, 0).deviance - 2 * np.log1p(-self.weight)
        self.deviance = -2 * np.logaddexp(-heavy / 2, -light / 2)
        share = np.exp((self.deviance - heavy) / 2)
        self.precision = share * (df + 1) / (scale + v**2) + (1 - share) / self.variance
        own = (df + 1) / (df + 3) / self.dispersion
        self.information = self.weight * own + (1 - self.weight) / self.variance
        self.dispersion_information = (1 - self.weight * 3 / (df + 3)) / 2

    @classmethod
    def draw(cls, rng: np.random.Generator, mean: Array, deviation: Array) -> Array:
        return mean + deviation * rng.standard_t(cls.freedom, mean.shape)

    @lazy
    def standardised(self) -> Array:
        tail = self.weight * scipy.special.stdtr(self.freedom, -np.abs(self.surprise))
        tail += (1 - self.weight) * scipy.special.ndtr(-np.abs(self.v) / np.sqrt(self.variance))
        return -np.sign(self.v) * scipy.special.ndtri(np.maximum(tail, TINY))

    @property
    def working(self) -> Array:
        return self.v * self.precision / self.information

    @property
    def dispersion_score(self) -> Array:
        return (self.v**2 * self.precision - 1) / 2


class LogNormal(Normal):
    """The forecast is the median, and the level the variance of the logarithm."""

    relative = 1
    requirement = "positive"

    def __init__(self, y: Array, v: Array, level: Any, spread: Any) -> None:
        self.y = y
        self.mean = np.maximum(y - v, LEAST_MEAN * (y + self.shot))
        self.below = self.mean - (y - v)  # there the deviance goes on in a straight line
        self.dispersion = level + spread / self.mean**2

    @staticmethod
    def allows(y: Array) -> Any:
        return y > 0

    @classmethod
    def draw(cls, rng: np.random.Generator, mean: Array, deviation: Array) -> Array:
        return mean * np.exp(deviation * rng.standard_normal(mean.shape))

    @lazy
    def standardised(self) -> Array:
        return np.log(self.y / self.mean) / np.sqrt(self.dispersion)

    @property
    def surprise(self) -> Array:
        return self.standardised

    @lazy
    def deviance(self) -> Array:
        return self._exact() + 2 * self.information * self.working.clip(0) * self.below

    def _exact(self) -> Array:
        return self.standardised**2 + np.log(self.dispersion * self.y**2) + LOG_2PI

    @lazy
    def information(self) -> Array:
        return 1 / (self.dispersion * self.mean**2)

    @property
    def working(self) -> Array:
        return self.mean * np.log(self.y / self.mean)


class NegativeBinomial(LogNormal):
    """Counts whose variance is mean + level * mean^2."""

    shot = 1
    requirement = "a count: a whole number, and not negative"

    @staticmethod
    def allows(y: Array) -> Any:
        return (y >= 0) & (y == np.rint(y))

    @classmethod
    def draw(cls, rng: np.random.Generator, mean: Array, deviation: Array) -> Array:
        level = np.maximum(deviation**2, 1e-30)
        return 1.0 * rng.poisson(rng.gamma(1 / level, level * mean))

    @lazy
    def standardised(self) -> Array:
        return self.working * np.sqrt(self.information)

    @property
    def lowest(self) -> Array:
        return np.where(self.y > 0, -self.tail(np.ones(1)), -np.inf)

    @property
    def highest(self) -> Array:
        return self.tail(-np.ones(1))

    @property
    def surprise(self) -> Array:
        return np.clip(0, self.lowest, self.highest)

    def tail(self, side: Array) -> Array:
        excess = self.dispersion * self.mean
        first = np.where(side > 0, np.ceil(self.y), np.floor(self.y) + 1)  # of the upper tail
        arguments = first + TINY, 1 / self.dispersion, excess / (1 + excess)
        upper = scipy.special.betainc(*arguments)
        least = np.maximum(np.minimum(upper, scipy.special.betaincc(*arguments)), TINY)
        return side * np.sign(0.5 - upper) * scipy.special.ndtri(least)

    def _exact(self) -> Array:
        y = self.y
        size = 1 / self.dispersion
        excess = self.dispersion * self.mean
        ways = -scipy.special.betaln(y + 1, size) - np.log(size + y)
        return -2 * (ways + y * np.log(excess) - (size + y) * np.log1p(excess))

    @lazy
    def information(self) -> Array:
        return 1 / (self.mean + self.dispersion * self.mean**2)

    @property
    def working(self) -> Array:
        return self.y - self.mean

    @property
    def dispersion_information(self) -> Array:
        """As for a normal sample of this variance; the exact one is an infinite sum."""
        return (self.dispersion * self.mean**2 * self.information) ** 2 / 2

    @property
    def dispersion_score(self) -> Array:
        y = self.y
        size = 1 / self.dispersion
        excess = self.dispersion * self.mean
        gap = scipy.special.psi(size) - scipy.special.psi(size + y) + np.log1p(excess)
        near_poisson = self.dispersion * (self.working**2 - y) / 2  # where `gap` is all rounding
        exact = size * gap + self.working / (1 + excess)
        return np.where(excess < NEAR_POISSON, near_poisson, exact)


class Poisson(NegativeBinomial):
    """Counts whose variance is their mean: the level is zero."""


NEAR_POISSON = 1e-4  # the share by which a variance exceeds the mean
FAMILIES: dict[str, type[Normal]] = {
    "student": Student,
    "lognormal": LogNormal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
}
