"""What is done to one group of linked nodes in each phase of their fit.

With many candidate links, only those that stand out are active. One Gauss-Newton step over all of
them then gives every estimate.
"""

from typing import NamedTuple

import numpy as np

from ...inference import drift, selection, shrinkage
from ...inference.innovations import Innovations
from ...inference.likelihood import STRONG_NUDGING, WEAK_NUDGING, Iterate
from ...inference.objectives import descend
from ...inference.optimiser import CLOSE, QUICK, Stop
from ...inference.optimum import Optimum
from ...inference.outliers import without
from ...inference.settings import STANDS_OUT
from ...problem import views
from ...problem.route import SAMPLES_PER_LINK
from ...problem.subproblem import Subproblem
from ...problem.unknowns import LINK
from ...util.checks import Array
from . import redriven
from .candidates import Candidate, fit_both
from .groups import Group, Network
from .maximise import FEW_TURNS, alternate
from .search import search
from .start import first_states, rescaled

MOST_ACTIVE = 32  # links into a node, apart from certain ones: each slows every pass
SPARE = 4  # samples for each of them
# Standard errors of a link
POSSIBLE = 2
UNDOUBTED = 5
SCREENING_TIME = 500  # in correlation times
LEAST_NUDGING = WEAK_NUDGING / 10  # at the start: one node's luck must not lose the others
NEARLY_EXACT = 1e-8  # of the variance: what interpolating the sources' paths leaves unexplained


class PilotNoise(NamedTuple):
    variances: Array
    tolerance: float  # of the integration, which they call for


def _head(subproblem: Subproblem, heads: float = 1) -> Subproblem:
    """The first part of the data, with enough samples for its unknowns."""
    unknowns = len(subproblem.segments[0].coefficients)
    return views.shortened(subproblem, heads * max(1, unknowns / 8))


def _room(net: Network, group: Group) -> int:
    """For links in its fit. Those that are screened leave most of its samples to spare."""
    samples = net.problem.counts[group.nodes].sum()
    return min(MOST_ACTIVE, samples // SPARE) if group.screens else MOST_ACTIVE


def _warm_start(net: Network, subproblem: Subproblem, pilot: Group) -> Iterate:
    """A fit from the pilot's parameters, states and noise, where the user's `start` has none."""
    table = subproblem.coefficients
    theirs = dict(zip(net.table.name[pilot.rows], pilot.values, strict=True))
    warm = [theirs.get(name, guess) for name, guess in zip(table.name, table.guess, strict=True)]
    start = first_states(subproblem)
    values = np.where(table.started | (table.kind == LINK), table.guess, warm)
    z = np.r_[values, np.where(np.isnan(start), pilot.starts[0], start).ravel()]
    iterate = Iterate(subproblem, z, pilot.variances, pilot.engine)
    return descend(iterate.moved(z=rescaled(iterate.nudged(STRONG_NUDGING, initial=1)).z), QUICK)


def start(net: Network, group: Group, pilot: Group | None, driven: bool) -> None:
    """A first fit; without the links, unless they are few and `driven` by measured states."""
    few = len(group.nodes) > 1 or net.problem.index.link[group.links].size <= _room(net, group)
    group.active = group.links if driven and few else group.links[:0]
    whole = net.subproblem(group, group.active)
    split = views.split_at_gaps(whole)
    head = _head(split, 0.5)
    iterate = None
    if pilot is not None:
        with net.problem.fallbacks.on_failure("a search for a node that its pilot could not start"):
            iterate = _warm_start(net, head, pilot)
    if iterate is None:
        rounds = len(group.active) == len(group.links)  # without its links, no start can fit well
        iterate = search(head, None, None if pilot else net.problem.starts, rounds)[0].noisy.iterate
        # Until the links are in, every state needs its share of the noise.
        variance = iterate.engine.scale**2
        share = max((iterate.q / variance).max(), LEAST_NUDGING / head.scales.correlation_time)
        iterate = iterate.with_noise(q=share * variance).tuned(tolerance=1e-5)
    group.keep(iterate)
    if not driven:
        net.follow(whole, iterate.moved(subproblem=split))


def restart(net: Network, group: Group) -> None:
    """With all sources alike: a parameter that strays while its links are weak keeps them so."""
    iterate = net.iterate(group, group.active)[1]
    table = iterate.subproblem.unknowns
    z = iterate.z.copy()
    z[table.kind == LINK] = z[table.kind == LINK].mean() if len(group.active) else 0
    for name in net.table.name[net.borrowed[0, 0]]:
        z[table.name == name] = np.median(z[table.name == name])
    with net.problem.fallbacks.on_failure("no second start for the sources' parameters"):
        if (other := descend(iterate.moved(z=z), CLOSE)).cost < iterate.cost:
            group.keep(other)
            net.follow(net.subproblem(group, group.active), other)


def _selected(net: Network, offer: Iterate) -> tuple[selection.Selected, Array]:
    """From an iterate that offers every candidate; and the information with any prior on them.

    Both are at the iterate's noise.
    """
    variance = max(offer.squares / offer.subproblem.count, 1e-6)
    system = offer.system(variance)
    precision = np.zeros(len(system.z))
    if net.short and len(system.candidates):
        precision = shrinkage.precisions(system, [*system.candidates.T])
        found = shrinkage.each_unshrunk(system, precision)
    else:
        clear = selection.beyond_chance(len(system.candidates))
        found = selection.prune(system, net.link_size, clear)
    information = offer.normal[0] + variance * np.diag(precision)
    return found._replace(variance=found.variance / variance), information


def _activate(net: Network, group: Group, offer: Iterate, least: float = -1) -> bool:
    """Use the candidates that stand out, if a new one does by `least` standard errors."""
    places = np.searchsorted(group.rows, net.problem.index.link[group.links])
    strength = _selected(net, offer)[0].deviates[net.candidate(group)]
    if strength[~np.isin(group.links, group.active)].max(initial=0) < least:
        return False
    strongest = np.sort(
        np.argsort(-strength)[: max(_room(net, group), (strength > UNDOUBTED).sum())]
    )
    chosen = strongest[strength[strongest] > POSSIBLE]
    group.active = group.links[chosen]
    group.values[np.delete(places, chosen, axis=0)] = 0
    return True


def refit(net: Network, group: Group, noise: PilotNoise | None, screen: bool) -> float:
    """One round, at the pilots' `noise` if any; returns the share of the misfit that it removed."""
    assert group.scales is not None
    times = net.problem.experiments[0].times
    rows = int(SCREENING_TIME * group.scales.correlation_time * len(times) / np.ptp(times))
    rows = max(rows, SAMPLES_PER_LINK * len(group.links), len(times) // 4)
    rows //= 2 if noise is None else 1
    if not group.screens:
        group.active = group.links
    elif screen:
        _activate(net, group, net.iterate(group, group.links, rows)[1])
    # The first round only improves the paths, for which a part of the data fixes the links enough.
    first = screen and noise is None and group.screens
    whole, before = net.iterate(group, group.active, 2 * rows if first else None)
    if noise is not None:
        before = before.moved(variances=np.maximum(noise.variances, before.least_variances))
        before = before.tuned(tolerance=noise.tolerance)
    group.keep(iterate := descend(before, QUICK))
    net.follow(*net.iterate(group, group.active) if first else (whole, iterate))
    group.cost = before.cost / before.subproblem.count
    step = iterate.z - before.z
    return step @ before.normal[0] @ step / before.squares


def pilot_noise(net: Network, group: Group) -> tuple[PilotNoise, bool]:
    """The group's own noise, and whether it leaves white innovations."""
    for last in (not group.screens, False, True):
        iterate = net.iterate(group, group.active)[1]
        # Process noise shows only faintly through stronger measurement noise.
        head = _head(iterate.subproblem, 8 if iterate.noise_ratio < 1 else 2)
        iterate = alternate(iterate.moved(subproblem=head), FEW_TURNS)
        if last:
            break
        group.keep(iterate)  # a link that the rough noise hid would pass for process noise
        if not _activate(net, group, net.iterate(group, group.links)[1], STANDS_OUT):
            break
    return PilotNoise(iterate.variances, iterate.engine.tolerance), Innovations(iterate).white


def _with_own_noise(iterate: Iterate) -> Candidate:
    """With noise of its own, and then a start of its own, if it needs them.

    The pilots' noise can be too low to leave a wrong optimum, so a slight misfit is nudged anew.
    """
    best = Candidate(iterate)
    subproblem = iterate.subproblem

    def refitted(afresh: bool) -> Iterate:
        other = best.iterate.nudged(WEAK_NUDGING) if afresh else best.iterate
        if afresh and best.innovations.astray:
            other = search(_head(subproblem), None, rounds=0)[0].noisy.iterate
        other = alternate(other.moved(subproblem=_head(subproblem, 3)), FEW_TURNS)
        return descend(other.moved(subproblem=subproblem), CLOSE)

    for afresh in (False, True):
        if best.innovations.white or best.innovations.explained > 1 - NEARLY_EXACT:
            break
        other = subproblem.fallbacks.outcome(refitted, afresh)
        if isinstance(other, Iterate) and other.cost < best.iterate.cost:
            best = Candidate(other)
    return best


def trajectory(iterate: Iterate) -> Candidate:
    """Without process noise, as a single system would be; or else with the least that it needs."""
    return fit_both(iterate, iterate.subproblem).under_chaos().best


def follow_trajectory(net: Network, group: Group) -> None:
    whole, iterate = net.iterate(group, group.active)
    net.follow(whole, found := trajectory(iterate).iterate)
    group.keep(iterate.moved(z=found.z))


def _noise_factors(iterate: Iterate) -> Array:
    """By node: what makes its squares as many as the samples that the unknowns leave to spare."""
    subproblem = iterate.subproblem
    squares = np.bincount(subproblem.owners, [b.squares for b in iterate.evaluation.blocks])
    counts = np.bincount(subproblem.owners, np.diff(subproblem.edges))
    return squares / counts * subproblem.count / (subproblem.count - subproblem.free.sum())


def _is_scalable(whole: Subproblem) -> bool:
    """The pilots gave only the ratios of the variances, if one factor can scale them all."""
    return bool(whole.estimated.all() and whole.noise.plain)


def settled(iterate: Iterate, whole: Subproblem) -> Iterate:
    """With the noise that its own samples call for, up to a factor."""
    iterate = _with_own_noise(iterate).iterate
    if whole.noise.deterministic:
        return trajectory(iterate).iterate
    if not _is_scalable(whole) and (whole.estimated.any() or whole.in_noise_alone.any()):
        return alternate(iterate)
    return iterate


def finish(net: Network, group: Group) -> None:
    idle = net.problem.index.link[np.setdiff1d(group.links, group.active)]
    group.values[np.searchsorted(group.rows, idle)] = 0  # an earlier finish gave them estimates
    offer = None
    for _ in range(2 * group.screens):  # all the data may show a link that its first part hid
        if not _activate(net, group, offer := net.iterate(group, group.links)[1], UNDOUBTED):
            break
        refit(net, group, None, screen=False)
        offer = None
    whole, before = net.iterate(group, group.active)
    if len(before.subproblem.segments) == 1:
        before.in_detail()  # this is usually the last iterate, so one pass serves twice
    iterate = settled(descend(before, Stop(10, share=0.01)), whole)
    group.keep(iterate)
    if not group.screens:
        offer = iterate
    elif offer is None or iterate is not before:
        offer = net.iterate(group, group.links)[1].filtered(iterate.paths)
    close(net, group, whole, iterate, offer)


def close(net: Network, group: Group, whole: Subproblem, iterate: Iterate, offer: Iterate) -> None:
    """The `offer` is the same point with all the candidates."""
    if _is_scalable(whole):
        factors = _noise_factors(iterate)
        iterate = iterate.scaled(factors)
        offer = offer.scaled(factors)
        group.keep(iterate)
    optimum = Optimum.at(iterate)
    selected, information = _selected(net, offer)
    offered = Optimum(offer, information, robust=not group.screens)
    offered.innovations = optimum.innovations
    system = offer.system()
    if not (net.short or np.isfinite(offered.stderr).all()):  # then none can be called absent
        selected = selection.solve(system)._replace(values=offer.z)
    bias = drift.bias(optimum, offered)
    selected = selected._replace(values=selected.values - bias)
    block = offered.block(selected._replace(variance=selected.variance + bias**2))
    closed = net.results.close(whole, optimum, block, lambda few: alternate(without(iterate, few)))
    net.results.layer_correlation[group.links] = selected.correlation[net.candidate(group)]
    if len(group.links):
        closed.link_size = selection.sizes_by_effect(system, net.link_size)
    redriven.note_own_noise(net, group, iterate)
    places = np.searchsorted(block.rows, net.problem.link_rows[group.links])
    possible = (block.values**2 > POSSIBLE**2 * block.variance)[places].any(axis=1)
    redriven.note_delay(net, group, optimum, group.links[possible])
    group.values = block.values.copy()
    if net.short:  # each link was unshrunk alone, and together they are no fit to go on from
        group.keep(iterate)
    group.white = optimum.innovations.white
