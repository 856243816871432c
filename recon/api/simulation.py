"""Free runs of a model, with process and measurement noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..data import experiments as data
from ..data import graphs as network
from ..data.graphs import Links
from ..model import Model
from ..problem.free_run import BlowUpError, Drive, integrate, observe
from ..util import checks
from ..util.checks import Array


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    graph: Any = None,
    inputs: Any = None,
    process_noise: float | Mapping[str, float] | None = None,
    measurement_noise: float | Mapping[str, float] | None = None,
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
        The states at the first time, given likewise. A state given neither here nor in the model
        starts at 1; on a network, at random in [0, 2], or in [0, 2 pi] for an angle.
    graph
        For a network: a networkx graph, or a matrix with A[i, j] the effect of j on i.
    inputs
        A Dataset or frame over time; or a dict of numbers, arrays at `times` or functions of
        time, which are sampled at `times`.
    process_noise
        The paper's D, by state or for all: each equation gains white noise of intensity 2 D.
    measurement_noise
        The standard deviation of Gaussian noise on the returned values, by variable or for all.
    seed
        Anything that `numpy.random.default_rng` takes.

    Raises
    ------
    BlowUpError
        If a variable becomes infinite or undefined; the message names it and the time.
    """
    require_model(model)
    times = checks.increasing_times(times)
    links = _links(model, graph)
    rng = np.random.default_rng(seed)
    given = model.parameters | checks.mapping(parameters, "parameters", model.parameters)  # type: ignore[operator]
    p = np.empty((links.nodes, len(given)))
    for k, (name, value) in enumerate(given.items()):
        p[:, k] = network.per_node(value, links.labels, f"the parameter {name!r}")
    start = _start(model, initial, links, rng)
    intensity = checks.levels(process_noise, "process_noise", model.states, 0)
    spread = checks.levels(measurement_noise, "measurement_noise", model._observables, 0)
    drive = _drive(model, times, inputs, links)

    states = integrate(model, drive, p, start, links, intensity, rng, progress)
    rows = np.searchsorted(drive[0], times)
    values = observe(model, drive, p, states)[rows]
    if not np.isfinite(values).all():
        k, _, j = np.argwhere(~np.isfinite(values))[0]
        raise BlowUpError(
            f"The output {model._observables[j]!r} is undefined at t = {times[k]:.6g}."
        )
    if spread.any():
        values += spread * rng.standard_normal(values.shape)
    values = np.concatenate([values, drive[1][rows]], axis=-1)
    names = [*model._observables, *model.inputs]
    variables = {name: links.labelled(values[..., k], ["time"]) for k, name in enumerate(names)}
    return xr.Dataset(variables, coords={"time": times})


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"`model` must be a recon.Model, not {type(model).__name__}.")


def _links(model: Model, graph: Any) -> Links:
    if bool(model.coupling) != (graph is not None):
        raise ValueError(
            "A model with `coupling` needs a `graph`, and only such a model takes one."
        )
    if graph is None:
        return network.SINGLE
    matrix, labels = network.read_graph(graph)
    return network.from_matrix(
        matrix, network.node_index(range(len(matrix))) if labels is None else labels
    )


def _start(model: Model, initial: Any, links: Links, rng: np.random.Generator) -> Array:
    given = {**model.initial, **checks.mapping(initial, "initial", model._observables)}
    start = np.ones((links.nodes, len(model.states)))
    for k, name in enumerate(model.states):
        if name in given:
            start[:, k] = network.per_node(given[name], links.labels, f"the initial {name!r}")
        elif links.labels is not None:
            start[:, k] = rng.uniform(0, 2 * np.pi if name in model.angles else 2, links.nodes)
    return start


def _drive(model: Model, times: Array, inputs: Any, links: Links) -> Drive:
    """The inputs on a grid of `times` and their own, so that none of their detail is lost."""
    if inputs is None or (isinstance(inputs, Mapping) and not isinstance(inputs, xr.Dataset)):
        series = checks.mapping(inputs, "inputs", model.inputs)
        parts = [_series(name, value, times) for name, value in series.items()]
        given = xr.merge(parts, join="outer") if parts else xr.Dataset(coords={"time": times})
    else:
        given = data.as_dataset(inputs, "`inputs`")
    own = checks.increasing_times(given["time"].values, "The time of `inputs`")
    slack = 1e-9 * np.ptp(own)
    held = "linear" not in model.inputs.values()
    if times[0] < own[0] - slack or (times[-1] > own[-1] + slack and not held):
        raise ValueError(
            f"The inputs cover times {own[0]:g} to {own[-1]:g}, but the run goes from "
            f"{times[0]:g} to {times[-1]:g}. Give `inputs` for all of it."
        )
    grid = np.union1d(times, own[(own > times[0]) & (own < times[-1])])
    return data.drive(grid, data.read_inputs(model, given, grid, links.labels))


def _series(name: str, value: Any, times: Array) -> xr.Dataset:
    if hasattr(value, "rename"):
        return data.as_dataset(value.rename(name), f"The input {name!r}")
    values = np.array([value(t) for t in times] if callable(value) else value)
    if values.ndim == 0:
        values = np.full(len(times), values)
    if len(values) != len(times) or values.ndim > 2:
        raise ValueError(f"The input {name!r} has shape {values.shape} for {len(times)} times.")
    return xr.Dataset({name: (("time", "node")[: values.ndim], values)}, coords={"time": times})
