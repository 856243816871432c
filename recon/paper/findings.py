"""The verdict on the paper's flow, whose estimates never quite rest."""

from functools import partial

import numpy as np

from ..inference.estimate import Estimate
from ..inference.findings import Finding
from ..problem.problem import Problem
from ..util import checks

JITTER = 0.1  # of an estimate, over the last fifth of the run
DRIFT = 0.002, 0.03  # likewise: without noise, and at most
WANDER = 0.1  # the drift that noise causes, for each share of the derivatives that it hides
MISFIT = 0.25  # of the measured derivatives

_LEFT = "the equations leave {misfit:.1%} of the measured derivatives unexplained"
FATAL = {
    "flow_begun": "The flow has only just begun.",
    "flow_diverged": "The flow diverged at t = {cause}. Lower gamma or raise alpha.",
    "flow_varies": (
        "The flow has not converged: {names} still varies by {jitter:.0%} over the last fifth of "
        f"the run, and {_LEFT}. If it swings, lower gamma or raise alpha; if it drifts, add "
        "`passes`."
    ),
    "flow_drifts": (
        f"The flow has not converged: {{names}} is still drifting, and {_LEFT}. Add "
        "`passes` or data, or raise its rate."
    ),
    "flow_misfit": (
        f"The flow has not converged to a solution: it stands still, but {_LEFT}. Try "
        "other guesses or rates, and check the model; under strong noise, use the default fit."
    ),
}
OTHER = {
    "flow_settled": (
        f"The flow settled: the estimates vary by at most {{jitter:.2%}}, and {_LEFT}. "
        "This scheme gives no error bars, and noise biases it."
    ),
}


def judge(problem: Problem, found: Estimate) -> list[Finding]:
    """One finding: why the flow stopped short, or else how it ended."""
    if (end := found.settling) is None:
        return [_finding(code, cause=cause) for code, cause in found.events.items()]
    names = problem.coefficients.name
    jitter = end.jitter.max(initial=0)
    finding = partial(_finding, jitter=jitter, misfit=end.misfit)
    if jitter > JITTER:
        return [finding("flow_varies", names[end.jitter.argmax()])]
    if end.drift.max(initial=0) > np.clip(WANDER * end.misfit, *DRIFT):
        return [finding("flow_drifts", names[end.drift.argmax()])]
    return [finding("flow_settled" if end.misfit < MISFIT else "flow_misfit")]


def _finding(code: str, *names: str, **details: object) -> Finding:
    text = (FATAL | OTHER)[code].format(names=checks.listing(names), **details)
    return Finding(code, code in FATAL, text, names)
