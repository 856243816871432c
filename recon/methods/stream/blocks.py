"""One block of a stream: a Gauss-Newton step for each group of nodes, with the past as prior.

The tracker takes one Gauss-Newton step on each block of 250 samples, with the faded past as a
Gaussian prior on the unknowns and the state. If one unknown explains a block's innovations by 4.5
standard errors, the prior lets go of it. While the innovations are twice their usual variance, more
process noise keeps the filter on the data.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference import checks
from ...inference.assembly import Closed
from ...inference.covariance import correlations, covariance
from ...inference.estimate import Estimate
from ...inference.filtering import Filter
from ...inference.innovations import Innovations
from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.optimum import Block, Optimum
from ...inference.settings import PRECISION
from ...problem.problem import Problem
from ...problem.subproblem import DataScales
from ...problem.unknowns import LINK, PARAMETER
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
    variances: Array  # of the noise, for all its nodes alike
    scale: Array
    scales: DataScales
    squares: Array  # the recent sum of squared innovations, and their count
    flat: Array  # by coefficient: whether no data has yet told it from the others
    adrift: bool  # whether the last block had a long gap

    @property
    def inflation(self) -> float:
        """How much noisier the data is than `variances` says."""
        return self.squares[0] / self.squares[1] if self.squares[1] else 1.0


def first_posteriors(problem: Problem, found: Estimate) -> list[Posterior]:
    """A batch fit as a start, with no confidence yet."""
    assert found.stderr is not None and found.variances is not None
    net = Network(problem)
    result = []
    net.states = found.states
    net.publish(found.values)
    for group in net.groups:
        subproblem = net.subproblem(group, group.links)
        mine = found.states[0][:, group.nodes]
        scale = np.maximum(mine.std(axis=0), 1e-3 * np.abs(mine).mean(axis=0)).mean(axis=0)
        scale = np.fmin(np.where(scale > 0, scale, 1), subproblem.scales.spread[: subproblem.n])
        z = np.concatenate([found.values[group.rows], mine[0].ravel()])
        iterate = Iterate(subproblem, z, found.variances[group.nodes], Filter(scale, PRECISION))
        iterate.variances = np.maximum(iterate.variances, iterate.least_variances)
        iterate = iterate.with_noise(np.maximum(iterate.q, iterate.nudged(LEAST_PROCESS_NOISE).q))
        typical = np.maximum(np.abs(z), 1) if iterate.failure() else Optimum.at(iterate).scale
        typical += net.link_size * (subproblem.unknowns.kind == LINK)
        flat = np.isinf(found.stderr[group.rows])
        noise = iterate.variances.mean(axis=0)
        known = z, np.diag(typical**2), typical, noise, scale, subproblem.scales
        result.append(Posterior(*known, np.zeros(2), flat, False))
    return result


def _iterate(net: Network, group: Group, known: Posterior) -> tuple[Iterate, bool]:
    """Where the group stands; around a long gap, nudged by the data so as to find it again."""
    subproblem = net.subproblem(group, group.links)
    variances = np.tile(known.variances, (len(group.nodes), 1))
    iterate = Iterate(subproblem, known.z, variances, Filter(known.scale, PRECISION))
    edges = (np.unique(np.r_[s.times[[0, -1]], s.times[s.rows]]) for s in subproblem.segments)
    gap = any(subproblem.scales.are_long(np.diff(times)).any() for times in edges)
    return iterate.nudged(STRONG_NUDGING, initial=1) if gap or known.adrift else iterate, gap


def _keeping_up(iterate: Iterate, limit: float) -> Iterate:
    """With as much more process noise as the filter needs to stay with the data."""
    most = iterate.nudged(STRONG_NUDGING).q
    while iterate.squares > limit and (iterate.q < most).all():
        iterate = iterate.with_noise(10 * iterate.q)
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


def _step(net: Network, group: Group, known: Posterior, forgetting: float) -> tuple:
    """The posterior after the block, and whether the block departs from the model."""
    iterate, gap = _iterate(net, group, known)
    subproblem = iterate.subproblem
    count = len(group.rows)
    usual = max(known.inflation, 1)
    prior = known.covariance / forgetting
    squares = forgetting * known.squares
    surprising = False
    information = np.zeros_like(prior)
    score = np.zeros(len(prior))
    if gap or known.adrift:
        prior[count:] = prior[:, count:] = 0
    else:
        limit = SURPRISE * usual * subproblem.count
        tests = checks.scores(Innovations(iterate))
        squares = squares + [min(iterate.squares, limit), subproblem.count]
        surprising = iterate.squares > limit or any(s.wrong for s in tests.values())
        # The estimates rest on all that is remembered, and a change is no flaw of the model.
        for node, scores in ({} if surprising else tests).items():
            net.results.scores[node] = scores.excusing("size")._replace(disturbed=False)
        iterate = _keeping_up(iterate, limit)
        information, score = iterate.normal
        if known.flat.any():
            flat = Optimum.at(iterate).curvature.flat[:count]
            known = known._replace(flat=known.flat & flat)
    # The weak extra information stops what the data cannot see from growing without end.
    size, one = np.outer(known.typical, known.typical), np.eye(len(prior))
    information = information * size + (1 - forgetting + 1e-9) * one
    prior = _reopened(prior / size, information, score * known.typical, count, usual)
    spread, axes = np.linalg.eigh(prior)  # it may be singular, so work in units of its root
    root = axes * np.sqrt(np.abs(spread))
    inner = covariance(one + root.T @ information @ root, resolution=0).matrix
    matrix = root @ inner @ root.T * size
    z = np.clip(known.z + matrix @ score, *subproblem.unknowns.bounds.T)
    carry, unexplained = np.eye(len(z)), np.zeros(len(z))
    (states,), (spreads,), (residuals,) = net.results.series
    smoothed = iterate.moved(z=z).detailed
    stretches = zip(subproblem.segments, subproblem.columns, smoothed, strict=True)
    for segment, at, found in stretches:
        x, variance, sensitivity = found.x, found.variance, found.sensitivity
        own, carried = at[: subproblem.n], np.sum(sensitivity @ matrix[at][:, at] * sensitivity, -1)
        states[:, segment.node], spreads[:, segment.node] = x, np.sqrt(np.abs(variance + carried))
        residuals[segment.rows, segment.node, segment.samples.channel] = found.forecasts.v
        z[own], unexplained[own], carry[own] = x[-1], variance[-1], 0
        np.add.at(carry, (own[:, None], at), sensitivity[-1])
    matrix = carry @ matrix @ carry.T + np.diag(unexplained)
    return known._replace(z=z, covariance=matrix, squares=squares, adrift=gap), surprising


def learn(
    problem: Problem, before: list[Posterior], forgetting: float
) -> tuple[list[Posterior], Estimate]:
    """The posteriors after a block, whose first sample ended the block before."""
    (block,), n = problem.experiments, len(problem.model.states)
    whole = Network(problem)
    whole.take_data()
    states, values = whole.states[0], block.values
    values[0] = np.nan
    net = Network(replace(problem, experiments=[block.with_values(values)]))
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
            net.results.follow(iterate.subproblem, iterate)
    net.publish(guess)
    after, changing = [], []
    for group, known in zip(net.groups, before, strict=True):
        known, surprising = _step(net, group, known, forgetting)
        count = len(group.rows)
        variance = known.covariance.diagonal()[:count] * known.inflation
        parameters = slice(np.count_nonzero(net.table.kind[group.rows] == PARAMETER))
        among = correlations(known.covariance[None, parameters, parameters])[0]
        variance[known.flat] = np.inf
        scale = np.maximum(np.abs(known.z), known.typical)
        learnt = Block(group.rows, known.z[:count], variance, among, scale[:count])
        net.results.variances[group.nodes] = known.variances * known.inflation
        net.results.add(group.nodes.tolist(), Closed(learnt, known.inflation))
        changing += list(group.nodes) if surprising else []
        after.append(known)
    return after, replace(net.results.estimate([]), events={"changing": np.array(changing)})
