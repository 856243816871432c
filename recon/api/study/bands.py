"""`predict(draws=...)`: a free run for each draw of the unknowns, the state and the noise."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ...data import graphs
from ...data.inputs import read_inputs
from ...inference.likelihood import Iterate
from ...methods.study.restore import Piece
from ...problem.fallbacks import FAILURES
from ...problem.free_run import Drive, begin_counts, integrate, observe
from ...util import checks
from ...util.checks import Array
from ..limits import require_numbers
from ..prediction import Forecast
from ..result import ConvergenceWarning, Fit
from ..simulation import measure, read_drive_at, start_time
from . import sampling
from .restoring import Restored, working


class _Runs:
    """What a forecast's draws have in common: its drives, from the latest estimate on."""

    def __init__(
        self, restored: Restored, run: int, forecast: Forecast, initial: Any, measured: bool
    ) -> None:
        self.problem = problem = restored.problem
        self.run = run = range(len(problem.experiments))[run]
        self.model = model = problem.models[run]
        self.noise = replace(problem.noise, model=model) if measured else None
        self.times = times = forecast.times
        self.given = {
            model.states.index(name): graphs.per_node(value, problem.links.labels, name)
            for name, value in checks.mapping(initial, "initial").items()
            if name in model.states
        }
        self.anew = bool(initial)
        start = start_time(model, times) if initial else times[0]
        estimated = len(self.given) < len(model._written.states)
        stops = forecast.stops(start, model.states) if estimated else [start]
        self.then = stops[0] if estimated else None
        self.anew |= start == problem.experiments[run].times[0]
        self.bridges = [self._bridge(forecast, *ends) for ends in pairwise(stops)]
        series = forecast.series(start, forecast.inputs is not None)
        self.drive = read_drive_at(model, start, times, series, problem.links)
        self.rows = np.searchsorted(self.drive[0], times)
        columns = [np.zeros((len(times), problem.links.nodes, 0))]
        for name in problem.noise.covariates if measured else ():
            source = series if name in series else forecast.recorded
            source = source.mean({"replicate"} & {*source.dims})
            columns.append(read_inputs({name: "hold"}, source, times, problem.links.labels))
        self.covariates = np.concatenate(columns, axis=-1)

    def _bridge(self, forecast: Forecast, start: float, end: float) -> Drive:
        """Up to the forecast's own times, increments begin anew at the recorded samples."""
        recorded = self.problem.experiments[self.run]
        first = len(self.model.inputs) - len(self.model._marks)
        marked = recorded.inputs[..., first:].any(axis=(1, 2))
        marked &= (recorded.times >= start) & (recorded.times < end)
        series = forecast.series(start, forecast.is_other(end))
        stops = np.r_[recorded.times[marked], end]
        grid, inputs = read_drive_at(self.model, start, stops, series, self.problem.links)
        inputs[..., first:] = 0
        inputs[np.searchsorted(grid, stops[:-1]), :, first:] = recorded.inputs[marked, :, first:]
        return grid, inputs

    def _state(
        self, piece: Piece, iterate: Iterate, state: Array, rng: np.random.Generator
    ) -> None:
        """Fill in that of the piece's nodes, at the latest estimate."""
        for k, segment in enumerate(iterate.subproblem.segments):
            if segment.experiment == self.run and self.then in segment.times:
                x = iterate.engine.drawn(iterate, k, rng)
                nodes = piece.nodes if piece.unrolled else [segment.node]
                state[nodes] = x[segment.times == self.then][-1].reshape(len(nodes), -1)

    def one(self, parts: list[sampling.Sampled], points: list, rng: np.random.Generator) -> Array:
        """Over (time, node, state or output)."""
        problem = self.problem
        model = self.model
        n = len(model.states)
        values = np.zeros(len(problem.coefficients))
        variances = np.zeros(problem.index.noise.shape)
        state = np.zeros((problem.links.nodes, n))
        for part, u in zip(parts, points, strict=True):
            iterate = part.posterior.at(u)
            values[part.rows] = u[part.places] + part.restored.offsets[part.rows]
            variances[part.piece.nodes] = part.piece.by_node(iterate.variances)
            self._state(part.piece, iterate, state, rng)
        p = values[problem.index.parameter[self.run]]
        links = replace(problem.links, weight=values[problem.index.link])
        disturbed = links, variances[:, :n] / 2, rng
        for drive in self.bridges:
            state = integrate(model, drive, p, state, *disturbed)[-1]
        for k, value in self.given.items():
            state[:, k] = value
        states = integrate(model, self.drive, p, state, *disturbed)
        if self.anew:
            begin_counts(model, self.drive, p, states)
        found = observe(model, self.drive, p, states)[self.rows]
        if not self.noise:
            return found
        # Process noise may carry the mean of a count below zero, where the likelihood stops it too.
        found = np.where([f.relative for f in self.noise.families], found.clip(0), found)
        deviation = np.sqrt(variances[:, n:]) * (problem.counts > 0)
        return measure(self.noise, deviation, self.times, p, found, self.covariates, rng)


def bands(
    fit: Fit,
    run: int,
    forecast: Forecast,
    initial: Mapping[str, Any] | None,
    draws: Any,
    measured: bool,
    seed: Any,
) -> xr.Dataset:
    if draws is None:
        raise ValueError("`measured` adds noise to each of the `draws`; give those too.")
    if isinstance(draws, xr.Dataset):
        count = int(np.prod([draws.sizes.get(dim, 1) for dim in sampling.DIMS]))
    else:
        count = checks.count(draws, "`draws`, unless it is a result of `sample`,", 1)
    restored = Restored(fit, "`predict` with `draws`")
    problem = restored.problem
    shape = count, len(forecast.times), problem.links.nodes, len(problem.model._observables)
    require_numbers(2 * np.prod(shape, dtype=float), f"{count:,} draws at {shape[1]:,} times")
    rng = np.random.default_rng(seed)
    with working("predict", forecast.progress) as tick:
        parts = sampling.sampled(restored, tick)
    plain = forecast.result(initial)
    runs = _Runs(restored, run, forecast, initial, measured)
    if isinstance(draws, xr.Dataset):
        restored.warn_unless_converged()
    else:
        each = max(sampling.DRAWS, -(-count // sampling.CHAINS))
        draws = sampling.drawn(restored, each, rng, forecast.progress)
    points = sampling.points(restored, parts, draws)
    chosen = np.linspace(0, len(points[0]) - 1, count).round().astype(int)
    values = np.full(shape, np.nan)
    failures = []
    with working("predict", forecast.progress, count, "draws") as tick:
        for k, place in enumerate(chosen):
            try:
                values[k] = runs.one(parts, [own[place] for own in points], rng)
            except FAILURES as error:
                failures.append(str(error))
            tick()
    if failures:
        warnings.warn(
            f"{len(failures):,} of {count:,} draws could not be run and are NaN, so quantiles of "
            f"the others are too narrow. In the first, {failures[0]}",
            ConvergenceWarning,
            stacklevel=3,
        )
    names = problem.model._observables
    drawn = {
        name: problem.links.labelled(values[..., names.index(name)], ["draw", "time"])
        for name in fit.model._observables
    }
    found = plain.assign({name: own.variable for name, own in drawn.items()})
    return found.assign_coords(draw=np.arange(count)).assign_attrs(run=runs.run)
