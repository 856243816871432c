"""Some nodes written out as one system, whose filter knows that their paths are uncertain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Symbol

from ..data.experiments import Experiment
from ..data.graphs import SINGLE
from ..model import Model
from ..model.timing import TIME
from ..util.checks import Array
from ..util.signals import rates
from .clock import Clock
from .noise import Noise
from .problem import Problem

# The shapes of a push in the course of a run
_SHAPES = sympy.S.One, sympy.cos(sympy.pi * (TIME - Symbol("first")) / Symbol("span"))


class Force(NamedTuple):
    """A known series that is added to one equation, times an unknown that starts at 1."""

    node: int
    state: int
    series: list[Array]  # by run


class Part(NamedTuple):
    """Of a network. Sources outside it drive it along their `paths`."""

    nodes: Array  # sorted
    links: Array  # those into its nodes that are in use
    paths: Sequence[Array] = ()  # by run, over (time, node of the network, state)
    forces: Sequence[Force] = ()
    process_noise: Array | None = None  # D over (its node, state), if not as the network is given


class Unrolled:
    """Its `problem` is a single system, like any other.

    Without a `part` it is the whole network, and unless process noise is ruled out, each coupled
    equation also gains a slow push in each run. What drives a node from outside would otherwise
    pass for links from those that move with it.
    """

    def __init__(self, network: Problem, part: Part | None = None) -> None:
        self.network = network
        model = network.model
        links = network.links
        brief = part is not None  # a fit goes through many parts
        shapes = () if part or network.noise.deterministic else _SHAPES
        self.part = part = part or Part(np.arange(links.nodes), np.arange(len(links.source)))
        nodes = len(part.nodes)
        n = len(model.states)
        # Over (node of the part, state or output): its place here, where the states come first
        every = np.arange(nodes * len(model._observables))
        self.channels = np.hstack([a.reshape(nodes, -1) for a in np.split(every, [nodes * n])])
        self._order = np.argsort(self.channels.ravel())
        owners, self.own_channels = np.divmod(self._order, self.channels.shape[1])
        self.nodes = part.nodes[owners]  # by channel
        self.variances = np.hstack([self.channels[:, :n], nodes * n + self.channels])  # likewise

        index = network.index
        self.outside = np.setdiff1d(links.source[part.links], part.nodes)
        borrowed = index.parameter[:, self.outside][..., model._compiled.source_parameters]
        by_run = np.hstack([
            index.parameter[:, part.nodes].reshape(len(borrowed), -1),
            borrowed.reshape(len(borrowed), -1),
            np.tile(index.link[part.links].ravel(), (len(borrowed), 1)),
        ])  # fmt: skip
        self.covered = np.unique(by_run)  # the network's coefficients that are here
        self._own = np.unique(by_run[0])
        self._names = [self._names_of(k, node) for k, node in enumerate(part.nodes)]
        noise = self._noise(self._model(shapes))
        experiments = [self._experiment(k, noise) for k in range(len(network.experiments))]
        # The parameters come from the network's table, which counts by its clock already.
        instants = {k: None for k in network.clock.instants if k in model.constants}
        own_clock = Clock(network.clock.origin, frozenset([*self._each(instants), "first"]))
        single = Problem(noise.model, experiments, SINGLE, False, noise)
        self.problem = replace(single, clock=own_clock, fallbacks=network.fallbacks, general=brief)
        here = self.problem.index.parameter[:, 0]
        self.rows = np.full(len(network.coefficients), -1)  # by coefficient of the network
        self.rows[by_run] = here[:, np.searchsorted(self._own, by_run[0])]
        # For each coupled state and shape: rows over (node, run)
        pushes = here[:, len(self._own) + len(part.forces) :]
        self.pushes = list(pushes.T.reshape(-1, nodes, len(experiments)))

    def _unknown(self, row: int) -> str:
        """Names go by place, so that parts of one shape share their compiled code."""
        return f"p{np.searchsorted(self._own, row)}"

    def _parameters_of(self, node: int) -> dict[str, str]:
        rows = self.network.index.parameter[0, node]
        return dict(zip(self.network.model.parameters, map(self._unknown, rows), strict=True))

    def _names_of(self, place: int, node: int) -> dict[str, str]:
        """Constants are numbered too, so that no name of the user's can meet one of these."""
        model = self.network.model
        names = {name: f"d{place}_{k}" for k, name in enumerate(self.network.noise.covariates)}
        names |= {name: f"x{place}_{k}" for k, name in enumerate(model._observables)}
        names |= {name: f"u{place}_{k}" for k, name in enumerate(model.inputs)}
        names |= {name: f"c{place}_{k}" for k, name in enumerate(model.constants)}
        return names | self._parameters_of(node)

    def _symbols(self, node: int, suffix: str = "") -> dict[Symbol, Symbol]:
        if node in self.outside:
            place = np.searchsorted(self.outside, node)
            names = {name: f"s{place}_{k}" for k, name in enumerate(self.network.model.states)}
            names |= self._parameters_of(node)
        else:
            names = self._names[np.searchsorted(self.part.nodes, node)]
        return {Symbol(k + suffix): Symbol(name) for k, name in names.items()}

    def _each(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        """For every node, under its own names. Expressions are rewritten in those too."""
        return {
            names[k]: v.xreplace(self._symbols(node)) if isinstance(v, sympy.Expr) else v
            for node, names in zip(self.part.nodes, self._names, strict=True)
            for k, v in entries.items()
        }

    def _constants(self, model: Model) -> dict[str, float]:
        return {
            names[k]: value
            for node, names in zip(self.part.nodes, self._names, strict=True)
            for k, value in model._constants_at(node).items()
        }

    def _model(self, shapes: tuple[sympy.Expr, ...]) -> Model:
        network = self.network
        model = network.model
        links = network.links
        own, outputs, coupling, first, _ = model._parsed
        terms = {Symbol(name): [e] for name, e in self._each(own).items()}
        for link in self.part.links:
            symbols = self._symbols(links.source[link], "_j") | self._symbols(links.target[link])
            weights = network.index.link[link]
            for (state, layer), term in coupling.items():
                row = weights if layer is None else weights[model._layers.index(layer)]
                weight = Symbol(self._unknown(row))
                terms[symbols[Symbol(state)]].append(weight * term.xreplace(symbols))
        inputs = self._each(model.inputs)
        for place, k in product(range(len(self.outside)), model._compiled.source_states):
            inputs |= {f"s{place}_{k}": "curve", f"r{place}_{k}": "slope"}
        forces: dict[str, float] = {}
        for k, force in enumerate(self.part.forces):
            forces[f"a{k}"] = 1.0
            inputs |= {f"f{k}": "curve", f"g{k}": "slope"}
            state = self._symbols(force.node)[Symbol(model.states[force.state])]
            terms[state].append(Symbol(f"a{k}") * Symbol(f"f{k}"))
        pushes: dict[str, float] = {}
        for state, shape, names in product(model.coupling, shapes, self._names):
            pushes[push := f"w{len(pushes)}"] = 0.0
            terms[Symbol(names[state])].append(Symbol(push) * shape)
        equations = {state.name: sympy.Add(*summands) for state, summands in terms.items()}
        table = network.coefficients
        rows = {self._unknown(row): row for row in self._own}
        return Model._of_expressions(
            (equations, self._each(outputs), self._each(first)),
            parameters={k: float(table.guess[row]) for k, row in rows.items()} | forces | pushes,
            constants=self._constants(model) | {"first": 0, "span": 1},
            inputs=inputs,
            bounds={k: tuple(table.bounds[row]) for k, row in rows.items()},
            _priors={k: table.prior[row] for k, row in rows.items() if table.prior[row]},
            priors=self._each(model.priors),
            censored={
                names[name]: tuple(names.get(end, end) for end in ends)  # type: ignore[arg-type]
                for names, (name, ends) in product(self._names, model.censored.items())
            },
            per_run=[k for k, row in rows.items() if table.name[row] in model.per_run] + [*pushes],
            angles=[*self._each(dict.fromkeys(model.angles))],
            **{k: self._each(getattr(model, k)) for k in ("initial", "noise")},
        )

    def _noise(self, model: Model) -> Noise:
        noise = self.network.noise
        nodes = len(self._names)
        own = self.part.process_noise
        process = np.tile(noise.process, nodes) if own is None else own.ravel()
        measurement = np.tile(noise.measurement, nodes)[self._order]
        return Noise(model, process, measurement, formulas=self._each(noise.formulas))

    def _inputs(self, number: int) -> Array:
        """Over (time, input): the nodes' own, the outside sources and the forces."""
        run = self.network.experiments[number]
        curves = [force.series[number] for force in self.part.forces]
        if len(self.outside):
            read = self.network.model._compiled.source_states
            curves.insert(0, self.part.paths[number][:, self.outside][..., read])
        columns = [run.inputs[:, self.part.nodes]]
        columns += [np.stack([x, rates(run.times, x)], axis=-1) for x in curves]
        return np.hstack([a.reshape(len(a), a[0].size) for a in columns])

    def _experiment(self, number: int, noise: Noise) -> Experiment:
        run = self.network.experiments[number]
        nodes = self.part.nodes
        count = len(run.times)
        columns = [*self._each(dict.fromkeys(self.network.noise.covariates))]
        order = [columns.index(name) for name in noise.covariates]
        covariates = run.covariates[:, nodes] if columns else np.zeros(0)
        clock = {"first": run.times[0], "span": np.ptp(run.times) or 1.0}
        return run.with_values(
            run.values[:, nodes].reshape(count, 1, -1)[..., self._order],
            inputs=self._inputs(number)[:, None],
            covariates=covariates.reshape(count, 1, len(columns))[..., order],
            constants=self._constants(self.network.models[number]) | clock,
        )
