"""How alike the nodes' innovations are at one time, and whether what they share has a memory."""

from typing import NamedTuple

import numpy as np
import scipy

from ..problem.problem import Problem
from ..util.checks import TINY, Array
from .settings import STANDS_OUT

LAGS = 4  # of each series' own memory, which would make chance likenesses larger
FACTOR_STEPS = 30


def whitened(runs: list[Array], channel: int) -> Array:
    """One variable's innovations over (time, node), of unit size, and zero without a sample."""
    innovations = np.concatenate([run[..., channel] for run in runs])
    found = np.zeros_like(innovations, order="F")
    for out, series in zip(found.T, innovations.T, strict=True):
        seen = ~np.isnan(series)
        if len(e := series[seen]):
            window = np.lib.stride_tricks.sliding_window_view(np.r_[[0] * LAGS, e], LAGS + 1)
            gram = window.T @ window
            e = window @ np.r_[-np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0], 1]
            out[seen] = e / np.sqrt(np.mean(e**2) + TINY)
    return found


class Likeness(NamedTuple):
    """Over pairs of nodes. A node with itself counts as none."""

    correlation: Array
    error: Array  # which holds under outliers and changing noise

    @classmethod
    def of(cls, e: Array) -> "Likeness":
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
    v = np.concatenate([run[..., channel] for run in innovations])
    forecasts = np.concatenate([run.values[..., channel] for run in problem.experiments]) - v
    seen = ~np.isnan(v)
    count = seen.sum(axis=0) + TINY
    weights = loadings / np.sqrt(np.nansum(v**2, axis=0) / count + TINY)
    series = whitened(innovations, channel) @ loadings
    level = np.nan_to_num(forecasts - np.nansum(forecasts, axis=0) / count) @ weights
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
