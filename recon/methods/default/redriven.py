"""A fitted group under other paths of its sources, for the checks across nodes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...inference.engine import Evaluation
from ...inference.likelihood import Iterate
from ...inference.objectives import step_limit
from ...inference.optimum import Optimum
from ...inference.settings import ROUGH_RESOLUTION
from ...problem.paths import Paths
from ...problem.segment import Segment
from ...util.checks import TINY, Array
from .groups import Group, Network


def _under(iterate: Iterate, paths: Callable[[Segment, Paths], Paths]) -> Evaluation:
    """Its own evaluation, if it cannot be integrated under these."""
    segments = [
        s if s.sources is None else s.linked(s.coefficients, paths(s, s.sources))
        for s in iterate.subproblem.segments
    ]
    other = iterate.moved(subproblem=replace(iterate.subproblem, segments=segments))
    failed = not iterate.subproblem.linked or other.failure(step_limit(iterate), slopes=False)
    return iterate.evaluation if failed else other.evaluation


def _rows(net: Network, segment: Segment) -> Array:
    """Of the experiment's times."""
    times = net.problem.experiments[segment.experiment].times
    rows = np.searchsorted(times, segment.times[0]) + np.arange(len(segment.times))
    whole = np.array_equal(times[rows], segment.times)  # as replicates always are
    return rows if whole else np.searchsorted(times, segment.times)


def note_own_noise(net: Network, iterate: Iterate) -> None:
    """Its innovations once the sources' news is known, and with it all that links pass on."""

    blocks = _under(iterate, lambda _, paths: replace(paths, with_news=True)).blocks
    for segment, block in zip(iterate.subproblem.segments, blocks, strict=True):
        places = _rows(net, segment)[segment.rows], segment.node, segment.samples.channel
        net.results.own_noise[segment.experiment][places] = block.v / np.sqrt(block.variance)


def _gain_by_delay(optimum: Optimum, samples: int, delayed: dict[int, Array]) -> float:
    """The score test of a move towards paths that are so much older, beside all the unknowns."""

    def older(segment: Segment, paths: Paths) -> Paths:
        return paths.delayed(samples * delayed[segment.node])

    iterate = optimum.iterate
    now = iterate.evaluation
    overlap = np.zeros(len(iterate.z))
    score = information = 0.0
    for own, then, at in zip(now.blocks, _under(iterate, older).blocks, now.columns, strict=True):
        weighted = (own.v - then.v) * own.terms.information
        np.add.at(overlap, at, weighted @ own.jacobian)
        score += weighted @ own.terms.working
        information += weighted @ (own.v - then.v)
    imitation = optimum.curvature.matrix @ overlap
    score -= float(imitation @ iterate.normal[1])
    left = max(information - float(imitation @ overlap), ROUGH_RESOLUTION * information + TINY)
    return score / np.sqrt(left * optimum.inflation)


def note_delay(net: Network, group: Group, optimum: Optimum, links: Array) -> None:
    """In standard errors: the evidence that these links lag, by a sample or a correlation time."""
    lag = max(series.lag for series in optimum.innovations.all_series)
    delayed = {node: np.isin(net.into(node, group.active), links) for node in group.nodes}
    found = np.array([_gain_by_delay(optimum, samples, delayed) for samples in (1, 1 + lag)])
    for node in group.nodes.tolist():
        net.results.remarks.delays[node] = found / np.sqrt(len(group.nodes))
