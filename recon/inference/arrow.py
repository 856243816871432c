"""Symmetric matrices over the unknowns: dense, or sparse where many runs share only a few.

Such a matrix has the shape of an arrow, a small block for each run and a border for what they
share. Eliminating the blocks takes time in proportion to the runs. Each function takes both kinds.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..util.checks import Array

Matrix = Any  # an array, or a sparse one by rows
Piece = tuple[Array, Array, Array]  # rows, columns, and the entries where they cross
BORDER = 2  # times the usual row's entries. Any border gives the same answer
ROUNDING = 1e-14  # of a block's largest curvature


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if is_sparse(matrix) else matrix


def summed(size: int, pieces: Iterable[Piece], sparse: bool) -> Matrix:
    if not sparse:
        total = np.zeros((size, size))
        for rows, columns, entries in pieces:
            np.add.at(total, (rows[:, None], columns), entries)
        return total
    none = np.zeros(0, int)
    flat = [(r.repeat(len(c)), c[None].repeat(len(r), 0), e) for r, c, e in pieces]
    rows, columns, entries = (
        np.concatenate(own, axis=None) for own in zip(*flat, (none, none, 0.0 * none), strict=True)
    )
    return scipy.sparse.csr_array((entries, (rows, columns)), shape=(size, size))


def embedded(matrix: Matrix, places: Array, size: int) -> Matrix:
    """Its first rows and columns at these places, in one of this size that is otherwise zero."""
    first = slice(len(places))
    if isinstance(matrix, Product):
        return Product(spread(places, size, matrix.root[first]))
    return spread(places, size, spread(places, size, matrix[first, first].T).T)


def spread(places: Array, size: int, rows: Matrix) -> Matrix:
    """These rows at their places among so many."""
    if not is_sparse(rows):
        total = np.zeros((size, rows.shape[1]))
        total[places] = rows
        return total
    entries = np.ones(len(places)), (places, np.arange(len(places)))
    return (scipy.sparse.csr_array(entries, (size, len(places))) @ rows).tocsr()


def scaled(matrix: Matrix, unit: Array) -> Matrix:
    """With each row and each column times its unit."""
    if isinstance(matrix, Product):
        return Product(by_rows(unit, matrix.root))
    return by_rows(unit, matrix * unit)


def by_rows(factors: Array, matrix: Matrix) -> Matrix:
    product = matrix * factors[:, None]
    return product.tocsr() if is_sparse(product) else product


def over_columns(matrix: Matrix, divisors: Array) -> Matrix:
    return (matrix * (1 / divisors)).tocsr() if is_sparse(matrix) else matrix / divisors


def plus_diagonal(matrix: Matrix, added: Array) -> Matrix:
    return matrix + (scipy.sparse.diags_array(added) if is_sparse(matrix) else np.diag(added))


def plus_square(matrix: Matrix, rows: Array, weight: float) -> Matrix:
    own = scipy.sparse.csr_array(rows) if is_sparse(matrix) else rows
    return matrix + weight * own.T @ own


def rows_of(root: Matrix, places: Array) -> Array:
    """Dense, without any columns that are empty there."""
    if not is_sparse(root):
        return root[places]
    starts = root.indptr[places]  # SciPy's own indexing takes five times as long
    counts = root.indptr[places + 1] - starts
    entries = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    kept, column = np.unique(root.indices[entries], return_inverse=True)
    found = np.zeros((len(places), len(kept)))
    found[np.repeat(np.arange(len(places)), counts), column] = root.data[entries]
    return found


def narrow(root: Matrix, places: Array) -> Array:
    """A root of the covariance at these places, with no more columns than those."""
    return np.transpose(np.linalg.qr(rows_of(root, places).T, "r"))


def diagonalised(matrix: Matrix) -> tuple[Array, Matrix]:
    """Curvatures along axes of unit length, between which the matrix has no entries.

    Those of a dense one are its eigenvectors. A sparse one's are not at right angles.
    """
    if not is_sparse(matrix):
        return np.linalg.eigh(matrix)
    curvature, axes = _eliminated(matrix)
    lengths = np.sqrt((axes**2).sum(axis=0))
    return curvature / lengths**2, over_columns(axes, lengths)


def under_unit_prior(matrix: Matrix) -> tuple[Array, Matrix]:
    """Likewise for it plus the identity. The product of these curvatures is the determinant."""
    if not is_sparse(matrix):
        curvature, axes = np.linalg.eigh(matrix)
        return 1 + np.abs(curvature), axes
    curvature, axes = _eliminated(plus_diagonal(matrix, np.ones(matrix.shape[0])))
    return np.maximum(curvature, 1), axes


def _eliminated(matrix: Matrix) -> tuple[Array, Matrix]:
    """Each block's eigenvectors; then those of the border, with the blocks at their best."""
    matrix = matrix.tocsr()
    if not (size := matrix.shape[0]):
        return np.zeros(0), matrix
    entries = np.diff(matrix.indptr)
    shared = entries > BORDER * np.median(entries)
    border, inner = np.flatnonzero(shared), np.flatnonzero(~shared)
    rows = matrix[inner]
    curvature, axes, clear = _by_block(rows[:, inner])
    pull = axes.T @ rows[:, border].toarray()
    follow = np.divide(pull, curvature[:, None], out=0 * pull, where=clear[:, None])
    rest, turns = np.linalg.eigh(matrix[border][:, border].toarray() - pull.T @ follow)
    together = np.zeros((size, len(border)))
    together[border] = turns
    together[inner] = -(axes @ follow) @ turns
    both = [spread(inner, size, axes), scipy.sparse.csr_array(together)]
    return np.r_[curvature, rest], scipy.sparse.hstack(both, format="csr")


def _by_block(matrix: Matrix) -> tuple[Array, Matrix, Array]:
    """The eigenvalues and eigenvectors of one that falls into blocks; and which are no rounding."""
    size = matrix.shape[0]
    block = scipy.sparse.csgraph.connected_components(matrix, directed=False)[1]
    lengths = np.bincount(block)[block]
    order = np.argsort(block, kind="stable")
    curvature, clear = np.zeros(size), np.zeros(size, bool)
    axes = scipy.sparse.csr_array((size, size))
    for length in np.unique(lengths):
        places = order[lengths[order] == length].reshape(-1, length)
        rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None, :])
        entries = rows.ravel(), columns.ravel()
        values, vectors = np.linalg.eigh(matrix[entries].reshape(rows.shape))
        curvature[places] = values
        clear[places] = values > ROUNDING * values[:, -1:]
        axes = axes + scipy.sparse.csr_array((vectors.ravel(), entries), shape=(size, size))
    return curvature, axes, clear


@dataclass(frozen=True, eq=False)
class Product:
    """root root', such as the inverse of an arrow, which is full. Rows are made on demand."""

    root: Matrix

    def diagonal(self) -> Array:
        return (self.root**2).sum(axis=1)

    def __getitem__(self, rows: Any) -> Array:
        places = np.arange(self.root.shape[0])[rows]
        found = (self.root[np.atleast_1d(places)] @ self.root.T).toarray()
        return found if places.ndim else found[0]


def inverse(curvature: Array, axes: Matrix) -> Matrix:
    """Of the matrix that has these curvatures along these axes."""
    if is_sparse(axes):
        return Product(over_columns(axes, np.sqrt(curvature)))
    return axes / curvature @ axes.T


def among(matrix: Matrix, places: Array) -> Array:
    """Where these rows and columns cross, dense."""
    if not isinstance(matrix, Product):
        return dense(matrix[places][:, places])
    own = rows_of(matrix.root, places)
    return own @ own.T
