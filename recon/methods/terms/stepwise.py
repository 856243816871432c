"""Terms are dropped, added and exchanged for as long as the likelihood speaks for it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...util.checks import Array
from .choice import Choice

FALSE_TERM_CHANCE = 0.003  # that any candidate which is not there passes for a term
TRIED = 3  # of the best terms to add, since linear algebra ranks them only roughly
MOST_EXCHANGES, HOPEFUL = 12, 5  # tried at a time; the foreseen loss of each, in prices
AT_ONCE = 4  # terms dropped between two fits


def price(choice: Choice) -> float:
    """The cost that a term must save."""
    return choice.price(FALSE_TERM_CHANCE / len(choice.kept))


def toggled(kept: Array, *terms: Any) -> Array:
    return kept ^ np.isin(np.arange(len(kept)), terms)


def weakest_first(worth: Array, kept: Array) -> list[int]:
    """Of those that others can make up for entirely, the last in the library go first."""
    return sorted(np.flatnonzero(kept).tolist(), key=lambda k: (np.round(worth[k], 2), -k))


def _smaller_sets(choice: Choice, needed: set[int]) -> Iterator[Array]:
    """Without several weak terms, and then without each."""
    kept, most = choice.kept, price(choice)
    for _ in range(AT_ONCE):
        worth = choice.worth(kept)
        slight = (k for k in weakest_first(worth, kept) if worth[k] < most / AT_ONCE)
        weak = [k for k in slight if k not in needed]
        kept = toggled(kept, *weak[:1])
    if (kept != choice.kept).sum() > 1:
        yield kept
    for k in weakest_first(worth := choice.worth(), choice.kept):
        if worth[k] < most and k not in needed:
            needed.add(k)  # unless it goes now
            yield toggled(choice.kept, k)


def backward(choice: Choice, needed: set[int] | None = None) -> Choice:
    needed = set(needed or ())
    while True:
        for kept in _smaller_sets(choice, needed):
            other = choice.changed(kept, most := price(choice))
            if other and other.cost < choice.cost + most:
                choice = other
                break
        else:
            return choice


def is_better(new: Choice, old: Choice, lead: float = 1 / HOPEFUL) -> bool:
    """By so many prices, once each has paid for its terms."""
    most = min(price(new), price(old))
    return new.cost + most * new.kept.sum() < old.cost + most * old.kept.sum() - most * lead


def added(choice: Choice) -> Choice | None:
    """With the best new term, and without those that it makes needless."""
    worth, most = np.where(choice.kept, 0, choice.worth()), price(choice)
    best = [k for k in np.argsort(-worth)[:TRIED] if worth[k] > most]
    trials = [choice.changed(toggled(choice.kept, k), -worth[k] / HOPEFUL) for k in best]
    other = min(filter(None, trials), key=lambda trial: trial.cost, default=None)
    return backward(other) if other and is_better(other, choice) else None


def exchanges(choice: Choice, loss: float) -> Iterator[Choice]:
    """Sets with one term in place of another, of those foreseen to cost under `loss` more."""
    hopes = []
    for k in np.flatnonzero(choice.kept):
        worth = choice.worth(toggled(choice.kept, k))
        hopes += [(worth[k] - worth[j], k, j) for j in np.flatnonzero(~choice.kept)]
    for foreseen, k, j in sorted(hopes)[:MOST_EXCHANGES]:
        other = foreseen < HOPEFUL * loss and choice.changed(toggled(choice.kept, k, j), loss)
        if other:
            yield other


def settled(choice: Choice) -> tuple[Choice, list[Choice]]:
    """Where no step improves it; and the other sets that fit as well with no more terms."""
    choice, seen = backward(choice), set()
    while True:
        seen.add(choice.kept.tobytes())
        better, rivals, most = added(choice), [], price(choice)
        for other in () if better else exchanges(choice, most):
            if other.cost < choice.cost + most:
                if is_better(other := backward(other), choice):
                    better = other
                    break
                rivals.append(other)
        if better is None or better.kept.tobytes() in seen:
            return choice, rivals
        choice = better
