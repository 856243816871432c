"""The whole fit of a group that no link drives: a search on part of the data, a finish on all."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from ...inference import outliers
from ...inference.covariance import Covariance
from ...inference.diagnostics import Diagnostics
from ...inference.estimate import Starts
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.objectives import LEVEL_STEP, descend
from ...inference.optimiser import FAILURES, Stop
from ...inference.symmetry import combinations, reflections
from ...inference.uncertainty import inflation, uncertainty
from ...problem import views
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from . import twins
from .candidates import BRIEF, SHORT, Candidate, conclude
from .groups import Group, Network
from .maximise import alternate, is_chaotic, multiple_shooting, polish, tolerance
from .multistart import is_boxed, multistart, refitted
from .profile import lopsided
from .search import search
from .start import PLANS, first_iterate, nearest_turn, plans, rescaled, settled

SEARCH_DENSITY = 15  # samples per correlation time: more add nothing to a basin's shape
SPARSER = 10, 3  # likewise, where noise is correlated between close samples
TWINS_HEAD = 0.2  # of the search's data, which is enough to rule out an exchange


@dataclass
class _Found:
    best: Candidate
    noisy: Iterate  # the search's, with process noise
    starts: Starts = Starts(1, 1, True)
    met: list[Iterate] = field(default_factory=list)  # other optima
    stride: int = 1


def _straight_to_trajectory(small: Subproblem, whole: Subproblem) -> _Found | None:
    """Under chaos with given noise, none of it in the process, a start may lead right there."""
    if (
        not whole.noise.deterministic
        or whole.count < SHORT
        or whole.estimated.any()
        or not whole.noise.plain
        or not plans(small)[0].nudging
        or whole.problem.starts
    ):
        return None
    with suppress(*FAILURES):
        for how in PLANS[:2]:
            iterate = first_iterate(small, how._replace(tries=1), np.random.default_rng(0))
            iterate = rescaled(settled(iterate, how)).nudged(how.nudging)
            r = np.fmax(whole.noise.given, iterate.least_levels)[whole.n :]
            iterate = iterate.moved(levels=np.r_[iterate.q / LEVEL_STEP, r])
            iterate = descend(iterate, Stop(20, share=1e-3, trusted=1e-2))
            if iterate.squares < 2 * small.count:
                break
        wanted = tolerance(np.nanmin(r / whole.scales.spread**2))
        on_all = iterate.moved(part=whole).tuned(tolerance=wanted)
        if is_chaotic(iterate) and (trajectory := multiple_shooting(on_all)):
            found = Candidate(trajectory)
            if (found.tests.exact or found.adequate) and found.confirmations == 1:
                return _Found(found, iterate)
    return None


def _on_all(noisy: Iterate, whole: Subproblem) -> Candidate:
    return conclude(noisy.moved(part=views.split_at_gaps(whole)), whole).under_chaos().best


def _found(whole: Subproblem) -> _Found:
    """Within bounds, by shooting from all over them; but many swings are better nudged first."""
    if not is_boxed(whole):
        return _nudged(whole)
    hints, longest = [], BRIEF * whole.scales.correlation_time
    if any(np.ptp(s.times) > longest and len(s.times) >= SHORT for s in whole.segments):
        with suppress(*FAILURES):
            best = (found := _nudged(whole)).best
            if is_chaotic(best.iterate) or (best.convincing and not best.iterate.q.any()):
                return found
            hints.append(best.iterate.values)
    iterate, starts, met = multistart(whole, hints)
    return _Found(Candidate(iterate), iterate, starts, met)


def _nudged(whole: Subproblem) -> _Found:
    """The best fit, at the highest rate at which the samples carry information."""
    split, stride = views.split_at_gaps(whole), views.informative_stride(whole)
    small = views.thinned(views.shortened(split, stride=stride), SEARCH_DENSITY, stride)
    if found := _straight_to_trajectory(small, split):
        return found
    joined = small if split is whole else views.thinned(whole, SEARCH_DENSITY, stride)
    outcome, starts, met = search(small, joined, whole.problem.starts)
    best, noisy = outcome.best, outcome.noisy.iterate
    found = _Found(best, noisy, starts, met)
    # Close samples of a smoothed series share their noise, which would pass for real motion.
    if stride > 1:
        with suppress(*FAILURES):
            if best.tests.white and (dense := _on_all(noisy, whole)).tests.white:
                return replace(found, best=dense)
        whole = views.thinned(whole, np.inf, stride, cut=False)
        split, found.stride = views.split_at_gaps(whole), stride
    if small is split:
        found.best = outcome.under_chaos().best
    elif best is outcome.trajectory and not best.tests.white and views.shortened(split) is split:
        # On all the data, process noise would only absorb more of a flaw that the search has shown.
        found.best = Candidate(alternate(best.iterate.moved(part=whole)))
    else:
        found.best = _on_all(noisy, whole)
    return found


def _robustly_found(whole: Subproblem) -> _Found:
    """A start is found by least squares, so under heavy-tailed noise it must not see the spikes."""
    families = whole.noise.families
    robust = any(family.freedom for family in families)
    if not (
        spikes := robust and [s for s in outliers.spikes(whole) if families[s.channel].freedom]
    ):
        return _found(whole)
    found = _found(outliers.withholding(whole, spikes))
    iterate = found.best.iterate.moved(part=outliers.restored(found.best.iterate.part))
    return replace(found, best=Candidate(iterate if iterate.paths else alternate(iterate)))


@dataclass
class _Answer:
    iterate: Iterate
    tests: Diagnostics
    errors: Covariance
    resting: bool

    @classmethod
    def polished(cls, best: Candidate) -> "_Answer":
        iterate, information, resting = polish(
            twins.with_signs_of_guesses(nearest_turn(best.iterate))
        )
        tests = best.tests if iterate is best.iterate else Diagnostics(iterate)
        return cls(iterate, tests, uncertainty(iterate, information, tests), resting)

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.errors.variance[: len(self.iterate.values)])


def _answer(found: _Found) -> _Answer:
    answer, split = _Answer.polished(found.best), found.best.iterate.part
    # Noise that is correlated between close samples misleads the filter; use fewer of them.
    for density in SPARSER if not answer.tests.white and answer.iterate.q.any() else ():
        if (sparse := views.thinned(split, density)) is not split:
            other = Candidate(alternate(found.noisy.moved(part=sparse)))
            if other.tests.white:
                return _Answer.polished(other)
    return answer


def _quiet(part: Subproblem) -> Subproblem:
    """For trials that are no steps of the fit, and stay out of its history."""
    quiet = copy(part)
    quiet.report = lambda _: part.report(None)
    return quiet


def _unheard(iterate: Iterate) -> Iterate:
    quiet = copy(iterate)  # with its passes
    quiet.part = _quiet(iterate.part)
    return quiet


def _with_twins(answer: _Answer, found: _Found) -> tuple[_Answer, list[Array]]:
    """The best of it and its twins, and the coefficients of the others."""
    iterate, stderr = _unheard(answer.iterate), answer.stderr
    part = views.thinned(views.shortened(iterate.part, TWINS_HEAD), SEARCH_DENSITY)
    head = iterate if part is iterate.part else iterate.moved(part=part)
    if iterate.paths:  # a twin has a path of its own, which only a filter can follow
        head = head.moved(paths=None).nudged(WEAK_NUDGING)
    slack = twins.slack(iterate, inflation(answer.iterate, answer.tests))
    others = twins.rivals(iterate, None if found.starts.boxed else head, found.met, stderr, slack)
    best = min(others, key=lambda other: other.cost, default=None)
    if best and best.cost < iterate.cost - (slack / 2 if iterate.q.any() else twins.BETTER):
        answer = _Answer.polished(Candidate(best))
        others = [it for it in (iterate, *others) if it.cost < best.cost + slack]
    solutions = [answer.iterate.values]
    for other in (answer.iterate, *others):
        for values in reflections(other)[:, : len(stderr)] * other.values:
            if twins.is_distinct(values, solutions, answer.stderr):
                solutions.append(values)
    return answer, solutions[1:]


def solve(net: Network, group: Group) -> None:
    whole, remarks = net.parts(group, group.links)[0], net.remarks
    found = _robustly_found(whole)
    answer = _answer(found)
    if found.stride > 1:
        remarks.strides |= dict.fromkeys(group.nodes.tolist(), found.stride)
    if whole.problem.links.labels is None:
        remarks.starts = found.starts
        with suppress(*FAILURES):
            answer, remarks.alternatives = _with_twins(answer, found)
        remarks.combinations = combinations(answer.iterate, answer.errors)
        if not answer.tests.wrong:
            factor = inflation(answer.iterate, answer.tests)
            remarks.lopsided = lopsided(_unheard(answer.iterate), answer.errors, factor)
    net.close(group, whole, answer.iterate, answer.errors, answer.tests, answer.resting)

    def refit(samples: list[outliers.Sample]) -> Iterate:
        if any(family.freedom for family in whole.noise.families):  # it has not been misled
            part = outliers.withholding(_quiet(answer.iterate.part), samples)
            return alternate(answer.iterate.moved(part=part))
        part = outliers.withholding(_quiet(whole), samples)
        if found.starts.boxed:
            return refitted(part, answer.iterate.values)
        return _found(part).best.iterate

    net.examine(group, answer.iterate, refit)
