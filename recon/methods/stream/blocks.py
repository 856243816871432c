"""One block of a stream: a Gauss-Newton step for each group of nodes, with the past as prior."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference.covariance import covariance
from ...inference.diagnostics import Diagnostics
from ...inference.estimate import Estimate
from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.optimiser import FAILURES
from ...inference.settings import PRECISION
from ...inference.uncertainty import uncertainty
from ...problem.problem import Problem
from ...problem.segment import Tuning
from ...problem.subproblem import DataScales
from ...problem.unknowns import LINK
from ...util.checks import Array
from ..default.groups import Group, Network

# In spreads squared per correlation time. Without any, the filter would lose the data at a change.
LEAST_PROCESS_NOISE = 1e-5
SURPRISE = 2  # times the usual squared innovations, which a block's noise alone does not reach
JUMP = 4.5  # standard errors, which chance reaches once in 100,000 tests


class Posterior(NamedTuple):
    """What one group has learnt of z: its coefficients, and its states at the last sample."""

    z: Array
    covariance: Array
    typical: Array  # the size of a large change in z
    levels: Array
    scale: Array
    scales: DataScales
    squares: Array  # the recent sum of squared innovations, and their count
    flat: Array  # by coefficient: whether no data has yet told it from the others
    adrift: bool  # whether the last block had a long gap

    @property
    def inflation(self) -> float:
        """How much noisier the data is than `levels` says."""
        return self.squares[0] / self.squares[1] if self.squares[1] else 1.0


def first_posteriors(problem: Problem, found: Estimate) -> list[Posterior]:
    """A batch fit as a start, with no confidence yet."""
    assert found.stderr is not None and found.levels is not None
    net, result = Network(problem), []
    net.states = found.states
    net.publish(found.values)
    for group in net.groups:
        part, mine = net.parts(group, group.links)[0], found.states[0][:, group.nodes]
        scale = np.maximum(mine.std(axis=0), 1e-3 * np.abs(mine).mean(axis=0)).mean(axis=0)
        scale = np.fmin(np.where(scale > 0, scale, 1), part.scales.spread[: part.n])
        z = np.concatenate([found.values[group.rows], mine[0].ravel()])
        iterate = Iterate(part, z, found.levels[group.nodes].mean(axis=0), _tuning(scale))
        iterate.levels = np.maximum(iterate.levels, iterate.least_levels)
        iterate.q[:] = np.maximum(iterate.q, iterate.nudged(LEAST_PROCESS_NOISE).q)
        typical = np.maximum(np.abs(z), 1)
        with suppress(*FAILURES):
            typical = iterate.typical
        typical += net.link_size * (part.unknowns.kind == LINK)
        prior, flat = np.diag(typical**2), np.isinf(found.stderr[group.rows])
        result.append(
            Posterior(
                z, prior, typical, iterate.levels, scale, part.scales, np.zeros(2), flat, False
            )
        )
    return result


def _tuning(scale: Array) -> Tuning:
    return Tuning(scale, 0 * scale, PRECISION)


def _iterate(net: Network, group: Group, known: Posterior) -> tuple[Iterate, bool]:
    """Where the group stands; around a long gap, nudged by the data so as to find it again."""
    part = net.parts(group, group.links)[0]
    iterate = Iterate(part, known.z, known.levels, _tuning(known.scale))
    edges = (np.unique(np.r_[s.times[[0, -1]], s.times[s.rows]]) for s in part.segments)
    gap = any(part.scales.are_long(np.diff(times)).any() for times in edges)
    return iterate.nudged(STRONG_NUDGING, initial=1) if gap or known.adrift else iterate, gap


def _keeping_up(iterate: Iterate, limit: float) -> Iterate:
    """With as much more process noise as the filter needs to stay with the data."""
    most = iterate.nudged(STRONG_NUDGING).q
    while iterate.squares > limit and (iterate.q < most).all():
        iterate = iterate.with_process_noise(10)
    return iterate


def _reopened(prior: Array, information: Array, score: Array, count: int, usual: float) -> Array:
    """The prior, without its hold on those of the `count` coefficients that have clearly jumped."""
    prior = prior.copy()
    for _ in range(min(count, 4)):
        both = np.linalg.solve(np.eye(len(prior)) + information @ prior, np.c_[score, information])
        pull, precision = both[:count, 0], both[:, 1:].diagonal()[:count]
        j = np.argmax(pull**2 / precision)
        if pull[j] ** 2 < JUMP**2 * usual * precision[j]:
            break
        prior[j, j] += 4 * (pull[j] / precision[j]) ** 2
    return prior


def _step(
    net: Network, group: Group, known: Posterior, forgetting: float
) -> tuple[Posterior, bool]:
    """The posterior after the block, and whether the block departs from the model."""
    iterate, gap = _iterate(net, group, known)
    part, count, usual = iterate.part, len(group.rows), max(known.inflation, 1)
    prior, squares, surprising = known.covariance / forgetting, forgetting * known.squares, False
    information, score = np.zeros_like(prior), np.zeros(len(prior))
    if gap or known.adrift:
        prior[count:] = prior[:, count:] = 0
    else:
        limit, tests = SURPRISE * usual * part.count, Diagnostics(iterate)
        squares = squares + [min(iterate.squares, limit), part.count]
        surprising = iterate.squares > limit or tests.wrong
        # The estimates rest on all that is remembered, and a change is no flaw of the model.
        for node, scores in ({} if surprising else tests.scores()).items():
            net.scores[node] = scores._replace(samples=np.inf, excess=1.0)
        iterate = _keeping_up(iterate, limit)
        information, score = iterate.normal
        if known.flat.any():
            flat = uncertainty(iterate, information, tests, sandwich=False).flat[:count]
            known = known._replace(flat=known.flat & flat)
    # The weak extra information stops what the data cannot see from growing without end.
    size, one = np.outer(known.typical, known.typical), np.eye(len(prior))
    information = information * size + (1 - forgetting + 1e-9) * one
    prior = _reopened(prior / size, information, score * known.typical, count, usual)
    spread, axes = np.linalg.eigh(prior)  # it may be singular, so work in units of its root
    root = axes * np.sqrt(np.abs(spread))
    matrix = (
        root @ covariance(one + root.T @ information @ root, resolution=0).matrix @ root.T * size
    )
    z = np.clip(known.z + matrix @ score, *part.unknowns.bounds.T)
    carry, unexplained = np.eye(len(z)), np.zeros(len(z))
    (states,), (spreads,), (residuals,) = net.series
    for (segment, arguments), at in zip(iterate.each(z), part.columns, strict=True):
        x, variance, sensitivity, out = segment.smooth(*arguments, errors=True)
        own, carried = at[: part.n], np.sum(sensitivity @ matrix[at][:, at] * sensitivity, -1)
        states[:, segment.node], spreads[:, segment.node] = x, np.sqrt(np.abs(variance + carried))
        residuals[segment.rows, segment.node, segment.samples.channel] = out.v
        z[own], unexplained[own], carry[own] = x[-1], variance[-1], 0
        np.add.at(carry, (own[:, None], at), sensitivity[-1])
    matrix = carry @ matrix @ carry.T + np.diag(unexplained)
    return known._replace(z=z, covariance=matrix, squares=squares, adrift=gap), surprising


def learn(
    problem: Problem, before: list[Posterior], forgetting: float
) -> tuple[list[Posterior], Estimate]:
    """The posteriors after a block, whose first sample ended the block before."""
    (block,), n = problem.experiments, len(problem.model.states)
    states, values = Network(problem).states[0], block.values.copy()
    values[0] = np.nan
    net = Network(replace(problem, experiments=[replace(block, values=values)]))
    net.states, guess = [states], problem.coefficients.guess
    for group, known in zip(net.groups, before, strict=True):
        mine, group.scales = states[:, group.nodes], known.scales
        last = known.z[len(group.rows) :].reshape(-1, n)
        states[:, group.nodes] = np.where(np.isnan(mine), last, mine)
    # Hidden sources start held at their last state; two turns bring them to their paths.
    for _ in range(2 if len(problem.links.source) else 0):
        net.publish(guess)
        for group, known in zip(net.groups, before, strict=True):
            iterate = _iterate(net, group, known)[0]
            net.follow(iterate.part, iterate)
    net.publish(guess)
    after, changing = [], []
    for group, known in zip(net.groups, before, strict=True):
        known, surprising = _step(net, group, known, forgetting)
        variance = known.covariance.diagonal()[: len(group.rows)] * known.inflation
        group.values, group.variance = (
            known.z[: len(variance)],
            np.where(known.flat, np.inf, variance),
        )
        group.levels, group.cost = known.levels * known.inflation, known.inflation
        changing += list(group.nodes) if surprising else []
        after.append(known)
    return after, replace(net.estimate([]), events={"changing": np.array(changing)})
