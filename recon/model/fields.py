"""The arguments of a Model, each checked and made plain."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..util import checks
from .priors import Prior, read_prior

_FAMILIES = "normal", "student", "lognormal", "poisson", "negative_binomial"


def numbers(values: Any, what: str) -> dict[str, float]:
    items = checks.mapping(values, what).items()
    return {name: checks.number(value, f"{name!r} in `{what}`") for name, value in items}


def inputs(given: Any) -> dict[str, str]:
    names = [given] if isinstance(given, str) else given or ()
    kinds = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, "linear")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in ("linear", "hold", "impulse"):
            raise ValueError(
                f"The input {name!r} must be 'linear' or 'hold', or 'impulse' for doses; "
                f"not {kind!r:.80}."
            )
    return kinds


def initial(given: dict[str, Any]) -> dict[str, Any]:
    for name, value in given.items():
        if np.ndim(value):
            raise TypeError(
                f"{name!r} in `initial` must be one number or text. For a value by run, name a "
                f"constant, as in initial={{{name!r}: '{name}0'}}, and set it with "
                f"run.assign({name}0=...)."
            )
    return {k: v if isinstance(v, str) else numbers({k: v}, "initial")[k] for k, v in given.items()}


def noise(given: Any, names: list[str], angles: tuple[str, ...]) -> dict[str, str]:
    kinds = (
        dict.fromkeys(names, given)
        if isinstance(given, str)
        else checks.mapping(given, "noise", names)
    )
    for name, kind in kinds.items():
        allowed = _FAMILIES[:2] if name in angles else _FAMILIES
        if not isinstance(kind, str) or kind not in allowed:
            raise ValueError(
                f"The `noise` of {name!r} must be one of {checks.listing(allowed)}, "
                f"not {kind!r:.80}."
            )
    return kinds


def priors(given: Any, guesses: Mapping[str, float]) -> dict[str, Prior]:
    found = {k: read_prior(v, k) for k, v in checks.mapping(given, "priors", guesses).items()}
    for name, prior in found.items():
        if prior.terms(guesses[name])[0] == math.inf:
            raise ValueError(f"The guess {name} = {guesses[name]:g} is impossible under its prior.")
    return found


def bounds(given: Any, guesses: Mapping[str, float], network: bool) -> dict[str, Any]:
    result = {}
    for name, pair in checks.mapping(given, "bounds", [*guesses] + ["coupling"] * network).items():
        try:
            low, high = pair
            low = -math.inf if low is None else float(low)
            high = math.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise TypeError(f"The bounds of {name!r} must be (low, high), not {pair!r}.") from None
        if not low < high:
            raise ValueError(f"The bounds of {name!r} must have low < high, not {pair!r}.")
        if name in guesses and not low <= guesses[name] <= high:
            raise ValueError(
                f"The guess {name} = {guesses[name]:g} is outside its bounds {pair!r}."
            )
        result[name] = (low, high)
    return result
