"""A segment's pass by shooting, in place of the filter's, where the states are certain."""

from typing import TYPE_CHECKING

import numpy as np

from ..kernels.lanes import padded
from ..kernels.shooting import STEPS
from ..util.checks import Array
from .forecasts import Forecasts, GeneralForecasts, Smoothed
from .shooting import STEP_TIME, IntegrationError

if TYPE_CHECKING:
    from .segment import Segment, Tuning

OVERHEAD = 1000  # steps of a small filter, as dear as the Python around a shot


def is_shot(levels: Array, tuning: "Tuning", reference: Array | None) -> bool:
    certain = tuning.sparse and not (levels[: len(tuning.scale)] + tuning.initial_variance).any()
    return certain and reference is None


def shot(
    segment: "Segment", columns: Array, levels: Array, tuning: "Tuning", slopes: bool
) -> Smoothed:
    """What the filter and the smoother would give, at the cost of the Jacobian's non-zeros."""
    shooter, seen, n = segment.shooter, segment.samples, len(tuning.scale)
    limit, room = float(tuning.step_limit * len(segment.times)), shooter.work(slopes)
    runs = shooter.shoot(columns[None, n:], tuning.tolerance, limit, room, tuning.scale[None])
    segment.work += (steps := runs.clock[STEPS]) * shooter.step_time / STEP_TIME + OVERHEAD
    places = seen, np.arange(n, len(columns))[None], padded(len(columns))
    mean, jacobian = shooter.read(shooter.code.observe, runs, runs.inputs, *places)
    v, r = seen.value - mean, levels[n:][seen.channel]
    v -= 2 * np.pi * np.rint(v / (2 * np.pi)) * seen.is_angle[seen.channel]
    found = v, r, jacobian[:, : len(columns)], steps / len(segment.times)
    out, d = Forecasts(*found), segment.dispersion(tuning, 0)
    if segment.noise is not None and d.sigma:
        sigma, widening = shooter.read(d.sigma, runs, d.covariates, *places)
        level = np.where(sigma > 0, r * sigma**2, np.nan)
        d = d._replace(level=level, spread=0 * r, jacobian=widening / sigma[:, None])
        out = GeneralForecasts(*found, noise=segment.noise, samples=seen, dispersion=d)
        out.variance = 1 / out.terms.information
    if not np.isfinite(v @ (v / out.variance) + jacobian.sum()):
        raise IntegrationError("the model's forecasts or their derivatives are not finite")
    sensitivity, dynamic = np.zeros((*runs.x.shape, len(columns))), shooter.functions.dynamic
    sensitivity[..., dynamic] = runs.S[..., : len(dynamic)] if slopes else 0
    return Smoothed(runs.x, 0 * runs.x, sensitivity, out)
