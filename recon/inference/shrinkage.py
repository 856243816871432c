"""A prior that the data itself sets, for unknowns of which most are small and a few are not."""

import numpy as np

from ..util.checks import TINY, Array
from .covariance import correlations, covariance
from .selection import Selected, System, blocks, inverses, wald

FREEDOM = 3  # of the prior, Student's t, whose tails leave a strong link nearly alone
EVIDENCE_ROUNDS = 20
NARROWEST = 0.01  # of the variance that an unknown has with all others fixed: as good as zero


def _posterior(system: System, precision: Array) -> tuple[Array, Array]:
    """The mean and covariance of z, under normal priors of this `precision` about zero."""
    z, information, score, free, _ = system
    matrix, information = np.zeros_like(information), information + np.diag(precision)
    matrix[np.ix_(free, free)] = covariance(information[free][:, free]).matrix
    return z + matrix @ (score - precision * z), matrix


def precisions(system: System, kinds: list[Array]) -> Array:
    """By entry of z: those of normal priors that stand for a heavy-tailed one on each of `kinds`.

    Each kind's width is at the fixed point of its evidence (MacKay 1992).
    """
    precision, own = np.zeros(len(system.z)), np.maximum(system.information.diagonal(), TINY)
    least = [NARROWEST / np.median(own[at]) for at in kinds]
    widths = [narrowest / NARROWEST**2 for narrowest in least]
    for at, width in zip(kinds, widths, strict=True):
        precision[at] = 1 / width
    for _ in range(EVIDENCE_ROUNDS):
        mean, matrix = _posterior(system, precision)
        for k, at in enumerate(kinds):
            variance = matrix.diagonal()[at]
            weight = (FREEDOM + 1) / (FREEDOM + (mean[at] ** 2 + variance) / widths[k])
            fixed = np.sum(1 - precision[at] * variance)  # how many of them the data fixes
            widths[k] = max(weight @ mean[at] ** 2 / max(fixed, NARROWEST), least[k])
            precision[at] = weight / widths[k]
    return precision


def each_unshrunk(system: System, precision: Array) -> Selected:
    """Each candidate as the data gives it while only the others are shrunk, so without bias.

    The other unknowns move to suit those values, and their variances count that move in.
    """
    z, information, _, free, at = system
    values, matrix = _posterior(system, precision)
    variance, own = matrix.diagonal().copy(), information.diagonal()[at]
    posterior = inverses(blocks(matrix, at), 1 / (own + precision[at]))
    alone = inverses(posterior - blocks(np.diag(precision), at), own)
    unshrunk = np.einsum("kij,kjl,kl->ki", alone, posterior, values[at])
    rest = free & ~np.isin(np.arange(len(z)), at)
    pull = information[rest][:, at.ravel()] @ (values[at] - unshrunk).ravel()
    move = covariance((information + np.diag(precision))[rest][:, rest]).matrix @ pull
    values[rest], variance[rest] = values[rest] + move, variance[rest] + move**2
    values[at], variance[at] = unshrunk, np.einsum("kii->ki", alone)
    correlation = correlations(alone)
    squares = wald(unshrunk, np.sqrt(variance[at]), correlation)
    return Selected(values, variance, matrix, correlation, squares)
