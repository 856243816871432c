"""The whole fit of a group that no link drives: a search on part of the data, a finish on all."""

from contextlib import suppress

import numpy as np

from ...inference.diagnostics import Diagnostics
from ...inference.likelihood import Iterate
from ...inference.objectives import LEVEL_STEP, descend
from ...inference.optimiser import FAILURES, Stop
from ...inference.uncertainty import uncertainty
from ...problem import views
from ...problem.subproblem import Subproblem
from .groups import Group, Network
from .maximise import alternate, is_chaotic, multiple_shooting, polish, tolerance
from .search import SHORT, Candidate, conclude, search
from .start import PLANS, find_start, nearest_turn, plan

SEARCH_DENSITY = 15  # samples per correlation time: more add nothing to a basin's shape
SPARSER = 10, 3  # likewise, where noise is correlated between close samples


def _straight_to_trajectory(small: Subproblem, whole: Subproblem) -> Candidate | None:
    """Under chaos with given noise, none of it in the process, a start may lead right there."""
    if (
        not whole.noise.deterministic
        or whole.count < SHORT
        or whole.estimated.any()
        or not whole.noise.plain
        or not plan(small, 0).nudging
    ):
        return None
    with suppress(*FAILURES):
        for how in PLANS[:2]:
            iterate = find_start(small, how, np.random.default_rng(0))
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
                return found
    return None


def _searched(whole: Subproblem, split: Subproblem, small: Subproblem) -> tuple[Candidate, Iterate]:
    """The best fit on all the data, and the search's iterate with process noise."""
    outcome = search(small, small if split is whole else views.thinned(whole, SEARCH_DENSITY))
    best, noisy = outcome.best, outcome.noisy.iterate
    if small is split:
        return outcome.under_chaos().best, noisy
    # On all the data, process noise would only absorb more of a flaw that the search has shown.
    if best is outcome.trajectory and not best.tests.white and views.shortened(split) is split:
        return Candidate(alternate(best.iterate.moved(part=whole))), noisy
    return conclude(noisy.moved(part=split), whole).under_chaos().best, noisy


def solve(net: Network, group: Group) -> None:
    whole, split = net.parts(group, group.links)
    small = views.thinned(views.shortened(split), SEARCH_DENSITY)
    best = _straight_to_trajectory(small, split)
    best, noisy = (best, best.iterate) if best else _searched(whole, split, small)
    iterate, information, resting = polish(nearest_turn(best.iterate))
    tests = best.tests if iterate is best.iterate else Diagnostics(iterate)
    # Noise that is correlated between close samples misleads the filter; use fewer of them.
    for density in SPARSER if not tests.white and iterate.q.any() else ():
        if (sparse := views.thinned(split, density)) is not split:
            other = Candidate(alternate(noisy.moved(part=sparse)))
            if other.tests.white:
                iterate, information, resting = polish(other.iterate)
                tests = Diagnostics(iterate)
                break
    net.close(group, whole, iterate, uncertainty(iterate, information, tests), tests, resting)
