"""What the likelihood says of a hidden node, against each of its rivals.

Those are process noise in its targets, terms in the measured nodes, and its own process noise.
"""

from collections.abc import Sequence

import numpy as np

from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.objectives import descend
from ...inference.optimiser import CLOSE
from ...inference.settings import NEGLIGIBLE_MISFIT
from ...problem import views
from ...problem.subproblem import Subproblem
from ...problem.unrolled import Force
from ...util.checks import TINY, Array
from ..default.candidates import DECISIVE
from ..default.maximise import FEW_TURNS, alternate
from .cluster import Cluster
from .settings import HEADS
from .sketch import Sketch, Tick
from .terms import LEAST_SHARE, by_chance, nodes_of, terms

MOSTLY = 0.5  # of a node's pull: terms that explain less are no rival
LOUDER = 10  # times the process noise of the quieter measured nodes, which any node may have
QUIETER = 0.25  # their share of the measured nodes


def _saved(sketch: Sketch, node: int, tick: Tick, forces: Sequence[Force] = ()) -> float:
    """The cost that the node saves its targets, against process noise and any forces in its place.

    On either side, an unknown costs the logarithm of the samples, as Schwarz asks.
    """
    targets = sketch.targets(node)
    own = Cluster(sketch, np.r_[node, targets], tick)
    other = Cluster(sketch.without(node), targets, tick, forces)
    fitted = own.iterate(sketch)
    rival = other.iterate(other.sketch)
    weak = other.nudged(rival, np.full(len(targets), WEAK_NUDGING), targets < 0)
    rival = rival.with_noise(np.fmax(rival.q, weak.q))
    unknowns = own.split.free.sum() - other.split.free.sum()
    saved = 0.0
    for heads in (HEADS, np.inf):  # what the first part decides, the rest only confirms
        fitted = fitted.moved(subproblem=_first(own, heads))
        rival = rival.moved(subproblem=_first(other, heads))
        fitted = alternate(fitted, FEW_TURNS, own.by_variable, False)
        rival = alternate(rival, FEW_TURNS, other.by_node, False)
        rival = alternate(rival, FEW_TURNS, other.by_variable, False)
        saved = rival.cost - fitted.cost - unknowns * np.log(fitted.subproblem.count)
        if saved > DECISIVE or fitted.subproblem is own.split:
            break
    return saved


def _first(cluster: Cluster, heads: float) -> Subproblem:
    return views.shortened(cluster.split, heads) if heads < np.inf else cluster.split


def is_worth_its_unknowns(sketch: Sketch, node: int, tick: Tick) -> bool:
    return _saved(sketch, node, tick) > 0


def stands_for_terms(sketch: Sketch, node: int, tick: Tick) -> Array:
    """The nodes in terms that would explain its targets as well as it does, if there are such."""
    problem = sketch.problem
    links = problem.links
    out = np.flatnonzero(sketch.active & (links.source == node) & problem.measured[links.target])
    pulls = Cluster(sketch, np.r_[node, sketch.targets(node)], tick).pulls(sketch, out)
    weights = sketch.values[problem.link_rows[out]]
    pulls = np.einsum("tkla,kl->kat", np.concatenate(pulls), weights)
    states = np.concatenate(sketch.states)
    spread = states[:, problem.measured].std(axis=0).mean(axis=0)
    squares = np.sum((pulls / (spread[:, None] + TINY)) ** 2, axis=-1)
    seams = np.cumsum([len(x) for x in sketch.states[:-1]], dtype=int)
    forces = []
    involved = []
    explained = 0.0
    for k, a in np.argwhere(squares > LEAST_SHARE * squares.sum()):
        target = links.target[out[k]]
        sources = np.setdiff1d(np.flatnonzero(problem.measured), target)
        found = terms(problem.model, states, target, sources, pulls[k, a])
        forces += [Force(target, a, np.split(term.series, seams)) for term in found]
        involved += found
        explained += np.sum((sum(term.series for term in found) / spread[a]) ** 2)
    mostly = explained > MOSTLY * squares.sum()
    # The terms were chosen from rough paths, so only a clear lead speaks for the node.
    rivalled = mostly and _saved(sketch, node, tick, forces) + by_chance(involved) < DECISIVE
    return nodes_of(involved if rivalled else [])


def strained(cluster: Cluster, iterate: Iterate, among: Array, quieter: float = QUIETER) -> Array:
    """Those `among` its nodes that need far more process noise than the quieter measured ones.

    Under enough of it, a node follows whatever its targets lack, and its equations say nothing.
    """
    sketch = cluster.sketch
    problem = sketch.problem
    n = len(problem.model.states)
    q = sketch.variances[:, :n].copy()
    q[cluster.nodes] = iterate.q.reshape(-1, n)
    scale = iterate.engine.scale.reshape(-1, n).max(axis=0)
    shares = np.max(q / scale**2, axis=1) * iterate.subproblem.scales.correlation_time
    usual = np.quantile(shares[problem.measured], quieter, method="lower")
    factors = max(LOUDER * usual, NEGLIGIBLE_MISFIT**2) / shares[cluster.nodes]
    estimated = iterate.free_variances[0, : iterate.q.size].reshape(-1, n).any(axis=1)
    loud = (factors < 1) & np.isin(cluster.nodes, among) & estimated
    if not loud.any():
        return cluster.nodes[loud]
    quiet = iterate.with_noise(iterate.q * np.repeat(np.where(loud, factors, 1), n))
    if quiet.failure():
        return cluster.nodes[loud]
    return cluster.nodes[loud & (descend(quiet, CLOSE, False).cost > iterate.cost + DECISIVE)]
