"""The error bars of a filter's iterate, which allow for few samples and for a misfit."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from ..problem import views
from ..problem.subproblem import Subproblem
from ..util.checks import Array
from . import settings
from .covariance import Covariance, covariance
from .diagnostics import Diagnostics
from .likelihood import STRONG_NUDGING, Iterate
from .optimiser import FAILURES
from .symmetry import gauge, scalings


def _large_change(iterate: Iterate) -> Array:
    """In each coefficient. A value near zero says nothing of that, but the equations do.

    It is at least the change that would move the states by their spread in a correlation time,
    which the innovations show while the data drives the model.
    """
    part, size = iterate.part, iterate.typical[: len(iterate.values)]
    if iterate.tuning.sparse:  # nudging would take dense steps; the user's guesses give a size
        return iterate.sizes(None)[: len(size)]
    with suppress(*FAILURES):
        head = views.shortened(part)
        nudged = iterate.moved(part=head, paths=None).nudged(STRONG_NUDGING)
        return np.maximum(size, nudged.reach(head.span))
    return size


def _sandwich(iterate: Iterate, matrix: Array) -> Array:
    """Each variance, from the innovations' own spectrum or their own sizes."""
    part, (coloured, uneven) = iterate.part, np.zeros((2, len(iterate.z)))
    for segment, out, at in zip(part.segments, iterate.passes, part.columns, strict=True):
        for c in np.unique(segment.samples.channel):
            mine = segment.samples.channel == c
            sd = out.terms.information[mine] ** -0.5
            e, influence = (
                out.terms.working[mine] / sd,
                out.jacobian[mine] / sd[:, None] @ matrix[at],
            )
            power = np.abs(scipy.fft.fft(e)) ** 2 / len(e) ** 2
            power = scipy.ndimage.uniform_filter1d(power, min(21, len(e)), mode="wrap")
            coloured += power @ np.abs(scipy.fft.fft(influence, axis=0)) ** 2
            uneven += e**2 @ influence**2
    return np.maximum(coloured, uneven)


def inflation(iterate: Iterate, tests: Diagnostics, level: float = 0.95) -> float:
    """Of all variances, for the innovations' size, number and correlation."""
    part = iterate.part
    spare, estimated = (
        max(part.count + len(part.priors) - part.free.sum(), 1),
        (iterate.free_levels >= part.n).sum(),
    )
    estimated += not set(part.noise.symbols).isdisjoint(part.problem.model._unused)
    factor = max(iterate.squares / spare, 1.0)
    if estimated:  # Student's t, so that the normal quantile still gives an interval of this level
        quantile = scipy.special.stdtrit(max(spare / estimated, 1), 0.5 + level / 2)
        factor *= (quantile / scipy.special.ndtri(0.5 + level / 2)) ** 2
    elif scipy.special.chdtrc(spare, iterate.squares) > settings.PLAUSIBLE:
        factor = 1.0
    return factor * tests.correlation_lag


def uncertainty(
    iterate: Iterate, information: Array, tests: Diagnostics, sandwich: bool = True
) -> Covariance:
    """Of z, from the information in it and in any noise levels after it.

    Each null direction is as long as a large change.
    """
    part, size, levels = iterate.part, len(iterate.z), len(information) - len(iterate.z)
    free, symmetries = np.concatenate([part.free, np.ones(levels, bool)]), scalings(iterate)
    free[gauge(iterate)] = False  # what a symmetry leaves alone has the same error with it held
    least = np.concatenate([1e-8 / iterate.typical**2, np.full(levels, 1e-20)])
    resolution = settings.ROUGH_RESOLUTION if iterate.q.any() else settings.RESOLUTION
    kept = free[: len(iterate.values)]
    found = covariance(
        information[free][:, free], least[free], resolution, lambda: _large_change(iterate)[kept]
    )
    spread = np.eye(len(free))[:size, free]  # back over the fixed entries, and without the levels
    matrix, null = spread @ found.matrix @ spread.T, np.hstack([spread @ found.null, symmetries])
    large = np.maximum(iterate.typical, np.abs(iterate.z))[:, None]
    null /= np.maximum(np.abs(null / large).max(axis=0), 1e-300)
    variance = matrix.diagonal() * inflation(iterate, tests)
    sparse = tests.correlation_lag > 1 and part.count < settings.AMPLE
    if sandwich and (tests.pattern or tests.heavy_tailed or sparse):
        variance = np.maximum(variance, _sandwich(iterate, matrix))
    variance = np.maximum(variance, (settings.LEAST_ERROR * iterate.z * part.free) ** 2)
    stretch = np.sqrt(np.where(matrix.diagonal() > 0, variance / matrix.diagonal(), 0))
    return Covariance(matrix * stretch * stretch[:, None], null)


def series(
    whole: Subproblem, iterate: Iterate, errors: Covariance | None = None, factor: float = 1
) -> list[list[Array]]:
    """For each segment of `whole`: the states, their errors if wanted, and the innovations.

    Last, over (stretch, state), the relative error that the unknowns put in the size of its swings.

    The iterate may belong to a view of `whole` that is split at gaps or thinned. `factor` is the
    inflation of its variances.
    """
    parts: list[list[tuple[Array, ...]]] = []
    segments, originals = iterate.part.segments, iter(whole.segments)
    for k, (segment, arguments) in enumerate(iterate.each()):
        if not segment.continues:
            original = next(originals)
            parts.append([])
        follows = k + 1 < len(segments) and segments[k + 1].continues
        ends = segment.times[0], segments[k + 1].times[0] if follows else np.inf
        rows = slice(*np.searchsorted(original.times, ends))
        if len(original.times[rows]) > len(segment.times):
            values = np.full_like(original.values[rows], np.nan)
            values[np.searchsorted(original.times[rows], segment.times)] = segment.values
            segment = replace(original.cut(rows), values=values)
        if errors and segments == [segment]:
            x, variance, sensitivity, out = iterate.detailed[0]
        else:
            x, variance, sensitivity, out = segment.smooth(*arguments, errors=bool(errors))
        stretch = np.zeros((1, x.shape[1]))
        if errors:
            at = iterate.part.columns[k]
            matrix = errors.matrix[at][:, at] + errors.null[at] @ errors.null[at].T
            flat = sensitivity.reshape(-1, len(at))
            variance = factor * variance + np.einsum("ij,ij->i", flat @ matrix, flat).reshape(
                x.shape
            )
            if whole.problem.model.coupling:
                swing = x - x.mean(axis=0)
                slope = np.einsum(
                    "ta,taj->aj", swing / (np.sum(swing**2, axis=0) + 1e-300), sensitivity
                )
                stretch[0] = np.sqrt(
                    np.abs(np.sum(slope @ errors.matrix[at][:, at] * slope, axis=1))
                )
        residual = np.full_like(segment.values, np.nan)
        residual[segment.rows, segment.samples.channel] = out.v
        if segment.repeated is not None and not segment.continues:
            residual[np.nonzero(~np.isnan(segment.repeated))] = 0
        parts[-1].append((x, np.sqrt(np.abs(variance)), residual, stretch))
    return [[np.concatenate(arrays) for arrays in zip(*part, strict=True)] for part in parts]
