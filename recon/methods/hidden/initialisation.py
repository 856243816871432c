"""Where the search begins: the measured nodes alone, on as few samples as resolve them."""

from dataclasses import replace

import numpy as np

from ...problem.problem import Problem
from ...problem.shooting import IntegrationError
from ...problem.validation import features
from ...util import signals
from ...util.checks import Array
from .. import default
from .mesh import Mesh, Reconstruction, read_phase
from .settings import ENOUGH_TIMES, FEWEST_TIMES, PHASE_STEP


def can_collocate(problem: Problem) -> bool:
    """Whether these are phase oscillators, with states measured at times enough for spectra."""
    n = len(problem.model.states)
    runs = problem.experiments
    suitable = all(len(e.times) >= FEWEST_TIMES and not e.counts[:, n:].any() for e in runs)
    return problem.model._phase is not None and suitable and not features(problem, noise=False)


def _measured_alone(problem: Problem, iterate: Reconstruction) -> list[Array]:
    """Fit the measured nodes as if there were no others; returns their paths by run."""
    alone = problem.of_nodes(seen := problem.measured)
    noise = replace(problem.noise, process=np.nan * problem.noise.process)  # the others pass for it
    found = default.estimate(replace(alone, noise=noise))
    if not all(np.isfinite(x).all() for x in found.states):
        raise IntegrationError("the measured nodes cannot be followed")
    iterate.p[seen] = found.values[alone.parameter_rows]
    return found.states


def _widest_beat(phases: Array) -> float:
    """The radians a sample between the fastest oscillator and the slowest, or one at rest."""
    return max(np.ptp(np.r_[0, (phases[-1] - phases[0]) / len(phases)]), 0.02)


def _denoised(times: Array, values: Array, phase: int) -> Array:
    values = signals.bridged(times, values)
    cutoff = 2 * _widest_beat(values[..., phase])
    for series in values.reshape(len(times), -1).T:
        if signals.has_measurement_noise(times, series):
            series[:] = signals.smoothed(times, series, cutoff)
    return values


def _stride(times: Array, phases: Array) -> int:
    most = PHASE_STEP / _widest_beat(phases)
    return int(np.clip(np.nan_to_num(most), 1, max(1, len(times) // ENOUGH_TIMES)))


def initialisation(problem: Problem) -> tuple[Mesh, Reconstruction]:
    model = problem.model
    phase = read_phase(model)
    seen = problem.measured
    nodes = problem.links.nodes
    n = len(model.states)
    free = np.any([run.counts[:, :n] == 0 for run in problem.experiments], axis=0)
    none = np.zeros((nodes, nodes))
    guesses = problem.coefficients.guess[problem.parameter_rows]
    iterate = Reconstruction(guesses, none, none > 0, none, seen.copy())
    if free[seen].any():
        paths = _measured_alone(problem, iterate)
    else:
        paths = [_denoised(e.times, e.values[:, seen, :n], phase) for e in problem.experiments]
    pairs = zip(problem.experiments, paths, strict=True)
    rows = [slice(None, None, _stride(run.times, x[..., phase])) for run, x in pairs]
    spread = np.concatenate(paths).std(axis=0).mean(axis=0)
    mesh = Mesh(problem, rows, free, np.where(np.isin(model.states, model.angles), 1, spread**2))
    iterate.x = np.zeros(mesh.data.shape)
    iterate.x[:, seen] = mesh.taken(paths)
    return mesh, iterate
