"""What an engine forecast for each sample, and what the noise model makes of it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..kernels import normal
from ..kernels.samples import Samples
from ..util.checks import Array
from ..util.lazy import lazy
from .distributions import distribution
from .families import LOG_2PI, Normal
from .noise import Noise


@dataclass(eq=False)
class Forecasts:
    """By sample, under plain noise."""

    v: Array  # the innovations
    variance: Array
    jacobian: Array  # a view of rows that are padded
    steps: float = 0.0  # of the integration, per time

    @lazy
    def terms(self) -> Any:
        return Normal(self.v, self.v, self.variance, 0.0)

    @lazy
    def squares(self) -> float:
        return np.dot(self.v, self.v / self.variance)

    @property
    def deviance(self) -> float:
        return self.squares + np.log(self.variance).sum() + len(self.v) * LOG_2PI

    def gain(self, new: Any) -> float:
        """The fall in deviance from these to `new` forecasts, were the filter's gains the same."""
        return self.squares - new.v @ (new.v / self.variance)

    def normal_equations(self) -> Array:
        """The rows of the information, and last the score, padded."""
        jacobian = np.asarray(self.jacobian.base)
        sums = np.zeros((jacobian.shape[1] + 1, jacobian.shape[1]))
        normal.accumulate(jacobian, self.terms.working, self.terms.information, sums)
        return sums

    def leverage(self, root: Array) -> Array:
        """Each forecast's variance over its sample's, if the columns' covariance is root root'."""
        spread = root.T @ self.jacobian.T  # long rows sum faster than many short ones
        return self.terms.information * np.einsum("ij,ij->j", spread, spread)

    def scaled(self, factor: Array | float) -> "Forecasts":
        """With the noise variances multiplied, where that changes no forecast."""
        return replace(self, variance=factor * self.variance)

    def widened(self, variance: Array) -> "Forecasts":
        """With so much more doubt of each forecast."""
        return replace(self, variance=self.variance + variance)


@dataclass(eq=False, kw_only=True)
class GeneralForecasts(Forecasts):
    """Under other families of noise, or formulas for it. The filter weighed by `variance`."""

    noise: Noise
    samples: Samples
    pull: Array  # the innovations that it took for v, which differ at a limit of detection
    level: Array
    spread: Array  # the forecast's own variance
    widening: Array | None  # the padded Jacobian of the formulas' logarithms, if they have one

    def _terms(self, v: Array, spread: Array) -> Any:
        return distribution(self.noise.families, self.samples, v, self.level, spread)

    @lazy
    def terms(self) -> Any:
        return self._terms(self.v, self.spread)

    @lazy
    def squares(self) -> float:
        return self.terms.squares.sum()

    @property
    def deviance(self) -> float:
        return self.terms.deviance.sum()

    def about(self, centre: float) -> Array:
        """The standardised residuals, if every forecast were this constant."""
        return self._terms(self.samples.value - centre, self.spread).standardised

    def gain(self, new: Any) -> float:
        return self.deviance - new._terms(new.v, self.spread).deviance.sum()

    def normal_equations(self) -> Array:
        sums = super().normal_equations()
        if self.widening is not None:
            terms = self.terms
            slopes = self.widening * (2 * self.level / terms.dispersion)[:, None]
            weight = np.broadcast_to(terms.dispersion_information, len(slopes)).copy()
            normal.accumulate(slopes, terms.dispersion_score / weight, weight, sums)
        return sums

    def scaled(self, factor: Array | float) -> "Forecasts":
        return replace(self, level=factor * self.level, spread=factor * self.spread)

    def widened(self, variance: Array) -> "Forecasts":
        return replace(self, spread=self.spread + variance)


class Smoothed(NamedTuple):
    """One segment's states, given all its samples."""

    x: Array  # (time, state)
    variance: Array  # with the unknowns held fixed
    sensitivity: Array  # (time, state, column of the segment)
    forecasts: Forecasts
    foresight: Array | None = None  # of a node, in the states that the coupling reads
