"""Whether sensors with a gain and an offset would explain a network's misfit."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...inference.checks import scores
from ...inference.innovations import Innovations
from ...inference.likelihood import Iterate
from ...inference.settings import NEGLIGIBLE_MISFIT
from ...problem import views
from ...util.checks import TINY, Array
from .groups import Group, Network
from .maximise import FEW_TURNS, alternate

TESTED = 3  # of the groups that fit worst
RECALIBRATIONS = 4
TESTED_HEADS = 3  # of the data
CURED = 0.25  # of the pattern in the residuals, which is all that the correction may leave
SENSOR_DIFFERENCE = 1e-6  # of a gain, and in spreads of an offset
LONGEST_STEP = 0.2  # likewise


def _recalibrated(iterate: Iterate, sensors: list[tuple[int, int]]) -> Iterate:
    """On samples corrected by a Gauss-Newton step in each (node, state)'s gain and offset."""
    subproblem = iterate.subproblem
    size = len(iterate.z)
    rows = []
    shapes = []
    for b, (segment, at) in enumerate(zip(subproblem.segments, subproblem.columns, strict=True)):
        out = iterate.evaluation.blocks[b]
        channel = segment.samples.channel
        row = np.zeros((len(out.v), size + 2 * len(sensors) + 1))
        np.add.at(row.T, at, (out.jacobian * subproblem.free[at]).T)
        row[:, -1] = out.v
        shape = dict[int, Array]()
        for k, (node, c) in enumerate(sensors):
            if node == segment.node:
                # The gain acts on the forecast: on the sample it would shrink the noise too.
                forecast, y = np.full((2, *segment.values.shape), 0.0)
                forecast[segment.rows, channel] = segment.samples.value - out.v
                y[:, c] = 1
                offset = y * subproblem.scales.spread[c]
                for j, change in enumerate([y * forecast, offset], size + 2 * k):
                    moved = [*subproblem.segments]
                    moved[b] = replace(segment, values=segment.values - SENSOR_DIFFERENCE * change)
                    other = iterate.moved(subproblem=replace(subproblem, segments=moved))
                    new = iterate.engine.forecast(other, b, slopes=False)
                    row[:, j] = (out.v - new.v) / SENSOR_DIFFERENCE
                shape |= {size + 2 * k: y * np.nan_to_num(segment.values), size + 2 * k + 1: offset}
        rows.append(row / np.sqrt(out.variance)[:, None])
        shapes.append(shape)
    system = np.concatenate(rows)
    unit = 1 / (np.linalg.norm(system[:, :-1], axis=0) + TINY)
    step = unit * np.linalg.lstsq(system[:, :-1] * unit, system[:, -1], rcond=1e-6)[0]
    step *= min(1, LONGEST_STEP / np.abs(step[size:]).max())
    segments = [
        replace(s, values=s.values - sum(step[j] * change for j, change in shape.items()))
        for s, shape in zip(subproblem.segments, shapes, strict=True)
    ]
    z = np.clip(iterate.z + step[:size], *subproblem.unknowns.bounds.T)
    return iterate.moved(subproblem=replace(subproblem, segments=segments), z=z)


def _pattern(iterate: Iterate) -> float:
    return max(own.pattern for own in scores(Innovations(iterate)).values())


def _is_cured(net: Network, group: Group) -> bool:
    iterate = net.iterate(group, group.active)[1]
    iterate = iterate.moved(subproblem=views.shortened(iterate.subproblem, TESTED_HEADS))
    model = net.problem.model
    states = [c for c, name in enumerate(model.states) if name not in model.angles]
    sensors = [(i, c) for i in group.nodes for c in states if net.problem.counts[i, c]]
    before = _pattern(iterate)
    for _ in range(RECALIBRATIONS if sensors and before else 0):
        iterate = alternate(_recalibrated(iterate, sensors), FEW_TURNS)
        if _pattern(iterate) < CURED * before:
            return True
    return False


def uncalibrated(net: Network) -> Array:
    """The nodes with a misfit, if a gain and an offset cure most of those that fit worst."""
    flawed = {i: s.pattern for i, s in net.results.scores.items() if s.misfit > NEGLIGIBLE_MISFIT}
    groups = [g for g in net.groups if g.nodes[0] in flawed and net.problem.noise.plain]
    worst = sorted(groups, key=lambda group: -flawed[group.nodes[0]])[:TESTED]
    cured = sum(net.problem.fallbacks.survivors(partial(_is_cured, net), worst))
    return np.array(sorted(flawed) if 2 * cured > len(worst) else [], int)
