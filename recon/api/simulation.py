"""Free runs of a model, with process and measurement noise."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..data import experiments as data
from ..data import graphs as network
from ..data.graphs import Links
from ..data.inputs import dose_times, read_drive, read_inputs
from ..data.runs import as_dataset
from ..model import Model
from ..problem.families import Normal
from ..problem.free_run import BlowUpError, Drive, begin_counts, integrate, observe, with_constants
from ..problem.noise import Noise
from ..util import checks, refusals
from ..util.checks import Array

ROUNDING = 1e-9  # of a variable's largest value


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    graph: Any = None,
    inputs: Any = None,
    process_noise: float | Mapping[str, float] | None = None,
    measurement_noise: float | Mapping[str, float | str] | None = None,
    seed: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run the model, and return its states, outputs and inputs at `times`.

    Parameters
    ----------
    parameters
        Values by name; the others keep the model's guesses. On a network, each is one number, a
        sequence in node order or a dict by node.
    initial
        The states at the model's `initial_time`, or else at the first time, given likewise. One
        given neither here nor in the model starts at 1; on a network, at random in [0, 2], or in
        [0, 2 pi] for an angle.
    graph
        For a network: a networkx graph, or a matrix with A[i, j] the effect of j on i. With
        layers: a dict of those by layer, or an array over (layer, target, source).
    inputs
        A Dataset or frame over time; or a dict of numbers, arrays at `times` or functions of
        time, which are sampled at `times`. Doses may also be a dict from time to amount.
    process_noise
        The paper's D, by state or for all: each equation gains white noise of intensity 2 D.
    measurement_noise
        The standard deviation of the noise on the returned values, by variable or for all. By
        variable it may be a formula, whose columns come from `inputs`. The model's `noise` says
        how it is distributed, and its `censored` where the values are clipped.
    seed
        Anything that `numpy.random.default_rng` takes.
    progress
        Whether work that takes over two seconds shows a bar.

    Returns
    -------
    xarray.Dataset
        A variable for each, over `time`, and on a network over `node` too.

    Raises
    ------
    BlowUpError
        If a variable becomes infinite or undefined; the message names it and the time.

    Examples
    --------
    >>> model = recon.Model({"x": "-k*x"}, {"k": 1})
    >>> recon.simulate(model, [0, 1, 2], initial={"x": 2}).x.values.round(3)
    array([2.   , 0.736, 0.271])
    """
    require_model(model)
    times = checks.increasing_times(times)
    series = as_series(inputs, times, model.initial_time)
    with refusals.without_frames():
        noise = Noise.checked(model, process_noise, measurement_noise, map(str, series), unnamed=0)
    if isinstance(inputs, Mapping) and not isinstance(inputs, xr.Dataset):
        checks.subset(inputs, "inputs", [*model.inputs, *noise.covariates])
    start = start_time(model, times)
    if len(early := (doses := dose_times(model, series))[doses < start]):
        cause = f"The dose at time {early[0]:g} comes before the run's start at {start:g}"
        cure = "Begin the run earlier, by `times` or by the model's `initial_time`."
        if initial is None:
            raise ValueError(f"{cause}. {cure}")
        warnings.warn(f"{cause}, and counts only if `initial` holds it. {cure}", stacklevel=2)
    for name in (name for name in model._idle_inputs if name not in noise.covariates):
        warnings.warn(f"The input {name!r} has no effect, as no term holds it.", stacklevel=2)
    return free_run(noise, start, times, parameters, initial, graph, series, seed, progress)


def start_time(model: Model, times: Array) -> float:
    if model.initial_time is None:
        return times[0]
    if times[0] < model.initial_time:
        raise ValueError(
            f"`times` begins at {times[0]:g}, before the `initial_time` of {model.initial_time:g}."
        )
    return model.initial_time


def free_run(
    noise: Noise,
    start: float,
    times: Array,
    parameters: Any,
    initial: Any,
    graph: Any,
    series: xr.Dataset,
    seed: Any,
    progress: bool,
) -> xr.Dataset:
    """Of the noise's model, from the `start`. Doses before that are left out."""
    model, written = noise.model, noise.model._written
    links = _links(model, graph)
    model._require_nodes(links.nodes)
    rng = np.random.default_rng(seed)
    given = model.parameters | checks.mapping(parameters, "parameters", model.parameters)  # type: ignore[operator]
    p = np.empty((links.nodes, len(given)))
    for k, (name, value) in enumerate(given.items()):
        p[:, k] = network.per_node(value, links.labels, f"the parameter {name!r}")
    drive = read_drive_at(model, start, times, series, links)
    first = _start(model, initial, p, links, drive, rng)

    states = integrate(model, drive, p, first, links, noise.process, rng, progress)
    begin_counts(model, drive, p, states)
    rows = np.searchsorted(drive[0], times)
    values = observe(model, drive, p, states)[rows]
    # A ratio of increments has no value at the start.
    counted = (
        np.isin(model._observables, [*model._marks.values()]) & (times == start)[:, None, None]
    )
    for k, _, j in np.argwhere(~np.isfinite(values) & ~counted)[:1]:
        name = model._observables[j]
        raise BlowUpError(f"The output {name!r} is undefined at t = {times[k]:.6g}.")
    # Each dose is shown once, and error bars are passed on for a fit to use.
    shown = dict.fromkeys(noise.covariates, "hold") | dict(written.inputs)
    columns = read_inputs(shown, series, drive[0], links.labels)[rows]
    doses = np.array([kind == "impulse" for kind in shown.values()], bool)
    repeated = (np.diff(times, prepend=-np.inf) == 0)[:, None, None]
    columns[doses & ((columns == 0) | repeated)] = np.nan
    covariates = columns[..., : len(noise.covariates)]
    if noise.measurement.any() or model.noise or model.censored:
        values = measure(noise, noise.measurement, times, p, values, covariates, rng)
    values, names = np.concatenate([values, columns], axis=-1), [*model._observables, *shown]
    variables = {name: links.labelled(values[..., k], ["time"]) for k, name in enumerate(names)}
    return xr.Dataset(variables, coords={"time": times}).drop_vars(model._lags)


def measure(
    noise: Noise, levels: Array, times: Array, p: Array, values: Array, covariates: Array, rng: Any
) -> Array:
    """Samples of the `values`, under noise `levels` over (node, variable), and within limits."""
    model, deviation = noise.model, np.broadcast_to(levels, values.shape)
    if noise.formulas:
        states = values[..., : len(model.states)]
        drive = data.drive(times, covariates)
        deviation = deviation * observe(model, drive, p, states, noise.sigma)
    drawn = Normal.draw(rng, values, deviation)
    for c, (name, family) in enumerate(zip(model._observables, noise.families, strict=True)):
        if not (levels[..., c].any() or family.shot):
            continue
        mean = values[..., c]
        if family.relative:  # the integration may leave a rounding error below zero
            mean = np.where((mean < 0) & (-mean < ROUNDING * np.abs(mean).max()), 0, mean)
        for k, _ in np.argwhere((family.relative & (mean < 0)) | ~(deviation[..., c] >= 0))[:1]:
            raise ValueError(
                f"The noise of {name!r} cannot be drawn at time {times[k]:g}: its mean is "
                f"{mean[k].min():g} and its standard deviation {deviation[k, :, c].min():g}."
            )
        if family is not Normal:
            drawn[..., c] = family.draw(rng, mean, deviation[..., c])
    return noise.clipped(drawn, covariates)[0] if model.censored else drawn


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"`model` must be a recon.Model, not {type(model).__name__}.")


def _links(model: Model, graph: Any) -> Links:
    if bool(model.coupling) != (graph is not None):
        raise ValueError("A model with `coupling` needs a `graph`, and no other model takes one.")
    return network.weighted(graph, model._layers)


def _start(
    model: Model, initial: Any, p: Array, links: Links, drive: Drive, rng: np.random.Generator
) -> Array:
    given: dict[str, Any] = dict(model.initial)
    initial, code = checks.mapping(initial, "initial", model._written._observables), model._compiled
    if model.steady and set(model._written.states) - set(initial):
        from ..problem.shooting import IntegrationError, Run, steady_start

        run = Run(drive[0], drive[1][:, 0], tuple(model.constants.values()))
        try:
            resting = steady_start(model, run, p[0], False)[:, 0]
            given = dict(zip(model.states, resting, strict=True))
        except IntegrationError as error:
            raise BlowUpError(f"Before the run, {error}. Check `steady`.") from None
    elif code.first and not model.steady:
        first = np.array([code.first_states(row)[:, 0] for row in with_constants(model, p)])
        values = first.T if links.labels is not None else first[0]
        given |= {model.states[k]: value for k, value in zip(code.first, values, strict=True)}
    given |= initial
    start = np.ones((links.nodes, len(model.states)))
    for k, name in enumerate(model.states):
        if name in given:
            start[:, k] = network.per_node(given[name], links.labels, f"the initial {name!r}")
        elif links.labels is not None:
            start[:, k] = rng.uniform(0, 2 * np.pi if name in model.angles else 2, links.nodes)
    return start


def as_series(inputs: Any, times: Array, start: float | None) -> xr.Dataset:
    """Numbers and functions are taken at the `times`, and at any earlier `start`."""
    if inputs is not None and (isinstance(inputs, xr.Dataset) or not isinstance(inputs, Mapping)):
        return as_dataset(inputs, "`inputs`")
    parts = [_series(name, value, times, start) for name, value in (inputs or {}).items()]
    if all(part.indexes["time"].is_unique for part in parts):
        return xr.merge(parts, join="outer") if parts else xr.Dataset(coords={"time": times})
    return xr.concat(parts, "time", join="outer").sortby("time")


def read_drive_at(
    model: Model, start: float, times: Array, given: xr.Dataset, links: Links
) -> Drive:
    """The inputs on a grid of `times` and their own, so that none of their detail is lost."""
    own = checks.increasing_times(given["time"].values, "The time of `inputs`")
    slack, kinds = 1e-9 * np.ptp(own), set(model.inputs.values())
    early = start < own[0] - slack and kinds - {"impulse"}
    if early or (times[-1] > own[-1] + slack and kinds & {"linear", "cubic"}):
        raise ValueError(
            f"The inputs cover times {own[0]:g} to {own[-1]:g}, but the run goes from "
            f"{start:g} to {times[-1]:g}. Give `inputs` for all of it."
        )
    grid = np.union1d(np.r_[start, times], own[(own > start) & (own < times[-1])])
    sampled = np.where(np.isin(grid, times), 0, np.nan)[:, None]
    series = [np.broadcast_to(sampled, (len(grid), links.nodes))] * len(model._observables)
    return data.drive(grid, read_drive(model, given, grid, links.labels, series))


def _series(name: str, value: Any, times: Array, start: float | None) -> xr.Dataset:
    if isinstance(value, Mapping):
        value = pd.Series(value, dtype=float).sort_index()
    if hasattr(value, "rename"):
        return as_dataset(value.rename(name), f"The input {name!r}")
    if callable(value) or np.ndim(value) == 0:
        times = np.unique(times if start is None else np.r_[start, times])
    values = np.array([value(t) for t in times] if callable(value) else value)
    if values.ndim == 0:
        values = np.full(len(times), values)
    if len(values) != len(times) or values.ndim > 2:
        raise ValueError(f"The input {name!r} has shape {values.shape} for {len(times)} times.")
    return xr.Dataset({name: (("time", "node")[: values.ndim], values)}, coords={"time": times})
