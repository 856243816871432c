"""A problem as groups of nodes, each fitted alone and driven by its sources' latest paths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from operator import attrgetter
from threading import Event

import numpy as np

from ...inference import foresight
from ...inference.assembly import Assembly
from ...inference.engine import Engine
from ...inference.likelihood import Iterate
from ...inference.repeats import without_repeats
from ...inference.selection import link_size
from ...inference.series import series
from ...problem import views
from ...problem.problem import Problem
from ...problem.route import is_short
from ...problem.segment import Segment
from ...problem.subproblem import DataScales, Subproblem, data_scales
from ...problem.unknowns import NOISE
from ...util.checks import Array
from ...util.lazy import lazy
from ...util.signals import bridged

# Nodes that share coefficients end as one group, up to this many unknowns. Beyond it, each node has
# its own copies, until all are held at their mean by precision.
MOST_GROUPED_UNKNOWNS = 1500
SCREENED_FROM = 10  # candidates; fewer are cheaper to fit than to choose among


@dataclass(eq=False)
class Group:
    """Nodes that are fitted together, and where their fit stands."""

    nodes: Array
    links: Array  # all its candidates
    active: Array  # those that its subproblems have; the others are zero
    rows: Array  # of all its coefficients in the problem's table, sorted
    values: Array
    segments: list[Segment] = field(default_factory=list)  # by node and experiment, without links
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
        self.sources: list[Array] = []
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
        merged.segments = [segment for group in groups for segment in group.segments]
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

    @lazy
    def states(self) -> list[Array]:
        """By experiment: the data, until a group follows its states."""
        n = len(self.problem.model.states)
        return [bridged(e.times, e.values[..., :n]) for e in self.problem.experiments]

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
        self.sources = []
        runs = zip(self.problem.experiments, self.states, self.results.foresight, strict=True)
        for run, states, known in runs:
            x = states[:, :, self.read].transpose(0, 2, 1)
            self.sources.append(foresight.steps(run.times, x, known))

    def publish_data(self) -> None:
        """Let the samples drive the nodes, before any has a path."""
        runs = zip(self.problem.experiments, self.states, self.results.foresight, strict=True)
        for run, states, known in runs:
            for (place, a), node in product(enumerate(self.read), range(states.shape[1])):
                known[:, foresight.END, place, node] = -foresight.surprises(
                    run.times, states[:, node, a]
                )
        self.publish(0 * self.others)

    def candidate(self, group: Group) -> Array:
        """By link: which of the group's candidates it is. A symmetric pair may be one."""
        rows = self.problem.index.link[group.links]
        return np.unique(rows if rows.ndim == 1 else rows[:, 0], return_inverse=True)[1]

    def into(self, node: int, links: Array) -> Array:
        return links[self.problem.links.target[links] == node]

    def _rows(self, experiment: int, node: int, links: Array) -> Array:
        index = self.problem.index
        links = self.into(node, links)
        borrowed = self.borrowed[experiment, self.problem.links.source[links]].T.ravel()
        own = index.parameter[experiment, node]
        return np.concatenate([own, index.link[links].ravel(), borrowed])

    def subproblem(self, group: Group, links: Array, times: int | None = None) -> Subproblem:
        """With only these links, and so many times."""
        problem = self.problem
        group.segments = group.segments or [
            without_repeats(problem, Segment.of(problem, k, i))
            for i in group.nodes.tolist()
            for k in range(len(problem.experiments))
        ]
        group.scales = group.scales or data_scales(group.segments)
        segments = []
        for segment in group.segments:
            segment = segment if times is None else segment.cut(slice(times))
            if len(sources := problem.links.source[self.into(segment.node, links)]):
                paths = self.sources[segment.experiment][:times].take(sources, axis=-1)
                segment = segment.linked(self._rows(segment.experiment, segment.node, links), paths)
            segments.append(segment)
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
        unbroken = len(group.starts) == len(group.segments)
        whole = self.subproblem(group, links, times if unbroken else None)
        split = views.split_at_gaps(whole)
        z = np.r_[group.values[np.searchsorted(group.rows, split.rows)], group.starts.ravel()]
        return whole, Iterate(split, z, group.variances, group.engine)

    def follow(self, whole: Subproblem, iterate: Iterate) -> None:
        """Take a group's states from the smoother."""
        for experiment, node, found in series(whole, iterate):
            self.states[experiment][:, node] = found.states
            self.results.foresight[experiment][..., node] = found.foresight

    def _hear(self, iterate: Iterate | None) -> None:
        if self.stop.is_set():
            raise KeyboardInterrupt
        self.tick()
        if self.listener and iterate:
            self.listener(iterate)
