"""The checks that the verdict rests on: the shape, size and signal of each measured series.

With that for outliers, they share one rate of false alarms over all variables and nodes.

Shape is an F test of regressors added beside the directions that the unknowns have taken up. They
come in families: cosines in time; polynomials in time; a cubic in the forecast and its past; sums
of earlier residuals; the directions that other variables decide; and, up to 100 samples, a break at
each time and a wave of each frequency. Each beginning of a family is a test, and Bonferroni's rule
joins them. Of a long series, 2,000 samples are used. A trajectory over 100 times or fewer, in up to
eight states, has one family more: how the forecasts would move if one equation gained a constant, a
state, a product of two or a cube. Linearising leaves a shape of its own, so with process noise or
links the null hypothesis allows one of 1% of the innovations' variance.

Free runs last four correlation times, one being how long the data takes to cross its own spread.
Their misfit is the part of their error that persists from sample to sample, so that noise does not
count.

Signal is the likelihood ratio against a constant, with the unknowns' leverage as its degrees of
freedom. A trajectory's p-value is multiplied by a tenth of its samples, for the frequencies that
the search could choose from. Fisher's method joins a node's variables.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import scipy

from ..problem.problem import Problem
from ..util.checks import TINY, Array
from . import missing_terms, settings
from .innovations import Innovations, Series, lagged_sums
from .likelihood import Iterate
from .objectives import least_squares
from .optimiser import promised


class Check(NamedTuple):
    """One row of `Fit.checks`."""

    name: str
    channel: int
    statistic: float | None = None
    p: float | None = None
    outcome: str = "not made"

    @classmethod
    def made(cls, name: str, channel: int, statistic: float, p: float, level: float) -> "Check":
        if np.isnan(p):
            return cls(name, channel)
        return cls(name, channel, float(statistic), float(p), "failed" if p < level else "passed")


class Scores(NamedTuple):
    """What the verdict reads of one node."""

    samples: float
    checks: tuple[Check, ...] = ()
    explained: float = 1.0  # the share of the variance, by forecasts of its best variable
    exact: bool = False  # whether the innovations show only the integration's error
    pattern: float = 0.0  # the share of the innovations that a shape explains, if one is there
    coloured: bool = False  # whether they then have a memory, under process noise
    misfit: float = 0.0  # of free runs as a share of the spread, likewise
    wrong: bool = False  # whether that is too much to tolerate, and more than any given noise
    brief: bool = False  # whether process noise could imitate a flaw over the whole record
    disturbed: bool = False  # whether it does work that no trajectory could, there or on a phase
    resting: bool = True  # whether the optimiser came to rest

    @property
    def without_signal(self) -> bool:
        """Whether constants would do for all its variables together, by Fisher's method."""
        p = np.array([c.p for c in self.checks if c.name == "signal" and c.p is not None])
        return scipy.special.chdtrc(2 * len(p), -2 * np.log(p + TINY).sum()) > settings.SIGNAL

    def excusing(self, name: str) -> "Scores":
        """For a method whose own approximations would fail that check."""
        failed = (c.name == name and c.outcome == "failed" for c in self.checks)
        pairs = zip(self.checks, failed, strict=True)
        checks = tuple(c._replace(outcome="negligible") if own else c for c, own in pairs)
        cleared = (
            {"pattern": 0.0, "coloured": False, "misfit": 0.0, "wrong": False}
            if name == "shape"
            else {}
        )
        return self._replace(checks=checks, **cleared)  # type: ignore[arg-type]


def level(problem: Problem) -> float:
    """Of each test: its share of the false alarms. Only given noise has a size to check."""
    given = problem.unknowns.fixed[problem.index.noise[:, len(problem.model.states) :]]
    measured = problem.counts > 0
    return settings.FALSE_ALARMS / (2 * measured.sum() + (given & measured).sum())


def _size(s: Series, least: float) -> Check:
    """Chi-square; the statistic is the residuals' size over that of the given noise."""
    if not s.iterate.subproblem.noise_is_given[s.channel] or s.spare < 1:
        return Check("size", s.channel)
    squares = s.e @ s.e
    p = scipy.special.chdtrc(s.spare, squares / (1 + s.allowance))
    return Check.made("size", s.channel, np.sqrt(squares / s.spare), p, least)


def _memory(values: Array) -> float:
    """How often white noise has neighbours so alike; zero where too few cannot show it."""
    x = values - values.mean()
    statistic = len(x) * (x[1:] @ x[:-1] / (x @ x)) ** 2
    return scipy.special.chdtrc(1, statistic) * (len(x) >= settings.FEWEST_WHITE)


def _signal(s: Series) -> Check:
    """The likelihood ratio against a constant. This check passes if p is small."""
    iterate = s.iterate
    subproblem = iterate.subproblem
    if s.spare < 2 or not np.ptp(values := subproblem.samples.value[s.places]):
        return Check("signal", s.channel)
    ratio = -len(s.e) * np.log(np.clip(s.over_constant, TINY, 1))
    p = scipy.special.chdtrc(max(len(s.e) - s.spare - 1, 1) + iterate.noisy, ratio)
    if not iterate.noisy:  # the search had its choice of frequencies
        p *= max(1, len(s.e) / settings.SAMPLES_PER_SHAPE)
    # Sources' paths are smoothed, so a loop of links can hand a node its own noise back.
    if subproblem.linked and not subproblem.problem.model.inputs:
        p = max(p, _memory(values))
    outcome = "passed" if p < settings.SIGNAL else "failed"
    return Check("signal", s.channel, float(ratio), float(min(p, 1)), outcome)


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


def _misfit(s: Series, errors: Array) -> float:
    """That of free runs beyond noise, as a share of the data's spread.

    Noise, white or briefly correlated, drops out of products a while apart; a misfit stays.
    """
    errors = errors[s.places]
    errors[errors * s.iterate.subproblem.samples.side[s.places] < 0] = 0  # past its limit, rightly
    if not len(errors := errors[~np.isnan(errors)]):
        return 0.0
    lasting = np.abs(lagged_sums(errors, 2 * s.lag)[max(1, s.lag // 4) :]).max()
    return np.nan_to_num(np.sqrt(lasting / len(errors)) / s.spread, nan=np.inf)


def _needs_its_noise(iterate: Iterate) -> bool:
    """By the likelihood ratio to the trajectory that one step would reach, in its best noise."""
    if not (iterate.noise_ratio > 1 and iterate.process_share > settings.NEGLIGIBLE_MISFIT**2):
        return False
    count = iterate.subproblem.count
    free = iterate.with_noise(q=0)
    if free.failure():
        return True
    squares = max(free.squares - promised(least_squares(free)), TINY)
    given = iterate.subproblem.noise_is_given.all()
    scaled = squares if given else count * (1 + np.log(squares / count))
    loss = free.cost - free.squares + scaled - iterate.cost
    return scipy.special.chdtrc(iterate.q.size, max(loss, 0)) < settings.FALSE_ALARMS


def _is_coloured(s: Series) -> bool:
    return s.iterate.noise_ratio > 1 and s.colour > 0


def _of_node(
    series: dict[Series, Check], free_run: Callable[[], Array], terms: Array | None
) -> Scores:
    """From its series, each with its check for outliers."""
    least = level(next(iter(series)).iterate.subproblem.problem)
    checks = []
    misfits = {}
    pattern = 0.0
    wrong = False
    for s, outliers in series.items():
        strongest = s.shape if terms is None else s.shape_among(terms)
        shape = Check.made("shape", s.channel, strongest.statistic, strongest.p, least)
        shape = shape._replace(outcome="negligible") if s.exact else shape
        checks += [shape, size := _size(s, least), outliers, _signal(s)]
        if shape.outcome == "failed":
            misfits[s] = _misfit(s, free_run())
            pattern = max(pattern, strongest.share)
            wrong |= misfits[s] > settings.TOLERATED_MISFIT and (size.statistic or 1) >= 1
    return Scores(
        samples=sum(len(s.e) for s in series),
        checks=tuple(checks),
        explained=1 - min(s.over_constant for s in series),
        exact=all(s.exact for s in series),
        pattern=pattern,
        coloured=any(map(_is_coloured, misfits)),
        misfit=max(misfits.values(), default=0.0),
        wrong=wrong,
    )


def scores(
    seen: Innovations,
    resting: bool = True,
    nodes: Array | None = None,
    outliers: Sequence[Check] = (),
) -> dict[int, Scores]:
    """By node: that of a sample's segment, or else the entry of `nodes` for its channel."""
    subproblem = seen.iterate.subproblem
    owners = subproblem.by_sample([segment.node for segment in subproblem.segments])
    by_node = defaultdict[int, dict[Series, Check]](dict)
    for s, check in zip_longest(seen.all_series, outliers):
        node = owners[s.places[0]] if nodes is None else nodes[s.channel]
        by_node[int(node)][s] = check or Check("outliers", s.channel)
    free_run = cache(partial(_free_run_errors, seen.iterate))
    terms = None if seen.exact else missing_terms.regressors(seen.iterate)
    brief = subproblem.span < settings.LONG_RECORD * len(subproblem.nodes)
    wanted = brief or subproblem.problem.model._phase is not None
    disturbed = wanted and _needs_its_noise(seen.iterate)
    found = {node: _of_node(series, free_run, terms) for node, series in by_node.items()}
    return {
        node: own._replace(brief=brief, disturbed=disturbed, resting=resting)
        for node, own in found.items()
    }
