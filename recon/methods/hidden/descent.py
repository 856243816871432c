"""Levenberg-Marquardt steps: in the unknowns with the paths following, or in the paths alone."""

from collections.abc import Callable

import numpy as np

from ...util.checks import Array
from .collocation import Linearised
from .layout import Layout
from .sketch import Sketch


def _step(point: Linearised, score: Array, damping: float) -> Array:
    """The next values of the unknowns; those that press against a bound stay on it."""
    information, (low, high) = point.normal[0], point.layout.limits
    free = ~((point.z <= low) & (score < 0) | (point.z >= high) & (score > 0))
    unit = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-9 * point.direct + 1e-300)[free]
    scaled = information[np.ix_(free, free)] * unit * unit[:, None]
    z = point.z.copy()
    z[free] += unit * np.linalg.solve(scaled + damping * np.eye(len(unit)), unit * score[free])
    return np.clip(z, low, high)


def descend(
    point: Linearised,
    steps: int,
    enough: float,
    tick: Callable[[], object] = bool,
) -> Linearised:
    """Levenberg-Marquardt, until a step gains under the share `enough` of the cost."""
    damping = 1e-5
    for _ in range(steps):
        tick()
        if not np.isfinite(point.cost) or not np.isfinite(point.normal[0]).all():
            break
        information, score, by_paths = point.normal
        bias = point.volume_slope() if point.layout.scalable else 0 * score
        for share in (1, 1, 0.5, 0.2, 0.05):
            z = _step(point, score - bias, damping)
            hoped = by_paths + (2 * (score - bias) - information @ (z - point.z)) @ (z - point.z)
            if hoped < enough * point.cost:
                return point
            trial, before = point.stepped(z, share), point.cost - 2 * bias @ (z - point.z)
            if before - trial.cost < hoped / 4 and np.isfinite(trial.cost):
                # In a curved valley the paths must catch up before the step can be judged.
                caught_up = trial.stepped(z, damping=(1 - share) * 1e-3)
                trial = caught_up if caught_up.cost < trial.cost else trial
            if (gain := before - trial.cost) > 0:
                break
            damping = max(30 * damping, 1e-3)
        if gain > 0:
            point, damping = trial, max(damping / (30 if gain > hoped / 2 else 1), 1e-11)
        if gain < enough * point.cost:
            break
    return point


def follow(at: Layout, sketch: Sketch, steps: int) -> Sketch:
    """Move only the paths."""
    point, damping = Linearised(at, sketch), 1e-4
    for _ in range(steps):
        trial = point.stepped(point.z, damping=damping)
        if trial.cost < point.cost:
            point, gain, damping = trial, point.cost - trial.cost, damping / 10
            if gain < 3 * point.cost / max(point.count, 100):
                break
        else:
            damping = max(20 * damping, 1e-4)
    return point.sketch
