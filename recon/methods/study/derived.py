"""An expression in the coefficients, as a quantity to profile.

A narrow normal prior on the expression takes the place of a held parameter, and wherever such a
refit ends is a point of the profile. Each side is walked from the optimum, and again from the
furthest point of the parameters' own profiles, as that prior cannot lead off a bound or a plateau.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from ...inference import arrow
from ...inference.covariance import Covariance
from ...inference.likelihood import Iterate
from ...inference.optimum import Optimum
from ...inference.settings import INVOLVED, RESOLUTION
from ...inference.symmetry import scalings
from ...problem.subproblem import Restraint
from ...util.checks import Array
from ..default.profile import NO_STEP, Coefficient, walk

SLACK = 0.1  # of a step: the width of the restraint


class Derived:
    """A `function` of some `places` in z, which gives its value and its gradient.

    A restraint holds it only near a value. But wherever a refit ends is a point of the profile.
    """

    bounds = np.array([-np.inf, np.inf])
    reached = 0.001
    furthest = 1  # since its range may end anywhere

    def __init__(
        self, optimum: Optimum, places: Array, function: Callable[[Array], tuple[float, Array]]
    ) -> None:
        self.places = places
        self.function = function
        value, self.gradient = function(optimum.iterate.z[places])
        self.sizes = optimum.scale[places]
        self.scale = np.fmax(abs(value), np.abs(self.gradient) @ self.sizes)

    def value(self, z: Array) -> float:
        return self.function(z[self.places])[0]

    def _moves_along(self, directions: Array, precision: float) -> bool:
        terms = self.gradient[:, None] * directions[self.places]
        return bool((terms.sum(axis=0) ** 2 > precision * np.sum(terms**2, axis=0)).any())

    def variance(self, errors: Covariance) -> float:
        if self._moves_along(errors.null, INVOLVED) or not np.isfinite(self.gradient).all():
            return np.inf
        return abs(self.gradient @ arrow.among(errors.matrix, self.places) @ self.gradient)

    def held(self, iterate: Iterate, value: float, step: float) -> Iterate:
        restraint = Restraint(self.places, self.function, value, SLACK * abs(step))
        # Near a pole, steps of a coefficient's usual size would drown all the others' in rounding.
        here, gradient = self.function(iterate.z[self.places])
        steep = self.places[np.abs(gradient) * self.sizes * NO_STEP > abs(here)]
        guess = iterate.subproblem.coefficients.guess if iterate.guess is None else iterate.guess
        guess = np.where(np.isin(np.arange(len(guess)), steep), iterate.values, guess)
        subproblem = replace(iterate.subproblem, restraint=restraint)
        return iterate.moved(subproblem=subproblem, guess=guess)

    def open_ends(self, best: Iterate) -> Array | None:
        return self.bounds if self._moves_along(scalings(best), RESOLUTION) else None

    def _up_to_a_pole(self, z: Array, side: list[tuple], limit: float) -> Iterator[tuple]:
        """Its values along a side of another profile. Across a pole it moves against its slopes."""
        for _, root, other in (point for point in side if point[1] < limit):
            (old, before), (new, after) = (self.function(own[self.places]) for own in (z, other))
            if (np.array([before, after]) @ (other - z)[self.places] * (new - old) < 0).all():
                return
            z = other
            yield new, root, z

    def sides(self, optimum: Optimum, limit: float, least: float) -> list[list[tuple]]:
        """Each is the longer of two walks, which may follow other valleys.

        One is from the optimum. That may lie on a plateau or a bound, which no restraint could lead
        it off; so the other is from the furthest point of the coefficients' own profiles.
        """
        best = optimum.iterate
        centre = self.value(best.z)
        points = [(centre, 0.0, best.z)]
        for j in np.union1d(self.places, np.flatnonzero(np.isinf(optimum.stderr))).tolist():
            if (own := Coefficient(optimum, j)).open_ends(best) is None:
                for walked in own.sides(optimum, (1 - own.reached) * limit, least):
                    points += self._up_to_a_pole(best.z, walked, limit)
        error = min(np.sqrt(self.variance(optimum.errors)), self.scale)
        found = []
        for side in (-1, 1):
            start = points[np.nanargmax([side * value for value, *_ in points])]
            further = copy(self)
            further.scale = max(abs(start[0] - centre), error)
            starts = [points[0], start] if start is not points[0] else [start]
            walks = [
                [own, *walk(optimum, further, side, limit, least, own)]
                if np.isfinite(own[0])
                else [own]
                for own in starts
            ]
            found.append(walks[np.argmax([side * own[-1][0] for own in walks])])
        return found
