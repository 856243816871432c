"""The arguments of a Model, each checked and made plain."""

import math
import re
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from ..util import checks
from .parsing import NAME
from .priors import Prior, read_prior

MOST_LAYERS = 64
_FAMILIES = "normal", "student", "lognormal", "poisson", "negative_binomial"
_PRIME = "['’′]"
_FIRST = re.compile(rf"(\w+){_PRIME}|d\(?(\w+)\)?/dt|d/dt\(?(\w+)\)?")
_SECOND = re.compile(rf'(\w+)(?:{_PRIME}{{2}}|["″])|d(?:\^|\*\*)?[2²](\w+)/dt(?:\^|\*\*)?[2²]')

Constant = float | tuple[float, ...]  # for all nodes, or by node


def by_state(given: Any, what: str) -> dict[str, Any]:
    """A dict whose keys may be spelt as derivatives, by the names of their states."""
    entries, found = checks.mapping(given, what), {}
    for key, value in entries.items():
        spelt = str(key).replace(" ", "")
        if second := _SECOND.fullmatch(spelt):
            _refuse_second_order(key, second[1] or second[2], entries)
        first = _FIRST.fullmatch(spelt)
        name = first[1] or first[2] or first[3] if first else key
        if name in found:
            raise ValueError(f"`{what}` has two entries for {name!r}; give one.")
        found[name] = value
    return found


def _refuse_second_order(key: str, x: str, entries: Mapping[str, Any]) -> None:
    taken = NAME.findall(" ".join(map(str, [*entries, *entries.values()])))
    v = "v" if "v" not in taken else f"{x}_rate"
    text = re.sub(rf"\b{x}{_PRIME}|\bd{x} */ *dt\b", v, str(entries[key]))
    raise ValueError(
        f"{key!r} is a second derivative. Write it as two first-order equations: "
        f"{ {x: v, v: text}!r}."
    )


def numbers(values: Any, what: str) -> dict[str, float]:
    items = checks.mapping(values, what).items()
    return {name: checks.number(value, f"{name!r} in `{what}`") for name, value in items}


def constants(values: Any, networked: bool) -> dict[str, Constant]:
    found: dict[str, Constant] = {}
    for name, value in checks.mapping(values, "constants").items():
        what = f"{name!r} in `constants`"
        if isinstance(value, str):
            raise TypeError(f"{what} must be numeric, not {value!r:.80}. Text belongs in `define`.")
        if not (networked and np.ndim(value)):
            found[name] = checks.number(value, what)
        elif hasattr(value, "keys") or hasattr(value, "coords"):
            raise TypeError(
                f"{what} has labels, but a model knows its nodes only by position. Give a list, or "
                "put it in the data as a variable over `node`."
            )
        elif (array := checks.numbers(value, what)).ndim != 1 or not array.size:
            raise ValueError(f"{what} needs one number, or one for each node, not {array.shape}.")
        else:
            found[name] = tuple(array.tolist())
    return found


def guesses(given: Any, limits: Any) -> dict[str, float]:
    """None takes the bounds' middle on a logarithmic scale, or else a size near 1."""
    given = checks.mapping(given, "parameters")
    open_ = [name for name, value in given.items() if value is None]
    limits = {k: v for k, v in checks.mapping(limits, "bounds").items() if k in open_}
    if unbounded := [name for name in open_ if name not in limits]:
        raise TypeError(f"Give {unbounded[0]!r} a guess that is a number, or `bounds` instead.")
    for name, (low, high) in bounds(limits, {}, False, open_).items():
        sign, inside = (1, (low, high)) if high > 0 else (-1, (-high, -low))
        if inside[0] > 0 and inside[1] < math.inf:
            given[name] = sign * math.sqrt(inside[0]) * math.sqrt(inside[1])
        else:
            given[name] = sign * min(max(1, 2 * inside[0]), inside[1] / 2)
    return numbers(given, "parameters")


def inputs(given: Any) -> dict[str, str]:
    names = [given] if isinstance(given, str) else given or ()
    kinds = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, "linear")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in ("linear", "cubic", "hold", "impulse"):
            raise ValueError(
                f"The input {name!r} must be 'linear' or 'hold', 'cubic' if it is smooth, or "
                f"'impulse' for doses; not {kind!r:.80}."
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


def coupling(given: Any, states: Mapping[str, str]) -> dict[str, Any]:
    """By state: a term, or the terms by layer."""
    terms = checks.mapping(by_state(given, "coupling"), "coupling", states)
    if not any(isinstance(term, Mapping) for term in terms.values()):
        return terms
    for state, layers in terms.items():
        if not (isinstance(layers, Mapping) and layers and all(isinstance(k, str) for k in layers)):
            raise TypeError(
                f"With layers, the `coupling` of each state is a dict from their names to terms, "
                f"as in {{{state!r}: {{'first': '{state}_j'}}}}; not {layers!r:.80}."
            )
    if (count := len({name for layers in terms.values() for name in layers})) > MOST_LAYERS:
        raise ValueError(f"`coupling` has {count:,} layers; the limit is {MOST_LAYERS}.")
    return {state: MappingProxyType(dict(layers)) for state, layers in terms.items()}


def steady(given: Any, states: list[str], known: list[str], network: bool) -> dict[str, Any]:
    """With a value for every state, so that it is empty only if there is no steady state."""
    if given is None or given is False or (isinstance(given, Mapping) and not given):
        return {}
    if network:
        raise ValueError("`steady` is for single systems, but the model has `coupling`.")
    given = checks.mapping({} if given is True else given, "steady", [*states, *known])
    for name, value in given.items():
        if not isinstance(value, str):
            given[name] = numbers({name: value}, "steady")[name]
        elif name in known and value not in known:
            raise ValueError(
                f"{name!r} in `steady` must be a number, or the name of a constant or an input; "
                f"not {value!r:.80}."
            )
    return dict.fromkeys(states, 1.0) | given


def noise(given: Any, names: list[str], angles: tuple[str, ...]) -> dict[str, str]:
    kinds = dict.fromkeys(names, given) if isinstance(given, str) else given
    kinds = checks.mapping(kinds, "noise", names)
    for name, kind in kinds.items():
        allowed = _FAMILIES[:2] if name in angles else _FAMILIES
        if not isinstance(kind, str) or kind not in allowed:
            raise ValueError(
                f"The `noise` of {name!r} must be one of {checks.listing(allowed)}, "
                f"not {kind!r:.80}."
            )
    return kinds


def censored(given: Any, names: list[str], taken: list[str]) -> dict[str, tuple]:
    """The `taken` names cannot be those of data columns."""
    found = {}
    for name, pair in checks.mapping(given, "censored", names).items():
        what = f"{name!r} in `censored`"
        if np.shape(np.array(pair, object)) != (2,) or any(map(np.ndim, pair)):
            raise TypeError(f"{what} must be (low, high), such as (0.1, None); not {pair!r:.80}.")
        if clash := [end for end in pair if isinstance(end, str) and end in taken]:
            raise ValueError(f"{what} takes numbers or data columns, and {clash[0]!r} is neither.")
        ends = [None if end in (-math.inf, math.inf) else end for end in pair]
        low, high = (e if e is None or isinstance(e, str) else checks.number(e, what) for e in ends)
        if isinstance(low, float) and isinstance(high, float) and not low < high:
            raise ValueError(f"{what} must have low < high, not {pair!r}.")
        found[name] = low, high
    return found


def priors(given: Any, guesses: Mapping[str, float]) -> dict[str, Prior]:
    found = {k: read_prior(v, k) for k, v in checks.mapping(given, "priors", guesses).items()}
    for name, prior in found.items():
        if prior.terms(guesses[name])[0] == math.inf:
            raise ValueError(f"The guess {name} = {guesses[name]:g} is impossible under its prior.")
    return found


def bounds(
    given: Any, guesses: Mapping[str, float], network: bool, more: Iterable[str] = ()
) -> dict[str, Any]:
    result, names = {}, [*guesses, *more, *(["coupling"] if network else [])]
    for name, pair in checks.mapping(given, "bounds", names).items():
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
