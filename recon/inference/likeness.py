"""How alike the nodes' innovations are at one time, and whether what they share has a memory."""

from typing import NamedTuple

import numpy as np
import scipy

from ..problem.problem import Problem
from ..util.checks import TINY, Array
from .settings import STANDS_OUT
from .synchrony import ROWS

LAGS = 4  # of each series' own memory, which would make chance likenesses larger
FACTOR_STEPS = 30


def whitened(runs: list[Array], channel: int) -> Array:
    """One variable's innovations over (time, node), of unit size, and zero without a sample."""
    found = np.zeros((sum(map(len, runs)), runs[0].shape[1]), np.float32, order="F")
    for node, out in enumerate(found.T):
        series = _of_node([run[..., channel] for run in runs], node)
        seen = ~np.isnan(series)
        if len(e := series[seen]):
            lagged = np.lib.stride_tricks.sliding_window_view(np.r_[[0] * LAGS, e], len(e)).copy()
            gram = lagged @ lagged.T
            e = np.r_[-np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0], 1] @ lagged
            out[seen] = e / np.sqrt(e @ e / len(e) + TINY)
    return found


def _of_node(runs: list[Array], node: int) -> Array:
    return np.concatenate([run[:, node] for run in runs], dtype=float)


class Likeness(NamedTuple):
    """Over pairs of nodes. A node with itself counts as none."""

    correlation: Array
    error: Array  # which holds under outliers and changing noise

    @classmethod
    def of(cls, e: Array) -> "Likeness":
        count, squares, products = sums = np.zeros((3, e.shape[1], e.shape[1]))
        for k in range(0, len(e), ROWS):
            own = e[k : k + ROWS]
            for total, x in zip(sums, ((own != 0).astype(e.dtype), own**2, own), strict=True):
                total += x.T @ x
        count = np.maximum(count, 1)
        error = np.sqrt(squares) / count
        error[(error == 0) | np.eye(len(error), dtype=bool)] = np.inf
        return cls(products / count * np.isfinite(error), error)

    @property
    def z(self) -> Array:
        return self.correlation / self.error

    @property
    def sizes(self) -> Array:
        """By node, in standard errors beyond those of chance."""
        return np.sqrt(np.sum(self.z**2 - np.isfinite(self.error), axis=1).clip(0))

    @property
    def chance(self) -> float:
        """Of a pair as far out as the furthest, or of a pattern as strong as the leading one.

        The second is Davidson and Szarek's bound on the eigenvalue of a random symmetric matrix.
        """
        z = self.z
        nodes = len(z)
        pair = nodes * (nodes - 1) * scipy.special.ndtr(-np.abs(z).max())
        beyond = max(np.linalg.eigvalsh(z)[-1] - 2 * np.sqrt(nodes - 1), 0)
        return 2 * min(pair, np.exp(-(beyond**2) / 4))

    @property
    def loadings(self) -> Array:
        """Of the one source that explains it best, by principal axes."""
        found = np.linalg.eigh(self.correlation)[1][:, -1]
        for _ in range(FACTOR_STEPS):
            found = (found + (self.correlation @ found + found**3) / (found @ found + TINY)) / 2
        return found.clip(-1, 1)

    def split(self) -> tuple["Likeness", "Likeness"]:
        """What comes from a source that most nodes share, if there is one; and the rest."""
        paired = np.isfinite(self.error)
        loadings = self.loadings
        common = self._replace(correlation=np.outer(loadings, loadings) * paired)
        reached = common.sizes > STANDS_OUT
        shared = common.correlation * (2 * reached.sum() > paired.any(axis=1).sum())
        return Likeness(shared, self.error), Likeness(self.correlation - shared, self.error)


def memory(problem: Problem, innovations: list[Array], channel: int, loadings: Array) -> Array:
    """In standard errors: how well the last 1, 2, 4, ... values of what nodes share forecast it.

    That is beside their common level, through which links have taken up much of any memory.
    """
    series = (whitened(innovations, channel) @ loadings.astype(np.float32)).astype(float)
    level = np.zeros(len(series))
    for node in np.flatnonzero(problem.counts[:, channel]).tolist():
        v = _of_node([run[..., channel] for run in innovations], node)
        seen = ~np.isnan(v)
        forecasts = (_of_node([run.series[channel] for run in problem.experiments], node) - v)[seen]
        size = np.sqrt(np.mean(v[seen] ** 2) + TINY)
        level[seen] += loadings[node] / size * (forecasts - forecasts.mean())
    before = np.cumsum(series) - series
    windows = 2 ** np.arange(len(series).bit_length() // 2 + 1)
    sums = np.transpose([before - np.r_[np.zeros(w), before][: len(before)] for w in windows])
    known = np.c_[np.ones(len(level)), level]
    both = np.c_[series, sums]
    both -= known @ np.linalg.lstsq(known, both)[0]
    products = both[:, :1] * both[:, 1:]
    return products.sum(axis=0) / (np.linalg.norm(products, axis=0) + TINY)


def beyond(signs: Array) -> float:
    """The chance of the furthest of so many standard errors."""
    return 2 * len(signs) * scipy.special.ndtr(-np.abs(signs).max(initial=0))
