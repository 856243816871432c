"""The set of terms from which the choice for a network begins."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...inference.likelihood import Iterate
from ...model.library import FirstTerms
from ...problem import views
from ...problem.unknowns import Start
from ...util.checks import Array
from ...util.parallel import each
from ..default import rounds
from ..default.groups import Group, Network
from ..default.maximise import FEW_TURNS, alternate
from ..default.screening import MOST_ACTIVE
from . import stepwise
from .choice import Choice, estimates, loosened
from .single import dense

MOST_VOTERS = 8  # groups of nodes, on which the terms are chosen


def _explained(choice: Choice) -> Choice:
    """On the nodes that it explains, or at least on the better half."""
    typical = np.median([seen.colour for seen in choice.innovations])
    pairs = zip(choice.iterates, choice.innovations, strict=True)
    return choice.with_iterates([it for it, seen in pairs if seen.white or seen.colour <= typical])


def _of_pilots(net: Network, rows: Array, first: FirstTerms) -> Choice:
    """By a few lively nodes. Links that they cannot take in yet pass for process noise."""
    driven = net.publish_data()

    def alone(group: Group) -> Iterate | None:
        few = driven and net.problem.index.link[group.links].size <= MOST_ACTIVE
        whole = net.subproblem(group, group.links if few else group.links[:0])
        head = views.shortened(views.split_at_gaps(whole))
        best = None
        for best in head.fallbacks.survivors(partial(dense, head, rows, first.many), (False, True)):
            if best.innovations[0].white:
                break
        return best.iterates[0] if best else None

    if not (found := [*filter(None, each(alone, rounds.pilots(net), net.stop))]):
        raise ArithmeticError("no node can be fitted with all the terms")
    return stepwise.settled(_explained(Choice(found, rows, first.many)))[0]


def of_network(net: Network, rows: Array, first: FirstTerms) -> list[Choice]:
    """With the pilots' terms the links are found, and with those in place all nodes have a say."""
    piloted = _of_pilots(net, rows, first)
    problem = net.problem
    tick = net.tick
    values, _, states = estimates(problem, piloted)
    typical = np.nanmedian(values[problem.index.parameter], axis=1, keepdims=True)
    guesses = np.where(np.isin(problem.index.parameter, rows[~piloted.kept]), 0, typical)
    net = Network(replace(problem, start=Start(guesses, np.nan * problem.index.link, states)))
    net.tick = tick
    net.table = net.table.hold(rows[~piloted.kept].ravel(), 0)

    def sweep(_: str, work: Callable[..., Any], groups: list[Group]) -> list[Any]:
        return list(each(partial(work, net), groups, net.stop))

    def own(net: Network, group: Group) -> Iterate:
        iterate = net.iterate(group, group.active)[1]
        half = views.shortened(iterate.subproblem, 2)
        return alternate(iterate.moved(subproblem=half), FEW_TURNS)

    rounds.solve(net, sweep, lambda *_: None)
    voters = net.groups[:: -(-len(net.groups) // MOST_VOTERS)]
    choice = Choice(sweep("", own, voters), rows, piloted.kept)
    return [loosened(_explained(choice))]
