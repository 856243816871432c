"""The experiment behind the single-Lorenz figures: record orbits, then fit from x alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

import recon
from companion.claims import AS_PRINTED, DEFAULT

TIME_STEP = 0.01
TRANSIENT = 2_000  # samples left out while the orbit falls onto the attractor
HALVED = "update halved"
DEFAULT_FIT = {DEFAULT: None}  # joins a table of methods: methods |= DEFAULT_FIT


def record(
    truth: dict[str, float], samples: int, runs: int, seed: int, process_noise: float = 0
) -> list[xr.Dataset]:
    """Independent orbits on the attractor, each from a random start."""
    if runs < 1 or samples < 100:
        raise ValueError(f"need at least 1 run of 100 samples; got {runs} of {samples}")
    rng = np.random.default_rng(seed)
    return [
        recon.simulate(
            recon.systems.lorenz(),
            np.arange(-TRANSIENT, samples) * TIME_STEP,
            parameters=truth,
            initial=dict(zip("xyz", rng.normal([0, 0, 20], 5), strict=True)),
            process_noise=process_noise,
            seed=int(rng.integers(2**31)),
            progress=False,
        ).isel(time=slice(TRANSIENT, None))
        for _ in range(runs)
    ]


def both_updates(alpha: float, gamma: float, **options: Any) -> dict[str, recon.GradientFlow]:
    """The flow with the paper's update, dp/dt = -2 gamma H, and with half of it."""
    return {
        AS_PRINTED: recon.GradientFlow(alpha, 2 * gamma, **options),
        HALVED: recon.GradientFlow(alpha, gamma, **options),
    }


def slow_flow(alpha: float, gamma: float, **options: Any) -> dict[str, recon.GradientFlow]:
    """The halved update at settings other than the paper's, named after them."""
    return {f"α = {alpha:g}, γ = {gamma:g}": recon.GradientFlow(alpha, gamma, **options)}


def fit_from_x(
    orbits: list[xr.Dataset], methods: Mapping[str, recon.GradientFlow | None]
) -> dict[str, list[recon.Fit]]:
    """For each method one fit per orbit, from a = r = b = 1 and with y and z withheld."""
    model = recon.systems.lorenz()
    return {
        name: [recon.fit(model, orbit[["x"]], method=method, progress=False) for orbit in orbits]
        for name, method in methods.items()
    }


def exponent(truth: dict[str, float], samples: int) -> float:
    """The largest Lyapunov exponent, measured along an orbit of that many samples."""
    return recon.metrics.lyapunov_exponent(
        recon.systems.lorenz(),
        np.arange(samples) * TIME_STEP,
        parameters=truth,
        initial={"x": 1, "y": 1, "z": 20},
    )
