"""A problem as groups of nodes, each fitted alone and driven by its sources' latest paths."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from threading import Event

import numpy as np

from ...inference import outliers
from ...inference.covariance import Covariance
from ...inference.diagnostics import Diagnostics, Scores
from ...inference.estimate import Estimate, History, Remarks
from ...inference.likelihood import Iterate, log_likelihood
from ...inference.selection import correlations, link_size
from ...inference.settings import BENT, SLIGHT
from ...inference.symmetry import reflections
from ...inference.uncertainty import inflation, series, uncertainty
from ...problem import views
from ...problem.problem import Problem
from ...problem.repeats import without_repeats
from ...problem.segment import Segment, Tuning
from ...problem.subproblem import DataScales, Subproblem, data_scales
from ...util.checks import Array
from ...util.signals import bridged

# Nodes that share coefficients are one group, up to this many unknowns. Beyond it, each node has
# its own copies, and these are averaged by their precision; so are symmetric links.
MOST_JOINT_UNKNOWNS = 1500
_NONE = 1e-300  # the precision of a copy with an infinite error


@dataclass(eq=False)
class Group:
    """Nodes that are fitted together, and where their fit stands."""

    nodes: Array
    links: Array  # all its candidates
    active: Array  # those in use
    rows: Array  # of all its coefficients in the problem's table, sorted
    values: Array
    segments: list[Segment] = field(default_factory=list)  # by node and experiment, without links
    scales: DataScales | None = None
    starts: Array = field(init=False)  # the initial states of its segments
    levels: Array = field(init=False)
    tuning: Tuning = field(init=False)
    cost: float = np.nan  # per sample
    log_likelihood: float = np.nan
    errors: Covariance = field(init=False)  # of the iterate that it was closed with
    variance: Array = field(init=False)  # of its values
    link_size: Array = field(init=False)  # by layer
    correlation: Array | None = None  # over (link, layer, layer)

    def keep(self, iterate: Iterate) -> None:
        self.values[np.searchsorted(self.rows, iterate.part.rows)] = iterate.values
        self.starts = iterate.part.starts(iterate.z)
        self.levels, self.tuning = iterate.levels, iterate.tuning


class Network:
    """The groups, the paths of the states that the coupling reads, and the results so far."""

    def __init__(self, problem: Problem, apart: bool = False) -> None:
        self.problem, self.stop = problem, Event()
        self.listener: Callable[[Iterate], None] | None = None  # hears of every step
        self.absent: Array | tuple[()] = ()  # coefficients that are held at zero
        self.tick: Callable[[], object] = bool  # and this of every trial too
        model, links = problem.model, problem.links
        self.read = model._compiled.source_states
        self.borrowed = problem.index.parameter[..., model._compiled.source_parameters]
        tied = bool(model.shared or self.borrowed.size)
        joint = tied and len(problem.unknowns) <= MOST_JOINT_UNKNOWNS and not apart
        self.groups, first = [], links.first
        for nodes in np.arange(links.nodes).reshape(1 if joint else links.nodes, -1):
            mine = np.arange(first[nodes[0]], first[nodes[-1] + 1])
            rows = np.unique(
                np.concatenate(
                    [self._rows(k, i, mine) for i in nodes for k in range(len(problem.experiments))]
                )
            )
            self.groups.append(Group(nodes, mine, mine, rows, problem.unknowns.guess[rows]))
        self.sources: list[Array] = []
        self.link_size, self.scores = np.zeros(1), dict[int, Scores]()
        self.remarks = Remarks()
        self.stretch = np.zeros(problem.index.parameter.shape[:2])  # of what the coupling reads

    @cached_property
    def states(self) -> list[Array]:
        """By experiment: the data, until a group follows its states."""
        n = len(self.problem.model.states)
        return [bridged(e.times, e.values[..., :n]) for e in self.problem.experiments]

    @cached_property
    def series(self) -> list[list[Array]]:
        """The final states, their errors and the innovations, each by experiment."""
        n, experiments = len(self.problem.model.states), self.problem.experiments
        return [
            [np.full_like(e.values[..., :k], np.nan) for e in experiments] for k in (n, n, None)
        ]

    def publish(self, values: Array) -> None:
        """Let the latest `states` drive the nodes. Until then, the order of work cannot matter."""
        weights = values[self.problem.index.link].reshape(-1, self.problem.model._compiled.layers)
        self.link_size, self.sources = np.array([link_size(layer) for layer in weights.T]), []
        for experiment, states in zip(self.problem.experiments, self.states, strict=True):
            x = states[:, :, self.read].transpose(0, 2, 1)
            times, first, row = np.unique(experiment.times, return_index=True, return_inverse=True)
            distinct = x[first] if experiment.replicated else x
            rates = np.gradient(distinct, times, axis=0, edge_order=2 if len(times) > 2 else 1)
            rates = rates[row] if experiment.replicated else rates
            self.sources.append(np.ascontiguousarray(np.stack([x, rates], axis=1)))

    def candidate(self, group: Group) -> Array:
        """By link: which of the group's candidates it is. A symmetric pair may be one."""
        rows = self.problem.index.link[group.links]
        return np.unique(rows if rows.ndim == 1 else rows[:, 0], return_inverse=True)[1]

    def _into(self, node: int, links: Array) -> Array:
        return links[self.problem.links.target[links] == node]

    def _rows(self, experiment: int, node: int, links: Array) -> Array:
        problem, links = self.problem, self._into(node, links)
        borrowed = self.borrowed[experiment, problem.links.source[links]].T.ravel()
        return np.concatenate(
            [problem.index.parameter[experiment, node], problem.index.link[links].ravel(), borrowed]
        )

    def parts(
        self, group: Group, links: Array, times: int | None = None
    ) -> tuple[Subproblem, Subproblem]:
        """With only these links and so many times: the subproblem, and its view split at gaps."""
        problem, segments = self.problem, []
        group.segments = group.segments or [
            without_repeats(problem, Segment(
                problem.model, e.times, e.values[:, i].copy(), e.inputs[:, i],
                problem.index.initial[k, i], problem.index.parameter[k, i],
                covariates=e.covariates[:, i] if e.covariates.size else None,
                noise=problem.noise, constants=problem.constants(k),
                experiment=k, node=i, specialised=problem.is_large,
            ))
            for i in group.nodes
            for k, e in enumerate(problem.experiments)
        ]  # fmt: skip
        group.scales = group.scales or data_scales(group.segments)
        for segment in group.segments:
            segment = segment if times is None else segment.cut(slice(times))
            if len(sources := problem.links.source[self._into(segment.node, links)]):
                paths = self.sources[segment.experiment][:times].take(sources, axis=-1)
                segment = segment.linked(self._rows(segment.experiment, segment.node, links), paths)
            segments.append(segment)
        whole = Subproblem(problem, segments, group.scales, self._hear, self.absent)
        return whole, views.split_at_gaps(whole)

    def iterate(
        self, group: Group, links: Array, times: int | None = None
    ) -> tuple[Subproblem, Iterate]:
        """Where the group stands, with only these links."""
        unbroken = len(group.starts) == len(group.segments)
        whole, split = self.parts(group, links, times if unbroken else None)
        z = np.r_[group.values[np.searchsorted(group.rows, split.rows)], group.starts.ravel()]
        return whole, Iterate(split, z, group.levels, group.tuning)

    def follow(self, whole: Subproblem, iterate: Iterate) -> None:
        """Take a group's states from the smoother."""
        for segment, (x, *_) in zip(whole.segments, series(whole, iterate), strict=True):
            self.states[segment.experiment][:, segment.node] = x

    def close(
        self,
        group: Group,
        whole: Subproblem,
        iterate: Iterate,
        errors: Covariance,
        tests: Diagnostics,
        resting: bool = True,
    ) -> None:
        """Take the iterate as the group's answer."""
        group.keep(iterate)
        group.errors, group.variance = errors, errors.variance[: len(iterate.values)]
        group.cost = iterate.cost / iterate.part.count
        group.log_likelihood = log_likelihood(whole, iterate)
        found = series(whole, iterate, errors, inflation(iterate, tests))
        for segment, (*arrays, stretch) in zip(whole.segments, found, strict=True):
            self.stretch[segment.experiment, segment.node] = (
                stretch[:, self.read].mean(axis=0).max(initial=0)
            )
            for results, array in zip(self.series, arrays, strict=True):
                results[segment.experiment][:, segment.node] = array
        self.scores |= tests.scores(resting)

    def reopen(self, group: Group) -> None:
        """Take back what closing it added."""
        idle = self.problem.index.link[np.setdiff1d(group.links, group.active)]
        group.values[np.searchsorted(group.rows, idle)] = 0
        self.remarks.outliers = [s for s in self.remarks.outliers if s.node not in group.nodes]
        self.remarks.bent -= set(group.nodes.tolist())

    def examine(
        self, group: Group, iterate: Iterate, refit: Callable[[list[outliers.Sample]], Iterate]
    ) -> None:
        """Look for outliers in a closed group."""
        samples, clean = outliers.examine(iterate, refit)
        if not samples:
            return
        both = group.errors, uncertainty(clean, clean.normal[0], tests := Diagnostics(clean))
        own, sharp = (np.sqrt(errors.variance[: len(clean.values)]) for errors in both)
        harmless = np.minimum(
            BENT * own, np.maximum(2 * BENT * sharp, SLIGHT * np.abs(clean.values))
        )
        if not tests.white:  # under a misfit the error bars are too narrow to judge by
            harmless = np.maximum(harmless, SLIGHT * np.abs(clean.values))
        images = reflections(clean)[:, : len(own)] * clean.values
        shifts = np.abs(images - np.array([iterate.values, *self.remarks.alternatives])[:, None])
        self.remarks.outliers += samples
        if (shifts > harmless).any(axis=-1).all():
            self.remarks.bent |= {sample.node for sample in samples}

    def pooled(self, variance: Callable[[Group], Array]) -> tuple[Array, Array]:
        """The coefficients as means of the groups' copies by precision, and their errors."""
        total, precision = np.zeros((2, len(self.problem.coefficients)))
        shares = [np.clip(1 / variance(group), _NONE, 1e280) for group in self.groups]
        for group, share in zip(self.groups, shares, strict=True):
            precision[group.rows] += share
        for group, share in zip(self.groups, shares, strict=True):
            total[group.rows] += share / precision[group.rows] * group.values
        return total, np.where(precision > _NONE * len(shares), precision**-0.5, np.inf)

    @property
    def cost(self) -> float:
        return float(np.mean([group.cost for group in self.groups]))

    def estimate(self, rows: list[tuple[Array, float]]) -> Estimate:
        """Of the closed groups, after these `rows` of the history."""
        values, stderr = self.pooled(lambda group: group.variance)
        history = History.of([*rows, (values, self.cost)])
        levels = np.array([group.levels for group in self.groups for _ in group.nodes])
        states, spreads, residuals = self.series
        total = sum(group.log_likelihood for group in self.groups)
        return Estimate(
            values,
            states,
            history,
            stderr,
            None,
            spreads,
            residuals,
            levels,
            None if np.isnan(total) else float(total),
            self.scores,
            layer_correlation=self._layer_correlation(),
            remarks=self.remarks,
        )

    def _layer_correlation(self) -> Array | None:
        """Symmetric links get the mean of their two copies."""
        rows, found = self.problem.index.link, [group.correlation for group in self.groups]
        if rows.ndim == 1 or not len(rows):
            return None
        total = np.zeros((rows.max() + 1, rows.shape[1], rows.shape[1]))
        np.add.at(total, rows[:, 0], np.concatenate([part for part in found if part is not None]))
        return correlations(total[rows[:, 0]])

    def _hear(self, iterate: Iterate | None) -> None:
        if self.stop.is_set():
            raise KeyboardInterrupt
        self.tick()
        if self.listener and iterate:
            self.listener(iterate)
