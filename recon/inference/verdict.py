"""The verdict on a default fit, in plain words."""

import numpy as np

from ..util.checks import listing
from .diagnostics import Evidence
from .likelihood import Point
from .uncertainty import Uncertainty


def judge(point: Point, evidence: Evidence, errors: Uncertainty, rested: bool) -> tuple[bool, str]:
    problem = point.problem
    converged, sentences = _main_finding(point, evidence, errors, rested)
    if names := list(dict.fromkeys(problem.names[errors.unidentifiable])):
        sentences.append(
            f"This data cannot fix {listing(names)}: other values fit as well. Make some of them "
            "`constants`, give `initial` states, or measure more."
        )
    nearness = np.abs(point.values[:, None] - problem.bounds).min(axis=1)
    pinned = nearness <= 1e-3 * np.sqrt(errors.covariance.diagonal()[: len(nearness)])
    if names := list(dict.fromkeys(problem.names[pinned & ~errors.unidentifiable])):
        sentences.append(f"{listing(names)} ended on a bound, where the error bar is one-sided.")
    given = problem.given_noise
    if not np.any(given[: problem.n]) and point.q.any():
        sentences.append(
            "No single trajectory follows this data (under chaos none can), so the fit keeps the "
            "process noise that it needs to stay on it; see `process_noise`."
        )
    excess = point.squares / problem.count
    if excess > 2 and problem.count * (excess - 1) > 30:
        sentences.append(
            f"The residuals are {np.sqrt(excess):.3g} times what the given noise would cause, and "
            "the error bars are widened to match."
        )
    return converged, " ".join(sentences)


def _main_finding(
    point: Point, evidence: Evidence, errors: Uncertainty, rested: bool
) -> tuple[bool, list[str]]:
    advice = "Check the equations and units, or try other guesses or `bounds`."
    share = 0 if evidence.white else evidence.unexplained
    misfit = f"free runs miss {share:.2%} of the data's spread"
    if evidence.explained < (0.05 if point.problem.count > 500 else 0.6):
        return False, [
            f"The model explains little: its forecasts get {max(evidence.explained, 0):.0%} of the "
            f"data's variance. The model is wrong, the fit is in a local minimum, or the data is "
            f"mostly noise. {advice}"
        ]
    if evidence.wrong:
        return False, [
            f"The model does not explain the data: the residuals keep a pattern, and {misfit}. "
            f"The model is wrong or the fit is in a local minimum. {advice}"
        ]
    if not rested and not evidence.exact:
        return False, [f"The likelihood was still rising when the steps ran out. {advice}"]
    if evidence.exact:
        return True, ["The model reproduces the data almost to the precision of the integration."]
    if evidence.white:
        return True, ["The model explains the data: the residuals look like noise."]
    return True, [
        f"The model follows the data with a misfit: the residuals are correlated, and {misfit}. "
        f"The error bars are widened at least {np.sqrt(errors.widening):.2g} times to allow for it."
    ]
