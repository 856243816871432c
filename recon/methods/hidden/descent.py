"""The collocation's least squares as the optimiser sees it."""

from collections.abc import Callable

import numpy as np

from ...inference.optimiser import POOR, Quadratic, Stop, minimise
from ...util.checks import TINY, Array
from .collocation import Linearisation
from .layout import Layout
from .mesh import Reconstruction
from .settings import FOLLOWING

FIRST_RADIUS = 150  # times the step in one unknown that alone would change all of the cost
Move = tuple[Linearisation, Callable[[], float]]


def _joint(point: Linearisation) -> Quadratic:
    """In the unknowns, with the paths eliminated."""
    information, score, by_paths = point.normal
    bias = point.determinant_slope() if point.layout.scalable else 0 * score
    unit = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-9 * point.direct + TINY)

    def move(step: Array, share: float) -> Move:
        z = np.clip(point.z + share * unit * step, *point.layout.limits)
        trial, before = point.stepped(z, share), point.cost - 2 * bias @ (z - point.z)
        hoped = by_paths + (2 * (score - bias) - information @ (z - point.z)) @ (z - point.z)
        if before - trial.cost < POOR * hoped and np.isfinite(trial.cost):
            # In a curved valley the paths must catch up before the step can be judged.
            caught_up = trial.stepped(z, damping=(1 - share) * 1e-3)
            trial = min(trial, caught_up, key=lambda other: other.cost)
        return trial, lambda: before - trial.cost

    limits = (point.layout.limits - point.z) / unit
    radii = FIRST_RADIUS * np.sqrt(point.cost), np.inf
    variance = point.cost / point.count
    model = Quadratic(information, score - bias, unit, limits, move, point.cost, variance)
    return model._replace(radii=radii, eliminated=by_paths)


def _paths_only(point: Linearisation) -> Quadratic:
    def move(step: Array, share: float) -> Move:
        trial = point.stepped(point.z, damping=1e-5 / share**2)
        return trial, lambda: point.cost - trial.cost

    none, variance = np.zeros(0), point.cost / max(point.count, 1)
    model = Quadratic(np.zeros((0, 0)), none, none, np.zeros((2, 0)), move, point.cost, variance)
    return model._replace(eliminated=point.cost)


def descend(point: Linearisation, stop: Stop, tick: Callable[[], object] = bool) -> Linearisation:
    """A point that is not finite, as from a poor seed, comes back as it is."""

    def objective(point: Linearisation) -> Quadratic:
        tick()
        return _joint(point)

    finite = stop.steps and np.isfinite(point.cost) and np.isfinite(point.normal[0]).all()
    return minimise(objective, point, stop).iterate if finite else point


def follow(at: Layout, iterate: Reconstruction) -> Reconstruction:
    """Move only the paths."""
    return minimise(_paths_only, Linearisation(at, iterate), FOLLOWING).iterate.iterate
