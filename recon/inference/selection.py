"""Sharper links from their sparsity, by linear algebra on one Gauss-Newton system."""

import numpy as np
import scipy

from ..util.checks import Array

CLEAR = 2.5  # standard errors


def solve(
    z: Array, information: Array, score: Array, free: Array, absent: Array
) -> tuple[Array, Array]:
    """Estimates and variances with the `absent` entries at zero.

    Each absent entry is given the estimate and variance that it would have if it alone came back.
    """
    unit = 1 / np.sqrt(information.diagonal() + 1e-300)
    score = unit * (score + information[:, absent] @ z[absent])
    information = information * unit * unit[:, None]
    kept = free & ~absent
    inverse = np.linalg.inv(information[kept][:, kept] + 1e-12 * np.eye(kept.sum()))
    overlap = information[absent][:, kept]
    step, variance = np.zeros((2, len(z)))
    step[kept], variance[kept] = inverse @ score[kept], inverse.diagonal()
    variance[absent] = 1 / np.maximum(1 - np.sum(overlap @ inverse * overlap, axis=1), 1e-12)
    step[absent] = variance[absent] * (score[absent] - overlap @ step[kept])
    return np.where(absent, 0, z) + unit * step, variance * unit**2


def beyond_chance(candidates: int) -> float:
    """The standard errors that one of so many false links reaches at one node in 25.

    False links that stay in the fit lend each other strength where their sources are alike.
    """
    return max(CLEAR, -scipy.special.ndtri(0.02 / max(candidates, 1)))


def is_absent(weight: Array, stderr: Array, size: float, clear: float = CLEAR) -> Array:
    """Whether links are near zero, and clearly under a third of `size`, that of a real link."""
    return (np.abs(weight) < clear * stderr) & (np.abs(weight) + 2 * stderr < size / 3)


def prune(
    z: Array,
    information: Array,
    score: Array,
    free: Array,
    is_link: Array,
    size: float,
    clear: float = CLEAR,
) -> tuple[Array, Array]:
    """Estimates and variances, without the links that are absent.

    Links that the data cannot tell apart stay, and keep each other's error bars wide.
    """
    absent = np.zeros(len(z), bool)
    for _ in range(4):
        values, variance = solve(z, information, score, free, absent)
        absent = is_link & is_absent(values, np.sqrt(np.abs(variance)), size, clear)
    return values, variance
