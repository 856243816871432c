"""What the innovations and free runs say about an iterate."""

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..problem.subproblem import data_scales
from ..util.checks import Array
from ..util.lazy import lazy
from . import settings
from .likelihood import Iterate
from .optimiser import FAILURES


class Scores(NamedTuple):
    """What the verdict reads of one node. The defaults pass, for tests that were not made."""

    samples: float
    explained: float = 1.0  # the share of the variance, by forecasts of its best variable
    exact: bool = False  # whether the innovations show only the integration's error
    pattern: float = 0.0  # the share of the innovations that their past predicts
    misfit: float = 0.0  # of free runs as a share of the spread, if there is a pattern
    excess: float = 1.0  # the squares, over those that the noise levels would cause
    resting: bool = True  # whether the optimiser came to rest


def is_wrong(pattern: float, misfit: float) -> bool:
    """Whether a clear pattern comes with free runs that go astray."""
    return pattern > settings.CLEAR_PATTERN and misfit > settings.TOLERATED_MISFIT


def explains_little(explained: float, samples: float) -> bool:
    few = samples <= settings.FEW
    return not explained >= (settings.LEAST_EXPLAINED_OF_FEW if few else settings.LEAST_EXPLAINED)


class _Series(NamedTuple):
    """One measured variable."""

    mine: Array  # which samples are its
    e: Array  # its standardised residuals
    forecast: Array
    spread: float
    lag: int  # the data's correlation time, in samples


def _lagged_sums(series: Array, lags: int) -> Array:
    """sum_t series[t] * series[t + k] for k = 0 .. lags."""
    size = scipy.fft.next_fast_len(len(series) + lags, real=True)
    return scipy.fft.irfft(np.abs(scipy.fft.rfft(series, size)) ** 2, size)[: lags + 1]


def _autocorrelation(s: _Series) -> float:
    """A portmanteau test that allows a changing variance; the share explained if significant."""
    lags = min(len(s.e) // 4, max(10, 6 * s.lag))
    sums, spread = _lagged_sums(s.e, lags), _lagged_sums(s.e**2, lags)
    statistic = np.cumsum(sums[1:] ** 2 / np.maximum(spread[1:], 1e-9 * spread[0]))
    count = np.arange(1, lags + 1)
    certain = scipy.special.chdtrc(count, statistic) < settings.CERTAIN
    shares = np.cumsum((sums[1:] / sums[0]) ** 2) * (1 - count / statistic)
    return float(shares[certain].max(initial=0))


def _nonlinearity(s: _Series) -> float:
    """The share that a cubic in delayed forecasts explains, if significant."""
    lag = max(1, s.lag // 2)
    rows = np.arange(2 * lag, len(s.e), len(s.e) // 3000 + 1)
    if len(rows) < settings.AMPLE or not s.forecast.std():
        return 0.0
    forecast = (s.forecast - s.forecast.mean()) / s.forecast.std()
    base = np.array([np.ones(len(rows)), *(forecast[rows - k * lag] for k in range(3))])
    features = base[np.array(list(combinations_with_replacement(range(4), 3)))].prod(axis=1)
    e, pull = s.e[rows], features @ s.e[rows]

    def projected(weights: Array | float) -> float:
        gram = (features * weights) @ features.T
        return pull @ np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-300), pull)

    if scipy.special.chdtrc(len(features), projected(e**2)) > settings.CERTAIN:
        return 0.0
    return projected(1.0) / (e @ e) - len(features) / len(e)


def _free_run_errors(iterate: Iterate) -> list[Array]:
    """Errors over stretches of a few correlation times, each forecast from the data before it."""
    if not iterate.q.any():
        return [out.v for out in iterate.passes]
    errors, longest = [], settings.FREE_RUN * iterate.part.scales.correlation_time
    for segment, arguments in iterate.each():
        stretch = min(longest, np.ptp(segment.times) / 2)
        held_out = (segment.times[segment.rows] - segment.times[0]) // stretch % 2 == 1
        try:
            v = segment.filter(*arguments, jacobian=False, held_out=held_out).v
        except FAILURES:
            v = np.full(len(held_out), np.inf)
        errors.append(np.where(held_out, v, np.nan))
    return errors


def _has_memory(values: Array) -> bool:
    """Whether neighbouring samples are alike, as paths between them presume."""
    x = values - values.mean()
    return (
        abs(x[1:] @ x[:-1]) * np.sqrt(len(x)) >= settings.MEMORY * (x @ x)
        or len(x) < settings.FEWEST_WHITE
    )


def _weighted_shares(iterate: Iterate, channel: Array, value: Array, e: Array) -> list[float]:
    """By variable: its squares, over those that the best constant would leave under its noise."""
    passes: list[Any] = iterate.passes
    weight, shares = np.concatenate([out.terms.information for out in passes]), []
    shot = np.concatenate([out.terms.counting_share for out in passes])
    for c in np.unique(channel):
        y, left = value[mine := channel == c], []
        for centre in (y.mean(), np.median(y), np.average(y, weights=weight[mine])):
            about = np.concatenate(
                [out.about(np.full(channel.max() + 1, centre)) for out in passes]
            )
            left.append(about[mine] @ about[mine])
        # No model could explain a count's own scatter, so a real gain is measured without it.
        squares = e[mine] @ e[mine]
        real = min(left) - squares > settings.REAL_DEVIANCE
        scatter = min(squares, shot[mine].sum()) if real else 0
        shares.append((squares - scatter) / (min(left) - scatter))
    return shares


class Diagnostics:
    """Tests of an iterate, each run when first asked for. Figures are the worst variable's."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, part = iterate, iterate.part
        channel = np.concatenate([segment.samples.channel for segment in part.segments])
        value = np.concatenate([segment.samples.value for segment in part.segments])
        v = np.concatenate([out.v for out in iterate.passes])
        e = np.concatenate([out.terms.standardised for out in iterate.passes])
        span = sum(np.ptp(segment.times) for segment in part.segments) or np.inf
        self._series, shares = [], []
        for c in np.flatnonzero(part.measured):
            mine, spread = channel == c, part.scales.spread[c]
            shares += [np.mean(v[mine] ** 2) / spread**2] if mine.any() else []
            lag = max(1, round(mine.sum() * part.scales.correlation_time / span))
            if mine.sum() >= settings.FEWEST_TESTED and v[mine].any():
                self._series.append(_Series(mine, e[mine], (value - v)[mine], spread, lag))
        self.exact = max(shares, default=0) < settings.EXACT
        if not part.noise.plain:
            shares = _weighted_shares(iterate, channel, value, e)
        if span == np.inf and len(part.segments) == 1:  # one steady state: only variables differ
            shares = (
                [v @ v / np.sum((value - value.mean()) ** 2)] if part.measured.sum() > 1 else []
            )
        self.explained = 1 - min(shares, default=0)
        # Sources' paths are smoothed, so a loop of links can hand a node its own noise back.
        linked = any(segment.sources is not None for segment in part.segments)
        if linked and not part.problem.model.inputs and self._series:
            self.explained *= any(_has_memory(value[s.mine]) for s in self._series)

    def scores(self, resting: bool = True) -> dict[int, Scores]:
        """By node. Those fitted together share their tests, but each must be explained."""
        part, scores = self.iterate.part, {}
        pattern, misfit = (0.0, 0.0) if self.white else (self.pattern, self.misfit)
        excess = self.iterate.squares / max(part.count, 1)
        for node in (nodes := {segment.node for segment in part.segments}):
            own = self
            if len(nodes) > 1:
                mine = [k for k, segment in enumerate(part.segments) if segment.node == node]
                segments = [part.segments[k] for k in mine]
                alone = self.iterate.moved(
                    part=replace(part, segments=segments, scales=data_scales(segments))
                )
                alone.passes = [self.iterate.passes[k] for k in mine]
                own = Diagnostics(alone)
            scores[node] = Scores(
                own.iterate.part.count, own.explained, own.exact, pattern, misfit, excess, resting
            )
        return scores

    @property
    def wrong(self) -> bool:
        return not self.white and is_wrong(self.pattern, self.misfit)

    @lazy
    def pattern(self) -> float:
        """The share of the innovations that their past predicts, where that is certain."""
        tests = _autocorrelation, _nonlinearity
        share, part = (
            max((test(s) for s in self._series for test in tests), default=0),
            self.iterate.part,
        )
        # Fitting itself correlates residuals, by up to the share of them that the unknowns take up.
        return share if share * part.count > part.free.sum() else 0.0

    @property
    def white(self) -> bool:
        return self.exact or self.pattern < settings.WHITE

    @lazy
    def heavy_tailed(self) -> bool:
        """Whether the innovations have an excess kurtosis, as a changing variance causes too."""
        for squares in (s.e**2 for s in self._series):
            excess, error = (
                np.mean(squares**2) / squares.mean() ** 2 - 3,
                np.sqrt(24 / len(squares)),
            )
            if excess > max(settings.LEAST_KURTOSIS, settings.KURTOSIS_ERRORS * error):
                return True
        return False

    @lazy
    def correlation_lag(self) -> float:
        """The innovations' integrated correlation time, in samples."""
        lags, clear = [1.0], -scipy.special.ndtri(settings.CORRELATED / max(len(self._series), 1))
        for e in (s.e for s in self._series):
            if self.pattern or e[1:] @ e[:-1] / (e @ e) > clear / np.sqrt(len(e)):
                sums = _lagged_sums(e, len(e) // 2)
                lags.append(2 * sums[np.cumprod(sums > 0, dtype=bool)].sum() / sums[0] - 1)
        return max(lags)

    @lazy
    def misfit(self) -> float:
        """That of free runs beyond noise, as a share of the data's spread.

        Noise, white or briefly correlated, drops out of products a while apart; a misfit stays.
        """
        free_run, shares = np.concatenate(_free_run_errors(self.iterate)), [0.0]
        for s in self._series:
            if len(errors := free_run[s.mine & ~np.isnan(free_run)]):
                lasting = np.abs(_lagged_sums(errors, 2 * s.lag)[max(1, s.lag // 4) :]).max()
                shares.append(np.nan_to_num(np.sqrt(lasting / len(errors)) / s.spread, nan=np.inf))
        return max(shares)
