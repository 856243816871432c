"""Each candidate link into a node as if it alone were added, without a column for any.

A link's score is the product of its source's terms with the adjoint of the innovations, so one
matrix product scores them all. Its information is that score's variance. So random signs go back
beside the innovations, each freed like those of all that the node's unknowns can take up, and
their scores are squared (Hutchinson, 1989).
"""

import ctypes
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..kernels import native, product
from ..kernels.adjoint import pull_back
from ..kernels.lanes import aligned
from ..kernels.sources import UPDATE
from ..model.separation import Separated, separated
from ..problem.paths import Paths
from ..problem.problem import Problem
from ..util.checks import TINY, Array
from .covariance import correlations, covariance
from .engine import Evaluation
from .filtering import Filter, filtered
from .likelihood import Iterate
from .passes import Pass
from .selection import deviates, inverses, wald
from .settings import ROUGH_RESOLUTION

PROBES = product.COLUMNS - 1  # they give each error to 18%
STUDENT = PROBES / (PROBES - 2)  # the variance of a score over an error that is so uncertain
_evaluate = partial(native.evaluate, first=ctypes.c_int64)


def separation(problem: Problem) -> Separated | None:
    model = problem.model
    by_node = {name for own in problem.models for name in own._by_node}
    places = enumerate(model.constants, len(model.parameters))
    return separated(model._compiled, tuple(k for k, name in places if name not in by_node))


class Terms(NamedTuple):
    """The sources' terms at the middle of each step of one run."""

    centre: Array  # (step, term): those of one node
    unit: Array  # by term after the first
    rest: Array  # (node, step, term after the first): less the centre, in units and as singles

    @classmethod
    def of(cls, problem: Problem, run: int, paths: Paths, values: Array, nodes: Array) -> "Terms":
        """Of these `nodes`, at these `values` of the coefficients."""
        form = separation(problem)
        assert form is not None
        steps = len(paths.rows) - 1
        p = np.r_[values[problem.index.parameter[run, 0]], problem.constants(run, 0)]
        middle = np.zeros((steps, len(problem.model.states)))

        def of_node(node: int) -> Array:
            middle[:, problem.model._compiled.source_states] = paths.middles(node).T
            own = values[problem.index.parameter[run, node]]
            _evaluate(
                form.of_source, steps, middle, p, own, out := np.empty((steps, form.terms - 1))
            )
            return out

        centre = of_node(nodes[0])
        unit = np.abs([centre, of_node(nodes[-1])]).max(axis=(0, 1), initial=0)
        unit[unit == 0] = 1
        rest = np.zeros((problem.links.nodes, *centre.shape), np.float32)
        for node in nodes:
            rest[node] = (of_node(node) - centre) / unit
        return cls(np.c_[np.ones(steps), centre], unit, rest)

    def products(self, steps: slice, adjoint: Array, sources: Array) -> Array:
        """Over (source, layer, sum), from an `adjoint` over (step, layer, term, sum)."""
        _, length, terms = self.rest.shape
        padded = np.resize(sources, -(-len(sources) // product.ROWS) * product.ROWS)
        starts = (padded * length + steps.start) * terms
        room = np.empty((product.ROWS, 1 + PROBES), np.float32)
        found = []
        for own in adjoint.swapaxes(0, 1):
            common = self.centre[steps].ravel() @ own.reshape(-1, 1 + PROBES)
            size = np.abs(own[:, 1:, 1] * self.unit).max() + TINY
            singles = np.empty(own[:, 1:].shape, np.float32)
            np.multiply(own[:, 1:], self.unit[:, None] / size, out=singles, casting="same_kind")
            out = np.zeros((len(starts), 1 + PROBES))
            product.add_product(
                self.rest.ravel(), starts, singles.reshape(-1, 1 + PROBES), room, out
            )
            found.append(common + size * out[: len(sources)])
        return np.stack(found, axis=1)


class Alone(NamedTuple):
    """By candidate and layer, at the noise of the iterate."""

    values: Array
    variance: Array
    correlation: Array  # over (candidate, layer, layer)

    def deviates(self, variance: float) -> Array:
        squares = wald(self.values, np.sqrt(variance * self.variance), self.correlation)
        return deviates(squares, self.values.shape[1])


@lru_cache(4)
def _signs(count: int) -> Array:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (count, 1 + PROBES))


def _weights(iterate: Iterate) -> list[Array]:
    """By block: the innovations and the probes, less their fit, times their information."""
    evaluation = iterate.evaluation
    free = iterate.subproblem.free
    columns = evaluation.split(_signs(iterate.subproblem.count))
    blocks = [*zip(evaluation.blocks, evaluation.columns, strict=True)]
    scores = np.zeros((len(free), 1 + PROBES))
    for k, (block, at) in enumerate(blocks):
        columns[k] = columns[k] * block.whitening[:, None]
        columns[k][:, 0] = block.terms.working * block.terms.information
        np.add.at(scores, at, block.jacobian.T @ columns[k])
    scores[:, 0] = iterate.normal[1]  # which has the priors
    steps = np.zeros_like(scores)
    steps[free] = covariance(iterate.normal[0][free][:, free]).matrix @ scores[free]
    for own, (block, at) in zip(columns, blocks, strict=True):
        fitted = block.jacobian @ steps[at]
        fitted *= block.terms.information[:, None]
        own -= fitted
    return columns


def _adjoint(run: Pass, form: Separated, weights: Array) -> Array:
    """Over (step, layer, term, sum). The target's factors are its forecast's, at mid-step."""
    a = run.arrays
    times, inputs, u, p = a.system
    x = a.record.x
    steps = len(x) - 1
    middle = (x[:-1] + x[1:] - a.record.news[1:, UPDATE]) / 2
    pushes = np.zeros((steps, run.code.layers * form.terms, run.n))
    _evaluate(form.of_target, steps, middle, times, inputs, u, p, pushes)
    pushes[times[1:] == times[:-1]] = 0
    out = np.empty((*pushes.shape[:2], 1 + PROBES))
    pull_back(
        a.record, times, a.samples.first, weights, pushes, aligned(2 * run.n, 1 + PROBES), out
    )
    return out.reshape(steps, run.code.layers, form.terms, 1 + PROBES)


def each_alone(iterate: Iterate, terms: list[Terms], sources: Array, active: Array) -> Alone:
    """Of the links from these `sources` into the iterate's node, which has the `active` ones."""
    subproblem = iterate.subproblem
    engine = iterate.engine
    form = separation(subproblem.problem)
    assert isinstance(engine, Filter) and form is not None
    jobs = (engine.job(iterate, k) for k in range(len(subproblem.segments)))
    runs, blocks = zip(
        *(filtered(j._replace(recording=True, whole=True)) for j in jobs), strict=True
    )
    iterate.evaluation = Evaluation([*blocks], subproblem.columns)
    scores = np.zeros((len(sources), runs[0].code.layers, 1 + PROBES))
    first = 0
    for segment, run, weights in zip(subproblem.segments, runs, _weights(iterate), strict=True):
        first = first if segment.continues else 0
        steps = slice(first, first + len(segment.times) - 1)
        first = steps.stop + 1
        if len(segment.times) > 1:
            scores += terms[segment.experiment].products(
                steps, _adjoint(run, form, weights), sources
            )
    probes = scores[..., 1:]
    information = probes @ probes.swapaxes(1, 2) / PROBES
    own = np.einsum("kii->ki", information)
    among = inverses(information, own)
    # The active links have none left, so theirs is the error of this quadrature.
    floor = 2 * own[active].max(axis=0, initial=0)
    stretch = (own + TINY) / np.maximum(own - floor, ROUGH_RESOLUTION * own + TINY)
    values = np.einsum("kij,kj->ki", among, scores[..., 0]) * np.sqrt(stretch)
    return Alone(values, np.einsum("kii->ki", among) * stretch * STUDENT, correlations(among))
