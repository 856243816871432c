"""Candidate terms for a model's equations, and the models that hold some of them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement, count
from math import comb
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..kernels import native
from ..util import checks
from ..util.checks import Array
from . import fields
from .codegen import address_of_values, slope
from .model import Model
from .parsing import NAME, parse

MOST_TERMS = 150  # each is a column of every pass, and the search makes a pass or more for each
FEW_SUMS = 2
REPEATED = 1e-9  # of a term: what is left of it beside the others


class Term(NamedTuple):
    equation: str
    text: str
    listed: bool = True  # or it follows from a degree

    def __str__(self) -> str:
        return f"{self.text} in {self.equation}'"


def _monomials(states: Sequence[str], degree: int) -> Iterator[str]:
    for order in range(degree + 1):
        for factors in combinations_with_replacement(states, order):
            yield "*".join(k if n == 1 else f"{k}^{n}" for k, n in Counter(factors).items()) or "1"


def offered(model: Model, terms: Any) -> list[Term]:
    """From a degree or a list of texts by equation."""
    given, sizes = checks.mapping(fields.by_state(terms, "terms"), "terms", model.states), []
    for state, entry in given.items():
        if isinstance(entry, Integral) and not isinstance(entry, bool) and int(entry) >= 0:
            sizes.append(comb(len(model.states) + min(int(entry), MOST_TERMS), len(model.states)))
        elif isinstance(entry, list | tuple) and all(isinstance(text, str) for text in entry):
            sizes.append(len(entry))
        else:
            raise TypeError(
                f"The `terms` of {state!r} must be a degree, such as 3, or a list of texts, such "
                f"as ['1', 'sin({state})']; not {entry!r:.80}."
            )
    if not sum(sizes):
        raise ValueError(f"`terms` is empty; give some, as in terms={{{model.states[-1]!r}: 3}}.")
    if sum(sizes) > MOST_TERMS:
        raise ValueError(
            f"The library is too large: it has at least {sum(sizes):,} terms, and the limit is "
            f"{MOST_TERMS}. Lower the degree, or list the terms that are plausible."
        )
    # An input that nothing holds can only be meant for the library.
    written = {
        k
        for texts in given.values()
        if isinstance(texts, list | tuple)
        for k in NAME.findall(" ".join(texts))
    }
    drives = [k for k in model._idle_inputs if k not in written and model.inputs[k] != "impulse"]
    return [
        Term(state, text, listed)
        for state, entry in given.items()
        for listed in [isinstance(entry, list | tuple)]
        for text in (entry if listed else [*_monomials(model.states, int(entry)), *drives])
    ]


def expression(model: Model, term: Term) -> sympy.Expr:
    found = parse(term.text, model._symbols, f"the `terms` of {term.equation}", model._defined)
    if found == 0:
        raise ValueError(f"Among the `terms` of {term.equation!r}, {term.text!r} is zero.")
    return found


def _values(model: Model, expressions: list[sympy.Expr], points: Array) -> Array:
    """Over (point, expression), at points over [t, states, inputs] where all are defined."""
    model = model._system
    function = address_of_values([e.xreplace(model._compiled.slots) for e in expressions])
    guesses = [guess or 1.0 for guess in model.parameters.values()]
    p = np.array([*guesses, *model._constants_at(0).values()])
    out, n = np.zeros((len(points), len(expressions))), len(model.states)
    for point, row in zip(points, out, strict=True):
        native.evaluate(function, point[0], point[1 : 1 + n], p, point[1 + n :], row)
    return out[np.isfinite(out).all(axis=1)]


def distinct(model: Model, terms: list[Term], points: Array) -> list[Term]:
    """Without the monomials that the model has already. A listed term that repeats is refused.

    Terms are compared by their values at `points`, so that no spelling hides a repeat.
    """
    kept: list[Term] = []
    for state in dict.fromkeys(term.equation for term in terms):
        mine, known = [term for term in terms if term.equation == state], model._parsed[0][state]
        own = [*_summands(known), *(slope(known, sympy.Symbol(k)) for k in model.parameters)]
        new = [expression(model, term) for term in mine]
        values = _values(model, own + new, points)
        if len(values) < len(mine):
            raise ValueError(f"The equation or the `terms` of {state!r} are undefined on the data.")
        values /= np.abs(values).max(axis=0) + 1e-300
        basis: list[int] = []
        for k, column in enumerate(values.T):
            weights = np.linalg.lstsq(values[:, basis], column)[0]
            if np.abs(column - values[:, basis] @ weights).max() > REPEATED:
                basis.append(k)
                kept += mine[k - len(own) : k - len(own) + 1] * (k >= len(own))
            elif k >= len(own) and mine[k - len(own)].listed:
                weighted = zip(basis, weights, strict=True)
                involved = [j - len(own) for j, w in weighted if abs(w) > REPEATED**0.5]
                others = [
                    repr(mine[j].text) if j >= 0 else "the model's own terms" for j in involved
                ]
                what = f"repeats {' and '.join(dict.fromkeys(others))}" if others else "is zero"
                raise ValueError(
                    f"Among the `terms` of {state!r}, {mine[k - len(own)].text!r} {what}, so no "
                    "data could fix its coefficient. Leave it out."
                )
    if not kept:
        raise ValueError("The `terms` only repeat the model's own; raise the degree.")
    return kept


def _states_in(model: Model, *expressions: sympy.Expr) -> set[str]:
    return {s.name for e in expressions for s in e.free_symbols} & set(model.states)


class FirstTerms(NamedTuple):
    """Where a search for terms begins. Arrays are by term."""

    nearly_known: bool  # whether the model may lack just one term
    guesses: Array
    many: Array  # the set from which terms are eliminated


def first_terms(model: Model, terms: list[Term], measured: list[str]) -> FirstTerms:
    """A hidden state that nothing feels gives a fit no way to begin, and could mean anything.

    So the simplest term that would show it starts at 1, alone in its equation, as v in x' = v.
    """
    equations, outputs, *_ = model._parsed
    guesses = np.zeros(len(terms))
    many = np.ones(len(terms), bool)
    nearly_known = all(_states_in(model, equations[term.equation]) for term in terms)
    reads = [_states_in(model, expression(model, term)) for term in terms]
    seen = _states_in(model, *(outputs.get(name, sympy.Symbol(name)) for name in measured))
    for _ in () if nearly_known else model.states:
        felt = _states_in(model, *(equations[state] for state in seen))
        ways = [k for k, term in enumerate(terms) if term.equation in seen and reads[k] - seen]
        if felt <= seen and ways:
            k = min(ways, key=lambda k: (len(terms[k].text), not many[k]))
            many &= [term.equation != terms[k].equation for term in terms]
            guesses[k], felt = 1, reads[k]
        seen |= felt
    return FirstTerms(nearly_known, guesses, many | (guesses != 0))


def _summands(e: sympy.Expr) -> list[sympy.Expr]:
    """With products of a few short sums multiplied out, as in a*(y - x)."""
    parts = sympy.Add.make_args(e)
    opened = (sympy.expand_mul(e) if e.count(sympy.Add) <= FEW_SUMS else e for e in parts)
    return [summand for part in opened for summand in sympy.Add.make_args(part)]


def _times(factor: str, text: str) -> str:
    plain = not set(text) & set("+-\N{MINUS SIGN}")
    return factor if text == "1" else f"{factor}*{text}" if plain else f"{factor}*({text})"


def extended(model: Model, guesses: Mapping[Term, float]) -> Model:
    """With these terms, whose coefficients c1, c2, ... follow its own parameters."""
    taken = {*model._symbols, *model._defined}
    names = (f"c{k}" for k in count(1) if not {f"c{k}", f"c{k}_j"} & taken)
    equations, parameters = {k: str(v) for k, v in model.equations.items()}, dict(model.parameters)
    for (term, guess), name in zip(guesses.items(), names, strict=False):
        parameters[name], known = guess, equations[term.equation]
        empty = known.strip() in ("0", "0.0")
        equations[term.equation] = ("" if empty else f"{known} + ") + _times(name, term.text)
    return model.replace(equations=equations, parameters=parameters)


def without(model: Model, names: set[str]) -> Model:
    """Without some parameters, which only terms that were dropped had used."""
    changes: dict[str, Any] = {}
    for field in ("parameters", "bounds", "priors", "shared", "per_run"):
        given = getattr(model, field)
        kept = [name for name in given if name not in names]
        changes[field] = {k: given[k] for k in kept} if isinstance(given, Mapping) else kept
    return model.replace(**changes)
