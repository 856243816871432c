"""The normal equations of a pass. On such narrow rows BLAS takes four to ten times as long."""

from ..util.checks import Array
from .cache import kernel
from .interface import at, bare
from .lanes import WIDTH, add, load, store, zero

_ROWS = 64  # at a time, so that they stay in the cache


@kernel
def accumulate(jacobian: Array, v: Array, weight: Array, sums: Array) -> None:
    """Add J' W J to the rows of `sums`, and J' W v to one more. Columns are padded."""
    (count, width), (J, e, w, out) = jacobian.shape, bare((jacobian, v, weight, sums))
    for first in range(0, count, _ROWS):
        last = min(count, first + _ROWS)
        for c in range(0, width, WIDTH):
            score = load(out, width * width + c)
            for k in range(first, last):
                score = add(score, w[k] * e[k], load(J, k * width + c))
            store(out, width * width + c, score)
            for i in range(c, width, WIDTH):  # the lower blocks, each held in registers
                s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero()
                for k in range(first, last):
                    a, b = at(J, k * width + i), add(zero(), w[k], load(J, k * width + c))
                    s0, s1, s2 = add(s0, a[0], b), add(s1, a[1], b), add(s2, a[2], b)
                    s3, s4, s5 = add(s3, a[3], b), add(s4, a[4], b), add(s5, a[5], b)
                    s6, s7 = add(s6, a[6], b), add(s7, a[7], b)
                for j, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                    place = (i + j) * width + c
                    store(out, place, add(load(out, place), 1.0, total))
    for i in range(width):
        for c in range(i):
            out[c * width + i] = out[i * width + c]
