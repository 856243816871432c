"""The one covariance: the inverse of an information matrix, and the directions that have none."""

from typing import NamedTuple

import numpy as np
import scipy

from ..util.checks import TINY, Array
from .settings import DOMINANT, INVOLVED, RESOLUTION, WEAK


class Covariance(NamedTuple):
    matrix: Array  # finite, without the null space
    null: Array  # (unknown, direction) that the data cannot see

    @property
    def flat(self) -> Array:
        """Which unknowns others can make up for."""
        return np.count_nonzero(self.null, axis=1) > 0

    @property
    def variance(self) -> Array:
        return np.where(self.flat, np.inf, self.matrix.diagonal())


def covariance(
    information: Array,
    least: Array | float = TINY,
    resolution: float = RESOLUTION,
    large: Array | None = None,
) -> Covariance:
    """An unknown whose own information is far below `least` has none.

    Curvature below `resolution` is a numerical error. So is a trace of it, if one standard error
    along it would exceed a `large` change in each of the first unknowns.
    """
    # In units of each unknown's error with the others fixed, a null direction has no curvature.
    unit = 1 / np.sqrt(np.maximum(information.diagonal(), 0) + least)
    scaled = information * unit * unit[:, None]
    root, failed = scipy.linalg.lapack.dpotrf(scaled)
    if len(unit) and not failed:
        root = scipy.linalg.lapack.dtrtri(root)[0]
        inverse = root @ root.T  # its trace bounds the least curvature
        if inverse.trace() * (resolution if large is None else WEAK) < 1:
            return Covariance(inverse * unit * unit[:, None], np.zeros((len(unit), 0)))
    curvature, axes = np.linalg.eigh(scaled)
    seen = curvature > resolution
    directions = axes * unit[:, None]
    if large is not None:
        reach = np.abs(directions[: len(large)] / large[:, None]).max(axis=0, initial=0)
        seen &= (curvature > WEAK) | (reach**2 < curvature)
    shares = axes**2 / np.maximum(curvature, 1e-16)  # of each variance
    flat = np.linalg.norm(axes[:, ~seen], axis=1) > INVOLVED
    flat &= shares[:, ~seen].sum(axis=1) > DOMINANT * shares[:, seen].sum(axis=1)
    matrix = directions[:, seen] / curvature[seen] @ directions[:, seen].T
    return Covariance(matrix, directions[:, ~seen] * flat[:, None])


def correlations(matrices: Array) -> Array:
    sd = np.sqrt(np.einsum("kii->ki", matrices))
    found = np.nan_to_num(matrices / sd[:, :, None] / sd[:, None, :], posinf=0, neginf=0)
    return np.where(np.eye(matrices.shape[-1]), 1, found)
