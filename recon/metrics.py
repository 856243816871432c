"""Measures of dynamics and of a reconstruction's quality."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from . import checks, data
from .model import Model
from .simulation import integrate, simulate

__all__ = ["lyapunov_exponent"]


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
