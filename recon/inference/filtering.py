"""The engine for any problem: an extended Kalman filter, with a block for each segment."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..kernels import filter as kernels
from ..kernels import integrator, rosenbrock, smoother
from ..kernels.belief import Belief, Dispersion, Innovations
from ..kernels.lanes import WIDTH, aligned, padded
from ..kernels.perturb import perturb
from ..model.compiled import Compiled
from ..model.filter_code import filter_kernel
from ..problem.forecasts import Forecasts, GeneralForecasts, Smoothed
from ..problem.segment import Segment
from ..problem.shooting import IntegrationError, steady_start
from ..problem.subproblem import Subproblem
from ..util.checks import Array
from . import foresight
from .engine import Engine, Mask, Point
from .settings import PRECISION

TRANSITION_TOLERANCE = 1e-5  # of Phi's diagonal in a step: it only steers, and is no estimate
CRAWLING_STEPS = 1000  # a fraction of a millisecond, before an implicit one is tried
MANY_PARAMETERS = 40  # from which a pass without slopes gets code without them
MOST_SLOPES = 75_000  # a step keeps ten copies of them on the stack, which has 8 MB
_IMPLICIT = 3  # explicit steps, as dear as an implicit one
_OVERHEAD = 500  # likewise, as the call of a pass
_SMALL = 500  # multiplications, beyond which a step counts as several
_CALLS = 20  # likewise, of functions such as sin
_PAUSE = 2e7  # multiplications between two returns to Python, where Ctrl-C is noticed


@dataclass(frozen=True, eq=False)
class Filter(Engine):
    """Its `tolerance` is a share of the `scale`. Without any doubt of the states, it shoots."""

    name = "filter"
    initial_variance: Array | float = 0.0  # by state
    gaussian: bool = False  # whether the noise is taken as plain, as it is on the way to a start
    limits: Array | None = None  # over (low or high, state): an update never leaves them

    def columns(self, subproblem: Subproblem) -> list[Array]:
        return subproblem.columns

    def forecast(self, at: Point, k: int, slopes: bool = True, held_out: Mask = None) -> Forecasts:
        if held_out is not None:
            held_out = held_out[slice(*at.subproblem.edges[k : k + 2])]
        return self.run(*self._arguments(at, k), slopes, held_out)

    def smooth(self, at: Point, errors: bool = False) -> Iterator[Smoothed]:
        for k in range(len(at.subproblem.segments)):
            yield self.smoothed(*self._arguments(at, k), errors)

    def drawn(self, at: Point, k: int, rng: np.random.Generator) -> Array:
        return self.smoothed(*self._arguments(at, k), rng=rng).x

    def _arguments(self, at: Point, k: int) -> tuple[Segment, Array, Array, Array | None]:
        own = at.variances[at.subproblem.owners[k]]
        return at.subproblem.segments[k], at.z[at.subproblem.columns[k]], own, None

    def run(
        self,
        segment: Segment,
        columns: Array,
        variances: Array,
        reference: Array | None = None,
        slopes: bool = True,
        held_out: Array | None = None,
        record: kernels.Record | None = None,
    ) -> Forecasts:
        """One pass. It linearises about any `reference` path, in place of its own forecasts."""
        n = len(self.scale)
        code = _code(segment, slopes or bool(record))
        own = len(code.own)
        p, events = segment.numbers(code, columns[n : n + len(segment.model.parameters)])
        size = len(columns) if code.coupled else own
        width = padded(size) * (slopes or not code.coupled)
        y = np.zeros(padded(2 * n) + n * padded(own))
        y[:n] = columns[:n]
        belief = self._belief(segment, code, y[:n], p, variances, width)
        dispersion = _PLAIN if self.gaussian else _dispersion(segment, width)
        advance, addresses = filter_kernel(code, segment.specialised and not segment.stiff)
        atol = np.array((self.tolerance * self.scale).tolist() + [TRANSITION_TOLERANCE] * n)
        patience = integrator.KNOWN_STIFF if segment.stiff else CRAWLING_STEPS
        solver = integrator.solver(y, atol, 1e-3 * self.tolerance, np.inf, code.jumps, patience)
        if segment.stiff:
            solver = rosenbrock.equipped(solver, addresses.slope, n, padded(own))
        seen = segment.samples if held_out is None else segment.samples._replace(held_out=held_out)
        count = len(seen.value)
        out = Innovations(np.empty(count), np.empty(count), np.empty((count, width)))
        arguments = kernels.Pass(
            addresses, kernels.System(*segment.run[:2], np.zeros(len(code.linear)), p),
            *_sources(segment, columns[own:]), events, events.shape[1],
            _NO_RECORD.x if reference is None else np.ascontiguousarray(reference), np.zeros(n),
            _NONE if self.limits is None else self.limits, np.zeros(n * n),
            solver, belief, seen, dispersion, out, record or _NO_RECORD,
        )  # fmt: skip
        k = 0
        status = integrator.WELL
        while status == integrator.WELL and k < len(segment.times):
            pause = solver.clock[integrator.WORK] + _PAUSE / (n * n * size + 100)
            k, status = advance(arguments, k, pause, float(self.step_limit * len(segment.times)))
        steps = solver.clock[integrator.WORK]
        dearness = (_IMPLICIT if segment.stiff else 1) * max(
            1, n * n * own / _SMALL, code.calls / _CALLS
        )
        segment.work += steps * dearness + 2 * count + _OVERHEAD
        if status == integrator.STIFF:
            segment.stiff = True
            return self.run(segment, columns, variances, reference, slopes, held_out, record)
        if status == integrator.FAILED:
            time = segment.times[k - 1]
            raise IntegrationError(f"the model cannot be integrated beyond t = {time:g}")
        if not (np.isfinite(out.v @ out.v + belief.S.sum()) and out.variance.min(initial=1) > 0):
            cause = "" if dispersion is _PLAIN else ", or their standard deviation is not positive"
            what = "the model's forecasts or their derivatives"
            raise IntegrationError(f"{what} are not finite{cause}")
        found = out.variance, out.jacobian[:, :size], steps / len(segment.times)
        if segment.noise is None or dispersion is _PLAIN:
            return Forecasts(out.v, *found)
        return GeneralForecasts(
            dispersion.miss, *found, noise=segment.noise, samples=seen, pull=out.v,
            level=dispersion.level, spread=dispersion.spread,
            widening=dispersion.jacobian if segment.noise.formulas else None,
        )  # fmt: skip

    def smoothed(
        self,
        segment: Segment,
        columns: Array,
        variances: Array,
        reference: Array | None = None,
        errors: bool = False,
        rng: np.random.Generator | None = None,
    ) -> Smoothed:
        """With `rng`, its path is a draw given the samples, and not their mean."""
        n = len(self.scale)
        width = len(columns) * errors
        code = segment.model._compiled
        read = code.source_states
        slopes = (padded(n) + n * padded(len(code.own))) * bool(read)
        record = _record(len(segment.times), len(segment.samples.value), n, width, slopes)
        out = self.run(segment, columns, variances, reference, errors, record=record)
        variance = np.zeros_like(record.x)
        seen = Innovations(getattr(out, "pull", out.v), out.variance, np.asarray(out.jacobian.base))
        if rng is not None:
            normals = rng.standard_normal(record.x.size + len(seen.v))
            scratch = np.zeros((2 * n + 2, n))
            perturb(record, segment.samples.first, seen.v, seen.variance, normals, scratch)
        filtered = record.x[:, read]
        room = np.zeros(2 * n * (n + 1)), aligned(2 * n, padded(width))
        smooth = smoother.compiled(n if segment.specialised else 0)
        smooth((record, seen, segment.samples.first, variance, *room), padded(width))
        found = Smoothed(record.x, np.maximum(variance, 0), record.S[..., :width], out)
        if not read:
            return found
        pulls = record.gain[:, read].T * seen.v
        updates = np.transpose([np.bincount(segment.rows, own, len(filtered)) for own in pulls])
        hindsight = record.x[:, read] - filtered
        return found._replace(
            foresight=foresight.of_path(segment, updates, hindsight, record.bulge[:, read])
        )

    def _belief(
        self, segment: Segment, code: Compiled, x: Array, p: Array, variances: Array, width: int
    ) -> Belief:
        """At the first time; the entries of x that are expressions are set."""
        n = len(x)
        own = len(code.own)
        room = aligned(1, n * (2 * width + WIDTH))[0]
        S = room[: n * width]
        S[:: width + 1] = 1
        P, product, prior, gain = np.zeros((4, n * n))
        P[:: n + 1] = self.initial_variance
        if code.first and not segment.continues:
            if segment.model.steady:
                rows = steady_start(segment.model, segment.run, p[: own - n], bool(width))
            else:
                rows = code.first_states(p)
            x[list(code.first)] = rows[:, 0]
            if width:
                S.reshape(n, -1)[list(code.first), n:own] = rows[:, 1 + n :]
        uncertain = any(variances[:n].tolist() + P[:: n + 1].tolist())
        return Belief(
            n, own, padded(own), width, uncertain, variances[:n], variances[n:],
            P, S, np.zeros((len(code.h), 1 + own)), prior, gain,
            room[n * width :], product, room[2 * n * width :],
        )  # fmt: skip


@dataclass(frozen=True, eq=False, kw_only=True)
class MultipleShooting(Filter):
    """The filter, linearised about `paths` by segment. That holds a trajectory under chaos."""

    name = "multiple shooting"
    paths: list[Array]

    def _arguments(self, at: Point, k: int) -> tuple[Segment, Array, Array, Array | None]:
        segment, columns, own, _ = super()._arguments(at, k)
        subproblem = at.subproblem
        if not own[: subproblem.n].any():  # without the integration's own error, P turns singular
            least = (PRECISION * self.scale) ** 2 / subproblem.scales.correlation_time
            own = np.concatenate([least, own[subproblem.n :]])
        return segment, columns, own, self.paths[k]


def _code(segment: Segment, slopes: bool) -> Compiled:
    """Without slopes in many parameters, where a pass needs none."""
    model = segment.model
    if (size := len(model.states) * len(model._compiled.own)) > MOST_SLOPES:
        raise ValueError(
            f"The filter cannot take so large a model: its states times its states and parameters "
            f"come to {size:,}, and the limit is {MOST_SLOPES:,}."
        )
    general = segment.noise and not segment.noise.plain
    needed = slopes or general or model.coupling or model.steady or segment.stiff
    if needed or len(model.parameters) <= MANY_PARAMETERS:
        return model._compiled
    return model._compiled_without_slopes


def _sources(segment: Segment, values: Array) -> tuple[kernels.Sources, kernels.Sources]:
    """The links that have a weight, and all candidates."""
    paths = segment.sources
    if paths is None or not paths.shape[-1]:
        return _NO_SOURCES, _NO_SOURCES
    code = segment.model._compiled
    count = paths.shape[-1]
    weight = values[: count * code.layers]
    candidates = kernels.Sources(paths, values[len(weight) :].reshape(-1, count), weight, count)
    if code.affine and len(values) == count > 2:
        # The pull of all links is that of their summed paths, and of a source at zero.
        summed = np.zeros((*paths.shape[:-1], 2))
        summed.reshape(-1, 2)[:, 0] = paths.reshape(-1, count) @ weight
        weights = np.array([1, weight.sum() - 1])
        return kernels.Sources(summed, np.empty((0, 2)), weights, 2), candidates
    by_link = weight.reshape(count, -1)
    active = np.flatnonzero(by_link.any(axis=1))
    if 2 * len(active) > count:
        return candidates, candidates
    path, p = (array.take(active, axis=-1) for array in candidates[:2])
    return kernels.Sources(path, p, by_link[active].ravel(), len(active)), candidates


def _dispersion(segment: Segment, width: int) -> Dispersion:
    noise = segment.noise
    if noise is None or noise.plain:
        return _PLAIN
    count = len(segment.samples.value)
    code = segment.model._compiled
    return Dispersion(
        noise.sigma,
        segment.noise_columns,
        np.array([(f.relative, f.shot, f.freedom) for f in noise.families], float),
        np.zeros((len(code.h), 1 + len(code.own))),
        np.empty(count), np.empty(count), np.empty(count), np.empty((count, width)),
    )  # fmt: skip


def _record(times: int, samples: int, n: int, width: int, room: int = 0) -> kernels.Record:
    return kernels.Record(
        np.empty((times, n)), np.empty((times, n, n)), np.empty((times, n, padded(width))),
        np.empty((times, n, n)), np.empty((samples, n)), np.empty((samples, n)),
        np.zeros((times * bool(room), n)), np.zeros((2, room)),
    )  # fmt: skip


_EMPTY = np.empty(0)
_NONE = np.empty((0, 0))
_NO_SOURCES = kernels.Sources(np.empty((0, 3, 0, 0)), _NONE, _EMPTY, 0)
_PLAIN = Dispersion(0, _NONE, _NONE, _NONE, _EMPTY, _EMPTY, _EMPTY, _NONE)
_NO_RECORD = _record(0, 0, 1, 1)
