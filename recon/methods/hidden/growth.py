"""A seed grown into a node: fitted together with its targets, all other paths held."""

import numpy as np

from ...inference.optimiser import ONE_STEP
from ...util.checks import Array
from .collocation import Linearisation
from .descent import descend, follow
from .layout import Layout
from .mesh import Mesh, Reconstruction
from .seeds import Seed, read_state
from .settings import GROWING, LED, UNTRUSTED

# A seed that is only a shape must be led by the data at first, and by its own equations later.
TRUSTS = 1e-4, 1e-3, 1e-2, 1e-1


def grow(mesh: Mesh, iterate: Reconstruction, seed: Seed, sources: Array) -> Linearisation:
    """`sources` marks the nodes that may act on it, besides its targets over symmetric links."""
    iterate, slot, model = iterate.copy(), seed.slot, mesh.problem.model
    iterate.x[:, slot, read_state(model)], iterate.present[slot] = seed.path, True
    held, unlinked = mesh.free.copy(), np.zeros_like(iterate.active)
    held[slot, read_state(model)] = False
    own = Layout(mesh, unlinked, np.array([slot]), held)

    # Its other states follow the seed; without any, its parameters do.
    if held[slot].any():
        own.weight[:, read_state(model)] *= UNTRUSTED
        iterate = follow(own, iterate)
    else:
        iterate = descend(Linearisation(own, iterate), ONE_STEP).iterate

    iterate.active[seed.targets, slot] = True
    fitted, problem = iterate.active.copy(), mesh.problem
    if seed.weight:
        iterate.coupling[seed.targets[0], slot] = seed.weight
        fitted[seed.targets[0], slot] = False
    at = Layout(mesh, fitted, np.sort(seed.targets), held)
    iterate = descend(Linearisation(at, iterate), ONE_STEP).iterate
    given = problem.links.matrix(problem.coefficients.guess[problem.index.link]) * iterate.present
    started = problem.start is not None and model._phase is None and given[:, slot].any()
    if started:
        iterate.coupling[seed.targets, slot] = given[seed.targets, slot]
        iterate.coupling[slot] = given[slot] * sources

    iterate.active[slot] = sources
    if mesh.problem.symmetric:
        iterate.active[slot] = iterate.active[:, slot] = sources | iterate.active[:, slot]
        iterate.coupling[slot] = iterate.coupling[:, slot]
    nodes = np.sort(np.r_[seed.targets, slot])
    for turn, trust in enumerate(TRUSTS if model._phase is None else ()):
        at = Layout(mesh, iterate.active, nodes)
        at.weight[:, np.repeat(nodes == slot, len(mesh.q))] *= trust
        iterate = follow(at, iterate)
        if turn >= (len(TRUSTS) - 1 if started else 1):
            iterate = descend(Linearisation(at, iterate), LED).iterate
    point = Linearisation(Layout(mesh, iterate.active, nodes), iterate)
    return descend(point, GROWING)
