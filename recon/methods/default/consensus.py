"""One value for each coefficient that several groups have: shared parameters, symmetric links.

A mean of the copies is not yet a fit. What a node could trade against its own copy must follow it.
"""

from functools import partial

import numpy as np

from ...inference.likelihood import Iterate
from ...inference.objectives import descend
from ...inference.optimiser import CLOSE
from ...inference.optimum import Optimum
from ...inference.outliers import without
from ...util.checks import Array
from . import node_steps
from .groups import MOST_GROUPED_UNKNOWNS, Group, Network
from .maximise import alternate
from .rounds import MOST_REFITS, STALE, Sweep
from .screening import POSSIBLE


def held(iterate: Iterate, rows: Array, values: Array) -> Iterate:
    """With these rows of its table at those values, and the others fitted to them."""
    subproblem = iterate.subproblem
    z = iterate.z.copy()
    z[np.searchsorted(subproblem.rows, rows)] = values
    return descend(iterate.moved(subproblem=subproblem.hold(rows, values), z=z), CLOSE, False)


def _agree(net: Network, group: Group, common: Array, values: Array) -> None:
    """It keeps the errors that it had while its copies were free, which are none too small."""
    whole, iterate = net.iterate(group, group.active)
    rows = iterate.subproblem.rows[common[iterate.subproblem.rows]]
    group.values = np.where(common[group.rows], values[group.rows], group.values)
    iterate = node_steps.settled(held(iterate, rows, values[rows]), whole)
    group.keep(iterate)
    earlier = net.results.groups[tuple(group.nodes)]
    block = earlier.block._replace(values=group.values.copy())
    optimum = Optimum.at(iterate)
    closed = net.results.close(whole, optimum, block, lambda few: alternate(without(iterate, few)))
    closed.link_size = earlier.link_size


def _in_use(net: Network) -> Array:
    """The links that a closed group has in use, and their reverses if they are symmetric."""
    rows = net.problem.link_rows
    values, stderr = net.results.pooled()
    possible = (np.abs(values) > POSSIBLE * stderr) | np.isinf(stderr)
    kept = [g.active[possible[rows[g.active]].any(axis=1) | (not g.screens)] for g in net.groups]
    candidates = np.concatenate([group.links for group in net.groups])
    return candidates[np.isin(rows[candidates, 0], rows[np.concatenate(kept), 0])]


def hold(net: Network, sweep: Sweep, common: Array, groups: list[Group]) -> None:
    """Close these groups again, with the `common` coefficients at their pooled values."""
    links = _in_use(net)
    for group in groups:
        group.active = np.union1d(group.active, np.intersect1d(group.links, links))
    values = net.results.pooled()[0]
    sweep("common values", partial(_agree, common=common, values=values), groups)


def _together(net: Network, group: Group) -> None:
    """At the noise that its nodes have found, until their paths no longer move the estimates."""
    for _ in range(MOST_REFITS):
        net.publish(net.values)
        whole, before = net.iterate(group, group.active)
        iterate = descend(before, CLOSE, False)
        group.keep(iterate)
        if before.cost - iterate.cost < STALE**2 * len(iterate.values):
            break
        net.results.follow(whole, iterate)
    if whole.noise.deterministic:
        iterate = node_steps.trajectory(iterate).iterate
    node_steps.close(net, group, whole, iterate)


def reach(net: Network, sweep: Sweep) -> None:
    """After each group has been closed with copies of its own."""
    common = net.copies > 1
    if not common.any():
        return
    index = net.problem.index
    links = _in_use(net)
    hold(net, sweep, common, net.groups)
    unknowns = np.union1d(index.parameter, index.link[links]).size + index.initial.size
    if unknowns <= MOST_GROUPED_UNKNOWNS:
        sweep("all nodes", _together, [net.merge(links)])
