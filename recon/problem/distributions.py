"""The distribution of all a recording's samples, of which some may be at a limit of detection."""

from typing import Any

import numpy as np
import scipy

from ..kernels.samples import Samples
from ..util.checks import Array
from .families import Normal

DIFFERENCE = 1e-5  # in standard deviations, and in the dispersion's logarithm


class Censored:
    """Samples of a `family` that say only on which `side` of y they lie. It has the same members.

    With a = `tail`, the likelihood is Phi(a), whose logarithm has the slope h = phi(a) / Phi(a)
    and the curvature -h (h + a). Differences give the slopes of a.
    """

    def __init__(self, family: type[Normal], side: Array, y: Array, *arrays: Array) -> None:
        v, level, spread = arrays

        def tail(shift: Array | float, stretch: float) -> Array:
            return family(y, v - shift, level * (1 + stretch), spread * (1 + stretch)).tail(side)

        whole = family(y, v, level, spread)
        a = whole.tail(side)
        step = DIFFERENCE / np.sqrt(whole.information)
        in_mean = (tail(step, 0) - tail(-step, 0)) / (2 * step)
        in_dispersion = (tail(0, DIFFERENCE) - tail(0, -DIFFERENCE)) / (2 * DIFFERENCE)
        log_chance = scipy.special.log_ndtr(a)
        hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(-a / np.sqrt(2))
        curvature = np.clip(hazard * (hazard + a), 0, 1)
        self.dispersion = whole.dispersion
        self.deviance = -2 * log_chance
        self.information = curvature * in_mean**2 + DIFFERENCE**2 * whole.information
        self.working = hazard * in_mean / self.information
        self.dispersion_information = curvature * in_dispersion**2 + DIFFERENCE**2
        self.dispersion_score = hazard * in_dispersion
        self.squares = 1 - a * hazard  # that the sample is expected to have had
        self.surprise = self.standardised = side * np.sqrt(self.squares)
        self.lowest = np.where(side > 0, -a, -np.inf)
        self.highest = np.where(side > 0, np.inf, a)


class Mixed:
    """Samples of several distributions, each with its mask. It has the same members as one."""

    def __init__(self, parts: list[tuple[Array, Any]], count: int) -> None:
        self._parts = parts
        self._count = count

    def __getattr__(self, name: str) -> Array:
        values = vars(self)[name] = np.empty(self._count)
        for mask, part in self._parts:
            values[mask] = getattr(part, name)
        return values


def distribution(families: list[type[Normal]], seen: Samples, *arrays: Array) -> Any:
    """Of samples whose `families` are by channel, from their v, level and spread."""
    arrays = seen.value, *arrays
    kinds = dict.fromkeys(families[c] for c in np.bincount(seen.channel).nonzero()[0].tolist())
    if len(kinds) == 1 and not np.count_nonzero(seen.side):
        return next(iter(kinds))(*arrays)
    parts: list[tuple[Array, Any]] = []
    for family in kinds:
        mask = np.array([own is family for own in families])[seen.channel]
        if (exact := mask & (seen.side == 0)).any():
            parts.append((exact, family(*(array[exact] for array in arrays))))
        if (past := mask & ~exact).any():
            parts.append((past, Censored(family, *(array[past] for array in (seen.side, *arrays)))))
    return Mixed(parts, len(seen.value))
