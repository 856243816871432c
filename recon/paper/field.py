"""The paper's Eq. (1) for a model and a recording, as the arrays that `scheme.py` works on."""

from typing import Any

import numpy as np

from ..data.experiments import read_experiments
from ..data.graphs import candidates
from ..kernels import native
from ..model import Model
from ..problem.free_run import with_constants
from ..problem.noise import Noise
from ..problem.problem import Problem
from ..problem.validation import validate
from ..util.checks import Array
from .learner import hidden_states, learning_rates


class Field:
    """F_i = f(X_i, B_i) + sum_j A_ij g(X_i, X_j). A single system is a network of one node.

    X holds the states of each node in turn. p holds the nodes' parameters B, and then the links A.
    """

    def __init__(self, model: Model, data: Any, graph: Any) -> None:
        runs, labels = read_experiments(model, data)
        if len(runs) > 1:
            raise ValueError("The plain scheme takes one run. `recon.GradientFlow` takes several.")
        links = candidates(graph, labels, symmetric=False)
        self.problem = Problem(model, runs, links, False, Noise.checked(model, None, None))
        validate(self.problem)
        self.hidden = hidden_states(self.problem).ravel()
        self.observed = ~self.hidden
        self.times = runs[0].times
        states = runs[0].values[..., : len(model.states)]
        self.x = states.reshape(len(self.times), -1)[:, self.observed]

        known = self.problem.unknowns.guess[self.problem.index.initial].ravel()
        self.first_y = np.nan_to_num(known, nan=1)[self.hidden]
        self.first_p = self.problem.coefficients.guess
        self.bounds = self.problem.coefficients.bounds.T

    @property
    def names(self) -> list[str]:
        """Of y and then p, such as "z", "a[3]" or "coupling[target, source]"."""
        model, links = self.problem.model, self.problem.links
        nodes = links.named(np.arange(links.nodes))
        marks = [f"[{node}]" for node in nodes] or [""]
        of_X = np.array([state + mark for mark in marks for state in model.states])
        of_p = self.problem.coefficients.name.copy()
        for rows, mark in zip(self.problem.parameter_rows, marks, strict=True):
            of_p[rows] += ["" if name in model.shared else mark for name in model.parameters]
        for row, i, j in zip(self.problem.index.link, links.target, links.source, strict=True):
            of_p[row] += f"[{nodes[i]}, {nodes[j]}]"
        return [*of_X[self.hidden].tolist(), *of_p]

    def rates(self, gamma: Any) -> list[Array]:
        """Those of p, and those of the corrections."""
        rates = learning_rates(gamma, self.problem, len(self.first_y))
        return np.split(rates, [len(self.first_p)])

    def __call__(
        self, sample: int, t: float, x: Array, y: Array, p: Array
    ) -> tuple[Array, Array, Array]:
        """F, dF/dX and dF/dp at a time between `sample` and the next."""
        model, links = self.problem.model, self.problem.links
        X = np.empty((links.nodes, len(model.states)))
        X.flat[self.observed] = x
        X.flat[self.hidden] = y
        B = with_constants(model, p[self.problem.parameter_rows])
        u = self._inputs(sample, t)

        # The compiled f and g give a row for each equation: its value, and then its derivatives in
        # the node's states and parameters, and for g in the source's too.
        place = np.c_[np.arange(X.size).reshape(X.shape), X.size + self.problem.parameter_rows]
        n, width = X.shape[1], place.shape[1]
        F = np.zeros(X.shape)
        dF = np.zeros((*X.shape, X.size + len(p)))
        for i in range(links.nodes):
            f = np.zeros((n, 1 + width))
            native.evaluate(model._compiled.jacobian, t, X[i], B[i], u[i], f)
            F[i] += f[:, 0]
            dF[i][:, place[i]] += f[:, 1:]
        for i, j, link in zip(links.target, links.source, self.problem.index.link, strict=True):
            g = np.zeros((n, 1 + 2 * width))
            native.evaluate(model._compiled.link_jacobian, t, X[i], B[i], u[i], X[j], B[j], g)
            F[i] += p[link] * g[:, 0]
            dF[i][:, place[i]] += p[link] * g[:, 1 : 1 + width]
            dF[i][:, place[j]] += p[link] * g[:, 1 + width :]
            dF[i][:, X.size + link] += g[:, 0]
        dF_dX, dF_dp = np.hsplit(dF.reshape(X.size, -1), [X.size])
        return F.ravel(), dF_dX, dF_dp

    def _inputs(self, sample: int, t: float) -> Array:
        """Over (node, input): held since the sample, or on a line to the next."""
        before, after = self.problem.experiments[0].inputs[sample : sample + 2]
        share = (t - self.times[sample]) / (self.times[sample + 1] - self.times[sample])
        return before + share * (after - before) * self.problem.model._compiled.linear
