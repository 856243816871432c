"""One block of a stream: a Gauss-Newton step for each group of nodes, with the past as prior."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..inference.diagnostics import Evidence
from ..inference.likelihood import Point, Survey
from ..inference.optimiser import floor
from ..inference.uncertainty import quantify
from ..problem.problem import Estimate, Task
from ..problem.segment import Lost, Tuning
from ..util.checks import Array
from .groups import Group, Network
from .start import Plan, driven

# In spreads squared per memory time. Without any, the filter would lose the data at a change.
LEAST_PROCESS_NOISE = 1e-5
SURPRISE = 2  # times the usual squared innovations
JUMP = 4.5  # standard errors


class Knowledge(NamedTuple):
    """What one group has learnt of z: its unknowns, and its states at the last sample."""

    z: Array
    covariance: Array
    typical: Array  # the size of a large change in z
    noise: Array
    scale: Array
    survey: Survey
    squares: Array  # the recent sum of squared innovations, and their count
    blind: Array  # by unknown: whether no data has yet told it from the others
    adrift: bool  # whether the last block had a long gap

    @property
    def inflation(self) -> float:
        """How much noisier the data is than `noise` says."""
        return self.squares[0] / self.squares[1] if self.squares[1] else 1.0


def first_knowledge(task: Task, found: Estimate) -> list[Knowledge]:
    """A batch fit as a start, with no confidence yet."""
    assert found.stderr is not None
    assert found.process_noise is not None and found.measurement_noise is not None
    net, states, result = Network(task), found.states[0], []
    net.states = [states]
    net.publish(found.values[task.link_index])
    levels = np.hstack(
        [2 * found.process_noise, np.nan_to_num(found.measurement_noise, nan=1) ** 2]
    )
    for group in net.groups:
        problem, mine = net.problem(group, group.links)[0], states[:, group.nodes]
        scale = np.maximum(mine.std(axis=0), 1e-3 * np.abs(mine).mean(axis=0)).mean(axis=0)
        scale = np.fmin(np.where(scale > 0, scale, 1), problem.survey.spread[: problem.n])
        z = np.concatenate([found.values[group.unknowns], mine[0].ravel()])
        point = Point(problem, z, levels[group.nodes].mean(axis=0), _tuning(scale))
        point.noise = np.maximum(point.noise, floor(point))
        point.q[:] = np.maximum(point.q, LEAST_PROCESS_NOISE * scale**2 / problem.survey.memory)
        typical = np.full(len(z), np.maximum(np.abs(z), 1))
        with suppress(Lost):
            typical = point.typical
        typical[: len(problem.names)] += net.link_size * (problem.names == "coupling")
        prior, blind = np.diag(typical**2), np.isinf(found.stderr[group.unknowns])
        result.append(
            Knowledge(
                z, prior, typical, point.noise, scale, problem.survey, np.zeros(2), blind, False
            )
        )
    return result


def _tuning(scale: Array) -> Tuning:
    return Tuning(scale, 0 * scale, 1e-7, 1e5)


def _has_gap(point: Point) -> bool:
    """Whether samples are missing for too long for a linearised forecast."""
    for piece in point.problem.pieces:
        gaps = np.diff(np.unique(np.r_[piece.times[[0, -1]], piece.times[piece.rows]]))
        if gaps.max() > point.problem.survey.long_gap(np.median(gaps) if len(gaps) > 10 else 0):
            return True
    return False


def _point(net: Network, group: Group, known: Knowledge) -> tuple[Point, bool]:
    """Where the group stands; around a long gap, driven by the data so as to find it again."""
    point = Point(net.problem(group, group.links)[0], known.z, known.noise, _tuning(known.scale))
    gap = _has_gap(point)
    return driven(point, Plan(), 1.0) if gap or known.adrift else point, gap


def _keeping_up(point: Point, usual: float) -> Point:
    """The point with as much more process noise as the filter needs to stay with the data."""
    most = driven(point, Plan(), 0).q
    while point.squares > SURPRISE * usual * point.problem.count and (point.q < most).all():
        point = point.moved(noise=np.r_[10 * point.q, point.r])
    return point


def _reopened(prior: Array, information: Array, score: Array, count: int, usual: float) -> Array:
    """The prior, without its hold on those of the `count` unknowns that have clearly jumped."""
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
    net: Network, group: Group, known: Knowledge, fade: float, series: list[Array]
) -> tuple[Knowledge, bool]:
    """The knowledge after the block, and whether the block departs from the model."""
    point, gap = _point(net, group, known)
    problem, count, usual = point.problem, len(group.unknowns), max(known.inflation, 1)
    prior, squares, surprising = known.covariance / fade, fade * known.squares, False
    information, score = np.zeros_like(prior), np.zeros(len(prior))
    if gap or known.adrift:
        prior[count:] = prior[:, count:] = 0
    else:
        limit = SURPRISE * usual * problem.count
        squares = squares + [min(point.squares, limit), problem.count]
        surprising = point.squares > limit or Evidence(point).wrong
        point = _keeping_up(point, usual)
        information, score = point.normal
        if known.blind.any():
            flat = quantify(point, information, Evidence(point), sandwich=False).blind[:count]
            known = known._replace(blind=known.blind & flat.any(axis=1))
    # The weak extra information stops what the data cannot see from growing without end.
    size, one = np.outer(known.typical, known.typical), np.eye(len(prior))
    information = information * size + (1 - fade + 1e-9) * one
    prior = _reopened(prior / size, information, score * known.typical, count, usual)
    covariance = np.linalg.solve(one + prior @ information, prior) * size
    covariance = (covariance + covariance.T) / 2
    z = np.clip(known.z + covariance @ score, *problem.limits)
    carry, unexplained = np.eye(len(z)), np.zeros(len(z))
    for node, piece, at in zip(group.nodes, problem.pieces, problem.columns, strict=True):
        x, variance, sensitivity, out, _ = piece.smooth(z[at], point.noise, point.tuning, True)
        own, spread = at[: problem.n], np.sum(sensitivity @ covariance[at][:, at] * sensitivity, -1)
        series[0][:, node], series[1][:, node] = x, np.sqrt(np.abs(variance + spread))
        series[2][piece.rows, node, piece.samples.channel] = out.v
        z[own], unexplained[own], carry[own] = x[-1], variance[-1], 0
        np.add.at(carry, (own[:, None], at), sensitivity[-1])
    group.values, covariance = z[:count], carry @ covariance @ carry.T + np.diag(unexplained)
    return known._replace(z=z, covariance=covariance, squares=squares, adrift=gap), surprising


def learn(task: Task, before: list[Knowledge], fade: float) -> tuple[list[Knowledge], Estimate]:
    """The knowledge after a block, whose first sample ended the block before."""
    (run,), n = task.runs, len(task.model.states)
    net = Network(task)
    states, values = net.states[0], run.values.copy()
    values[0] = np.nan
    net.task = replace(task, runs=[replace(run, values=values)])
    for group, known in zip(net.groups, before, strict=True):
        mine, group.survey = states[:, group.nodes], known.survey
        last = known.z[len(group.unknowns) :].reshape(-1, n)
        states[:, group.nodes] = np.where(np.isnan(mine), last, mine)
    # Hidden sources start held at their last state; two turns bring them to their paths.
    for _ in range(2 * bool(len(task.links.source))):
        net.publish(task.guess)
        for group, known in zip(net.groups, before, strict=True):
            point = _point(net, group, known)[0]
            net.follow(group, point.problem, point)
    net.publish(task.guess)
    series = [np.full_like(array, np.nan) for array in (states, states, values)]
    after, variances, departs = [], {}, False
    noise = np.zeros((task.links.nodes, len(task.given_noise)))
    for group, known in zip(net.groups, before, strict=True):
        known, surprising = _step(net, group, known, fade, series)
        variance = known.covariance.diagonal()[: len(group.values)] * known.inflation
        variances[group] = np.where(known.blind, np.inf, variance)
        noise[group.nodes], departs = known.noise * known.inflation, departs or surprising
        after.append(known)
    estimates, stderr = net.pooled(variances.__getitem__)
    message = "The model explains the latest data."
    if departs:
        message = "The latest data departs from the fitted model: something may be changing."
    cost = np.array([np.mean([known.inflation for known in after])])
    return after, Estimate(
        "default", estimates, series[:1], np.zeros(1), estimates[None], cost, not departs, message,
        stderr=stderr, states_stderr=series[1:2], residuals=series[2:],
        process_noise=noise[:, :n] / 2, measurement_noise=np.sqrt(noise[:, n:]),
        unidentifiable=list(dict.fromkeys(task.names[np.isinf(stderr)])),
    )  # fmt: skip
