"""What each measured node's own filter says of a joint fit, given the hidden paths."""

from typing import NamedTuple

import numpy as np

from ...inference import checks
from ...inference.checks import Scores
from ...inference.filtering import Filter
from ...inference.innovations import Innovations
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.settings import PRECISION
from ...problem import views
from ...problem.sizes import natural_sizes
from ...util.checks import Array
from ..default.groups import Network
from ..default.maximise import DOUBT, FEW_TURNS, alternate, single_shooting
from ..default.rounds import PILOTS
from ..default.start import sizes_along
from .mesh import Mesh, Reconstruction

# Integration steps per time, that a search keeps within and at which a pass gives up
STEP_LIMITS = 30, 300  # wrong links can make a node stiff


class Check(NamedTuple):
    variances: Array  # of the noise, by node
    scores: dict[int, Scores]
    correlation_lag: float
    residuals: list[Array]
    scale: Array  # a large change in each parameter, at a typical node


def check_nodes(mesh: Mesh, joint: Reconstruction, large: Array) -> Check:
    """After the pilots a node takes the last one's noise, unless a `large` cost remains."""
    problem = mesh.problem
    values = problem.gathered(joint.p, joint.coupling)
    net = Network(problem, grouped=False)
    net.states = np.split(joint.x, mesh.seams)
    net.publish(values)
    variances = np.full(problem.index.noise.shape, np.nan)
    measured = np.flatnonzero(problem.measured).tolist()
    scores = dict.fromkeys(measured, Scores(0, pattern=1, misfit=np.inf, wrong=True))
    residuals = net.results.series.innovations
    lag = 1.0
    latest = None
    scales = []
    for k, i in enumerate(measured):
        links = net.groups[i].links
        active = joint.active[i, problem.links.source[links]]
        subproblem = net.subproblem(net.groups[i], links[active])
        z = np.r_[values[subproblem.rows], *(x[0, i] for x in net.states)]
        own = np.searchsorted(subproblem.rows, problem.parameter_rows[i])
        scale = sizes_along(subproblem, [joint.x[:, i]], np.ones(subproblem.n))
        engine = Filter(scale, PRECISION, *STEP_LIMITS, initial_variance=DOUBT[0] * scale**2)
        scales.append(natural_sizes(subproblem, values[subproblem.rows], True)[own])
        with problem.fallbacks.on_failure("failed a node whose own filter lost the data"):
            iterate = Iterate(subproblem, z, np.zeros(0), engine)
            iterate.variances = iterate.nudged(WEAK_NUDGING).variances if latest is None else latest
            if k < PILOTS or (large[i] > 1 and not Innovations(iterate).white):
                head = iterate.moved(subproblem=views.shortened(subproblem, 2))
                latest = alternate(head, FEW_TURNS).variances
                iterate = iterate.moved(variances=latest)
            if problem.noise.deterministic:
                iterate = single_shooting(iterate, subproblem) or iterate
            variances[i] = iterate.variances[0] * iterate.squares / subproblem.count
            scores |= checks.scores(seen := Innovations(iterate))
            lag = max(lag, seen.correlation_lag)
            passes = zip(residuals, subproblem.segments, iterate.evaluation.blocks, strict=True)
            for residual, segment, out in passes:
                residual[segment.rows, i, segment.samples.channel] = out.v
    return Check(variances, scores, lag, residuals, np.median(scales, axis=0))
