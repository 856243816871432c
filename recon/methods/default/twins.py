"""Other solutions that fit as well: by exchanges among the unknowns, and what the search met."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, islice

import numpy as np

from ...inference import arrow
from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.objectives import SPARE_STEPS, STIFFER, descend, least_squares, step_limit
from ...inference.optimiser import CLOSE, ONE_STEP, Quadratic, Stop, minimise, promised
from ...inference.settings import AMPLE
from ...inference.symmetry import reflections
from ...kernels import native
from ...model.codegen import address, slope, with_jacobian
from ...model.compiled import Compiled
from ...model.timing import TIME
from ...problem import views
from ...util.checks import Array
from .maximise import alternate, multiple_shooting
from .similarity import similar

MOST_SWAPS = 60
DISTINCT = 4  # standard errors
BETTER = 0.1  # in deviance: more than an optimiser leaves between true twins
AS_WELL = 4  # in deviance: the 95% level of one unknown
MOVABLE = 0.5  # of the squares: a loss from which all unknowns may move
RECOVERABLE = 0.7  # the share of its loss that the other unknowns must promise to win back
FILTERED = 0.1  # in deviance per sample: the error of a filter that linearises about noisy states
MOST_FILTERED = 2000  # the samples up to which that error grows
RETRIAL = 2  # heads of the data
LEAP = 20  # large changes in one step: a first state may have to grow as much as a rate shrank
TWIN_REFIT = Stop(15, deviance=0.01)
Exchange = tuple[Iterate, Array]  # with the gradients of what is held while the rest follows


@lru_cache
def _decay_rates(code: Compiled) -> tuple[int, int]:
    """How many states relax at a rate of their own, and the address of rows [rate, gradient].

    Rates that are single parameters need none, as all pairs of those are exchanged anyway.
    """
    n = len(code.f)
    fixed = {s for s in code.slots.values() if s.name.startswith("p[")}
    distinct = dict.fromkeys(-slope(f, x) for f, x in zip(code.f, code.own, strict=False))
    rates = [r for r in distinct if r.has(*code.own[n:]) and r.free_symbols <= fixed - {TIME}]
    if len(rates) < 2 or all(r.is_Symbol for r in rates) or all((-r).is_Symbol for r in rates):
        return 0, 0
    return len(rates), address("t: real, x, p, u, out", with_jacobian(rates, code.own))


def _exchanged_rates(iterate: Iterate) -> Iterator[Exchange]:
    """The stages of a cascade can often trade their time scales, as absorption and elimination."""
    subproblem = iterate.subproblem
    code = subproblem.problem.model._compiled
    count, function = _decay_rates(code)
    at = subproblem.columns[0][subproblem.n :]

    def rates(z: Array) -> tuple[Array, Array]:
        rows = np.zeros((count, 1 + len(code.own)))
        p = np.r_[z[at], subproblem.segments[0].constants]
        native.evaluate(function, 0, p, p, p, rows)
        return rows[:, 0], rows[:, 1 + subproblem.n :] / rows[:, :1]

    for i, j in combinations(range(count), 2):
        z = iterate.z.copy()
        wanted = rates(iterate.z)[0][[j, i]]
        for _ in range(4):  # Newton's method in logarithms, which is exact for products
            now, gradient = (array[[i, j]] for array in rates(z))
            if not np.isfinite((gap := np.log(wanted / now)) @ gradient).all():
                break
            z[at] *= np.exp(np.linalg.lstsq(gradient * z[at], gap)[0])
        else:
            yield iterate.moved(z=z), arrow.spread(at, len(z), gradient.T).T


def _exchanges(iterate: Iterate) -> Iterator[Exchange]:
    subproblem = iterate.subproblem
    if not subproblem.problem.model.coupling and not subproblem.measured[: subproblem.n].all():
        yield from _exchanged_rates(iterate)
    # Only those of one run can trade places. Among many runs, the first stands for all.
    runs = subproblem.places[: 1 if subproblem.problem.runs_apart else None].tolist()
    for pair in sorted({pair for own in runs for pair in combinations(sorted(set(own)), 2)}):
        at = np.array(pair)
        z = iterate.z.copy()
        z[at] = z[at[::-1]]
        yield iterate.moved(z=z), arrow.spread(at, len(z), np.eye(2)).T


def _constrained(iterate: Iterate, held: Array) -> Quadratic:
    """Under the linear constraints that a step is orthogonal to each row of `held`."""
    model = least_squares(iterate)
    rows = held / np.linalg.norm(held * model.unit, axis=1)[:, None]
    stiffness = 1e4 * (model.information.diagonal() * model.unit**2).max()
    information = arrow.plus_square(model.information, rows, stiffness)
    return model._replace(information=information, radii=(LEAP, LEAP))


def _followed(base: Iterate, start: Iterate, held: Array) -> Iterate | None:
    """The optimum that an exchange leads to, unless a step shows that it leads to none."""
    trial = start.moved(guess=start.values).tuned(affordable=step_limit(base))
    if trial.failure(step_limit(base)):
        return None
    for _ in range(10):
        if (loss := trial.cost - base.cost) < MOVABLE * base.squares + AS_WELL:
            break
        if promised(_constrained(trial, held)) < RECOVERABLE * loss:
            return None
        trial = minimise(lambda it: _constrained(it, held), trial, ONE_STEP).iterate
    else:
        return None
    trial = descend(trial, TWIN_REFIT)
    allowed = 2 * AS_WELL + FILTERED * trial.noisy * trial.subproblem.count
    return trial if trial.cost < base.cost + allowed else None


def _matched(start: Iterate, held: Array) -> Iterate:
    """With rates that suit the data's slopes, for a free run that is too far off to guide."""
    nudged = start.moved(guess=start.values).nudged(STRONG_NUDGING)
    nudged = nudged.tuned(step_limit=STIFFER * SPARE_STEPS)
    values = minimise(lambda it: _constrained(it, held), nudged, Stop(3, share=0.1)).iterate.values
    return start.moved(z=np.r_[values, start.z[len(values) :]])


def is_distinct(values: Array, known: list[Array], stderr: Array) -> bool:
    return all((np.abs(values - other) > DISTINCT * stderr).any() for other in known)


def slack(iterate: Iterate, inflation: float) -> float:
    """The difference in cost that decides nothing."""
    subproblem = iterate.subproblem
    inexact = iterate.noisy and subproblem.count >= AMPLE and not subproblem.noise.stochastic
    return AS_WELL * inflation + FILTERED * inexact * min(subproblem.count, MOST_FILTERED)


def rivals(
    iterate: Iterate, head: Iterate | None, met: list[Iterate], stderr: Array, slack: float
) -> list[Iterate]:
    """Distinct optima that fit as well or better. Exchanges are tried on any `head` of the data."""
    low, high = iterate.subproblem.unknowns.bounds.T
    tried = list[Array]()
    known = [signs[: len(stderr)] * iterate.values for signs in reflections(iterate)]
    others = [*(similar(iterate) if head else ()), *met]
    starts = [(other, None) for other in others if len(other.z) == len(iterate.z)]
    swaps = islice(_exchanges(head), MOST_SWAPS) if head else ()
    base = head or iterate
    worst = iterate.cost + slack

    def rival(candidate: tuple[Iterate, Array | None]) -> Iterate | None:
        start, held = candidate
        if any((start.z < low) | (start.z > high)) or not is_distinct(start.values, known, stderr):
            return None
        other = start if held is None else _followed(base, start, held)
        if not other and held is not None and not base.noisy:
            other = _followed(base, _matched(start, held), held)
        # Met on a part of the data, the same optimum lies further off, as its errors are larger.
        larger = np.sqrt(iterate.subproblem.count / start.subproblem.count) if held is None else 1
        if not other or not is_distinct(other.values, known + tried, larger * stderr):
            return None
        tried.append(other.values)
        other = _fitted_like(iterate, other)
        if not (other and other.cost < worst and is_distinct(other.values, known, stderr)):
            return None
        known.extend(signs[: len(stderr)] * other.values for signs in reflections(other))
        return other

    found = []
    queue = [*starts, *swaps]
    for twin in filter(None, iterate.subproblem.fallbacks.survivors(rival, queue)):
        found.append(twin)
        if head is iterate:  # its twins are twins too, and on so few samples cheap to find
            queue += islice(_exchanges(twin), max(0, MOST_SWAPS - len(queue)))
    return found


def _fitted_like(iterate: Iterate, start: Iterate) -> Iterate | None:
    """To the same data, and with process noise or without as the iterate is."""
    if start.subproblem is iterate.subproblem and abs(start.cost - iterate.cost) < AS_WELL:
        return start  # an exact twin, which a refit could only blur
    subproblem = views.trial(iterate.subproblem, RETRIAL)
    if subproblem is not iterate.subproblem and not iterate.paths:
        base = iterate.moved(subproblem=subproblem)  # most fail here, at a small part of the cost
        if not (other := _fitted_like(base, start)) or other.cost > base.cost + slack(base, 1):
            return None
    same = start.moved(subproblem=iterate.subproblem)
    if iterate.paths:
        return multiple_shooting(descend(same, CLOSE).with_noise(r=iterate.r))
    if iterate.noisy:
        return descend(alternate(same), TWIN_REFIT) if start.noisy else None
    return descend(iterate.moved(z=start.z, guess=start.values), TWIN_REFIT)


def with_signs_of_guesses(iterate: Iterate) -> Iterate:
    """Of its mirror images, the one that contradicts the fewest."""
    count = len(iterate.values)
    images = reflections(iterate)
    agreement = images[:, :count] @ np.sign(iterate.values * iterate.subproblem.coefficients.guess)
    if (signs := images[np.argmax(agreement)]).min() > 0:
        return iterate
    guess = None if iterate.guess is None else signs[:count] * iterate.guess
    mirrored = iterate.moved(z=signs * iterate.z, guess=guess)
    if paths := iterate.paths:
        return mirrored.tuned(paths=[iterate.subproblem.starts(signs)[0] * x for x in paths])
    return mirrored
