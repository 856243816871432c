"""The sets of terms from which the choice for a single system begins."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.optimiser import FAILURES
from ...model.library import Outset
from ...problem import views
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from ..default import start
from ..default.groups import Network
from ..default.search import search
from ..default.single import SEARCH_DENSITY
from . import stepwise
from .choice import Choice, loosened, vague, with_own_noise

HEADS = 10  # of the data, on which the terms are chosen; the final fit has it all
MOST_ADDED, FINALISTS = 12, 3
DECISIVE = 3  # in prices of a term: a lead on the first part of the data that the rest will keep


def _from_guesses(part: Subproblem, rows: Array, kept: Array) -> Iterate:
    part, how = replace(part, absent=rows[~kept].ravel()), start.PLANS[0]
    part.report(None)
    return start.settled(start.first_iterate(part, how, np.random.default_rng(0)), how)


def _one_at_most(part: Subproblem, rows: Array, seeded: Array) -> Choice:
    """The best of the known model alone and with each term.

    Each is fitted from the guesses, since without the right term the parameters run astray.
    """
    head, tried = views.shortened(part, 0.5), []
    for kept in (seeded, *(stepwise.toggled(seeded, k) for k in np.flatnonzero(~seeded))):
        with suppress(*FAILURES):
            tried.append(Choice([_from_guesses(head, rows, kept)], rows, kept))
    found = []
    for choice in tried[:1] + sorted(tried[1:], key=lambda choice: choice.cost)[:FINALISTS]:
        with suppress(*FAILURES):
            iterate = start.rescaled(choice.iterates[0]).nudged(STRONG_NUDGING)
            found.append(with_own_noise(_on(choice.with_iterates([iterate]), part)))
    if not found:
        raise ArithmeticError("the known model cannot follow the data")
    return loosened(min(found, key=lambda c: c.cost + stepwise.price(c) * c.kept.sum()))


def _grown(choice: Choice) -> Choice:
    for _ in range(MOST_ADDED):
        if (other := stepwise.added(choice)) is None:
            break
        choice = loosened(with_own_noise(other.with_iterates([start.rescaled(other.iterates[0])])))
    return stepwise.settled(choice)[0]


def dense(part: Subproblem, rows: Array, kept: Array, thorough: bool) -> Choice:
    """All these terms at once: from the guesses, or if `thorough` from a round of draws too."""
    part = replace(part, absent=rows[~kept].ravel())
    best = search(part, None, None if thorough else 1, rounds=1)[0].noisy
    return loosened(Choice([best.iterate], rows, kept))


def _searched(part: Subproblem, rows: Array, outset: Outset) -> list[Choice]:
    """By growing a set and by eliminating from all terms, in order of cost, until one convinces."""
    found: list[Choice] = []

    def growing() -> Choice:
        return _grown(_one_at_most(part, rows, outset.guesses != 0))

    def eliminating(thorough: bool = False) -> Choice | None:
        many = dense(part, rows, outset.many, thorough)
        return stepwise.settled(many)[0] if thorough or many.tests[0].white else None

    for way in (growing, eliminating) if outset.nearly_known else (eliminating, growing):
        with suppress(*FAILURES):
            if choice := way():
                found.append(choice)
                # Where terms can stand in for others, either way may end with more than it needs.
                if choice.tests[0].white and (choice.kept.sum() <= 1 or not vague(choice).any()):
                    break
    if not any(choice.tests[0].white for choice in found):
        with suppress(*(FAILURES if found else ())):
            found += filter(None, [eliminating(thorough=True)])
    return found


def _on(choice: Choice, part: Subproblem) -> Choice:
    iterate = choice.iterates[0]
    return choice.with_iterates([iterate.moved(part=replace(part, absent=iterate.part.absent))])


def of_single(net: Network, rows: Array, outset: Outset) -> list[Choice]:
    """The best sets on the first part of the data, moved on to more of it."""
    whole = net.parts(net.groups[0], net.groups[0].links)[0]
    split, stride = views.split_at_gaps(whole), views.informative_stride(whole)
    small = views.thinned(views.shortened(split, stride=stride), SEARCH_DENSITY, stride)
    found = [with_own_noise(choice) for choice in _searched(small, rows, outset)]
    part = views.thinned(views.shortened(split, HEADS, stride), np.inf, stride)
    close = [c for c in found if not any(stepwise.is_better(other, c, DECISIVE) for other in found)]
    distinct = {choice.kept.tobytes(): choice for choice in close}
    return [loosened(with_own_noise(_on(choice, part))) for choice in distinct.values()]
