"""`fit`: check the arguments, run a method, label its answer."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import checks, network
from .data import read_runs
from .estimator import estimate
from .gradient_flow import GradientFlow, learn
from .model import Model
from .parallel import one_blas_thread
from .result import Fit, assemble
from .simulation import require_model
from .task import Task


class ConvergenceWarning(UserWarning):
    """A fit returned without an answer that can be trusted."""


def fit(
    model: Model,
    data: Any,
    *,
    method: GradientFlow | None = None,
    graph: Any = None,
    symmetric: bool = False,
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
    symmetric
        Whether each link is as strong as its reverse.
    process_noise
        The paper's D, by state or for all. Zero gives classic trajectory fitting.
    measurement_noise
        A standard deviation, by variable or for all. Noise levels left out are estimated.
    progress
        Whether work that takes over two seconds shows a bar.

    A fit that fails returns with `converged` false and a `ConvergenceWarning`.
    """
    require_method(method)
    task = make_task(model, data, graph, symmetric, process_noise, measurement_noise, progress)
    with np.errstate(all="ignore"), one_blas_thread():
        result = assemble(task, estimate(task) if method is None else learn(method, task))
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def require_method(method: Any) -> None:
    if method is not None and not isinstance(method, GradientFlow):
        raise TypeError(f"`method` must be None or a GradientFlow(...), not {method!r:.80}.")


def make_task(
    model: Model,
    data: Any,
    graph: Any = None,
    symmetric: bool = False,
    process_noise: Any = None,
    measurement_noise: Any = None,
    progress: bool = False,
) -> Task:
    require_model(model)
    runs, labels = read_runs(model, data)
    return Task(
        model,
        runs,
        network.candidates(graph, labels, symmetric),
        bool(symmetric),
        checks.levels(process_noise, "process_noise", model.states, np.nan),
        checks.levels(measurement_noise, "measurement_noise", model._observables, np.nan),
        progress,
    )
