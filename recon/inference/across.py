"""Checks across nodes: whether their residuals have something in common that no link explains.

White noise that most nodes share is harmless, since sources enter only by their past. Two other
kinds make links. A drive has a memory, so the nodes that it has moved seem to forecast the others.
Sensors that read each other mix the links of neighbours.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ..problem.problem import Problem
from ..util.checks import TINY, Array
from . import settings
from .estimate import Estimate
from .likeness import Likeness, link_scores, trace_of_a_drive, whitened

HARMFUL = "common_drive", "crosstalk", "delay", "coloured_noise"


class Disturbance(NamedTuple):
    code: str  # of its finding
    sizes: Array  # by node: its trace in the residuals, in standard errors
    share: float  # of the residuals' variance that it explains, at the worst node


def _traces(code: str, likeness: Likeness) -> list[Disturbance]:
    found = Disturbance(code, likeness.sizes, np.max(likeness.correlation**2))
    return [found] if likeness.chance < settings.ALARMS_ACROSS else []


def _of_variable(e: Array, own_noise: Array, links: Array) -> list[Disturbance]:
    likeness = Likeness.of(e)
    chance, sizes = trace_of_a_drive(e, likeness, links)
    if chance < settings.ALARMS_ACROSS:
        return [Disturbance("common_drive", sizes, np.max(sizes**2) / len(e))]
    # Links pass on some of their sources' noise within a step, unless they act with a delay.
    rest = likeness.split()[1]
    shared, unexplained = Likeness.of(own_noise).split()
    least = np.median([0 * rest.correlation, rest.correlation, unexplained.correlation], axis=0)
    return _traces("crosstalk", Likeness(least, rest.error)) or _traces("shared_noise", shared)


def _of_delays(problem: Problem, delays: dict[int, Array]) -> Iterator[Disturbance]:
    """The evidence of one node, or of all together."""
    z = np.array([*delays.values()])
    together = z.sum(axis=0) / np.sqrt(np.count_nonzero(z, axis=0) + TINY)
    chances = [2 * own.size * scipy.special.ndtr(-np.abs(own).max()) for own in (z, together)]
    if len(chances) * min(chances) < settings.ALARMS_ACROSS:
        sizes = np.zeros(problem.links.nodes)
        sizes[[*delays]] = np.abs(z).max(axis=1)
        yield Disturbance("delay", sizes, np.max(sizes**2 / problem.counts.sum(axis=1).clip(1)))


def disturbances(problem: Problem, found: Estimate) -> Iterator[Disturbance]:
    assert found.stderr is not None
    if found.remarks.delays:
        yield from _of_delays(problem, found.remarks.delays)
    if found.residuals is None:
        return
    links = link_scores(problem, found.values, found.stderr)
    for channel in np.flatnonzero(np.count_nonzero(problem.counts, axis=0) > 1).tolist():
        both = found.compared or (found.residuals, found.residuals)
        foreseen, own_noise = (whitened(runs, channel) for runs in both)
        yield from _of_variable(foreseen, own_noise, links)
