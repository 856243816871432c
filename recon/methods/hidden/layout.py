"""Which equations and unknowns a joint fit has, and where their derivatives go."""

import numpy as np

from ...kernels import collocation as kernels
from ...problem.free_run import with_constants
from ...util.checks import Array
from .mesh import Mesh, Reconstruction

_VALUE, _STATE, _UNKNOWN = range(3)


class Layout:
    """The equations of `nodes` under the `active` links, and where their derivatives go.

    `free` marks the paths that move, over (node, state). The unknowns are these nodes' own
    parameters and links, and with `common` also shared parameters and those read from sources.
    """

    def __init__(
        self,
        mesh: Mesh,
        active: Array,
        nodes: Array,
        free: Array | None = None,
        common: bool = False,
    ) -> None:
        model, (count, n) = mesh.problem.model, mesh.free.shape
        code, own = model._compiled, 1 + n + len(model.parameters)
        self.mesh, self.nodes, mine = mesh, nodes, np.isin(np.arange(count), nodes)
        self.free = (mesh.free if free is None else free) & mine[:, None]
        self.scalable = self.free[:, ~np.isin(model.states, model.angles)].any()
        self.target, self.source = np.nonzero(active & mine[:, None])
        shared, problem = np.isin(list(model.parameters), model.shared), mesh.problem
        self.moving = np.where(shared, common, mine[:, None])
        wanted = problem.parameter_rows[self.moving], mesh.link_rows[self.target, self.source]
        rows, index = np.unique(np.concatenate(wanted), return_inverse=True)
        self.parameter_index, self.link_index = np.split(index, [self.moving.sum()])
        self.table = problem.unknowns[rows]
        self.limits = self.table.bounds.T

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
        table = np.array(items)[[column >= 0 for *_, column, _ in items]]
        slots, slot = np.unique(table[:, 2:5], axis=0, return_inverse=True)
        self._links, self.rows, self.width = table[:, 5], len(nodes) * n, len(slots)
        self._table = kernels.Table(
            np.r_[nodes, self.target], np.r_[np.full(len(nodes), -1), self.source],
            np.searchsorted(table[:, 0], np.arange(len(nodes) + len(self.link_index) + 1)),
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
        self.weight = mesh.weight.take(nodes, axis=1).reshape(-1, self.rows)

    def evaluate(self, iterate: Reconstruction) -> Array:
        """The equations and then their derivatives, over (time, slot)."""
        mesh, model, n = self.mesh, self.mesh.problem.model, len(self.mesh.q)
        factor = np.r_[iterate.coupling[self.target, self.source], 0, 1][self._links]
        out = np.zeros((len(mesh.times), self.width))
        kernels.evaluate(
            model._compiled.jacobian, model._compiled.link_jacobian,
            self._table._replace(factor=factor), mesh.times, mesh.inputs, iterate.x,
            with_constants(model, iterate.p), np.zeros(2 * n * (1 + n + iterate.p.shape[1])), out,
        )  # fmt: skip
        return out

    def values(self, iterate: Reconstruction) -> Array:
        z = np.zeros(len(self.table))
        z[self.parameter_index] = iterate.p[self.moving]
        z[self.link_index] = iterate.coupling[self.target, self.source]
        return z

    def placed(self, iterate: Reconstruction, z: Array) -> Reconstruction:
        """A copy of the iterate with these values of the unknowns."""
        iterate = iterate.copy()
        iterate.p[self.moving] = z[self.parameter_index]
        iterate.coupling[self.target, self.source] = z[self.link_index]
        if self.mesh.problem.symmetric:
            iterate.coupling[self.source, self.target] = z[self.link_index]
        return iterate
