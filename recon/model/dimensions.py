"""How the equations respond when their symbols are rescaled, or change sign.

If each symbol is multiplied by a power of one factor, every term scales by a linear form in those
exponents. Terms that are added must scale alike, so the scalings that change nothing are a null
space (Hubert and Labahn, 2013). Changes of sign are the same, modulo 2. With the logarithms of
sizes for exponents, the same rules say that the terms of a sum are comparable.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from ..util.checks import Array
from .codegen import slots_of
from .compiled import Compiled
from .functions import fabs, lasts, maximum, minimum, positive, power, sign, where
from .timing import TIME

_ODD = (
    sign,
    sympy.erf,
    *(getattr(sympy, a + f) for a in ("", "a") for f in ("sin", "tan", "sinh", "tanh")),
)
_EVEN = sympy.cos, sympy.cosh, fabs
TICK = sympy.Dummy("tick")  # the time within a wave, whose size is not the span but one swing
_RANK = 1e-9  # exponents are small numbers, so this is rounding


class Forms:
    """Linear forms over the states, the parameters and, last, the logarithm of what is known.

    `rules` gathers those that must vanish. `numbers` holds the values of symbols that stand in an
    exponent, and the sizes of the known ones.
    """

    def __init__(self, code: Compiled, numbers: Mapping[sympy.Expr, float], signs: bool = False):
        self.basis, self.numbers, self.signs = np.eye(len(code.own) + 1), numbers, signs
        self.unit, self.none = dict(zip(code.own, self.basis, strict=False)), 0 * self.basis[0]
        self.rules = [self.none]
        kicks = [term for kick in code.kicks.values() for term in enumerate(kick)]
        self.rates, self.jumps = (
            [(i, self.of(e) - self.basis[i]) for i, e in terms if e != 0]
            for terms in (enumerate(code.f), kicks)
        )
        self.rules += [self.of(e) - self.basis[i] for i, e in code.first.items() if e != 0]
        self.rules += [self.of(e) - self.basis[i] for i, e in enumerate(code.seeds) if e != 0]

    def of(self, e: sympy.Expr) -> Array:
        if isinstance(e, lasts):  # the power that it guards makes the rules
            return self.none
        if not e.args:
            size = abs(float(e) if e.is_number else self.numbers.get(e, 1)) or 1
            return self.unit.get(e, np.log(size) * self.basis[-1])
        waving = isinstance(e, sympy.sin | sympy.cos) and TICK in self.numbers
        parts = [self.of(a.xreplace({TIME: TICK}) if waving else a) for a in e.args]
        if e.is_Mul:
            return np.sum(parts, axis=0)
        if e.is_Pow or isinstance(e, power):
            exponent = e.args[1] if self.signs else e.args[1].xreplace(self.numbers)
            exponent = sympy.sympify(exponent)
            if exponent.is_Number and not (self.signs and exponent % 1):
                self.rules += [] if e.args[1].is_Number else [parts[1]]
                return float(exponent) * parts[0]
        alike = sympy.Add | where if self.signs else sympy.Add | where | fabs | maximum | minimum
        if isinstance(e, alike):
            branches = list(zip(e.args, parts, strict=True))[isinstance(e, where) :]
            terms = [part for argument, part in branches if argument != 0] or parts
            common = terms[0] if self.signs else np.mean(terms, axis=0)
            self.rules += [common - term for term in terms]
            return common
        if self.signs and isinstance(e, _ODD):
            return parts[0]
        self.rules += [] if isinstance(e, _EVEN if self.signs else sign | positive) else parts
        return self.none

    def invariant(self, pinned: tuple[int, ...], seen: list[sympy.Expr]) -> Array:
        """The rules for a change that leaves the equations, the `pinned` and the `seen` alone."""
        demands = [form for _, form in (*self.rates, *self.jumps)] + [self.of(e) for e in seen]
        return np.array([*demands, *self.rules, *self.basis[list(pinned)]])[:, :-1]


@lru_cache(64)
def in_exponents(code: Compiled) -> list[int]:
    """The places in p of the parameters and constants that stand in one."""
    powers = (p for e in code.f + code.h for p in e.atoms(sympy.Pow, power))
    found = {s for p in powers for s in p.args[1].free_symbols}
    return [k for k, slot in enumerate(slots_of("p", code.numbers)) if slot in found]


@lru_cache(64)
def scalings(
    code: Compiled, pinned: tuple[int, ...], seen: tuple[int, ...], exponents: tuple[float, ...]
) -> Array:
    """Over (state or parameter, symmetry): the powers of a factor that change no `seen` channel."""
    slots = slots_of("p", code.numbers)
    forms = Forms(code, {slots[k]: v for k, v in zip(in_exponents(code), exponents, strict=True)})
    rules = forms.invariant(pinned, [code.h[c] for c in seen])
    _, strengths, axes = np.linalg.svd(rules, full_matrices=len(rules) < rules.shape[1])
    null = axes[np.count_nonzero(strengths > _RANK) :].T
    return np.where(np.abs(null) > _RANK, null, 0)


@lru_cache(64)
def reflections(code: Compiled, pinned: tuple[int, ...], seen: tuple[int, ...]) -> Array:
    """Over (state or parameter, symmetry): which may change sign together. They also combine."""
    rules = Forms(code, {}, signs=True).invariant(pinned, [code.h[c] for c in seen])
    rules = np.unique(np.rint(rules).astype(int) % 2, axis=0)
    null = DomainMatrix.from_list(rules.tolist(), sympy.GF(2)).nullspace().to_list()
    return np.reshape([[bool(entry) for entry in row] for row in null], (-1, rules.shape[1])).T


@lru_cache(64)
def _known_symbols(code: Compiled) -> set[sympy.Expr]:
    """Those whose numbers a form can hold."""
    kicks = (e for kick in code.kicks.values() for e in kick)
    expressions = *code.f, *code.h, *code.first.values(), *code.seeds, *kicks
    found = {s for e in expressions for s in e.free_symbols} - set(code.own)
    found |= {slots_of("p", code.numbers)[k] for k in in_exponents(code)}
    return found | {TICK} if TIME in found else found


@lru_cache(64)
def _sized_forms(code: Compiled, numbers: tuple) -> tuple[Forms, list[Array], list[Array]]:
    """With those of each channel, and by state those of its terms' relative rates."""
    forms = Forms(code, dict(numbers))
    rules = [*forms.rules]
    terms = [np.array([*map(forms.of, sympy.Add.make_args(f))]) for f in code.f]
    forms.rules = rules  # which held those of the terms already
    rates = [own - forms.basis[i] for i, own in enumerate(terms)]
    return forms, [forms.of(e) for e in code.h], rates


def _forms(code: Compiled, numbers: Mapping[sympy.Expr, float]) -> tuple[Forms, list, list]:
    known = _known_symbols(code)
    return _sized_forms(code, tuple(pair for pair in numbers.items() if pair[0] in known))


def fastest_rates(code: Compiled, numbers: Mapping[sympy.Expr, float], sizes: Array) -> Array:
    """By state: the relative rate of its largest term, at these sizes of states and parameters."""
    logs = np.r_[np.log(sizes), 1]
    rates = np.exp([np.max(terms @ logs) for terms in _forms(code, numbers)[2]])
    return rates * [f != 0 for f in code.f]


def balanced(
    code: Compiled,
    numbers: Mapping[sympy.Expr, float],
    sizes: Array,
    rates: Array,
    hints: Array,
    weights: Array,
) -> Array:
    """The sizes of the states and parameters at which every term matters, and none dominates.

    `sizes` are by channel, NaN if unknown, and `rates` each state's relative rate of change.
    `hints` of the answer count with their `weights`, where a rule of the equations has 1.
    """
    forms, channels, _ = _forms(code, numbers)
    known = forms.basis[-1]
    rows = [form - np.log(rates[i]) * known for i, form in forms.rates]
    inputs = slots_of("u", len(code.linear))
    dose = max((numbers[inputs[k]] for k in code.impulses), default=1) or 1
    rows += [form + np.log(dose) * known for _, form in forms.jumps]
    firm = [form - np.log(s) * known for form, s in zip(channels, sizes, strict=True) if s > 0]
    faint = forms.basis[:-1] - np.outer(np.log(hints), known)
    system = np.array(
        [*rows, *forms.rules, *(3 * row for row in firm), *(weights[:, None] * faint)]
    )
    return np.exp(np.linalg.lstsq(system[:, :-1], -system[:, -1])[0])
