"""The default fit of a single system."""

import numpy as np

from ..checks import Array
from ..progress import progress_bar
from ..task import Estimate, Task
from . import views
from .evidence import Evidence, examine
from .likelihood import polish, settle
from .piece import Lost, Piece
from .problem import Point, Problem, survey
from .search import Candidate, conclude, search, shadowed
from .start import nearest_turn
from .uncertainty import Uncertainty, quantify
from .verdict import judge

METHOD = "default"


def solve(whole: Problem) -> tuple[Point, Evidence, Uncertainty, bool]:
    """Search on a small part of the data, then finish on all of it."""
    split = views.split_at_gaps(whole)
    small = views.thinned(views.shortened(split), 15)
    outcome = search(small, small if split is whole else views.thinned(whole, 15))
    best = outcome.best
    if small is split:
        best = shadowed(outcome).best
    elif best is outcome.trajectory and not best.evidence.white and views.shortened(split) is split:
        best = Candidate(settle(best.point.moved(problem=whole)))
    else:
        best = shadowed(conclude(outcome.noisy.point.moved(problem=split), whole)).best
    point, information, rested = polish(nearest_turn(best.point))
    evidence = examine(point)
    if not evidence.white and point.q.any():
        # Noise that is correlated between close samples misleads the filter; use fewer of them.
        for per_memory in (10, 3):
            if (sparse := views.thinned(split, per_memory)) is not split:
                other = Candidate(settle(outcome.noisy.point.moved(problem=sparse)))
                if other.evidence.white:
                    point, information, rested = polish(other.point)
                    evidence = examine(point)
                    break
    return point, evidence, quantify(point, information, evidence), rested


def estimate(task: Task) -> Estimate:
    model, runs, n = task.model, task.runs, len(task.model.states)
    pieces = [
        Piece(model, run.times, run.values[:, 0], run.inputs[:, 0], task.parameter_index[0])
        for run in runs
    ]
    known_start = np.tile(
        [model.initial.get(name, np.nan) for name in model.states], (len(runs), 1)
    )
    given = np.concatenate([2 * task.process_noise, task.measurement_noise**2])
    trail = [(task.guess, np.nan)]
    with progress_bar("fit", None, task.progress, "steps") as bar:

        def report(point: Point) -> None:
            trail.append((point.values, point.cost / point.problem.count))
            bar.update()

        whole = Problem(
            pieces, task.names, task.guess, task.bounds, known_start, given, survey(pieces), report
        )
        if whole.count <= whole.free.sum():
            raise ValueError(
                f"Too few samples: {whole.count} cannot fix {whole.free.sum()} unknowns "
                "(the parameters and the initial states). Give more data, `constants` or `initial`."
            )
        try:
            point, evidence, errors, rested = solve(whole)
            report(point)
            states, spreads, residuals = _paths(whole, point, errors)
        except Lost as error:
            history, cost = map(np.array, zip(*trail, strict=True))
            return Estimate(
                METHOD, history[-1], [run.values[..., :n] * np.nan for run in runs],
                np.arange(len(cost)), history, cost, False,
                f"The fit diverged: {error}. Check the equations, or try other guesses.",
            )  # fmt: skip
    history, cost = map(np.array, zip(*trail, strict=True))
    covariance = errors.covariance[: len(task.guess), : len(task.guess)].copy()
    flat = errors.blind[: len(task.guess)].any(axis=1)
    covariance[flat] = covariance[:, flat] = np.nan
    covariance[flat, flat] = np.inf
    noise = np.where(given[n:] >= 0, given[n:], point.r)
    return Estimate(
        METHOD, point.values, states, np.arange(len(cost)), history, cost,
        *judge(point, evidence, errors, rested),
        stderr=np.sqrt(covariance.diagonal()),
        covariance=covariance,
        states_stderr=spreads,
        residuals=residuals,
        process_noise=point.q[None] / 2,
        measurement_noise=np.sqrt(noise)[None],
        unidentifiable=list(task.names[errors.unidentifiable]),
    )  # fmt: skip


def _paths(whole: Problem, point: Point, errors: Uncertainty) -> list[list[Array]]:
    """The states, their errors and the innovations of each run, at all its times."""
    runs: list[list[tuple[Array, ...]]] = []
    pieces = point.problem.pieces
    originals = iter(whole.pieces)
    for k, (piece, at) in enumerate(zip(pieces, point.problem.columns, strict=True)):
        if not piece.continues:
            original = next(originals)
            runs.append([])
        ends = k + 1 == len(pieces) or not pieces[k + 1].continues
        rows = np.searchsorted(
            original.times, [piece.times[0], np.inf if ends else pieces[k + 1].times[0]]
        )
        full = piece if point.tuning.paths else original.cut(slice(*rows))
        if len(full.rows) != len(piece.rows):  # the fit was on thinned data
            full.values = np.full_like(full.values, np.nan)
            full.values[np.searchsorted(full.times, piece.times)] = piece.values
            full = full.cut(slice(None))
        x, variance, sensitivity, v = full.smooth(point.z[at], point.noise, point.tuning)
        covariance = errors.covariance[at][:, at] + errors.blind[at] @ errors.blind[at].T
        variance = errors.widening * variance + ((sensitivity @ covariance) * sensitivity).sum(
            axis=-1
        )
        residual = np.full_like(full.values, np.nan)
        residual[full.rows, full.samples.channel] = v
        runs[-1].append((x, np.sqrt(np.abs(variance)), residual))
    return [[np.concatenate([part[k] for part in run])[:, None] for run in runs] for k in range(3)]
