"""Which links act on the measured nodes, by a regression at each with its sources' paths fixed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.graphs import link_size
from ...inference import selection as pruning
from ...util.checks import Array
from .collocation import Linearised
from .descent import descend
from .layout import Layout
from .sketch import Grid, Sketch

FAINT = 0.04  # of a real link's size: weaker links and nodes are not sought


class Screen(NamedTuple):
    weight: Array  # (target, source), of every candidate
    error: Array
    size: float  # of a real link
    per_link: float  # the cost of leaving out a link of unit weight


def pruned(point: Linearised, level: float, size: float) -> tuple[Array, Array]:
    """The unknowns and their errors after one step, with the absent links at zero."""
    (information, score, _), is_link = point.normal, point.layout.names == "coupling"
    free = np.ones(len(score), bool)
    z, variance = pruning.prune(point.z, information / level, score / level, free, is_link, size)
    return np.clip(z, *point.layout.limits), np.sqrt(np.abs(variance))


def screen(grid: Grid, sketch: Sketch, size: float, steps: int) -> tuple[Sketch, Screen]:
    """The sketch with the links in use that stand out, after `steps` more than one at each node."""
    measured, symmetric = grid.task.measured, grid.task.symmetric
    offered, hidden = grid.task.links.allowed & sketch.present, sketch.present & ~measured
    p, weight, error = sketch.p.copy(), sketch.coupling.copy(), np.full(offered.shape, np.inf)
    direct = []
    for i in np.flatnonzero(measured):
        at = Layout(grid, offered, np.array([i]))
        point = descend(Linearised(at, sketch), steps, 0.1)
        z, sd = pruned(point, point.level + 1e-300, size)
        weight[i, at.source], error[i, at.source] = z[at.link_index], sd[at.link_index]
        if not hidden.any():
            p[at.moving] = z[at.parameter_index]
        direct += list(point.direct[at.link_index])
    clear = np.abs(weight) > 3.5 * error
    found = Screen(weight, error, link_size(weight[clear]), np.median(direct or 0))
    clear &= np.abs(weight) > FAINT * found.size
    # A hidden node keeps its links, and what acts on it is not seen from one node.
    strength = np.abs(sketch.coupling)
    clear[:, hidden] |= (sketch.active & (strength > FAINT * found.size))[:, hidden]
    clear[(strength * measured[:, None]).argmax(axis=0)[hidden], hidden] = True
    clear[hidden] = offered[hidden] & (hidden if symmetric else True)
    if symmetric:
        trust = 1 / (error**2 + 1e-300) + 1e-300
        weight, clear = (trust * weight + (trust * weight).T) / (trust + trust.T), clear | clear.T
    # Old values stay where they are part of a joint optimum.
    weight = np.where(sketch.active & hidden.any(), sketch.coupling, weight) * clear
    return replace(sketch.copy(), p=p, coupling=weight, active=clear & offered), found
