"""The states at every time of the data, with their errors."""

from dataclasses import replace

import numpy as np

from ..util.checks import Array
from .likelihood import Point, Problem
from .uncertainty import Uncertainty


def paths(whole: Problem, point: Point, errors: Uncertainty | None = None) -> list[list[Array]]:
    """For each piece of `whole`: the states, their errors if wanted, and the innovations.

    The point may belong to a view of `whole` that is split at gaps or thinned.
    """
    parts: list[list[tuple[Array, ...]]] = []
    pieces, originals = point.problem.pieces, iter(whole.pieces)
    for k, (piece, at) in enumerate(zip(pieces, point.problem.columns, strict=True)):
        if not piece.continues:
            original = next(originals)
            parts.append([])
        end = pieces[k + 1].times[0] if k + 1 < len(pieces) and pieces[k + 1].continues else np.inf
        rows = slice(*np.searchsorted(original.times, [piece.times[0], end]))
        if len(original.times[rows]) > len(piece.times):
            values = np.full_like(original.values[rows], np.nan)
            values[np.searchsorted(original.times[rows], piece.times)] = piece.values
            piece = replace(original.cut(rows), values=values)
        if errors and piece is pieces[k] and len(pieces) == 1:
            x, variance, sensitivity, out, _ = point.detailed[k]
        else:
            x, variance, sensitivity, out, _ = piece.smooth(
                point.z[at], point.noise, point.tuning, bool(errors)
            )
        if errors:
            covariance = errors.covariance[at][:, at] + errors.blind[at] @ errors.blind[at].T
            flat = sensitivity.reshape(-1, len(at))
            carried = np.einsum("ij,ij->i", flat @ covariance, flat).reshape(x.shape)
            variance = errors.widening * variance + carried
        residual = np.full_like(piece.values, np.nan)
        residual[piece.rows, piece.samples.channel] = out.v
        parts[-1].append((x, np.sqrt(np.abs(variance)), residual))
    return [[np.concatenate(arrays) for arrays in zip(*part, strict=True)] for part in parts]
