"""A maximum of the likelihood, and the error bars that follow from it.

What the samples contribute is widened by the residuals' size, if that exceeds the given noise. From
200 samples on, innovations that are clearly correlated or uneven widen it too, by their correlation
time or a sandwich estimate, whichever is larger. No error bar is below 1e-6 of its value, which is
what the integration warrants; an instant's value counts from the first sample of any run.
"""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ..problem.sizes import natural_sizes
from ..problem.unknowns import PARAMETER
from ..util.checks import TINY, Array
from ..util.lazy import lazy
from . import arrow, settings
from .covariance import Covariance, correlations, covariance
from .innovations import Innovations
from .likelihood import Iterate
from .selection import Selected
from .symmetry import gauge, scalings

LEAST_INFORMATION = 1e-8, 1e-20  # in a large change of z, and in a noise variance's logarithm
UNDERSTATED = 0.01  # the chi-square level at which the squares replace the given noise
SMOOTHED_FREQUENCIES = 21  # over which the innovations' spectrum is averaged


class Block(NamedTuple):
    """What the fit of some nodes says of their coefficients."""

    rows: Array  # of the problem's table, sorted, so that the parameters come first
    values: Array
    variance: Array
    correlation: Array  # of the parameters
    scale: Array  # a large change in each: an error beyond it leaves the value open


@dataclass(eq=False)
class Optimum:
    """The iterate holds the point, its engine and its samples."""

    iterate: Iterate
    information: arrow.Matrix  # in z, and then in the logarithms of any noise variances
    resting: bool = True  # whether the optimiser came to rest
    robust: bool = True  # whether the errors may be the sandwich's, which is dear in many unknowns

    @classmethod
    def at(cls, iterate: Iterate, robust: bool = True) -> "Optimum":
        """With the information at fixed gains and noise."""
        return cls(iterate, iterate.normal[0], robust=robust)

    @lazy
    def at_fixed_noise(self) -> "Optimum":
        """With the errors that the cost shows when the noise is held."""
        size = len(self.iterate.z)
        other = Optimum(self.iterate, self.information[:size, :size], robust=False)
        other.innovations = self.innovations
        return other

    @property
    def interior(self) -> "Optimum":
        """With the coefficients held that the data presses against a bound."""
        pressed = self.iterate.pressed[: len(self.iterate.values)]
        if not pressed.any():
            return self
        held = copy(self.iterate)
        held.subproblem = held.subproblem.hold(held.subproblem.rows[pressed])
        return Optimum(held, self.information, robust=False)

    @lazy
    def innovations(self) -> Innovations:
        return Innovations(self.iterate)

    @lazy
    def scale(self) -> Array:
        """A large change in each entry of z, by the data and the equations alone."""
        iterate = self.iterate
        subproblem = iterate.subproblem
        natural = np.fmax(np.abs(iterate.values), natural_sizes(subproblem, iterate.values, True))
        sized = np.isin(subproblem.coefficients.name, subproblem.problem.model._sized)
        return iterate.over_z(np.where(sized, natural, iterate.reach))

    @lazy
    def curvature(self) -> Covariance:
        """The inverse of the information, in z. Each null direction is a large change long."""
        iterate = self.iterate
        size = len(iterate.z)
        more = self.information.shape[0] - size
        free = np.concatenate([iterate.subproblem.free, np.ones(more, bool)])
        free[gauge(iterate)] = False  # what a symmetry leaves alone has the same error with it held
        least = np.r_[LEAST_INFORMATION[0] / self.scale**2, [LEAST_INFORMATION[1]] * more]
        resolution = settings.ROUGH_RESOLUTION if iterate.noisy else settings.RESOLUTION
        count = len(iterate.values)
        large = self.scale[:count][free[:count]]
        information = self.information[free][:, free]
        found = covariance(information, least[free], resolution, large)
        places = np.flatnonzero(free[:size])  # back over the fixed entries, without the noise
        null = np.hstack([arrow.spread(places, size, found.null[: len(places)]), scalings(iterate)])
        sizes = np.maximum(self.scale, np.abs(iterate.z))[:, None]
        null /= np.maximum(np.abs(null / sizes).max(axis=0), TINY)
        return Covariance(arrow.embedded(found.matrix, places, size), null)

    @property
    def ample(self) -> bool:
        return self.iterate.subproblem.count >= settings.AMPLE

    @lazy
    def _freedom(self) -> tuple[int, int]:
        """The samples that the unknowns leave over, and the noise levels that those must fix."""
        subproblem = self.iterate.subproblem
        spare = max(subproblem.count + len(subproblem.priors) - subproblem.free.sum(), 1)
        levels = self.iterate.free_variances[:, subproblem.n :].sum()
        return spare, levels or int(not subproblem.noise_is_given.all())

    def student(self, level: float) -> float:
        """The quantile of an interval at this level, over what it would be with the noise known."""
        spare, estimated = self._freedom
        quantile = scipy.special.stdtrit(max(spare / estimated, 1), 0.5 + level / 2)
        return quantile / scipy.special.ndtri(0.5 + level / 2) if estimated else 1.0

    @lazy
    def inflation(self) -> float:
        """Of all variances, for the innovations' size and correlation."""
        spare, estimated = self._freedom
        squares = self.iterate.squares
        as_given = not estimated and scipy.special.chdtrc(spare, squares) > UNDERSTATED
        factor = 1.0 if as_given else max(squares / spare, 1.0)
        return factor * (self.innovations.correlation_lag if self.ample else 1)

    @lazy
    def widening(self) -> Array:
        """By entry of z: the factor on the curvature's variance."""
        iterate = self.iterate
        seen = self.innovations
        plain = self.curvature.matrix.diagonal()
        subproblem = iterate.subproblem
        # What the user's priors fix owes nothing to the samples, and is not widened with them.
        given = np.isin(subproblem.unknowns.name, [*subproblem.problem.model.priors])
        by_priors = np.zeros(len(plain))
        for j in (j for j in subproblem.priors if given[j]):
            precision = subproblem.priors[j].terms(iterate.z[j], 0.0)[2]
            by_priors += precision * self.curvature.matrix[j] ** 2
        variance = (plain - by_priors) * self.inflation + by_priors
        if self.robust and self.ample and (seen.colour or seen.heavy_tailed):
            variance = np.maximum(variance, _sandwich(iterate, self.curvature.matrix))
        variance = np.maximum(variance, (settings.LEAST_ERROR * iterate.z) ** 2)
        return np.where(plain > 0, variance / plain, 0)

    @lazy
    def errors(self) -> Covariance:
        """Of z."""
        stretch = np.sqrt(self.widening)
        return self.curvature._replace(matrix=arrow.scaled(self.curvature.matrix, stretch))

    @property
    def stderr(self) -> Array:
        """Of the coefficients."""
        return np.sqrt(self.errors.variance[: len(self.iterate.values)])

    def block(self, selected: Selected | None = None, factor: Array | float = 1.0) -> Block:
        """As it stands, or after a choice among its links; with each error times its `factor`."""
        subproblem = self.iterate.subproblem
        table = subproblem.coefficients
        count = len(table)
        found = selected or Selected(self.iterate.z, self.curvature.variance, self.curvature.matrix)
        variance = found.variance[:count] * self.widening[:count] * factor**2
        variance[self.curvature.flat[:count]] = np.inf
        parameters = np.flatnonzero(table.kind == PARAMETER)
        correlation = correlations(arrow.among(found.matrix, parameters)[None])[0]
        values = np.clip(found.values[:count], *table.bounds.T)
        return Block(subproblem.rows, values, variance, correlation, self.scale[:count])


def _sandwich(iterate: Iterate, matrix: arrow.Matrix) -> Array:
    """Each variance in z, from the innovations' own spectrum or their own sizes."""
    evaluation = iterate.evaluation
    coloured, uneven = np.zeros((2, len(iterate.z)))
    channels = evaluation.split(iterate.subproblem.samples.channel)
    for block, at, channel in zip(evaluation.blocks, evaluation.columns, channels, strict=True):
        for c in np.unique(channel):
            mine = channel == c
            weight = np.sqrt(block.terms.information[mine])
            e = block.terms.working[mine] * weight
            influence = block.jacobian[mine] * weight[:, None] @ matrix[at]
            power = np.abs(scipy.fft.fft(e)) ** 2 / len(e) ** 2
            width = min(SMOOTHED_FREQUENCIES, len(e))
            power = scipy.ndimage.uniform_filter1d(power, width, mode="wrap")
            coloured += power @ np.abs(scipy.fft.fft(influence, axis=0)) ** 2
            uneven += e**2 @ influence**2
    return np.maximum(coloured, uneven)
