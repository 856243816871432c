"""The whole fit of a group that no link drives: a search on part of the data, a finish on all."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...inference import outliers
from ...inference.estimate import Starts
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.optimum import Optimum
from ...inference.settings import LEVEL
from ...inference.symmetry import combinations, reflections
from ...problem import views
from ...problem.route import is_boxed
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from . import twins
from .candidates import BRIEF, SHORT, Candidate, fit_both, lower
from .descent import Box
from .groups import Group, Network
from .maximise import TRIAL_HEADS, alternate, is_chaotic, polish
from .multistart import FINE, multistart, refined
from .profile import reaches
from .search import search
from .start import TOLERANCE, nearest_turn, rescaled

SEARCH_DENSITY = 15  # samples per correlation time: more add nothing to a basin's shape
SPARSER = 10, 3  # likewise, where noise is correlated between close samples
TWINS_HEAD = 0.2  # of the search's data, which is enough to rule out an exchange


@dataclass
class _Found:
    best: Candidate
    noisy: Iterate  # the search's, with process noise
    starts: Starts
    met: list[Iterate] = field(default_factory=list)  # other optima
    stride: int = 1
    origin: Iterate | None = None  # the one that they met, and that led to the best


def _on_all(noisy: Iterate, whole: Subproblem) -> Candidate:
    """Where no trajectory competes on a part of the data, `polish` alone need see the rest."""
    split = views.split_at_gaps(whole)
    if (part := views.trial(split, TRIAL_HEADS)) is not split:
        joined = part if split is whole else views.trial(whole, TRIAL_HEADS)
        outcome = fit_both(noisy.moved(subproblem=part), joined).under_chaos()
        noisy = outcome.noisy.iterate
        if outcome.trajectory is None:
            return Candidate(noisy.moved(subproblem=split))
    return fit_both(noisy.moved(subproblem=split), whole).under_chaos().best


def _found(whole: Subproblem) -> _Found:
    """Within bounds, by shooting from all over them; but many swings are better nudged first."""
    if not is_boxed(whole.problem):
        return _nudged(whole)
    hints = []
    longest = BRIEF * whole.scales.correlation_time
    if any(np.ptp(s.times) > longest and len(s.times) >= SHORT for s in whole.segments):
        for found in whole.fallbacks.survivors(_nudged, [whole]):
            best = found.best
            if is_chaotic(best.iterate) or (best.convincing and not best.iterate.noisy):
                whole.fallbacks.add("the general search, as the record has many swings")
                return found
            hints.append(best.iterate.values)
    iterate, starts, met = multistart(whole, hints)
    return _Found(Candidate(iterate), iterate, starts, met)


def _nudged(whole: Subproblem) -> _Found:
    """The best fit, at the highest rate at which the samples carry information."""
    split = views.split_at_gaps(whole)
    stride = views.informative_stride(whole)
    small = views.thinned(views.shortened(split, stride=stride), SEARCH_DENSITY, stride)
    joined = small if split is whole else views.thinned(whole, SEARCH_DENSITY, stride)
    outcome, starts, met = search(small, joined, whole.problem.starts)
    best = outcome.best
    noisy = outcome.noisy.iterate
    if split is whole and lower(outcome.noisy, best) is not outcome.noisy:
        # Or the finish would lose that optimum
        noisy = rescaled(best.iterate.tuned(tolerance=TOLERANCE)).nudged(WEAK_NUDGING)
    found = _Found(best, noisy, starts, met)
    # Close samples of a smoothed series share their noise, which would pass for real motion.
    if stride > 1:
        white = [noisy] if best.innovations.white else []
        for dense in whole.fallbacks.survivors(partial(_on_all, whole=whole), white):
            if dense.innovations.white:
                return replace(found, best=dense)
        whole = views.thinned(whole, np.inf, stride, cut=False)
        split = views.split_at_gaps(whole)
        found.stride = stride
    flawed = best is outcome.trajectory and not best.innovations.white
    if small is split:
        found.best = outcome.under_chaos().best
    elif flawed and views.shortened(split) is split:
        # On all the data, process noise would only absorb more of a flaw that the search has shown.
        found.best = Candidate(alternate(best.iterate.moved(subproblem=whole)))
    else:
        found.best = _on_all(noisy, whole)
        found.origin = noisy
    return found


def _robustly_found(whole: Subproblem) -> _Found:
    """A start is found by least squares, so under heavy-tailed noise it must not see the spikes."""
    robust = [family.freedom for family in whole.noise.families]
    spikes = [s for s in outliers.spikes(whole) if robust[s.channel]] if any(robust) else []
    if not spikes:
        return _found(whole)
    found = _found(outliers.withholding(whole, spikes))
    iterate = found.best.iterate
    iterate = iterate.moved(subproblem=outliers.restored(iterate.subproblem))
    return replace(found, best=Candidate(iterate if iterate.paths else alternate(iterate)))


def _polished(best: Candidate) -> Optimum:
    optimum = polish(twins.with_signs_of_guesses(nearest_turn(best.iterate)))
    if optimum.iterate is best.iterate:
        optimum.innovations = best.innovations
    return optimum


def _optimum(found: _Found) -> Optimum:
    optimum = _polished(found.best)
    split = found.best.iterate.subproblem
    # Noise that is correlated between close samples misleads the filter; use fewer of them.
    for density in SPARSER if not optimum.innovations.white and optimum.iterate.noisy else ():
        if (sparse := views.thinned(split, density)) is not split:
            other = Candidate(alternate(found.noisy.moved(subproblem=sparse)))
            if other.innovations.white:
                split.fallbacks.add("fewer samples, as close ones share their noise")
                return _polished(other)
    return optimum


def _with_twins(optimum: Optimum, found: _Found) -> tuple[Optimum, list[Array]]:
    """The best of it and its twins, and the coefficients of the others."""
    iterate = copy(optimum.iterate)  # with its passes
    iterate.subproblem = iterate.subproblem.silent()
    first = views.thinned(views.shortened(iterate.subproblem, TWINS_HEAD), SEARCH_DENSITY)
    head = iterate if first is iterate.subproblem else iterate.moved(subproblem=first)
    if iterate.paths:  # a twin has a path of its own, which only a filter can follow
        head = head.nudged(WEAK_NUDGING)
    slack = twins.slack(iterate, optimum.inflation * optimum.student(LEVEL) ** 2)
    exchanged = None if found.starts.boxed else head
    met = [other for other in found.met if other is not found.origin]
    others = twins.rivals(iterate, exchanged, met, optimum.stderr, slack)
    best = min(others, key=lambda other: other.cost, default=None)
    if best and best.cost < iterate.cost - (slack / 2 if iterate.noisy else twins.BETTER):
        optimum = _polished(Candidate(best))
        others = [other for other in (iterate, *others) if other.cost < best.cost + slack]
    solutions = [optimum.iterate.values]
    for other in (optimum.iterate, *others):
        for values in reflections(other)[:, : len(other.values)] * other.values:
            if twins.is_distinct(values, solutions, optimum.stderr):
                solutions.append(values)
    return optimum, solutions[1:]


def solve(net: Network, group: Group) -> None:
    whole = net.subproblem(group, group.links)
    remarks = net.results.remarks
    found = _robustly_found(whole)
    optimum = _optimum(found)
    found.best = Candidate(optimum.iterate)  # which frees the passes of the one before
    if found.stride > 1:
        remarks.strides |= dict.fromkeys(whole.nodes, found.stride)
    if whole.problem.links.labels is None:
        remarks.starts = found.starts
        with whole.fallbacks.on_failure("sought no twins"):
            optimum, remarks.alternatives = _with_twins(optimum, found)
        remarks.combinations = combinations(optimum.iterate, optimum.interior.errors, optimum.scale)
    if not optimum.innovations.astray:
        remarks.reach |= reaches(optimum, found.met)
    iterate = optimum.iterate

    def refit(samples: list[outliers.Sample]) -> Iterate:
        if any(family.freedom for family in whole.noise.families):  # it has not been misled
            return alternate(outliers.without(iterate, samples))
        rest = outliers.withholding(whole.silent(), samples)
        if found.starts.boxed:
            return refined(Box(rest), iterate.values)[0].iterate(rest, FINE)
        return _found(rest).best.iterate

    net.results.close(whole, optimum, optimum.block(), refit)
