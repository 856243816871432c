"""Which way a problem takes through `fit`. Only its size and structure decide."""

from enum import StrEnum

import numpy as np

from .problem import Problem
from .unknowns import NOISE

SAMPLES_PER_LINK = 30  # of a node, for each candidate: with fewer, its sources' paths are in doubt
MOST_SHRUNK = 200  # of a node's candidates: only so many count, and get the links' prior
# What one filter over all nodes can take. Its work is unknowns x times x states cubed: a minute.
MOST_JOINT_STATES = 30
MOST_JOINT_WORK = 4e8


class Route(StrEnum):
    FLOW = "flow"  # the paper's scheme
    HIDDEN = "hidden"  # nodes that nobody measured, filtered with their targets
    TRAJECTORY = "trajectory"  # shots from all over the bounds
    GENERAL = "general"  # the filter, for systems that no link drives
    NETWORK = "network"  # a filter for each node, driven by its sources' paths
    JOINT = "joint"  # one filter over all nodes


def route(problem: Problem, flow: bool = False, seeks_nodes: bool = False) -> Route:
    if flow:
        return Route.FLOW
    if seeks_nodes or not problem.measured.all():
        return Route.HIDDEN
    if len(problem.links.source):
        unsure = is_short(problem) or problem.model._compiled.impulses  # across which paths jump
        return Route.JOINT if unsure and is_small(problem) else Route.NETWORK
    return Route.TRAJECTORY if is_boxed(problem) else Route.GENERAL


def is_boxed(problem: Problem) -> bool:
    """Whether a single trajectory has no unknowns but parameters within bounds."""
    model = problem.model
    bounds = problem.coefficients.bounds
    known = model._starts_known and problem.noise.deterministic and not model.coupling
    known &= not (model.per_run and problem.runs_apart)  # no draws could cover such a box
    return known and bool(len(bounds)) and bool(np.isfinite(bounds).all())


def is_small(problem: Problem) -> bool:
    """Whether one filter can take all the nodes."""
    states = problem.links.nodes * len(problem.model.states)
    times = sum(len(experiment.times) for experiment in problem.experiments)
    unknowns = np.count_nonzero(problem.unknowns.kind != NOISE)
    work = unknowns * times * states**3
    return bool(states <= MOST_JOINT_STATES and work < MOST_JOINT_WORK)


def is_short(problem: Problem) -> bool:
    """Whether a node has so few samples for its candidates that the links need their prior."""
    candidates = (
        np.minimum(np.diff(problem.links.first), MOST_SHRUNK) * problem.model._compiled.layers
    )
    return bool((problem.counts.sum(axis=1) < SAMPLES_PER_LINK * candidates).any())
