"""Which equations and unknowns a joint fit has, and where their derivatives go."""

import numpy as np

from ...api.simulation import with_constants
from ...kernels import collocation as kernels
from ...util.checks import Array
from .sketch import Grid, Sketch

_VALUE, _STATE, _UNKNOWN = range(3)


class Layout:
    """The equations of `nodes` under the `active` links, and where their derivatives go.

    `free` marks the paths that move, over (node, state). The unknowns are these nodes' own
    parameters and links, and with `common` also shared parameters and those read from sources.
    """

    def __init__(
        self,
        grid: Grid,
        active: Array,
        nodes: Array,
        free: Array | None = None,
        common: bool = False,
    ) -> None:
        model, (count, n) = grid.task.model, grid.free.shape
        code, own = model._compiled, 1 + n + len(model.parameters)
        self.grid, self.nodes, mine = grid, nodes, np.isin(np.arange(count), nodes)
        self.free = (grid.free if free is None else free) & mine[:, None]
        self.scalable = self.free[:, ~np.isin(model.states, model.angles)].any()
        self.target, self.source = np.nonzero(active & mine[:, None])
        shared = np.isin(list(model.parameters), model.shared)
        key = np.where(shared, 0, np.arange(count)[:, None]) * len(shared) + np.arange(len(shared))
        self.moving = np.where(shared, common, mine[:, None])
        ends = np.array([self.target, self.source])
        low, high = np.sort(ends, axis=0) if grid.task.symmetric else ends
        keys = np.r_[key[self.moving], key.size + low * count + high]
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        self.parameter_index, self.link_index = np.split(index, [self.moving.sum()])
        names = np.broadcast_to(np.array(list(model.parameters), object), key.shape)[self.moving]
        self.names = np.r_[names, ["coupling"] * len(low)][first]
        limits = [model.bounds.get(name, (-np.inf, np.inf)) for name in self.names]
        self.limits = np.reshape(limits, (-1, 2)).T

        # By node, the column of each entry of a row [value, states, parameters], or -1.
        column = np.full((count, own), -1)
        column[:, 0], column[:, 1 : 1 + n][self.free] = 0, np.arange(self.free.sum())
        column[:, 1 + n :][self.moving] = self.parameter_index
        kind = [_VALUE] + [_STATE] * n + [_UNKNOWN] * len(shared)
        row = np.cumsum(mine) - 1
        items = []  # (call, place, kind, row, column, link whose weight is its factor)
        for c, i in enumerate(nodes):
            for a, b in code.node_entries:
                items.append((c, a * own + b, kind[b], row[i] * n + a, column[i, b], -1))
            for a in range(n):  # every row has a value, and a slot for its own state
                items += [(c, 0, kind[b], row[i] * n + a, column[i, b], -2) for b in (0, 1 + a)]
        for link, (i, j) in enumerate(zip(self.target, self.source, strict=True)):
            for a, b in code.link_entries:
                c, place, at = len(nodes) + link, a * (2 * own - 1) + b, row[i] * n + a
                node, entry = (i, b) if b < own else (j, b - own + 1)
                items.append((c, place, kind[entry], at, column[node, entry], link))
                items += [(c, place, _UNKNOWN, at, self.link_index[link], -1)] * (b == 0)
        table = np.array([item for item in items if item[4] >= 0])
        slots, slot = np.unique(table[:, 2:5], axis=0, return_inverse=True)
        self._links, self.rows, self.width = table[:, 5], len(nodes) * n, len(slots)
        self._table = kernels.Table(
            np.r_[nodes, self.target], np.r_[np.full(len(nodes), -1), self.source],
            np.searchsorted(table[:, 0], np.arange(len(nodes) + len(low) + 1)),
            table[:, 1].copy(), slot.ravel(), np.zeros(0),
        )  # fmt: skip
        order = slots[:, 0] * self.rows + slots[:, 1]
        is_own = column[nodes, 1 : 1 + n].ravel()[slots[:, 1]] == slots[:, 2]
        self.states, self.unknowns = (
            kernels.Entries(
                np.searchsorted(order, k * self.rows + np.arange(self.rows + 1)),
                slots[:, 2].copy(), is_own * 1.0,
            )
            for k in (_STATE, _UNKNOWN)
        )  # fmt: skip
        self.weight = grid.weight.take(nodes, axis=1).reshape(-1, self.rows)

    def evaluate(self, sketch: Sketch) -> Array:
        """The equations and then their derivatives, over (time, slot)."""
        grid, model, n = self.grid, self.grid.task.model, len(self.grid.q)
        factor = np.r_[sketch.coupling[self.target, self.source], 0, 1][self._links]
        out = np.zeros((len(grid.times), self.width))
        kernels.evaluate(
            model._compiled.jacobian, model._compiled.link_jacobian,
            self._table._replace(factor=factor), grid.times, grid.inputs, sketch.x,
            with_constants(model, sketch.p), np.zeros(2 * n * (1 + n + sketch.p.shape[1])), out,
        )  # fmt: skip
        return out

    def values(self, sketch: Sketch) -> Array:
        z = np.zeros(len(self.names))
        z[self.parameter_index] = sketch.p[self.moving]
        z[self.link_index] = sketch.coupling[self.target, self.source]
        return z

    def placed(self, sketch: Sketch, z: Array) -> Sketch:
        """A copy of the sketch with these values of the unknowns."""
        sketch = sketch.copy()
        sketch.p[self.moving] = z[self.parameter_index]
        sketch.coupling[self.target, self.source] = z[self.link_index]
        if self.grid.task.symmetric:
            sketch.coupling[self.source, self.target] = z[self.link_index]
        return sketch
