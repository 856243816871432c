"""Whether one variable's residuals have a shape: F tests of regressors added beside the Jacobian.

The regressors come in families, each in order of simplicity, and every beginning of a family is
tested. Bonferroni's rule joins the tests of a family, and then the families.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy

from ..util.checks import TINY, Array
from .settings import ROUGH_RESOLUTION

SLOW = 13  # regressors of each kind, with the constant
DELAYS = 3  # of the forecast, whose products up to cubes stand for missing terms
_CUBIC = sorted(  # by degree, and those with the longest delay last
    combinations_with_replacement(range(DELAYS + 1), DELAYS),
    key=lambda factors: (DELAYS in factors, -factors.count(0), max(factors)),
)


class Shape(NamedTuple):
    """The most significant of some tests."""

    p: float = np.nan  # if none could be made
    statistic: float = np.nan  # its F
    share: float = 0.0  # of the residuals' variance that it explains, beyond chance


def slow(times: Array) -> list[Array]:
    """Cosines and polynomials, over (regressor, sample). On few times they span all means."""
    progress = (times - times.min()) / (np.ptp(times) or 1)
    arguments = np.cos(np.pi * progress), 2 * progress - 1
    return [np.polynomial.chebyshev.chebvander(x, SLOW - 1).T for x in arguments]


def powers(forecast: Array, rows: Array, delay: int) -> Array:
    """Of the forecasts at these `rows` and before them."""
    scaled = (forecast - forecast.mean()) / (forecast.std() or 1)
    delayed = scaled[np.maximum(rows - delay * np.arange(DELAYS)[:, None], 0)]
    return np.vstack([np.ones(len(rows)), delayed])[_CUBIC, :].prod(axis=1)


def lagged(residuals: Array, absorbed: Array, longest: int) -> Array:
    """Sums of the 1, 2, 4, ... residuals before each, up to the `longest` or the slow scale.

    They are freed of the correlation that fitting causes; its hat matrix is absorbed' absorbed.
    """
    longest = min(longest, len(residuals) // (2 * SLOW) + 1)
    spare = max(len(residuals) - np.vdot(absorbed, absorbed), 1)
    series = np.vstack([absorbed, residuals])
    total = np.cumsum(series, axis=1) - series
    regressors = []
    for window in 2 ** np.arange(longest.bit_length() + 1):
        sums = total.copy()
        sums[:, window:] -= total[:, :-window]
        regressors.append(sums[-1] + np.vdot(sums[:-1], absorbed) / spare * residuals)
    return np.array(regressors)


def f_tests(residuals: Array, added: Array, fitted: Array, free: int, allowance: float) -> Array:
    """A row like a `Shape` for each number of `added` regressors that leaves two samples spare.

    The residuals have `free` degrees of freedom, and the orthonormal regressors `fitted` are in
    every model. The null hypothesis allows a share of the variance, by Patnaik's noncentral F.
    Several families of regressors may be stacked.
    """
    whole = np.empty((*added.shape[:-2], added.shape[-2] + 1, len(residuals)))
    whole[..., :-1, :] = added
    whole[..., -1, :] = residuals
    along = whole @ fitted.T
    gram = whole @ whole.swapaxes(-1, -2)
    rounding = ROUGH_RESOLUTION * gram.diagonal(0, -1, -2) + TINY
    gram += rounding[..., None] * np.eye(gram.shape[-1]) - along @ along.swapaxes(-1, -2)
    root = np.linalg.cholesky(gram)
    new = (root.diagonal(0, -1, -2) ** 2 > 2 * rounding)[..., :-1]
    count = np.cumsum(new, axis=-1)
    made = new & (free - count >= 2)
    squares = np.cumsum(root[..., -1, :] ** 2, axis=-1)
    gain = squares[..., :-1][made]
    total = squares.max(initial=0)
    count = count[made]
    variance = (total - gain) / (free - count)
    expected = count + allowance * len(residuals)
    freedom = expected**2 / (2 * expected - count)
    p = scipy.special.fdtrc(freedom, free - count, gain / expected / variance)
    return np.array([p, gain / count / variance, (gain - count * variance) / total]).T


def scanned(times: Array, forecast: Array) -> list[Array]:
    """Over (test, regressor, sample): a break at each time, and a wave of each frequency."""
    distinct = np.unique(times)
    later = times >= distinct[2:-1, None]
    progress = (times - distinct[0]) / (np.ptp(times) or 1)
    phases = np.pi * np.outer(np.arange(2, 2 * len(distinct)) / 2, progress)
    return [np.stack([later * forecast, later], 1), np.stack([np.cos(phases), np.sin(phases)], 1)]


def strongest(families: list[Array]) -> Shape:
    """The families share the level equally, and within each so do its tests."""
    made = [rows * [len(rows), 1, 1] for rows in families if len(rows)]
    if not made:
        return Shape()
    p, statistic, share = min(np.concatenate(made).tolist(), key=lambda row: (row[0], -row[-1]))
    return Shape(min(1, p * len(made)), statistic, share)
