"""Estimates that follow a stream of data, in constant memory."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data import storage
from ..data.experiments import Experiment, node_labels, read_experiment, unwrap
from ..data.graphs import SINGLE, Matrix, candidates, node_index
from ..data.runs import as_dataset
from ..methods.stream import WARM_UP, ForgettingFilter
from ..model import Model
from ..paper.method import GradientFlow
from ..paper.online import StreamedFlow
from ..problem.fallbacks import Fallbacks
from ..problem.noise import Noise
from ..problem.problem import Problem
from ..problem.validation import refuse_features, validate
from ..util import checks
from ..util.parallel import one_blas_thread
from . import limits, saved_trackers
from .arguments import read_candidates, require_method
from .labelling import assemble
from .result import Fit
from .simulation import require_model


class Tracker:
    """Online estimation: chunks of data go in, and the current estimates come out.

    The result does not depend on how the stream is cut.

    Parameters
    ----------
    model, method, graph, symmetric, process_noise, measurement_noise
        As in `fit`.
    memory
        For the default method, the time over which old data fades: by default, the span of 5,000
        samples. A short one follows drifts better, a long one gives smaller errors; clear jumps
        are followed at once. A `GradientFlow` forgets at its own rates.

    Examples
    --------
    >>> model = recon.systems.lorenz()
    >>> truth = {"a": 10, "r": 28, "b": 2.6}
    >>> run = recon.simulate(model, np.arange(3000) * 0.01, parameters=truth)[["x"]]
    >>> tracker = recon.Tracker(model)
    >>> for first in range(0, 3000, 500):
    ...     fit = tracker.update(run.isel(time=slice(first, first + 500)))
    >>> round(float(fit.parameters.r), 1)
    28.0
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
        limits.require_model_size(model)
        if memory is not None and checks.number(memory, "`memory`") <= 0:
            raise ValueError(f"`memory` must be positive, not {memory!r}.")
        if method is not None and (memory is not None or method.passes != 1):
            raise ValueError("A GradientFlow on a stream takes neither `memory` nor `passes`.")
        self._model, self._method, self._symmetric = model, method, bool(symmetric)
        self._memory = None if memory is None else float(memory)
        self._graph = read_candidates(model, graph)
        self._noise = Noise.checked(model, process_noise, _numbers_only(measurement_noise))
        self._require_plain(Problem(self._noise.model, [], SINGLE, False, self._noise))
        self._engine = StreamedFlow(method) if method else ForgettingFilter(self._memory)
        self._problem: Problem | None = None  # its run is the last sample so far

    def update(self, chunk: Any) -> Fit:
        """Take the next `chunk` of samples, and return the fit so far, over the latest stretch.

        A chunk that is refused or interrupted leaves the tracker as it was. A fit that has not
        converged gives no warning here, since every stream starts that way.
        """
        dataset, problem, model = as_dataset(chunk, "`chunk`"), self._problem, self._model
        labels = node_labels(model, dataset) if problem is None else problem.links.labels
        run = read_experiment(model, dataset, labels, begins=problem is None)
        graph = self._graph and self._graph[0]
        limits.require_room(self._noise, [run[:WARM_UP]], graph, 0, self._method, streamed=True)
        problem = problem or self._first_problem(labels)
        run = _continued(problem, run)
        self._require_plain(replace(problem, experiments=[run]))
        engine = copy(self._engine)  # engines replace their arrays, and never write into them
        with np.errstate(all="ignore"), one_blas_thread():
            current = replace(problem, fallbacks=Fallbacks())
            shown, estimate = engine.update(current, run)
            recent = replace(current, experiments=[replace(shown, notes=run.notes)])
            result = assemble(recent, estimate, self._method, "stream", memory=self._memory)
        self._engine, self._problem = engine, replace(problem, experiments=[_latest(problem, run)])
        return result

    def save(self, path: storage.PathLike) -> None:
        """Write one NetCDF file at `path`, from which `recon.load` resumes exactly."""
        problem = self._problem
        arrays = xr.Dataset()
        state: dict[str, Any] = {"noise": [self._noise.process, self._noise.measurement]}
        if self._graph is not None:
            allowed, labels = self._graph
            state["graph"] = np.argwhere(allowed), len(allowed), _listed(labels)
        if problem is not None:
            state["stream"] = (
                _listed(problem.links.labels),
                saved_trackers.of_experiment(problem.experiments[0]),
                saved_trackers.state(self._engine),
            )
        method = self._method and self._method._arguments()
        settings = {"method": method, "memory": self._memory, "symmetric": self._symmetric}
        tree = storage.packed(state, arrays)
        fields = {"model": self._model._arguments(), "settings": settings, "state": tree}
        storage.write(path, "Tracker", storage.format_of(self._model), arrays, **fields)

    @classmethod
    def _restored(cls, dataset: xr.Dataset) -> "Tracker":
        settings = storage.field(dataset, "settings")
        settings["method"] = settings["method"] and GradientFlow(**settings["method"])
        tracker = cls(Model(**storage.field(dataset, "model")), **settings)
        state = storage.unpacked(storage.field(dataset, "state"), dataset)
        tracker._noise = Noise(tracker._model, *state["noise"])
        if "graph" in state:
            links, count, labels = state["graph"]
            tracker._graph = Matrix(np.zeros((count, count)), _indexed(labels))
            tracker._graph[0][*links.T] = 1
        if "stream" in state:
            labels, last, engine = state["stream"]
            first = tracker._first_problem(_indexed(labels))
            tracker._problem = replace(first, experiments=[saved_trackers.as_experiment(last)])
            saved_trackers.restore(tracker._engine, tracker._problem, engine)
        return tracker

    def _require_plain(self, problem: Problem) -> None:
        refuse_features(problem, "A Tracker", "`fit` takes it.", switch_times=self._method is None)
        validate(problem)

    def _first_problem(self, labels: pd.Index | None) -> Problem:
        links = candidates(self._graph, labels, self._symmetric)
        return Problem(self._model, [], links, self._symmetric, self._noise)


def _numbers_only(noise: Any) -> Any:
    if isinstance(noise, Mapping) and any(isinstance(value, str) for value in noise.values()):
        raise ValueError(
            "A Tracker cannot take a formula or error bars in `measurement_noise`. `fit` takes it."
        )
    return noise


def _listed(labels: pd.Index | None) -> list[Any] | None:
    return None if labels is None else labels.tolist()


def _indexed(stored: list[Any] | None) -> pd.Index | None:
    return None if stored is None else node_index(storage.as_labels(stored))


def _latest(problem: Problem, run: Experiment) -> Experiment:
    """The last time, with the latest value of every variable."""
    last = run[-1:]
    seen = ~np.isnan(run.values)
    rows = len(seen) - 1 - seen[::-1].argmax(axis=0)
    values = np.take_along_axis(run.values, rows[None], axis=0)
    before = problem.experiments[0].values if problem.experiments else values
    return last.with_values(np.where(np.isnan(values), before, values))


def _continued(problem: Problem, run: Experiment) -> Experiment:
    """The chunk checked against what came before, its angles on the same turn."""
    if problem.experiments and run.times[0] <= (reached := problem.experiments[0].times[0]):
        raise ValueError(
            f"The chunk starts at time {run.times[0]:g}, but the stream has reached {reached:g}. "
            "Chunks must follow each other without overlap."
        )
    for k in map(problem.model._observables.index, problem.model.angles):
        for node, column in enumerate(run.series[k].T):
            before = problem.experiments[0].series[k][0, node] if problem.experiments else np.nan
            unwrap(column, before)
    return run
