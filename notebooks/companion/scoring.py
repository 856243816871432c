"""Compare finished fits with the truth. A fit that blew up counts as infinitely wrong."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from companion.claims import Outcome
from recon import Fit

Z95 = 1.96  # standard errors on each side of a 95% interval


def worst_error(estimates: xr.Dataset, truth: Mapping[str, float]) -> np.ndarray:
    """The largest relative error among the parameters, for a result or each step of a history."""
    worst = np.max([abs(estimates[name] / value - 1) for name, value in truth.items()], axis=0)
    return np.where(np.isnan(worst), np.inf, worst)


def arrival(fit: Fit, truth: Mapping[str, float], tolerance: float) -> float:
    """The step from which every parameter stays within ``tolerance``.

    A run that is still outside at some time in its last tenth has not arrived: that is infinity.
    """
    steps = fit.history["step"].values
    last_outside = steps[worst_error(fit.history, truth) > tolerance].max(initial=0)
    return float(steps[steps > last_outside][0]) if last_outside < 0.9 * steps[-1] else np.inf


def final_errors(fits: Sequence[Fit], truth: Mapping[str, float]) -> np.ndarray:
    """The worst error of each fit's result."""
    return np.array([worst_error(fit.parameters, truth) for fit in fits])


def state_errors(fits: Sequence[Fit], orbits: Sequence[xr.Dataset], name: str) -> np.ndarray:
    """Each fit's RMS error in a state over the last tenth of the record, relative to its spread."""
    errors = []
    for fit, orbit in zip(fits, orbits, strict=True):
        miss = fit.states[name].values - orbit[name].values
        errors.append(np.sqrt(np.mean(miss[-len(miss) // 10 :] ** 2)) / orbit[name].values.std())
    return np.where(np.isnan(errors), np.inf, errors)


def covered(fits: Sequence[Fit], truth: Mapping[str, float]) -> np.ndarray:
    """Whether the 95% interval holds the truth, for each fit and parameter."""
    return np.array(
        [[abs(f.parameters[k] - v) <= Z95 * f.stderr[k] for k, v in truth.items()] for f in fits]
    )


def rms(miss: xr.DataArray) -> float:
    """The root mean square over the samples that are not missing."""
    return float(np.sqrt((miss**2).mean()).fillna(np.inf))


def estimate(fit: Fit, name: str) -> str:
    """A parameter with its standard error, to the digits that the error warrants."""
    value, error = float(fit.parameters[name]), float(fit.stderr[name])
    if name in fit.unidentifiable:
        return f"{name} unidentifiable"
    digits = max(0, 1 - int(np.floor(np.log10(error)))) if 0 < error < np.inf else 4
    return f"{name} = {value:.{digits}f} ± {error:.{digits}f}"


def within(errors: np.ndarray, tolerance: float) -> Outcome:
    """Whether every run's error is within the tolerance."""
    good = errors <= tolerance
    count = f"{good.sum()} of {good.size} within {percent(tolerance)}"
    return bool(good.all()), f"{count} (mean error {percent(errors.mean())})"


def percent(fraction: float) -> str:
    """A fraction as a percentage with two significant digits."""
    return f"{float(f'{100 * fraction:.2g}'):,g}%"
