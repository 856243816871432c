"""What is done to one group of nodes in each phase of a network's fit.

With many candidate links, only those that stand out act on a node. One Gauss-Newton step over all
of them then gives every estimate.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..inference import selection as pruning
from ..inference.diagnostics import Evidence
from ..inference.likelihood import Point, Problem
from ..inference.optimiser import descend, floor
from ..inference.states import paths
from ..inference.uncertainty import quantify
from ..problem import views
from ..problem.segment import Lost
from ..util.checks import Array
from .groups import Group, Network
from .maximise import settle
from .search import search
from .start import Plan, driven, first_samples, rescaled

MOST_ACTING = 32
Noise = tuple[Array, float]  # the levels, and the integration tolerance that they call for


class Report(NamedTuple):
    variance: Array
    unidentifiable: Array
    misfit: float  # zero if the innovations are white
    wrong: bool
    cost: float


def _head(problem: Problem, times: float = 1) -> Problem:
    """The first part of the data, with enough samples for its unknowns."""
    return views.shortened(problem, times * max(1, len(problem.pieces[0].unknowns) / 8))


def _searched(problem: Problem, starts: int) -> Point:
    """The search from the model's guesses, always with some process noise."""
    noisy = replace(problem, trajectories=False)
    return search(noisy, noisy, starts).noisy.point.moved(problem=problem)


def _borrowed(net: Network, problem: Problem, pilot: Group) -> Point:
    """A fit from the pilot's parameters, states and noise."""
    lent = dict(zip(net.task.names[pilot.unknowns], pilot.values, strict=True)) | {"coupling": 0}
    values = np.clip([lent.get(name, 0) for name in problem.names], *problem.bounds.T)
    values = np.where([name in lent for name in problem.names], values, problem.guess)
    start = first_samples(problem)
    start = np.where(np.isnan(start), pilot.starts[: problem.n], start)
    point = Point(problem, np.concatenate([values, start.ravel()]), pilot.noise, pilot.tuning)
    point = point.moved(z=rescaled(driven(point, Plan(), 1.0)).z)
    return descend(point, 10, 0, sure=0.1)


def start(net: Network, group: Group, pilot: Group | None) -> None:
    """A first fit; without the links, unless they are few and their sources are measured."""
    few = len(group.nodes) > 1 or len(group.links) <= MOST_ACTING
    group.acting = group.links[: None if net.sources_measured and few else 0]
    whole, split, used = net.problem(group, group.acting)
    head, point = _head(split, 0.5), None
    if pilot is not None:
        with suppress(Lost):
            point = _borrowed(net, head, pilot)
    if point is None:
        point = _searched(head, 6 if len(group.acting) == len(group.links) else 2)
        # Until the links are in, every state needs its share of the noise.
        variance = point.tuning.scale**2
        noise = np.r_[(point.q / variance).max() * variance, point.r]
        point = point.moved(noise=noise, tuning=point.tuning._replace(tolerance=1e-5))
    point = point.moved(problem=split)
    group.keep(point, used)
    if not net.sources_measured:
        net.follow(group, whole, point)


def _screens(group: Group) -> bool:
    return len(group.nodes) == 1 and len(group.links) > MOST_ACTING // 3


def _pruned(net: Network, point: Point) -> tuple[Array, Array]:
    """Estimates and variances of the unknowns, from a point that offers every candidate."""
    problem, inflation = point.problem, max(point.squares / point.problem.count, 1e-6)
    is_link = np.zeros(len(point.z), bool)
    is_link[: len(point.values)] = problem.names == "coupling"
    information, score = (part / inflation for part in point.normal)
    clear = pruning.beyond_chance(is_link.sum())
    values, variance = pruning.prune(
        point.z, information, score, problem.free, is_link, net.link_size, clear
    )
    return values[: len(point.values)], variance[: len(point.values)]


def _choose_acting(net: Network, group: Group, values: Array, variance: Array) -> float:
    """Let the candidates that stand out act; returns the strength of the strongest newcomer."""
    places = np.searchsorted(group.unknowns, net.task.link_index[group.links])
    strength = np.nan_to_num(np.abs(values) / np.sqrt(variance))[places]
    newcomer = strength[~np.isin(group.links, group.acting)].max(initial=0)
    strongest = np.sort(np.argsort(-strength)[: max(MOST_ACTING, (strength > 5).sum())])
    chosen = strongest[strength[strongest] > 2]
    group.acting = group.links[chosen]
    group.values[np.delete(places, chosen)] = 0
    return newcomer


def refit(net: Network, group: Group, lent: Noise | None, screen: bool) -> float:
    """One round, at the `lent` noise if any; returns the share of the misfit that it removed."""
    times = net.task.runs[0].times
    rows = int(500 * group.survey.memory * len(times) / np.ptp(times))
    rows = max(rows, 30 * len(group.links), len(times) // 4) // (2 if lent is None else 1)
    if not _screens(group):
        group.acting = group.links
    elif screen:
        _choose_acting(net, group, *_pruned(net, net.point(group, group.links, rows)[1]))
    whole, before, used = net.point(group, group.acting)
    if lent is not None:
        tuning = before.tuning._replace(tolerance=lent[1])
        before = before.moved(noise=np.maximum(lent[0], floor(before)), tuning=tuning)
    problem = before.problem
    if screen and lent is None:  # the first round is rough, and needs only part of the data
        before = net.point(group, group.acting, rows)[1]
    point = descend(before, 10, 0, sure=0.1)
    group.keep(point, used)
    net.follow(group, whole, point.moved(problem=problem))
    step, group.cost = point.z - before.z, before.cost / before.problem.count
    return step @ before.normal[0] @ step / before.squares


def pilot_noise(net: Network, group: Group) -> tuple[Noise, bool]:
    """The group's own noise, and whether it leaves white innovations."""
    for last in (not _screens(group), False, True):
        _, point, used = net.point(group, group.acting)
        # Process noise shows only faintly through stronger measurement noise. And the more links
        # are tested, the more false ones a slightly low level lets through.
        head = _head(point.problem, max(8 if point.noise_ratio < 1 else 2, len(net.groups) / 8))
        point = settle(point.moved(problem=head), rounds=6)
        if last:
            break
        group.keep(point, used)  # a link that the rough noise hid would pass for process noise
        if _choose_acting(net, group, *_pruned(net, net.point(group, group.links)[1])) < 3.5:
            break
    return (point.noise, point.tuning.tolerance), Evidence(point).white


def _suited(point: Point) -> tuple[Point, Evidence]:
    """The point with noise levels of its own, and then a start of its own, if it needs them."""
    evidence, problem = Evidence(point), point.problem
    for afresh in (False, True):
        if evidence.white or evidence.explained > 1 - 1e-8 or (afresh and not evidence.wrong):
            break
        with suppress(Lost):
            other = _searched(_head(problem), 4) if afresh else point
            other = settle(other.moved(problem=_head(problem, 3)), rounds=10)
            other = descend(other.moved(problem=problem), 10, 1 / problem.count)
            if other.cost < point.cost:
                point, evidence = other, Evidence(other)
    return point, evidence


def finish(net: Network, group: Group, series: list[list[Array]]) -> Report:
    """Final estimates; `series` gets the states, their errors and the innovations."""
    offer = None
    for _ in range(2 * _screens(group)):  # all the data may show a link that its first part hid
        offer = net.point(group, group.links)[1]
        acting, values = group.acting, group.values.copy()
        if _choose_acting(net, group, *_pruned(net, offer)) < 5:
            group.acting, group.values = acting, values
            break
        refit(net, group, None, screen=False)
        offer = None
    whole, lent, used = net.point(group, group.acting)
    if len(lent.problem.pieces) == 1:
        lent.detailed  # noqa: B018  (this is usually the last point, so one pass serves twice)
    point, evidence = _suited(descend(lent, 10, 0.01))
    if _screens(group) and (offer is None or point is not lent):
        group.keep(point, used)
        offer = net.point(group, group.links)[1]
    offer = offer or point
    if np.isnan(whole.given_noise[np.r_[[True] * whole.n, whole.measured]]).all():
        factor = point.squares / (whole.count - whole.free.sum())
        point, offer = point.scaled(factor), offer.scaled(factor)
    errors = quantify(point, point.normal[0], evidence)
    for by_piece, by_run in zip(
        zip(*paths(whole, point, errors), strict=True), series, strict=True
    ):
        net.scatter(group, list(by_piece), by_run)
    if _screens(group):
        errors = quantify(offer, offer.normal[0], evidence, sandwich=False)
    group.values, group.noise = offer.values, point.noise
    variance = errors.of_unknowns().diagonal()
    if np.isfinite(variance).all():
        values, sharper = _pruned(net, offer)
        dense = pruning.solve(
            offer.z, *offer.normal, offer.problem.free, np.zeros(len(offer.z), bool)
        )[1]
        dense = dense[: len(values)] * offer.squares / whole.count
        variance = variance * np.minimum(sharper / dense, 1)
        group.values = np.clip(values, *offer.problem.bounds.T)
    misfit = 0.0 if evidence.white else max(evidence.unexplained, 1e-12)
    return Report(variance, errors.unidentifiable, misfit, evidence.wrong, point.cost / whole.count)
