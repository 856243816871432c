"""Scalings of hidden states and parameters that change nothing measured, found from the equations.

If each unknown is multiplied by a power of one factor, every term scales by a linear form in those
exponents. Terms that are added must scale alike, so the symmetries are a null space (Hubert and
Labahn, 2013). Curvature cannot be trusted to show them: a little process noise seems to break them.
"""

from functools import lru_cache

import numpy as np
import sympy

from ..model.compiled import Compiled
from ..model.parsing import fabs, maximum, minimum, positive, sign, where
from ..util.checks import Array
from .likelihood import Iterate
from .settings import INVOLVED, RESOLUTION


@lru_cache(64)
def _exponents(code: Compiled, pinned: tuple[int, ...], seen: tuple[int, ...]) -> Array:
    """Over (state or parameter, symmetry), which keeps the `pinned` and the `seen` channels."""
    basis = np.eye(len(code.own))
    unit, rules = dict(zip(code.own, basis, strict=True)), [0 * basis[0], *basis[list(pinned)]]

    def degree(e: sympy.Expr) -> Array:
        if not e.args:
            return unit.get(e, 0 * basis[0])
        parts = [degree(argument) for argument in e.args]
        if e.is_Mul:
            return np.sum(parts, axis=0)
        if e.is_Pow and e.exp.is_Number:
            return float(e.exp) * parts[0]
        if e.is_Add or isinstance(e, fabs | maximum | minimum | where):
            branches = list(zip(e.args, parts, strict=True))[isinstance(e, where) :]
            terms = [part for argument, part in branches if argument != 0] or parts
            rules.extend(terms[0] - term for term in terms[1:])
            return terms[0]
        rules.extend([] if isinstance(e, sign | positive) else parts)
        return 0 * basis[0]

    terms = [*enumerate(code.f), *code.first.items()]
    terms += [term for kick in code.kicks.values() for term in enumerate(kick)]
    demands = [degree(e) - basis[i] for i, e in terms if e != 0] + [degree(code.h[c]) for c in seen]
    _, strengths, axes = np.linalg.svd(np.array([*rules, *demands]))
    return axes[np.count_nonzero(strengths > INVOLVED) :].T


def scalings(iterate: Iterate) -> Array:
    """Over (entry of z, symmetry): the directions in which it can move without any effect."""
    part, model = iterate.part, iterate.part.problem.model
    if model.coupling:
        return np.zeros((len(iterate.z), 0))
    sized = {k for k, v in model.initial.items() if v and not isinstance(v, str)}
    sized |= {*model.priors, *part.noise.symbols, *model.angles}
    sized |= {k for k, D in zip(model.states, part.noise.process, strict=True) if D > 0}
    pinned = tuple(k for k, name in enumerate([*model.states, *model.parameters]) if name in sized)
    exponents = _exponents(model._compiled, pinned, tuple(np.flatnonzero(part.measured).tolist()))
    directions = np.zeros((len(iterate.z), exponents.shape[1]))
    for at in part.columns:
        directions[at] = np.where(np.abs(exponents) > RESOLUTION, exponents, 0)
    if not directions.size:
        return directions
    # What is exactly zero stays so, which may leave fewer of them.
    relative = directions * (iterate.z * part.free / iterate.typical)[:, None]
    _, lengths, mixes = np.linalg.svd(relative, full_matrices=False)
    return iterate.typical[:, None] * relative @ mixes[lengths > INVOLVED].T
