"""Other ways to present a problem's data: split at long gaps, shortened, thinned."""

from dataclasses import replace

import numpy as np

from ..inference.likelihood import Problem
from .segment import Piece


def split_at_gaps(problem: Problem) -> Problem:
    """Restart after each gap too long for a linearised forecast to cross."""
    pieces, starts = [], []
    if max(piece.longest_gap for piece in problem.pieces) <= problem.survey.long_gap():
        return problem
    for piece, start in zip(problem.pieces, problem.known_start, strict=True):
        rows = np.flatnonzero(np.diff(piece.samples.first))
        gaps = np.diff(piece.times[rows])
        longest = problem.survey.long_gap(np.median(gaps) if len(gaps) else 0)
        edges, least = [0], 10 * problem.n
        for k in np.flatnonzero(gaps > longest) + 1:
            if min(k - np.searchsorted(rows, edges[-1]), len(rows) - k) >= least:
                edges.append(rows[k])
        for first, last in zip(edges, [*edges[1:], len(piece.times)], strict=True):
            pieces.append(replace(piece.cut(slice(first, last)), continues=bool(first)))
            starts.append(start * np.nan if first else start)
    if len(pieces) == len(problem.pieces):
        return problem
    return replace(problem, pieces=pieces, known_start=np.array(starts))


def shortened(problem: Problem, times: float = 1) -> Problem:
    """Only the first part of long recordings. Inputs may bring something new at any time."""

    def head(piece: Piece) -> Piece:
        end = np.searchsorted(piece.times, piece.times[0] + 60 * times * problem.survey.memory)
        end = max(end, piece.rows[: int(1000 * times * problem.measured.sum())].max(initial=0) + 1)
        while 2 * end < len(piece.times):
            spread = np.nanstd(piece.values[:end, seen], axis=0)
            if not (spread < 0.5 * problem.survey.spread[seen]).any():
                return piece.cut(slice(end))
            end *= 2  # a quiet beginning does not stand for the rest
        return piece

    seen = problem.measured
    if problem.pieces[0].model.inputs:
        return problem
    return _with(problem, [head(piece) for piece in problem.pieces])


def thinned(problem: Problem, per_memory: int) -> Problem:
    """About `per_memory` samples of each variable per memory time, where it has many more."""

    def thin(piece: Piece) -> Piece:
        values = np.full_like(piece.values, np.nan)
        for c in np.flatnonzero(problem.measured):
            rows = np.flatnonzero(~np.isnan(piece.values[:, c]))
            if len(rows) > 1:
                dense = problem.survey.memory / np.median(np.diff(piece.times[rows]))
                rows = rows[:: max(1, int(min(dense / per_memory, len(rows) / 200)))]
            values[rows, c] = piece.values[rows, c]
        if np.isnan(values).sum() == np.isnan(piece.values).sum():
            return piece
        needed = ~np.isnan(values).all(axis=1) | _input_turns(piece)
        needed[0] = True
        return replace(piece, values=values).cut(needed)

    return _with(problem, [thin(piece) for piece in problem.pieces])


def _input_turns(piece: Piece) -> np.ndarray:
    """The times needed to follow the inputs in steps of 1% of their range, and across jumps."""
    needed = np.zeros(len(piece.times), bool)
    for column in piece.inputs.T:
        moved = np.abs(np.diff(column)) / (np.ptp(column) or 1)
        needed[1:] |= np.diff(np.cumsum(np.r_[0, moved]) // 0.01) > 0
        needed[:-1] |= moved > 0.01
    return needed


def _with(problem: Problem, pieces: list[Piece]) -> Problem:
    return problem if pieces == problem.pieces else replace(problem, pieces=pieces)
