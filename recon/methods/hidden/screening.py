"""Which links act on the measured nodes, by a regression at each with its sources' paths fixed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference import selection
from ...inference.settings import STANDS_OUT
from ...problem.unknowns import LINK
from ...util.checks import TINY, Array
from .collocation import Linearisation
from .descent import descend
from .layout import Layout
from .mesh import Mesh, Reconstruction
from .settings import FAINT, SCREENING


class Screen(NamedTuple):
    weight: Array  # (target, source), of every candidate
    error: Array
    size: float  # of a real link
    per_link: float  # the cost of leaving out a link of unit weight


def pruned(point: Linearisation, level: float, size: float) -> tuple[Array, Array]:
    """The unknowns and their errors after one step, with the absent links at zero."""
    (information, score, _), is_link = point.normal, point.layout.table.kind == LINK
    free, links = np.ones(len(score), bool), np.flatnonzero(is_link)[:, None]
    system = selection.System(point.z, information / level, score / level, free, links)
    z, variance, *_ = selection.prune(system, size)
    return np.clip(z, *point.layout.limits), np.sqrt(variance)


def screen(
    mesh: Mesh, iterate: Reconstruction, size: float, first: bool = False
) -> tuple[Reconstruction, Screen]:
    """With the links in use that stand out, by one step at each node, or more at `first`."""
    measured, symmetric = mesh.problem.measured, mesh.problem.symmetric
    offered, hidden = mesh.problem.links.allowed & iterate.present, iterate.present & ~measured
    p, weight, error = iterate.p.copy(), iterate.coupling.copy(), np.full(offered.shape, np.inf)
    direct = []
    for i in np.flatnonzero(measured):
        at = Layout(mesh, offered, np.array([i]))
        point = Linearisation(at, iterate)
        point = descend(point, SCREENING) if first else point
        z, sd = pruned(point, point.level + TINY, size)
        weight[i, at.source], error[i, at.source] = z[at.link_index], sd[at.link_index]
        if not hidden.any():
            p[at.moving] = z[at.parameter_index]
        direct += list(point.direct[at.link_index])
    clear = np.abs(weight) > STANDS_OUT * error
    found = Screen(weight, error, selection.link_size(weight[clear]), np.median(direct or 0))
    clear &= np.abs(weight) > FAINT * found.size
    # A hidden node keeps its links, and what acts on it is not seen from one node.
    strength = np.abs(iterate.coupling)
    clear[:, hidden] |= (iterate.active & (strength > FAINT * found.size))[:, hidden]
    clear[(strength * measured[:, None]).argmax(axis=0)[hidden], hidden] = True
    clear[hidden] = offered[hidden] & (hidden if symmetric else True)
    if symmetric:
        trust = 1 / (error**2 + TINY) + TINY
        weight, clear = (trust * weight + (trust * weight).T) / (trust + trust.T), clear | clear.T
    # Old values stay where they are part of a joint optimum.
    weight = np.where(iterate.active & hidden.any(), iterate.coupling, weight) * clear
    return replace(iterate.copy(), p=p, coupling=weight, active=clear & offered), found
