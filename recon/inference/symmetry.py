"""Changes of the unknowns that nothing measured can see, and the combinations that they spare.

Scalings and changes of sign come from the equations. Curvature cannot be trusted to show the first,
which a little process noise seems to break, and knows nothing of the second.
"""

from fractions import Fraction
from itertools import islice, product
from math import lcm
from typing import NamedTuple

import numpy as np
import scipy

from ..util.checks import TINY, Array
from . import arrow
from .covariance import Covariance
from .likelihood import Iterate
from .settings import INVOLVED, ROUGH_RESOLUTION

MOST_REFLECTIONS = 64
MOST_COMBINED = 200  # coefficients, whose combinations take a time that is cubic in them
LIKE_TERMS = 0.03  # terms of a sum that are so alike in size show a product instead
DENOMINATOR = 6  # the largest of an exponent that is written as a fraction


class Combination(NamedTuple):
    """A product of powers of the coefficients, or a weighted sum."""

    weights: Array
    is_product: bool
    exact: bool  # or only to first order
    value: float
    stderr: float

    def shifted(self, offsets: Array) -> "Combination":
        return self._replace(value=self.value + self.weights @ offsets * (not self.is_product))


def gauge(iterate: Iterate) -> Array:
    """The places in z to hold, one for each scaling: those that the data would fix best."""
    if not (directions := scalings(iterate)).size:
        return np.zeros(0, int)
    sharpness = np.sqrt(iterate.normal[0].diagonal()) + INVOLVED / iterate.typical
    sharpness[len(iterate.values) :] *= INVOLVED  # noise soon makes up for an initial state
    weighed = directions.T * sharpness
    order = scipy.linalg.qr(weighed, pivoting=True, mode="r", check_finite=False)[1]
    return order[: directions.shape[1]]


def scalings(iterate: Iterate) -> Array:
    """Over (entry of z, symmetry): the directions in which it can move without any effect."""
    if not (exponents := iterate.subproblem.scalings(iterate.z)).size:
        return exponents
    # What is exactly zero stays so, which may leave fewer of them.
    relative = exponents * np.sign(iterate.z * iterate.subproblem.free)[:, None]
    _, lengths, mixes = np.linalg.svd(relative, full_matrices=False)
    directions = relative @ mixes[lengths > INVOLVED].T
    return np.abs(iterate.z)[:, None] * directions * (np.abs(directions) > ROUGH_RESOLUTION)


def reflections(iterate: Iterate) -> Array:
    """Over (symmetry, entry of z): the signs by which it can be multiplied. The first are all 1."""
    if not (flips := iterate.subproblem.reflections).size:
        return np.ones((1, len(iterate.z)))
    choices = [*islice(product((0, 1), repeat=flips.shape[1]), MOST_REFLECTIONS)]
    signs = 1.0 - 2 * (np.array(choices) @ flips.T % 2)
    low, high = iterate.subproblem.unknowns.bounds.T
    return signs[((signs * iterate.z >= low) & (signs * iterate.z <= high)).all(axis=1)]


def _spared(directions: Array) -> Array:
    """Rows that are orthogonal to the columns, each with as few entries as elimination leaves."""
    rows = scipy.linalg.null_space(directions.T, INVOLVED).T
    if not len(rows):
        return rows
    pivots = np.sort(scipy.linalg.qr(rows.round(6), pivoting=True)[2][: len(rows)])
    rows = np.linalg.solve(rows[:, pivots], rows)
    return np.where(np.abs(rows) > INVOLVED, rows, 0)


def _whole(powers: Array) -> Array:
    """Scaled to whole numbers, if they are simple fractions; and with the first positive."""
    near = [Fraction(power).limit_denominator(DENOMINATOR) for power in powers]
    if np.allclose(np.array(near, float), powers, atol=INVOLVED**2):
        powers = np.rint(powers * lcm(*(fraction.denominator for fraction in near)))
    return powers * np.sign(powers[powers != 0][0])


def combinations(iterate: Iterate, errors: Covariance, scale: Array) -> list[Combination]:
    """Of the coefficients that the data cannot fix one by one, those that it does fix."""
    count = len(iterate.values)
    flat = np.flatnonzero(errors.flat[:count])
    if not 0 < len(flat) <= MOST_COMBINED or not np.isfinite(errors.null).all():
        return []
    values = iterate.z[flat]
    matrix = arrow.among(errors.matrix, flat)
    unit = (iterate.normal[0].diagonal() + ROUGH_RESOLUTION / scale**2)[flat] ** -0.5
    null = errors.null[flat] / unit[:, None]
    null = scipy.linalg.orth(null / np.maximum(np.linalg.norm(null, axis=0), TINY), INVOLVED)
    found = []
    left = np.ones(len(flat), bool)

    def add(weights: Array, is_product: bool, exact: bool) -> None:
        value = float(np.prod(values**weights) if is_product else weights @ values)
        slope = value * weights / values if is_product else weights
        stderr = float(np.abs(slope @ matrix @ slope)) ** 0.5
        if stderr < abs(value) and np.count_nonzero(weights) > 1:
            every = np.bincount(flat, weights, count)
            found.append(Combination(every, is_product, exact, value, stderr))

    spared = _spared(iterate.subproblem.scalings(iterate.z)[flat]) if values.all() else ()
    for powers in map(_whole, spared):
        slope = powers / values * unit
        if np.linalg.norm(slope @ null) < np.sqrt(INVOLVED) * np.linalg.norm(slope):
            add(powers, True, True)
            left &= powers == 0
    for row in _spared(null[left]) if left.any() else ():
        weights = row / unit[left] @ np.eye(len(flat))[left]
        weights *= np.copysign(1, weights @ values) / np.abs(weights[weights != 0]).min()
        sizes, powers = np.abs(weights[weights != 0]), weights * values
        alike = np.ptp(np.abs(powers[weights != 0])) < LIKE_TERMS * np.abs(powers).max()
        if alike and np.ptp(sizes) > LIKE_TERMS:
            add(_whole(np.sign(powers)), True, False)
        else:
            add(weights, False, False)
    return found
