"""Parameters, links and hidden trajectories from a few noisy series."""

from importlib import import_module
from typing import Any

from . import collector

with collector.paused(lasting=True):
    from . import datasets, metrics, systems
    from .fitting import ConvergenceWarning, fit
    from .flow.method import GradientFlow
    from .loading import load
    from .model import Model
    from .reading import read
    from .result import Fit
    from .simulation import BlowUpError, simulate
    from .sweeps import sweep
    from .tracker import Tracker
    from .version import __version__

__all__ = [
    "BlowUpError",
    "ConvergenceWarning",
    "Fit",
    "GradientFlow",
    "Model",
    "Tracker",
    "__version__",
    "datasets",
    "fit",
    "load",
    "metrics",
    "read",
    "simulate",
    "sweep",
    "systems",
]


def __getattr__(name: str) -> Any:
    """`recon.plotting` brings in matplotlib, so it loads only when asked for."""
    if name == "plotting":
        return import_module(".plotting", __name__)
    raise AttributeError(f"module 'recon' has no attribute {name!r}")
