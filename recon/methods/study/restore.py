"""From what a fit reports back to its optimum, in the same way before saving and after loading."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...inference.estimate import Estimate
from ...inference.filtering import Filter, MultipleShooting
from ...inference.likelihood import Iterate
from ...inference.objectives import NEAR_ZERO, restricted_likelihood
from ...inference.optimum import Optimum
from ...inference.selection import beyond_chance, is_absent
from ...inference.shooting import Shooting
from ...problem import views
from ...problem.problem import Problem
from ...problem.route import is_boxed
from ...problem.subproblem import Subproblem
from ...problem.unrolled import Unrolled
from ...util.checks import Array
from ...util.lazy import lazy
from ..default.groups import Network
from ..default.joint import Shrinkage
from ..default.maximise import held_to, is_chaotic, sharpened
from ..default.multistart import FINE
from ..default.profile import refitted
from ..default.start import TOLERANCE, sizes_along
from ..hidden.cluster import Cluster
from ..hidden.settings import ROOM
from ..hidden.sketch import Sketch, Tick

FORESIGHTS = 2  # a fit does not keep them, and the second rests on the sources' first


def _on(subproblem: Subproblem, found: Estimate) -> tuple[Iterate, list[Array]]:
    """With the filter as its engine; and its paths."""
    assert found.variances is not None
    paths = []
    for s in subproblem.segments:
        rows = np.searchsorted(subproblem.problem.experiments[s.experiment].times, s.times)
        paths.append(found.states[s.experiment][rows, s.node])
    values = found.values[subproblem.rows]
    z = np.concatenate([values, *(x[0] for x in paths)])
    engine = Filter(sizes_along(subproblem, paths, np.ones(subproblem.n)), TOLERANCE)
    iterate = Iterate(subproblem, z, found.variances[subproblem.nodes], engine, values)
    least = iterate.least_variances[subproblem.n :]
    return iterate.with_noise(r=np.maximum(iterate.r, least)), paths


def _restored(whole: Subproblem, found: Estimate, engine: str | None) -> Iterate:
    """A file that names no `engine` gets the one that a fit would end with."""
    iterate, _ = _on(whole, found)
    if not engine and not iterate.noisy:
        boxed = Shooting.name if is_boxed(whole.problem) else None
        engine = MultipleShooting.name if is_chaotic(iterate) else boxed
    if engine == Shooting.name:
        scale = iterate.engine.scale
        peaks = np.tile(scale, (len(whole.segments), 1))
        return iterate.moved(engine=Shooting(scale, FINE, peaks=peaks))
    if engine == MultipleShooting.name or iterate.noisy:
        iterate, paths = _on(views.split_at_gaps(whole), found)
        if engine == MultipleShooting.name:
            iterate = iterate.filtered(paths) if iterate.noisy else held_to(iterate, paths)
    return sharpened(iterate)


@dataclass(eq=False)
class Piece:
    """Nodes of a fit that share an engine: as they are, or `unrolled` into one system."""

    whole: Subproblem
    found: Estimate  # of the fit's problem, by its clock
    unrolled: Unrolled | None = None
    engine: str | None = None

    @property
    def nodes(self) -> Array:
        return self.unrolled.part.nodes if self.unrolled else np.array(self.whole.nodes)

    @lazy
    def places(self) -> Array:
        """By coefficient of the fit: its place in z, or -1."""
        if self.unrolled:
            return self.unrolled.rows
        places = np.full(len(self.found.values), -1)
        places[self.whole.rows] = np.arange(len(self.whole.rows))
        return places

    def channels(self, node: int) -> tuple[int, Array]:
        """What stands here for a node of the fit: a node, and its states and outputs."""
        if self.unrolled:
            return 0, self.unrolled.channels[np.searchsorted(self.nodes, node)]
        return node, np.arange(len(self.whole.measured))

    def by_node(self, variances: Array) -> Array:
        """An iterate's, over the fit's (node, variance)."""
        return variances[0, self.unrolled.variances] if self.unrolled else variances

    @lazy
    def own(self) -> Estimate:
        """The estimate, in the terms of the `whole`."""
        found = self.found
        unrolled = self.unrolled
        if not unrolled:
            return found
        assert found.variances is not None
        values = np.zeros(len(unrolled.problem.coefficients))
        values[unrolled.rows[unrolled.covered]] = found.values[unrolled.covered]
        variances = np.zeros((1, unrolled.variances.size))
        variances[0, unrolled.variances] = found.variances[self.nodes]
        states = [x[:, self.nodes].reshape(len(x), 1, -1) for x in found.states]
        return replace(found, values=values, states=states, variances=variances)

    @lazy
    def iterate(self) -> Iterate:
        """At the reported values."""
        return _restored(self.whole, self.own, self.engine)

    @lazy
    def refit(self) -> tuple[Optimum, float]:
        """With what a fit does not report, such as the pushes, fitted again; and its cost."""
        best = self.iterate
        if pushes := [push.ravel() for push in self.unrolled.pushes] if self.unrolled else []:
            best = Shrinkage(np.zeros((0, 1), int), pushes).applied(best)
        best, cost = refitted(best)
        # Steps are in proportion to a guess, so a value that has all but vanished must have none.
        vanished = np.abs(best.values) < NEAR_ZERO * Optimum.at(best).scale[: len(best.values)]
        vanished &= best.values**2 * best.normal[0].diagonal()[: len(vanished)] < 1
        best = best.moved(guess=np.where(vanished, 0, self.own.values[best.subproblem.rows]))
        model = restricted_likelihood(best, exact=True) if best.noisy else best.normal
        return Optimum(best, model[0]), cost

    def forget(self) -> None:
        """Its passes, which are too large to keep for every node."""
        for name in ("iterate", "refit"):
            vars(self).pop(name, None)


def is_conditional(problem: Problem, found: Estimate) -> bool:
    """Whether any node's likelihood takes the paths of its sources as known."""
    whole = found.joint or (not problem.measured.all() and len(found.engines) == 1)
    return bool(len(problem.links.source)) and not (whole and all(found.engines))


def _in_use(net: Network, found: Estimate) -> Array:
    """By link: whether it is not clearly absent. The others stay at zero."""
    assert found.stderr is not None
    links = net.problem.links
    rows = net.problem.link_rows
    clear = beyond_chance(np.diff(links.first).max())
    absent = is_absent(found.values[rows], found.stderr[rows], net.link_size, clear)
    return ~absent.all(axis=1) & net.present[links.source] & net.present[links.target]


def _clusters(net: Network, found: Estimate, used: Array) -> Iterator[Piece]:
    """The hidden nodes with their targets; or with all others, if the fit had them so."""
    problem = net.problem
    assert found.variances is not None
    sketch = Sketch(problem, found.values, found.states, found.variances, net.present, used)
    every = [np.flatnonzero(net.present)]
    for nodes in sketch.clusters() if is_conditional(problem, found) else every:
        cluster = Cluster(sketch, nodes, net.tick, room=ROOM)
        yield Piece(cluster.whole, found, cluster.unrolled)


def pieces(problem: Problem, found: Estimate, tick: Tick, grouped: bool = True) -> list[Piece]:
    """In order of their nodes. Unless they are `grouped`, each has a copy of what they share."""
    hidden = not problem.measured.all()
    if found.joint and not hidden:
        unrolled = Unrolled(problem)
        net = Network(unrolled.problem)
        net.tick = tick
        return [Piece(net.only, found, unrolled, found.engines[0])]
    present = np.isfinite(found.states[0][0].sum(axis=1))
    net = Network(problem, grouped and not hidden, present)
    net.tick = tick
    used = np.zeros(0, bool)
    if len(problem.links.source):
        net.states = [np.nan_to_num(x) for x in found.states]
        net.publish(found.values)
        used = _in_use(net, found)
    clusters = [*_clusters(net, found, used)] if hidden else []
    clustered = [node for cluster in clusters for node in cluster.nodes]
    groups = [group for group in net.groups if group.nodes[0] not in clustered]

    def alone() -> list[Piece]:
        return [Piece(net.subproblem(g, g.links[used[g.links]]), found) for g in groups]

    for _ in range(FORESIGHTS * used.any()):
        for piece in alone():
            if (iterate := _on(views.split_at_gaps(piece.whole), found)[0]).noisy:
                net.results.follow(piece.whole, iterate)
            tick()
        net.publish(found.values)
    every = sorted(clusters + alone(), key=lambda piece: piece.nodes[0])
    for piece, engine in zip(every, found.engines, strict=False):
        piece.engine = engine if len(every) == len(found.engines) else None
    return every
