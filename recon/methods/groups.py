"""A network as problems of one node each, driven by the current estimates of their sources."""

from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event

import numpy as np

from ..data.graphs import link_size
from ..inference.likelihood import Point, Problem, Survey, survey
from ..inference.states import paths
from ..problem import views
from ..problem.problem import Task
from ..problem.segment import Piece, Tuning
from ..util.checks import Array

# Nodes that share unknowns are fitted as one problem, up to this many unknowns. Beyond it, each
# node has its own copies, and these are averaged by their precision; so are symmetric links.
MOST_JOINT_UNKNOWNS = 1500


@dataclass(eq=False)
class Group:
    """Nodes that are fitted together, and where their fit stands."""

    nodes: Array
    links: Array  # all its candidates
    acting: Array  # those in use
    unknowns: Array  # all its places among the task's unknowns, sorted
    values: Array
    pieces: list[Piece] = field(default_factory=list)  # by node and then run, without links
    survey: Survey = field(init=False)
    starts: Array = field(init=False)  # the initial states of its pieces
    noise: Array = field(init=False)
    tuning: Tuning = field(init=False)
    cost: float = np.nan  # per sample, as its latest round began

    def keep(self, point: Point, used: Array) -> None:
        self.values[used], self.starts = point.values, point.z[len(used) :]
        self.noise, self.tuning = point.noise, point.tuning


class Network:
    """The groups, and the paths of the states that the coupling reads."""

    def __init__(self, task: Task, apart: bool = False) -> None:
        self.task, self.stop = task, Event()
        model, links = task.model, task.links
        self.first = links.first
        self.read = model._compiled.source_states
        self.borrowed = task.parameter_index[:, model._compiled.source_parameters]
        size = len(task.guess) + links.nodes * len(model.states) * len(task.runs)
        tied = bool(model.shared or self.borrowed.size)
        joint = tied and size <= MOST_JOINT_UNKNOWNS and not apart
        self.groups = []
        for nodes in np.array_split(np.arange(links.nodes), 1 if joint else links.nodes):
            mine = np.arange(self.first[nodes[0]], self.first[nodes[-1] + 1])
            unknowns = np.unique(np.concatenate([self._unknowns(i, mine) for i in nodes]))
            self.groups.append(Group(nodes, mine, mine, unknowns, task.guess[unknowns]))
        self.states = [
            bridged(run.times, run.values[..., : len(model.states)]) for run in task.runs
        ]
        self.sources_measured = not any(np.isnan(x[0][:, self.read]).any() for x in self.states)
        self.publish(np.zeros(1))

    def publish(self, weights: Array) -> None:
        """Let the latest `states` drive the nodes. Until then, the order of work cannot matter."""
        self.link_size = link_size(weights)
        self.sources = []
        for run, states in zip(self.task.runs, self.states, strict=True):
            values = states[:, :, self.read].transpose(0, 2, 1)
            rates = np.gradient(values, run.times, axis=0, edge_order=2 if len(values) > 2 else 1)
            self.sources.append(np.ascontiguousarray(np.stack([values, rates], axis=1)))

    def _into(self, node: int, links: Array) -> Array:
        return links[self.task.links.target[links] == node]

    def _unknowns(self, node: int, links: Array) -> Array:
        task, links = self.task, self._into(node, links)
        borrowed = self.borrowed[task.links.source[links]].T.ravel()
        return np.concatenate([task.parameter_index[node], task.link_index[links], borrowed])

    def problem(
        self, group: Group, links: Array, rows: int | None = None
    ) -> tuple[Problem, Problem, Array]:
        """With only these links and rows: the problem, its view split at gaps, and its unknowns."""
        task = self.task
        wanted = [self._unknowns(i, links) for i in group.nodes]
        unknowns = np.unique(np.concatenate(wanted))
        group.pieces = group.pieces or [
            Piece(task.model, run.times, run.values[:, i].copy(), run.inputs[:, i], unknowns)
            for i in group.nodes
            for run in task.runs
        ]
        if not hasattr(group, "survey"):
            group.survey = survey(group.pieces)
        bare = iter(group.pieces if rows is None else [p.cut(slice(rows)) for p in group.pieces])
        pieces = [
            next(bare).linked(
                np.searchsorted(unknowns, own),
                _gathered(sources[:rows], task.links.source[self._into(i, links)]),
            )
            for i, own in zip(group.nodes, wanted, strict=True)
            for sources in self.sources
        ]
        whole = Problem(
            pieces, task.names[unknowns], task.guess[unknowns], task.bounds[unknowns],
            np.tile(task.known_start, (len(pieces), 1)), task.given_noise, group.survey,
            self._check,
        )  # fmt: skip
        return whole, views.split_at_gaps(whole), np.searchsorted(group.unknowns, unknowns)

    def point(
        self, group: Group, links: Array, rows: int | None = None
    ) -> tuple[Problem, Point, Array]:
        """Where the group stands, with only these links."""
        unbroken = len(group.starts) == len(self.task.runs) * len(group.nodes) * len(
            group.tuning.scale
        )
        whole, split, used = self.problem(group, links, rows if unbroken else None)
        z = np.concatenate([group.values[used], group.starts])
        return whole, Point(split, z, group.noise, group.tuning), used

    def follow(self, group: Group, whole: Problem, point: Point) -> None:
        """Take the group's states from the smoother."""
        self.scatter(group, [x for x, _, _ in paths(whole, point)], self.states)

    def scatter(self, group: Group, by_piece: list[Array], by_run: list[Array]) -> None:
        for k, array in enumerate(by_piece):
            node, run = divmod(k, len(by_run))
            by_run[run][:, group.nodes[node]] = array

    def pooled(self, variance: Callable[[Group], Array]) -> tuple[Array, Array]:
        """The task's unknowns as means of the groups' copies by precision, and their errors."""
        total, precision = np.zeros((2, len(self.task.guess)))
        for group in self.groups:
            share = np.clip(1 / variance(group), 1e-300, 1e280)
            total[group.unknowns] += share * group.values
            precision[group.unknowns] += share
        return total / precision, np.where(precision > 1e-290, precision**-0.5, np.inf)

    def _check(self, point: Point) -> None:
        if self.stop.is_set():
            raise KeyboardInterrupt


def _gathered(sources: Array, chosen: Array) -> Array:
    """sources[..., chosen]; copying whole stretches is much the faster for many nodes."""
    breaks = np.flatnonzero(np.diff(chosen) != 1) + 1
    if len(chosen) < 8 * (len(breaks) + 1):
        return sources.take(chosen, axis=-1)
    stretches = np.split(chosen, breaks)
    return np.concatenate([sources[..., part[0] : part[-1] + 1] for part in stretches], axis=-1)


def bridged(times: Array, values: Array) -> Array:
    """A copy with the missing samples of each measured series interpolated."""
    values = values.copy()
    missing = np.isnan(values)
    for i, a in np.argwhere(missing.any(axis=0) & ~missing.all(axis=0)):
        seen = ~missing[:, i, a]
        values[:, i, a] = np.interp(times, times[seen], values[seen, i, a])
    return values
