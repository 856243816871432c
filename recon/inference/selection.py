"""Which of many candidate coefficients are there, by linear algebra on one Gauss-Newton system."""

import numpy as np
import scipy

from ..util.checks import Array
from .covariance import covariance
from .settings import ABSENT, CLEAR, FALSE_LINK_CHANCE, RESOLUTION, SHARP_LINK

ROUNDS = 4  # of holding the absent at zero; the set hardly changes after the second


def solve(
    z: Array, information: Array, score: Array, free: Array, absent: Array
) -> tuple[Array, Array]:
    """Estimates and variances with the `absent` entries at zero.

    Each absent entry is given the estimate and variance that it would have if it alone came back.
    """
    score, kept = score + information[:, absent] @ z[absent], free & ~absent
    errors, overlap = covariance(information[kept][:, kept]), information[absent][:, kept]
    step, variance, own = np.zeros(len(z)), np.zeros(len(z)), information.diagonal()[absent]
    step[kept], variance[kept] = errors.matrix @ score[kept], errors.variance
    left = own - np.sum(overlap @ errors.matrix * overlap, axis=1)
    variance[absent] = 1 / np.maximum(left, RESOLUTION * own + 1e-300)
    step[absent] = variance[absent] * (score[absent] - overlap @ step[kept])
    return np.where(absent, 0, z) + step, variance


def beyond_chance(candidates: int) -> float:
    """The standard errors that one of so many false candidates seldom reaches.

    False links that stay in the fit lend each other strength where their sources are alike.
    """
    return max(CLEAR, -scipy.special.ndtri(FALSE_LINK_CHANCE / 2 / max(candidates, 1)))


def is_absent(weight: Array, stderr: Array, size: float, clear: float = CLEAR) -> Array:
    """Whether candidates are near zero, and clearly smaller than `size`, that of a real one."""
    return (np.abs(weight) < clear * stderr) & (np.abs(weight) + 2 * stderr < ABSENT * size)


def prune(
    z: Array,
    information: Array,
    score: Array,
    free: Array,
    optional: Array,
    size: float,
    clear: float = CLEAR,
) -> tuple[Array, Array]:
    """Estimates and variances, without those of the `optional` entries that are absent.

    Those that the data cannot tell apart stay, and keep each other's error bars wide.
    """
    absent = np.zeros(len(z), bool)
    for _ in range(ROUNDS):
        values, variance = solve(z, information, score, free, absent)
        before, absent = absent, optional & is_absent(values, np.sqrt(variance), size, clear)
        if (absent == before).all():
            break
    return values, variance


def link_size(weights: Array) -> float:
    """The size of a real link: three quarters of the summed squares lie in links this large."""
    sizes = np.sort(np.abs(np.r_[0, weights]))
    return sizes[np.searchsorted(np.cumsum(sizes**2), sizes @ sizes / 4)]


def supported(weight: Array, stderr: Array, false_discoveries: float) -> Array:
    """Which links differ from zero, by Benjamini and Hochberg. Only candidates have an error."""
    tested, chance = stderr > 0, np.ones(weight.shape)
    chance[tested] = scipy.special.erfc(np.abs(weight[tested]) / stderr[tested] / np.sqrt(2))
    ranked = np.sort(chance[tested])
    passing = ranked[ranked <= false_discoveries * np.arange(1, len(ranked) + 1) / len(ranked)]
    return chance <= passing.max(initial=-1)


def resolved(weight: Array, stderr: Array, false_discoveries: float) -> Array:
    """The supported links, without those that are vague beside the others and in themselves."""
    kept = supported(weight, stderr, false_discoveries)
    typical = np.median(np.abs(weight[kept])) if kept.any() else 0
    return kept & (stderr <= np.maximum(typical, SHARP_LINK * np.abs(weight)))
