"""The one place where the optima of all groups of nodes become estimates with error bars."""

from dataclasses import dataclass, replace
from itertools import chain, product
from statistics import fmean

import numpy as np

from ..problem.paths import Foresight, compact
from ..problem.problem import Problem
from ..problem.subproblem import Subproblem
from ..problem.unknowns import PARAMETER
from ..problem.unrolled import Unrolled
from ..util import signals
from ..util.checks import TINY, Array
from ..util.lazy import lazy
from . import checks, outliers, repeats
from .covariance import Covariance, correlations
from .estimate import Estimate, History, Remarks
from .innovations import Innovations
from .likelihood import Iterate
from .optimum import Block, Optimum
from .series import Series, blank, follow, log_likelihood
from .settings import LEAST_LINK_ERROR
from .synchrony import collinearity, possible_links, swings


@dataclass
class Closed:
    """The answer for a group of nodes. Its optimum's passes are too large to keep."""

    block: Block
    cost: float  # per sample
    log_likelihood: float = np.nan
    engine: str = ""
    link_size: Array | None = None  # by layer: that of a real link, if its sources were given


class Assembly:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.groups: dict[tuple[int, ...], Closed] = {}  # by their nodes
        self.superseded: list[Block] = []  # they still speak for rows that no group has
        self.variances = np.full(problem.index.noise.shape, np.nan)  # of the noise
        layers = problem.model._compiled.layers
        self.layer_correlation = np.tile(np.eye(layers), (len(problem.links.source), 1, 1))
        self.foresight: dict[tuple[int, int], Foresight] = {}  # by run and node, until published
        self.compares = False  # whether any node's `own_noise` is known
        self.scores: dict[int, checks.Scores] = {}
        self.remarks = Remarks()
        self.swing_error = np.zeros(problem.index.parameter.shape[:2])  # of what the coupling reads

    @lazy
    def series(self) -> Series:
        return Series.blank(self.problem)

    @lazy
    def own_noise(self) -> list[Array]:
        """Like the innovations, without what the sources' news explains of them; of unit size."""
        return blank(self.problem, self.problem.sampled, np.float32)

    def follow(
        self,
        whole: Subproblem,
        iterate: Iterate,
        errors: Covariance | None = None,
        factor: float = 1,
    ) -> None:
        """Take its nodes' states from the smoother; and with `errors`, their other series."""
        for k, node, steps, swing in follow(whole, iterate, self.series, errors, factor):
            self.swing_error[k, node] = swing
            if steps is not None:
                self.foresight[k, node] = compact(steps)

    def _take_innovations_as_own(self, node: int) -> None:
        self.compares = True
        for c in np.flatnonzero(self.problem.counts[node]):
            series = [run[:, node, c] for run in self.series.innovations]
            size = np.fmax.reduce(np.abs(np.concatenate(series))) + TINY
            for own, v in zip(self.own_noise, series, strict=True):
                own[:, node, c] = v / size

    def close(
        self,
        whole: Subproblem,
        optimum: Optimum,
        block: Block,
        refit: outliers.Refit,
        nodes: Array | None = None,
    ) -> Closed:
        """Take the optimum as the answer for its nodes, or for the `nodes` of its channels."""
        iterate = optimum.iterate
        seen, examined = self._examine(optimum, refit)
        self.scores |= checks.scores(seen, optimum.resting, nodes, examined)
        self.follow(whole, iterate, optimum.errors, optimum.inflation)
        for node in whole.nodes if self.problem.model._compiled.source_states else ():
            self._take_innovations_as_own(node)
        if self.problem.model.initial and not seen.exact:
            self.remarks.first_rows[whole.nodes[0]] = repeats.agreement(iterate)
        cost = iterate.cost / iterate.subproblem.count
        total = log_likelihood(whole, iterate)
        self.variances[whole.nodes] = iterate.variances
        return self.add(whole.nodes, Closed(block, cost, total, iterate.engine.name))

    def add(self, nodes: list[int], closed: Closed) -> Closed:
        """In place of the answers that these nodes had alone."""
        alone = (self.groups.pop((node,), None) for node in nodes if len(nodes) > 1)
        self.superseded += [earlier.block for earlier in alone if earlier]
        self.groups[tuple(nodes)] = closed
        return closed

    def adopt(self, single: "Assembly", unrolled: Unrolled) -> None:
        """Take the answer for a written-out part of the network as that for its nodes."""
        (closed,) = single.groups.values()
        block = closed.block
        nodes = unrolled.part.nodes
        here = unrolled.rows[unrolled.covered]
        own = here[self.problem.coefficients.kind[unrolled.covered] == PARAMETER]
        block = Block(
            unrolled.covered,
            block.values[here],
            block.variance[here],
            block.correlation[own][:, own],
            block.scale[here],
        )
        self.add(nodes.tolist(), replace(closed, block=block))
        self.variances[nodes] = single.variances[0, unrolled.variances]
        for mine, theirs in zip(chain(*self.series), chain(*single.series), strict=True):
            mine[:, nodes] = theirs[:, 0, unrolled.channels[:, : mine.shape[-1]]]
        channel = unrolled.own_channels.tolist()
        for node, score in single.scores.items():
            own_checks = tuple(c._replace(channel=channel[c.channel]) for c in score.checks)
            self.scores[node] = score._replace(checks=own_checks)
        for node in nodes.tolist():
            samples = [s for s in single.remarks.contradicted if unrolled.nodes[s.channel] == node]
            samples = [s._replace(node=node, channel=channel[s.channel]) for s in samples]
            self.remarks.outliers[node] = samples
            self.remarks.delays.pop(node, None)
            self._take_innovations_as_own(node)
            self.remarks.bent[node] = bool(samples) and single.remarks.bent[0]

    def _examine(self, optimum: Optimum, refit: outliers.Refit) -> tuple[Innovations, list]:
        """Note its outliers, in place of any from before. Returns the rest, and their checks."""
        remarks = self.remarks
        samples, iterate, found = outliers.examine(optimum.iterate, refit)
        clean = Optimum.at(iterate) if samples else optimum
        bent = samples and outliers.bend(optimum, clean, remarks.alternatives)
        for node in iterate.subproblem.nodes:
            remarks.outliers[node] = [sample for sample in samples if sample.node == node]
            remarks.bent[node] = bool(bent and remarks.outliers[node])
        return clean.innovations, found

    @property
    def _closed(self) -> list[Closed]:
        return [self.groups[nodes] for nodes in sorted(self.groups)]

    def pooled(self) -> tuple[Array, Array]:
        """The coefficients as means of the groups' copies by precision, and their errors."""
        table = self.problem.coefficients
        found = table.guess.copy(), np.full(len(table), np.inf)
        for blocks in (self.superseded, [closed.block for closed in self._closed]):
            total, precision = np.zeros((2, len(table)))
            shares = [np.clip(1 / block.variance, TINY, TINY**-0.5) for block in blocks]
            for block, share in zip(blocks, shares, strict=True):
                precision[block.rows] += share
            for block, share in zip(blocks, shares, strict=True):
                total[block.rows] += share / precision[block.rows] * block.values
            stderr = np.where(precision > TINY * len(shares), precision**-0.5, np.inf)
            found = tuple(np.where(precision > 0, (total, stderr), found))
        return found

    def estimate(self, steps: list[tuple[Array, float]]) -> Estimate:
        """After these `steps` of the history."""
        values, stderr = self.pooled()
        self._allow_for_sources(values, stderr)
        closed = self._closed
        scale = np.zeros(len(values))
        for group in closed:
            np.maximum.at(scale, group.block.rows, group.block.scale)
        total = sum(group.log_likelihood for group in closed)
        return Estimate(
            values=values,
            states=self.series.states,
            history=History.of([*steps, (values, fmean(group.cost for group in closed))]),
            stderr=stderr,
            scale=scale,
            covariance=self._covariance(stderr),
            states_stderr=self.series.stderr,
            residuals=self.series.innovations,
            compared=(self.series.innovations, self.own_noise) if self.compares else None,
            variances=self.variances,
            log_likelihood=None if np.isnan(total) else float(total),
            engines=[group.engine for group in closed],
            scores=self.scores,
            layer_correlation=self._layer_correlation(),
            remarks=self.remarks,
        )

    def _allow_for_sources(self, values: Array, stderr: Array) -> None:
        """Where paths were taken as known, a link is known no better than its source's swings."""
        sizes = [group.link_size for group in self._closed if group.link_size is not None]
        if sizes:
            rows = self.problem.index.link
            links = self.problem.links
            share = np.median(self.swing_error, axis=0)[links.source]
            possible = possible_links(self.problem, values, stderr)
            share *= np.sqrt(collinearity(self.problem, self.series.states, possible))
            wider = np.hypot(stderr[rows], (values[rows].T * share).T)
            # What a source does between its samples can pass into any link of its target.
            passed = np.zeros((links.nodes, *rows.shape[1:]))
            blurred = (values[rows].T * self._unresolved()[links.source]).T
            np.add.at(passed, links.target, blurred**2)
            least = np.fmax(LEAST_LINK_ERROR * np.median(sizes, 0), passed[links.target] ** 0.5)
            np.maximum.at(stderr, rows, np.maximum(wider, least))

    def _unresolved(self) -> Array:
        """By node: the error of its path between samples, over its spread, beyond all noise."""
        model = self.problem.model
        q = self.variances
        excess = np.zeros_like(q[:, : len(model.states)])
        for run, x, error in zip(self.problem.experiments, *self.series[:2], strict=True):
            times, rows = np.unique(run.times, return_index=True)
            read = model._compiled.source_states if len(times) > 1 else ()
            for i, k in product(range(len(q)), read):
                noise = np.mean(error[:, i, k] ** 2) + q[i, k] * np.ptp(times) / len(times)
                excess[i, k] += signals.noise_variance(times, x[:, i, k][rows]) - noise
        shares = excess[:, model._compiled.source_states] / swings(model, self.series.states, True)
        return np.sqrt(np.fmax(shares, 0).max(axis=1, initial=0) / len(self.series.states)) / 2

    def _covariance(self, stderr: Array) -> Array:
        """Over (node, parameter, other); undefined beside one that is flat, and infinite at it."""
        blocks = {node: closed.block for nodes, closed in self.groups.items() for node in nodes}
        found = []
        for node in range(self.problem.links.nodes):
            rows = np.unique(self.problem.index.parameter[:, node])
            matrix = np.outer(stderr[rows], stderr[rows])
            if block := blocks.get(node):
                at = np.searchsorted(block.rows, rows)
                matrix *= block.correlation[at][:, at]
            flat = np.isinf(stderr[rows])
            matrix[flat] = matrix[:, flat] = np.nan
            matrix[flat, flat] = np.inf
            found.append(matrix)
        return np.array(found)

    def _layer_correlation(self) -> Array | None:
        """Symmetric links get the mean of their two copies."""
        rows = self.problem.index.link
        if rows.ndim == 1 or not len(rows):
            return None
        total = np.zeros((rows.max() + 1, rows.shape[1], rows.shape[1]))
        np.add.at(total, rows[:, 0], self.layer_correlation)
        return correlations(total[rows[:, 0]])
