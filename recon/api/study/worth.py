"""`worth_measuring`: the series that nobody measured, by what each would add."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ...methods.study.restore import pieces
from ...methods.study.worth import marked, worths
from ...problem.other_families import Poisson
from ...util import checks
from ...util.checks import Array
from ..result import Fit
from .restoring import Restored, working


def _wanted(restored: Restored, of: Iterable[str] | str | None) -> Array:
    """Which coefficients: by name, or by a label of the fit's table."""
    problem = restored.problem
    names = problem.coefficients.name
    labels = names.copy()
    labels[np.unique(problem.index.parameter)] = restored.fit.table().index
    if of is not None and not isinstance(of, Iterable):
        raise TypeError(f"`of` must be a name or a list of names, not {of!r:.80}.")
    chosen = names if of is None else checks.subset(of, "of", dict.fromkeys([*names, *labels]))
    if not len(chosen):
        raise ValueError("`worth_measuring` needs some unknowns in `of`, and there are none.")
    return np.isin(names, chosen) | np.isin(labels, chosen)


def _levels(restored: Restored, noise: float | Mapping[str, float] | None) -> Array:
    """By state and output: as asked for, or given to the fit, or as at other nodes; or NaN."""
    problem = restored.problem
    model = problem.model
    checks.levels(noise, "noise", model._written._observables, np.nan)
    levels = checks.levels(noise, "noise", model._observables, np.nan)
    if (levels == 0).any():
        raise ValueError("`noise` must be positive: an exact series would have no finite gain.")
    for c, name in enumerate(model._observables):
        if problem.noise.families[c] is Poisson or name in problem.noise.formulas:
            levels[c] = problem.noise.measurement[c]
        elif np.isnan(levels[c]):
            fitted = restored.fit.measurement_noise.get(name)
            levels[c] = problem.noise.measurement[c] if fitted is None else fitted.median()
    return levels


def worth_measuring(
    fit: Fit,
    of: Iterable[str] | str | None,
    noise: float | Mapping[str, float] | None,
    progress: bool,
) -> pd.DataFrame:
    restored = Restored(fit, "`worth_measuring`")
    wanted = _wanted(restored, of)
    levels = _levels(restored, noise)
    restored.warn_unless_converged()
    problem = marked(restored.problem)
    with working("worth_measuring", progress) as tick:
        every = pieces(problem, restored.found, tick, grouped=False)
        found = [*worths(problem, every, wanted, levels, tick)]
    found.sort(key=lambda own: (-own.freed, -own.gain))
    labels = problem.links.named(np.arange(problem.links.nodes)) or [None]
    columns = {
        "variable": pd.Series(
            [problem.model._observables[own.channel] for own in found], dtype=str
        ),
        "node": pd.Series([labels[own.node] for own in found]),
        "gain": np.array([np.inf if own.freed else own.gain for own in found]),
        "noise": np.array([own.noise for own in found]),
    }
    return pd.DataFrame(columns)
