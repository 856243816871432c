"""Checks across nodes: whether their residuals have something in common that no link explains.

White noise that most nodes share is harmless, since sources enter only by their past. Two other
kinds make links. A drive has a memory, so the nodes that it has moved seem to forecast the others.
Sensors that read each other mix the links of neighbours.

- A common drive: One factor is fitted to their correlations. Either it has a memory beside the
  nodes' common level, or the links nearest zero lean with the signs of its loadings. A lean alone
  counts against the links only if they are weak and some memory is left.
- Crosstalk: Correlation beyond a factor that reaches most nodes, which also remains once the links
  have passed on their sources' updates.
- A delay: The score test, beside all unknowns, of sources that are older by a sample or by a
  correlation time; for one node, and for all together. It needs a filter for each node.

A link is doubtful if it is under 2.5 standard errors larger than such a trace at its target. With a
hidden node, which magnifies any flaw, all are once the trace explains 1% of a node's innovations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..problem.problem import Problem
from ..util.checks import TINY, Array
from . import settings
from .estimate import Estimate
from .innovations import NEGLIGIBLE
from .likeness import Likeness, beyond, memory, whitened

TRIMMINGS = 5
HINT = 1.5  # standard errors
HARMFUL = "common_drive", "crosstalk", "delay", "coloured_noise"


class Disturbance(NamedTuple):
    code: str  # of its finding
    sizes: Array  # by node: its trace in the residuals, in standard errors
    share: float  # of the residuals' variance that it explains, at the worst node

    def reach(self, hidden: bool) -> Array:
        """By target: the standard errors up to which a link could be its work.

        Colour is a misfit like any other. A `hidden` node magnifies the rest without limit.
        """
        if self.code in ("shared_noise", "coloured_noise") or not self.sizes.any():
            return 0 * self.sizes
        return self.sizes + (np.inf if hidden and self.share > NEGLIGIBLE else settings.CLEAR)


def _traces(code: str, likeness: Likeness) -> list[Disturbance]:
    found = Disturbance(code, likeness.sizes, np.max(likeness.correlation**2))
    return [found] if likeness.chance < settings.ALARMS_ACROSS else []


def _lean(links: Array, direction: Array) -> tuple[float, float]:
    """How far the `links` nearest zero follow the loadings of their ends: in all, and each.

    They are absent, so their bulk lies about zero unless something moves it (Efron, 2004). All are
    in standard errors.
    """
    pairs = ~np.eye(len(links), dtype=bool)
    pattern = np.outer(direction, direction)[pairs]
    z = links[pairs]
    slope = 0.0
    for _ in range(TRIMMINGS):
        bulk = pattern * (np.abs(z - slope * pattern) < settings.CLEAR)
        slope = bulk @ z / (bulk @ bulk + TINY)
    return abs(slope) * np.linalg.norm(bulk), abs(slope) * np.sqrt(np.mean(pattern**2))


def _drive(likeness: Likeness, remembered: Array, links: Array) -> list[Disturbance]:
    """Weak links among all the nodes can take up nearly all its memory, so it is sought in those.

    A dense network looks the same. If its links are not weak, or no hint of a memory is left, the
    drive is named but is not held against them.
    """
    loadings = likeness.loadings
    # Real links raise the loadings of their own ends, so only the signs are used.
    direction = np.sign(loadings) / np.sqrt(np.count_nonzero(loadings) + TINY)
    lean, each = max(_lean(layer, direction) for layer in links)
    # Shared noise makes the errors of links alike, by their targets and by their sources.
    signs = np.r_[remembered, lean / (1 + direction @ likeness.correlation @ direction)]
    if beyond(signs) > settings.ALARMS_ACROSS:
        return []
    hinted = each < settings.CLEAR and remembered.max() > HINT
    held = hinted or beyond(remembered) < settings.ALARMS_ACROSS
    sizes = held * np.hypot(likeness.sizes, np.abs(signs).max() * direction)
    return [Disturbance("common_drive", sizes, np.max(likeness.correlation**2))]


def _of_variable(problem: Problem, found: Estimate, channel: int) -> list[Disturbance]:
    assert found.residuals is not None and found.stderr is not None
    foreseen, own_noise = found.compared or (found.residuals, found.residuals)
    likeness = Likeness.of(whitened(foreseen, channel))
    links = problem.links.matrix(np.nan_to_num(found.values / found.stderr)[problem.link_rows].T)
    drive = _drive(likeness, memory(problem, foreseen, channel, likeness.loadings), links)
    if drive and drive[0].sizes.any():
        return drive
    # Links pass on some of their sources' noise within a step, unless they act with a delay.
    rest = likeness.split()[1]
    shared, unexplained = Likeness.of(whitened(own_noise, channel)).split()
    least = np.median([0 * rest.correlation, rest.correlation, unexplained.correlation], axis=0)
    crosstalk = _traces("crosstalk", Likeness(least, rest.error))
    return crosstalk or drive + _traces("shared_noise", shared)


def _of_delays(problem: Problem, delays: dict[int, Array]) -> Iterator[Disturbance]:
    """The evidence of one node, or of all together."""
    z = np.array([*delays.values()])
    together = z.sum(axis=0) / np.sqrt(np.count_nonzero(z, axis=0) + TINY)
    if 2 * min(beyond(z.ravel()), beyond(together)) < settings.ALARMS_ACROSS:
        sizes = np.zeros(problem.links.nodes)
        sizes[[*delays]] = np.abs(z).max(axis=1)
        yield Disturbance("delay", sizes, np.max(sizes**2 / problem.counts.sum(axis=1).clip(1)))


def disturbances(problem: Problem, found: Estimate) -> Iterator[Disturbance]:
    for channel in np.flatnonzero(np.count_nonzero(problem.counts, axis=0) > 1).tolist():
        if found.residuals is not None:
            yield from _of_variable(problem, found, channel)
    if found.remarks.delays:
        yield from _of_delays(problem, found.remarks.delays)
