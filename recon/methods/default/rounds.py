"""The fit of linked nodes, in rounds.

One group gets the full search, and the others start from its answer. A few pilots estimate the
noise for all. Each round refits the groups against their sources' latest paths.

A missed link passes for noise, so the pilots estimate theirs in turn with their links. In the end
each node gets its own size of noise; and its own ratios, and a search, if its innovations are
coloured.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, compress
from math import isqrt
from typing import Any

import numpy as np

from ...inference.settings import IN_STEP, LEAST_LINK_ERROR
from ...inference.synchrony import collinearity
from ...util.checks import Array
from . import node_steps
from .groups import Group, Network

MOST_REFITS = 8  # two or three usually suffice
SCREENED_ROUNDS = 2
PILOTS = 4  # at least, so that one odd node does not spoil their mean noise
MOVING = 0.1  # the share of its misfit that a group must have lost, to take part in another round
REFINISHES = 3
WAVE = 128  # groups that are fitted against the same paths
STALE = 0.5  # standard errors, by which a link may lag behind its source's path
Sweep = Callable[..., list[Any]]
Record = Callable[[Array, float], None]


def _by_activity(net: Network) -> list[Group]:
    """The groups in order of how much they move in their quietest stretch, whatever the data's."""
    run = net.problem.experiments[0]
    activity = np.zeros(len(run.counts))
    for series in compress(run.series, net.problem.sampled):
        stretches = np.array_split(series, min(len(series), 4))
        ranges = [np.fmax.reduce(stretch) - np.fmin.reduce(stretch) for stretch in stretches]
        activity += np.nan_to_num(np.fmin.reduce(ranges))
    return sorted(net.groups, key=lambda group: -activity[group.nodes].sum())


def pilots(net: Network) -> list[Group]:
    """Groups spread over the liveliest third. The first is from its middle, and no extreme."""
    ranked = _by_activity(net)
    leader = ranked.pop(len(ranked) // 6)
    lively = ranked[: len(ranked) // 3 + 1]
    count = max(PILOTS, isqrt(len(net.groups)) // 2)  # their error is in every node's error bars
    spacing = len(ranked) // (3 * (count - 1)) + 1
    return [leader, *lively[::spacing]][:count]


def _waves(net: Network, groups: list[Group]) -> Iterator[list[Group]]:
    """Each is published before the next, so that few new paths wait in memory beside the old."""
    wave: list[Group] = []
    for first in range(0, len(groups), WAVE):
        net.publish_paths(node for group in wave for node in group.nodes.tolist())
        yield (wave := groups[first : first + WAVE])


def solve(net: Network, sweep: Sweep, record: Record) -> None:
    leader = pilots(net)[0]
    start = partial(node_steps.start, driven=net.publish_data())
    start(net, leader, None)
    for wave in _waves(net, [group for group in _by_activity(net) if group is not leader]):
        sweep("start", partial(start, pilot=leader), wave)
    refine(net, sweep, record)


def _least_gains(net: Network, groups: list[Group]) -> list[float]:
    """For another round. Links that rest on small differences of paths feel their every move."""
    active = np.isin(
        np.arange(len(net.problem.links.source)), [*chain(*(g.active for g in groups))]
    )
    close = collinearity(net.problem, net.states, active) > 1 / (1 - IN_STEP**2)
    counts = [net.problem.counts[group.nodes].sum() for group in groups]
    pairs = zip(groups, counts, strict=True)
    return [STALE**2 / count if close[group.active].any() else MOVING for group, count in pairs]


def refine(net: Network, sweep: Sweep, record: Record) -> None:
    """From where the groups stand."""

    def publish() -> None:
        record(values := net.values, net.cost)
        net.publish(values)

    few = pilots(net)
    publish()
    noise = None
    right = False  # whether the model suits the pilots; if not, small moves decide nothing
    moving = _by_activity(net)
    for turn in range(MOST_REFITS):
        refit = partial(node_steps.refit, noise=noise, screen=turn < SCREENED_ROUNDS)
        if turn == 1 and net.borrowed.size:
            sweep("restart", node_steps.restart, moving)
        gains = [
            gain for own in _waves(net, moving) for gain in sweep(f"round {turn + 1}", refit, own)
        ]
        publish()
        if turn:
            least = _least_gains(net, moving) if right else MOVING
            moving = [*compress(moving, np.greater(gains, least))]
        if not moving:
            break
        if len(moving) > len(net.groups) / 2:
            found = sweep("noise", node_steps.pilot_noise, few)
            right = all(white for _, white in found)
            trusted = [own for own, white in found if white] or [own for own, _ in found]
            variances, tolerances = zip(*trusted, strict=True)
            noise = node_steps.PilotNoise(np.mean(variances, axis=0), 10 * max(tolerances))
    if net.problem.noise.deterministic:  # the sources, too, must follow trajectories
        sweep("trajectories", node_steps.follow_trajectory, net.groups)
        publish()


def _change_in_scale(net: Network, node: int) -> float:
    """Of its latest path, against the one that was published."""
    old = np.concatenate([paths.own(node)[0] for paths in net.sources], axis=1)
    new = np.concatenate([x[:, node].T[net.read] for x in net.states], axis=1)
    old -= old.mean(axis=1)[:, None]
    return np.abs(np.sum(new * old, axis=1) / np.sum(old**2, axis=1) - 1).max(initial=0)


def _with_stale_sources(net: Network, change: Array) -> list[Group]:
    """The groups whose links would move, now that their sources' paths have changed in scale."""
    links = net.problem.links
    values, stderr = net.results.pooled()
    z = (np.abs(values) / stderr)[net.problem.index.link].reshape(len(links.source), -1)
    stale = np.minimum(z.max(axis=1), 1 / LEAST_LINK_ERROR) * change[links.source] > STALE
    wrong = change[links.source] > MOVING  # such a path may have hidden a link
    return [g for g in net.groups if (stale if g.white else stale | wrong)[g.links].any()]


def _close(net: Network, sweep: Sweep, groups: list[Group]) -> Array:
    """Returns each node's change in scale."""
    change = np.zeros(net.problem.links.nodes)
    for wave in _waves(net, groups):
        sweep("error bars", node_steps.finish, wave)
        for node in chain(*(group.nodes for group in wave)):
            change[node] = _change_in_scale(net, node)
    return change


def finish(net: Network, sweep: Sweep) -> None:
    """Close the groups; and again those whose sources have moved in closing."""
    order = _by_activity(net)
    change = _close(net, sweep, order)
    for _ in range(REFINISHES):
        if not (stale := _with_stale_sources(net, change)):
            break
        net.publish(net.results.pooled()[0])
        change = _close(net, sweep, [group for group in order if group in stale])
