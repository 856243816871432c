"""Prior distributions of parameters, from SciPy's frozen ones or as plain values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import scipy

from ..util import checks

# SciPy's names, and how many numbers each takes before its `loc` and `scale`
_SHAPES = {"norm": 0, "lognorm": 1, "laplace": 0}


@dataclass(frozen=True)
class Prior:
    kind: str
    loc: float
    scale: float
    shape: float = 1.0
    power: float = 1.0  # to which it is raised, where copies of its parameter share it

    def terms(self, value: float, pull: float = 0.0) -> tuple[float, float, float]:
        """Minus twice the log density up to a constant, its score, and its information.

        At a kink, the score holds against the likelihood's `pull` until that overcomes it.
        """
        cost, score, information = self._terms(value, pull / self.power)
        return self.power * cost, self.power * score, self.power * information

    def _terms(self, value: float, pull: float) -> tuple[float, float, float]:
        z = (value - self.loc) / self.scale
        if self.kind == "norm":
            return z * z, -z / self.scale, self.scale**-2
        if self.kind == "laplace":  # it has no curvature, so its variance stands in
            side = math.copysign(1, z) if z else min(max(pull * self.scale, -1), 1)
            return 2 * abs(z), -side / self.scale, self.scale**-2 / 2
        if z <= 0:
            return math.inf, 0.0, 0.0
        log, unit = math.log(z), self.shape * self.scale * z
        return (log / self.shape) ** 2 + 2 * log, -(log / self.shape + self.shape) / unit, unit**-2

    def plain(self) -> list[Any]:
        return [self.kind, *[self.shape][: _SHAPES[self.kind]], self.loc, self.scale]

    def frozen(self) -> Any:
        return getattr(scipy.stats, self.kind)(*self.plain()[1:])


def read_prior(given: Any, name: str) -> Prior:
    """From a frozen distribution, or a list of SciPy's name for it and its arguments."""
    kind, arguments, options = getattr(getattr(given, "dist", None), "name", None), [], {}
    if isinstance(given, Sequence) and len(given) and not isinstance(given, str):
        kind, *arguments = given
    elif kind is not None:
        arguments, options = given.args, given.kwds
    what = f"The prior of {name!r}"
    if not isinstance(kind, str) or kind not in _SHAPES:
        raise TypeError(
            f"{what} must be a frozen scipy.stats.norm, lognorm or laplace, such as "
            f"scipy.stats.norm(1, 0.2); not {kind or given!r:.80}. For a range, use `bounds`."
        )
    names = ["s", "loc", "scale"][1 - _SHAPES[kind] :]
    if not _SHAPES[kind] <= len(arguments) + len(options) <= len(names):
        raise TypeError(f"{what} takes the numbers {checks.listing(names)}, not {given!r:.80}.")
    values = {"loc": 0, "scale": 1, "s": 1} | dict(zip(names, arguments, strict=False)) | options
    prior = Prior(kind, *(checks.number(values[key], what) for key in ("loc", "scale", "s")))
    if min(prior.scale, prior.shape) <= 0:
        raise ValueError(f"{what} must have a positive width.")
    return prior
