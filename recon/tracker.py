"""Estimates that follow a stream of data, in constant memory."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from . import checks
from .data import Run, as_dataset, node_labels, read_run, unwrap
from .estimator.online import ForgettingFilter
from .fitting import require_method
from .gradient_flow import GradientFlow
from .model import Model
from .network import candidates
from .online_flow import StreamedFlow
from .parallel import one_blas_thread
from .result import Fit, assemble
from .simulation import require_model
from .task import Task


class Tracker:
    """Online estimation: chunks of data go in, and the current estimates come out.

    The result does not depend on how the stream is cut. The arguments are those of `fit`.

    Parameters
    ----------
    memory
        For the default method, the time over which old data fades: by default, the span of 5,000
        samples. A short one follows drifts better, a long one gives smaller errors; clear jumps
        are followed at once. A `GradientFlow` forgets at its own rates.
    """

    def __init__(
        self,
        model: Model,
        *,
        method: GradientFlow | None = None,
        graph: Any = None,
        symmetric: bool = False,
        memory: float | None = None,
        process_noise: float | Mapping[str, float] | None = None,
        measurement_noise: float | Mapping[str, float] | None = None,
    ) -> None:
        require_model(model)
        require_method(method)
        if memory is not None and checks.number(memory, "`memory`") <= 0:
            raise ValueError(f"`memory` must be positive, not {memory!r}.")
        if method is not None and (memory is not None or method.passes != 1):
            raise ValueError("A GradientFlow on a stream takes neither `memory` nor `passes`.")
        self._model, self._graph, self._symmetric = model, graph, bool(symmetric)
        self._noise = (
            checks.levels(process_noise, "process_noise", model.states, np.nan),
            checks.levels(measurement_noise, "measurement_noise", model._observables, np.nan),
        )
        self._engine = StreamedFlow(method) if method else ForgettingFilter(memory)
        self._task: Task | None = None  # its run is the last sample so far

    def update(self, chunk: Any) -> Fit:
        """Take the next samples, and return the fit so far; its series cover the latest stretch.

        A chunk that is refused or interrupted leaves the tracker as it was. A fit that has not
        converged gives no warning here, since every stream starts that way.
        """
        dataset, task, model = as_dataset(chunk, "`chunk`"), self._task, self._model
        if task is None:
            links = candidates(self._graph, node_labels(model, dataset), self._symmetric)
            task = Task(model, [], links, self._symmetric, *self._noise, False)
        run = _continued(task, read_run(model, dataset, task.links.labels, whole=False))
        engine = copy(self._engine)  # engines replace their arrays, and never write into them
        with np.errstate(all="ignore"), one_blas_thread():
            shown, estimate = engine.update(task, run)
            result = assemble(replace(task, runs=[shown]), estimate)
        self._engine, self._task = engine, replace(task, runs=[_latest(task, run)])
        return result


def _latest(task: Task, run: Run) -> Run:
    """The last time, with the latest value of every variable."""
    last = run[-1:]
    seen = ~np.isnan(run.values)
    rows = len(seen) - 1 - seen[::-1].argmax(axis=0)
    values = np.take_along_axis(run.values, rows[None], axis=0)
    before = task.runs[0].values if task.runs else values
    return replace(last, values=np.where(np.isnan(values), before, values))


def _continued(task: Task, run: Run) -> Run:
    """The chunk checked against what came before, its angles on the same turn."""
    if task.runs and run.times[0] <= (reached := task.runs[0].times[0]):
        raise ValueError(
            f"The chunk starts at time {run.times[0]:g}, but the stream has reached {reached:g}. "
            "Chunks must follow each other without overlap."
        )
    for k in map(task.model._observables.index, task.model.angles):
        for node, column in enumerate(run.values[..., k].T):
            unwrap(column, task.runs[0].values[0, node, k] if task.runs else np.nan)
    return run
