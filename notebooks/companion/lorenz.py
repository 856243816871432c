"""Repeat a single-Lorenz notebook's fit over orbits and methods."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

import recon
from companion.claims import AS_PRINTED

TIME_STEP = 0.01
HALVED = "update halved"


def both_updates(alpha: float, gamma: float, **options: Any) -> dict[str, recon.GradientFlow]:
    """The flow with the paper's update, dp/dt = -2 gamma H, and with half of it."""
    return {
        AS_PRINTED: recon.GradientFlow(alpha, 2 * gamma, **options),
        HALVED: recon.GradientFlow(alpha, gamma, **options),
    }


def fit_from_x(
    model: recon.Model,
    orbits: Sequence[xr.Dataset],
    methods: Mapping[str, recon.GradientFlow | None],
) -> dict[str, list[recon.Fit]]:
    """For each method one fit per orbit, with y and z withheld."""
    return {
        name: [recon.fit(model, orbit[["x"]], method=method, progress=False) for orbit in orbits]
        for name, method in methods.items()
    }
