"""Measures of dynamics and of a reconstruction's quality."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks, data
from .checks import Array
from .model import Model
from .network import positions, read_graph
from .simulation import integrate, simulate

__all__ = ["accuracy", "lyapunov_exponent", "paper_accuracy", "precision_recall"]


def _matrices(estimated: Any, true: Any) -> tuple[Array, Array]:
    (found, labels), (truth, true_labels) = read_graph(estimated), read_graph(true)
    if found.shape != truth.shape:
        raise ValueError(f"The networks have {len(found)} and {len(truth)} nodes.")
    if labels is not None and true_labels is not None:
        order = positions(true_labels, labels, "The true nodes")
        truth = truth[order][:, order]
    return found, truth


def accuracy(estimated: Any, true: Any, tolerance: float = 0.1) -> float:
    """The share of the true links whose weight is found within a relative `tolerance`.

    Both networks are networkx graphs or matrices over (target, source).
    """
    found, truth = _matrices(estimated, true)
    if not truth.any():
        raise ValueError("The true network has no links, so it has no accuracy.")
    return float(np.mean((np.abs(found - truth) <= tolerance * np.abs(truth))[truth != 0]))


def paper_accuracy(estimated: Any, true: Any, rho: float = 0.1) -> float:
    """The paper's accuracy as printed, which passes a link that is off by up to 1 - rho."""
    return accuracy(estimated, true, 1 - rho)


def precision_recall(estimated: Any, true: Any) -> tuple[float, float]:
    """The share of found links that are real, and of real links that are found; 1 if none.

    Every non-zero entry counts as a link, so pass `fit.graph()` and not `fit.coupling`.
    """
    found, real = (matrix != 0 for matrix in _matrices(estimated, true))
    precision, recall = (
        float(a[b].mean()) if b.any() else 1.0 for a, b in ((real, found), (found, real))
    )
    return precision, recall


def lyapunov_exponent(
    model: Model,
    times: ArrayLike,
    *,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
) -> float:
    """The largest Lyapunov exponent of a single system without inputs, by Benettin's method.

    A nearby orbit is pulled back to the run before it can leave the linear range. The first
    tenth of `times` lets their separation turn to its fastest-growing direction.
    """
    run = simulate(model, times, parameters=parameters, initial=initial, progress=False)
    times = run["time"].values
    if len(times) < 20:
        raise ValueError(f"A Lyapunov exponent needs at least 20 times, not {len(times)}.")
    orbit = np.column_stack([run[name] for name in model.states])
    p = np.array(
        [[checks.number(v, k) for k, v in {**model.parameters, **(parameters or {})}.items()]]
    )
    direction = np.random.default_rng(0).standard_normal(orbit.shape[1])
    k, stride, growth, first = 0, 1, 0.0, None
    while k < len(times) - 1:
        if first is None and k >= len(times) // 10:
            first, growth = k, 0.0
        end = min(k + stride, len(times) - 1)
        gap = 1e-6 * (np.linalg.norm(orbit[k]) or 1.0)
        start = orbit[k] + gap * direction / np.linalg.norm(direction)
        drive = data.drive(model, times[k : end + 1], np.zeros((end - k + 1, 1, 0)))
        direction = integrate(model, drive, p, start[None])[-1, 0] - orbit[end]
        stretch = np.log(np.linalg.norm(direction) / gap)
        stride = min(2 * stride, len(times) // 20) if abs(stretch) < 1 else max(1, stride // 2)
        k, growth = end, growth + stretch
    return float(growth / (times[-1] - times[first]))
