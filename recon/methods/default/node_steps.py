"""What is done to one group of linked nodes in each phase of their fit.

With many candidate links, only those that stand out are active. One Gauss-Newton step over all of
them then gives every estimate.
"""

from contextlib import suppress

import numpy as np

from ...inference import selection
from ...inference.diagnostics import Diagnostics
from ...inference.likelihood import STRONG_NUDGING, WEAK_NUDGING, Iterate
from ...inference.objectives import descend
from ...inference.optimiser import CLOSE, FAILURES, QUICK, Stop
from ...inference.outliers import withholding
from ...inference.uncertainty import uncertainty
from ...problem import views
from ...problem.subproblem import Subproblem
from ...problem.unknowns import LINK
from ...util.checks import Array
from .candidates import conclude
from .groups import Group, Network
from .maximise import alternate
from .search import search
from .start import first_states, rescaled

MOST_ACTIVE = 32  # links into a node, apart from certain ones: each slows every pass
SCREENED_FROM = 10  # candidates; fewer are cheaper to fit than to choose among
PLAUSIBLE, LIKELY, CERTAIN = 2, 3.5, 5  # standard errors of a link
SCREENING_TIME, SCREENING_SAMPLES = 500, 30  # in correlation times, and for each candidate
LEAST_NUDGING = WEAK_NUDGING / 10  # at the start: one node's luck must not lose the others
NEARLY_EXACT = 1e-8  # of the variance: what interpolating the sources' paths leaves unexplained
Lent = tuple[Array, float]  # noise levels, and the integration tolerance that they call for


def _head(part: Subproblem, heads: float = 1) -> Subproblem:
    """The first part of the data, with enough samples for its unknowns."""
    return views.shortened(part, heads * max(1, len(part.segments[0].coefficients) / 8))


def _borrowed(net: Network, part: Subproblem, pilot: Group) -> Iterate:
    """A fit from the pilot's parameters, states and noise, where the user's `start` has none."""
    table = part.unknowns[: len(part.rows)]
    lent = dict(zip(net.problem.unknowns.name[pilot.rows], pilot.values, strict=True))
    values = [lent.get(name, guess) for name, guess in zip(table.name, table.guess, strict=True)]
    start = first_states(part)
    z = np.r_[
        np.where(table.started | (table.kind == LINK), table.guess, values),
        np.where(np.isnan(start), pilot.starts[0], start).ravel(),
    ]
    iterate = Iterate(part, z, pilot.levels, pilot.tuning)
    return descend(iterate.moved(z=rescaled(iterate.nudged(STRONG_NUDGING, initial=1)).z), QUICK)


def start(net: Network, group: Group, pilot: Group | None, driven: bool) -> None:
    """A first fit; without the links, unless they are few and `driven` by measured states."""
    few = len(group.nodes) > 1 or net.problem.index.link[group.links].size <= MOST_ACTIVE
    group.active = group.links[: None if driven and few else 0]
    whole, split = net.parts(group, group.active)
    head, iterate = _head(split, 0.5), None
    if pilot is not None:
        with suppress(*FAILURES):
            iterate = _borrowed(net, head, pilot)
    if iterate is None:
        rounds = len(group.active) == len(group.links)  # without its links, no start can fit well
        outcome = search(head, None, None if pilot else net.problem.starts, rounds)[0]
        iterate = outcome.noisy.iterate
        # Until the links are in, every state needs its share of the noise.
        variance = iterate.tuning.scale**2
        share = max((iterate.q / variance).max(), LEAST_NUDGING / head.scales.correlation_time)
        levels = np.r_[share * variance, iterate.r]
        iterate = iterate.moved(levels=levels).tuned(tolerance=1e-5)
    group.keep(iterate)
    if not driven:
        net.follow(whole, iterate.moved(part=split))


def _screens(group: Group) -> bool:
    return len(group.nodes) == 1 and len(group.links) > SCREENED_FROM


def _pruned(net: Network, offer: Iterate) -> selection.Selected:
    """From an iterate that offers every candidate."""
    system = offer.system(max(offer.squares / offer.part.count, 1e-6))
    return selection.prune(system, net.link_size, selection.beyond_chance(len(system.candidates)))


def _activate(net: Network, group: Group, offer: Iterate, least: float = -1) -> bool:
    """Use the candidates that stand out, if a new one does by `least` standard errors."""
    places = np.searchsorted(group.rows, net.problem.index.link[group.links])
    strength = _pruned(net, offer).deviates[net.candidate(group)]
    if strength[~np.isin(group.links, group.active)].max(initial=0) < least:
        return False
    strongest = np.sort(np.argsort(-strength)[: max(MOST_ACTIVE, (strength > CERTAIN).sum())])
    chosen = strongest[strength[strongest] > PLAUSIBLE]
    group.active = group.links[chosen]
    group.values[np.delete(places, chosen, axis=0)] = 0
    return True


def refit(net: Network, group: Group, lent: Lent | None, screen: bool) -> float:
    """One round, at the `lent` noise if any; returns the share of the misfit that it removed."""
    assert group.scales is not None
    times = net.problem.experiments[0].times
    rows = int(SCREENING_TIME * group.scales.correlation_time * len(times) / np.ptp(times))
    rows = max(rows, SCREENING_SAMPLES * len(group.links), len(times) // 4)
    rows //= 2 if lent is None else 1
    if not _screens(group):
        group.active = group.links
    elif screen:
        _activate(net, group, net.iterate(group, group.links, rows)[1])
    # The first round only improves the paths, for which a part of the data fixes the links enough.
    first = screen and lent is None and _screens(group)
    whole, before = net.iterate(group, group.active, 2 * rows if first else None)
    if lent is not None:
        before = before.moved(levels=np.maximum(lent[0], before.least_levels))
        before = before.tuned(tolerance=lent[1])
    group.keep(iterate := descend(before, QUICK))
    net.follow(*net.iterate(group, group.active) if first else (whole, iterate))
    step, group.cost = iterate.z - before.z, before.cost / before.part.count
    return step @ before.normal[0] @ step / before.squares


def pilot_noise(net: Network, group: Group) -> tuple[Lent, bool]:
    """The group's own noise, and whether it leaves white innovations."""
    for last in (not _screens(group), False, True):
        iterate = net.iterate(group, group.active)[1]
        # Process noise shows only faintly through stronger measurement noise.
        head = _head(iterate.part, 8 if iterate.noise_ratio < 1 else 2)
        iterate = alternate(iterate.moved(part=head), rounds=6)
        if last:
            break
        group.keep(iterate)  # a link that the rough noise hid would pass for process noise
        if not _activate(net, group, net.iterate(group, group.links)[1], LIKELY):
            break
    return (iterate.levels, iterate.tuning.tolerance), Diagnostics(iterate).white


def _suited(iterate: Iterate) -> tuple[Iterate, Diagnostics]:
    """With noise levels of its own, and then a start of its own, if it needs them.

    Lent levels can be too low to leave a wrong optimum, so a slight misfit is nudged anew.
    """
    tests, part = Diagnostics(iterate), iterate.part
    for afresh in (False, True):
        if tests.white or tests.explained > 1 - NEARLY_EXACT:
            break
        with suppress(*FAILURES):
            other = iterate.nudged(WEAK_NUDGING) if afresh else iterate
            if afresh and tests.wrong:
                other = search(_head(part), None, rounds=0)[0].noisy.iterate
            other = alternate(other.moved(part=_head(part, 3)), rounds=10)
            if (other := descend(other.moved(part=part), CLOSE)).cost < iterate.cost:
                iterate, tests = other, Diagnostics(other)
    return iterate, tests


def _trajectory(iterate: Iterate) -> Iterate:
    """Without process noise, as a single system would be; or else with the least that it needs."""
    return conclude(iterate, iterate.part).under_chaos().best.iterate


def follow_trajectory(net: Network, group: Group) -> None:
    whole, iterate = net.iterate(group, group.active)
    net.follow(whole, trajectory := _trajectory(iterate))
    group.keep(iterate.moved(z=trajectory.z))


def finish(net: Network, group: Group) -> None:
    offer = None
    for _ in range(2 * _screens(group)):  # all the data may show a link that its first part hid
        if not _activate(net, group, offer := net.iterate(group, group.links)[1], CERTAIN):
            break
        refit(net, group, None, screen=False)
        offer = None
    whole, lent = net.iterate(group, group.active)
    if len(lent.part.segments) == 1:
        lent.in_detail()  # this is usually the last iterate, so one pass serves twice
    iterate, tests = _suited(descend(lent, Stop(10, share=0.01)))
    if whole.noise.deterministic:
        tests = Diagnostics(iterate := _trajectory(iterate))
    if not _screens(group):
        offer = iterate
    elif offer is None or iterate is not lent:
        group.keep(iterate)
        offer = net.iterate(group, group.links)[1].moved(paths=iterate.paths)
    if whole.estimated.all() and whole.noise.plain:  # the pilots lent only the ratios of the levels
        factor = iterate.squares / (whole.count - whole.free.sum())
        iterate, offer = iterate.scaled(factor), offer.scaled(factor)
    net.close(group, whole, iterate, uncertainty(iterate, iterate.normal[0], tests), tests)
    net.examine(
        group, iterate, lambda rest: alternate(iterate.moved(part=withholding(iterate.part, rest)))
    )
    if _screens(group):
        errors = uncertainty(offer, offer.normal[0], tests, sandwich=False)
        group.variance = errors.variance[: len(group.rows)]
    found = dense = selection.solve(system := offer.system())
    group.link_size = selection.sizes_by_effect(system, net.link_size)
    if np.isfinite(group.variance).all():
        found, count = _pruned(net, offer), len(group.rows)
        sharper = found.variance[:count] / dense.variance[:count] * whole.count / offer.squares
        group.variance *= np.fmin(sharper, 1)
        group.values = np.clip(found.values[:count], *offer.part.unknowns.bounds[:count].T)
    group.correlation = found.correlation[net.candidate(group)]
