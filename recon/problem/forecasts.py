"""What a pass of the filter forecast for each sample, and what the noise model makes of it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..kernels import normal
from ..kernels.belief import Dispersion, Samples
from ..util.checks import Array
from ..util.lazy import lazy
from .families import LOG_2PI, Mixed, Normal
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

    def scaled(self, factor: float) -> "Forecasts":
        return replace(self, variance=factor * self.variance)


@dataclass(eq=False, kw_only=True)
class GeneralForecasts(Forecasts):
    """Under other families of noise, or formulas for it."""

    noise: Noise
    samples: Samples
    dispersion: Dispersion

    def _terms(self, v: Array, spread: Array) -> Mixed:
        seen = self.samples
        return Mixed(
            self.noise.families, seen.channel, seen.value, v, self.dispersion.level, spread
        )

    @lazy
    def terms(self) -> Any:
        return self._terms(self.v, self.dispersion.spread)

    @lazy
    def squares(self) -> float:
        return self.terms.standardised @ self.terms.standardised

    @property
    def deviance(self) -> float:
        return self.terms.deviance.sum()

    def about(self, centre: Array) -> Array:
        """The standardised residuals, if the forecast were a constant for each channel."""
        v = self.samples.value - centre[self.samples.channel]
        return self._terms(v, self.dispersion.spread).standardised

    def gain(self, new: Any) -> float:
        return self.deviance - new._terms(new.v, self.dispersion.spread).deviance.sum()

    def normal_equations(self) -> Array:
        sums, terms = super().normal_equations(), self.terms
        if self.noise.formulas:  # which depend on the unknowns too
            slopes = (
                self.dispersion.jacobian * (2 * self.dispersion.level / terms.dispersion)[:, None]
            )
            working = terms.dispersion_score / terms.dispersion_information
            normal.accumulate(slopes, working, terms.dispersion_information, sums)
        return sums


class Smoothed(NamedTuple):
    x: Array  # (time, state)
    variance: Array  # with the unknowns held fixed
    sensitivity: Array  # (time, state, column)
    forecasts: Forecasts
