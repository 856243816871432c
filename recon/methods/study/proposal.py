"""The moves of a Markov chain, from a mixture of Student distributions that follows its draws."""

from typing import NamedTuple

import numpy as np
import scipy

from ...util.checks import Array

FREEDOM = 3  # of each distribution, beyond one for every two unknowns
MOST_CLUSTERS = 8
DRAWS_PER_UNKNOWN = 5  # independent ones, for each cluster
WIDE = 0.2, 2  # the weight of a distribution over all the draws, and its width over theirs
ACCEPTED = 0.3  # the share of proposals that the step's length aims at
LONGEST = 1.5  # a third of the steps then stay local, and lead out of tails that the mixture misses


class Proposal(NamedTuple):
    """Crank and Nicolson's step within one distribution, which leaves the mixture as it is.

    At a `length` of 1 it is a fresh draw from the mixture, and at a small one a random walk.
    """

    weights: Array
    means: Array  # (distribution, unknown)
    roots: Array  # of the covariances
    inverses: Array  # of those
    length: float

    @classmethod
    def of(cls, weights: list, means: list, roots: list, length: float = 1.0) -> "Proposal":
        shares = np.divide(weights, sum(weights))
        return cls(shares, np.array(means), np.array(roots), np.linalg.inv(roots), length)

    def _seen(self, points: Array, freedom: float) -> tuple[Array, Array]:
        """By point and distribution: the point whitened, and the log of its weighted density."""
        white = np.einsum("kij,pkj->pki", self.inverses, points[:, None] - self.means)
        heights = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        fall = np.log(freedom + np.sum(white**2, axis=2)) * (freedom + points.shape[1]) / 2
        return white, heights - fall

    def __call__(self, points: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """New points, and the logarithm of Hastings' ratio."""
        count, size = points.shape
        freedom = FREEDOM + size / 2
        white, before = self._seen(points, freedom)
        # Lengths vary, since a curved posterior is narrower in places.
        length = np.minimum(self.length * np.exp(random.standard_normal((count, 1))), 1)
        odds = np.where(length < 1, before, np.log(self.weights))
        k = np.argmax(odds + random.gumbel(size=odds.shape), axis=1)
        old = white[np.arange(count), k]
        squares = np.sum(old**2, axis=1, keepdims=True)
        known = length < 1  # a fresh draw owes nothing to the old point
        chi = random.chisquare(freedom + known * size)
        step = np.sqrt((freedom + known * squares) / chi) * random.standard_normal(old.shape)
        new = np.sqrt(1 - length**2) * old + length * step
        new = self.means[k] + np.einsum("pij,pj->pi", self.roots[k], new)
        after = self._seen(new, freedom)[1]
        return new, np.logaddexp.reduce(before, axis=1) - np.logaddexp.reduce(after, axis=1)

    def refitted(
        self, points: Array, independent: float, accepted: float, rng: np.random.Generator
    ) -> "Proposal":
        """To draws that are worth so many `independent` ones. Its first distribution has all."""
        size = points.shape[1]

        def fitted(own: Array, root: Array) -> Array:
            """The root of their covariance, where the one before counts as a draw per unknown."""
            white = np.linalg.solve(root, (own - own.mean(axis=0)).T)
            share = 1 / (1 + size * len(points) / (independent * len(own)))
            covariance = share * white @ white.T / len(own) + (1 - share) * np.eye(size)
            return root @ np.linalg.cholesky(covariance)

        root = fitted(points, self.roots[0])
        mean = points.mean(axis=0)
        parts = [(WIDE[0], mean, root), (WIDE[0] / 2, mean, WIDE[1] * root)]
        count = min(int(independent / DRAWS_PER_UNKNOWN / size), MOST_CLUSTERS)
        if count > 1:
            white = np.linalg.solve(root, (points - mean).T).T
            first = white[rng.choice(len(white), count)]
            centres = scipy.cluster.vq.kmeans(white, first, thresh=0.01)[0]
            cluster = scipy.cluster.vq.vq(white, centres)[0]
            for own in (points[cluster == k] for k in np.unique(cluster)):
                parts.append((len(own) / len(points), own.mean(axis=0), fitted(own, root)))
        length = min(self.length * np.clip(accepted / ACCEPTED, 1 / 4, 2), LONGEST)
        weights, means, roots = map(list, zip(*parts, strict=True))
        return Proposal.of(weights, means, roots, length)
