"""A small network written out as one system, whose filter knows that the sources are uncertain."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import sympy
from sympy import Symbol

from ..data.experiments import Experiment
from ..data.graphs import SINGLE
from ..model import Model
from ..model.timing import TIME
from ..util.checks import Array
from .clock import Clock
from .noise import Noise
from .problem import Problem

# The shapes of a push in the course of a run
_SHAPES = sympy.S.One, sympy.cos(sympy.pi * (TIME - Symbol("first")) / Symbol("span"))


class Unrolled:
    """Its `problem` is a single system, like any other.

    Unless process noise is ruled out, each coupled equation also gains a slow push in each run.
    What drives a node from outside would otherwise pass for links from those that move with it.
    """

    def __init__(self, network: Problem) -> None:
        self.network = network
        model = network.model
        nodes = network.links.nodes
        n = len(model.states)
        self._names = [self._names_of(node) for node in range(nodes)]
        # Over (node, state or output): its place here, where the states come first
        every = np.arange(nodes * len(model._observables))
        self.channels = np.hstack([a.reshape(nodes, -1) for a in np.split(every, [nodes * n])])
        self._order = np.argsort(self.channels.ravel())
        self.nodes, self.own_channels = np.divmod(self._order, self.channels.shape[1])
        self.variances = np.hstack([self.channels[:, :n], nodes * n + self.channels])  # likewise

        index = network.index
        own = np.unique(np.r_[index.parameter[0].ravel(), index.link.ravel()])
        noise = self._noise(self._model(own, () if network.noise.deterministic else _SHAPES))
        experiments = [self._experiment(e, noise) for e in network.experiments]
        # The parameters come from the network's table, which counts by its clock already.
        instants = {k: None for k in network.clock.instants if k in model.constants}
        own_clock = Clock(network.clock.origin, frozenset([*self._each(instants), "first"]))
        single = Problem(noise.model, experiments, SINGLE, False, noise)
        self.problem = replace(single, clock=own_clock, fallbacks=network.fallbacks)
        here = self.problem.index.parameter[:, 0]
        self.rows = np.zeros(len(network.coefficients), int)  # by coefficient of the network
        self.rows[index.parameter] = here[:, np.searchsorted(own, index.parameter[0])]
        self.rows[index.link] = here[0, np.searchsorted(own, index.link)]
        # For each coupled state and shape: rows over (node, run)
        self.pushes = list(here[:, len(own) :].T.reshape(-1, nodes, len(experiments)))

    def _names_of(self, node: int) -> dict[str, str]:
        """Constants are numbered too, so that no name of the user's can meet one of these."""
        model = self.network.model
        rows = self.network.index.parameter[0, node]
        names = {name: f"d{node}_{k}" for k, name in enumerate(self.network.noise.covariates)}
        names |= {name: f"x{node}_{k}" for k, name in enumerate(model._observables)}
        names |= {name: f"u{node}_{k}" for k, name in enumerate(model.inputs)}
        names |= {name: f"c{k}" for k, name in enumerate(model.constants)}
        return names | {name: f"p{row}" for name, row in zip(model.parameters, rows, strict=True)}

    def _symbols(self, node: int, suffix: str = "") -> dict[Symbol, Symbol]:
        return {Symbol(k + suffix): Symbol(name) for k, name in self._names[node].items()}

    def _each(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        """For every node, under its own names. Expressions are rewritten in those too."""
        return {
            names[k]: v.xreplace(self._symbols(node)) if isinstance(v, sympy.Expr) else v
            for node, names in enumerate(self._names)
            for k, v in entries.items()
        }

    def _model(self, rows: Array, shapes: tuple[sympy.Expr, ...]) -> Model:
        network = self.network
        model = network.model
        links = network.links
        own, outputs, coupling, first, _ = model._parsed
        terms = {name: [e] for name, e in self._each(own).items()}
        for i, j, weights in zip(links.target, links.source, network.index.link, strict=True):
            symbols = self._symbols(j, "_j") | self._symbols(i)
            for (state, layer), term in coupling.items():
                row = weights if layer is None else weights[model._layers.index(layer)]
                terms[self._names[i][state]].append(Symbol(f"p{row}") * term.xreplace(symbols))
        pushes: dict[str, float] = {}
        for state, shape, names in product(model.coupling, shapes, self._names):
            pushes[push := f"w{len(pushes)}"] = 0.0
            terms[names[state]].append(Symbol(push) * shape)
        equations = {name: sympy.Add(*summands) for name, summands in terms.items()}
        table = network.coefficients
        return Model._of_expressions(
            (equations, self._each(outputs), self._each(first)),
            parameters={f"p{row}": float(table.guess[row]) for row in rows} | pushes,
            constants=self._each(model.constants) | {"first": 0, "span": 1},
            bounds={f"p{row}": tuple(table.bounds[row]) for row in rows},
            _priors={f"p{row}": table.prior[row] for row in rows if table.prior[row]},
            priors=self._each(model.priors),
            censored={
                names[name]: tuple(names.get(end, end) for end in ends)  # type: ignore[arg-type]
                for names, (name, ends) in product(self._names, model.censored.items())
            },
            per_run=[*self._each(dict.fromkeys(model.per_run)), *pushes],
            angles=[*self._each(dict.fromkeys(model.angles))],
            **{k: self._each(getattr(model, k)) for k in ("inputs", "initial", "noise")},
        )

    def _noise(self, model: Model) -> Noise:
        noise = self.network.noise
        nodes = len(self._names)
        process = np.tile(noise.process, nodes)
        measurement = np.tile(noise.measurement, nodes)[self._order]
        return Noise(model, process, measurement, formulas=self._each(noise.formulas))

    def _experiment(self, run: Experiment, noise: Noise) -> Experiment:
        count = len(run.times)
        columns = [*self._each(dict.fromkeys(self.network.noise.covariates))]
        order = [columns.index(name) for name in noise.covariates]
        clock = {"first": run.times[0], "span": np.ptp(run.times) or 1.0}
        return replace(
            run,
            values=run.values.reshape(count, 1, -1)[..., self._order],
            inputs=run.inputs.reshape(count, 1, run.inputs[0].size),
            covariates=run.covariates.reshape(count, 1, len(columns))[..., order],
            constants=self._each(run.constants) | clock,
        )
