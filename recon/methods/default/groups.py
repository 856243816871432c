"""A problem as groups of nodes, each fitted alone and driven by its sources' latest paths.

Nodes that share parameters are one group, and so are a few nodes with symmetric links. Past a size,
each node first has copies, with its share of any prior; `consensus.py` then joins them.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from operator import attrgetter
from threading import Event, Lock

import numpy as np

from ...inference import foresight
from ...inference.assembly import Assembly
from ...inference.engine import Engine
from ...inference.likelihood import Iterate
from ...inference.repeats import without_repeats
from ...inference.scoring import Terms
from ...inference.selection import link_size
from ...problem import views
from ...problem.paths import Paths, compact
from ...problem.problem import Problem
from ...problem.route import is_short
from ...problem.segment import Segment
from ...problem.subproblem import DataScales, Subproblem, data_scales
from ...problem.unknowns import NOISE
from ...util.checks import Array
from ...util.signals import bridged

# Nodes that share coefficients end as one group, up to this many unknowns. Beyond it, each node has
# its own copies, until all are held at their mean by precision.
MOST_GROUPED_UNKNOWNS = 1500
SCREENED_FROM = 10  # candidates; fewer are cheaper to fit than to choose among
RECENT = 16  # groups that keep their segments, which are several times as large as their samples


@dataclass(eq=False)
class Group:
    """Nodes that are fitted together, and where their fit stands."""

    nodes: Array
    links: Array  # all its candidates
    active: Array  # those that its subproblems have; the others are zero
    rows: Array  # of all its coefficients in the problem's table, sorted
    values: Array
    segments: list[Segment] = field(default_factory=list)  # a cache of `Network.segments`
    scales: DataScales | None = None
    starts: Array = field(init=False)  # the initial states of its segments
    variances: Array = field(init=False)
    engine: Engine = field(init=False)
    cost: float = np.nan  # per sample
    white: bool = True  # whether its innovations were, when it was last closed

    @property
    def screens(self) -> bool:
        """Whether only the candidates that stand out are active."""
        return len(self.nodes) == 1 and len(self.links) > SCREENED_FROM

    def keep(self, iterate: Iterate) -> None:
        self.values[np.searchsorted(self.rows, iterate.subproblem.rows)] = iterate.values
        self.starts = iterate.subproblem.starts(iterate.z)
        self.variances = iterate.variances
        self.engine = iterate.filtered().engine


class Network:
    """The groups, the paths of the states that the coupling reads, and the results so far."""

    def __init__(
        self, problem: Problem, grouped: bool | None = None, present: Array | None = None
    ) -> None:
        """Whether nodes that share coefficients are `grouped` follows by default from the size.

        If some nodes are `present`, only they are sources, and only the measured ones have groups.
        """
        self.problem = problem
        self.present = np.ones(problem.links.nodes, bool) if present is None else present
        self.others = problem.coefficients.guess  # the values of coefficients that are in no group
        self.table = problem.unknowns
        self.results = Assembly(problem)
        self.stop = Event()
        self.listener: Callable[[Iterate], None] | None = None  # hears of every step
        self.tick: Callable[[], object] = bool  # and this of every trial too
        self.sources: list[Paths] = []  # by experiment
        self.foreseen: set[tuple[int, int]] = set()  # the runs and nodes whose foresight is known
        self._recent: deque[Group] = deque()
        self._values = self.others  # as published
        self._terms: list[Terms] = []
        self._lock = Lock()
        self.link_size = np.zeros(1)
        self.short = is_short(problem)
        code = problem.model._compiled
        self.read = code.source_states
        self.borrowed = problem.index.parameter[..., code.source_parameters]
        if grouped is None:
            grouped = int(np.sum(self.table.kind != NOISE)) <= MOST_GROUPED_UNKNOWNS
        nodes = np.flatnonzero(problem.measured | (present is None))
        tied = problem.symmetric and len(nodes) <= SCREENED_FROM  # more are screened one by one
        together = grouped and (problem.model.shared or self.borrowed.size or tied)
        self.groups = [*map(self._group, nodes[None] if together else nodes[:, None])]
        self._share_priors()
        if len(self.groups) > 1:  # made now, or threads could each make their own
            _ = self.results.series, self.results.own_noise

    def _share_priors(self) -> None:
        """Each counts once, however many groups have a copy of its row."""
        table = self.table = self.problem.unknowns
        if self.problem.model.priors:
            copies = self.copies
            priors = {j: p for j, p in enumerate(table.prior) if p and copies[j] > 1}
            shares = {j: replace(prior, power=1 / copies[j]) for j, prior in priors.items()}
            self.table = table.with_priors(shares)

    @property
    def copies(self) -> Array:
        """By coefficient: how many groups have it."""
        return np.bincount(
            np.concatenate([g.rows for g in self.groups]), minlength=len(self.others)
        )

    def merge(self, links: Array) -> Group:
        """All groups become one, with these links as its only candidates."""
        groups = self.groups
        values = self.values
        merged = self._group(np.concatenate([group.nodes for group in groups]), links)
        merged.values = values[merged.rows]
        merged.segments = [segment for group in groups for segment in self.segments(group)]
        merged.scales = data_scales(merged.segments)
        merged.starts = np.concatenate([group.starts for group in groups])
        merged.variances = np.concatenate([group.variances for group in groups])
        merged.engine = min((group.engine for group in groups), key=attrgetter("tolerance"))
        self.groups = [merged]
        self._share_priors()
        return merged

    def _group(self, nodes: Array, links: Array | None = None) -> Group:
        if links is None:
            first = self.problem.links.first
            links = np.concatenate([np.arange(first[i], first[i + 1]) for i in nodes])
            links = links[self.present[self.problem.links.source[links]]]
        runs = range(len(self.problem.experiments))
        rows = np.unique(np.concatenate([self._rows(k, i, links) for i in nodes for k in runs]))
        return Group(nodes, links, links, rows, self.table.guess[rows])

    @property
    def states(self) -> list[Array]:
        """By experiment: the latest, whether or not they have been published."""
        return self.results.series.states

    @states.setter
    def states(self, states: list[Array]) -> None:
        self.results.series = self.results.series._replace(states=states)

    def take_data(self) -> None:
        """As the states, until a group follows its own."""
        for run, states in zip(self.problem.experiments, self.states, strict=True):
            for node, a in np.argwhere(run.counts[:, : states.shape[-1]]):
                states[:, node, a] = bridged(run.times, run.series[a][:, node])

    @property
    def values(self) -> Array:
        """Of the coefficients: the plain means of the groups' copies."""
        rows = np.concatenate([group.rows for group in self.groups])
        values = np.concatenate([group.values for group in self.groups])
        copies = self.copies
        total = np.bincount(rows, values, len(self.others))
        return np.divide(total, copies, out=self.others.copy(), where=copies > 0)

    @property
    def cost(self) -> float:
        return float(np.mean([group.cost for group in self.groups]))

    def publish(self, values: Array) -> None:
        """Let the latest `states` drive the nodes. Until then, the order of work cannot matter."""
        weights = values[self.problem.index.link].reshape(-1, self.problem.model._compiled.layers)
        self.link_size = np.array([link_size(layer) for layer in weights.T])
        self._values = values
        self._terms = []
        self.publish_paths(range(self.problem.links.nodes))

    def publish_paths(self, nodes: Iterable[int]) -> None:
        """Only of these nodes. The `terms`, which only score candidates, stay as they were."""
        shape = self.problem.links.nodes, len(self.read)
        runs = self.problem.experiments
        self.sources = self.sources or [Paths.blank(*shape, len(run.times)) for run in runs]
        for node, k in product(nodes, range(len(runs) * bool(self.read))):
            x = self.states[k][:, node].T[self.read]
            known = self.results.foresight.pop((k, node), None)
            if known:
                self.foreseen.add((k, node))
            elif (k, node) not in self.foreseen:
                known = compact(foresight.interpolated(runs[k].times, x))
            self.sources[k].set(node, x, known)

    def withdraw(self) -> None:
        """Free the published paths, once no node is to be filtered again."""
        self.sources = []
        self._terms = []
        self.foreseen.clear()

    def publish_data(self) -> bool:
        """Let the samples drive the nodes before any has a path; False if they cannot."""
        self.take_data()
        runs = self.problem.experiments
        if not all(run.counts[self.present][:, self.read].all() for run in runs):
            return False
        for k, node in product(
            range(len(runs) * bool(self.read)), np.flatnonzero(self.present).tolist()
        ):
            x = self.states[k][:, node].T[self.read]
            self.results.foresight[k, node] = compact(foresight.of_samples(runs[k].times, x))
        self.publish(0 * self.others)
        return True

    def terms(self) -> list[Terms]:
        """Of the sources as published, by experiment. The first thread to ask computes them."""
        with self._lock:
            nodes = np.flatnonzero(self.present)
            runs = enumerate(self.sources)
            own = (Terms.of(self.problem, k, paths, self._values, nodes) for k, paths in runs)
            self._terms = self._terms or [*own]
            return self._terms

    def candidate(self, links: Array) -> Array:
        """By link: which of these candidates it is. A symmetric pair may be one."""
        rows = self.problem.index.link[links]
        return np.unique(rows if rows.ndim == 1 else rows[:, 0], return_inverse=True)[1]

    def into(self, node: int, links: Array) -> Array:
        return links[self.problem.links.target[links] == node]

    def _rows(self, experiment: int, node: int, links: Array) -> Array:
        index = self.problem.index
        links = self.into(node, links)
        borrowed = self.borrowed[experiment, self.problem.links.source[links]].T.ravel()
        own = index.parameter[experiment, node]
        return np.concatenate([own, index.link[links].ravel(), borrowed])

    def segments(self, group: Group) -> list[Segment]:
        """By node and experiment, without links. Only a few groups keep theirs."""
        if segments := group.segments:
            return segments
        places = product(group.nodes.tolist(), range(len(self.problem.experiments)))
        segments = [
            without_repeats(self.problem, Segment.of(self.problem, k, i)) for i, k in places
        ]
        group.segments = segments
        self._recent.append(group)
        if len(self._recent) > RECENT:
            self._recent.popleft().segments = []
        return segments

    def subproblem(self, group: Group, links: Array, times: int | None = None) -> Subproblem:
        """With only these links, and so many times."""
        problem = self.problem
        group.scales = group.scales or data_scales(self.segments(group))
        segments = []
        for segment in self.segments(group):
            k = segment.experiment
            if len(problem.links.source):
                sources = problem.links.source[self.into(segment.node, links)]
                paths = self.sources[k].of(sources) if len(sources) else None
                segment = segment.linked(self._rows(k, segment.node, links), paths)
            segments.append(segment.cut(slice(times)) if times else segment)
        return Subproblem(problem, self.table, segments, group.scales, self._hear)

    @property
    def only(self) -> Subproblem:
        """The whole of a single system."""
        (group,) = self.groups
        return self.subproblem(group, group.links)

    def iterate(
        self, group: Group, links: Array, times: int | None = None
    ) -> tuple[Subproblem, Iterate]:
        """With only these links: the group's subproblem, and where it stands, split at gaps."""
        unbroken = len(group.starts) == len(group.nodes) * len(self.problem.experiments)
        whole = self.subproblem(group, links, times if unbroken else None)
        split = views.split_at_gaps(whole)
        z = np.r_[group.values[np.searchsorted(group.rows, split.rows)], group.starts.ravel()]
        return whole, Iterate(split, z, group.variances, group.engine)

    def _hear(self, iterate: Iterate | None) -> None:
        if self.stop.is_set():
            raise KeyboardInterrupt
        self.tick()
        if self.listener and iterate:
            self.listener(iterate)
