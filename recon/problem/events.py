"""A run's doses, switches and landmarks, as the rows that the kernels stop at."""

import numpy as np

from ..kernels import events as kernels
from ..model.compiled import Compiled
from ..util.checks import Array

SEARCHED = 4000  # times at least, at which a function that is not linear in t is searched for roots


def schedule(code: Compiled, times: Array, inputs: Array, p: Array) -> tuple[Array, Array]:
    """The rows of p, by node, with the first modes appended; and the events in order of time.

    `inputs` is over (time, node, input).
    """
    switches, m = len(code.switches), len(code.own) - len(code.f)
    first_mode = kernels.AMOUNTS + len(code.linear)
    blank = np.concatenate([[np.inf], np.zeros(first_mode - 1), np.ones(switches), np.zeros(m)])
    k, node = np.nonzero(inputs[..., code.impulses].any(axis=-1))
    doses, modes = np.tile(blank, (len(k), 1)), np.empty((len(p), switches))
    doses[:, :first_mode] = np.column_stack([times[k], node, inputs[k, node]])
    events, row = [doses, blank[None]], np.zeros(2 + m)
    for j, (function, affine) in enumerate(code.timers):
        grid = times[[0, -1]] if affine else _refined(times)
        found = np.empty((len(grid), 1 + len(row)))
        for i, numbers in enumerate(p):
            count, positive = kernels.roots(function, grid, numbers, row, found)
            when, _, rate, *gradient = found[:count].T
            events.append(rows := np.tile(blank, (count, 1)))
            rows[:, kernels.TIME], rows[:, kernels.NODE] = when, i
            if j < switches:
                modes[i, j], rows[:, first_mode + j] = 1 if positive else -1, -1
                shifts = rows[:, first_mode + switches :].T
                np.divide(-np.reshape(gradient, shifts.shape), rate, out=shifts, where=rate != 0)
    table = np.concatenate(events)
    return np.hstack([p, modes]), table[np.argsort(table[:, kernels.TIME], kind="stable")]


def _refined(times: Array) -> Array:
    parts = max(SEARCHED // len(times), 4)
    return np.interp(np.arange((len(times) - 1) * parts + 1) / parts, np.arange(len(times)), times)
