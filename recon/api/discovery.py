"""`discover`: choose terms from a library, and fit the model that they make."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..inference.estimate import unfitted
from ..inference.findings import Finding, ordered
from ..inference.reasons import FATAL, OTHER
from ..methods import default
from ..methods.terms import Chosen, choose
from ..model import Model, library
from ..model.library import Term
from ..problem.fallbacks import FAILURES
from ..problem.problem import Problem, TooFewSamples
from ..problem.route import route
from ..problem.unknowns import Start
from ..util import refusals
from ..util.checks import Array
from ..util.parallel import one_blas_thread
from ..util.progress import progress_bar
from .arguments import make_problem
from .labelling import assemble
from .result import ConvergenceWarning, Fit
from .simulation import require_model

SAMPLES_PER_TERM = 5  # with fewer, the fit of all terms that the search starts from is noise
POINTS, SHOWN = 1000, 8


def discover(
    model: Model,
    data: Any,
    terms: Mapping[str, int | Sequence[str]],
    *,
    graph: Any = None,
    symmetric: bool = False,
    process_noise: float | Mapping[str, float] | None = None,
    measurement_noise: float | Mapping[str, float | str] | None = None,
    progress: bool = True,
) -> Fit:
    """Find which terms the equations lack, while states are hidden, and fit the model with them.

    The result's `model` holds the terms that were kept, with the coefficients c1, c2, ..., and its
    `terms` lists every candidate. If other sets of terms fit as well, its `message` names them.

    Parameters
    ----------
    model
        What is known, which may have parameters; "0" for an equation of which nothing is. A known
        equation such as x' = v fixes what a hidden state means.
    terms
        By equation: a degree, for all monomials in the states up to it that the equation lacks, and
        each input that nothing else holds; or a list of texts. The nodes of a network get the same
        terms, with coefficients of their own.
    data, graph, symmetric, process_noise, measurement_noise, progress
        As in `fit`.

    Returns
    -------
    Fit
        Of the model with the terms that were kept.

    Examples
    --------
    >>> growth = recon.Model({"x": "r*x - x^2"}, {"r": 2})
    >>> times = np.linspace(0, 5, 200)
    >>> run = recon.simulate(growth, times, initial={"x": 0.05}, measurement_noise=0.01, seed=0)
    >>> fit = recon.discover(recon.Model({"x": "0"}, {}), run, {"x": 3})
    >>> fit.terms.query("kept")["term"].tolist()
    ['x', 'x^2']
    """
    require_model(model)

    def problem_of(model: Model) -> Problem:
        arguments = graph, symmetric, process_noise, measurement_noise, progress
        return replace(make_problem(model, data, *arguments), general=True)

    with refusals.without_frames():
        offered = library.offered(model, terms)
        for term in offered:  # so that a mistake is named as a term's, and cannot reach other terms
            library.expression(model, term)
        problem = problem_of(library.extended(model, dict.fromkeys(offered, 0.0)))
        _require_data(problem, len(offered))
    with np.errstate(all="ignore"), one_blas_thread():
        new = library.distinct(model, offered, _points(problem))
        seen = [problem.model._observables[k] for k in np.flatnonzero(problem.counts.sum(axis=0))]
        first = library.first_terms(model, new, seen)
        problem = problem_of(library.extended(model, dict(zip(new, first.guesses, strict=True))))
        try:
            with progress_bar("terms", None, progress, "steps") as bar:
                chosen = choose(problem, first, bar.update)
        except FAILURES as error:
            fit = assemble(problem, unfitted(problem, diverged=str(error)), None, route(problem))
            fit = replace(fit, _terms=tuple((*term[:2], np.nan, np.nan, False) for term in new))
        else:
            typical = np.nanmedian(chosen.values[0, :, -len(new) :], axis=0)
            guesses = {new[k]: typical[k] for k in np.flatnonzero(chosen.kept)}
            sparse = library.extended(model, guesses)
            idle = set(sparse._unused) - set(problem.noise.symbols)
            used = np.r_[[name not in idle for name in model.parameters], chosen.kept].astype(bool)
            start = Start(chosen.values[..., used], np.nan * problem.index.link, chosen.states)
            problem = replace(problem_of(library.without(sparse, idle)), start=start)
            fit = assemble(problem, default.estimate(problem), None, route(problem), hidden_nodes=0)
            fit = _with_terms(fit, new, chosen, [term for term in offered if term not in new])
    if not fit.converged:
        warnings.warn(fit.message, ConvergenceWarning, stacklevel=2)
    return fit


def _require_data(problem: Problem, terms: int) -> None:
    if not problem.measured.all():
        raise ValueError("`discover` cannot take hidden nodes: every node needs some samples.")
    if (samples := problem.counts.sum(axis=1).min()) < SAMPLES_PER_TERM * terms:
        raise TooFewSamples(
            f"The library is too large for the data: {terms} terms need at least "
            f"{SAMPLES_PER_TERM * terms} samples, and there are {samples}. Offer fewer `terms`."
        )
    default.require_samples(default.Network(problem))


def _points(problem: Problem) -> Array:
    """Over (point, [t, states, inputs]): values like the data's, and others of either sign."""
    rng, n, runs = np.random.default_rng(0), len(problem.model.states), problem.experiments
    series = [np.concatenate([e.times for e in runs])]
    series += [np.concatenate([e.series[k].ravel() for e in runs]) for k in range(n)]
    for k in range(len(problem.model.inputs)):
        series.append(np.concatenate([e.inputs[..., k].ravel() for e in runs]))
    columns = []
    for values in series:
        seen = values[~np.isnan(values)]
        seen = seen if len(seen) else rng.uniform(0, 2, POINTS)
        span = np.abs(seen).max() or 1
        columns.append(np.r_[rng.choice(seen, POINTS), rng.uniform(-1, 1, POINTS) * span])
    return np.transpose(columns)


def _listing(terms: Sequence[Term], which: Any = None) -> str:
    names = [str(term) for k, term in enumerate(terms) if which is None or which[k]]
    return ", ".join(names[:SHOWN] + ["others"] * (len(names) > SHOWN))


def _findings(terms: list[Term], chosen: Chosen, known: list[Term]) -> Iterator[Finding]:
    def finding(code: str, which: Any = (), **words: str) -> Finding:
        names = tuple(str(terms[k]) for k in np.flatnonzero(which))
        return Finding(code, code in FATAL, (FATAL | OTHER)[code].format(**words), names)

    if chosen.rivals:
        pairs = [(r & ~chosen.kept, chosen.kept & ~r) for r in chosen.rivals[:SHOWN]]
        listed = [[_listing(terms, only) or "nothing" for only in pair] for pair in pairs]
        rivals = [f"{theirs} in place of {ours}" for theirs, ours in listed]
        involved = (np.array(chosen.rivals) != chosen.kept).any(axis=0)
        code = "rival_terms" if chosen.undecided else "like_terms"
        yield finding(code, involved, rivals="; ".join(rivals))
    if chosen.open.any():
        yield finding("terms_open", chosen.open, terms=_listing(terms, chosen.open))
    if not chosen.exact:
        yield finding("terms_by_prediction")
    if known:
        yield finding("terms_known", terms=_listing(known))


def _with_terms(fit: Fit, terms: list[Term], chosen: Chosen, known: list[Term]) -> Fit:
    """On a network, a term's estimate is the mean over the nodes."""
    estimate, stderr = np.nanmean(chosen.values[0, :, -len(terms) :], axis=0), chosen.stderr.copy()
    last_first = np.flatnonzero(chosen.kept)[::-1]
    for k, name in zip(last_first, reversed([*fit.model.parameters]), strict=False):
        errors = fit.stderr[name].values
        estimate[k] = fit.parameters[name].values.mean()
        stderr[k] = np.linalg.norm(errors) / errors.size
    rows = zip(terms, estimate.tolist(), stderr.tolist(), chosen.kept.tolist(), strict=True)
    findings = ordered([*fit.findings, *_findings(terms, chosen, known)])
    return replace(
        fit,
        findings=tuple(findings),
        converged=not any(finding.fatal for finding in findings),
        message=" ".join(finding.text for finding in findings),
        _terms=tuple((term.equation, term.text, *rest) for term, *rest in rows),
    )
