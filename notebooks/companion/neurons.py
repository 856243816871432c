"""The experiment behind the FitzHugh-Nagumo figures: record a network, then fit from v alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

import recon
from companion import lorenz, networks
from companion.networks import Network

MODEL = recon.systems.fitzhugh_nagumo()
RANGES = {"a": (0.3, 0.5), "b": (0.5, 0.7), "c": (-0.04, -0.03)}
STARTS = {"v": (-1, 1), "w": (-1, 1)}
TUNED = "separate rates"

# A flow that runs away turns stiff, and takes minutes to overflow. A distant fence spares the wait.
FENCE = 20
FENCED = MODEL.replace(bounds=dict.fromkeys([*RANGES, "coupling"], (-FENCE, FENCE)))

Methods = Mapping[str, recon.GradientFlow | None]


def record(
    rng: Generator, links: np.ndarray, samples: int, time_step: float, noise: float
) -> Network:
    """Draw weights in [0, 1] and node parameters in the paper's ranges, and run under noise D."""
    coupling = networks.weights_between(rng, links, 0, 1)
    return networks.record(
        MODEL, rng, coupling, RANGES, STARTS, samples, time_step, process_noise=noise
    )


def methods(
    alpha: float, gamma: float, rates: Mapping[str, float], beta: float = 1, passes: int = 1
) -> dict[str, recon.GradientFlow | None]:
    """The flow at the paper's one rate, read both ways; at separate rates; and the default fit.

    Every flow starts its links at 1, as the paper does.
    """
    options: dict[str, Any] = {"passes": passes, "initial_coupling": 1}
    return {
        **lorenz.both_updates(alpha, gamma, **options),
        TUNED: recon.GradientFlow(alpha, rates, beta, **options),
        **lorenz.DEFAULT_FIT,
    }


def fit_from_v(
    run: xr.Dataset, methods: Methods, links: np.ndarray | None = None
) -> dict[str, recon.Fit]:
    """A fit by each method, from a = b = c = 0 and with w withheld. No ``links`` means any pair."""
    return {
        name: recon.fit(
            FENCED if method else MODEL, run[["v"]], method=method, graph=links, progress=False
        )
        for name, method in methods.items()
    }
