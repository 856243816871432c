"""Free runs of a model, with process and measurement noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..data import experiments as data
from ..data import graphs as network
from ..data.graphs import Links
from ..kernels import integrator
from ..kernels import simulate as kernels
from ..kernels.interface import Drive
from ..model import Model
from ..util import checks
from ..util.checks import Array
from ..util.progress import progress_bar


class BlowUpError(ValueError, ArithmeticError):
    """A simulated variable became infinite or undefined."""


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
    rows = np.searchsorted(drive.times, times)
    values = observe(model, drive, p, states)[rows]
    if not np.isfinite(values).all():
        k, _, j = np.argwhere(~np.isfinite(values))[0]
        raise BlowUpError(
            f"The output {model._observables[j]!r} is undefined at t = {times[k]:.6g}."
        )
    if spread.any():
        values += spread * rng.standard_normal(values.shape)
    values = np.concatenate([values, drive.inputs[rows]], axis=-1)
    names = [*model._observables, *model.inputs]
    variables = {name: links.labelled(values[..., k], ["time"]) for k, name in enumerate(names)}
    return xr.Dataset(variables, coords={"time": times})


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"`model` must be a recon.Model, not {type(model).__name__}.")


def with_constants(model: Model, p: Array) -> Array:
    """Parameters (the last axis) followed by the constants, as the generated code takes them."""
    result = np.empty((*p.shape[:-1], p.shape[-1] + len(model.constants)))
    result[..., : p.shape[-1]], result[..., p.shape[-1] :] = p, list(model.constants.values())
    return result


def integrate(
    model: Model,
    drive: Drive,
    p: Array,
    start: Array,
    links: Links = network.SINGLE,
    intensity: Array | None = None,
    rng: np.random.Generator | None = None,
    progress: bool = False,
) -> Array:
    """The states over (time, node, state), from parameters and a start over (node, ...)."""
    code, times, size = model._compiled, drive.times, start.size
    out = np.empty((len(times), size))
    out[0] = start.ravel()
    if len(times) == 1:
        return out.reshape(1, *start.shape)
    p = with_constants(model, p)
    system = kernels.System(
        code.drift, code.link, p, links.first, links.source, links.weight, drive, np.zeros(size),
        len(start), start.shape[1], p.shape[1], len(model.inputs),
    )  # fmt: skip
    first_step = 1e-6 * (times[1] - times[0])
    solver = integrator.solver(out[0], np.zeros(size), 1e-10, first_step, code.jumps)
    intensity = np.zeros(size) if intensity is None else np.tile(intensity, links.nodes)
    # Each interval takes several draws of noise, and a brief pulse in t must not be stepped over.
    longest = min(0.25 if intensity.any() else 1, len(times) / 1000 if code.timed else 1)
    draws = max(1, min(4 * len(times) + 1000, 200_000 // (size + len(links.source))))
    normals, peak, k, work = np.zeros((draws, size)), np.zeros(size), 0, 0.0
    with progress_bar("simulate", len(times) - 1, progress) as bar:
        while k < len(times) - 1:
            if rng is not None and intensity.any():
                rng.standard_normal(out=normals)
            reached, status = kernels.advance(
                system, solver, k, intensity, normals, float(longest), peak, out
            )
            if reached > k:
                work = solver.clock[integrator.WORK]
            bar.update(reached - k)
            k = reached
            if status == kernels.FAILED or solver.clock[integrator.WORK] > work + 1e7:
                raise _blow_up(model, links, times[k], solver, stalled=status != kernels.FAILED)
    return out.reshape(len(times), *start.shape)


def observe(model: Model, drive: Drive, p: Array, states: Array) -> Array:
    """The states followed by the outputs, over (time, node, variable)."""
    if not model.outputs:
        return states
    out = np.empty((*states.shape[:2], len(model._observables)))
    rows = np.zeros((out.shape[-1], 1 + states.shape[-1] + p.shape[-1]))
    states = np.ascontiguousarray(states)
    kernels.observe(model._compiled.observe, drive, with_constants(model, p), states, rows, out)
    return out


def _blow_up(
    model: Model, links: Links, since: float, solver: integrator.Solver, stalled: bool
) -> BlowUpError:
    # The earliest stage to go wrong names the cause; later ones have passed it on to the others.
    broken = np.argwhere(~np.isfinite(solver.rows[integrator.SLOPE :]))
    culprit = broken[0, 1] if len(broken) else np.abs(solver.rows[integrator.ERROR]).argmax()
    if stalled or np.abs(solver.y).max() > 1e100:
        culprit = np.abs(solver.y).argmax()
    node, state = divmod(culprit, len(model.states))
    name = repr(model.states[state])
    if links.labels is not None:
        name += f" of node {links.labels[node]}"
    problem = "blew up or became undefined"
    if stalled:
        problem = "blew up, or is too stiff to follow in ten million steps between two samples,"
    return BlowUpError(
        f"{name} {problem} at t = {since + solver.clock[integrator.ELAPSED]:.6g} (last value "
        f"{solver.y[culprit]:.3g}). Check its equation, the parameters and the initial state."
    )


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
    return data.drive(model, grid, data.read_inputs(model, given, grid, links.labels))


def _series(name: str, value: Any, times: Array) -> xr.Dataset:
    if hasattr(value, "rename"):
        return data.as_dataset(value.rename(name), f"The input {name!r}")
    values = np.array([value(t) for t in times] if callable(value) else value)
    if values.ndim == 0:
        values = np.full(len(times), values)
    if len(values) != len(times) or values.ndim > 2:
        raise ValueError(f"The input {name!r} has shape {values.shape} for {len(times)} times.")
    return xr.Dataset({name: (("time", "node")[: values.ndim], values)}, coords={"time": times})
