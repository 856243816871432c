"""Error bars that allow for few samples, a misfit, and directions that the data cannot see."""

from typing import NamedTuple

import numpy as np
import scipy

from ..methods.maximise import free_levels
from ..util.checks import Array
from .diagnostics import Evidence
from .likelihood import PRECISION, Point


class Uncertainty(NamedTuple):
    covariance: Array  # of z; finite, without the directions that the data cannot see
    blind: Array  # (z, direction): those directions, each as long as a large change
    unidentifiable: Array  # by unknown
    widening: float  # of the variances, for the innovations' size and correlation

    def of_unknowns(self) -> Array:
        """The covariance without the initial states; infinite along blind directions."""
        count = len(self.unidentifiable)
        covariance, flat = self.covariance[:count, :count].copy(), self.blind[:count].any(axis=1)
        covariance[flat] = covariance[:, flat] = np.nan
        covariance[flat, flat] = np.inf
        return covariance


def _spectral_variance(point: Point, covariance: Array) -> Array:
    """The sandwich estimate of each variance, from the innovations' own spectrum and sizes."""
    coloured, uneven = np.zeros(len(point.z)), np.zeros(len(point.z))
    for piece, out, at in zip(
        point.problem.pieces, point.passes, point.problem.columns, strict=True
    ):
        for c in np.unique(piece.samples.channel):
            mine = piece.samples.channel == c
            sd = np.sqrt(out.variance[mine])
            e, influence = out.v[mine] / sd, out.jacobian[mine] / sd[:, None] @ covariance[at]
            power = np.abs(scipy.fft.fft(e)) ** 2 / len(e) ** 2
            power = scipy.ndimage.uniform_filter1d(power, min(21, len(e)), mode="wrap")
            coloured += power @ np.abs(scipy.fft.fft(influence, axis=0)) ** 2
            uneven += e**2 @ influence**2
    return np.maximum(coloured, uneven)


def quantify(
    point: Point, information: Array, evidence: Evidence, sandwich: bool = True
) -> Uncertainty:
    """From the information in z and the noise levels, which count as unknowns too."""
    problem, size, known = point.problem, len(point.z), len(point.problem.guess)
    free = np.r_[problem.free, np.ones(len(information) - size, bool)]
    typical = np.r_[point.typical, np.full(len(information) - size, 1e6)]
    # In units of each unknown's error with the others fixed, a blind direction has no curvature.
    unit = free / np.sqrt(information.diagonal() + 1e-8 / typical**2)
    curvature, axes = np.linalg.eigh(information * unit * unit[:, None] + np.diag(~free))
    seen = curvature > (1e-9 if point.q.any() else 1e-12)
    # Nor does a trace of curvature count, if one error along it would dwarf a parameter.
    reach = np.abs(axes * (unit / typical)[:, None])[:known].max(axis=0, initial=0)
    seen &= (curvature > 1e-3) | (reach**2 < 4 * curvature)
    shares = axes**2 / np.maximum(curvature, 1e-16)  # of each variance
    flat = np.linalg.norm(axes[:, ~seen], axis=1) > 1e-3
    flat &= shares[:, ~seen].sum(axis=1) > 4 * shares[:, seen].sum(axis=1)
    axes = (axes * unit[:, None])[:size]
    covariance = axes[:, seen] / curvature[seen] @ axes[:, seen].T
    blind = axes[:, ~seen] * flat[:size, None]
    large = np.maximum(point.typical, np.abs(point.z))[:, None]
    blind = blind / np.maximum(np.abs(blind / large).max(axis=0), 1e-300)

    spare = max(problem.count - problem.free.sum(), 1)
    estimated = (free_levels(point) >= problem.n).sum()
    widening = point.squares / spare
    if not estimated and scipy.special.chdtrc(spare, point.squares) > 1e-3:
        widening = 1.0
    widening = max(widening, 1.0)
    if estimated:  # Student's t, so that 1.96 errors still make a 95% interval
        widening *= (scipy.special.stdtrit(max(spare / estimated, 1), 0.975) / 1.96) ** 2
    variance = covariance.diagonal() * widening
    if evidence.pattern or evidence.uneven or evidence.correlation_time > 1:
        widening *= evidence.correlation_time
        variance = covariance.diagonal() * widening
        if sandwich and (evidence.pattern or evidence.uneven or problem.count < 200):
            variance = np.maximum(variance, _spectral_variance(point, covariance))
    variance = np.maximum(variance, (10 * PRECISION * point.z * problem.free) ** 2)
    stretch = np.sqrt(np.where(covariance.diagonal() > 0, variance / covariance.diagonal(), 0))
    vague = variance[:known] > np.maximum(np.abs(point.values), np.abs(problem.guess)) ** 2
    unidentifiable = flat[:known] | (vague & (problem.guess != 0))
    return Uncertainty(covariance * stretch * stretch[:, None], blind, unidentifiable, widening)
