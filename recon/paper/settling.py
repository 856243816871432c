"""How far the flow's estimates still move, and what they leave unexplained."""

import numpy as np

from ..inference.estimate import Settling
from ..problem.problem import Problem
from ..util import signals
from ..util.checks import Array

BLOCKS = 8  # of the history, which noise seldom moves all one way


def unexplained(residuals: Array, values: Array, rates: Array) -> float:
    """The share of the measured derivatives that the equations miss, once noise is averaged out."""
    shares = []
    for residual, value, rate in zip(residuals.T, values.T, rates.T, strict=True):
        width = min(signals.correlation_lag(value, 0, value.std()), 100)
        missed, moved = (np.sum(signals.moving_mean(a, width) ** 2) for a in (residual, rate))
        shares.append((missed, moved))
    missed, moved = np.sum(shares, axis=0)
    return float(np.sqrt(missed / moved)) if moved > 0 else np.inf


def _distance_left(late: Array) -> Array:
    """How far each estimate has still to go, if it creeps one way at a slowing pace."""
    if len(late) < BLOCKS:
        return np.zeros(late.shape[1])
    moves = np.diff([block.mean(axis=0) for block in np.array_split(late, BLOCKS)], axis=0)
    creeping = (moves * moves[-1] > 0).all(axis=0)
    slowing = np.minimum(np.abs(moves[-1] / moves[0]) ** (1 / (BLOCKS - 2)), 0.999)
    return np.where(creeping, np.abs(moves[-1]) * slowing / (1 - slowing), 0)


def settling(problem: Problem, late: Array, misfit: float) -> Settling:
    """From the last two fifths of the history, and the share left unexplained."""
    recent = late[len(late) // 2 :]
    size = np.abs(recent.mean(axis=0))
    is_link = problem.coefficients.name == "coupling"
    size[is_link] = size[is_link].max(initial=0)
    size = np.maximum(size, 0.01 * size.max(initial=0)) + 1e-300
    half = len(recent) // 2
    drift = np.abs(recent[half:].mean(axis=0) - recent[: max(half, 1)].mean(axis=0)) / size
    drift = np.maximum(drift, _distance_left(late) / size / 5)
    return Settling(recent.std(axis=0) / size, drift, misfit)
