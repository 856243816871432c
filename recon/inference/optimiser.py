"""Trust-region steps: on the squared innovations, and on the whole likelihood."""

from collections.abc import Callable, Iterator

import numpy as np

from ..problem.segment import Lost
from ..util.checks import Array
from .likelihood import PRECISION, Point


def _solve(information: Array, score: Array, low: Array, high: Array, radius: float) -> Array:
    """A damped Newton step inside [low, high] and no longer than `radius` in any entry."""
    step, active = np.zeros(len(score)), low < high
    while active.any():
        block, pull = information, score
        if not active.all():
            block, pull = block[active][:, active], (pull - block @ (step * ~active))[active]
        curvature, axes = np.linalg.eigh(block)
        curvature, pull = np.abs(curvature), pull @ axes
        curvature += 1e-14 * curvature.max() + 1e-8
        found = axes @ (pull / curvature)
        if not np.abs(found).max() <= radius * 1.001:
            damping = np.sqrt(pull @ pull) / radius * _LADDER
            tries = (pull / (curvature + damping)) @ axes.T
            found = tries[np.argmax(np.abs(tries).max(axis=1) <= radius * 1.001)]
        step[active] = found
        outside = active & ((step < low) | (step > high))
        if not outside.any():
            break
        step, active = np.clip(step, low, high), active & ~outside
    return step


_UNBOUNDED = np.array([[-np.inf], [np.inf]])
_LADDER = np.concatenate([np.logspace(-16, -4.5, 24), np.logspace(-4, 0, 25)])[:, None]


class Chart:
    """Coordinates around a point, in units of a large change; geometric where a sign must hold."""

    def __init__(self, point: Point, keep_signs: bool = True) -> None:
        problem, self.z = point.problem, point.z
        self.low, self.high = problem.limits
        signed = (self.low == 0) | (self.high == 0)
        # A guess's sign holds until the data has pushed the value close to zero.
        signed[: len(problem.guess)] |= keep_signs & (point.values / problem.guess > 0.03)
        self.geometric = signed & (self.z != 0)
        self.geometric[: len(problem.guess)] &= problem.guess != 0
        self.unit = np.where(self.geometric, self.z, point.typical)
        ends = _UNBOUNDED
        if problem.bounded:
            ends = (problem.limits - self.z) / self.unit
            ends = np.sort(np.where(self.geometric, np.log(np.maximum(1 + ends, 0)), ends), axis=0)
        self.least, self.most = np.where(problem.free, ends, 0)

    def at(self, step: Array) -> Array:
        change = self.unit * np.where(self.geometric, np.expm1(step), step)
        return np.minimum(np.maximum(self.z + change, self.low), self.high)


def _if_better(trial: Point, gain: Callable[[Point], float]) -> float:
    """The gain at a trial point; minus infinity if the model is lost there."""
    try:
        return gain(trial) if np.isfinite(trial.normal[0]).all() else -np.inf
    except Lost:
        return -np.inf


def _cautious(point: Point, **changes: Array) -> Point:
    """A trial that gives up if the model has turned much stiffer."""
    trial = point.moved(**changes)
    trial.allowance = min(10 * point.effort + 20, max(point.tuning.effort, 1.1 * point.effort))
    return trial


def descend(
    point: Point, steps: int, enough: float, keep_signs: bool = True, sure: float = 0
) -> Point:
    """Levenberg-Marquardt at fixed noise, until a step would gain under `enough` of the squares.

    A short step that would gain under `sure` of them is taken untested, and is the last.
    """
    radius, failures = 1.0, 0
    for _ in range(steps):
        (information, score), chart = point.normal, Chart(point, keep_signs)
        information, score = information * chart.unit * chart.unit[:, None], score * chart.unit
        step = _solve(information, score, chart.least, chart.most, radius)
        hoped = 2 * score @ step - step @ information @ step
        if hoped <= enough * point.squares or failures > 5:
            break
        if hoped < sure * point.squares and np.abs(step).max() < 0.9 * radius:
            return point.moved(z=chart.at(step))

        def gain(trial: Point, old: Point = point) -> float:
            pairs = zip(trial.passes, old.passes, strict=True)
            return old.squares - sum(float(new.v @ (new.v / was.variance)) for new, was in pairs)

        trial = _cautious(point, z=chart.at(step))
        ratio, length = _if_better(trial, gain) / hoped, np.abs(step).max()
        if ratio > 0:
            point, failures = trial, 0
            point.problem.report(point)
        else:
            failures += 1
        if ratio < 0.25:
            radius = length / (2 if ratio > 0 else 4)
        elif ratio > 0.6:
            radius = min(2.0, max(radius, 2 * length))
    return point


def _nudged(point: Point, chosen: Array) -> Iterator[tuple[int, float, list]]:
    """For each `chosen` entry of z: its index, a small change, and the passes there."""
    problem = point.problem
    sizes = np.minimum(1e-6 * point.typical, 1e-3 / np.sqrt(point.normal[0].diagonal() + 1e-300))
    for j in np.flatnonzero(problem.free & chosen):
        z = point.z.copy()
        z[j] += max(sizes[j], 1e-13 * abs(z[j])) * (
            1 if z[j] + sizes[j] < problem.limits[1, j] else -1
        )
        passes = [
            piece.filter(z[at], point.noise, point.tuning, jacobian=False)[0] if j in at else None
            for piece, at in zip(problem.pieces, problem.columns, strict=True)
        ]
        yield int(j), z[j] - point.z[j], passes


def fisher(point: Point, levels: Array, exact: bool) -> tuple[Array, Array, Array]:
    """The information and score in z and the log of the noise `levels`, and the volume's slope.

    Differences of whole passes give the columns of the noise, and if `exact` those of z too:
    unlike the filter's own Jacobian, they include the change in the gains.
    """
    size, typical = len(point.z), point.typical
    # An initial state hardly changes the gains of a long pass with process noise.
    brief = point.problem.count < 1000 * len(point.passes) or not point.q.any()
    nudged = exact & ((np.arange(size) < len(point.values)) | brief)
    information, score = np.zeros((size + len(levels),) * 2), np.zeros(size + len(levels))
    information[:size, :size] = point.normal[0] * np.outer(~nudged, ~nudged)
    score[:size] = point.normal[1] * ~nudged
    columns: list[list] = [[] for _ in point.passes]
    slope, volume = np.zeros(len(levels)), point.volume(typical) if len(levels) else 0

    def add(j: int, change: float, passes: list) -> None:
        for found, new, old in zip(columns, passes, point.passes, strict=True):
            if new is not None:
                stretch = (new.variance / old.variance - 1) / (np.sqrt(2) * change)
                found.append((j, (old.v - new.v) / change, stretch))

    for nudge in _nudged(point, nudged) if exact else ():
        add(*nudge)
    for k, level in enumerate(levels):
        noise = point.noise.copy()
        noise[level] *= 1 + 1e-5
        other = point.moved(noise=noise)
        add(size + k, 1e-5, other.passes)
        slope[k] = (other.volume(typical) - volume) / 1e-5
    for found, out, at in zip(columns, point.passes, point.problem.columns, strict=True):
        if found:
            where, shift, stretch = map(np.array, zip(*found, strict=True))
            weighted, fixed = shift / out.variance, at[~nudged[at]]
            mixed = (weighted @ out.jacobian)[:, ~nudged[at]]
            np.add.at(
                information, (where[:, None], where), weighted @ shift.T + stretch @ stretch.T
            )
            np.add.at(information, (where[:, None], fixed), mixed)
            np.add.at(information, (fixed[:, None], where), mixed.T)
            excess = (out.v**2 / out.variance - 1) / np.sqrt(2)
            np.add.at(score, where, weighted @ out.v + stretch @ excess)
    score[size:] -= slope / 2
    return information, score, slope


def floor(point: Point) -> Array:
    """The least noise that the integration's precision can tell from none."""
    problem = point.problem
    q = (PRECISION * point.tuning.scale) ** 2 / problem.survey.memory
    return np.concatenate([q, np.nan_to_num((PRECISION * problem.survey.spread) ** 2, nan=1)])


def score_step(
    point: Point, levels: Array, exact: bool, enough: float
) -> tuple[Point, float, Array]:
    """One step of Fisher scoring in z and the noise `levels`: the point, its gain, the information.

    Without `exact`, z is taken to be at its best already, and only follows the noise.
    """
    size, chart = len(point.z), Chart(point)
    information, score, slope = fisher(point, levels, exact)
    score[:size] *= exact
    # A level may fall a hundredfold in one step, and rise about as much.
    lowest = np.clip(floor(point)[levels] / point.noise[levels], 0.01, 1) - 1
    unit = np.concatenate([chart.unit, np.full(len(levels), 100)])
    low, high = np.r_[chart.least, lowest / 100], np.r_[chart.most, np.ones(len(levels))]
    scaled = information * unit * unit[:, None]
    step = _solve(scaled, score * unit, low, high, 1.0)
    for share in (1, 0.5, 0.2, 0.05, 0.01):
        if 2 * share * score * unit @ step - share**2 * step @ scaled @ step < enough:
            break
        change = np.log1p(100 * step[size:]) * share
        noise = point.noise.copy()
        noise[levels] *= np.exp(change)
        trial = _cautious(point, z=chart.at(share * step[:size]), noise=noise)
        gain = _if_better(trial, lambda new: point.cost - new.cost) - slope @ change
        if gain > 0:
            point.problem.report(trial)
            return trial, gain, information
    return point, 0.0, information
