"""`compare`: rival models of the same samples, by their information criteria."""

import warnings
from collections.abc import Mapping
from operator import ge, le
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...data.runs import as_rows
from ...methods.study.restore import pieces
from ...problem.families import family
from ..result import Fit
from .restoring import Restored, recordings, working

CORRELATED = {"misfit", "thinned"}  # findings of a fit that may yet have converged


class _Series(NamedTuple):
    """The samples of one variable in one run and node, and what their likelihood measures."""

    times: list[float]
    values: list[float]
    counted: bool
    limits: list[float]  # of detection, by sample that lies past one; and else infinite
    name: str


def _series(fit: Fit) -> list[_Series]:
    """In an order that depends on no name."""
    found = []
    for data, _ in recordings(fit):
        data = as_rows(data, [])
        for name in map(str, fit.residuals):
            counted = bool(family(fit.model.noise.get(name, "normal")).shot)
            array = data[name].transpose(..., "time")
            limits = xr.full_like(array, np.inf)
            for end, past in zip(fit.model.censored.get(name, ()), (le, ge), strict=False):
                if end is not None:
                    limit = data[end] if isinstance(end, str) else end
                    limits = limits.where(~past(array, limit), limit)
            for values, own in zip(*map(np.atleast_2d, (array, limits)), strict=True):
                if (seen := ~np.isnan(values)).any():
                    samples = data["time"].values[seen].tolist(), values[seen].tolist()
                    found.append(_Series(*samples, counted, own[seen].tolist(), name))
    return sorted(found)


def _require_same_samples(series: dict[Any, list[_Series]]) -> None:
    (first, mine), *others = series.items()
    for name, theirs in others:
        both = f"{first!r} and {name!r}"
        if [own[:2] for own in mine] != [own[:2] for own in theirs]:
            counts = [sum(len(own.times) for own in each) for each in (mine, theirs)]
            how = f"they have {counts[0]:,} and {counts[1]:,}"
            if counts[0] == counts[1]:
                how = "their times or values differ. For logarithms, use noise='lognormal'"
            raise ValueError(f"`compare` needs fits to the same samples; {both} are not: {how}.")
        for one, other in zip(mine, theirs, strict=True):
            unlike = f"The likelihoods of {both} are of unlike kinds: for {one.name!r},"
            if one.counted != other.counted:
                raise ValueError(f"{unlike} one has chances of counts, and the other densities.")
            if one.limits != other.limits:
                raise ValueError(f"{unlike} they have other limits of detection.")


def _unknowns(restored: Restored) -> int:
    count = len(restored.problem.coefficients)
    with working("compare", True) as tick:
        for piece in pieces(restored.problem, restored.found, tick):
            subproblem = piece.iterate.subproblem
            count += subproblem.starts(subproblem.free).sum() + piece.iterate.free_variances.sum()
            piece.forget()
    return count


def _restored(name: Any, fit: Any) -> Restored:
    if not isinstance(fit, Fit):
        raise TypeError(f"`fits` must hold results of `fit`; {name!r} is {type(fit).__name__}.")
    restored = Restored(fit, f"`compare` of {name!r}")
    if fit.log_likelihood is None:
        cause = "the release that saved it kept none. Fit it again, with `start=` this fit"
        if restored.found.engines:
            cause = "its hidden nodes were too many for the filter"
        raise ValueError(f"`compare` needs a `log_likelihood`, and {name!r} has none: {cause}.")
    restored.require_known_likelihood()
    return restored


def compare(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Rank rival models of the same samples.

    Parameters
    ----------
    fits
        Results of `fit`, by any names.

    Returns
    -------
    pandas.DataFrame
        By name, best first by `aic`, with `log_likelihood`, `unknowns`, `aic`, `aicc`, `bic` and
        `aic_weight`. The `unknowns` are all that was estimated: parameters, candidate links, first
        states and noise levels.

    Raises
    ------
    ValueError
        For fits to other samples, and for likelihoods of unlike kinds: of counts and of
        continuous values, or of a whole network and of nodes given their sources' paths.

    Examples
    --------
    >>> first, second = (recon.Model({"x": rate}, {"k": 0.3}) for rate in ("-k*x", "-k*x^2"))
    >>> run = recon.simulate(first, np.linspace(0, 5, 20), measurement_noise=0.02, seed=0)
    >>> fits = {"first order": recon.fit(first, run), "second order": recon.fit(second, run)}
    >>> recon.compare(fits).index[0]
    'first order'
    """
    if not isinstance(fits, Mapping):
        raise TypeError(f"`fits` must be a dict of fits by name, not {type(fits).__name__}.")
    if not fits:
        raise ValueError("`fits` is empty; give a dict such as {'simple': fit, 'full': other}.")
    restored = {name: _restored(name, fit) for name, fit in fits.items()}
    series = {name: _series(fit) for name, fit in fits.items()}
    _require_same_samples(series)
    if len(kinds := {own.conditional: name for name, own in restored.items()}) > 1:
        raise ValueError(
            f"The likelihoods of {kinds[True]!r} and {kinds[False]!r} are of unlike kinds: the "
            "first is conditional on the paths of each node's sources, and the second is not."
        )
    for own in restored.values():
        own.warn_unless_converged(3)
    samples = sum(len(own.times) for own in next(iter(series.values())))
    log_likelihood = np.array([fit.log_likelihood for fit in fits.values()])
    unknowns = np.array([_unknowns(own) for own in restored.values()])
    aic = 2 * (unknowns - log_likelihood)
    spare = samples - unknowns - 1
    weight = np.exp((aic.min() - aic) / 2)
    columns = {
        "log_likelihood": log_likelihood,
        "unknowns": unknowns,
        "aic": aic,
        "aicc": aic + np.where(spare > 0, 2 * unknowns * (unknowns + 1) / spare.clip(1), np.inf),
        "bic": np.log(samples) * unknowns - 2 * log_likelihood,
        "aic_weight": weight / weight.sum(),
    }
    names = pd.Index([*fits], name="model", tupleize_cols=False)
    table = pd.DataFrame(columns, names).sort_values("aic", kind="stable")
    if len(fits) > 1 and CORRELATED & {own.code for own in fits[table.index[0]].findings}:
        warnings.warn(
            f"Even the residuals of {table.index[0]!r} keep a pattern. These criteria take the "
            "samples as independent, so they overstate differences, and favour more unknowns.",
            stacklevel=2,
        )
    return table
