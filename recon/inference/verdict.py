"""The one verdict: from a method's numbers to findings."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem.problem import Problem
from ..problem.unknowns import PARAMETER
from ..util import checks
from ..util.checks import Array
from . import across, settings
from .across import HARMFUL, Disturbance
from .checks import Check, Scores
from .estimate import Estimate, Remarks
from .findings import Finding, converged, ordered
from .innovations import NEGLIGIBLE
from .reasons import FATAL, MEND, OTHER, SHOWN, STUDENT, fixed_combinations
from .selection import merged, supported
from .synchrony import quiet_and_locked

ENOUGH_STARTS = 3  # an optimum that so many reach is no accident
CONTRADICTED, DOUBTED = 1e-3, 0.05  # the chance of first rows so far from `initial`
LOPSIDED = 2  # times the parabola's reach: any positive quantity is a little skewed


def judge(problem: Problem, found: Estimate) -> list[Finding]:
    """The fatal findings come first. Without any, the first says how well the model fits."""
    findings = [
        _finding(problem, code, cause=detail)
        if isinstance(detail, str)
        else _finding(problem, code, detail)
        for code, detail in found.events.items()
        if len(detail) or isinstance(detail, str)
    ]
    if _sought_in_vain(problem, found):
        findings = [replace(f, fatal=f.fatal or f.code == "hidden_absent") for f in findings]
    findings += _of_residuals(problem, found.scores)
    findings.sort(key=lambda f: f.code == "sources_uncertain")  # a misfit is the first to mend
    findings += _of_outliers(problem, found.remarks)
    if found.remarks.starts and _is_lone(problem, found):
        code = "not_confirmed" if found.remarks.starts.boxed else "lone_optimum"
        findings.append(_finding(problem, code, **found.remarks.starts._asdict()))
    if found.stderr is not None and len(problem.links.source):
        findings += _of_flawed_links(problem, found, found.stderr)
    if found.stderr is not None and converged(findings):
        flawed = any(f.code in HARMFUL for f in findings)
        findings[:0] = (f for f in _summary(problem, found) if not flawed or f.code != "explained")
    if found.stderr is not None:
        findings += _of_errors(problem, found, found.stderr)
        findings += _of_remarks(problem, found, found.stderr)
    if found.stderr is not None and len(problem.links.source):
        findings += _of_links(problem, found, found.stderr)
    if len(kept := _disturbed(problem, found)) and problem.noise.deterministic:
        findings.append(_finding(problem, "process_noise_kept", kept))
    return ordered([*findings, *_of_first_rows(problem, found, findings)])


def _of_first_rows(problem: Problem, found: Estimate, findings: list[Finding]) -> Iterator[Finding]:
    """A record that does not begin at zero may well begin after the time of `initial`."""
    model = problem.model._written
    if not model.initial or model.initial_time is not None or model.steady:
        return
    first = [float(run.times[0]) for run in problem.experiments]
    p = min(found.remarks.first_rows.values(), default=1)
    outlying = any(s.time == first[s.experiment] for s in found.remarks.contradicted)
    flawed = any(f.fatal or f.code in ("misfit", "noise_understated") for f in findings)
    if outlying or p < CONTRADICTED or (any(first) and (flawed or p < DOUBTED)):
        time = f"{min(first):g}" + f" to {max(first):g}" * (min(first) < max(first))
        yield _finding(problem, "initial_placed", time=time)


def _sought_in_vain(problem: Problem, found: Estimate) -> bool:
    """Whether none was found of the hidden nodes that are said to act on measured ones."""
    links = problem.links
    acting = problem.measured[links.target] & ~problem.measured[links.source]
    return bool(acting.any()) and not len(found.events.get("hidden_found", ""))


def _disturbed(problem: Problem, found: Estimate) -> list[int]:
    """The nodes with process noise that nobody asked for."""
    if found.variances is None or problem.noise.stochastic:
        return []
    return np.flatnonzero(found.variances[:, : len(problem.model.states)].any(axis=1)).tolist()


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
        one_more="`hidden_nodes=1`" if problem.measured.all() else "a `graph` or a `start`",
        **numbers,
    )
    return Finding(code, code in FATAL, text, names, tuple(labels))


def _flaw(s: Scores) -> str | None:
    if s.without_signal:
        return "explains_little"
    if s.wrong:
        return "pattern"
    return None if s.resting or s.exact else "still_rising"


def _with_outcome(scores: dict[int, Scores], name: str, *outcomes: str) -> dict[Any, Check]:
    """The checks of that name, by node and channel."""
    rows = (((node, c.channel), c) for node in sorted(scores) for c in scores[node].checks)
    return {place: c for place, c in rows if c.name == name and c.outcome in outcomes}


def _of_series(problem: Problem, code: str, places: Iterable[Any], **numbers: Any) -> Finding:
    nodes, channels = zip(*places, strict=True)
    names = [problem.model._observables[c] for c in channels]
    finding = _finding(problem, code, np.unique(nodes), names, **numbers)
    return replace(finding, names=())  # which are those of parameters


def _of_residuals(problem: Problem, scores: dict[int, Scores]) -> Iterator[Finding]:
    flaws = {node: _flaw(s) for node, s in sorted(scores.items())}
    for code in filter(None, dict.fromkeys(flaws.values())):
        nodes = [node for node in flaws if flaws[node] == code]
        explained = min(scores[node].explained for node in nodes)
        misfit = max(scores[node].misfit for node in nodes)
        yield _finding(problem, code, nodes, explained=max(0, explained), misfit=misfit)
    if loud := _with_outcome(scores, "size", "failed"):
        factor = max(check.statistic or 1 for check in loud.values())
        yield _of_series(problem, "noise_understated", loud, factor=factor)


def _summary(problem: Problem, found: Estimate) -> Iterator[Finding]:
    """Of a fit without a fatal finding. It is `explained` only if every series has been checked."""
    scores = found.scores
    least = settings.NEGLIGIBLE_MISFIT if len(problem.links.source) else 0
    off = {node: s.misfit for node, s in sorted(scores.items()) if s.misfit > least}
    flat = _with_outcome(scores, "signal", "failed").keys()
    unchecked = flat - _with_outcome(scores, "size", "passed", "failed")
    unchecked |= _with_outcome(scores, "shape", "not made").keys()
    unchecked |= {(i, c) for i, c in np.argwhere(problem.counts).tolist() if i not in scores}
    disturbed = [] if problem.noise.deterministic else _disturbed(problem, found)
    if not found.remarks.starts:  # only a single system's search has tested whether it is needed
        suspects = {i for i, s in scores.items() if s.brief and s.disturbed}
        disturbed = [i for i in disturbed if i in suspects]
    doubted = any(scores[node].brief for node in disturbed)
    loud = _with_outcome(scores, "size", "failed")
    if off:
        yield _finding(problem, "misfit", [*off], misfit=max(off.values()))
    elif scores and all(s.exact for s in scores.values()) and not found.remarks.contradicted:
        yield _finding(problem, "exact")
    elif unchecked and not found.remarks.contradicted:
        yield _of_series(problem, "unchecked", sorted(unchecked))
    elif not (doubted or loud or _unexpected(problem, found.remarks)):
        tiny = any(s.pattern for s in scores.values())
        yield _finding(problem, "explained", look="are tiny" if tiny else "look like noise")
    if disturbed:
        yield _finding(problem, "process_noise", disturbed)


def _unexpected(problem: Problem, remarks: Remarks) -> bool:
    """Whether there are outliers that the noise model does not allow for."""
    return any(not problem.noise.families[s.channel].freedom for s in remarks.contradicted)


def _of_outliers(problem: Problem, remarks: Remarks) -> Iterator[Finding]:
    if not (samples := remarks.contradicted):
        return
    names, several = problem.model._observables, len(problem.experiments) > 1
    shown = [
        f"{names[s.channel]} = {s.value:g} at time {s.time:g}"
        + f" of {problem.run_name(s.experiment)}" * several
        for s in samples[:SHOWN]
    ]
    what = f"{len(samples)} outlier{'s' * (len(samples) > 1)} that the rest contradicts"
    listed = ", ".join(shown + ["..."] * (len(samples) > SHOWN))
    unexpected = _unexpected(problem, remarks)
    yield _finding(
        problem,
        "bent" if unexpected and any(remarks.bent.values()) else "outliers",
        sorted({s.node for s in samples}),
        samples=f"{what} ({listed}; see `outliers`)",
        cure=STUDENT if unexpected else "Student's noise gives them next to no weight",
    )


def _of_remarks(problem: Problem, found: Estimate, stderr: Array) -> Iterator[Finding]:
    remarks, names = found.remarks, problem.coefficients.name
    if remarks.combinations:
        text = fixed_combinations(problem.labels, remarks.combinations)
        involved = np.any([c.weights for c in remarks.combinations], axis=0)
        yield _finding(problem, "combinations", names=names[involved], combinations=text)
    if lopsided := sorted(j for j, reach in remarks.reach.items() if LOPSIDED < reach < np.inf):
        yield _finding(problem, "lopsided", names=names[lopsided])
    if count := len(remarks.alternatives):
        differ = (np.abs(remarks.alternatives - found.values) > 2 * stderr).any(axis=0)
        others = "another" if count == 1 else f"{count} others"
        yield _finding(problem, "twins", names=names[differ], others=others)
    if strides := dict(sorted(remarks.strides.items())):
        yield _finding(problem, "thinned", [*strides], stride=max(strides.values()))
    if remarks.starts and (remarks.starts.tried > 1 or problem.starts):
        code = "starts" if remarks.starts.confirmed else "unconfirmed"
        if not _is_lone(problem, found):
            yield _finding(problem, code, **remarks.starts._asdict())


def _is_lone(problem: Problem, found: Estimate) -> bool:
    """Whether few starts reached it, where it could well be the wrong optimum and not show it."""
    starts = found.remarks.starts
    if starts is None or starts.confirmed:
        return False
    if starts.boxed:
        return starts.reached < starts.tried or not problem.starts  # `starts=1` is a local fit
    return (
        starts.reached < ENOUGH_STARTS and bool(_disturbed(problem, found)) and not problem.starts
    )


def _of_errors(problem: Problem, found: Estimate, stderr: Array) -> Iterator[Finding]:
    table = problem.coefficients
    unfixed = (stderr > found.scale) | np.isinf(stderr)  # by curvature, where there is no profile
    unfixed[[*found.remarks.reach]] = np.isinf([*found.remarks.reach.values()])
    distance = np.abs(found.values[:, None] - table.bounds).min(axis=1)
    pinned = distance <= settings.ON_BOUND * np.where(np.isinf(stderr), abs(found.values), stderr)
    for code, rows in (("unidentifiable", unfixed), ("on_bound", pinned & ~unfixed)):
        if len(names := table.name[rows & (table.kind == PARAMETER)]):
            yield _finding(problem, code, names=names)


def _by_link(problem: Problem, found: Estimate, stderr: Array) -> tuple[Array, Array]:
    weight, error = found.values[problem.index.link], stderr[problem.index.link]
    return merged(weight, error, found.layer_correlation) if weight.ndim > 1 else (weight, error)


def _disturbances(problem: Problem, found: Estimate) -> list[Disturbance]:
    """Those across nodes, and any colour in their own noise."""
    shares = np.zeros(problem.links.nodes)
    for node, s in found.scores.items():
        shares[node] = s.pattern * (s.coloured and s.misfit > settings.NEGLIGIBLE_MISFIT)
    sizes = np.sqrt(shares * problem.counts.sum(axis=1))
    colour = [Disturbance("coloured_noise", sizes, shares.max())] if shares.any() else []
    return [*across.disturbances(problem, found), *colour]


def _causes(problem: Problem, found: list[Disturbance], hidden: bool) -> Iterator[Finding]:
    """One cause leaves lesser traces of the others. A delay may have `hidden` every link."""
    strongest = max((d.sizes.max() for d in found if d.code in HARMFUL), default=0)
    for code, sizes, _ in {d.code: d for d in found}.values():
        if 2 * sizes.max() >= strongest:
            nodes = np.flatnonzero(sizes >= min(sizes.max(), settings.CLEAR))
            yield replace(_finding(problem, code, nodes), fatal=code == "delay" and hidden)


def _of_flawed_links(problem: Problem, found: Estimate, stderr: Array) -> Iterator[Finding]:
    """A link that explains less than the misfit which remains at its node could be made of it."""
    weight, error = _by_link(problem, found, stderr)
    kept = supported(weight, error, settings.FALSE_DISCOVERIES)
    target = problem.links.target

    def within(flaw: Array) -> Array:
        return kept & (np.abs(weight) < error * flaw[target])

    flaw = np.zeros(problem.links.nodes)
    for node, s in found.scores.items():
        if s.misfit > settings.NEGLIGIBLE_MISFIT and not kept.all():
            flaw[node] = min(np.sqrt(s.pattern * s.samples), settings.WITHIN_A_FLAW)
    doubtful = within(flaw)
    tolerated = settings.TOLERATED_DOUBT * kept.sum()
    notable = []
    for d in _disturbances(problem, found):
        own = within(d.reach(hidden=not problem.measured.all()))
        doubtful |= own
        if d.share > NEGLIGIBLE or own.sum() > tolerated or not d.sizes.any():
            notable.append(d)
    causes = [*_causes(problem, notable, not kept.any())]
    if doubtful.sum() > tolerated:
        counts = {"doubtful": doubtful.sum(), "kept": kept.sum()}
        cure = "" if any(f.code in HARMFUL for f in causes) else MEND
        yield _finding(problem, "links_doubtful", np.unique(target[doubtful]), cure=cure, **counts)
    yield from causes
    if nodes := found.remarks.uncalibrated:
        model, seen = problem.model, problem.counts[nodes].sum(axis=0)
        names = [k for k, m in zip(model.states, seen, strict=False) if m and k not in model.angles]
        yield _finding(
            problem, "uncalibrated", nodes, names,
            outputs={f"{k}_read": f"{k}_gain*{k} + {k}_offset" for k in names},
            guesses={f"{k}_{what}": v for k in names for what, v in (("gain", 1), ("offset", 0))},
            renamed=", ".join(f"{k}='{k}_read'" for k in names),
        )  # fmt: skip


def _of_links(problem: Problem, found: Estimate, stderr: Array) -> Iterator[Finding]:
    links, (weight, error) = problem.links, _by_link(problem, found, stderr)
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
