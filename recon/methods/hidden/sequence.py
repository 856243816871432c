"""The filter's search: hidden nodes are added one by one, where the others are most disturbed."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...problem.problem import Problem
from ...util.checks import Array
from ..default.candidates import DECISIVE
from ..default.maximise import FEW_TURNS, alternate
from . import drive, evidence, measured
from .addition import additions
from .cluster import Cluster
from .paths import along_paths, annealed
from .settings import MOST_FOUND, TURNS
from .sketch import Sketch, Tick

FROM_A_START = 1e-3  # process noise that keeps a filter on the data, and near values that are right


class _Settled(NamedTuple):
    sketch: Sketch
    follows: bool  # whether the new node follows its equations
    suffices: bool  # and its targets theirs


@dataclass
class Sequence:
    sketch: Sketch
    missed: Array  # by node: how much it is disturbed
    tick: Tick
    loadings: Array | None = None  # of a common drive, if there is a trace of one
    strained: set[int] = field(default_factory=set)  # nodes whose noise does their equations' work
    rivalled: dict[int, Array] = field(default_factory=dict)  # by terms in these measured nodes

    @classmethod
    def of(cls, problem: Problem, tick: Tick) -> "Sequence":
        """The search sets the process noise as it needs, whatever is given of it."""
        noise = replace(problem.noise, process=np.nan * problem.noise.process)
        sketch, net = measured.alone(replace(problem, noise=noise), tick)
        missed = measured.disturbances(net)
        return cls(sketch, missed, tick, drive.lead(net, missed))

    def started(self) -> Sketch | None:
        """From the user's `start`, if that gives links from hidden nodes."""
        problem = self.sketch.problem
        links = problem.links
        table = problem.coefficients
        given = (table.started & (table.guess != 0))[problem.link_rows].any(axis=1)
        present = problem.measured | np.isin(np.arange(links.nodes), links.source[given])
        if (present == problem.measured).all():
            return None
        sketch = self.sketch.with_links(given & present[links.target])
        sketch.present = present
        rows = problem.index.parameter
        usual = sketch.values[rows[:, problem.measured]].mean(axis=1, keepdims=True)
        sketch.values[rows[:, sketch.found]] = usual
        sketch.values = np.where(table.started, table.guess, sketch.values)
        peer = problem.measured.argmax()
        sketch.variances[sketch.found] = sketch.variances[peer]
        first = problem.unknowns[problem.index.initial[:, sketch.found]]
        for x, guess in zip(sketch.states, first.guess, strict=True):
            x[:, sketch.found] = x[:, [peer]]
            x[0, sketch.found] = np.where(np.isnan(guess), x[0, sketch.found], guess)
        for nodes in sketch.clusters():
            cluster = Cluster(sketch, nodes, self.tick)
            shares = np.where(cluster.hidden, FROM_A_START, self.missed[nodes] ** 2)
            unplaced = cluster.hidden & (not first.started.all())
            iterate = cluster.nudged(cluster.iterate(sketch), shares, unplaced)
            sketch = cluster.kept(alternate(iterate, TURNS, cluster.by_node, False))
        return sketch

    def _with_all_links(self, sketch: Sketch, slot: int) -> _Settled:
        sketch = measured.refitted(sketch, self.tick)[0].with_sources()
        cluster = Cluster(sketch, sketch.cluster_of(slot), self.tick)
        rough = alternate(cluster.iterate(sketch), TURNS, cluster.by_variable, False)
        own = cluster.nodes == slot
        iterate = annealed(rough, np.repeat(own, len(sketch.problem.model.states)), cluster.limits)
        iterate = along_paths(iterate, cluster.by_node, FEW_TURNS)
        if iterate.cost > rough.cost + DECISIVE:
            raise ArithmeticError("no trajectory lies near the path")
        follows = not len(evidence.strained(cluster, iterate, np.array([slot])))
        suffices = follows and not len(evidence.strained(cluster, iterate, sketch.targets(slot), 0))
        sketch = cluster.kept(iterate)
        # A later search must keep up with this node without its path.
        sketch.variances[slot] = rough.variances[0, cluster.unrolled.variances[own]]
        return _Settled(sketch, follows, suffices)

    def _settled(self, sketch: Sketch, slot: int) -> _Settled:
        """With all the new node's targets and sources, if that fit comes to rest."""
        outcome = sketch.problem.fallbacks.outcome(self._with_all_links, sketch, slot)
        return _Settled(sketch, False, False) if isinstance(outcome, Exception) else outcome

    def _sought(
        self, sketch: Sketch, slot: int, needed: bool, last: bool = True
    ) -> _Settled | None:
        """The first node that follows its equations, or else the best. The `last` must suffice."""
        found = None
        for added in additions(sketch, slot, self.missed, self.tick):
            if found or evidence.is_worth_its_unknowns(added, slot, self.tick):
                settled = self._settled(added, slot)
                found = found if found and found.follows > settled.follows else settled
            if (found.suffices if last else found.follows) if found else not needed:
                break
        return found

    def _keep(self, slot: int, found: _Settled) -> None:
        self.sketch = found.sketch
        self.strained = self.strained - {slot} if found.follows else self.strained | {slot}

    def _measure(self, sketch: Sketch) -> Sketch:
        sketch, net = measured.refitted(sketch, self.tick)
        self.missed = measured.disturbances(net)
        return sketch

    def fill(self) -> None:
        """The problem's hidden nodes. One that acts only on another waits for that one."""
        problem = self.sketch.problem
        empty = np.flatnonzero(~problem.measured).tolist()
        while empty:
            leads = (self.missed + 1) * self.sketch.present * problem.links.allowed.T
            empty.remove(slot := max(empty, key=lambda slot: leads[slot].max()))
            if found := self._sought(self.sketch, slot, True, not empty):
                self._keep(slot, found)
                self.sketch = self._measure(self.sketch) if empty else self.sketch

    def extend(self) -> None:
        """As many more as the likelihood speaks for."""
        for _ in range(min(self.sketch.problem.links.nodes, MOST_FOUND)):
            sketch = self._measure(self.sketch) if len(self.sketch.found) else self.sketch
            slot = sketch.problem.links.nodes
            roomy = sketch.rearranged(sketch.problem.with_hidden_nodes(1), np.arange(slot))
            self.missed = np.r_[self.missed, 0]
            if not (found := self._sought(roomy, slot, False)):
                return
            self._keep(slot, found)
            if len(involved := evidence.stands_for_terms(self.sketch, slot, self.tick)):
                self.rivalled[slot] = involved
            if len({*self.strained, *self.rivalled}) > 1:  # two may hinder each other; more patch
                return

    def in_terms(self) -> Array:
        """The nodes in missing terms. Terms that rivalled a node may not, once others are found."""
        for slot, involved in self.rivalled.items():
            last = slot == self.sketch.found[-1]
            if last or len(evidence.stands_for_terms(self.sketch, slot, self.tick)):
                return involved
        return np.zeros(0, int)

    def reconsider(self) -> None:
        """A node that was sought before the others had their disturbance to bear too."""
        nodes = self.sketch.found
        if len(nodes) <= 1 or nodes[-1] in self.rivalled:
            return
        for slot in sorted(self.strained):
            found = self._settled(self.sketch, slot)
            if not found.follows:
                found = self._sought(self._measure(self.sketch.without(slot)), slot, True) or found
            if found.follows:
                self._keep(slot, found)
