"""The measured nodes under filters of their own, with the hidden paths taken as known."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...inference.innovations import Innovations
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.settings import STANDS_OUT
from ...problem import views
from ...problem.problem import Problem
from ...util.checks import Array
from ...util.parallel import each
from ..default import rounds
from ..default.groups import Group, Network
from ..default.maximise import FEW_TURNS, alternate
from .cluster import noise_shares, resumed
from .settings import HEADS
from .sketch import Sketch, Tick


def sweep(net: Network, label: str, work: Callable[..., Any], groups: list[Group]) -> list[Any]:
    return list(each(partial(work, net), groups, net.stop))


def _network(problem: Problem, present: Array, tick: Tick) -> Network:
    net = Network(problem, grouped=False, present=present)
    net.tick = tick
    return net


def _closed(net: Network, sketch: Sketch) -> Sketch:
    """A link from a hidden node comes into use only if it stands out, as each widens a cluster."""
    rounds.finish(net, partial(sweep, net))
    problem = net.problem
    links = problem.links
    values, stderr = net.results.pooled()
    strength = np.abs(values / stderr)[problem.link_rows].max(axis=1)
    wanted = problem.measured[links.source] | (strength > STANDS_OUT)
    sketch = sketch.copy()
    for group in net.groups:
        sketch.values[group.rows] = values[group.rows]
        sketch.variances[group.nodes] = group.variances
        chosen = np.isin(group.links, group.active) & wanted[group.links]
        held = sketch.active[group.links] & ~problem.measured[links.source[group.links]]
        sketch.active[group.links] = chosen | held
    unknown = np.isnan(sketch.variances).all(axis=1)
    sketch.variances[unknown] = np.median(sketch.variances[problem.measured], axis=0)
    for mine, found in zip(sketch.states, net.states, strict=True):
        mine[:, problem.measured] = found[:, problem.measured]
    return sketch.with_links(np.zeros(0, int))


def alone(problem: Problem, tick: Tick) -> tuple[Sketch, Network]:
    """As if there were no other nodes, whose pull passes for process noise."""
    net = _network(problem, problem.measured, tick)
    rounds.solve(net, partial(sweep, net), lambda *_: None)
    variances = np.full(problem.index.noise.shape, np.nan)
    unused = np.zeros(len(problem.links.source), bool)
    blank = Sketch(problem, net.values, net.states, variances, problem.measured.copy(), unused)
    return _closed(net, blank), net


def refitted(sketch: Sketch, tick: Tick) -> tuple[Sketch, Network]:
    """Driven by the hidden nodes that have been found, and with their links chosen anew."""
    net = _network(sketch.problem, sketch.present, tick)
    net.others = sketch.values
    net.states = [x.copy() for x in sketch.states]
    net.publish(sketch.values)
    for group in net.groups:
        group.active = group.links[sketch.active[group.links]]
        group.values = sketch.values[group.rows]
        split = views.split_at_gaps(net.subproblem(group, group.active))
        group.keep(resumed(split, sketch.values, sketch.states, sketch.variances))
    rounds.refine(net, partial(sweep, net), lambda *_: None)
    return _closed(net, sketch), net


def _two_levels(iterate: Iterate) -> Array:
    process = np.arange(iterate.variances.size) < iterate.subproblem.n
    ties = np.array([process, ~process]) & iterate.free_variances
    return ties[ties.any(axis=1)]


def _disturbance(net: Network, group: Group) -> float:
    iterate = net.iterate(group, group.active)[1]
    head = iterate.moved(subproblem=views.shortened(iterate.subproblem, HEADS))
    q = head.nudged(WEAK_NUDGING).q * noise_shares(net.problem.model)
    return Innovations(alternate(head.with_noise(q), FEW_TURNS, _two_levels)).missed


def disturbances(net: Network) -> Array:
    """By node: how far its equations miss its motion, in spreads. Zero for a hidden one."""
    found = np.zeros(net.problem.links.nodes)
    found[net.problem.measured] = sweep(net, "", _disturbance, net.groups)
    return found
