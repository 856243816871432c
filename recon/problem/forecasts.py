"""What an engine forecast for each sample, and what the noise model makes of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..kernels import normal
from ..kernels.lanes import padded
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
    kept: Array  # the Jacobian's last rows, as a view of rows that are padded
    steps: float = 0.0  # of the integration, per time
    again: Callable[[], Iterable[tuple[slice, Array]]] | None = None  # if those are not all
    sums: Array | None = None  # the normal equations, if the pass has summed them

    def windows(self) -> Iterable[tuple[slice, Array]]:
        """Some samples at a time, with their padded rows of the Jacobian."""
        return self.again() if self.again else [(slice(0, len(self.v)), np.asarray(self.kept.base))]

    @lazy
    def jacobian(self) -> Array:
        return self.rows(np.arange(len(self.v))) if self.again else self.kept

    def rows(self, places: Array) -> Array:
        """Of the Jacobian, for these samples in rising order."""
        if not self.again:
            return self.kept[places]
        found = np.empty((len(places), self.kept.shape[1]))
        for samples, slopes in self.windows():
            own = slice(*np.searchsorted(places, [samples.start, samples.stop]))
            found[own] = slopes[places[own] - samples.start, : found.shape[1]]
        return found

    @lazy
    def terms(self) -> Any:
        return Normal(self.v, self.v, self.variance, 0.0)

    @lazy
    def whitening(self) -> Array:
        """The root of each sample's information."""
        return np.sqrt(self.terms.information)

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
        if self.sums is not None:
            return self.sums
        width = padded(self.kept.shape[1])
        sums = np.zeros((width + 1, width))
        for rows, slopes in self.windows():
            normal.accumulate(slopes, self.terms.working[rows], self.terms.information[rows], sums)
        return sums

    def leverage(self, root: Array) -> Array:
        """Each forecast's variance over its sample's, if the columns' covariance is root root'."""
        return self.terms.information * _squares(self.jacobian, root)

    def total_leverage(self, root: Array) -> float:
        """Its sum, for which the rows that were kept stand."""
        count = len(self.kept)
        own = self.terms.information[len(self.v) - count :] * _squares(self.kept, root)
        return own.sum() * (len(self.v) / count if count else 0)

    def scaled(self, factor: Array | float) -> "Forecasts":
        """With the noise variances multiplied, where that changes no forecast."""
        sums = None if self.sums is None or np.ndim(factor) else self.sums / factor
        return replace(self, variance=factor * self.variance, sums=sums)

    def widened(self, variance: Array) -> "Forecasts":
        """With so much more doubt of each forecast."""
        return replace(self, variance=self.variance + variance, sums=None)


def _squares(jacobian: Array, root: Array) -> Array:
    spread = root.T @ jacobian.T  # long rows sum faster than many short ones
    return np.einsum("ij,ij->j", spread, spread)


@dataclass(eq=False, kw_only=True)
class GeneralForecasts(Forecasts):
    """Under other families of noise, or formulas for it. The filter weighed by `variance`."""

    noise: Noise
    samples: Samples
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


class Window(NamedTuple):
    """Some times of a segment's states, given all its samples."""

    rows: slice
    x: Array  # (time, state)
    variance: Array  # with the unknowns held fixed
    sensitivity: Array  # (time, state, column of the segment), padded


@dataclass(eq=False)
class Smoothed:
    """Of one segment. Each call of `windows` may smooth it anew, and reuse their arrays."""

    forecasts: Forecasts
    windows: Callable[[], Iterable[Window]]
    times: int
    columns: int  # none, if no errors were wanted
    news: Array  # as in a filter's record, once the windows have been read
    factor: float = 1.0  # of the windows' variances

    def joined(self, function: Callable[[Window], Array]) -> Array:
        """Its values by time, from all windows."""
        found = np.empty(0)
        for window in self.windows():
            own = function(window)
            if not len(found):
                found = np.empty((self.times, *own.shape[1:]))
            found[window.rows] = own
        return found

    @lazy
    def x(self) -> Array:
        return self.joined(lambda window: window.x)

    @property
    def variance(self) -> Array:
        return self.joined(lambda window: self.factor * window.variance)

    @property
    def sensitivity(self) -> Array:
        return self.joined(lambda window: window.sensitivity[..., : self.columns])

    def after(self, step: Array) -> Array:
        """The states, to first order in a step of the columns."""

        def moved(window: Window) -> Array:
            flat = window.sensitivity.reshape(window.x.size, -1)
            return window.x + (flat[:, : len(step)] @ step).reshape(window.x.shape)

        return self.joined(moved)
