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

LAGS = 4  # of each series' own memory, which would make chance likenesses larger
FACTOR_STEPS = 30
TRIMMINGS = 5
HARMFUL = "common_drive", "crosstalk", "delay", "coloured_noise"


class Disturbance(NamedTuple):
    code: str  # of its finding
    sizes: Array  # by node: its trace in the residuals, in standard errors
    share: float  # of the residuals' variance that it explains, at the worst node


def _whitened(residuals: Array) -> Array:
    """Over (time, node), of unit size, and zero where there is no sample."""
    found = np.zeros_like(residuals, order="F")
    for out, series in zip(found.T, residuals.T, strict=True):
        seen = ~np.isnan(series)
        if len(e := series[seen]):
            window = np.lib.stride_tricks.sliding_window_view(np.r_[[0] * LAGS, e], LAGS + 1)
            gram = window.T @ window
            e = window @ np.r_[-np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0], 1]
            out[seen] = e / np.sqrt(np.mean(e**2) + TINY)
    return found


class _Likeness(NamedTuple):
    """Of the nodes' residuals at one time, over pairs. A node with itself counts as none."""

    correlation: Array
    error: Array  # which holds under outliers and changing noise

    @classmethod
    def of(cls, e: Array) -> "_Likeness":
        seen = (e != 0).astype(float)
        count = np.maximum(seen.T @ seen, 1)
        error = np.sqrt((e**2).T @ e**2) / count
        error[(error == 0) | np.eye(len(error), dtype=bool)] = np.inf
        return cls(e.T @ e / count * np.isfinite(error), error)

    @property
    def z(self) -> Array:
        return self.correlation / self.error

    @property
    def sizes(self) -> Array:
        """By node, in standard errors beyond those of chance."""
        return np.sqrt(np.sum(self.z**2 - np.isfinite(self.error), axis=1).clip(0))

    @property
    def loadings(self) -> Array:
        """Of the one source that explains it best, by principal axes."""
        found = np.linalg.eigh(self.correlation)[1][:, -1]
        for _ in range(FACTOR_STEPS):
            found = (found + (self.correlation @ found + found**3) / (found @ found + TINY)) / 2
        return found.clip(-1, 1)

    def split(self) -> tuple["_Likeness", "_Likeness"]:
        """What comes from a source that most nodes share, if there is one; and the rest."""
        paired = np.isfinite(self.error)
        loadings = self.loadings
        common = self._replace(correlation=np.outer(loadings, loadings) * paired)
        reached = common.sizes > settings.STANDS_OUT
        shared = common.correlation * (2 * reached.sum() > paired.any(axis=1).sum())
        return _Likeness(shared, self.error), _Likeness(self.correlation - shared, self.error)

    def traces(self, code: str) -> list[Disturbance]:
        """As the work of that cause, if it is beyond chance."""
        found = Disturbance(code, self.sizes, np.max(self.correlation**2))
        return [found] if _chance(self.z) < settings.ALARMS_ACROSS else []


def _chance(z: Array) -> float:
    """Of a pair as far out as the furthest, or of a pattern as strong as the leading one.

    The second is Davidson and Szarek's bound on the eigenvalue of a random symmetric matrix.
    """
    nodes = len(z)
    pair = nodes * (nodes - 1) * scipy.special.ndtr(-np.abs(z).max())
    beyond = max(np.linalg.eigvalsh(z)[-1] - 2 * np.sqrt(nodes - 1), 0)
    return 2 * min(pair, np.exp(-(beyond**2) / 4))


def _memory(series: Array) -> list[float]:
    """In standard errors: how well the sums of the 1, 2, 4, ... values before forecast each."""
    before = np.cumsum(series) - series
    windows = 2 ** np.arange(len(series).bit_length() // 2)
    products = (series[w:] * (before[w:] - before[:-w]) for w in windows)
    return [p.sum() / (np.linalg.norm(p) + TINY) for p in products]


def _lean(links: Array, loadings: Array) -> float:
    """In standard errors: how far the `links` nearest zero follow the loadings of both their ends.

    They are absent, so their bulk lies about zero unless something moves it (Efron, 2004).
    """
    pairs = ~np.eye(len(links), dtype=bool)
    pattern = np.outer(loadings, loadings)[pairs]
    z = links[pairs]
    slope = 0.0
    for _ in range(TRIMMINGS):
        bulk = pattern * (np.abs(z - slope * pattern) < settings.CLEAR)
        slope = bulk @ z / (bulk @ bulk + TINY)
    return slope * np.linalg.norm(bulk)


def _is_driven(e: Array, likeness: _Likeness, links: Array) -> bool:
    """Whether what the nodes share has a memory. Weak links among all can take that up entirely."""
    loadings = likeness.loadings
    # Shared noise makes the errors of links alike, by their targets and by their sources.
    alike = 1 + loadings @ likeness.correlation @ loadings / (loadings @ loadings + TINY)
    leans = [_lean(layer, loadings) / alike for layer in links]
    signs = np.r_[_memory(e @ loadings), leans, np.negative(leans)]
    return len(signs) * scipy.special.ndtr(-signs.max()) < settings.ALARMS_ACROSS


def _of_variable(residuals: Array, own_noise: Array, links: Array) -> list[Disturbance]:
    """The `links` are in standard errors, over (layer, target, source)."""
    likeness = _Likeness.of(e := _whitened(residuals))
    drive = likeness.traces("common_drive")
    if not drive or _is_driven(e, likeness, links):
        return drive
    # Links pass on some of their sources' noise within a step, unless they act with a delay.
    rest = likeness.split()[1]
    shared, unexplained = _Likeness.of(_whitened(own_noise)).split()
    least = np.median([0 * rest.correlation, rest.correlation, unexplained.correlation], axis=0)
    return rest._replace(correlation=least).traces("crosstalk") or shared.traces("shared_noise")


def _of_delays(problem: Problem, delays: dict[int, Array]) -> Iterator[Disturbance]:
    """The evidence of one node, or of all together."""
    z = np.array([*delays.values()])
    together = z.sum(axis=0) / np.sqrt(np.count_nonzero(z, axis=0) + TINY)
    chances = z.size * scipy.special.ndtr(-z.max()), len(z.T) * scipy.special.ndtr(-together.max())
    if len(chances) * min(chances) < settings.ALARMS_ACROSS:
        sizes = np.zeros(problem.links.nodes)
        sizes[[*delays]] = z.max(axis=1).clip(0)
        yield Disturbance("delay", sizes, np.max(sizes**2 / problem.counts.sum(axis=1).clip(1)))


def disturbances(problem: Problem, found: Estimate) -> Iterator[Disturbance]:
    assert found.stderr is not None
    if found.remarks.delays:
        yield from _of_delays(problem, found.remarks.delays)
    if found.residuals is None:
        return
    links = problem.links.matrix(np.nan_to_num(found.values / found.stderr)[problem.link_rows].T)
    for channel in np.flatnonzero(np.count_nonzero(problem.counts, axis=0) > 1):
        series = found.residuals, found.own_noise or found.residuals
        residuals, own_noise = (np.concatenate([x[..., channel] for x in runs]) for runs in series)
        yield from _of_variable(residuals, own_noise, links)
