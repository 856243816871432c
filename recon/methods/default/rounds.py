"""The fit of linked nodes, in rounds.

One group gets the full search and lends the others a start; a few pilots lend them noise levels.
Each round refits the groups against their sources' latest paths.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...inference.settings import LEAST_LINK_ERROR
from ...util.checks import Array
from . import node_steps
from .groups import Group, Network

MOST_ROUNDS, SCREENED_ROUNDS = 8, 2  # two or three usually suffice
PILOTS = 4  # their mean level is good to a few percent, and one odd node does not spoil it
MOVING = 0.1  # the share of its misfit that a group must have lost, to take part in another round
FINISHES, STALE = 4, 0.5  # the latter in standard errors of a link


def _by_activity(net: Network) -> list[Group]:
    """The groups in order of how much they move in their quietest stretch."""
    values = net.problem.experiments[0].values
    stretches = np.array_split(values, min(len(values), 4))
    ranges = [np.fmax.reduce(part) - np.fmin.reduce(part) for part in stretches]
    activity = np.nansum(np.fmin.reduce(ranges), axis=-1)
    return sorted(net.groups, key=lambda group: -activity[group.nodes].sum())


def pilots(net: Network) -> list[Group]:
    """Lively groups, of which the first is no extreme."""
    ranked = _by_activity(net)
    leader = ranked.pop(len(ranked) // 6)
    return [leader, *ranked[: len(ranked) // 3 + 1 : len(ranked) // 9 + 1]][:PILOTS]


def solve(
    net: Network, sweep: Callable[..., list[Any]], record: Callable[[Array, float], None]
) -> None:
    def publish() -> None:
        values = net.pooled(lambda group: np.ones(len(group.values)))[0]
        record(values, net.cost)
        net.publish(values)

    leader, *_ = few = pilots(net)
    net.publish(0 * net.problem.coefficients.guess)
    start = partial(node_steps.start, driven=all(np.isfinite(x[0]).all() for x in net.sources))
    start(net, leader, None)
    sweep("start", partial(start, pilot=leader), [g for g in net.groups if g is not leader])
    publish()
    lent, moving = None, net.groups
    for turn in range(MOST_ROUNDS):
        refit = partial(node_steps.refit, lent=lent, screen=turn < SCREENED_ROUNDS)
        gains = sweep(f"round {turn + 1}", refit, moving)
        publish()
        if turn:
            moving = [group for group, gain in zip(moving, gains, strict=True) if gain > MOVING]
        if not moving:
            break
        if len(moving) > len(net.groups) / 2:
            found = sweep("noise", node_steps.pilot_noise, few)
            trusted = [noise for noise, white in found if white] or [noise for noise, _ in found]
            levels, tolerances = zip(*trusted, strict=True)
            lent = np.mean(levels, axis=0), 10 * max(tolerances)
    if net.problem.noise.deterministic:  # the sources, too, must follow trajectories
        sweep("trajectories", node_steps.follow_trajectory, net.groups)
        publish()


def _driven_amiss(net: Network) -> list[Group]:
    """The groups whose links would move, now that their sources' paths have changed in scale."""
    problem = net.problem
    old, new = (np.concatenate(paths)[..., net.read] for paths in (net.states, net.series[0]))
    old = old - old.mean(axis=0)
    stretch = np.abs(np.mean(new * old, axis=0) / np.mean(old**2, axis=0) - 1).max(
        axis=-1, initial=0
    )
    values, stderr = net.pooled(lambda group: group.variance)
    z = (np.abs(values) / stderr)[problem.index.link].reshape(len(problem.links.source), -1)
    amiss = np.minimum(z.max(axis=1), 1 / LEAST_LINK_ERROR) * stretch[problem.links.source] > STALE
    return [group for group in net.groups if amiss[group.links].any()]


def finish(net: Network, sweep: Callable[..., list[Any]]) -> None:
    """Close the groups; and again those whose sources have moved in closing."""
    sweep("error bars", node_steps.finish, net.groups)
    for _ in range(FINISHES - 1):
        if not (groups := _driven_amiss(net)):
            break
        net.states = [x.copy() for x in net.series[0]]
        net.publish(net.pooled(lambda group: group.variance)[0])
        for group in groups:
            net.reopen(group)
        sweep("error bars", node_steps.finish, groups)
