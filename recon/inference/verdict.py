"""The one verdict: from a method's numbers to findings."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..problem.problem import Problem
from ..problem.unknowns import PARAMETER
from ..util import checks
from ..util.checks import Array
from . import settings
from .diagnostics import Scores, is_wrong
from .estimate import Estimate, Settling
from .findings import FATAL, OTHER, Finding
from .selection import supported
from .synchrony import quiet_and_locked


def judge(problem: Problem, found: Estimate) -> list[Finding]:
    """The fatal findings come first. Without any, the first says how well the model fits."""
    findings = [
        _finding(problem, code, cause=detail)
        if isinstance(detail, str)
        else _finding(problem, code, detail)
        for code, detail in found.events.items()
        if len(detail) or isinstance(detail, str)
    ]
    if found.settling:
        findings.append(_of_flow(problem, found.settling))
    findings += _of_residuals(problem, found.scores)
    if found.stderr is not None and converged(findings):
        findings.insert(0, _summary(problem, found.scores))
    if found.stderr is not None:
        findings += _of_errors(problem, found.values, found.stderr)
    if found.stderr is not None and len(problem.links.source):
        findings += _of_links(problem, found, found.stderr[problem.index.link])
    if found.levels is not None and problem.noise.deterministic:
        kept = np.flatnonzero((found.levels[:, : len(problem.model.states)] > 0).any(axis=1))
        findings += [_finding(problem, "process_noise_kept", kept)] if len(kept) else []
    return sorted(findings, key=lambda finding: not finding.fatal)


def converged(findings: Iterable[Finding]) -> bool:
    return not any(finding.fatal for finding in findings)


def _finding(
    problem: Problem, code: str, nodes: Any = (), names: Iterable[str] = (), **numbers: Any
) -> Finding:
    labels, names = problem.links.named(np.array(nodes, int)), tuple(dict.fromkeys(names))
    network, listed = problem.links.labels is not None, checks.nodes(labels)
    text = (FATAL | OTHER)[code].format(
        nodes=listed,
        of=f" of {listed}" if labels else "",
        names=checks.listing(names),
        where=" at every node (see `stderr`)" if network else "",
        or_links=", a link or node is missing (see `hidden_nodes`)," if network else "",
        **numbers,
    )
    return Finding(code, code in FATAL, text, names, tuple(labels))


def _flaw(s: Scores) -> str | None:
    few = s.samples <= settings.FEW
    if not s.explained >= (settings.LEAST_EXPLAINED_OF_FEW if few else settings.LEAST_EXPLAINED):
        return "explains_little"
    if is_wrong(s.pattern, s.misfit):
        return "pattern"
    return None if s.resting or s.exact else "still_rising"


def _of_residuals(problem: Problem, scores: dict[int, Scores]) -> Iterator[Finding]:
    flaws = {node: _flaw(s) for node, s in sorted(scores.items())}
    for code in filter(None, dict.fromkeys(flaws.values())):
        nodes = [node for node in flaws if flaws[node] == code]
        explained = max(0, min(scores[node].explained for node in nodes))
        misfit = max(scores[node].misfit for node in nodes)
        yield _finding(problem, code, nodes, explained=explained, misfit=misfit)
    loud = {
        node: s.excess
        for node, s in sorted(scores.items())
        if s.excess > max(settings.UNDERSTATED, 1 + settings.REAL_DEVIANCE / max(s.samples, 1))
    }
    if loud and not np.isnan(problem.noise.given).all():
        yield _finding(problem, "noise_understated", [*loud], factor=np.sqrt(max(loud.values())))


def _summary(problem: Problem, scores: dict[int, Scores]) -> Finding:
    least = settings.NEGLIGIBLE_MISFIT if len(problem.links.source) else 0
    if off := {node: s.misfit for node, s in sorted(scores.items()) if s.misfit > least}:
        return _finding(problem, "misfit", [*off], misfit=max(off.values()))
    if scores and all(s.exact for s in scores.values()):
        return _finding(problem, "exact")
    tiny = any(s.pattern for s in scores.values())
    return _finding(problem, "explained", look="are tiny" if tiny else "look like noise")


def _of_errors(problem: Problem, values: Array, stderr: Array) -> Iterator[Finding]:
    table = problem.coefficients
    # A guess of zero offers no size to hold an error against.
    vague = (stderr > np.maximum(np.abs(values), np.abs(table.guess))) & (table.guess != 0)
    unfixed = vague | np.isinf(stderr)
    pinned = np.abs(values[:, None] - table.bounds).min(axis=1) <= settings.ON_BOUND * stderr
    for code, rows in (("unidentifiable", unfixed), ("on_bound", pinned & ~unfixed)):
        if len(names := table.name[rows & (table.kind == PARAMETER)]):
            yield _finding(problem, code, names=names)


def _of_links(problem: Problem, found: Estimate, error: Array) -> Iterator[Finding]:
    links, weight = problem.links, found.values[problem.index.link]
    real = np.abs(weight[supported(weight, error, settings.FALSE_DISCOVERIES)])
    loose = np.isinf(error) | (error > (np.median(real) if len(real) else np.inf))
    if any(np.isfinite(x[0]).any() for x in found.states):
        quiet, locked = quiet_and_locked(problem.model, found.states)
        for code, nodes in (("quiet", quiet), ("synchronised", locked)):
            if nodes.any():
                yield _finding(problem, code, np.flatnonzero(nodes))
        loose |= locked[links.source] & (not len(real))
    if loose.any():
        yield _finding(problem, "links_unresolved", np.unique(links.target[loose]), ["coupling"])


def _of_flow(problem: Problem, end: Settling) -> Finding:
    names, jitter = problem.coefficients.name, end.jitter.max(initial=0)
    finding = partial(_finding, problem, jitter=jitter, misfit=end.misfit)
    if jitter > settings.FLOW_JITTER:
        return finding("flow_varies", names=[names[end.jitter.argmax()]])
    if end.drift.max(initial=0) > np.clip(settings.FLOW_WANDER * end.misfit, *settings.FLOW_DRIFT):
        return finding("flow_drifts", names=[names[end.drift.argmax()]])
    return finding("flow_settled" if end.misfit < settings.FLOW_MISFIT else "flow_misfit")
