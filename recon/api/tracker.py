"""Estimates that follow a stream of data, in constant memory."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data import storage
from ..data.experiments import Run, as_dataset, node_labels, read_run, unwrap
from ..data.graphs import Matrix, candidates, node_index, read_graph
from ..methods.flow.method import GradientFlow
from ..methods.flow.online import StreamedFlow
from ..methods.stream import ForgettingFilter
from ..model import Model
from ..problem.problem import Task
from ..util import checks
from ..util.parallel import one_blas_thread
from .arguments import require_method
from .result import Fit, assemble
from .simulation import require_model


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
        self._model, self._method, self._symmetric = model, method, bool(symmetric)
        self._memory = None if memory is None else float(memory)
        self._graph = None if graph is None else read_graph(graph, weight=None)
        self._noise = (
            checks.levels(process_noise, "process_noise", model.states, np.nan),
            checks.levels(measurement_noise, "measurement_noise", model._observables, np.nan),
        )
        self._engine = StreamedFlow(method) if method else ForgettingFilter(self._memory)
        self._task: Task | None = None  # its run is the last sample so far

    def update(self, chunk: Any) -> Fit:
        """Take the next samples, and return the fit so far; its series cover the latest stretch.

        A chunk that is refused or interrupted leaves the tracker as it was. A fit that has not
        converged gives no warning here, since every stream starts that way.
        """
        dataset, task, model = as_dataset(chunk, "`chunk`"), self._task, self._model
        if task is None:
            task = self._first_task(node_labels(model, dataset))
        run = _continued(task, read_run(model, dataset, task.links.labels, whole=False))
        engine = copy(self._engine)  # engines replace their arrays, and never write into them
        with np.errstate(all="ignore"), one_blas_thread():
            shown, estimate = engine.update(task, run)
            result = assemble(replace(task, runs=[shown]), estimate, **self._settings())
        self._engine, self._task = engine, replace(task, runs=[_latest(task, run)])
        return result

    def save(self, path: storage.PathLike) -> None:
        """Write one NetCDF file, from which `recon.load` resumes with identical results."""
        task, arrays, state = self._task, xr.Dataset(), dict[str, Any](noise=self._noise)
        if self._graph is not None:
            state["graph"] = (
                np.argwhere(self._graph[0]),
                len(self._graph[0]),
                _listed(self._graph[1]),
            )
        if task is not None:
            state["stream"] = (
                _listed(task.links.labels),
                task.runs[0].arrays(),
                self._engine.state(),
            )
        settings = self._settings() | {"symmetric": self._symmetric}
        tree = storage.packed(state, arrays)
        storage.write(
            path, "Tracker", arrays, model=self._model._arguments(), settings=settings, state=tree
        )

    @classmethod
    def _restored(cls, dataset: xr.Dataset) -> "Tracker":
        settings = storage.field(dataset, "settings")
        settings["method"] = settings["method"] and GradientFlow(**settings["method"])
        tracker = cls(Model(**storage.field(dataset, "model")), **settings)
        state = storage.unpacked(storage.field(dataset, "state"), dataset)
        tracker._noise = tuple(state["noise"])
        if "graph" in state:
            links, count, labels = state["graph"]
            tracker._graph = Matrix(np.zeros((count, count)), _indexed(labels))
            tracker._graph[0][*links.T] = 1
        if "stream" in state:
            labels, last, engine = state["stream"]
            tracker._task = replace(tracker._first_task(_indexed(labels)), runs=[Run(**last)])
            tracker._engine.restore(tracker._task, engine)
        return tracker

    def _settings(self) -> dict[str, Any]:
        return {"method": self._method and self._method._arguments(), "memory": self._memory}

    def _first_task(self, labels: pd.Index | None) -> Task:
        graph: Any = None
        if self._graph is not None:
            matrix, own = self._graph
            graph = matrix if own is None else pd.DataFrame(matrix, own, own)
        links = candidates(graph, labels, self._symmetric)
        return Task(self._model, [], links, self._symmetric, *self._noise, False)


def _listed(labels: pd.Index | None) -> list[Any] | None:
    return None if labels is None else labels.tolist()


def _indexed(stored: list[Any] | None) -> pd.Index | None:
    return None if stored is None else node_index(storage.as_labels(stored))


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
