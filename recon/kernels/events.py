"""Times at which an integration stops: doses, switches and landmarks."""

from ..util.checks import Array
from .cache import kernel
from .interface import call

# An event is a row that goes on with the amount of each input, the factor of each mode, and the
# derivative of its time in each parameter. A last row at an infinite time ends them.
TIME, NODE, AMOUNTS = range(3)


@kernel
def roots(function: int, grid: Array, p: Array, row: Array, out: Array) -> tuple[int, bool]:
    """Fill rows of `out` with each time at which function(t, p, row) turns positive or stops being
    so, followed by its row there. Returns their count, and whether it begins positive.
    """
    call(function, (grid[0], p, row))
    count, first = 0, row[0] > 0
    before = first
    for k in range(1, len(grid)):
        call(function, (grid[k], p, row))
        if (row[0] > 0) != before:
            low, high = grid[k - 1], grid[k]
            middle = (low + high) / 2
            while low < middle < high:
                call(function, (middle, p, row))
                low, high = (middle, high) if (row[0] > 0) == before else (low, middle)
                middle = (low + high) / 2
            call(function, (high, p, row))
            out[count, 0] = high
            for c in range(len(row)):
                out[count, 1 + c] = row[c]
            count, before = count + 1, not before
    return count, first
