"""The fit of linked nodes, in rounds.

One group gets the full search and lends the others a start; a few pilots lend them noise levels.
Each round refits the groups against their sources' latest paths.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...util.checks import Array
from . import node_steps
from .groups import Group, Network

MOST_ROUNDS, SCREENED_ROUNDS = 8, 2  # two or three usually suffice
PILOTS = 4  # their mean level is good to a few percent, and one odd node does not spoil it
MOVING = 0.1  # the share of its misfit that a group must have lost, to take part in another round


def _by_activity(net: Network) -> list[Group]:
    """The groups in order of how much they move in their quietest stretch."""
    values = net.problem.experiments[0].values
    stretches = np.array_split(values, min(len(values), 4))
    ranges = [np.fmax.reduce(part) - np.fmin.reduce(part) for part in stretches]
    activity = np.nansum(np.fmin.reduce(ranges), axis=-1)
    return sorted(net.groups, key=lambda group: -activity[group.nodes].sum())


def solve(
    net: Network, sweep: Callable[..., list[Any]], record: Callable[[Array, float], None]
) -> None:
    def publish() -> None:
        values = net.pooled(lambda group: np.ones(len(group.values)))[0]
        record(values, net.cost)
        net.publish(values)

    ranked = _by_activity(net)
    leader = ranked.pop(len(ranked) // 6)  # lively, but no extreme; so are the pilots
    pilots = [leader, *ranked[: len(ranked) // 3 + 1 : len(ranked) // 9 + 1]][:PILOTS]
    net.publish(0 * net.problem.coefficients.guess)
    start = partial(node_steps.start, driven=all(np.isfinite(x[0]).all() for x in net.sources))
    start(net, leader, None)
    sweep("start", partial(start, pilot=leader), ranked)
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
            found = sweep("noise", node_steps.pilot_noise, pilots)
            trusted = [noise for noise, white in found if white] or [noise for noise, _ in found]
            levels, tolerances = zip(*trusted, strict=True)
            lent = np.mean(levels, axis=0), 10 * max(tolerances)
    if net.problem.noise.deterministic:  # the sources, too, must follow trajectories
        sweep("trajectories", node_steps.follow_trajectory, net.groups)
        publish()
    sweep("error bars", node_steps.finish, net.groups)
