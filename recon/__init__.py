"""Parameters, links and hidden trajectories from a few noisy series."""

from importlib import import_module
from typing import Any

from .util import collector

with collector.paused(lasting=True):
    from . import datasets, metrics, systems
    from .api.discovery import discover
    from .api.fitting import fit
    from .api.loading import load
    from .api.petab import read_petab
    from .api.result import ConvergenceWarning, Fit
    from .api.simulation import simulate
    from .api.sweeps import sweep
    from .api.tracker import Tracker
    from .data.reading import read
    from .methods.flow.method import GradientFlow
    from .model import Model
    from .problem.free_run import BlowUpError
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
    "discover",
    "fit",
    "load",
    "metrics",
    "read",
    "read_petab",
    "simulate",
    "sweep",
    "systems",
]


def __getattr__(name: str) -> Any:
    """`recon.plotting` brings in matplotlib, so it loads only when asked for."""
    if name == "plotting":
        return import_module(".plotting", __name__)
    raise AttributeError(f"module 'recon' has no attribute {name!r}")
