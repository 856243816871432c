"""The default fit: maximum likelihood through a Kalman filter, from a start found by nudging."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...inference.estimate import Estimate, History, Step, unfitted
from ...inference.likelihood import Iterate
from ...inference.optimiser import FAILURES
from ...inference.settings import LEAST_LINK_ERROR
from ...problem.problem import Problem, TooFewSamples
from ...util import checks
from ...util.parallel import each
from ...util.progress import progress_bar
from . import joint, rounds, sensors, single
from .groups import Group, Network


def estimate(problem: Problem) -> Estimate:
    net, rows = Network(problem), [(problem.coefficients.guess, np.nan)]
    require_samples(net)

    def sweep(label: str, work: Callable[..., Any], groups: list[Group]) -> list[Any]:
        bar.set_description_str(label, refresh=False)
        return [done for done in each(partial(work, net), groups, net.stop) if bar.update() or True]

    def record(values: Any, cost: float) -> None:
        rows.append((values, cost))
        bar.update()

    def step(at: Iterate | Step) -> None:
        record(at.values, at.cost if isinstance(at, Step) else at.cost / at.part.count)

    def jointly() -> Estimate | None:
        bar.set_description_str("all nodes", refresh=False)
        with suppress(*FAILURES):
            return joint.finish(net, rows, bar.update) if joint.is_possible(problem) else None
        return None

    with progress_bar("fit", None, problem.progress, "steps") as bar:
        try:
            if not len(problem.links.source):
                net.listener = step if len(net.groups) == 1 else None
                sweep("fit", single.solve, net.groups)
                return _of_unlinked(net, net.estimate(rows))
            rounds.solve(net, sweep, record)
            if (short := joint.is_short(net)) and (found := jointly()):
                return found
            rounds.finish(net, sweep)
        except FAILURES as error:
            return unfitted(problem, History.of(rows), diverged=str(error))
        if joint.leaks(problem, found := _of_linked(net, net.estimate(rows))):
            found.events["sources_uncertain"] = ""
            return found if short else jointly() or found
    return found


def _of_unlinked(net: Network, found: Estimate) -> Estimate:
    if net.problem.links.labels is None:
        found.covariance = net.groups[0].errors.block(len(found.values))
    if (factors := found.remarks.lopsided) is not None:
        found.stderr *= factors
        found.covariance = found.covariance * np.outer(factors, factors)
    return found


def _of_linked(net: Network, found: Estimate) -> Estimate:
    """A link is known no better than the size of its source's swings."""
    links, sizes = net.problem.index.link, [g.link_size for g in net.groups if len(g.links)]
    shared = (found.values[links].T * np.median(net.stretch, axis=0)[net.problem.links.source]).T
    assert found.stderr is not None
    wider = np.maximum(
        np.hypot(found.stderr[links], shared), LEAST_LINK_ERROR * np.median(sizes, axis=0)
    )
    np.maximum.at(found.stderr, links, wider)
    found.remarks.uncalibrated = sensors.uncalibrated(net).tolist()
    return found


def require_samples(net: Network) -> None:
    problem = net.problem
    for group in net.groups:
        starts = ~problem.unknowns.fixed[problem.index.initial[:, group.nodes]]
        count, unknowns = problem.counts[group.nodes].sum(), len(group.rows) + starts.sum()
        unknowns -= sum(name in problem.model.priors for name in problem.unknowns.name[group.rows])
        empty = group.nodes[~problem.measured[group.nodes]]
        if count <= unknowns or len(empty):
            labels = problem.links.named(empty if len(empty) else group.nodes)
            raise TooFewSamples(
                f"Too few samples{f' at {checks.nodes(labels)}' if labels else ''}: "
                f"{0 if len(empty) else count} cannot fix {unknowns} unknowns (parameters, links "
                "and initial states). Give more data, `constants`, `initial` or a `graph`."
            )
