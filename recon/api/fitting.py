"""`fit`: check the arguments, run a method, label its answer."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import methods as estimator
from ..methods import hidden
from ..methods.flow.batch import learn
from ..methods.flow.method import GradientFlow
from ..model import Model
from ..problem.problem import Estimate, Task
from ..util.parallel import one_blas_thread
from .arguments import counts_hidden_nodes, make_task, read_start, require_method
from .result import Fit, assemble


class ConvergenceWarning(UserWarning):
    """A fit returned without an answer that can be trusted."""


def fit(
    model: Model,
    data: Any,
    *,
    method: GradientFlow | None = None,
    graph: Any = None,
    hidden_nodes: int | str = 0,
    symmetric: bool = False,
    start: Fit | Mapping[str, Any] | None = None,
    process_noise: float | Mapping[str, float] | None = None,
    measurement_noise: float | Mapping[str, float] | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate the parameters and the hidden states from what was measured.

    Parameters
    ----------
    data
        A Dataset over `time`, a frame indexed by time, or a list of them for several runs with
        shared parameters. Variables are matched to the model by name; NaN is a missing sample.
    method
        None for the default, which needs no settings; or the paper's `GradientFlow`.
    graph
        The candidate links of a network, as a networkx graph or a matrix over (target, source);
        only which entries are non-zero matters. Left out, every link between two nodes is one.
    hidden_nodes
        How many nodes to add that nobody measured; for phase oscillators, "auto" finds the count.
        A node whose data is all NaN is hidden too. Added nodes come last, and may be linked to
        any node unless `graph` includes them.
    symmetric
        Whether each link is as strong as its reverse.
    start
        Guesses in place of the model's: an earlier Fit, or a dict of parameters and first states
        as `simulate` takes them, with "coupling" for a graph or matrix of weights.
    process_noise
        The paper's D, by state or for all. Zero gives classic trajectory fitting.
    measurement_noise
        A standard deviation, by variable or for all. Noise levels left out are estimated.
    progress
        Whether work that takes over two seconds shows a bar.

    A fit that fails returns with `converged` false and a `ConvergenceWarning`.
    """
    require_method(method)
    more = counts_hidden_nodes(model, hidden_nodes, method, start)
    noise, count = (process_noise, measurement_noise), 0 if more else int(hidden_nodes)
    task = make_task(model, data, graph, symmetric, *noise, progress, count, method, more)
    if start is not None:
        task = replace(task, start=read_start(task, start))
    with np.errstate(all="ignore"), one_blas_thread():
        task, found = _default(task, more) if method is None else (task, learn(method, task))
        result = assemble(
            task,
            found,
            method=method and method._arguments(),
            hidden_nodes="auto" if more else count,
        )
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def _default(task: Task, more: bool) -> tuple[Task, Estimate]:
    """The default fit; with `more`, of the task with the hidden nodes that were found."""
    if more or not task.measured.all():
        task, found = hidden.estimate(task, more)
        return task, found or estimator.estimate(task)
    found = estimator.estimate(task)
    if (found.misfit or len(task.model.states) == 1) and hidden.lacks_an_oscillator(task):
        found.converged = False
        found.message = (
            "The model does not explain the data: the residuals hold the trace of an oscillator "
            "that was not measured, or of a link or term that the model lacks. Try "
            "hidden_nodes='auto'."
        )
    return task, found
