"""`fit`: check the arguments, run a method, label its answer."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..inference.estimate import Estimate
from ..model import Model
from ..paper.batch import learn
from ..paper.method import GradientFlow
from ..problem.problem import Problem
from ..problem.route import Route, route
from ..util import refusals
from ..util.parallel import one_blas_thread
from .arguments import counts_hidden_nodes, make_problem, read_start, read_starts, require_method
from .labelling import assemble
from .result import ConvergenceWarning, Fit


def fit(
    model: Model,
    data: Any,
    *,
    method: GradientFlow | None = None,
    graph: Any = None,
    hidden_nodes: int | str = 0,
    symmetric: bool = False,
    start: Fit | Mapping[str, Any] | None = None,
    starts: int | None = None,
    process_noise: float | Mapping[str, float] | None = None,
    measurement_noise: float | Mapping[str, float | str] | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate the parameters and the hidden states from what was measured.

    A fit that fails returns with `converged` false and a `ConvergenceWarning`.

    Parameters
    ----------
    model
        The equations. The values of its parameters are the first guesses.
    data
        A Dataset over `time`, a frame indexed by time, or a list of them, or a dict by label, for
        several runs with shared parameters. Variables are matched to the model by name; NaN is a
        missing sample. A repeated time holds replicates, and a variable named after a constant sets
        it for its run.
    method
        None for the default, which needs no settings; or the paper's `GradientFlow`.
    graph
        The candidate links of a network, as a networkx graph or a matrix over (target, source);
        only which entries are non-zero matters. Left out, every link between two nodes is one.
        All layers have the same candidates.
    hidden_nodes
        How many nodes to add that nobody measured, or "auto" to find the count.
        A node whose data is all NaN is hidden too. Added nodes come last, and may be linked to
        any node unless `graph` includes them.
    symmetric
        Whether each link is as strong as its reverse.
    start
        Guesses in place of the model's: an earlier Fit, or a dict of parameters and first states
        as `simulate` takes them, with "coupling" for a graph or matrix of weights.
    starts
        How many starts the search tries, up to 10,000: the guesses, and then draws far and wide.
        Left out, as many as the evidence calls for, which on an easy problem is one to three.
    process_noise
        D, by state or for all: white noise adds 2 D to a state's variance in unit time. Zero
        gives classic trajectory fitting.
    measurement_noise
        A standard deviation, by variable or for all. By variable it may be text over data columns,
        parameters and states, such as "sd" or "s0 + s1*x". Noise levels left out are estimated.
    progress
        Whether work that takes over two seconds shows a bar.

    Returns
    -------
    Fit
        The estimates with their errors, all states at the data's times, and the verdict.

    Examples
    --------
    >>> model = recon.systems.lorenz()
    >>> truth = {"a": 10, "r": 28, "b": 2.6}
    >>> run = recon.simulate(model, np.arange(2000) * 0.01, parameters=truth)
    >>> fit = recon.fit(model, run[["x"]])
    >>> fit.converged, round(float(fit.parameters.r), 3)
    (True, 28.0)
    """
    with refusals.without_frames():
        require_method(method)
        more = counts_hidden_nodes(model, hidden_nodes, method, start)
        noise, count = (process_noise, measurement_noise), 0 if more else int(hidden_nodes)
        problem = make_problem(model, data, graph, symmetric, *noise, progress, count, method, more)
        if start is not None:
            problem = replace(problem, start=read_start(problem, start))
        if starts is not None:
            problem = replace(problem, starts=read_starts(problem, starts, method, more))
    settings: dict[str, Any] = {"hidden_nodes": "auto" if more else count}
    settings |= {"starts": problem.starts} if problem.starts else {}
    with np.errstate(all="ignore"), one_blas_thread():
        way = route(problem, method is not None, more)
        if method is not None:
            found = learn(method, problem)
        else:
            problem, found = _by_default(problem, way, more)
        result = assemble(problem, found, method, way, **settings)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def _by_default(problem: Problem, way: Route, more: bool) -> tuple[Problem, Estimate]:
    """Its code loads on first use, so that the paper's scheme stands without it."""
    from ..methods import default, hidden

    if way is Route.HIDDEN:
        return hidden.estimate(problem, more)
    return problem, hidden.checked(problem, default.estimate(problem))
