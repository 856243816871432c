"""The filter's adjoint: how a push over each step would move weighted sums of its forecasts."""

from ..util.checks import Array
from .cache import kernel
from .filter import Record
from .interface import at, bare
from .lanes import WIDTH, add, load, store, zero


@kernel
def pull_back(
    record: Record, times: Array, first: Array, weights: Array, pushes: Array, R: Array, out: Array
) -> None:
    """From `weights` over (sample, sum), and `pushes` over (step, kind, state).

    `out` is over (step, kind, sum), and R is zeros over (2n, sum). As in `carry_sensitivity`, a
    push acts half before its step and half after.
    """
    n, kinds, sums = record.x.shape[1], pushes.shape[1], weights.shape[1]
    kept, w, push, after, found = bare((record, weights, pushes, R, out))
    before = at(after, n * sums)
    for k in range(len(times) - 1, 0, -1):
        Phi, half = at(kept.transition, k * n * n), (times[k] - times[k - 1]) / 2
        for c in range(0, sums, WIDTH):
            for m in range(first[k + 1] - 1, first[k] - 1, -1):
                total = load(w, m * sums + c)
                for i in range(n):
                    total = add(total, -kept.gain[m * n + i], load(after, i * sums + c))
                for i in range(n):
                    place = i * sums + c
                    store(after, place, add(load(after, place), kept.h[m * n + i], total))
            for i in range(n):
                total = zero()
                for j in range(n):
                    total = add(total, Phi[j * n + i], load(after, j * sums + c))
                store(before, i * sums + c, total)
            for kind in range((k - 1) * kinds, k * kinds):
                total = zero()
                for i in range(n):
                    both = add(load(after, i * sums + c), 1.0, load(before, i * sums + c))
                    total = add(total, half * push[kind * n + i], both)
                store(found, kind * sums + c, total)
        before, after = after, before
