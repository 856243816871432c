"""The default fit of a network, in rounds over its nodes.

One node gets the full search and lends the others a start; a few pilots lend them noise levels.
Each round refits the nodes against their sources' latest paths.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..inference.likelihood import TooFewSamples
from ..inference.synchrony import judge_network
from ..problem.problem import Estimate, Task
from ..problem.segment import Lost
from ..util.checks import listing
from ..util.parallel import each
from ..util.progress import progress_bar
from . import node_steps
from .groups import Group, Network


def _require_data(net: Network) -> None:
    task = net.task
    counts = task.counts.sum(axis=1)
    if (empty := counts == 0).any():
        raise TooFewSamples(f"The nodes {listing(task.links.named(empty))} have no samples.")
    for group in net.groups:
        starts = np.isnan(task.known_start).sum() * len(group.nodes) * len(task.runs)
        if (count := counts[group.nodes].sum()) <= len(group.unknowns) + starts:
            raise TooFewSamples(
                f"Too few samples: {count} cannot fix the {len(group.unknowns) + starts} unknowns "
                f"of the nodes {listing(task.links.named(group.nodes))}. Give more data, or a "
                "`graph` of candidate links."
            )


def _by_activity(net: Network) -> list[Group]:
    """The groups in order of how much they move in their quietest stretch."""
    values = net.task.runs[0].values
    stretches = np.array_split(values, min(len(values), 4))
    ranges = [np.fmax.reduce(part) - np.fmin.reduce(part) for part in stretches]
    activity = np.nansum(np.fmin.reduce(ranges), axis=-1)
    return sorted(net.groups, key=lambda group: -activity[group.nodes].sum())


def _rounds(net: Network, sweep: Callable[..., list[Any]], record: Callable[[], None]) -> None:
    ranked = _by_activity(net)
    leader = ranked.pop(len(ranked) // 6)
    pilots = [leader, *ranked[: len(ranked) // 3 + 1 : len(ranked) // 9 + 1]][:4]
    node_steps.start(net, leader, None)
    sweep("start", partial(node_steps.start, pilot=leader), ranked)
    record()
    noise, moving = None, net.groups
    for turn in range(8):
        gains = sweep(
            f"round {turn + 1}", partial(node_steps.refit, lent=noise, screen=turn < 2), moving
        )
        record()
        if turn:
            moving = [group for group, gain in zip(moving, gains, strict=True) if gain > 0.1]
        if not moving:
            break
        if len(moving) > len(net.groups) / 2:
            found = sweep("noise", node_steps.pilot_noise, pilots)
            trusted = [lent for lent, white in found if white] or [lent for lent, _ in found]
            levels, tolerances = zip(*trusted, strict=True)
            noise = np.mean(levels, axis=0), 10 * max(tolerances)


def estimate(task: Task) -> Estimate:
    net, trail, costs = Network(task), [task.guess], []
    _require_data(net)
    shapes = (net.states, net.states, [run.values for run in task.runs])
    states, spreads, residuals = ([np.full_like(x, np.nan) for x in runs] for runs in shapes)

    def sweep(label: str, work: Callable[..., Any], groups: list[Group]) -> list[Any]:
        bar.set_description_str(label, refresh=False)
        results = []
        for result in each(partial(work, net), groups, net.stop):
            results.append(result)
            bar.update()
        return results

    def record() -> None:
        costs.append(np.mean([group.cost for group in net.groups]))
        trail.append(net.pooled(lambda group: np.ones(len(group.values)))[0])
        net.publish(trail[-1][task.link_index])

    def outcome(converged: bool, message: str, cost: float = np.nan, **rest: Any) -> Estimate:
        known = np.r_[costs, [np.nan] * (len(trail) - 1 - len(costs)), cost]
        steps, history = np.arange(len(trail)), np.array(trail)
        return Estimate(
            "default", trail[-1], states, steps, history, known, converged, message, **rest
        )

    with progress_bar("fit", None, task.progress, "node fits") as bar:
        try:
            _rounds(net, sweep, record)
            finish = partial(node_steps.finish, series=[states, spreads, residuals])
            reports = dict(zip(net.groups, sweep("error bars", finish, net.groups), strict=True))
        except Lost as error:
            return outcome(False, f"The fit diverged: {error}. Check the equations and guesses.")
    values, stderr = net.pooled(lambda group: reports[group].variance)
    trail.append(values)
    # The sources' paths between samples are no more precise than this.
    stderr[task.link_index] = np.maximum(stderr[task.link_index], 1e-5 * net.link_size)
    vague = np.ones(len(values), bool)
    misfit, wrong = np.zeros(task.links.nodes), np.zeros(task.links.nodes, bool)
    noise, n = np.zeros((task.links.nodes, len(task.given_noise))), len(task.model.states)
    for group, report in reports.items():
        vague[group.unknowns] &= report.unidentifiable
        misfit[group.nodes], wrong[group.nodes] = report.misfit, report.wrong
        noise[group.nodes] = np.where(task.given_noise > 0, task.given_noise, group.noise)
    message, unidentifiable = judge_network(task, values, stderr, vague, misfit, wrong, states)
    return outcome(
        not wrong.any(),
        message,
        float(np.mean([report.cost for report in reports.values()])),
        stderr=stderr,
        states_stderr=spreads,
        residuals=residuals,
        process_noise=noise[:, :n] / 2,
        measurement_noise=np.sqrt(noise[:, n:]),
        unidentifiable=unidentifiable,
        misfit=bool(misfit.any()),
    )
