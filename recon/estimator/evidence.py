"""What the innovations and free runs say about a fit."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..checks import Array
from .piece import Lost
from .problem import Point


class Evidence(NamedTuple):
    """Each figure is that of the worst measured variable."""

    pattern: float  # the share of the innovations that their past predicts, where that is certain
    correlation_time: float  # of the innovations, in samples
    unexplained: float  # the misfit of free runs beyond noise, as a share of the data's spread
    forecast_error: float  # one sample ahead, as a share of the data's spread
    uneven: bool  # whether the innovations have heavy tails or a changing variance
    explained: float  # the share of the variance that forecasts get, in the best variable

    @property
    def exact(self) -> bool:
        return self.forecast_error < 1e-5

    @property
    def white(self) -> bool:
        return self.exact or self.pattern < 0.01


def lagged_sums(series: Array, lags: int) -> Array:
    """sum_t series[t] * series[t + k] for k = 0 .. lags."""
    size = fft.next_fast_len(len(series) + lags, real=True)
    return fft.irfft(np.abs(fft.rfft(series, size)) ** 2, size)[: lags + 1]


def _linear_pattern(e: Array, memory: int) -> float:
    """A portmanteau test that allows a changing variance; the share explained if significant."""
    lags = min(len(e) // 4, max(10, 6 * memory))
    sums, spread = lagged_sums(e, lags), lagged_sums(e**2, lags)
    statistic = np.cumsum(sums[1:] ** 2 / np.maximum(spread[1:], 1e-9 * spread[0]))
    count = np.arange(1, lags + 1)
    certain = special.chdtrc(count, statistic) < 1e-5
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

    if special.chdtrc(len(features), projected(e**2)) > 1e-5:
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


def examine(point: Point) -> Evidence:
    problem = point.problem
    channel = np.concatenate([piece.samples.channel for piece in problem.pieces])
    value = np.concatenate([piece.samples.value for piece in problem.pieces])
    v = np.concatenate([out.v for out in point.passes])
    normalised = v / np.sqrt(np.concatenate([out.variance for out in point.passes]))
    free_run = np.concatenate(_free_run_errors(point))
    found = []
    for c in np.flatnonzero(problem.measured):
        mine, spread = channel == c, problem.survey.spread[c]
        e = normalised[mine]
        if len(e) < 4 or not e.any():
            continue
        memory = max(1, round(len(e) * problem.survey.memory / problem.span))
        pattern = max(_linear_pattern(e, memory), _nonlinear_pattern(e, (value - v)[mine], memory))
        sums = lagged_sums(e, len(e) // 2)
        correlated = pattern or sums[1] / sums[0] > 2 / np.sqrt(len(e))
        positive = np.cumprod(sums > 0, dtype=bool)
        # Noise, white or briefly correlated, drops out of products a while apart; a misfit stays.
        errors = free_run[mine][~np.isnan(free_run[mine])]
        lasting = lagged_sums(errors, 2 * memory)[max(1, memory // 4) :] if len(errors) else [0]
        found.append(
            (
                pattern,
                2 * sums[positive].sum() / sums[0] - 1 if correlated else 1,
                np.nan_to_num(
                    np.sqrt(np.abs(lasting).max() / max(len(errors), 1)) / spread, nan=np.inf
                ),
                np.sqrt(np.mean(v[mine] ** 2)) / spread,
                np.mean(e**4) / np.mean(e**2) ** 2 > 3 + max(0.5, 20 / np.sqrt(len(e))),
                1 - np.mean(v[mine] ** 2) / spread**2,
            )
        )
    return Evidence(*np.max(found or [(0, 1, 0, 1e-3, 0, 1)], axis=0))
