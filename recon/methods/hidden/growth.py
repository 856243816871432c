"""A seed grown into a node: fitted together with its targets, all other paths held."""

import numpy as np

from ...inference.optimiser import ONE_STEP
from ...util.checks import Array
from .collocation import Linearisation
from .descent import descend, follow
from .layout import Layout
from .mesh import Mesh, Reconstruction, read_phase
from .seeds import Seed
from .settings import GROWING, UNTRUSTED


def grow(mesh: Mesh, iterate: Reconstruction, seed: Seed, sources: Array) -> Linearisation:
    """`sources` marks the nodes that may act on it, besides its targets over symmetric links."""
    iterate, slot, model = iterate.copy(), seed.slot, mesh.problem.model
    iterate.x[:, slot, read_phase(model)], iterate.present[slot] = seed.path, True
    held, unlinked = mesh.free.copy(), np.zeros_like(iterate.active)
    held[slot, read_phase(model)] = False
    own = Layout(mesh, unlinked, np.array([slot]), held)

    # Its other states follow the seed; without any, its parameters do.
    if held[slot].any():
        own.weight[:, read_phase(model)] *= UNTRUSTED
        iterate = follow(own, iterate)
    else:
        iterate = descend(Linearisation(own, iterate), ONE_STEP).iterate

    iterate.active[seed.targets, slot] = True
    fitted = iterate.active.copy()
    if seed.weight:
        iterate.coupling[seed.targets[0], slot] = seed.weight
        fitted[seed.targets[0], slot] = False
    at = Layout(mesh, fitted, np.sort(seed.targets), held)
    iterate = descend(Linearisation(at, iterate), ONE_STEP).iterate

    iterate.active[slot] = sources
    if mesh.problem.symmetric:
        iterate.active[slot] = iterate.active[:, slot] = sources | iterate.active[:, slot]
        iterate.coupling[slot] = iterate.coupling[:, slot]
    nodes = np.sort(np.r_[seed.targets, slot])
    point = Linearisation(Layout(mesh, iterate.active, nodes), iterate)
    return descend(point, GROWING)
