"""Seeded starting guesses, made by spoiling published values."""

from collections.abc import Mapping

import numpy as np


def off_by(values: Mapping[str, float], fraction: float, starts: int, seed: int) -> list[dict]:
    """Every value too high or too low by exactly ``fraction``."""
    signs = np.random.default_rng(seed).choice([-1, 1], (starts, len(values)))
    return _scaled(values, 1 + fraction * signs)


def off_up_to(values: Mapping[str, float], factor: float, starts: int, seed: int) -> list[dict]:
    """Every value off by up to ``factor`` either way, evenly on a logarithmic scale."""
    powers = np.random.default_rng(seed).uniform(-1, 1, (starts, len(values)))
    return _scaled(values, factor**powers)


def _scaled(values: Mapping[str, float], factors: np.ndarray) -> list[dict]:
    if not len(factors):
        raise ValueError("need at least 1 start")
    return [dict(zip(values, row * list(values.values()), strict=True)) for row in factors]
