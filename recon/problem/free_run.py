"""Free runs of a model, and its outputs along any path, as arrays."""

import numpy as np
import sympy

from ..data import graphs as network
from ..data.graphs import Links
from ..kernels import integrator
from ..kernels import simulate as kernels
from ..kernels.lanes import padded
from ..model import Model
from ..util.checks import Array
from ..util.progress import progress_bar
from .events import schedule

STEPS_BETWEEN_SAMPLES = 1e7  # between two samples: some seconds of work
CRAWLING_IN_A_RUN = 20_000  # crawling steps, some milliseconds, before an implicit one is tried
MOST_STIFF = 400  # states of all nodes, whose implicit steps factorise a dense matrix
OVERFLOWING = 1e100  # a state this large is the cause of a failure, and no victim
Drive = tuple[Array, Array]  # times, and the inputs over (time, node, input)


class BlowUpError(ValueError, ArithmeticError):
    """A simulated variable became infinite or undefined."""


def with_constants(model: Model, p: Array) -> Array:
    """Over (node, number): the parameters and the constants, as the generated code takes them."""
    constants = [np.broadcast_to(value, len(p)) for value in model.constants.values()]
    return np.ascontiguousarray(np.column_stack([p, *constants]), float)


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
    code, times, size = model._compiled, drive[0], start.size
    out = np.empty((len(times), size))
    out[0] = start.ravel()
    if len(times) == 1:
        return out.reshape(1, *start.shape)
    p, rows = schedule(code, *drive, with_constants(model, p))
    n, slope = start.shape[1], code.free_run[0]
    events = kernels.Events(rows, code.jump, n, np.zeros(n * (1 + padded(len(code.own)))))
    system = kernels.System(
        *drive, np.zeros(len(model.inputs)), len(start), padded(size), p,
        links.first, links.source, links.weight.ravel(), np.zeros(padded(size)),
    )  # fmt: skip
    first_step = 1e-6 * (times[1] - times[0])
    intensity = (np.zeros(start.shape) + (0 if intensity is None else intensity)).ravel()
    # White noise must be followed at the fastest rate, so no implicit step could be longer.
    patience = np.inf if intensity.any() or size > MOST_STIFF else CRAWLING_IN_A_RUN
    solver = integrator.solver(out[0], np.zeros(size), 1e-10, first_step, code.jumps, patience)
    # Each interval takes several draws of noise, and a brief pulse must not be stepped over.
    pulsed = code.timed or (code.jumps and not intensity.any())
    longest = min(0.25 if intensity.any() else 1, len(times) / 1000 if pulsed else 1)
    draws = max(1, min(4 * len(times) + 1000, 200_000 // (size + len(links.source))))
    normals, peak, k, work = np.zeros((draws, size)), np.zeros(size), 0, 0.0
    with progress_bar("simulate", len(times) - 1, progress) as bar:
        while k < len(times) - 1:
            if rng is not None and intensity.any():
                rng.standard_normal(out=normals)
            noise = intensity, normals, float(longest)
            state = events, system, solver, k
            reached, status = kernels.advance(*code.free_run, *state, *noise, peak, out)
            if reached > k:
                work = solver.clock[integrator.WORK]
            bar.update(reached - k)
            k = reached
            if status == integrator.STIFF:
                from ..kernels import rosenbrock

                solver = rosenbrock.equipped(solver, slope, size, 0)
            stalled = solver.clock[integrator.WORK] > work + STEPS_BETWEEN_SAMPLES
            if status == integrator.FAILED or stalled:
                raise _blow_up(model, links, times[k], solver, stalled=status != integrator.FAILED)
    return out.reshape(len(times), *start.shape)


def observe(model: Model, drive: Drive, p: Array, states: Array, function: int = 0) -> Array:
    """The states followed by the outputs, over (time, node, variable); or a `function` by those."""
    if not model.outputs and not function:
        return states
    out = np.empty((*states.shape[:2], len(model._observables)))
    rows = np.zeros((out.shape[-1], 1 + states.shape[-1] + p.shape[-1]))
    states = np.ascontiguousarray(states)
    function = function or model._compiled.observe
    kernels.observe(function, *drive, with_constants(model, p), states, rows, out)
    return out


def begin_counts(model: Model, drive: Drive, p: Array, states: Array) -> None:
    """Set the lags at the first time, so that each increment is zero there."""
    if model._lags:
        own = [*map(sympy.Symbol, model._written.states), *model._lags.values()]
        function = model._compiled.function_of(own, [*model.inputs])
        rows = np.searchsorted(drive[0], drive[0][0], "right")
        states[:rows] = observe(model, drive, p, states[:rows], function)[..., : len(own)]


def _blow_up(
    model: Model, links: Links, since: float, solver: integrator.Solver, stalled: bool
) -> BlowUpError:
    # The earliest stage to go wrong names the cause; later ones have passed it on to the others.
    stages = [*range(integrator.SLOPE, integrator.ROWS), integrator.NEXT_SLOPE]
    broken = np.argwhere(~np.isfinite(solver.rows[stages]))
    culprit = broken[0, 1] if len(broken) else np.abs(solver.rows[integrator.ERROR]).argmax()
    if stalled or np.abs(solver.y).max() > OVERFLOWING:
        culprit = np.abs(solver.y).argmax()
    node, state = divmod(culprit, len(model.states))
    name = repr(model.states[state])
    if links.labels is not None:
        name += f" of node {links.labels[node]}"
    time = since + solver.clock[integrator.ELAPSED]
    where = f"at t = {time:.6g} (last value {solver.y[culprit]:.3g})"
    if stalled:
        return BlowUpError(
            f"{name} blew up, or needs over ten million steps between two samples, {where}. Ask "
            f"for more `times`. Stiff equations get long steps only without process noise, and up "
            f"to {MOST_STIFF} states."
        )
    advice = "Check its equation, the parameters and the initial state."
    return BlowUpError(f"{name} blew up or became undefined {where}. {advice}")
