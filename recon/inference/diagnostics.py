"""What the innovations and free runs say about a fit."""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy

from ..problem.segment import Lost
from ..util.checks import Array
from .likelihood import Point

# An imperfect model passes if its free runs miss less than this share of the data's spread.
TOLERATED_MISFIT = 0.2


class _Series(NamedTuple):
    """One measured variable."""

    mine: Array  # which samples are its
    e: Array  # its innovations, in units of their standard deviation
    forecast: Array
    spread: float
    memory: int  # in samples


def lagged_sums(series: Array, lags: int) -> Array:
    """sum_t series[t] * series[t + k] for k = 0 .. lags."""
    size = scipy.fft.next_fast_len(len(series) + lags, real=True)
    return scipy.fft.irfft(np.abs(scipy.fft.rfft(series, size)) ** 2, size)[: lags + 1]


def _linear_pattern(e: Array, memory: int) -> float:
    """A portmanteau test that allows a changing variance; the share explained if significant."""
    lags = min(len(e) // 4, max(10, 6 * memory))
    sums, spread = lagged_sums(e, lags), lagged_sums(e**2, lags)
    statistic = np.cumsum(sums[1:] ** 2 / np.maximum(spread[1:], 1e-9 * spread[0]))
    count = np.arange(1, lags + 1)
    certain = scipy.special.chdtrc(count, statistic) < 1e-5
    shares = np.cumsum((sums[1:] / sums[0]) ** 2) * (1 - count / statistic)
    return float(shares[certain].max(initial=0))


def _nonlinear_pattern(e: Array, forecast: Array, memory: int) -> float:
    """The share that a cubic in delayed forecasts explains, if significant."""
    lag = max(1, memory // 2)
    rows = np.arange(2 * lag, len(e), len(e) // 3000 + 1)
    if len(rows) < 200 or not forecast.std():
        return 0.0
    forecast = (forecast - forecast.mean()) / forecast.std()
    base = np.array([np.ones(len(rows)), *(forecast[rows - k * lag] for k in range(3))])
    features = base[np.array(list(combinations_with_replacement(range(4), 3)))].prod(axis=1)
    e, pull = e[rows], features @ e[rows]

    def projected(weights: Array | float) -> float:
        gram = (features * weights) @ features.T
        return pull @ np.linalg.solve(gram + 1e-10 * np.diag(gram.diagonal()), pull)

    if scipy.special.chdtrc(len(features), projected(e**2)) > 1e-5:
        return 0.0
    return projected(1.0) / (e @ e) - len(features) / len(e)


def _free_run_errors(point: Point) -> list[Array]:
    """Errors over stretches of four memory times, each forecast from the data before it."""
    if not point.q.any():
        return [out.v for out in point.passes]
    errors = []
    for piece, at in zip(point.problem.pieces, point.problem.columns, strict=True):
        stretch = min(4 * point.problem.survey.memory, np.ptp(piece.times) / 2)
        blind = (piece.times[piece.rows] - piece.times[0]) // stretch % 2 == 1
        try:
            v = piece.filter(point.z[at], point.noise, point.tuning, False, blind)[0].v
        except Lost:
            v = np.full(len(blind), np.inf)
        errors.append(np.where(blind, v, np.nan))
    return errors


class Evidence:
    """Tests of a point, each run when first asked for. Figures are the worst variable's."""

    def __init__(self, point: Point) -> None:
        self.point, problem = point, point.problem
        channel = np.concatenate([piece.samples.channel for piece in problem.pieces])
        value = np.concatenate([piece.samples.value for piece in problem.pieces])
        v = np.concatenate([out.v for out in point.passes])
        e = v / np.sqrt(np.concatenate([out.variance for out in point.passes]))
        self._series, shares = [], []
        for c in np.flatnonzero(problem.measured):
            mine, spread = channel == c, problem.survey.spread[c]
            shares.append(np.mean(v[mine] ** 2) / spread**2)
            memory = max(1, round(mine.sum() * problem.survey.memory / problem.span))
            if mine.sum() >= 4 and v[mine].any():
                self._series.append(_Series(mine, e[mine], (value - v)[mine], spread, memory))
        self.exact = max(shares) < 1e-10
        self.explained = 1 - min(shares)  # of the variance, by forecasts of the best variable

    @cached_property
    def pattern(self) -> float:
        """The share of the innovations that their past predicts, where that is certain."""
        linear = [_linear_pattern(s.e, s.memory) for s in self._series]
        nonlinear = [_nonlinear_pattern(s.e, s.forecast, s.memory) for s in self._series]
        return max(linear + nonlinear, default=0)

    @property
    def white(self) -> bool:
        return self.exact or self.pattern < 0.01

    @property
    def wrong(self) -> bool:
        """Whether a clear pattern comes with free runs that go astray."""
        return not self.exact and self.pattern > 0.03 and self.unexplained > TOLERATED_MISFIT

    @cached_property
    def uneven(self) -> bool:
        """Whether the innovations have heavy tails or a changing variance."""
        squares = [s.e**2 for s in self._series]
        return any(
            np.mean(s * s) / s.mean() ** 2 > 3 + max(0.5, 20 / len(s) ** 0.5) for s in squares
        )

    @cached_property
    def correlation_time(self) -> float:
        """Of the innovations, in samples."""
        times = [1.0]
        for e in (s.e for s in self._series):
            if self.pattern or e[1:] @ e[:-1] / (e @ e) > 2 / np.sqrt(len(e)):
                sums = lagged_sums(e, len(e) // 2)
                times.append(2 * sums[np.cumprod(sums > 0, dtype=bool)].sum() / sums[0] - 1)
        return max(times)

    @cached_property
    def unexplained(self) -> float:
        """The misfit of free runs beyond noise, as a share of the data's spread.

        Noise, white or briefly correlated, drops out of products a while apart; a misfit stays.
        """
        free_run, shares = np.concatenate(_free_run_errors(self.point)), [0.0]
        for s in self._series:
            if len(errors := free_run[s.mine & ~np.isnan(free_run)]):
                lasting = np.abs(lagged_sums(errors, 2 * s.memory)[max(1, s.memory // 4) :]).max()
                shares.append(np.nan_to_num(np.sqrt(lasting / len(errors)) / s.spread, nan=np.inf))
        return max(shares)
