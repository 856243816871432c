"""One more hidden node of any kind, which a filter draws out of the targets that it disturbs.

The node gets strong process noise and its targets less than they needed alone, so the filter moves
it to wherever their samples want it. Meanwhile a prior keeps it like the measured nodes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ...inference.likelihood import Iterate
from ...inference.objectives import descend
from ...inference.optimiser import Stop
from ...inference.selection import link_size
from ...model.priors import Prior
from ...problem import views
from ...util.checks import TINY, Array
from ...util.lazy import lazy
from ...util.parallel import each
from ..default.candidates import tie
from ..default.maximise import alternate
from .cluster import Cluster
from .settings import HEADS, TURNS
from .sketch import Sketch, Tick


class Nudging(NamedTuple):
    node: float  # its process noise, in spreads squared per correlation time
    targets: float  # theirs, as a share of what they needed alone


# A wrong frequency needs strong noise; but that blurs a chaotic node, or throws it off its orbit.
NUDGINGS = Nudging(0.1, 0.3), Nudging(0.01, 1), Nudging(1, 0.3)
ROUNDS = 4  # of starts, each with every nudging and either sign of the links
LEADS = 3  # targets that a node is sought with; the others are found once its path is known
UNLIKE = 0.1  # of a parameter: by so much a node may differ even from nodes that are all alike
LINK_WIDTHS = 0.05, 0.5  # of the prior on the first link, which sets the node's scale at first
LOCKING = Stop(8, deviance=1)


@dataclass
class _Starts:
    cluster: Cluster
    slot: int
    links: Array  # from the slot into its targets, the most disturbed first
    missed: Array  # by node

    @property
    def sketch(self) -> Sketch:
        return self.cluster.sketch

    @lazy
    def _rows(self) -> Array:
        """Of the links, over (link, layer)."""
        return self.sketch.problem.link_rows[self.links]

    @lazy
    def _peers(self) -> Array:
        """The measured nodes of its kind, or else all of them."""
        problem = self.sketch.problem
        peers = problem.measured & (problem.kinds == problem.kinds[self.slot])
        return np.flatnonzero(peers if peers.any() else problem.measured)

    @lazy
    def _population(self) -> Array:
        """Their parameters, over (run, node, parameter)."""
        return self.sketch.values[self.sketch.problem.index.parameter[:, self._peers]]

    def _centre(self, guided: bool) -> Array:
        """The slot's parameters, over (run, parameter): the peers' mean, or as in any `start`."""
        problem = self.sketch.problem
        table = problem.coefficients[problem.index.parameter[:, self.slot]]
        return np.where(table.started & guided, table.guess, self._population.mean(axis=1))

    def _stand_in(self, rng: np.random.Generator, turn: int = 0) -> Sketch:
        """With the slot in a state of a peer; after the first turn, scattered as widely as they."""
        sketch = self.sketch.copy()
        peers = self._peers
        drawn = turn > 0
        mix = drawn * rng.standard_normal(len(peers)) / np.sqrt(len(peers))
        scatter = mix @ (self._population - self._population.mean(axis=1, keepdims=True))
        centre = self._centre(guided=turn % 2 == 0)
        sketch.values[sketch.problem.index.parameter[:, self.slot]] = centre + scatter
        liveliest = peers[sketch.states[0][:, peers].std(axis=0).prod(axis=1).argmax()]
        peer = rng.choice(peers) if drawn else liveliest
        for x in sketch.states:
            x[:, self.slot] = np.roll(x[:, peer], rng.integers(len(x)), axis=0)
        sketch.variances[self.slot] = sketch.variances[peer]
        return sketch

    @lazy
    def _by_effect(self) -> Array:
        """The weights at which a stand-in would disturb the targets as much as they are."""
        problem = self.sketch.problem
        sketch = self._stand_in(np.random.default_rng(0))
        pulls = self.cluster.pulls(sketch, self.links)
        scale = self.cluster.iterate(sketch).engine.scale.reshape(len(self.cluster.nodes), -1)
        targets = problem.links.target[self.links]
        scale = scale[np.searchsorted(self.cluster.nodes, targets), None]
        pull = np.max(np.concatenate(pulls).std(axis=0) / scale, axis=-1) * self._rows.shape[1]
        missed = np.where(problem.measured, self.missed, self.missed.max())[targets, None]
        time = self.cluster.whole.scales.correlation_time
        return 2 * missed / time / np.where(pull > 0, pull, np.inf)

    @lazy
    def _typical(self) -> Array:
        """By layer: a link between measured nodes, with its sign; or zero if there are none."""
        problem = self.sketch.problem
        links = problem.links
        among = problem.measured[links.source] & problem.measured[links.target] & self.sketch.active
        weights = self.sketch.values[problem.link_rows[among]]
        return np.array([np.copysign(link_size(w), w.sum()) for w in weights.T])

    def _weights(self, rng: np.random.Generator, turn: int, sign: int) -> Array:
        """Like the others' links and by their effect, in turn; later ones at random about those."""
        like_others = turn % 2 == 0 and self._typical.any()
        weights = sign * np.where(like_others, self._typical, self._by_effect)
        if turn > 1:
            weights = weights * rng.choice([-1, 1], (len(weights), 1)) * 2 ** rng.uniform(-1, 1)
        return weights

    def _allowed(self, weights: Array) -> Array:
        low, high = np.moveaxis(self.sketch.problem.coefficients.bounds[self._rows], -1, 0)
        weights = np.where((weights < low) | (weights > high), -weights, weights)
        return np.clip(weights, low, high)

    def _with_priors(self, iterate: Iterate, start: Sketch, width: float) -> Iterate:
        problem = self.sketch.problem
        weights = start.values[self._rows]
        centre = start.values[problem.index.parameter[:, self.slot]]
        spread = np.hypot(self._population.std(axis=1), UNLIKE * centre)
        rows = np.r_[problem.index.parameter[:, self.slot].ravel(), self._rows[0]]
        means = np.r_[centre.ravel(), weights[0]]
        widths = np.r_[spread.ravel(), width * np.abs(weights[0])]
        priors = {
            self.cluster.unrolled.rows[row]: Prior("norm", mean, own)
            for row, mean, own in zip(rows, means, widths, strict=True)
            if own > TINY and not problem.coefficients.prior[row]
        }
        table = iterate.subproblem.table.with_priors(priors)
        return iterate.moved(subproblem=replace(iterate.subproblem, table=table))

    def _nudged(self, iterate: Iterate, how: Nudging) -> Iterate:
        cluster = self.cluster
        new = cluster.nodes == self.slot
        shares = np.where(new, how.node, how.targets * self.missed[cluster.nodes] ** 2)
        return cluster.nudged(iterate, np.where(cluster.hidden & ~new, np.nan, shares), new)

    def _locked(self, sketch: Sketch, how: Nudging) -> Iterate:
        """On the head of the data."""
        iterate = self._nudged(self.cluster.iterate(sketch), how)
        iterate = iterate.moved(subproblem=views.shortened(iterate.subproblem))
        iterate = descend(self._with_priors(iterate, sketch, LINK_WIDTHS[0]), LOCKING, False)
        iterate = self._with_priors(iterate, sketch, LINK_WIDTHS[1])
        return alternate(iterate, TURNS, self.cluster.by_node, False)

    def drawn(self, number: int) -> Iterate:
        rng = np.random.default_rng(number)
        way, negative = divmod(number, 2)
        turn, nudging = divmod(way, len(NUDGINGS))
        sketch = self._stand_in(rng, turn)
        sketch.values[self._rows] = self._allowed(self._weights(rng, turn, (-1) ** negative))
        return self._locked(sketch, NUDGINGS[nudging])

    def mirrored(self, found: Iterate, how: Nudging) -> Iterate:
        """With the links' signs reversed. A node's mirror image can fit almost as well as it."""
        sketch = self._stand_in(np.random.default_rng(0))
        unrolled = self.cluster.unrolled
        sketch.values[unrolled.covered] = found.values[unrolled.rows[unrolled.covered]]
        sketch.values[self._rows] = self._allowed(-sketch.values[self._rows])
        return self._locked(sketch, how)

    def released(self, iterate: Iterate) -> Iterate:
        """On more of the data, and then without the priors."""
        longer = views.shortened(self.cluster.split, HEADS)
        table = iterate.subproblem.table
        for own in (replace(longer, table=table), longer.hold(np.flatnonzero(table.fixed))):
            iterate = alternate(iterate.moved(subproblem=own), TURNS, self.cluster.by_node, False)
        return iterate

    def rank(self, iterate: Iterate) -> float:
        """In a tie, links with the sign of the others win: a model's symmetry may leave it open."""
        weights = iterate.values[self.cluster.unrolled.rows[self._rows]].sum(axis=0)
        contrary = weights @ (self._typical if self._typical.any() else np.ones(len(weights))) < 0
        return iterate.cost + contrary * tie(iterate)

    def best(self, start: Callable[[Any], Iterate], items: Sequence[Any]) -> list[Iterate]:
        """The best of these starts, released; or none if they fail."""
        return self.survivors(self.released, self.survivors(start, items)[:1])

    def survivors(self, work: Callable[[Any], Iterate], items: Sequence[Any]) -> list[Iterate]:
        """Those that do not fail, the best first."""
        guarded = partial(self.sketch.problem.fallbacks.outcome, work)
        outcomes = each(guarded, items, self.cluster.net.stop)
        return sorted((o for o in outcomes if isinstance(o, Iterate)), key=attrgetter("cost"))


def _leads(sketch: Sketch, slot: int, missed: Array) -> Array:
    """The links from the slot into the most disturbed nodes."""
    links = sketch.problem.links
    out = np.flatnonzero((links.source == slot) & sketch.present[links.target])
    out = out[np.argsort(-missed[links.target[out]], kind="stable")]
    return out[:LEADS]


def additions(sketch: Sketch, slot: int, missed: Array, tick: Tick) -> Iterator[Sketch]:
    """With a node in the slot: after each round of starts, if that has found a better one."""
    links = sketch.problem.links
    out = _leads(sketch, slot, missed)
    if not len(out):
        return
    sketch = sketch.with_links(out)
    sketch.present[slot] = True
    cluster = Cluster(sketch, np.r_[slot, links.target[out]], tick)
    starts = _Starts(cluster, slot, out, missed)
    least = np.inf
    for numbers in np.arange(ROUNDS * 2 * len(NUDGINGS)).reshape(ROUNDS, -1).tolist():
        found = starts.best(starts.drawn, numbers)
        found += starts.best(partial(starts.mirrored, found[0]), NUDGINGS) if found else []
        for best in sorted(found, key=starts.rank)[:1]:
            if starts.rank(best) < least - tie(best):
                least = starts.rank(best)
                yield cluster.kept(best.moved(subproblem=cluster.split))
