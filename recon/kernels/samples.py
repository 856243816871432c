"""A recording's samples, as the kernels take them."""

from typing import NamedTuple

from ..util.checks import Array

LEAST_MEAN = 1e-6  # of a sample, or of one count: a forecast of a positive family is held above it


class Samples(NamedTuple):
    """In order of time. Those at time k are first[k]:first[k + 1]."""

    first: Array
    channel: Array  # which state or output
    value: Array
    is_angle: Array  # by channel
    held_out: Array  # by sample: forecast it, but do not learn from it
    side: Array  # -1 or 1 if it says only that it lies below or above its value; else 0
