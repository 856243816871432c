"""The default fit of a single system."""

from dataclasses import replace

import numpy as np

from ..inference.diagnostics import Evidence
from ..inference.likelihood import Point, Problem, survey
from ..inference.states import paths
from ..inference.uncertainty import Uncertainty, quantify
from ..inference.verdict import judge
from ..problem import views
from ..problem.problem import Estimate, Task
from ..problem.segment import Lost, Piece
from ..util.progress import progress_bar
from .maximise import polish, settle
from .search import Candidate, conclude, search, shadowed, straight_to_trajectory
from .start import nearest_turn

METHOD = "default"


def _searched(whole: Problem, split: Problem, small: Problem) -> tuple[Candidate, Point]:
    """The best fit on all the data, and the search's point with process noise."""
    outcome = search(small, small if split is whole else views.thinned(whole, 15))
    best, noisy = outcome.best, outcome.noisy.point
    if small is split:
        return shadowed(outcome).best, noisy
    if best is outcome.trajectory and not best.evidence.white and views.shortened(split) is split:
        return Candidate(settle(best.point.moved(problem=whole))), noisy
    return shadowed(conclude(noisy.moved(problem=split), whole)).best, noisy


def solve(whole: Problem) -> tuple[Point, Evidence, Uncertainty, bool]:
    """Search on a small part of the data, then finish on all of it."""
    split = views.split_at_gaps(whole)
    small = views.thinned(views.shortened(split), 15)
    best = straight_to_trajectory(small, split)
    best, noisy = (best, best.point) if best else _searched(whole, split, small)
    point, information, rested = polish(nearest_turn(best.point))
    evidence = best.evidence if point is best.point else Evidence(point)
    if not evidence.white and point.q.any():
        # Noise that is correlated between close samples misleads the filter; use fewer of them.
        for per_memory in (10, 3):
            if (sparse := views.thinned(split, per_memory)) is not split:
                other = Candidate(settle(noisy.moved(problem=sparse)))
                if other.evidence.white:
                    point, information, rested = polish(other.point)
                    evidence = Evidence(point)
                    break
    return point, evidence, quantify(point, information, evidence), rested


def estimate(task: Task) -> Estimate:
    model, runs, n = task.model, task.runs, len(task.model.states)
    pieces = [
        Piece(model, run.times, run.values[:, 0], run.inputs[:, 0], task.parameter_index[0])
        for run in runs
    ]
    known_start, given = np.tile(task.known_start, (len(runs), 1)), task.given_noise
    trail = [(task.guess, np.nan)]
    with progress_bar("fit", None, task.progress, "steps") as bar:

        def report(point: Point) -> None:
            trail.append((point.values, point.cost / point.problem.count))
            bar.update()

        whole = Problem(
            pieces, task.names, task.guess, task.bounds, known_start, given, survey(pieces), report
        )
        whole.require_enough_samples()
        try:
            point, evidence, errors, rested = solve(whole)
            report(point)
            found = paths(whole, point, errors)
            states, spreads, residuals = ([run[k][:, None] for run in found] for k in range(3))
        except Lost as error:
            history, cost = map(np.array, zip(*trail, strict=True))
            advice = "Check the equations, or try other guesses."
            return replace(
                task.unfitted(f"The fit diverged: {error}. {advice}"),
                values=history[-1], steps=np.arange(len(cost)), history=history, cost=cost,
            )  # fmt: skip
    history, cost = map(np.array, zip(*trail, strict=True))
    covariance = errors.of_unknowns()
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
