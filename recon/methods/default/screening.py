"""Which of a node's candidate links are tested exactly, and which of those act on it.

Among many, `inference/scoring.py` first scores all. Those that are then offered get columns in one
pass of the filter, and one Gauss-Newton step over them gives their estimates.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...inference import selection, shrinkage
from ...inference.likelihood import Iterate
from ...inference.optimum import Block
from ...inference.scoring import Alone, each_alone, separation
from ...inference.settings import CLEAR, STANDS_OUT, UNDOUBTED
from ...problem.route import MOST_SHRUNK
from ...util.checks import Array
from .groups import Group, Network

MOST_ACTIVE = 32  # links into a node, apart from certain ones: each slows every pass
SPARE = 4  # samples for each of them
FRESH = 12  # candidates that are offered at a time for their scores
SCORED_FROM = 48  # candidates: fewer are cheaper to offer all at once
SPARSE = 1 / 4  # of the candidates: with more in doubt, the rest cannot be judged one by one
POSSIBLE = 2  # standard errors of a link


class Offer(NamedTuple):
    links: Array
    iterate: Iterate  # which has columns for those
    alone: Alone | None  # of all the group's candidates, if not all are offered


def room(net: Network, group: Group) -> int:
    """For links in its fit. Those that are screened leave most of its samples to spare."""
    samples = net.problem.counts[group.nodes].sum()
    return min(MOST_ACTIVE, samples // SPARE) if group.screens else MOST_ACTIVE


def _variance(iterate: Iterate) -> float:
    """Of its innovations, over that which its noise gives them."""
    return max(iterate.squares / iterate.subproblem.count, 1e-6)


def _best(merit: Array, count: int) -> Array:
    """Which are among the largest, and above zero."""
    return (merit > 0) & (np.argsort(np.argsort(-merit)) < count)


def _worth_testing(
    net: Network, alone: Alone, active: Array, variance: float, share: float
) -> Array:
    """Which candidates are offered, from their scores on that `share` of the data.

    Only those that all of it would show to be absent may be judged one by one. The others can stand
    in for each other, and must keep each other's error bars wide.
    """
    z = alone.deviates(variance) * ~active
    error = np.sqrt(alone.variance * variance)
    chosen = active | (_best(z, MOST_SHRUNK) if net.short else _best(z - CLEAR, FRESH))
    chosen[np.argmax(z)] = True
    if share < 1 and not net.link_size.any():  # none can be called absent yet: take the vaguest
        doubt = (error / np.median(error, axis=0)).max(axis=1)
        return chosen | _best(doubt * ~active, FRESH)
    size = net.link_size / np.sqrt(share)
    chosen |= ~selection.is_absent(alone.values, error, size, np.inf).all(axis=1)
    chosen |= (z > STANDS_OUT) & (share == 1)
    return chosen | (chosen.mean() > SPARSE)


def offer(
    net: Network, group: Group, times: int | None = None, paths: list[Array] | None = None
) -> Offer:
    """On so many `times`, and linearised about any `paths`."""
    links = group.links
    alone = None
    most = MOST_SHRUNK if net.short else SCORED_FROM
    if group.screens and len(links) > most and separation(net.problem):
        active = np.isin(links, group.active)
        iterate = net.iterate(group, group.active, times)[1].filtered(paths)
        alone = each_alone(iterate, net.terms(), net.problem.links.source[links], active)
        share = iterate.subproblem.count / net.problem.counts[group.nodes].sum() if times else 1
        chosen = _worth_testing(net, alone, active, _variance(iterate), share)
        links = links[chosen]
        alone = None if chosen.all() else alone
    return Offer(links, net.iterate(group, links, times)[1].filtered(paths), alone)


def selected(net: Network, group: Group, offered: Iterate) -> tuple[selection.Selected, Array]:
    """The choice among its links; and the information with any prior on them, at its noise."""
    variance = _variance(offered)
    system = offered.system(variance)
    precision = np.zeros(len(system.z))
    if net.short and len(system.candidates):
        precision = shrinkage.precisions(system, [*system.candidates.T])
        found = shrinkage.each_unshrunk(system, precision)
    else:
        clear = selection.beyond_chance(net.candidate(group.links).max(initial=0) + 1)
        found = selection.prune(system, net.link_size, clear)
    information = offered.normal[0] + variance * np.diag(precision)
    return found._replace(variance=found.variance / variance), information


def activate(net: Network, group: Group, offered: Offer, least: float = -1) -> bool:
    """Use the candidates that stand out, if a new one does by `least` standard errors."""
    links, iterate, alone = offered
    if alone:  # the rest is scored beside the active, which must so take up all that these can
        by_chance = -scipy.special.ndtri(0.5 / len(group.links))
        system = iterate.system(_variance(iterate))
        strength = selection.stepwise(system, by_chance, room(net, group))
    else:
        strength = selected(net, group, iterate)[0].deviates
        most = max(room(net, group), (strength > UNDOUBTED).sum())
        strength *= _best(strength - POSSIBLE, most)
    strength = strength[net.candidate(links)]
    if strength[~np.isin(links, group.active)].max(initial=0) < least:
        return False
    group.active = links[strength > 0]
    idle(net, group)
    return True


def idle(net: Network, group: Group) -> None:
    """Set the links that are not active to zero."""
    rows = net.problem.index.link[np.setdiff1d(group.links, group.active, assume_unique=True)]
    group.values[np.searchsorted(group.rows, rows)] = 0


def with_the_rest(net: Network, group: Group, block: Block, alone: Alone, factor: float) -> Block:
    """With the candidates that were not offered, whose variances are multiplied by the `factor`."""
    values = group.values.copy()
    variance = np.full(len(values), np.inf)
    scale = np.zeros(len(values))
    places = np.searchsorted(group.rows, net.problem.link_rows[group.links])
    values[places] = alone.values
    variance[places] = alone.variance * factor
    own = np.searchsorted(group.rows, block.rows)
    values[own], variance[own], scale[own] = block.values, block.variance, block.scale
    values = np.clip(values, *net.table.bounds[group.rows].T)
    return Block(group.rows, values, variance, block.correlation, scale)
