"""What each measured node's own filter says of a joint fit."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...inference.diagnostics import Evidence
from ...inference.likelihood import Point
from ...problem import views
from ...problem.segment import Lost, Tuning
from ...util.checks import Array
from ..groups import Network
from ..maximise import settle
from ..start import Plan, driven
from .sketch import Grid, Sketch


class Check(NamedTuple):
    """What each measured node's own filter says, given the hidden paths."""

    noise: Array  # (node, level)
    pattern: Array
    unexplained: Array
    correlation: float
    residuals: list[Array]


def check_nodes(grid: Grid, sketch: Sketch, large: Array) -> Check:
    """Nodes lend each other their noise levels, unless that leaves a `large` cost unexplained."""
    task, links = grid.task, grid.task.links
    net, values = Network(task, apart=True), task.gathered(sketch.p, sketch.coupling)
    net.states = np.split(sketch.x, grid.seams)
    net.publish(values[task.link_index])
    noise = np.full((links.nodes, len(task.given_noise)), np.nan)
    pattern, unexplained = np.where(task.measured, 1.0, 0), np.where(task.measured, np.inf, 0)
    correlation, lent, residuals = 1.0, None, [np.nan * run.values for run in task.runs]
    for k, i in enumerate(np.flatnonzero(task.measured)):
        group = net.groups[i]
        acting = group.links[sketch.active[i, links.source[group.links]]]
        problem, _, used = net.problem(group, acting)
        z = np.r_[values[group.unknowns[used]], *(x[0, i] for x in net.states)]
        scale = np.fmin(np.sqrt(grid.q), problem.survey.spread[: problem.n])
        point = Point(problem, z, np.zeros(0), Tuning(scale, 0 * scale, 1e-7, 30))
        with suppress(Lost):
            point = driven(point, Plan(1e-4), 0) if lent is None else point.moved(noise=lent)
            point = point.moved(tuning=point.tuning._replace(doubt=1e-4 * scale**2))
            point.allowance = 300
            point.cost  # noqa: B018  (raises Lost if the links have made the node stiff)
            if k < 3 or (large[i] > 1 and not Evidence(point).white):
                lent = settle(point.moved(problem=views.shortened(problem, 2)), rounds=8).noise
                point = point.moved(noise=lent)
            evidence, noise[i] = Evidence(point), point.noise * point.squares / problem.count
            pattern[i] = 0 if evidence.white else evidence.pattern
            unexplained[i] = 0 if evidence.white else max(evidence.unexplained, 1e-12)
            correlation = max(correlation, evidence.correlation_time)
            for residual, piece, out in zip(residuals, problem.pieces, point.passes, strict=True):
                residual[piece.rows, i, piece.samples.channel] = out.v
    return Check(noise, pattern, unexplained, correlation, residuals)
