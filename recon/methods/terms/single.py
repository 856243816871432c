"""The sets of terms from which the choice for a single system begins."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...inference.likelihood import STRONG_NUDGING
from ...model.library import FirstTerms
from ...problem import views
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from ..default import start
from ..default.groups import Network
from ..default.search import search
from ..default.single import SEARCH_DENSITY
from . import stepwise
from .choice import Choice, loosened, unresolved, with_own_noise

HEADS = 10  # of the data, on which the terms are chosen; the final fit has it all
MOST_ADDED = 12
FINALISTS = 3
LASTING_LEAD = 3  # in prices of a term: a lead on the data's first part that the rest will keep


def _from_guesses(subproblem: Subproblem, rows: Array, kept: Array) -> Choice:
    subproblem.report(None)
    how = start.PLANS[0]
    iterate = start.first_iterate(subproblem.hold(rows[~kept], 0), how, np.random.default_rng(0))
    return Choice([start.settled(iterate, how)], rows, kept)


def _one_at_most(subproblem: Subproblem, rows: Array, seeded: Array) -> Choice:
    """The best of the known model alone and with each term.

    Each is fitted from the guesses, since without the right term the parameters run astray.
    """
    survivors = subproblem.fallbacks.survivors
    sets = seeded, *(stepwise.toggled(seeded, k) for k in np.flatnonzero(~seeded))
    tried = [*survivors(partial(_from_guesses, views.shortened(subproblem, 0.5), rows), sets)]

    def finished(choice: Choice) -> Choice:
        iterate = start.rescaled(choice.iterates[0]).nudged(STRONG_NUDGING)
        return with_own_noise(_on(choice.with_iterates([iterate]), subproblem))

    finalists = tried[:1] + sorted(tried[1:], key=lambda choice: choice.cost)[:FINALISTS]
    found = [*survivors(finished, finalists)]
    if not found:
        raise ArithmeticError("the known model cannot follow the data")
    return loosened(min(found, key=lambda c: c.cost + stepwise.price(c) * c.kept.sum()))


def _grown(choice: Choice) -> Choice:
    for _ in range(MOST_ADDED):
        if (other := stepwise.added(choice)) is None:
            break
        choice = loosened(with_own_noise(other.with_iterates([start.rescaled(other.iterates[0])])))
    return stepwise.settled(choice)[0]


def dense(subproblem: Subproblem, rows: Array, kept: Array, thorough: bool) -> Choice:
    """All these terms at once: from the guesses, or if `thorough` from a round of draws too."""
    subproblem = subproblem.hold(rows[~kept], 0)
    best = search(subproblem, None, None if thorough else 1, rounds=1)[0].noisy
    return loosened(Choice([best.iterate], rows, kept))


def _searched(subproblem: Subproblem, rows: Array, first: FirstTerms) -> list[Choice]:
    """By growing a set and by eliminating from all terms, in order of cost, until one convinces."""
    found: list[Choice] = []

    def growing() -> Choice:
        return _grown(_one_at_most(subproblem, rows, first.guesses != 0))

    def eliminating(thorough: bool = False) -> Choice | None:
        many = dense(subproblem, rows, first.many, thorough)
        return stepwise.settled(many)[0] if thorough or many.innovations[0].white else None

    survivors = subproblem.fallbacks.survivors
    ways = (growing, eliminating) if first.nearly_known else (eliminating, growing)
    for choice in filter(None, survivors(lambda way: way(), ways)):
        found.append(choice)
        # Where terms can stand in for others, either way may end with more than it needs.
        if choice.innovations[0].white and (choice.kept.sum() <= 1 or not unresolved(choice).any()):
            break
    if not any(choice.innovations[0].white for choice in found):
        found += filter(None, (survivors if found else map)(eliminating, [True]))
    return found


def _on(choice: Choice, subproblem: Subproblem) -> Choice:
    iterate = choice.iterates[0]
    subproblem = replace(subproblem, table=iterate.subproblem.table)
    return choice.with_iterates([iterate.moved(subproblem=subproblem)])


def of_single(net: Network, rows: Array, first: FirstTerms) -> list[Choice]:
    """The best sets on the first part of the data, moved on to more of it."""
    whole = net.only
    split, stride = views.split_at_gaps(whole), views.informative_stride(whole)
    small = views.thinned(views.shortened(split, stride=stride), SEARCH_DENSITY, stride)
    found = [with_own_noise(choice) for choice in _searched(small, rows, first)]
    subproblem = views.thinned(views.shortened(split, HEADS, stride), np.inf, stride)
    close = [
        c for c in found if not any(stepwise.is_better(other, c, LASTING_LEAD) for other in found)
    ]
    distinct = {choice.kept.tobytes(): choice for choice in close}
    return [loosened(with_own_noise(_on(choice, subproblem))) for choice in distinct.values()]
