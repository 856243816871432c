"""What is done to one group of linked nodes in each phase of their fit."""

from typing import NamedTuple

import numpy as np

from ...inference import drift, selection
from ...inference.innovations import Innovations
from ...inference.likelihood import STRONG_NUDGING, WEAK_NUDGING, Iterate
from ...inference.objectives import descend
from ...inference.optimiser import CLOSE, QUICK, Stop
from ...inference.optimum import Optimum
from ...inference.outliers import without
from ...inference.settings import STANDS_OUT, UNDOUBTED
from ...problem import views
from ...problem.route import MOST_SHRUNK, SAMPLES_PER_LINK
from ...problem.subproblem import Subproblem
from ...problem.unknowns import LINK
from ...util.checks import Array
from . import redriven, screening
from .candidates import Candidate, fit_both
from .groups import Group, Network
from .maximise import FEW_TURNS, alternate
from .screening import POSSIBLE, Offer, activate, offer, room
from .search import search
from .start import first_states, rescaled

MOST_OFFERS = 6  # in closing: each may show links that the strongest hid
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
    few = len(group.nodes) > 1 or net.problem.index.link[group.links].size <= room(net, group)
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
        net.results.follow(whole, iterate.moved(subproblem=split))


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
            net.results.follow(net.subproblem(group, group.active), other)


def refit(net: Network, group: Group, noise: PilotNoise | None, screen: bool) -> float:
    """One round, at the pilots' `noise` if any; returns the share of the misfit that it removed."""
    assert group.scales is not None
    times = net.problem.experiments[0].times
    rows = int(SCREENING_TIME * group.scales.correlation_time * len(times) / np.ptp(times))
    rows = max(rows, SAMPLES_PER_LINK * min(len(group.links), MOST_SHRUNK), len(times) // 4)
    rows //= 2 if noise is None else 1
    if not group.screens:
        group.active = group.links
    elif screen:
        activate(net, group, offer(net, group, rows))
    # The first round only improves the paths, for which a part of the data fixes the links enough.
    first = screen and noise is None and group.screens
    whole, before = net.iterate(group, group.active, 2 * rows if first else None)
    if noise is not None:
        before = before.moved(variances=np.maximum(noise.variances, before.least_variances))
        before = before.tuned(tolerance=noise.tolerance)
    group.keep(iterate := descend(before, QUICK))
    net.results.follow(*net.iterate(group, group.active) if first else (whole, iterate))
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
        if not activate(net, group, offer(net, group), STANDS_OUT):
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
    net.results.follow(whole, found := trajectory(iterate).iterate)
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
    screening.idle(net, group)  # an earlier finish gave them estimates
    offered = None
    for _ in range(MOST_OFFERS * group.screens):  # all the data may show links that a part hid
        if not activate(net, group, offered := offer(net, group), UNDOUBTED):
            break
        refit(net, group, None, screen=False)
        offered = None
    whole, before = net.iterate(group, group.active)
    if len(before.subproblem.segments) == 1:
        before.in_detail()  # this is usually the last iterate, so one pass serves twice
    iterate = settled(descend(before, Stop(10, share=0.01)), whole)
    group.keep(iterate)
    if group.screens and (offered is None or iterate is not before):
        offered = offer(net, group, paths=iterate.paths)
    close(net, group, whole, iterate, offered)


def close(
    net: Network, group: Group, whole: Subproblem, iterate: Iterate, offered: Offer | None = None
) -> None:
    """What was `offered` is the same point with more candidates."""
    links, wide, alone = offered or (group.links, iterate, None)
    factors = np.ones(1)
    if _is_scalable(whole):
        factors = _noise_factors(iterate)
        iterate = iterate.scaled(factors)
        wide = wide.scaled(factors) if offered else iterate
        group.keep(iterate)
    optimum = Optimum.at(iterate)
    selected, information = screening.selected(net, group, wide)
    with_all = Optimum(wide, information, robust=not group.screens)
    with_all.innovations = optimum.innovations
    system = wide.system()
    if not (net.short or np.isfinite(with_all.stderr).all()):  # then none can be called absent
        selected = selection.solve(system)._replace(values=wide.z)
    bias = drift.bias(optimum, with_all)
    selected = selected._replace(values=selected.values - bias)
    block = with_all.block(selected._replace(variance=selected.variance + bias**2))
    if alone:
        block = screening.with_the_rest(net, group, block, alone, factors[0] * with_all.inflation)
        net.results.layer_correlation[group.links] = alone.correlation
    closed = net.results.close(whole, optimum, block, lambda few: alternate(without(iterate, few)))
    net.results.layer_correlation[links] = selected.correlation[net.candidate(links)]
    if len(group.links):
        closed.link_size = selection.sizes_by_effect(system, net.link_size)
    redriven.note_own_noise(net, iterate)
    places = np.searchsorted(block.rows, net.problem.link_rows[group.links])
    possible = (block.values**2 > POSSIBLE**2 * block.variance)[places].any(axis=1)
    redriven.note_delay(net, group, optimum, group.links[possible])
    group.values = block.values.copy()
    if net.short:  # each link was unshrunk alone, and together they are no fit to go on from
        group.keep(iterate)
    group.white = optimum.innovations.white
