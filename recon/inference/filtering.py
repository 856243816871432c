"""The engine for any problem: an extended Kalman filter, with a block for each segment."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernels import integrator, normal
from ..kernels.perturb import perturb
from ..problem.forecasts import Forecasts, GeneralForecasts, Smoothed, Window
from ..problem.segment import Segment
from ..problem.subproblem import Subproblem
from ..util.checks import Array
from .engine import Engine, Mask, Point
from .passes import PLAIN, Job, Pass
from .settings import PRECISION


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
        return filtered(Job(self, *self._arguments(at, k), slopes, held_out))[1]

    def smooth(self, at: Point, errors: bool = False) -> Iterator[Smoothed]:
        for k in range(len(at.subproblem.segments)):
            yield self.smoothed(*self._arguments(at, k), errors)

    def drawn(self, at: Point, k: int, rng: np.random.Generator) -> Array:
        return self.smoothed(*self._arguments(at, k), rng=rng).x

    def job(self, at: Point, k: int) -> Job:
        return Job(self, *self._arguments(at, k))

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
    ) -> Forecasts:
        """One pass. It linearises about any `reference` path, in place of its own forecasts."""
        return filtered(Job(self, segment, columns, variances, reference, slopes, held_out))[1]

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
        job = Job(self, segment, columns, variances, reference, errors)
        job = job._replace(recording=True, sensitive=errors, whole=rng is not None)
        run, out = filtered(job)
        a = run.arrays
        if rng is not None:
            normals = rng.standard_normal(a.record.x.size + len(out.v))
            scratch = np.zeros((2 * run.n + 2, run.n))
            perturb(a.record, a.samples.first, a.out.v, a.out.variance, normals, scratch)
        size = len(segment.times), len(columns) * errors
        if not run.marks:
            return Smoothed(out, [*run.backward([])].copy, *size, a.record.news)
        return Smoothed(
            out,
            partial(_resmoothed, job, run.stiff, run.marks, a.record.news),
            *size,
            a.record.news,
        )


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


def filtered(job: Job) -> tuple[Pass, Forecasts]:
    """Over many windows, the normal equations are summed as the filter goes."""
    run = Pass(job, job.segment.stiff)
    a = run.arrays
    out = a.out
    sums = None
    for rows, slopes in run.forward():
        if run.marks and job.slopes:
            sums = np.zeros((slopes.shape[1] + 1, slopes.shape[1])) if sums is None else sums
            normal.accumulate(slopes, out.v[rows], 1 / out.variance[rows], sums)
    run.settle()
    if run.status == integrator.STIFF:
        return filtered(job)
    steps = a.solver.clock[integrator.WORK] / len(job.segment.times)
    found = out.variance, slopes[:, : run.size], steps
    if run.marks:
        again = partial(_slopes, job._replace(recording=False), run.stiff)
        return run, Forecasts(out.v, *found, again, sums)
    if (noise := job.segment.noise) is None or (dispersion := a.dispersion) is PLAIN:
        return run, Forecasts(out.v, *found)
    return run, GeneralForecasts(
        dispersion.miss, *found, noise=noise, samples=a.samples, level=dispersion.level,
        spread=dispersion.spread, widening=dispersion.jacobian if noise.formulas else None,
    )  # fmt: skip


def _slopes(job: Job, stiff: bool) -> Iterator[tuple[slice, Array]]:
    return Pass(job, stiff).forward()


def _resmoothed(job: Job, stiff: bool, marks: list[list[Array]], news: Array) -> Iterator[Window]:
    run = Pass(job, stiff)
    yield from run.backward(marks)
    news[:] = run.arrays.record.news
