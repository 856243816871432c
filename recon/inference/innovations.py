"""What an iterate leaves to gain, as the costs that other accounts of its innovations would save.

The search compares these, and error bars allow for them. The verdict has tests of its own, in
`diagnostics.py`, and no estimate depends on those.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy

from ..problem.families import LOG_2PI
from ..util.checks import TINY, Array
from ..util.lazy import lazy
from . import settings
from .likelihood import Iterate

FEWEST_IN_A_BAND = 4  # samples of a variable, and frequencies of a band
BY_CHANCE = 1e-4  # a rival must save more than it does this often on white, normal noise
NEGLIGIBLE = 0.01  # in deviance per sample: to save less would move no estimate
CLEAR_COLOUR = 0.03  # likewise: linearising leaves less to save
FAR_OFF = 0.2  # of the data's spread: a model that misses more may have a better optimum
RIVAL_FREEDOMS = 4, 16  # of Student's noise


class Series(NamedTuple):
    """One measured variable of one node."""

    places: Array  # of its samples
    e: Array  # its standardised residuals
    forecast: Array
    spread: float
    lag: int  # the data's correlation time, in samples
    unexplained: float  # the share of its variance that the innovations have


def lagged_sums(series: Array, lags: int) -> Array:
    """sum_t series[t] * series[t + k] for k = 0 .. lags."""
    size = scipy.fft.next_fast_len(len(series) + lags, real=True)
    return scipy.fft.irfft(np.abs(scipy.fft.rfft(series, size)) ** 2, size)[: lags + 1]


def _price(unknowns: int) -> float:
    return scipy.special.chdtri(unknowns, BY_CHANCE)


def _saved_by_colour(e: Array, absorbed: float) -> tuple[float, float]:
    """By noise with a variance for each octave of frequency; and what chance would save.

    The lowest octave is wide enough not to be emptied by the share that the fit has `absorbed`.
    """
    power = scipy.fft.dct(e, norm="ortho") ** 2
    octaves = max(1, int(np.log2(min(len(e) / FEWEST_IN_A_BAND, 0.5 / absorbed))) + 1)
    edges = np.r_[0, len(e) >> np.arange(octaves - 1, -1, -1)]
    sizes = np.diff(edges)
    shares = np.add.reduceat(power, edges[:-1]) / sizes / power.mean()
    return -sizes @ np.log(shares + TINY), _price(octaves)


def _saved_by_tails(e: Array) -> float:
    """By Student's noise of the same variance, which also stands for a variance that changes."""
    squares = e**2 / np.mean(e**2)
    least = np.inf
    for freedom in RIVAL_FREEDOMS:
        constant = np.log(freedom - 2) + 2 * scipy.special.betaln(freedom / 2, 0.5)
        least = min(least, (freedom + 1) * np.log1p(squares / (freedom - 2)).mean() + constant)
    return len(e) * (1 + LOG_2PI - least)


def _saved_by_terms(s: Series) -> tuple[float, float]:
    """The share that a cubic in delayed forecasts explains; and how often chance does as well."""
    lag = max(1, s.lag // 2)
    rows = np.arange(2 * lag, len(s.e), len(s.e) // 3000 + 1)
    if len(rows) < settings.AMPLE or not s.forecast.std():
        return 0.0, 1.0
    forecast = (s.forecast - s.forecast.mean()) / s.forecast.std()
    base = np.array([np.ones(len(rows)), *(forecast[rows - k * lag] for k in range(3))])
    features = base[np.array(list(combinations_with_replacement(range(4), 3)))].prod(axis=1)
    e = s.e[rows]
    pull = features @ e

    def projected(weights: Array | float) -> float:
        gram = (features * weights) @ features.T
        return pull @ np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + TINY), pull)

    chance = scipy.special.chdtrc(len(features), projected(e**2))
    return projected(1.0) / (e @ e) - len(features) / len(e), chance


def _weighted_share(iterate: Iterate, mine: Array, e: Array) -> float:
    """One variable's squares, over those that the best constant would leave under its noise."""
    evaluation = iterate.evaluation
    y = iterate.subproblem.samples.value[mine]
    weight = evaluation.term("information")[mine]
    centres = y.mean(), np.median(y), np.average(y, weights=weight)
    least = min(np.sum(evaluation.about(centre)[mine] ** 2) for centre in centres)
    # No model could explain a count's own scatter, so a real gain is measured without it.
    squares = e @ e
    real = least - squares > settings.REAL_DEVIANCE
    scatter = min(squares, evaluation.term("counting_share")[mine].sum()) if real else 0
    return (squares - scatter) / (least - scatter)


class Innovations:
    """Of some `series` of an iterate's samples, by default all. Figures are the worst one's."""

    def __init__(self, iterate: Iterate, series: list[tuple[int, Array]] | None = None) -> None:
        self.iterate = iterate
        subproblem = iterate.subproblem
        series = subproblem.series if series is None else series
        value = subproblem.samples.value
        v = iterate.evaluation.v
        e = iterate.evaluation.term("standardised")
        span = subproblem.span / len(subproblem.nodes) or np.inf
        self.count = sum(len(mine) for _, mine in series)
        self.squares = sum(e[mine] @ e[mine] for _, mine in series)
        self.series = []
        shares = []
        for channel, mine in series:
            spread = subproblem.spread(channel, mine)
            shares.append(np.mean(v[mine] ** 2) / spread**2)
            if len(mine) >= FEWEST_IN_A_BAND and v[mine].any():
                lag = max(1, round(len(mine) / span))
                forecast = value[mine] - v[mine]
                self.series.append(Series(mine, e[mine], forecast, spread, lag, shares[-1]))
        self.exact = max(shares, default=0) < settings.EXACT_SHARE
        if not subproblem.noise.plain:
            shares = [_weighted_share(iterate, mine, e[mine]) for _, mine in series]
        if span == np.inf and len(subproblem.segments) == 1:  # one steady state
            shares = [v @ v / np.sum((value - value.mean()) ** 2)] if len(series) > 1 else []
        self.explained = 1 - min(shares, default=0)  # beside a constant, for its best variable

    @lazy
    def _savings(self) -> list[tuple[Series, float, float]]:
        absorbed = (1 + self.iterate.subproblem.free.sum()) / self.iterate.subproblem.count
        return [(s, *_saved_by_colour(s.e, absorbed)) for s in self.series]

    @lazy
    def colour(self) -> float:
        """The deviance per sample that coloured noise would save, where that is beyond chance."""
        real = (saved / len(s.e) for s, saved, price in self._savings if saved > price)
        return max(real, default=0.0)

    @property
    def white(self) -> bool:
        return self.exact or self.colour < NEGLIGIBLE

    @lazy
    def heavy_tailed(self) -> bool:
        least = _price(1)
        return any(_saved_by_tails(s.e) > max(least, NEGLIGIBLE * len(s.e)) for s in self.series)

    @lazy
    def terms(self) -> list[tuple[float, float]]:
        return [_saved_by_terms(s) for s in self.series]

    @lazy
    def missed(self) -> float:
        """By the equations alone, in spreads: what colour and process noise have to make up."""
        lasting = (-np.expm1(-saved / len(s.e)) * s.unexplained for s, saved, _ in self._savings)
        return np.sqrt(max(lasting, default=0) + 2 * self.iterate.process_share)

    @property
    def astray(self) -> bool:
        return not self.exact and self.colour > CLEAR_COLOUR and self.missed > FAR_OFF

    @lazy
    def correlation_lag(self) -> float:
        """Their integrated correlation time, in samples."""
        lags = [1.0]
        clear = -scipy.special.ndtri(settings.CORRELATED / max(len(self.series), 1))
        for e in (s.e for s in self.series):
            if self.colour or e[1:] @ e[:-1] / (e @ e) > clear / np.sqrt(len(e)):
                sums = lagged_sums(e, len(e) // 2)
                lags.append(2 * sums[np.cumprod(sums > 0, dtype=bool)].sum() / sums[0] - 1)
        return max(lags)
