"""The finish of a small network by one filter over all its nodes.

A node's own filter takes its sources' paths as known. On short or noisy records they are far from
that, and another node that tells of a source's error passes for a source itself.

The nodes share the ratios of their noise variances. If one source explains what the nodes'
innovations have in common, the last steps hold the filter's gains, which would else bend the links
to suit it. On a short record the links get a Student's prior, whose width maximises the evidence;
on a long one it would spread a link among like sources, and understate the errors. Each is reported
as the data gives it while only the others are shrunk, so that it has no bias towards zero; its
error is widened by 5%, since the prior is itself uncertain. The states and the log-likelihood are
those of the shrunk links. Unless `process_noise=0`, each coupled equation also gains a constant and
half a cosine wave in each run, under priors of the same kind, the pushes, which take up slow forces
from outside and vanish without them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import scipy

from ...inference import shrinkage
from ...inference.assembly import Assembly
from ...inference.estimate import Estimate
from ...inference.filtering import Filter
from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.likeness import Likeness, whitened
from ...inference.objectives import descend, restricted_likelihood
from ...inference.optimiser import FINAL, ROUGH, Quadratic, Stop, minimise
from ...inference.optimum import Optimum
from ...inference.outliers import Sample, without
from ...inference.selection import System, link_size
from ...inference.series import place_innovations
from ...inference.settings import ALARMS_ACROSS, HALF_AN_ERROR, LEVEL, STANDS_OUT
from ...model.priors import Prior
from ...problem.route import is_short
from ...problem.subproblem import Subproblem
from ...problem.unrolled import Unrolled
from ...util.checks import Array
from .candidates import fit_both
from .groups import Network
from .maximise import needs_differences, sharpened
from .start import AFFORDABLE, TOLERANCE, sizes_along

ROUGH_ROUNDS = 4
EXACT_ROUNDS = 8
NEARBY = Stop(8, deviance=HALF_AN_ERROR)
MANY = 100  # unknowns: with fewer a step is cheap, and the rounds go on to smaller gains
FAINT_PUSH = 0.2  # of the effect of a real link: a weaker push is not reported
MARGIN = 1.05  # on the errors of links: the prior is itself uncertain, which thickens their tails
RESTING = 2  # the gain in deviance, over all the unknowns, at which the rounds end
UNTESTED = 30  # the most that the last step, which is taken untested, may promise


def _ties(iterate: Iterate, unrolled: Unrolled) -> Array:
    """Nodes share the ratios of their noise variances, but not their size."""
    places = unrolled.variances
    sets = [*places.T, *places[1:]]
    ties = np.array([np.isin(np.arange(places.size), own) for own in sets]) & iterate.free_variances
    return ties[ties.any(axis=1)]


def _shrunk(unrolled: Unrolled) -> Array:
    """The links under the prior: not those from a hidden node, whose scale may be open."""
    problem = unrolled.network
    used = unrolled.part.links
    return used[problem.measured[problem.links.source[used]]]


@dataclass
class Shrinkage:
    """The priors on the links and the pushes, which follow the fit."""

    links: Array  # places in z, over (link, layer)
    kinds: list[Array]  # those that share a prior

    @classmethod
    def of(cls, unrolled: Unrolled) -> "Shrinkage":
        links = np.unique(unrolled.rows[unrolled.network.link_rows[_shrunk(unrolled)]], axis=0)
        problem = unrolled.network
        kinds = [*links.T] if is_short(problem) or not problem.measured.all() else []
        return cls(links, [*kinds, *(push.ravel() for push in unrolled.pushes)])

    def system(self, iterate: Iterate, information: Array, score: Array) -> System:
        """Without these priors, from a model that holds them, and perhaps noise variances."""
        priors = iterate.subproblem.priors
        more = np.zeros(len(score) - len(iterate.z))
        z = np.r_[iterate.z, more]
        precision = np.zeros(len(score))
        for j in set(chain(*self.kinds)) & set(priors):
            precision[j] = priors[j].scale ** -2
        free = np.r_[iterate.subproblem.free, more == 0]
        return System(z, information - np.diag(precision), score + precision * z, free, self.links)

    def applied(self, iterate: Iterate, system: System | None = None) -> Iterate:
        system = system or self.system(iterate, *iterate.normal)
        precision = shrinkage.precisions(system, self.kinds)
        shrunk = np.flatnonzero(precision).tolist()
        priors = {j: Prior("norm", 0, precision[j] ** -0.5) for j in shrunk}
        table = iterate.subproblem.table.with_priors(priors)
        other = iterate.moved(subproblem=replace(iterate.subproblem, table=table))
        other.evaluation = iterate.evaluation
        return other


def _start(net: Network, subproblem: Subproblem, unrolled: Unrolled) -> Iterate:
    """A node's own filter can run far off on so few samples, so all begin as the typical one."""
    rows = net.problem.index.parameter
    paths = [x.reshape(len(x), -1) for x in net.states]
    values = subproblem.coefficients.guess.copy()
    values[unrolled.rows] = net.problem.coefficients.guess
    values[unrolled.rows[rows]] = np.median(net.values[rows], axis=1, keepdims=True)
    variances = np.zeros((1, unrolled.variances.size))
    own = np.concatenate([group.variances for group in net.groups])
    variances[0, unrolled.variances] = np.median(own, axis=0)
    scale = sizes_along(subproblem, paths, np.ones(subproblem.n))
    z = np.r_[values, *(x[0] for x in paths)]
    iterate = Iterate(subproblem, z, variances, Filter(scale, TOLERANCE, AFFORDABLE[0]))
    return iterate.moved(variances=np.maximum(variances, iterate.least_variances))


def _innovations(iterate: Iterate, unrolled: Unrolled) -> list[Array]:
    """By run, over (time, node, variable)."""
    found = []
    for segment, block in zip(iterate.subproblem.segments, iterate.evaluation.blocks, strict=True):
        place_innovations(segment, block.v, own := np.full_like(segment.values, np.nan))
        found.append(own[:, unrolled.channels])
    return found


def _share_noise(innovations: list[Array]) -> bool:
    """Whether one source explains what the nodes have in common, in any variable."""
    parts = (Likeness.of(whitened(innovations, c)).split() for c in range(innovations[0].shape[-1]))
    return any(shared.chance < ALARMS_ACROSS < rest.chance for shared, rest in parts)


def _scoring(iterate: Iterate, unrolled: Unrolled, exact: bool) -> Quadratic:
    return restricted_likelihood(iterate, exact, _ties(iterate, unrolled))


def _slack(iterate: Iterate) -> float:
    return min(1, (iterate.subproblem.free.sum() / MANY) ** 2)


def _near(iterate: Iterate, unrolled: Unrolled) -> Iterate:
    """Near the maximum, at fixed gains."""
    prior = Shrinkage.of(unrolled)
    scoring = partial(_scoring, unrolled=unrolled, exact=False)
    # Unlike nodes need the data to lead them to their own values first.
    led = descend(prior.applied(iterate.nudged(STRONG_NUDGING)), ROUGH, keep_signs=False)
    iterate = iterate.moved(z=led.z)
    for _ in range(ROUGH_ROUNDS):
        iterate = descend(sharpened(prior.applied(iterate)), NEARBY, keep_signs=False)
        iterate = minimise(scoring, iterate, Stop(2, 0, _slack(iterate))).iterate
    if iterate.subproblem.noise.deterministic:
        iterate = fit_both(iterate, iterate.subproblem).under_chaos().best.iterate
    return iterate


def maximum(
    iterate: Iterate, unrolled: Unrolled, exact: bool, rounds: int
) -> tuple[Optimum, Quadratic]:
    """With the quadratic model there."""
    prior = Shrinkage.of(unrolled)
    scoring = partial(_scoring, unrolled=unrolled, exact=exact)
    slack = _slack(iterate)
    one_step = Stop(1, 0, slack * RESTING)
    for left in reversed(range(rounds)):
        iterate = iterate if exact else descend(prior.applied(iterate), FINAL, keep_signs=False)
        after, _, gain, model, _ = minimise(scoring, iterate, one_step)
        assert model is not None
        resting = gain < RESTING and model.promise(model.radii[1]) < UNTESTED
        if (resting and gain < slack * RESTING) or not (left and gain):
            break
        iterate = prior.applied(after, prior.system(iterate, *model[:2]))
    assert model is not None
    return Optimum(iterate, model.information, resting), model


def _pushed(optimum: Optimum, system: System, unrolled: Unrolled) -> Array:
    """The nodes. A push far weaker than a link may be process noise, and makes no link anyway."""
    z = np.abs(optimum.iterate.z)
    effect = z * np.sqrt(np.abs(system.information.diagonal()[: len(z)]))
    strong = effect > FAINT_PUSH * link_size(effect[system.candidates].ravel())
    level = scipy.special.erf(STANDS_OUT / np.sqrt(2))
    clear = strong & (z > STANDS_OUT * optimum.student(level) * np.sqrt(optimum.errors.variance))
    return np.flatnonzero(np.any([clear[push].any(axis=1) for push in unrolled.pushes], axis=0))


def finish(net: Network, steps: list[tuple[Array, float]], tick: Callable[[], Any]) -> Estimate:
    """From where the nodes' own filters stand."""
    unrolled = Unrolled(net.problem)
    one = Network(unrolled.problem)
    one.tick = tick
    iterate = _near(_start(net, one.only, unrolled), unrolled)
    # The filter's gains expect independent noise, and would make links to suit any other.
    innovations = _innovations(iterate, unrolled)
    exact = needs_differences(iterate) and not _share_noise(innovations)
    found = concluded(one, unrolled, *maximum(iterate, unrolled, exact, EXACT_ROUNDS), steps)
    return replace(found, compared=(innovations, innovations))


def concluded(
    one: Network,
    unrolled: Unrolled,
    optimum: Optimum,
    model: Quadratic,
    steps: list[tuple[Array, float]],
) -> Estimate:
    """The estimate of a whole network, from the `maximum` of its written-out `one`."""
    problem = unrolled.network
    prior = Shrinkage.of(unrolled)
    used = _shrunk(unrolled)
    links, which = np.unique(unrolled.rows[problem.link_rows[used]], axis=0, return_inverse=True)
    iterate = optimum.iterate

    system = prior.system(iterate, *model[:2])
    selected = shrinkage.each_unshrunk(system, shrinkage.precisions(system, prior.kinds))
    is_link = np.isin(np.arange(len(iterate.values)), links)
    margin = np.where(is_link, MARGIN * optimum.student(LEVEL), 1)
    block = optimum.block(selected, margin)

    def refit(suspects: list[Sample]) -> Iterate:
        return descend(without(iterate, suspects), NEARBY, keep_signs=False)

    one.results.close(iterate.subproblem, optimum, block, refit, unrolled.nodes)
    results = Assembly(problem)
    results.adopt(one.results, unrolled)
    results.layer_correlation[used] = selected.correlation[which]
    pushed = _pushed(optimum, system, unrolled) if unrolled.pushes else np.zeros(0, int)
    return replace(results.estimate(steps), joint=True, events={"pushed": pushed})
