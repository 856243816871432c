"""Whether one variable's residuals have a shape: F tests of regressors added beside the Jacobian.

The regressors come in families, each in order of simplicity, and every beginning of a family is
tested. The least p-value is multiplied by the number of tests (Bonferroni).
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy

from ..util.checks import TINY, Array
from .settings import ROUGH_RESOLUTION

SLOW = 13  # regressors of each kind, with the constant
DELAYS = 3  # of the forecast, whose products up to cubes stand for missing terms
_CUBIC = sorted(combinations_with_replacement(range(DELAYS + 1), DELAYS), key=max)
_CUBIC = sorted(_CUBIC, key=lambda factors: (DELAYS in factors, -factors.count(0)))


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


def _before(series: Array, windows: Array) -> Array:
    """Over (..., window, sample): the sums of so many samples before each."""
    total = np.cumsum(series, axis=-1) - series
    return total[..., None, :] - total[..., np.maximum(np.arange(total.shape[-1]) - windows, 0)]


def lagged(residuals: Array, absorbed: Array, longest: int) -> Array:
    """Sums of the 1, 2, 4, ... residuals before each, up to the `longest` or the slow scale.

    They are freed of the correlation that fitting causes; its hat matrix is absorbed' absorbed.
    """
    longest = min(longest, len(residuals) // (2 * SLOW) + 1)
    windows = 2 ** np.arange(longest.bit_length() + 1)[:, None]
    caused = np.einsum("kwi,ki->w", _before(absorbed, windows), absorbed)
    spare = max(len(residuals) - np.sum(absorbed**2), 1)
    return _before(residuals, windows) + np.outer(caused / spare, residuals)


def f_tests(residuals: Array, added: Array, fitted: Array, free: int, allowance: float) -> Array:
    """A row like a `Shape` for each number of `added` regressors that leaves two samples spare.

    The residuals have `free` degrees of freedom, and the orthonormal regressors `fitted` are in
    every model. The null hypothesis allows a share of the variance, by Patnaik's noncentral F.
    """
    whole = np.vstack([added, residuals])
    along = whole @ fitted.T
    gram = whole @ whole.T
    rounding = ROUGH_RESOLUTION * gram.diagonal() + TINY
    root = np.linalg.cholesky(gram - along @ along.T + np.diag(rounding))
    new = (root.diagonal() ** 2 > 2 * rounding)[:-1]
    count = np.cumsum(new)
    made = new & (free - count >= 2)
    count = count[made]
    spare = free - count
    total = root[-1] @ root[-1]
    gain = np.cumsum(root[-1, :-1] ** 2)[made]
    variance = (total - gain) / spare
    expected = count + allowance * len(residuals)
    freedom = expected**2 / (2 * expected - count)
    p = scipy.special.fdtrc(freedom, spare, gain / expected / variance)
    return np.c_[p, gain / count / variance, (gain - count * variance) / total]


def strongest(tests: list[Array]) -> Shape:
    rows = np.concatenate(tests)
    if not len(rows):
        return Shape()
    p, statistic, share = min(rows.tolist(), key=lambda row: (row[0], -row[-1]))
    return Shape(min(1, p * len(rows)), statistic, share)
