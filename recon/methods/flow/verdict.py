"""Whether the flow has converged."""

import numpy as np

from ...problem.problem import Task
from ...util import signals
from ...util.checks import Array


def unexplained(residuals: Array, values: Array, rates: Array) -> float:
    """The share of the measured derivatives that the equations miss, once noise is averaged out."""
    shares = []
    for residual, value, rate in zip(residuals.T, values.T, rates.T, strict=True):
        width = min(signals.memory(value, 0, value.std()), 100)
        missed, moved = (np.sum(signals.moving_mean(a, width) ** 2) for a in (residual, rate))
        shares.append((missed, moved))
    missed, moved = np.sum(shares, axis=0)
    return float(np.sqrt(missed / moved)) if moved > 0 else np.inf


def _distance_left(late: Array) -> Array:
    """How far each estimate has still to go, if it creeps one way at a slowing pace."""
    if len(late) < 8:
        return np.zeros(late.shape[1])
    moves = np.diff([block.mean(axis=0) for block in np.array_split(late, 8)], axis=0)
    creeping = (moves * moves[-1] > 0).all(axis=0)
    slowing = np.minimum(np.abs(moves[-1] / moves[0]) ** (1 / 6), 0.999)
    return np.where(creeping, np.abs(moves[-1]) * slowing / (1 - slowing), 0)


def judge(task: Task, late: Array, misfit: float) -> tuple[bool, str]:
    """The verdict, from the last two fifths of the history and the share left unexplained."""
    recent = late[len(late) // 2 :]
    size = np.abs(recent.mean(axis=0))
    is_link = task.names == "coupling"
    size[is_link] = size[is_link].max(initial=0)
    size = np.maximum(size, 0.01 * size.max(initial=0)) + 1e-300
    half = len(recent) // 2
    drift = np.abs(recent[half:].mean(axis=0) - recent[: max(half, 1)].mean(axis=0)) / size
    drift = np.maximum(drift, _distance_left(late) / size / 5)
    jitter = recent.std(axis=0) / size
    summary = f"the equations leave {misfit:.1%} of the measured derivatives unexplained"
    if jitter.max(initial=0) > 0.1:
        name = task.names[jitter.argmax()]
        return False, (
            f"The flow has not converged: {name} still varies by {jitter.max():.0%} over the last "
            f"fifth of the run, and {summary}. If it swings, lower gamma or raise alpha; if it "
            "drifts, add `passes`."
        )
    if drift.max(initial=0) > np.clip(0.1 * misfit, 0.002, 0.03):  # noise makes estimates wander
        return False, (
            f"The flow has not converged: {task.names[drift.argmax()]} is still drifting, "
            f"and {summary}. Add `passes` or data, or raise its rate."
        )
    if not misfit < 0.25:
        return False, (
            f"The flow has not converged to a solution: it stands still, but {summary}. Try other "
            "guesses or rates, and check the model; under strong noise, use the default fit."
        )
    return True, (
        f"The flow settled: the estimates vary by at most {jitter.max(initial=0):.2%}, and "
        f"{summary}. This scheme gives no error bars, and noise biases it."
    )
