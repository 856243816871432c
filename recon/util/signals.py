"""What one series says about itself, without a model: its noise, time scale and derivative."""

from functools import cache

import numpy as np
import scipy

from .checks import Array

# Roughness is the variance of high differences, here as a share of the series' own.
WHITE_RISE = 0.5  # as a power of the stride: 0 for white noise, 1 for a random walk, 8 if smooth
QUIET = 0.8  # the share of a series where noise shows, and no peak of the signal
EMPTY = 2.5e-4  # above it, the highest frequencies are not empty
ROUNDED, NEWS = 1e-5, 1e-3  # a floor too low to count; and a sample that tells something new, by 3%


def _difference_weights(times: Array, order: int) -> Array:
    """Weights of unit norm, over (offset, window), that cancel polynomials below `order`."""
    count = len(times) - order
    windows = np.array([times[k : k + count] for k in range(order + 1)])
    windows = (windows - windows[0]) / (windows[-1] - windows[0])
    gaps = (np.delete(windows, k, axis=0) - windows[k] for k in range(order + 1))
    weights = np.array([1 / np.prod(gap, axis=0) for gap in gaps])
    return weights / np.sqrt((weights**2).sum(axis=0))


@cache
def _even_weights(order: int) -> Array:
    return _difference_weights(np.arange(order + 1.0), order)


def noise_variance(times: Array, values: Array, kept: float = 1) -> float:
    """The variance of white noise that would explain the series' high differences.

    Only the smallest count, if a share is `kept`, so that a few sharp peaks do not.
    """
    order = min(4, len(times) - 1)
    starts = np.unique(np.linspace(0, max(0, len(times) - 500), min(4, len(times) // 500 + 1)))
    squares = []
    for start in starts.astype(int):
        t, x = times[start : start + 500], values[start : start + 500]
        even = np.ptp(np.diff(t)) < 1e-9 * (t[1] - t[0])
        weights = _even_weights(order) if even else _difference_weights(t, order)
        count = len(x) - order
        squares.append(sum(w * x[k : k + count] for k, w in enumerate(weights)) ** 2)
    pooled = np.ravel(squares)
    return float(np.mean(pooled if kept == 1 else np.sort(pooled)[: int(kept * len(pooled))]))


def has_measurement_noise(times: Array, values: Array) -> bool:
    """Dropping every other sample leaves white noise as rough, and doubles a diffusion's."""
    halved = times[::2], values[::2]
    return len(times) > 20 and noise_variance(*halved) < 1.5 * noise_variance(times, values)


def informative_stride(times: Array, values: Array, spread: float, most: float) -> int:
    """From which, up to `most`, a sample does not follow from its neighbours; 1 if noisy."""

    def roughness(stride: int, kept: float = 1) -> float:
        return noise_variance(times[::stride], values[::stride], kept) / spread**2

    if most < 2 or (floor := roughness(1)) > EMPTY:
        return 1
    quiet = roughness(1, QUIET)
    if floor > ROUNDED and any(roughness(k, QUIET) < k**WHITE_RISE * quiet for k in (2, 3)):
        return 1
    stride = 2
    while (wider := max(stride + 1, round(1.2 * stride))) <= most and roughness(stride) < NEWS:
        stride = wider
    return stride


def correlation_lag(values: Array, noise: float, spread: float) -> int:
    """The lag, in samples, over which the signal would cross its `spread` at its usual speed."""
    lag = 1
    while 8 * lag < len(values):
        stride = len(values) // 4000 + 1
        change = values[lag::stride] - values[:-lag:stride]
        if change @ change / len(change) > spread**2 / 4 + 2 * noise:
            break
        lag = max(lag + 1, int(1.2 * lag))
    return 2 * lag


def smoothed(times: Array, values: Array, cutoff: float | None = None) -> Array:
    """A Whittaker smoother of third order, which halves waves of `cutoff` radians a sample.

    By default its strength is chosen by generalised cross-validation.
    """

    def smooth(strength: float, count: int) -> Array:
        bands = np.zeros((4, count))
        bands[0] = 1
        for i in range(4):
            for j in range(i + 1):
                bands[i - j, j : j + count - 3] += strength * (weights[i] * weights[j])[: count - 3]
        return scipy.linalg.solveh_banded(bands, values[:count], lower=True)

    def score(strength: float) -> float:
        count = min(len(values), 5000)
        response = 1 / (1 + strength / 20 * (2 * np.sin(np.linspace(0, np.pi / 2, count))) ** 6)
        return np.mean((values[:count] - smooth(strength, count)) ** 2) / (1 - response.mean()) ** 2

    weights = _difference_weights(times, 3)
    strength = 20 / cutoff**6 if cutoff else min(np.logspace(-1, 12, 27), key=score)
    return smooth(strength, len(values))


def slopes(times: Array, values: Array) -> Array:
    """Those of the cubic spline through each column, with not-a-knot ends."""
    h = np.diff(times)
    chord, bands, rates = np.diff(values.T) / h, np.zeros((3, len(times))), np.empty(values.T.shape)
    bands[0, 2:], bands[1, 1:-1], bands[2, :-2] = h[:-1], 2 * (h[:-1] + h[1:]), h[1:]
    rates[:, 1:-1] = 3 * (h[1:] * chord[:, :-1] + h[:-1] * chord[:, 1:])
    for end, inner, beside in ((0, 1, (0, 1)), (-1, -2, (2, -2))):
        span = h[end] + h[inner]
        bands[1, end], bands[beside] = h[inner], span
        sums = (h[end] + 2 * span) * h[inner] * chord[:, end] + h[end] ** 2 * chord[:, inner]
        rates[:, end] = sums / span
    return scipy.linalg.solve_banded((1, 1), bands, rates.T, True, True, check_finite=False)


def moving_mean(values: Array, width: int) -> Array:
    """Means over `width` samples along the first axis."""
    total = np.cumsum(values, axis=0)
    return (total[width:] - total[:-width]) / width


def bridged(times: Array, values: Array) -> Array:
    """A copy, over time first, with each measured series' missing samples filled in."""
    values = values.copy()
    for series in values.reshape(len(times), -1).T:
        if 0 < np.count_nonzero(seen := ~np.isnan(series)) < len(times):
            series[:] = np.interp(times, times[seen], series[seen])
    return values


def rates(times: Array, values: Array) -> Array:
    """Of a path over its first axis, by differences; its times may repeat."""
    distinct, first, row = np.unique(times, return_index=True, return_inverse=True)
    if len(distinct) < len(times):
        return rates(distinct, values[first])[row]
    return np.gradient(values, times, axis=0, edge_order=2 if len(times) > 2 else 1)
