"""The arguments of `fit`, checked and turned into a Problem."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data import graphs as network
from ..data.experiments import read_experiments
from ..data.runs import as_datasets
from ..model import Model
from ..paper.method import GradientFlow
from ..problem.noise import Noise
from ..problem.problem import Problem
from ..problem.unknowns import Start
from ..problem.validation import validate
from ..util import checks
from . import limits
from .result import Fit
from .simulation import require_model

MOST_STARTS = 10_000


def require_method(method: Any) -> None:
    if method is not None and not isinstance(method, GradientFlow):
        raise TypeError(f"`method` must be None or a GradientFlow(...), not {method!r:.80}.")


def read_candidates(model: Model, graph: Any) -> network.Matrix | None:
    """Without self-loops, if their term vanishes."""
    if graph is None:
        return None
    matrix, labels = network.read_graph(graph, weight=None)
    if matrix.diagonal().any() and model.coupling and model._system._compiled.idle_loops:
        matrix = matrix * ~np.eye(len(matrix), dtype=bool)
    return network.Matrix(matrix, labels)


def make_problem(
    model: Model,
    data: Any,
    graph: Any = None,
    symmetric: bool = False,
    process_noise: Any = None,
    measurement_noise: Any = None,
    progress: bool = False,
    hidden_nodes: int = 0,
    method: GradientFlow | None = None,
    more: bool = False,
) -> Problem:
    require_model(model)
    limits.require_model_size(model)
    datasets = as_datasets(data)
    columns = {str(name) for dataset in datasets for name in dataset.data_vars}
    noise = Noise.checked(model, process_noise, measurement_noise, columns)
    model = noise.model
    positive = {*noise.formulas, *model.censored}
    runs, labels = read_experiments(model, datasets, noise.covariates, positive)
    graph = read_candidates(model, graph)
    matrix, own = graph or (np.zeros(0), None)
    # A search for more hidden nodes tries at least one.
    limits.require_room(noise, runs, graph and matrix, hidden_nodes + more, method)
    whole = labels is not None and hidden_nodes and len(matrix) == len(labels) + hidden_nodes
    links = network.candidates(None if whole else graph, labels, symmetric)
    problem = Problem(model, runs, links, bool(symmetric), noise, progress, single=labels is None)
    extra = None
    if whole and own is not None:
        extra = own.difference(labels, sort=False)[:hidden_nodes].tolist()
    problem = problem.with_hidden_nodes(hidden_nodes, extra)
    model._require_nodes(problem.links.nodes)
    problem.with_hidden_nodes(more)  # which refuses what cannot be known of them
    if whole:
        problem = replace(problem, links=network.candidates(graph, problem.links.labels, symmetric))
    validate(problem)
    return problem


def counts_hidden_nodes(model: Model, hidden_nodes: Any, method: Any, start: Any) -> bool:
    """Whether the fit is to find their number."""
    require_model(model)
    if auto := isinstance(hidden_nodes, str):
        checks.subset([hidden_nodes], "hidden_nodes", ["auto"])
    elif not checks.count(hidden_nodes, "`hidden_nodes`"):
        return False
    if not model.coupling:
        raise ValueError("`hidden_nodes` is for networks, but the model has no `coupling`.")
    if auto and (method is not None or start is not None):
        raise ValueError(
            "hidden_nodes='auto' needs the default method and no `start`. Otherwise give their "
            "number."
        )
    return auto


def read_start(problem: Problem, start: Any) -> Start:
    model, links, runs = problem.model, problem.links, len(problem.experiments)
    names = [*model.parameters, *model.states]
    table, coupling = np.full((runs, links.nodes, len(names)), np.nan), np.nan * problem.index.link
    for run in range(runs):
        given = _of_run(start, run, runs) if isinstance(start, Fit) else start
        given = checks.mapping(given, "start", [*names, "coupling"] if model.coupling else names)
        for k, name in enumerate(names):
            if (value := given.get(name)) is not None:
                by_run = links.labels is None and np.shape(value) == (runs,)
                if by_run and name in (*model.per_run, *model.states):
                    value = np.asarray(value)[run]
                what = f"the start of {name!r}"
                table[run, :, k] = network.per_node(value, links.labels, what, True)
    if "coupling" in given and links.labels is not None:
        weights = network.read_layers(given["coupling"], model._layers)
        coupling = network.aligned(weights, links.labels)[links.target, links.source]
    return Start(table[..., : len(model.parameters)], coupling, table[..., len(model.parameters) :])


def read_starts(problem: Problem, starts: Any, method: Any, more: bool) -> int:
    if not 1 <= checks.count(starts, "`starts`") <= MOST_STARTS:
        raise ValueError(f"`starts` must be from 1 to {MOST_STARTS:,}, not {starts}.")
    if method is not None or more or not problem.measured.all():
        which = "A fit with hidden nodes" if method is None else "The paper's scheme"
        raise ValueError(f"{which} cannot take `starts`. Leave it out, and give a `start`.")
    return int(starts)


def _of_run(fit: Fit, run: int, runs: int) -> dict[Any, Any]:
    """A fit's runs lend their values to as many; otherwise its first run does, to all."""
    chosen = {"run": run if fit.states.sizes.get("run", 1) == runs else 0}
    states = fit.states.isel(chosen, missing_dims="ignore").dropna("time", how="all")
    first = states.isel(time=0, drop=True).fillna(1) if states.sizes["time"] else {}  # if it failed
    links = {} if fit.coupling is None else {"coupling": fit.coupling}
    return {**fit.parameters.isel(chosen, missing_dims="ignore"), **first, **links}
