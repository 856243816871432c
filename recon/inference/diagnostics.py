"""The tests of an iterate's innovations and free runs that the verdict rests on."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from ..util.checks import Array
from ..util.lazy import lazy
from . import settings
from .innovations import Innovations, Series, lagged_sums
from .likelihood import Iterate


class Scores(NamedTuple):
    """What the verdict reads of one node. The defaults pass, for tests that were not made."""

    samples: float
    explained: float = 1.0  # the share of the variance, by forecasts of its best variable
    exact: bool = False  # whether the innovations show only the integration's error
    pattern: float = 0.0  # the share of the innovations that their past predicts
    misfit: float = 0.0  # of free runs as a share of the spread, if there is a pattern
    excess: float = 1.0  # the squares, over those that the noise levels would cause
    resting: bool = True  # whether the optimiser came to rest
    needed: float = settings.LEAST_EXPLAINED  # the share that it must explain


def is_wrong(pattern: float, misfit: float) -> bool:
    """Whether a clear pattern comes with free runs that go astray."""
    return pattern > settings.CLEAR_PATTERN and misfit > settings.TOLERATED_MISFIT


def _needed(samples: float) -> float:
    return settings.LEAST_EXPLAINED_OF_FEW if samples <= settings.FEW else settings.LEAST_EXPLAINED


def _beyond_chance(iterate: Iterate, samples: Array) -> float:
    """The share of these samples' variance that their unknowns would seldom explain in noise."""
    freedom = 1 + iterate.leverage(iterate.evaluation)[samples].sum()
    return -np.expm1(-scipy.special.chdtri(freedom, settings.PLAUSIBLE) / len(samples))


def _autocorrelation(s: Series) -> float:
    """A portmanteau test that allows a changing variance; the share explained if significant."""
    lags = min(len(s.e) // 4, max(10, 6 * s.lag))
    sums = lagged_sums(s.e, lags)
    spread = lagged_sums(s.e**2, lags)
    statistic = np.cumsum(sums[1:] ** 2 / np.maximum(spread[1:], 1e-9 * spread[0]))
    count = np.arange(1, lags + 1)
    certain = scipy.special.chdtrc(count, statistic) < settings.CERTAIN
    shares = np.cumsum((sums[1:] / sums[0]) ** 2) * (1 - count / statistic)
    return float(shares[certain].max(initial=0))


def _free_run_errors(iterate: Iterate) -> Array:
    """Errors over stretches of a few correlation times, each forecast from the data before it."""
    if not iterate.noisy:
        return iterate.evaluation.v
    longest = settings.FREE_RUN * iterate.subproblem.scales.correlation_time
    elapsed = [(s.times[s.rows] - s.times[0], np.ptp(s.times)) for s in iterate.subproblem.segments]
    odd = [since // min(longest, span / 2) % 2 == 1 for since, span in elapsed]
    held_out = np.concatenate(odd)
    free = iterate.moved()
    v = np.inf if free.failure(slopes=False, held_out=held_out) else free.evaluation.v
    return np.where(held_out, v, np.nan)


def _has_memory(values: Array) -> bool:
    """Whether neighbouring samples are alike, as paths between them presume."""
    x = values - values.mean()
    alike = abs(x[1:] @ x[:-1]) * np.sqrt(len(x)) >= settings.MEMORY * (x @ x)
    return alike or len(x) < settings.FEWEST_WHITE


def scores(
    seen: Innovations, resting: bool = True, nodes: Array | None = None
) -> dict[int, Scores]:
    """By node: that of a sample's segment, or else the entry of `nodes` for its channel."""
    iterate = seen.iterate
    subproblem = iterate.subproblem
    owners = subproblem.by_sample([segment.node for segment in subproblem.segments])
    by_node = defaultdict(list)
    for channel, mine in subproblem.series:
        by_node[int(owners[mine[0]] if nodes is None else nodes[channel])].append((channel, mine))
    free_run = cache(partial(_free_run_errors, iterate))
    found = {}
    for node, series in by_node.items():
        own = seen if len(by_node) == 1 else Innovations(iterate, series)
        found[node] = Diagnostics(own, free_run).scores(resting)
    best = max(own.explained for own in found.values())
    if nodes is not None and best >= _needed(subproblem.count):
        # As one system it explains enough, so each node need only do better than noise would.
        for node, series in by_node.items():
            share = _beyond_chance(iterate, np.concatenate([mine for _, mine in series]))
            found[node] = found[node]._replace(needed=min(share, found[node].needed))
    return found


class Diagnostics:
    """Tests of some innovations. Each is run when first asked for."""

    def __init__(
        self, innovations: Innovations, free_run: Callable[[], Array] | None = None
    ) -> None:
        self.iterate = iterate = innovations.iterate
        self.innovations = innovations
        self._series = self.innovations.series
        self._free_run = free_run or cache(partial(_free_run_errors, iterate))

    def scores(self, resting: bool) -> Scores:
        seen = self.innovations
        subproblem = self.iterate.subproblem
        explained = seen.explained
        # Sources' paths are smoothed, so a loop of links can hand a node its own noise back.
        linked = any(segment.sources is not None for segment in subproblem.segments)
        if linked and not subproblem.problem.model.inputs and self._series:
            explained *= any(_has_memory(subproblem.samples.value[s.places]) for s in self._series)
        flaw = (0.0, 0.0) if self.white else (self.pattern, self.misfit)
        excess = seen.squares / max(seen.count, 1)
        needed = _needed(seen.count)
        return Scores(seen.count, explained, seen.exact, *flaw, excess, resting, needed)

    @lazy
    def pattern(self) -> float:
        """The share of the innovations that their past predicts, where that is certain."""
        bent = [share for share, chance in self.innovations.terms if chance <= settings.CERTAIN]
        share = max([*map(_autocorrelation, self._series), *bent], default=0)
        subproblem = self.iterate.subproblem
        # Fitting itself correlates residuals, by up to the share of them that the unknowns take up.
        return share if share * subproblem.count > subproblem.free.sum() else 0.0

    @property
    def white(self) -> bool:
        return self.innovations.exact or self.pattern < settings.WHITE

    @lazy
    def misfit(self) -> float:
        """That of free runs beyond noise, as a share of the data's spread.

        Noise, white or briefly correlated, drops out of products a while apart; a misfit stays.
        """
        shares = [0.0]
        for s in self._series:
            errors = self._free_run()[s.places]
            if len(errors := errors[~np.isnan(errors)]):
                lasting = np.abs(lagged_sums(errors, 2 * s.lag)[max(1, s.lag // 4) :]).max()
                shares.append(np.nan_to_num(np.sqrt(lasting / len(errors)) / s.spread, nan=np.inf))
        return max(shares)
