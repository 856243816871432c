"""Small argument checks, with errors that name the argument and what arrived."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

TINY = 1e-300  # which keeps a divisor or a logarithm's argument from zero
Array = NDArray[Any]


def listing(names: Iterable[Any]) -> str:
    """Names as a message shows them; a long list is cut."""
    shown = [repr(name) for name in names]
    more = f" and {len(shown) - 12} more" if len(shown) > 12 else ""
    return ", ".join(shown[:12]) + more or "none"


def nodes(labels: Sequence[Any]) -> str:
    return f"node{'s' * (len(labels) > 1)} {listing(labels)}"


def numbers(value: Any, what: str) -> Array:
    """`value` as an array of finite floats."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{what} must be numeric, not {value!r:.80}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite, but holds {array[~np.isfinite(array)].flat[0]}.")
    return array.astype(float)


def number(value: Any, what: str, least: float = -np.inf) -> float:
    """`value` as one finite float, no smaller than `least`."""
    array = numbers(value, what)
    if array.ndim:
        raise TypeError(f"{what} must be one number, not {value!r:.80}.")
    if array < least:
        raise ValueError(f"{what} must be at least {least:g}, not {value!r}.")
    return float(array)


def count(value: Any, what: str, least: int = 0) -> int:
    """`value` as a whole number, no smaller than `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{what} must be a whole number, not {value!r:.80}.")
    return int(number(value, what, least))


def mapping(value: Any, what: str, allowed: Collection[str] | None = None) -> dict[str, Any]:
    """`value` as a dict by name (None is empty), whose keys are all among `allowed`."""
    if value is None:
        return {}
    if not hasattr(value, "items"):
        raise TypeError(f"`{what}` must be a dict by name, not {type(value).__name__}.")
    result = dict(value.items())
    if allowed is not None:
        subset(result, what, allowed)
    return result


def subset(names: Iterable[str] | str, what: str, allowed: Collection[str]) -> tuple[str, ...]:
    """`names` as a tuple, all among `allowed`."""
    names = (names,) if isinstance(names, str) else tuple(names)
    if unknown := [name for name in names if name not in allowed]:
        raise ValueError(f"`{what}` names {listing(unknown)}, but it takes {listing(allowed)}.")
    return names


def levels(value: Any, what: str, names: Sequence[str], unnamed: float) -> Array:
    """A noise level for each name, from None, one number or a dict; `unnamed` fills the rest."""
    if value is not None and not isinstance(value, Mapping):
        return np.full(len(names), number(value, f"`{what}`", least=0))
    given = mapping(value, what, names)
    numbers = {n: number(given[n], f"`{what}` of {n!r}", least=0) for n in names if n in given}
    return np.array([numbers.get(n, unnamed) for n in names])


def increasing_times(value: Any, what: str = "`times`") -> Array:
    """`value` as a vector of floats that never falls; replicates repeat a time."""
    if np.asarray(value).dtype.kind in "mM":
        raise TypeError(
            f"{what} holds dates or durations, whose unit the equations cannot know. Give elapsed "
            "time as numbers, such as (time - time[0]) / np.timedelta64(1, 's')."
        )
    times = numbers(value, what)
    if times.ndim != 1 or not times.size:
        raise ValueError(f"{what} must be a non-empty vector, not of shape {times.shape}.")
    if (stuck := np.flatnonzero(np.diff(times) < 0)).size:
        k = stuck[0]
        raise ValueError(
            f"{what} must increase strictly, apart from replicates, but {times[k]:.12g} is "
            f"followed by {times[k + 1]:.12g} at position {k + 1}. Sort the rows, or pass separate "
            "runs as a list."
        )
    return times
