"""The default fit: maximum likelihood, from starts that owe little to the guesses."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...inference.estimate import Estimate, History, unfitted
from ...inference.likelihood import Iterate
from ...problem.fallbacks import FAILURES
from ...problem.problem import Problem, TooFewSamples
from ...problem.route import Route, is_small, route
from ...problem.unknowns import LINK
from ...util import checks
from ...util.checks import Array
from ...util.parallel import each
from ...util.progress import progress_bar
from . import consensus, joint, rounds, sensors, single
from .groups import Group, Network
from .leaks import leaks


class _Progress:
    """The bar, and the steps of the history."""

    def __init__(self, net: Network, bar: Any) -> None:
        self.net = net
        self.bar = bar
        self.steps = [(net.problem.coefficients.guess, np.nan)]

    def sweep(self, label: str, work: Callable[..., Any], groups: list[Group]) -> list[Any]:
        self.bar.set_description_str(label, refresh=False)
        results = []
        for result in each(partial(work, self.net), groups, self.net.stop):
            results.append(result)
            self.bar.update()
        return results

    def record(self, values: Array, cost: float) -> None:
        self.steps.append((values, cost))
        self.bar.update()

    def hear(self, iterate: Iterate) -> None:
        self.record(iterate.values, iterate.cost / iterate.subproblem.count)


def estimate(problem: Problem) -> Estimate:
    problem = problem.from_first_time()
    return _estimate(problem).shifted(problem.offsets(problem.coefficients))


def _estimate(problem: Problem) -> Estimate:
    net = Network(problem)
    require_samples(net)
    with progress_bar("fit", None, problem.progress, "steps") as bar:
        progress = _Progress(net, bar)
        try:
            return _linked(net, progress) if len(problem.links.source) else _unlinked(net, progress)
        except FAILURES as error:
            return unfitted(problem, History.of(progress.steps), diverged=str(error))


def _unlinked(net: Network, progress: _Progress) -> Estimate:
    net.listener = progress.hear if len(net.groups) == 1 else None
    progress.sweep("fit", single.solve, net.groups)
    return net.results.estimate(progress.steps)


def _linked(net: Network, progress: _Progress) -> Estimate:
    """Rounds of the nodes' own filters come first, also where one filter is to finish."""
    problem = net.problem
    rounds.solve(net, progress.sweep, progress.record)
    short = route(problem) is Route.JOINT
    if short and (found := _jointly(net, progress)):
        return found
    rounds.finish(net, progress.sweep)
    uncalibrated = sensors.uncalibrated(net).tolist()
    consensus.reach(net, progress.sweep)
    net.withdraw()
    found = net.results.estimate(progress.steps)
    found.remarks.uncalibrated = uncalibrated
    if leaks(problem, found):
        found.events["sources_uncertain"] = ""
        if not short and is_small(problem):
            problem.fallbacks.add("one filter over all nodes, as the sources' paths are uncertain")
            return _jointly(net, progress) or found
    return found


def _jointly(net: Network, progress: _Progress) -> Estimate | None:
    progress.bar.set_description_str("all nodes", refresh=False)
    with net.problem.fallbacks.on_failure("a filter for each node, as that over all nodes failed"):
        return joint.finish(net, progress.steps, progress.bar.update)
    return None


def too_few_samples(net: Network) -> str:
    """What is lacking, if anything."""
    problem = net.problem
    for group in net.groups:
        count = problem.counts[group.nodes].sum()
        # Among many candidates, only those that stand out are fitted.
        rows = group.rows[(net.table.kind[group.rows] != LINK) | (not group.screens)]
        unknowns = sum(prior is None for prior in net.table.prior[rows])
        unknowns += int(np.sum(~net.table.fixed[problem.index.initial[:, group.nodes]]))
        empty = group.nodes[~problem.measured[group.nodes]]
        if count <= unknowns or len(empty):
            labels = problem.links.named(empty if len(empty) else group.nodes)
            return (
                f"Too few samples{f' at {checks.nodes(labels)}' if labels else ''}: "
                f"{0 if len(empty) else count} cannot fix {unknowns} unknowns (parameters, links "
                "and initial states). Give more data, `constants`, `initial` or a `graph`."
            )
    return ""


def require_samples(net: Network) -> None:
    if lack := too_few_samples(net):
        raise TooFewSamples(lack)
