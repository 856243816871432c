"""The finish of a fit with hidden nodes, by the filter."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...inference import selection
from ...inference.assembly import Assembly
from ...inference.estimate import Estimate
from ...inference.likelihood import Iterate
from ...inference.optimum import Block, Optimum
from ...inference.outliers import Sample, without
from ...inference.settings import NEGLIGIBLE_MISFIT
from ...problem.route import is_small
from ...util.checks import Array
from ..default import consensus
from ..default.candidates import Candidate, Outcome
from ..default.groups import Network
from ..default.maximise import FEW_TURNS, alternate, polish, single_shooting
from . import evidence, measured
from .cluster import Cluster
from .paths import along_paths
from .settings import CLEAR_PATTERN, ROOM
from .sketch import Sketch, Tick

MOST_WORK = 1.5e8  # of a pass: unknowns x times x states squared, which is about 0.2 s
MOST_TERMS = 64  # links that are written out: the time to compile grows faster than their number


def is_affordable(sketch: Sketch, nodes: Array) -> bool:
    problem = sketch.problem
    model = problem.model
    states = len(nodes) * len(model.states)
    links = problem.index.link[sketch.links_into(nodes)]
    unknowns = states + len(nodes) * len(model.parameters) + len(np.unique(links))
    work = unknowns * sum(len(run.times) for run in problem.experiments) * states**2
    return work < MOST_WORK and links.size <= MOST_TERMS


def _along_paths(cluster: Cluster) -> Iterate:
    """Each tie costs a pass a step, so those by node come last."""
    iterate = along_paths(cluster.held(cluster.sketch), cluster.by_variable)
    return along_paths(iterate, cluster.by_both, FEW_TURNS)


def _as_it_needs(cluster: Cluster, iterate: Iterate) -> Iterate:
    """Without process noise if it can do without, like a single system.

    Sources outside the cluster bring the errors of their paths, which only such noise takes up.
    """
    noisy = Candidate(iterate)
    deterministic = cluster.whole.noise.deterministic
    if not deterministic and (len(cluster.unrolled.outside) or noisy.needs_its_noise):
        return iterate
    trajectory = single_shooting(iterate.filtered(), cluster.whole)
    outcome = Outcome(noisy, Candidate(trajectory) if trajectory else None)
    return outcome.under_chaos().best.iterate


def _optimum(cluster: Cluster, iterate: Iterate) -> Optimum:
    """Derivatives through the filter's gains cost a pass for each unknown."""
    iterate = _as_it_needs(cluster, iterate)
    affordable = iterate.noisy and is_small(iterate.subproblem.problem)
    return polish(iterate, cluster.by_both) if affordable or iterate.exact else Optimum.at(iterate)


def _selected(optimum: Optimum, candidates: Array) -> selection.Selected:
    """With the links that are clearly absent at zero, for the others' sake."""
    iterate = optimum.iterate
    noise = np.zeros(len(optimum.information) - len(iterate.z))
    z = np.r_[iterate.z, noise]
    free = np.r_[iterate.subproblem.free, noise == 0]
    system = selection.System(z, optimum.information, 0 * z, free, candidates)
    if np.isinf(optimum.stderr).any() or not len(candidates):
        return selection.solve(system)
    sizes = np.array([selection.link_size(z[layer]) for layer in candidates.T])
    return selection.prune(system, sizes, selection.beyond_chance(len(candidates)))


class _Fitted(NamedTuple):
    cluster: Cluster
    optimum: Optimum
    block: Block
    strained: Array  # nodes


def _fitted(cluster: Cluster, results: Assembly) -> _Fitted:
    sketch = cluster.sketch
    iterate = sketch.problem.fallbacks.outcome(_along_paths, cluster)
    if isinstance(iterate, Exception):  # there are no paths near which they follow their equations
        iterate = alternate(cluster.iterate(sketch), FEW_TURNS, cluster.by_node, False)
        strained = cluster.nodes[cluster.hidden]
    else:
        near = np.concatenate([sketch.found, *map(sketch.targets, sketch.found)])
        strained = evidence.strained(cluster, iterate, near if len(near) else cluster.nodes)
    optimum = Optimum.at(iterate) if len(strained) else _optimum(cluster, iterate)
    links = cluster.unrolled.part.links
    by_link = cluster.unrolled.rows[sketch.problem.link_rows[links]]
    candidates, which = np.unique(by_link, axis=0, return_inverse=True)
    selected = _selected(optimum, candidates)
    results.layer_correlation[links] = selected.correlation[which]
    block = optimum.block(None if np.isinf(optimum.stderr).any() else selected)
    _close(cluster, optimum, block, results)
    return _Fitted(cluster, optimum, block, strained)


def _close(cluster: Cluster, optimum: Optimum, block: Block, results: Assembly) -> None:
    def refit(suspects: list[Sample]) -> Iterate:
        return alternate(without(optimum.iterate, suspects), FEW_TURNS, cluster.by_variable, False)

    single = cluster.net.results
    single.close(cluster.whole, optimum, block, refit, cluster.unrolled.nodes)
    results.adopt(single, cluster.unrolled)
    results.variances[cluster.sketch.found, len(results.problem.model.states) :] = np.nan


def _agree(net: Network, clusters: list[_Fitted]) -> None:
    """Close all again at the pooled values of what clusters and single nodes have in common."""
    results = net.results
    rows = np.concatenate([closed.block.rows for closed in results.groups.values()])
    common = np.bincount(rows, minlength=len(net.others)) > 1
    if not common.any():
        return
    values = results.pooled()[0]
    single = [group for group in net.groups if tuple(group.nodes) in results.groups]
    consensus.hold(net, partial(measured.sweep, net), common, single)
    for cluster, optimum, block, _ in clusters:
        unrolled = cluster.unrolled
        own = np.intersect1d(unrolled.covered, np.flatnonzero(common))
        iterate = consensus.held(optimum.iterate, unrolled.rows[own], values[own])
        _close(cluster, Optimum.at(iterate), block._replace(values=iterate.values), results)


def finish(sketch: Sketch, tick: Tick) -> Estimate:
    problem = sketch.problem
    links = problem.links
    steps = [(problem.coefficients.guess, np.nan), (sketch.values, np.nan)]
    every = np.flatnonzero(sketch.present)
    sketch, net = measured.refitted(sketch, tick)
    whole = sketch.with_links(sketch.present[links.target] & sketch.present[links.source])
    if is_affordable(whole, every):
        results = Assembly(problem)
        clusters = [_fitted(Cluster(whole, every, tick, room=ROOM), results)]
    else:
        sketch = sketch.with_sources()
        results = net.results
        parts = (Cluster(sketch, nodes, tick, room=ROOM) for nodes in sketch.clusters())
        clusters = [_fitted(cluster, results) for cluster in parts]
        _agree(net, clusters)
    strained = [own.strained for own in clusters]
    found = results.estimate(steps)
    # Where a node was sought in vain, any misfit may be its trace.
    clear = CLEAR_PATTERN * sketch.present.all()
    traces = [
        i for i, s in found.scores.items() if s.pattern > clear and s.misfit > NEGLIGIBLE_MISFIT
    ]
    found.events["missing_node"] = np.unique(np.concatenate([traces, *strained])).astype(int)
    return found
