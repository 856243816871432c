"""The sparsest set of terms that the data supports, from a problem whose model holds them all.

The model is compiled once with every candidate, and a set of terms is that model with the others
held at zero. The linear algebra that screens links foresees the worth of each term, in or out, and
a refit confirms each step: dropping, adding or exchanging. A term must save the deviance that any
of the candidates reaches by chance in 0.3% of searches. The search eliminates from all terms; where
those can stand in for each other, or the model is nearly known, it also grows a set from the best
single term. On a network, four nodes choose a first set, the links are found with it, and up to
eight nodes then choose together, with a term's coefficients tested as one, like a link's layers.

Unless a trajectory leaves white residuals, terms are then judged by free runs over held-out
stretches, in eight folds. Only the model that results is compiled anew, for an ordinary fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...model.library import FirstTerms
from ...problem.problem import Problem
from ...util.checks import Array
from ..default.candidates import fit_both
from ..default.groups import Network
from . import held_out, stepwise
from .choice import Choice, estimates, unresolved
from .network import of_network
from .single import of_single


class Chosen(NamedTuple):
    kept: Array  # by term
    rivals: list[Array]  # other sets that do as well
    undecided: bool  # whether they do so by the likelihood too, and not only in prediction
    exact: bool  # whether the equations leave only noise, so that the likelihood was the judge
    open: Array  # the terms left out that others could have made up for
    values: Array  # over (experiment, node, parameter); NaN for a node that had no say
    stderr: Array  # by term: that of its mean over the nodes, were it alone to come back
    states: Array  # over (experiment, node, state), at the first time


def choose(problem: Problem, first: FirstTerms, tick: Callable[[], Any]) -> Chosen:
    """Among the terms whose coefficients are the model's last parameters."""
    net, rows = Network(problem), problem.parameter_rows[:, -len(first.guesses) :].T
    net.tick = tick
    single = problem.links.labels is None
    starts = of_single(net, rows, first) if single else of_network(net, rows, first)
    ends = [stepwise.settled(choice) for choice in starts]
    choice, rivals = ends[0]
    for other, its_rivals in ends[1:]:
        if stepwise.is_better(other, choice):
            choice, rivals, other, its_rivals = other, its_rivals, choice, rivals
        if not stepwise.is_better(choice, other):
            rivals += [other, *its_rivals]
    exact = False
    if single:
        subproblem = choice.iterates[0].subproblem
        joined = None if any(segment.continues for segment in subproblem.segments) else subproblem
        best = fit_both(choice.iterates[0], joined).under_chaos().best
        exact = not best.iterate.noisy and best.innovations.white
        if exact or not best.iterate.paths:
            choice = choice.with_iterates([best.iterate])
    if exact:
        choice, alike = stepwise.backward(choice), list[Choice]()
    else:
        choice, alike = held_out.pruned(choice)
    white = all(seen.white for seen in choice.innovations)  # or else the likelihood is no judge
    rivals = [other for other in rivals if white and other.kept.sum() <= choice.kept.sum()]
    others = {c.kept.tobytes(): c.kept for c in rivals or alike if (c.kept != choice.kept).any()}
    values, variance, states = estimates(problem, choice)
    stderr = np.sqrt(np.nansum(variance[rows], axis=1)) / choice.coefficients
    verdict = [*others.values()], bool(rivals), exact, unresolved(choice) & ~choice.kept
    return Chosen(choice.kept, *verdict, values[problem.index.parameter], stderr, states)
