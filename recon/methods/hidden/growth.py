"""A seed grown into a node: fitted together with its targets, all other paths held."""

import numpy as np

from ...util.checks import Array
from .collocation import Linearised
from .descent import descend, follow
from .layout import Layout
from .seeds import Seed, phase_of, read_state
from .sketch import Grid, Sketch


def grow(grid: Grid, sketch: Sketch, seed: Seed, sources: Array) -> Linearised:
    """`sources` marks the nodes that may act on it, besides its targets over symmetric links."""
    sketch, slot, model = sketch.copy(), seed.slot, grid.task.model
    sketch.x[:, slot, read_state(model)], sketch.present[slot] = seed.path, True
    held, unlinked = grid.free.copy(), np.zeros_like(sketch.active)
    held[slot, read_state(model)] = False
    own = Layout(grid, unlinked, np.array([slot]), held)

    # Its other states follow the seed; without any, its parameters do.
    if held[slot].any():
        own.weight[:, read_state(model)] *= 1e-6
        sketch = follow(own, sketch, 6)
    else:
        sketch = descend(Linearised(own, sketch), 1, 0).sketch

    sketch.active[seed.targets, slot] = True
    fitted, task = sketch.active.copy(), grid.task
    if seed.weight:
        sketch.coupling[seed.targets[0], slot] = seed.weight
        fitted[seed.targets[0], slot] = False
    at = Layout(grid, fitted, np.sort(seed.targets), held)
    sketch = descend(Linearised(at, sketch), 1, 0).sketch
    given = task.links.matrix(task.guess[task.link_index]) * sketch.present
    started = task.start is not None and phase_of(model) is None and given[:, slot].any()
    if started:
        sketch.coupling[seed.targets, slot] = given[seed.targets, slot]
        sketch.coupling[slot] = given[slot] * sources

    sketch.active[slot] = sources
    if grid.task.symmetric:
        sketch.active[slot] = sketch.active[:, slot] = sources | sketch.active[:, slot]
        sketch.coupling[slot] = sketch.coupling[:, slot]
    nodes = np.sort(np.r_[seed.targets, slot])
    # A seed that is only a shape must be led by the data at first, and by its equations later.
    for trust in (1e-4, 1e-3, 1e-2, 1e-1) if phase_of(model) is None else ():
        at = Layout(grid, sketch.active, nodes)
        at.weight[:, np.repeat(nodes == slot, len(grid.q))] *= trust
        sketch = follow(at, sketch, 8)
        if trust >= (1e-1 if started else 1e-3):
            sketch = descend(Linearised(at, sketch), 3, 0.01).sketch
    point = Linearised(Layout(grid, sketch.active, nodes), sketch)
    return descend(point, 10, 0.003)
