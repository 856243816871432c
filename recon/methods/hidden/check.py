"""What each measured node's own filter says of a joint fit, given the hidden paths."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...inference.diagnostics import Diagnostics, Scores
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.optimiser import FAILURES
from ...inference.settings import PRECISION
from ...problem import views
from ...problem.segment import Tuning
from ...util.checks import Array
from ..default.groups import Network
from ..default.maximise import alternate, single_shooting
from .mesh import Mesh, Reconstruction

PILOTS = 3  # nodes that estimate the noise in turn, each from the levels of the last
AFFORDABLE, STEP_LIMIT = 30, 300  # integration steps per time; wrong links can make a node stiff


class Check(NamedTuple):
    levels: Array  # (node, level)
    scores: dict[int, Scores]
    correlation_lag: float
    residuals: list[Array]


def check_nodes(mesh: Mesh, joint: Reconstruction, large: Array) -> Check:
    """Nodes lend each other their noise levels, unless that leaves a `large` cost unexplained."""
    problem, links = mesh.problem, mesh.problem.links
    net, values = Network(problem, apart=True), problem.gathered(joint.p, joint.coupling)
    net.states = np.split(joint.x, mesh.seams)
    net.publish(values)
    levels, measured = np.full((links.nodes, len(problem.noise.given)), np.nan), problem.measured
    scores = {i: Scores(0, pattern=1, misfit=np.inf) for i in np.flatnonzero(measured).tolist()}
    lag, lent, (_, _, residuals) = 1.0, None, net.series
    for k, i in enumerate(scores):
        group = net.groups[i]
        part = net.parts(group, group.links[joint.active[i, links.source[group.links]]])[0]
        z = np.r_[values[part.rows], *(x[0, i] for x in net.states)]
        scale = np.fmin(np.sqrt(mesh.q), part.scales.spread[: part.n])
        tuning = Tuning(scale, 1e-4 * scale**2, PRECISION, AFFORDABLE, STEP_LIMIT)
        with suppress(*FAILURES):
            iterate = Iterate(part, z, np.zeros(0), tuning)
            iterate.levels = iterate.nudged(WEAK_NUDGING).levels if lent is None else lent
            if k < PILOTS or (large[i] > 1 and not Diagnostics(iterate).white):
                lent = alternate(iterate.moved(part=views.shortened(part, 2)), rounds=8).levels
                iterate = iterate.moved(levels=lent)
            if problem.noise.deterministic:
                iterate = single_shooting(iterate, part) or iterate
            tests, levels[i] = Diagnostics(iterate), iterate.levels * iterate.squares / part.count
            scores[i], lag = tests.scores()[i], max(lag, tests.correlation_lag)
            for residual, segment, out in zip(
                residuals, part.segments, iterate.passes, strict=True
            ):
                residual[segment.rows, i, segment.samples.channel] = out.v
    return Check(levels, scores, lag, residuals)
