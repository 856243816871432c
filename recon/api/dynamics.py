"""Measures of synchrony and chaos."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ..data import experiments as data
from ..model import Model
from ..problem.free_run import integrate
from ..util import checks
from .simulation import simulate


def order_parameter(phases: Any) -> Any:
    """Kuramoto's R: the length of the mean of exp(i `phases`), over `node` or the last axis."""
    if isinstance(phases, xr.DataArray):
        return abs(xr.apply_ufunc(np.exp, 1j * phases).mean("node"))
    return np.abs(np.exp(1j * np.asarray(phases)).mean(axis=-1))


def correlation_dimension(points: ArrayLike, *, angles: bool = False) -> float:
    """Grassberger and Procaccia's dimension of a trajectory's `points`, over (time, coordinate).

    It is the slope of log C(r) on log r, C being the share of pairs closer than r, over the range
    from C = 5e-4 to 2.5e-2 (higher if there are few points). Pairs that are neighbours in time are
    left out. With `angles`, the coordinates lie on a torus. Dimensions above about five are
    underestimated.
    """
    if isinstance(points, xr.DataArray) and "time" in points.dims:
        points = points.transpose("time", ...)
    x = checks.numbers(points, "`points`")
    if x.ndim not in (1, 2) or len(x) < 100:
        raise ValueError(f"`points` needs at least 100 rows (time, coordinate), not {x.shape}.")
    x = x.reshape(len(x), -1)
    # A random choice, since a stride could resonate with a period.
    x = x[np.sort(np.random.default_rng(0).permutation(len(x))[:3000])]
    first, second = np.triu_indices(len(x), 1)
    squares = np.zeros(len(first))
    for column in x.T:
        along = column % (2 * np.pi) if angles else column
        gaps = scipy.spatial.distance.pdist(along[:, None])
        squares += (np.minimum(gaps, 2 * np.pi - gaps) if angles else gaps) ** 2
    squares = squares[second - first > len(x) // 100]
    shares = np.geomspace(1, 50, 12) * max(5e-4, 20 / len(squares))
    radii = np.sqrt(np.quantile(squares, shares))
    return float(np.polyfit(np.log(radii), np.log(shares), 1)[0]) if radii[0] > 0 else 0.0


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
    `model`, `parameters` and `initial` are as in `simulate`.
    """
    exact = model.replace(noise=None, censored=None)
    run = simulate(exact, times, parameters=parameters, initial=initial, progress=False)
    times = run["time"].values
    if len(times) < 20:
        raise ValueError(f"A Lyapunov exponent needs at least 20 times, not {len(times)}.")
    orbit = np.column_stack([run[name] for name in model.states])
    values = {**model.parameters, **(parameters or {})}
    p = np.array([[checks.number(v, k) for k, v in values.items()]])
    direction = np.random.default_rng(0).standard_normal(orbit.shape[1])
    k, stride, growth, first = 0, 1, 0.0, None
    while k < len(times) - 1:
        if first is None and k >= len(times) // 10:
            first, growth = k, 0.0
        end = min(k + stride, len(times) - 1)
        gap = 1e-6 * (np.linalg.norm(orbit[k]) or 1.0)
        start = orbit[k] + gap * direction / np.linalg.norm(direction)
        drive = data.drive(times[k : end + 1], np.zeros((end - k + 1, 1, 0)))
        direction = integrate(model, drive, p, start[None])[-1, 0] - orbit[end]
        stretch = np.log(np.linalg.norm(direction) / gap)
        stride = min(2 * stride, len(times) // 20) if abs(stretch) < 1 else max(1, stride // 2)
        k, growth = end, growth + stretch
    return float(growth / (times[-1] - times[first]))
