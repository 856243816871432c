"""What an iterate leaves to gain, as the costs that other accounts of its innovations would save.

The search compares these, and error bars allow for them. The verdict sets its own levels, in
`checks.py`, and no estimate depends on those.
"""

import numpy as np
import scipy

from ..problem.families import LOG_2PI
from ..util.checks import TINY, Array
from ..util.lazy import lazy
from . import settings, shape
from .likelihood import Iterate
from .shape import Shape

FEWEST_IN_A_BAND = 4  # samples of a variable, and frequencies of a band
BY_CHANCE = 1e-4  # a rival must save more than it does this often on white, normal noise
NEGLIGIBLE = 0.01  # in deviance per sample: to save less would move no estimate
CLEAR_COLOUR = 0.03  # likewise: linearising leaves less to save
FAR_OFF = 0.2  # of the data's spread: a model that misses more may have a better optimum
RIVAL_FREEDOMS = 4, 16  # of Student's noise
OWN = 0.5  # the leverage from which one series decides a direction of the unknowns
MOST_REGRESSED = 2000  # samples of a series, which show a shape of 2% of its variance
STRETCH = 100  # they are spread over it in stretches so long


class Series:
    """One measured variable of one node, at some `places` of an iterate's samples."""

    def __init__(self, iterate: Iterate, channel: int, places: Array) -> None:
        subproblem = iterate.subproblem
        self.iterate = iterate
        self.channel = channel
        self.places = places
        v = iterate.evaluation.v[places]
        self.e = iterate.evaluation.normal_scores[places]
        self.forecast = subproblem.samples.value[places] - v
        self.spread = subproblem.spread(channel, places)
        self.unexplained = np.mean(v**2) / self.spread**2
        self.exact = self.unexplained < settings.EXACT_SHARE
        span = subproblem.span / len(subproblem.nodes) or np.inf
        self.lag = max(1, round(len(places) / span))  # the data's correlation time, in samples
        # Linearising, and the sources' estimated paths, leave a trace of their own.
        self.allowance = NEGLIGIBLE * (subproblem.linked or not iterate.exact)

    @lazy
    def over_constant(self) -> float:
        """Its squares, over those that the best constant would leave under its noise."""
        evaluation = self.iterate.evaluation
        if self.iterate.subproblem.noise.plain:
            return self.unexplained
        y = self.iterate.subproblem.samples.value[self.places]
        weight = evaluation.term("information")[self.places]
        centres = y.mean(), np.median(y), np.average(y, weights=weight)
        least = min(np.sum(evaluation.about(centre)[self.places] ** 2) for centre in centres)
        return np.sum(evaluation.term("standardised")[self.places] ** 2) / least

    @lazy
    def saved_by_colour(self) -> tuple[float, float]:
        subproblem = self.iterate.subproblem
        return _saved_by_colour(self.e, (1 + subproblem.free.sum()) / subproblem.count)

    @property
    def colour(self) -> float:
        """The deviance per sample that coloured noise would save, where that is beyond chance."""
        saved, price = self.saved_by_colour
        return saved / len(self.e) if saved > price else 0.0

    @lazy
    def _rows(self) -> Array:
        rows = np.arange(len(self.e))
        return rows[rows // STRETCH % (len(rows) // MOST_REGRESSED + 1) == 0]

    @lazy
    def _directions(self) -> tuple[Array, Array]:
        """In which the unknowns can move its rows: their leverages, and them as unit vectors."""
        slopes = self.iterate.whitened_jacobian(self.places[self._rows])
        leverage, axes = np.linalg.eigh(slopes.T @ slopes)
        kept = np.flatnonzero(leverage > settings.ROUGH_RESOLUTION)[::-1]
        return leverage[kept], (axes[:, kept] / np.sqrt(leverage[kept])).T @ slopes.T

    @property
    def spare(self) -> float:
        """The samples that the unknowns leave over."""
        return len(self.e) - self._directions[0].sum() * len(self.e) / len(self._rows)

    def _tests(self, added: Array) -> Array:
        leverage, directions = self._directions
        fitted = directions[leverage > OWN]
        free = len(self._rows) - len(fitted)
        # A filter's Jacobian holds past residuals, and beside trends would find a pattern in any
        # noise, as Dickey and Fuller showed. Leaving it out errs on the safe side.
        fitted = fitted if self.iterate.exact else fitted[:0]
        return shape.f_tests(self.e[self._rows], added, fitted, free, self.allowance)

    @lazy
    def term_tests(self) -> Array:
        return self._tests(shape.powers(self.forecast, self._rows, max(1, self.lag // 2)))

    @lazy
    def flaw_tests(self) -> list[Array]:
        """Those for what a flaw of the equations would leave."""
        times = self.iterate.subproblem.times[self.places[self._rows]]
        # Where other series decide the unknowns, this one may want other values.
        leverage, directions = self._directions
        dissent = directions[leverage <= OWN][: shape.SLOW]
        # Among so few samples, the other families would miss a break or a wave.
        scanned = shape.scanned(times, self.forecast) if len(self.e) <= STRETCH else []
        return [self.term_tests, *map(self._tests, (*shape.slow(times), dissent, *scanned))]

    @lazy
    def shape(self) -> Shape:
        return self.shape_among()

    def shape_among(self, terms: Array | None = None) -> Shape:
        """Its own families of regressors, and any `terms` over (term, sample of the iterate)."""
        if self.exact:
            return Shape()
        leverage, directions = self._directions
        absorbed = np.sqrt(leverage)[:, None] * directions
        added = [shape.lagged(self.e[self._rows], absorbed, settings.FREE_RUN * self.lag)]
        added += [] if terms is None else [terms[:, None, self.places[self._rows]]]
        return shape.strongest([*self.flaw_tests, *map(self._tests, added)])


def lagged_sums(series: Array, lags: int) -> Array:
    """sum_t series[t] * series[t + k] for k = 0 .. lags."""
    size = scipy.fft.next_fast_len(len(series) + lags, real=True)
    return scipy.fft.irfft(np.abs(scipy.fft.rfft(series, size)) ** 2, size)[: lags + 1]


def _price(unknowns: int) -> float:
    return scipy.special.chdtri(unknowns, BY_CHANCE)


def _saved_by_colour(e: Array, absorbed: float) -> tuple[float, float]:
    """By noise with a variance for each octave of frequency; and what chance would save.

    The lowest octave is wide enough not to be emptied by the share that the fit has `absorbed`.
    """
    power = scipy.fft.dct(e, norm="ortho") ** 2
    octaves = max(1, int(np.log2(min(len(e) / FEWEST_IN_A_BAND, 0.5 / absorbed))) + 1)
    edges = np.r_[0, len(e) >> np.arange(octaves - 1, -1, -1)]
    sizes = np.diff(edges)
    shares = np.add.reduceat(power, edges[:-1]) / sizes / power.mean()
    return -sizes @ np.log(shares + TINY), _price(octaves)


def _saved_by_tails(e: Array) -> float:
    """By Student's noise of the same variance, which also stands for a variance that changes."""
    squares = e**2 / np.mean(e**2)
    least = np.inf
    for freedom in RIVAL_FREEDOMS:
        constant = np.log(freedom - 2) + 2 * scipy.special.betaln(freedom / 2, 0.5)
        least = min(least, (freedom + 1) * np.log1p(squares / (freedom - 2)).mean() + constant)
    return len(e) * (1 + LOG_2PI - least)


class Innovations:
    """Of all an iterate's series. Figures are the worst one's, but for `explained`."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate
        self.count = iterate.subproblem.count
        self.all_series = [Series(iterate, *own) for own in iterate.subproblem.series]
        self.series = [s for s in self.all_series if len(s.e) >= FEWEST_IN_A_BAND and s.unexplained]
        self.exact = all(s.exact for s in self.all_series)

    @property
    def explained(self) -> float:
        """The share of the variance, for its best variable."""
        return 1 - min((s.over_constant for s in self.series), default=0)

    @property
    def colour(self) -> float:
        return max((s.colour for s in self.series), default=0.0)

    @property
    def white(self) -> bool:
        return self.exact or self.colour < NEGLIGIBLE

    @lazy
    def heavy_tailed(self) -> bool:
        least = _price(1)
        return any(_saved_by_tails(s.e) > max(least, NEGLIGIBLE * len(s.e)) for s in self.series)

    @lazy
    def lacks_terms(self) -> bool:
        return any(shape.strongest([s.term_tests]).p < BY_CHANCE for s in self.series)

    @lazy
    def missed(self) -> float:
        """By the equations alone, in spreads: what colour and process noise have to make up."""
        lasting = (-np.expm1(-s.saved_by_colour[0] / len(s.e)) * s.unexplained for s in self.series)
        return np.sqrt(max([0, *lasting]) + 2 * self.iterate.process_share)

    @property
    def astray(self) -> bool:
        return not self.exact and self.colour > CLEAR_COLOUR and self.missed > FAR_OFF

    @lazy
    def correlation_lag(self) -> float:
        """Their integrated correlation time, in samples."""
        lags = [1.0]
        for s in self.series if self.colour else ():
            sums = lagged_sums(s.e, len(s.e) // 2)
            lags.append(2 * sums[np.cumprod(sums > 0, dtype=bool)].sum() / sums[0] - 1)
        return max(lags)
