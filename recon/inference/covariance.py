"""The one covariance: the inverse of an information matrix, and the directions that have none."""

from typing import NamedTuple

import numpy as np
import scipy

from ..util.checks import TINY, Array
from . import arrow
from .settings import DOMINANT, INVOLVED, RESOLUTION, WEAK


class Covariance(NamedTuple):
    matrix: arrow.Matrix  # finite, without the null space
    null: Array  # (unknown, direction) that the data cannot see

    @property
    def flat(self) -> Array:
        """Which unknowns others can make up for."""
        return np.count_nonzero(self.null, axis=1) > 0

    @property
    def variance(self) -> Array:
        return np.where(self.flat, np.inf, self.matrix.diagonal())


def covariance(
    information: arrow.Matrix,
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
    scaled = arrow.scaled(information, unit)
    root, failed = (None, True) if arrow.is_sparse(scaled) else scipy.linalg.lapack.dpotrf(scaled)
    if len(unit) and not failed:
        root = scipy.linalg.lapack.dtrtri(root)[0]
        inverse = root @ root.T  # its trace bounds the least curvature
        if inverse.trace() * (resolution if large is None else WEAK) < 1:
            return Covariance(arrow.scaled(inverse, unit), np.zeros((len(unit), 0)))
    curvature, axes = arrow.diagonalised(scaled)
    seen = curvature > resolution
    directions = arrow.by_rows(unit, axes)
    if large is not None and len(large):
        reach = arrow.dense(abs(arrow.by_rows(1 / large, directions[: len(large)])).max(axis=0))
        seen &= (curvature > WEAK) | (reach.ravel() ** 2 < curvature)
    squares = axes**2
    variance = 1 / np.maximum(curvature, 1e-16)  # along each axis
    flat = squares @ ~seen > INVOLVED**2
    flat &= squares @ (variance * ~seen) > DOMINANT * (squares @ (variance * seen))
    null = arrow.dense(directions[:, ~seen]) * flat[:, None]
    return Covariance(arrow.inverse(curvature[seen], directions[:, seen]), null)


def correlations(matrices: Array) -> Array:
    sd = np.sqrt(np.einsum("kii->ki", matrices))
    found = np.nan_to_num(matrices / sd[:, :, None] / sd[:, None, :], posinf=0, neginf=0)
    return np.where(np.eye(matrices.shape[-1]), 1, found)
