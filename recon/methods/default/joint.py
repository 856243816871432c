"""The finish of a small network by one filter over all its nodes.

A node's own filter takes its sources' paths as known. On short or noisy records they are far from
that, and another node that tells of a source's error passes for a source itself.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...inference import shrinkage
from ...inference.covariance import covariance
from ...inference.diagnostics import Diagnostics
from ...inference.estimate import Estimate, History, Remarks
from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.objectives import descend, restricted_likelihood
from ...inference.optimiser import ROUGH, Quadratic, Stop, first_step, minimise
from ...inference.outliers import Sample, withholding
from ...inference.selection import System, link_size
from ...inference.uncertainty import uncertainty
from ...model.parsing import MAX_LENGTH
from ...model.priors import Prior
from ...problem.problem import Problem
from ...problem.segment import Tuning
from ...problem.subproblem import Subproblem
from ...problem.unrolled import Unrolled, unrolled
from ...util.checks import Array
from .groups import Network
from .maximise import sharpened
from .start import AFFORDABLE, TOLERANCE, sizes_along

SHORT = 30  # samples of a node for each of its candidate links
MOST_STATES, MOST_WORK = 30, 4e8  # the latter is unknowns x times x states cubed: a minute
PRECISE = 1e-4  # of the variance: forecasts that miss less leave no doubt of the paths
ROUGH_ROUNDS, EXACT_ROUNDS, NEARBY = 4, 8, Stop(8, deviance=0.3)
CLEARLY, LEAK = 3.5, 0.25  # standard errors: of a push or a link, and of a bias that matters
FAINT = 0.2  # of the effect of a real link: a weaker push is not reported
MARGIN = 1.05  # on the errors of links: the prior is itself uncertain, which thickens their tails
# Gains in deviance over all the unknowns: that at which the rounds end, and the most that the last
# step, which is taken untested, may promise.
RESTING, UNTESTED = 2, 30


def is_short(net: Network) -> bool:
    """Whether there are few samples for each link, and noise that leaves the paths in doubt."""
    problem = net.problem
    degree = np.diff(problem.links.first) * problem.model._compiled.layers
    if not (problem.counts.sum(axis=1) < SHORT * degree).any():
        return False
    tests = (Diagnostics(net.iterate(group, group.active)[1]) for group in net.groups)
    return bool(np.median([1 - test.explained for test in tests]) > PRECISE)


def leaks(problem: Problem, found: Estimate) -> bool:
    """Whether the errors of the sources' paths are large enough to make false links.

    A real link leaks by the share of its source's variance that is error.
    """
    if found.stderr is None or found.states_stderr is None:
        return False
    model, link, read = problem.model, problem.index.link, problem.model._compiled.source_states
    variance = np.concatenate(found.states)[..., read].var(axis=0)
    variance[:, [model.states[k] in model.angles for k in read]] = 1
    error = np.median(np.concatenate(found.states_stderr)[..., read], axis=0)
    share = np.max(error**2 / variance, axis=-1, initial=0).clip(max=1)
    z = np.abs(found.values[link] / found.stderr[link]).reshape(len(link), -1).max(axis=1)
    real = z > CLEARLY
    return bool(
        real.any() and not real.all() and np.median((z * share[problem.links.source])[real]) > LEAK
    )


def is_possible(problem: Problem) -> bool:
    model, links, noise = problem.model, problem.links, problem.noise
    states, degree = links.nodes * len(model.states), np.diff(links.first) * model._compiled.layers
    work = len(problem.unknowns) * sum(len(e.times) for e in problem.experiments) * states**3
    length = 4 * sum(len(str(text)) for text in (*model.equations.values(), *model._terms.values()))
    return bool(
        noise.plain
        and not noise.deterministic
        and states <= MOST_STATES
        and work < MOST_WORK
        and length * (1 + degree.max()) < MAX_LENGTH
    )


def _ties(iterate: Iterate, places: Array) -> Array:
    """Over (level, direction). Nodes share the ratios of their levels, but not their size."""
    free = np.isin(np.arange(len(iterate.levels)), iterate.free_levels)
    groups = [*places.T, *(places[1:] if iterate.part.estimated.all() else [])]
    ties = np.array([free & np.isin(np.arange(len(free)), group) for group in groups]).T
    return ties[:, ties.any(axis=0)]


@dataclass
class _Shrinkage:
    """The priors on the links and the pushes, which follow the fit."""

    links: Array  # places in z, over (link, layer)
    kinds: list[Array]  # those that share a prior

    def system(self, iterate: Iterate, information: Array, score: Array) -> System:
        """The likelihood alone, from a model that holds these priors, and perhaps noise levels."""
        priors, more = iterate.part.priors, np.zeros(len(score) - len(iterate.z))
        z, precision = np.r_[iterate.z, more], np.zeros(len(score))
        for j in set(np.concatenate(self.kinds)) & set(priors):
            precision[j] = priors[j].scale ** -2
        free = np.r_[iterate.part.free, more == 0]
        return System(z, information - np.diag(precision), score + precision * z, free, self.links)

    def applied(self, iterate: Iterate, system: System) -> Iterate:
        precision, part = shrinkage.precisions(system, self.kinds), copy(iterate.part)
        places = np.flatnonzero(precision).tolist()
        part.priors = part.priors | {j: Prior("norm", 0, precision[j] ** -0.5) for j in places}
        other = iterate.moved(part=part)
        other.passes = iterate.passes
        return other


def _start(net: Network, part: Subproblem, at: Unrolled, places: Array) -> Iterate:
    """A node's own filter can run far off on so few samples, so all begin as the typical one."""
    problem, index = net.problem, net.problem.index.parameter
    paths, levels = [x.reshape(len(x), -1) for x in net.states], np.zeros(places.size)
    z = part.unknowns.guess[: len(part.rows)].copy()
    z[at.rows] = problem.coefficients.guess
    values = net.pooled(lambda group: np.ones(len(group.values)))[0]
    z[at.rows[index]] = np.median(values[index], axis=1, keepdims=True)
    levels[places] = np.median([group.levels for group in net.groups], axis=0)
    scale = sizes_along(part, paths, np.ones(part.n))
    tuning = Tuning(scale, 0 * scale, TOLERANCE, AFFORDABLE[0])
    iterate = Iterate(part, np.r_[z, *(x[0] for x in paths)], levels, tuning)
    return iterate.moved(levels=np.maximum(levels, iterate.least_levels))


def _maximised(iterate: Iterate, prior: _Shrinkage, ties: Array) -> tuple[Iterate, Quadratic, bool]:
    """With the exact quadratic model there, and whether it came to rest."""
    scoring, led = partial(restricted_likelihood, ties=ties), iterate.nudged(STRONG_NUDGING)
    # Unlike nodes need the data to lead them to their own values first.
    led = descend(prior.applied(led, prior.system(led, *led.normal)), ROUGH, keep_signs=False)
    iterate = iterate.moved(z=led.z)
    for _ in range(ROUGH_ROUNDS):
        iterate = prior.applied(iterate, prior.system(iterate, *iterate.normal))
        iterate = descend(sharpened(iterate), NEARBY, keep_signs=False)
        if ties.size:
            iterate = minimise(partial(scoring, exact=False), iterate, Stop(2, 0, 1)).iterate
    for last in range(1 - EXACT_ROUNDS, 1):
        after, _, gain, model = minimise(partial(scoring, exact=True), iterate, Stop(1, 0, RESTING))
        assert model is not None
        resting = gain < RESTING and first_step(model, model.radii[1])[1] < UNTESTED
        if resting or not last:
            break
        iterate = prior.applied(after, prior.system(iterate, *model[:2]))
    assert model is not None
    return iterate, model, resting


def finish(net: Network, history: list[tuple[Array, float]], tick: Callable[[], Any]) -> Estimate:
    """From where the nodes' own filters stand."""
    problem, n = net.problem, len(net.problem.model.states)
    whole, rows, channels, pushes = at = unrolled(problem)
    one = Network(whole)
    one.tick = tick
    part = one.parts(group := one.groups[0], group.links)[0]
    places = np.hstack([channels[:, :n], part.n + channels])  # of the levels, by node
    by_link = rows[problem.index.link].reshape(len(problem.index.link), -1)
    links, which = np.unique(by_link, axis=0, return_inverse=True)
    prior = _Shrinkage(links, [*links.T, *(push.ravel() for push in pushes)])
    iterate = _start(net, part, at, places)
    iterate, model, resting = _maximised(iterate, prior, _ties(iterate, places))
    tests, system = Diagnostics(iterate), prior.system(iterate, *model[:2])
    errors = uncertainty(iterate, model.information, tests)
    one.close(group, iterate.part, iterate, errors, tests, resting)

    def refit(samples: list[Sample]) -> Iterate:
        rest = withholding(iterate.part, samples)
        rest.priors = iterate.part.priors
        return descend(iterate.moved(part=rest), NEARBY, keep_signs=False)

    one.examine(group, iterate, refit)
    found, precision = one.estimate([]), shrinkage.precisions(system, prior.kinds)
    own = shrinkage.each_unshrunk(system, precision)
    plain = covariance(model.information[system.free][:, system.free]).matrix.diagonal()
    variance = own.variance[rows] * errors.variance[rows] / plain[rows]
    variance[problem.index.link] *= MARGIN**2
    values = np.clip(own.values[rows], *problem.coefficients.bounds.T)
    # A push far weaker than a link may be process noise, and could not pass for a link anyway.
    effect = np.abs(iterate.z) * np.sqrt(np.abs(system.information.diagonal()[: len(iterate.z)]))
    strong = effect > FAINT * link_size(effect[links].ravel())
    clear = strong & (np.abs(iterate.z) > CLEARLY * np.sqrt(errors.variance))
    pushed = [clear[push] for push in pushes]
    node, channel = np.divmod(np.argsort(channels.ravel()), channels.shape[1])
    outliers = [
        s._replace(node=int(node[s.channel]), channel=int(channel[s.channel]))
        for s in found.remarks.outliers
    ]
    assert found.states_stderr and found.residuals
    return Estimate(
        values,
        [x[:, 0, channels[:, :n]] for x in found.states],
        History.of([*history, (values, one.cost)]),
        np.sqrt(variance),
        states_stderr=[x[:, 0, channels[:, :n]] for x in found.states_stderr],
        residuals=[x[:, 0, channels] for x in found.residuals],
        levels=iterate.levels[places],
        log_likelihood=found.log_likelihood,
        scores=dict.fromkeys(range(len(channels)), found.scores[0]),
        layer_correlation=own.correlation[which] if problem.model._layers else None,
        remarks=Remarks(outliers=outliers, bent={s.node for s in outliers if found.remarks.bent}),
        events={"pushed": np.flatnonzero(np.any(pushed, axis=(0, 2)))},
    )
