"""A hidden node that moves many noise-driven ones: a common drive.

Weak links among its targets explain it almost as well, so no search that begins with those finds
it. Here it begins on all of them, in the one filter whose prior favours few links.

It is tried first, if most nodes are disturbed and what they share has a memory; and it is kept if
its links stand out together.
"""

from dataclasses import replace

import numpy as np
import scipy

from ...inference.estimate import Estimate
from ...inference.innovations import FAR_OFF
from ...inference.likeness import Likeness, beyond, memory, whitened
from ...inference.objectives import descend
from ...inference.optimiser import CLOSE
from ...problem.problem import Problem
from ...problem.route import is_small
from ...util.checks import TINY, Array
from ..default import joint
from ..default.groups import Network
from .cluster import Cluster
from .settings import ROOM
from .sketch import Sketch, Tick

WORTH_A_TRY = 0.01  # how often white noise leaves such a trace
ROUNDS = 16
STIFFER = 6  # times the integration steps at the start: a faster drive is only shared noise


def lead(net: Network, missed: Array) -> Array | None:
    """By node, up to 1: the loadings of a drive, if most nodes are disturbed and show its trace."""
    problem = net.problem
    channel = np.count_nonzero(problem.counts, axis=0).argmax()
    innovations = net.results.series.innovations
    loadings = Likeness.of(whitened(innovations, channel)).loadings
    # Without a memory, links among the nodes would explain as much, and neither could be trusted.
    chance = beyond(memory(problem, innovations, channel, loadings))
    if chance > WORTH_A_TRY or np.median(missed[problem.measured]) < FAR_OFF:
        return None
    return loadings / np.copysign(np.abs(loadings).max() + TINY, loadings.sum())


def _begun(alone: Sketch, slot: int, loadings: Array, tick: Tick) -> Cluster:
    """Without other links, and with a typical node in the slot that pulls as hard as noise does."""
    problem = alone.problem
    links = problem.links
    sketch = alone.with_links(np.arange(len(links.source)))
    sketch.present[slot] = True
    rows = problem.index.parameter
    sketch.values = problem.coefficients.guess.copy()
    sketch.values[rows] = np.median(alone.values[rows[:, problem.measured]], 1, keepdims=True)
    sketch.variances[:] = np.median(alone.variances[problem.measured], axis=0)
    for x in sketch.states:
        x[:, slot] = np.roll(x[:, problem.measured.argmax()], len(x) // 2, axis=0)
    noise = sketch.variances[slot, : len(problem.model.states)]
    # The equations may leave its scale open, so its noise is held.
    given = np.tile(problem.noise.process, (links.nodes, 1))
    given[slot] = np.where(np.isnan(given[slot]), noise / 2, given[slot])
    cluster = Cluster(sketch, np.arange(links.nodes), tick, room=ROOM, process_noise=given)
    out = np.flatnonzero(links.source == slot)
    pulls = np.concatenate(cluster.pulls(sketch, out)).std(axis=0)
    force = np.sqrt(noise / cluster.whole.scales.correlation_time)
    weights = np.min(force / (pulls + TINY), axis=-1)
    sketch.values[problem.link_rows[out]] = weights * loadings[links.target[out], None]
    sketch.values = np.clip(sketch.values, *problem.coefficients.bounds.T)
    return cluster


def _fitted(cluster: Cluster) -> Estimate:
    unrolled = cluster.unrolled
    iterate = cluster.iterate(cluster.sketch).in_own_noise()
    problem = unrolled.network
    # The nodes first suit themselves to its pull, which need not be zero on average.
    rows = np.r_[problem.link_rows.ravel(), problem.index.parameter[:, ~problem.measured].ravel()]
    held = iterate.moved(subproblem=iterate.subproblem.hold(unrolled.rows[rows]))
    iterate = joint.Shrinkage.of(unrolled).applied(iterate.moved(z=descend(held, CLOSE, False).z))
    iterate = iterate.tuned(affordable=STIFFER * iterate.steps)
    found = joint.maximum(iterate, unrolled, True, ROUNDS)
    return joint.concluded(cluster.net, unrolled, *found, [(cluster.sketch.values, np.nan)])


def sought(
    problem: Problem, alone: Sketch, loadings: Array | None, more: bool, tick: Tick
) -> tuple[Sketch, Estimate] | None:
    """As the only hidden node, if its links stand out together."""
    order = np.arange(problem.links.nodes)
    problem = problem.with_hidden_nodes(int(more and problem.measured.all()))
    slots = np.flatnonzero(~problem.measured)
    if loadings is None or len(slots) > 1 or problem.noise.deterministic or not is_small(problem):
        return None
    alone = alone.rearranged(problem, order)
    cluster = _begun(alone, slots[0], loadings, tick)
    found = _fitted(cluster)
    assert found.stderr is not None
    out = problem.link_rows[problem.links.source == slots[0]]
    worth = np.sum((found.values[out] / found.stderr[out]) ** 2)
    price = scipy.special.chdtri(out.size, WORTH_A_TRY)
    return (replace(cluster.sketch, states=found.states), found) if worth > price else None
