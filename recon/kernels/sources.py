"""A node's sources, whose paths are taken as known; and what its own path will tell its targets."""

from typing import NamedTuple

from ..util.checks import TINY, Array
from .cache import kernel, routine
from .interface import Pointer, at, bare

START, BULGE, END = range(3)  # parts of a step: the bulge is its mean less that of its ends
UPDATE, HINDSIGHT = 0, 2  # beside BULGE, the rows of a record's `news`
BATCH = 32  # steps that are read at once; a power of two


class Sources(NamedTuple):
    """Links into the node, as the generated code reads them."""

    steps: Array  # over (time within its batch, part, state that the coupling reads, link)
    p: Array  # (parameter, link)
    weight: Array
    links: int


class Feed(NamedTuple):
    """Where the `steps` of some Sources come from. Each of its `slots` is a sum of `terms`."""

    x: Array  # flat, as in `problem/paths.py`
    foresight: Array
    place: Array  # by term: that of its first time
    factor: Array  # by term: of x, of the foresight at the ends, and of the bulge
    slots: int
    terms: int
    spacing: int  # of the slots in a part of the step


@routine
def read(feed: Feed, first: int, count: int, steps: Pointer) -> None:
    """Fill `steps` with so many, from the `first` time on. They lie within one batch."""
    size = feed.slots * feed.spacing
    for slot in range(feed.slots):
        to = at(steps, first % BATCH * 3 * size + slot * feed.spacing)
        for j in range(slot * feed.terms, (slot + 1) * feed.terms):
            x = at(feed.x, feed.place[j] + first)
            known = at(feed.foresight, 3 * (feed.place[j] + first))
            of_x, of_ends, of_bulge = (
                feed.factor[3 * j],
                feed.factor[3 * j + 1],
                feed.factor[3 * j + 2],
            )
            for k in range(count):
                step = at(to, 3 * k * size)
                start = of_x * x[k] + of_ends * known[3 * k + START]
                bulge = of_bulge * known[3 * k + BULGE]
                end = of_x * x[k + 1] + of_ends * known[3 * k + END]
                if j > slot * feed.terms:
                    start += step[START * size]
                    bulge += step[BULGE * size]
                    end += step[END * size]
                step[START * size] = start
                step[BULGE * size] = bulge
                step[END * size] = end


@kernel
def foresee(
    times: Array, first: Array, news: Array, state: int, longest: float, out: Array
) -> None:
    """Fill `out`, over (time, part), with the foresight of one state.

    An update is in the path in full at its own time, and by a share at the samples before. That
    after a span beyond the `longest` stays in.
    """
    last, n = len(times) - 1, news.shape[2]
    t, found, row = bare(times), bare(out), at(bare(news), state)
    overlap = squares = 0.0
    before = 0
    for k in range(1, last + 1):
        if first[k] < first[k + 1] or k == last:
            update = row[(3 * k + UPDATE) * n]
            overlap += row[(3 * before + HINDSIGHT) * n] * update
            squares += update * update
            before = k
    share = overlap / (squares + TINY)
    before = 0
    for k in range(1, last + 1):
        if first[k] < first[k + 1] or k == last:
            span = t[k] - t[before]
            update = row[(3 * k + UPDATE) * n] if span <= longest else 0.0
            rate = (1 - share) / (span + TINY)
            for j in range(before, k):
                found[3 * j + START] = -update * (share + (t[j] - t[before]) * rate)
                found[3 * j + BULGE] = row[(3 * j + BULGE) * n]
                found[3 * j + END] = -update * (share + (t[j + 1] - t[before]) * rate)
            before = k
